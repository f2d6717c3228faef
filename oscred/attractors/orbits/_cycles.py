"""Cycles from a run that is near one: free or locked to a forcing, and closed up to a rotation.

The run's returns to its start give guesses of the period, and single shooting closes the orbit.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from oscred.attractors._attractor import Attractor
from oscred.attractors.equations._shooting import shooting_matrix
from oscred.attractors.field._flow_derivative import by_differences
from oscred.attractors.field._phase_space import LARGE_STATE, PhaseSpace
from oscred.attractors.orbits._as_attractor import as_attractor, steady_attractor
from oscred.attractors.orbits._floquet import floquet
from oscred.numerics._newton import Evaluation, Tolerances, newton

LONGEST_LOCKING = 16  # periods of a forcing in one of a cycle
_RETURNS_TRIED = 3  # a cycle that has doubled once or twice passes near its start before it closes
_NEAR_RETURN = 0.02  # under a forcing, how near its start a run must come to give a guess
_FEWEST_SAMPLES, _MOST_SAMPLES = 64, 8192  # along a free cycle
_SAMPLES_PER_FORCING = 1024  # along a forced one, in each period
_MOST_REPETITIONS = 4096
_ITERATIONS = 14
# The monodromy matrix takes a run for each number of a state. For a large one it is kept for as
# long as it halves the miss, and an attempt that needs more than so many is given up.
_MOST_MATRICES = 3


def cycles_near(space: PhaseSpace, x: NDArray, window: float) -> Iterator[Attractor]:
    """The cycles, stable or not, that the state x is close to and whose period is below `window`.

    Under a forcing, one that does not move is a steady state.
    """
    for guess in return_times(space, x, window):
        if (closed := _shoot(space, x, guess)) is None:
            continue
        point, period = closed
        if (divisor := repetitions(space, point, period)) > 1:
            closed = _shoot(space, point, period / divisor)
        if closed is not None and (cycle := _described(space, *closed)) is not None:
            yield cycle


def stable_cycle(space: PhaseSpace, x: NDArray, window: float) -> Attractor | None:
    def attracts(cycle: Attractor) -> bool:
        period: Any = cycle.period if cycle.kind == "cycle" else space.forcing_period
        return bool(-cycle.exponent > max(space.least_attraction, 10 * space.accuracy / period))

    return next(filter(attracts, cycles_near(space, x, window)), None)


def resolve_orbit(space: PhaseSpace, cycle: Attractor, error: float) -> tuple[NDArray, float]:
    """A free cycle at enough times that chords miss it by less than `error`, and by how much."""
    point, samples = space.rows(cycle)[0], _FEWEST_SAMPLES
    while True:
        fine = space.trajectory(point, float(cycle.period), 2 * samples)
        orbit, middles = fine[::2], fine[1::2]
        chords = (orbit + space.aligned(np.roll(orbit, -1, axis=0), orbit)) / 2
        miss = float(space.gap(middles, chords).max())
        if miss < error or samples == _MOST_SAMPLES:
            return orbit, miss
        samples *= 2


def return_times(
    space: PhaseSpace, x: NDArray, window: float, samples: int = _MOST_SAMPLES
) -> Iterator[float]:
    """The first few times at which the run from x comes back close to x."""
    if space.forcing_period:
        times = space.forcing_period * np.arange(1, LONGEST_LOCKING + 1)
        gaps = space.gap(space.flow(np.tile(x, (len(times), 1)), times), x)
        yield from times[gaps < _NEAR_RETURN][:_RETURNS_TRIED]
        return
    samples = min(samples, _MOST_SAMPLES // 8) if space.size > LARGE_STATE else samples
    # The samples of a long window would miss the returns of a fast cycle.
    for length in sorted({min(window, samples / 8 / space.pace.phases), window}):
        times = length * np.arange(samples) / samples
        gaps = space.gap(space.trajectory(x, length, samples), x)
        before, here, after = gaps[:-2], gaps[1:-1], gaps[2:]
        returns = (here < before) & (here <= after) & (here < 0.2 * gaps.max())
        yield from times[1:-1][returns][:_RETURNS_TRIED]


def _shoot(space: PhaseSpace, x: NDArray, period: float) -> tuple[NDArray, float] | None:
    """The point and the period of a closed orbit, from guesses of both."""
    equations, size = _SingleShooting(space, period), space.size
    tolerances = Tolerances(
        iterations=2 * _ITERATIONS if size > LARGE_STATE else _ITERATIONS,
        residual=space.accuracy,
        noise=1e3 * space.accuracy,
        norm=np.inf,
    )

    def solve(matrix: NDArray | None, side: NDArray) -> NDArray:
        """The shortest step. Its last entry may be a rotation, which each run finds for itself."""
        if matrix is None or not np.isfinite(matrix).all():
            return np.full(size + 1, np.nan)
        step = np.linalg.lstsq(matrix, np.pad(side, (0, len(matrix) - size)))[0]
        return np.append(step[:size], 0.0 if space.forcing_period else step[size])

    def confine(u: NDArray) -> NDArray:
        return np.hstack([space.confined(u[:, :size]), u[:, size:]])

    root = newton(equations, np.append(x, 0.0), solve, tolerances, confine)
    return root and (root.u[:size], equations.period(root.u))


class _SingleShooting:
    """u is a state, and the excess of the period over its guess in the model's time scale."""

    def __init__(self, space: PhaseSpace, guess: float) -> None:
        self._space, self._guess = space, guess
        self._monodromy, self._matrices, self._miss = np.zeros(0), 0, 0.0

    def period(self, u: NDArray) -> float:
        return self._guess + u[-1] / self._space.pace.coupling

    def __call__(self, u: NDArray) -> Evaluation:
        space, x, period = self._space, u[:-1], self.period(u)
        is_plausible = self._guess / 2 < period < 2 * self._guess
        if not is_plausible or (end := self._run(x, period)) is None:
            return Evaluation(np.full(space.size, np.nan), None)
        self._miss = np.abs(end - x).max()
        neutral = space.neutral_directions(x[None])[0]
        return Evaluation(end - x, shooting_matrix(self._monodromy[None], neutral, neutral))

    def _run(self, x: NDArray, period: float) -> NDArray | None:
        """The end, turned back to x.

        The monodromy matrix is renewed with it, where it has to be.
        """
        space = self._space

        def angle_from(end: NDArray) -> NDArray | float:
            return space.angle(end, x) if space.turns(x) else 0.0

        if space.size > LARGE_STATE and self._matrices:
            end = space.flow(x[None], period)[0]
            if np.abs((end := space.turned(end, angle_from(end))) - x).max() < self._miss / 2:
                return end
            if self._matrices == _MOST_MATRICES:
                return None
        end, jacobian = by_differences(space, x, period)
        angle, self._matrices = angle_from(end), self._matrices + 1
        self._monodromy = space.turned(jacobian.T, angle).T
        return space.turned(end, angle)


