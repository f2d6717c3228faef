"""How near an attractor a run must come before its fate is certain."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from oscred.attractors._attractor import Attractor
from oscred.attractors.field._phase_space import LARGE_STATE, PhaseSpace
from oscred.attractors.field._seeds import random_directions
from oscred.attractors.orbits._cycles import resolve_orbit

LARGEST_RADIUS = 0.02
_LARGEST_ON_RING = 0.2
PROBES = 64


def with_neighbourhood(
    space: PhaseSpace, attractor: Attractor, unstable: NDArray, wished: float = 0.0
) -> Attractor:
    """Set `radius` and `spread`.

    The radius shrinks with the attraction, or starts from the `wished` one if that is larger. It
    stays clear of the `unstable` states, and is reduced until probes three times as far away all
    come back. Off the manifold, Z_1 is pushed by about |c|·spread, and `spread` keeps the resulting
    offset within the radius. Under a forcing, all this holds at whole periods only.
    """
    generator = np.random.default_rng(0)
    rate, orbit = space.settling_rate(attractor), space.rows(attractor)
    force = _force(space, attractor, generator) * max(space.model.order, 1) ** 2
    grip = rate / max(force, rate)
    radius = max(LARGEST_RADIUS * grip, wished)

    if space.ring:
        # A copy between two populations differs a little, and may take very long to slide to one.
        between = np.array([space.shifted(orbit[0], share) for share in (0.25, 0.5)])
        misses = space.distance(attractor, space.quick_flow(between, space.whole_periods(8 / rate)))
        radius = max(radius, min(2 * np.nan_to_num(misses).max(), _LARGEST_ON_RING))

    attractor, clearance = with_saddle(space, attractor, unstable)
    radius = min(radius, clearance)
    for attempt in range(12):
        miss = 0.0
        if attractor.kind == "cycle" and not attractor.locking:
            orbit, miss = resolve_orbit(space, attractor, radius / 4)
            attractor = dataclasses.replace(
                attractor, orbit=space.states(orbit), _coordinates=space.chart_coordinates(orbit)
            )
        if _probes_return(space, attractor, radius, miss, generator):
            break
        radius /= 2 if attempt < 4 else 4
    return dataclasses.replace(
        attractor, radius=space.real(radius), spread=space.real(radius * grip)
    )


def with_margin(space: PhaseSpace, attractor: Attractor, others: list[NDArray]) -> Attractor:
    """Set `margin` from the points of all else, and keep `radius` well inside it."""
    distances = [space.distance(attractor, x.reshape(-1, space.size)).min() for x in others]
    margin = float(min(distances, default=2.0))
    radius = min(float(attractor.radius), margin / 3)
    return dataclasses.replace(attractor, margin=space.real(margin), radius=space.real(radius))


def with_saddle(
    space: PhaseSpace, attractor: Attractor, unstable: NDArray
) -> tuple[Attractor, float]:
    """With the nearest `unstable` state, and the largest radius that stays clear of it."""
    if not len(unstable):
        return attractor, np.inf
    distances = space.distance(attractor, unstable)
    x = space.aligned(unstable[distances.argmin()], space.rows(attractor)[0])
    saddle = {"saddle": space.states(x), "_saddle_coordinates": space.chart_coordinates(x)}
    return dataclasses.replace(attractor, **saddle), distances.min() / 5


def _force(space: PhaseSpace, attractor: Attractor, generator: np.random.Generator) -> float:
    """The size of h around the attractor. A kick counts by its area."""
    orbit = space.rows(attractor)
    if not space.forcing_period:
        anywhere = space.motion(space.random_states(generator, PROBES)).force
        return max(np.nanmedian(anywhere), space.motion(orbit).force.max())
    times, weights = space.times, np.repeat(np.diff(space.edges), space.TIMES_PER_PIECE)
    points = space.flow(np.tile(orbit[0], (len(times), 1)), times)
    along = np.average(space.motion(points, times).force, weights=weights)
    return max(space.pace.coupling, along)


def _probes_return(
    space: PhaseSpace,
    attractor: Attractor,
    radius: float,
    miss: float,
    generator: np.random.Generator,
) -> bool:
    """`miss` is how far the true orbit may lie from the stored one."""
    points = space.rows(attractor, judged=True)
    count = PROBES if space.size <= LARGE_STATE else PROBES // 4
    places = generator.integers(len(points), size=count)
    offsets = 3 * (radius + miss) * random_directions(space, generator, count)
    duration = space.whole_periods(space.memory_time + 8 / space.settling_rate(attractor))
    ends = space.quick_flow(space.confined(points[places] + offsets), duration)
    return bool((space.distance(attractor, ends) < radius + miss).all())
