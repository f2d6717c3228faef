"""Cycles by shooting: free or locked to a forcing, and closed up to a common turning."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from oscred.attractors._attractor import Attractor
from oscred.attractors._manifold import Manifold
from oscred.attractors.orbits._floquet import floquet

LONGEST_LOCKING = 16
_RETURNS_TRIED = 3
_FEWEST_SAMPLES, _MOST_SAMPLES = 64, 8192
_SAMPLES_PER_FORCING = 1024
_MOST_REPETITIONS = 4096
_ITERATIONS, _LARGE_STATE, _MOST_MATRICES = 14, 256, 3


def cycles_near(manifold: Manifold, x: NDArray, window: float) -> Iterator[Attractor]:
    """The cycles, stable or not, that the state x is close to and whose period is below `window`.

    Under a forcing, one that does not move is a steady state.
    """
    for guess in return_times(manifold, x, window):
        if (closed := _shoot(manifold, x, guess)) is None:
            continue
        point, period = closed
        if (divisor := repetitions(manifold, point, period)) > 1:
            closed = _shoot(manifold, point, period / divisor)
        if closed is not None and (cycle := _described(manifold, *closed)) is not None:
            yield cycle


def stable_cycle(manifold: Manifold, x: NDArray, window: float) -> Attractor | None:
    def attracts(cycle: Attractor) -> bool:
        period: Any = cycle.period if cycle.kind == "cycle" else manifold.forcing_period
        return bool(
            -cycle.exponent > max(manifold.least_attraction, 10 * manifold.accuracy / period)
        )

    return next(filter(attracts, cycles_near(manifold, x, window)), None)


def resolve_orbit(manifold: Manifold, cycle: Attractor, error: float) -> tuple[NDArray, float]:
    """A free cycle at enough times that chords miss it by less than `error`, and by how much."""
    point, samples = manifold.rows(cycle)[0], _FEWEST_SAMPLES
    while True:
        fine = manifold.trajectory(point, float(cycle.period), 2 * samples)
        orbit, middles = fine[::2], fine[1::2]
        chords = (orbit + manifold.aligned(np.roll(orbit, -1, axis=0), orbit)) / 2
        miss = float(manifold.gap(middles, chords).max())
        if miss < error or samples == _MOST_SAMPLES:
            return orbit, miss
        samples *= 2


def return_times(
    manifold: Manifold, x: NDArray, window: float, samples: int = _MOST_SAMPLES
) -> Iterator[float]:
    """The first few times at which the run from x comes back close to x."""
    if manifold.forcing_period:
        times = manifold.forcing_period * np.arange(1, LONGEST_LOCKING + 1)
        gaps = manifold.gap(manifold.flow(np.tile(x, (len(times), 1)), times), x)
        yield from times[gaps < 0.02][:_RETURNS_TRIED]
        return
    # The samples of a long window would miss the returns of a fast cycle.
    for length in sorted({min(window, samples / 8 / manifold.pace.phases), window}):
        times = length * np.arange(samples) / samples
        gaps = manifold.gap(manifold.trajectory(x, length, samples), x)
        before, here, after = gaps[:-2], gaps[1:-1], gaps[2:]
        returns = (here < before) & (here <= after) & (here < 0.2 * gaps.max())
        yield from times[1:-1][returns][:_RETURNS_TRIED]


def _shoot(manifold: Manifold, x: NDArray, period: float) -> tuple[NDArray, float] | None:
    """Newton's method for a closed orbit: its point and its period.

    The monodromy matrix takes a run for each number of a state. That of a large state is kept for
    as long as the miss falls quickly, and an attempt that gets nowhere is given up early.
    """
    size, guess, is_large = manifold.size, period, manifold.size > _LARGE_STATE
    monodromy, miss, matrices = np.zeros((size, size)), 0.0, 0
    delta = 1e-7 if manifold.is_double else 1e-3

    def ends_of(starts: NDArray) -> NDArray:
        """Turned so that the first is nearest to its start."""
        ends = manifold.flow(starts, period)
        turns = manifold.turns(starts[0])
        return manifold.turned(ends, manifold.angle(ends[0], starts[0])) if turns else ends

    for _ in range(_ITERATIONS * (1 + is_large)):
        ends = ends_of(x[None]) if miss and is_large else None
        if ends is None or not np.abs(ends[0] - x).max() < miss / 2:
            if is_large and (matrices := matrices + 1) > _MOST_MATRICES:
                return None
            signs = np.where(x > 0, -1.0, 1.0)  # inwards: beyond the rim there is no state
            ends = ends_of(np.vstack([x, x + delta * np.diag(signs)]))
            monodromy = (ends[1:] - ends[0]).T * signs / delta
        if not np.isfinite(ends).all():
            return None
        miss = np.abs(ends[0] - x).max()
        # Each neutral direction adds an unknown, and a condition not to move along it.
        neutral = manifold.neutral_directions(x[None])[0]
        corner = np.zeros((len(neutral), len(neutral)))
        matrix = np.block([[monodromy - np.eye(size), neutral.T], [neutral, corner]])
        step = np.linalg.lstsq(matrix, np.pad(x - ends[0], (0, len(neutral))))[0]
        is_closed = miss < manifold.accuracy
        if is_closed and np.abs(step).max() > 1e3 * manifold.accuracy:  # the step is mere noise
            return x, period
        x = manifold.confined(x + step[:size])
        period += 0 if manifold.forcing_period else step[size] / manifold.pace.coupling
        if not guess / 2 < period < 2 * guess:
            return None
        if is_closed:
            return x, period
    return None


def repetitions(manifold: Manifold, x: NDArray, period: float) -> int:
    """How many times a closed orbit goes round within `period`."""
    if manifold.forcing_period:
        beats = round(period / manifold.forcing_period)
        divisors = np.flatnonzero(beats % np.arange(1, beats + 1) == 0) + 1
    else:
        # One round goes at least to the furthest point and back. Scattered times cannot alias.
        times = period * np.random.default_rng(0).uniform(size=_FEWEST_SAMPLES)
        points = manifold.flow(np.tile(x, (len(times), 1)), times)
        reach = manifold.gap(points, x).max()
        if not reach > 10 * np.sqrt(manifold.accuracy):
            return 1
        speed = np.linalg.norm(manifold.motion(points).rates, axis=1).max()
        divisors = np.arange(1, min(2 + int(period * speed / reach), _MOST_REPETITIONS))
    ends = manifold.flow(np.tile(x, (len(divisors), 1)), period / divisors)
    return int(divisors[manifold.gap(ends, x) < 100 * manifold.accuracy].max(initial=1))


def _described(manifold: Manifold, x: NDArray, period: float) -> Attractor | None:
    locking = round(period / manifold.forcing_period) if manifold.forcing_period else 0
    orbit = manifold.trajectory(x, period, _SAMPLES_PER_FORCING * max(locking, 1))
    if not locking and manifold.gap(orbit, x).max() < 10 * np.sqrt(manifold.accuracy):
        return None
    if (numbers := floquet(manifold, x, period)) is None:
        return None
    exponent, frequency, multipliers, transverse, knots = numbers
    if manifold.gap(np.vstack([orbit, knots]), x).max() < 100 * manifold.accuracy:
        x = manifold.confined(x, negligible=100 * manifold.accuracy)
        frequency = frequency if manifold.z1(x).any() else 0.0
        return manifold.steady_attractor(x, frequency, exponent, transverse)
    cycle = manifold.attractor(
        orbit, "cycle", transverse, locking, frequency=frequency, exponent=exponent, period=period
    )
    return dataclasses.replace(cycle, multipliers=jnp.asarray(multipliers, complex))