def repetitions(space: PhaseSpace, x: NDArray, period: float) -> int:
    """How many times a closed orbit goes round within `period`."""
    if space.forcing_period:
        periods = round(period / space.forcing_period)
        divisors = np.flatnonzero(periods % np.arange(1, periods + 1) == 0) + 1
    else:
        # One round goes at least to the furthest point and back. Scattered times cannot alias.
        times = period * np.random.default_rng(0).uniform(size=_FEWEST_SAMPLES)
        points = space.flow(np.tile(x, (len(times), 1)), times)
        reach = space.gap(points, x).max()
        if not reach > 10 * np.sqrt(space.accuracy):
            return 1
        speed = np.linalg.norm(space.motion(points).rates, axis=1).max()
        divisors = np.arange(1, min(2 + int(period * speed / reach), _MOST_REPETITIONS))
    ends = space.flow(np.tile(x, (len(divisors), 1)), period / divisors)
    return int(divisors[space.gap(ends, x) < 100 * space.accuracy].max(initial=1))


def _described(space: PhaseSpace, x: NDArray, period: float) -> Attractor | None:
    locking = round(period / space.forcing_period) if space.forcing_period else 0
    orbit = space.trajectory(x, period, _SAMPLES_PER_FORCING * max(locking, 1))
    if not locking and space.gap(orbit, x).max() < 10 * np.sqrt(space.accuracy):
        return None
    if (numbers := floquet(space, x, period)) is None:
        return None
    exponent, frequency, multipliers, transverse, knots = numbers
    if space.gap(np.vstack([orbit, knots]), x).max() < 100 * space.accuracy:
        x = space.confined(x, negligible=100 * space.accuracy)
        frequency = frequency if space.z1(x).any() else 0.0
        return steady_attractor(space, x, frequency, exponent, transverse)
    cycle = as_attractor(
        space,
        orbit,
        "cycle",
        transverse,
        locking,
        frequency=frequency,
        exponent=exponent,
        period=period,
    )
    return dataclasses.replace(cycle, multipliers=jnp.asarray(multipliers, complex))
