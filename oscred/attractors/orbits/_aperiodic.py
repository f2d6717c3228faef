"""Tori and chaos: a cloud of points, and the Lyapunov exponents that tell which it is."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.attractors._attractor import Attractor
from oscred.attractors.field._phase_space import PhaseSpace
from oscred.attractors.field._seeds import random_directions
from oscred.attractors.orbits._as_attractor import as_attractor
from oscred.models._regime import nodes_between

_RUNS, _SKIPPED, _KEPT = 32, 32, 128  # the cloud has a point for each run and kept interval
_MOST_RETRIES, _SAME_POINT = 4, 1e-4
_MOST_GROWTH = 5.0  # the logarithm of that of a change, between two orthogonalisations
# Over a whole run, the logarithm of a change's length varies by less than the first if its exponent
# is zero. Growth beyond the second is more than any shear could give.
_BOUNDED, _EXPONENTIAL = 2.0, 15.0


class _Runs(NamedTuple):
    points: NDArray  # by interval and run
    growths: NDArray  # logarithms, by run and direction, the largest first
    duration: float


def aperiodic_motion(space: PhaseSpace, x: NDArray, window: float) -> Attractor | None:
    """What the run from x stays on for about `window`, if that is a torus or chaos.

    It may still be a transient, which only its neighbourhood shows.
    """
    generator = np.random.default_rng(0)
    delays = [space.whole_periods(t) for t in window * generator.uniform(size=_RUNS)]
    starts = space.flow(np.tile(x, (_RUNS, 1)), np.array(delays))
    neutral = (not space.forcing_period) + space.turns(starts)
    count = min(space.size, neutral + 3)
    if count <= neutral + (not space.forcing_period):  # too few dimensions for either
        return None
    if (runs := _orthogonalised(space, starts, window, count, generator)) is None:
        return None

    growths = runs.growths
    means = growths.mean(axis=0)
    zeros = int(np.count_nonzero(abs(means) < _BOUNDED))
    if means[0] > _EXPONENTIAL and growths[:, 0].min() > 0:
        kind, rates = "chaotic", growths[:, 0] / runs.duration
    elif neutral < zeros < count and means[0] < _BOUNDED and growths[:, zeros].max() < -_BOUNDED:
        kind, runs = "torus", _around_torus(space, runs, zeros, generator)
        rates = runs.growths[:, zeros] / runs.duration
    else:
        return None
    cloud = runs.points.reshape(-1, space.size)
    coherence, transverse, frequency = _averages(space, cloud)
    period = space.forcing_period
    numbers = {"frequency": frequency, "period": period or np.nan, "exponent": rates.mean()}
    return dataclasses.replace(
        as_attractor(space, cloud, kind, transverse, locking=int(bool(period)), **numbers),
        exponent_error=space.real(rates.std(ddof=1) / np.sqrt(_RUNS)),
        _coherence=space.real(space.by_population(coherence)),
    )


def _around_torus(
    space: PhaseSpace, runs: _Runs, zeros: int, generator: np.random.Generator
) -> _Runs:
    """Long intervals tell zero from small exponents, but lose a quick decay in rounding.

    Under a forcing, runs from one orbit also keep to its few points, so these start between them.
    """
    period, points = space.forcing_period, runs.points.reshape(-1, space.size)
    gaps = space.gap(points, runs.points[-1][:, None])
    nearest = points[np.where(gaps > _SAME_POINT, gaps, np.inf).argmin(axis=1)]
    chords = space.aligned(nearest, runs.points[-1]) - runs.points[-1]
    starts, step = runs.points[-1] + generator.uniform(size=(_RUNS, 1)) * chords, np.inf
    for _ in range(_MOST_RETRIES):
        if (decay := -runs.growths[:, zeros].mean() / runs.duration) * step < _MOST_GROWTH:
            break
        window, splits = _KEPT / decay, math.ceil(decay * (period or 0) / 2) or 1
        step = space.whole_periods(1 / decay) / splits
        if (again := _orthogonalised(space, starts, window, zeros + 1, generator, splits)) is None:
            break
        runs = again if period else again._replace(points=runs.points)
    return runs


def _orthogonalised(
    space: PhaseSpace,
    x: NDArray,
    window: float,
    count: int,
    generator: np.random.Generator,
    splits: int = 1,
) -> _Runs | None:
    """Benettin's method, with neighbouring runs in place of tangents, so that delays are exact.

    Each interval, which under a forcing is of whole periods, is taken in so many `splits`.
    """
    nudge, size = 1e-5 if space.is_double else 1e-3, space.size
    directions = random_directions(space, generator, _RUNS * count).reshape(_RUNS, count, size)
    basis = np.linalg.qr(directions.mT).Q.mT
    # A finite nudge biases the growth. Every other run is nudged the other way, which cancels that.
    sides = np.resize([nudge, -nudge], _RUNS)[:, None, None]
    # Uneven intervals keep the points of a free motion from falling in step with it.
    intervals = window / _KEPT * generator.uniform(0.5, 1.5, _SKIPPED + _KEPT)
    points, growths, elapsed, parts = [], np.zeros((_RUNS, count)), 0.0, 1
    for index, interval in enumerate(intervals):
        duration, fastest = space.whole_periods(interval / parts), 0.0
        step = duration / splits
        for start in np.tile(step * np.arange(splits), parts):
            rows = np.concatenate([x[:, None], x[:, None] + sides * basis], axis=1)
            ends = space.flow(rows.reshape(-1, size), step, start).reshape(rows.shape)
            if not np.isfinite(ends).all():
                return None
            q, r = np.linalg.qr((ends[:, 1:] - ends[:, :1]).mT / nudge)
            x, basis, growth = ends[:, 0], q.mT, np.log(abs(r.diagonal(0, 1, 2)) + 1e-30)
            fastest = max(fastest, np.median(growth[:, 0]) * (1 if space.is_double else 3))
            if index >= _SKIPPED:
                growths, elapsed = growths + growth, elapsed + step
        parts *= 2 if fastest > _MOST_GROWTH / 2 and duration != space.forcing_period else 1
        if index >= _SKIPPED:
            points.append(x)
    return _Runs(np.array(points), growths[:, np.argsort(-growths.mean(axis=0))], elapsed)


def _averages(space: PhaseSpace, cloud: NDArray) -> tuple[NDArray, NDArray, float]:
    """Over time: of |Z_1| and Λ for each population, and of the rate at which all phases turn."""
    times, weights = np.zeros(len(cloud)), np.ones(len(cloud))
    if period := space.forcing_period:
        times, weights = nodes_between(np.union1d(space.edges, np.linspace(0, period, 5)))
        each = max(4 * len(cloud) // len(times), 8)
        times, weights = np.repeat(times, each), np.repeat(weights, each)
        cloud = space.flow(
            cloud[np.random.default_rng(0).integers(len(cloud), size=len(times))], times
        )
    there, z = space.motion(cloud, times), space.z1(cloud)
    sweep = np.imag(z.conj() * space.z1(there.rates)).sum(axis=1)
    turning = sweep / ((abs(z) ** 2).sum(axis=1) + 1e-10)
    coherence, transverse, frequency = (
        np.average(x, axis=0, weights=weights) for x in (abs(z), there.transverse, turning)
    )
    return coherence, transverse, float(frequency)
