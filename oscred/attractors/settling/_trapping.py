"""Whether a torus or chaos attracts, and how near a run must come to its cloud of points."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from oscred.attractors._attractor import Attractor
from oscred.attractors.field._phase_space import PhaseSpace
from oscred.attractors.field._seeds import random_directions
from oscred.attractors.settling._neighbourhood import LARGEST_RADIUS, PROBES, with_saddle

_LONG_TRIAL = 3  # times the window in which the cloud was gathered
_SAMPLES = 16


def with_trapping_region(
    space: PhaseSpace, cloud: Attractor, unstable: NDArray, window: float
) -> Attractor | None:
    """`with_neighbourhood` for a torus or chaos; None if it is a transient, or neutral.

    Runs from its later points must come back to its earlier ones after a long time, and so must
    runs from three times its radius after a shorter one.
    """
    generator, points = np.random.default_rng(0), space.rows(cloud)
    earlier = np.resize(points[: len(points) // 2], points.shape)
    early = dataclasses.replace(
        cloud, orbit=space.states(earlier), _coordinates=space.chart_coordinates(earlier)
    )
    spacing, window = _spacing(space, cloud), space.whole_periods(window)

    def probed(offset: float, duration: float) -> NDArray:
        places = generator.integers(len(points) // 2, len(points), size=PROBES)
        x = points[places] + offset * random_directions(space, generator, PROBES)
        return space.flow(space.confined(x), duration)

    def are_back(x: NDArray, radius: float) -> bool:
        return bool((_distances(space, early, x).min(axis=0) < max(radius, 3 * spacing)).all())

    ends = probed(0, _LONG_TRIAL * window)
    if not are_back(ends, LARGEST_RADIUS / 4):
        return None
    if cloud.kind == "chaotic" and not _are_sensitive(space, ends, window, generator):
        return None

    if len(unstable):  # a saddle may lie within chaos, and then bounds no basin
        unstable = unstable[space.distance(cloud, unstable) > 10 * spacing]
    cloud, clearance = with_saddle(space, cloud, unstable)
    # Only probes from well off a torus show that it is not one of a neutral family.
    least = 2 * spacing if cloud.kind == "torus" else spacing / 4
    radius = max(min(max(LARGEST_RADIUS, 3 * spacing), clearance), least)
    while not are_back(probed(3 * radius, window), radius):
        if (radius := radius / 2) < least:
            return None
    # As for any attractor, `spread` keeps the push of the higher moments within the radius.
    transverse = -space.pace.coupling if cloud.transverse is None else np.max(cloud.transverse)
    decay = -float(transverse) / space.pace.coupling
    grip = np.clip(decay / max(space.model.order, 1) ** 2, 1e-3, 1) / 4
    return dataclasses.replace(cloud, radius=space.real(radius), spread=space.real(radius * grip))


def are_on(space: PhaseSpace, cloud: Attractor, x: NDArray) -> NDArray:
    """A run may be far from all its points for a moment, but not for most of the time.

    A run on a twin that almost touches it is near for moments only.
    """
    usual = np.median(_distances(space, cloud, x), axis=0)
    return usual < max(float(cloud.radius), 2 * _spacing(space, cloud))


def _are_sensitive(
    space: PhaseSpace, x: NDArray, window: float, generator: np.random.Generator
) -> bool:
    """A stable cycle may lie among the points of the transient chaos that leads to it."""
    nudge = 1e-6 if space.is_double else 1e-5
    nudged = x + nudge * random_directions(space, generator, len(x))
    ends = np.split(space.flow(np.vstack([x, nudged]), window), 2)
    return bool((space.gap(*ends) > nudge).all())


def _spacing(space: PhaseSpace, cloud: Attractor) -> float:
    """How far a state on it usually is from the nearest of its points."""
    distances = _distances(space, cloud, space.rows(cloud)[-PROBES // 2 :])
    return float(np.quantile(distances, 0.75)) + 100 * space.accuracy


def _distances(space: PhaseSpace, cloud: Attractor, x: NDArray) -> NDArray:
    """By sample and row: of the runs from x, after each of some short and uneven intervals."""
    samples = [x]
    for share in np.random.default_rng(0).uniform(1, 3, _SAMPLES):
        duration = space.whole_periods(share / space.pace.coupling + space.memory_time)
        samples.append(space.flow(samples[-1], duration))
    return space.distance(cloud, np.concatenate(samples[1:])).reshape(_SAMPLES, -1)
