"""Cycles by multiple shooting: free or locked to a forcing, and closed in a frame that turns.

Each segment is a run of the usual solver, so its accuracy does not depend on where the knots lie.
They only have to keep the segments short, and are moved when they no longer do.
"""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.attractors.equations._shooting import floquet_factors, shooting_matrix
from oscred.continuation.equations._equations import Equations, Guess, Point, Reading
from oscred.continuation.family._family import FieldFamily, Segments
from oscred.numerics._matrix_products import log_multipliers
from oscred.numerics._newton import Evaluation

_PERIOD_WEIGHT = 0.25  # of its logarithm, among the unknowns
_LARGE = 0.1  # a smaller cycle needs a tighter tolerance
_MOST_UNEVEN = 2.0
# More knots are taken once a segment expands by this much, while the unknowns are not too many.
_MOST_EXPANSION, _MOST_UNKNOWNS = 1e3, 1100
# A cycle ends as homoclinic once its parameter moves so little while its period grows so much,
# if it also almost stops on its way.
_SETTLED, _GROWTH, _SLOWNESS = 1e-5, 1.2, 2e-3
_STANDSTILL = 1e-7  # of its speed. Beyond this, its direction and its multipliers are lost.


class Orbit(NamedTuple):
    """`length` is the period, or under a forcing the number of its periods."""

    knots: NDArray
    length: float
    frequency: float
    unit: NDArray


class _Hint(NamedTuple):
    rates: NDArray  # at the knots
    expansion: float


@dataclasses.dataclass(frozen=True, eq=False)
class Cycles(Equations):
    """u is the knots, the period if it is free, the frequency if the cycle turns, and parameters.

    Attributes:
        shares: Of the period, at the knots and at the end. The second half repeats the first, so
            that a doubled cycle can be seen to meet its parent.
        locking: The number of periods of the forcing, or 0.
        turns: Whether the symmetry moves the cycle.
        anchor: The knots of a solution nearby.
        neutral: The directions in which the knots must not move away from `anchor`.
        is_sharp: Whether runs take the tighter tolerance, however large the cycle is.
    """

    shares: NDArray
    locking: int
    turns: bool
    anchor: NDArray
    neutral: NDArray
    is_sharp: bool = False

    noise: ClassVar[float] = 1e-8
    tolerances: ClassVar[tuple[float, float]] = 1e-6, 1e-8
    has_multipliers: ClassVar[bool] = True
    parts: ClassVar[int] = 2  # of `shares`, which repeat each other

    @staticmethod
    def through(family: FieldFamily, orbit: Orbit, shares: NDArray, turns: bool) -> "Cycles":
        rates = family.linearise(orbit.knots, orbit.unit).rates
        rates = rates - orbit.frequency * orbit.knots @ family.space.generator
        locking = round(orbit.length) if family.is_forced else 0
        return Cycles(family, shares, locking, turns, orbit.knots, np.zeros(0))._anchored(
            orbit.knots, rates
        )

    @property
    def key(self) -> tuple[Hashable, ...]:
        return "cycle", self.locking, self.turns

    def vector(self, orbit: Orbit) -> NDArray:
        period = [] if self.locking else [_PERIOD_WEIGHT * np.log(orbit.length * self.family.rate)]
        frequency = [orbit.frequency / self._turning_unit] if self.turns else []
        knots = orbit.knots.ravel() / np.sqrt(len(orbit.knots))
        return np.concatenate([knots, period, frequency, orbit.unit])

    def orbit(self, u: NDArray) -> Orbit:
        knots = self.states(u)
        length = self.locking or np.exp(u[knots.size] / _PERIOD_WEIGHT) / self.family.rate
        first = -self.family.count
        frequency = u[first - 1] * self._turning_unit if self.turns else 0.0
        return Orbit(knots, length, frequency, u[first:])

    def states(self, u: NDArray) -> NDArray:
        count = len(self.shares) - 1
        return u[: count * self.family.size].reshape(count, -1) * np.sqrt(count)

    def evaluate(self, u: NDArray) -> Evaluation:
        orbit, count = self.orbit(u), len(self.shares) - 1
        runs = self._run(orbit, np.arange(count), self.shares[1:])
        # Knots and misses are divided by √count, so that lengths do not depend on their number.
        weight, durations = 1 / np.sqrt(count), runs.durations[:, None]
        columns = [] if self.locking else [durations * runs.rates / _PERIOD_WEIGHT]
        if self.turns:
            turning = runs.ends @ self.family.space.generator
            columns.append(-durations * turning * self._turning_unit)
        columns += [*np.moveaxis(runs.by_parameters, -1, 0)]
        by_the_rest = weight * np.reshape(columns, (-1, orbit.knots.size))
        jacobian = shooting_matrix(runs.jacobians, by_the_rest, self.neutral)
        misses = (runs.ends - np.roll(orbit.knots, -1, axis=0)).ravel()
        drift = self.neutral @ (orbit.knots - self.anchor).ravel()
        return Evaluation(weight * np.append(misses, drift), jacobian, runs)

    def read(self, u: NDArray, evaluation: Evaluation) -> Reading:
        orbit, runs = self.orbit(u), evaluation.details
        rates, factors = np.roll(runs.rates, 1, axis=0), runs.jacobians
        if neutral := self._neutral_directions(orbit.knots, rates):
            factors = floquet_factors(factors, np.stack(neutral, axis=1))
        logs, period = log_multipliers(factors), runs.durations.sum()
        marks, hint = runs.marks.sum(axis=0) / period, _Hint(rates, abs(runs.jacobians).max())
        return Reading(np.real(logs).clip(-10, 10), logs, marks, period, orbit.frequency, hint)

    def rebased(self, point: Point) -> Point | Guess:
        knots, (rates, expansion) = point.states, point.reading.hint
        weights, count = _weights(knots, self.shares, self.parts), len(knots)
        if expansion > _MOST_EXPANSION and 2 * knots.size <= _MOST_UNKNOWNS:
            count *= 2
        elif weights.max() < _MOST_UNEVEN * weights.mean():
            # The tangent gains as much of a shift in time, or a turn, as the new conditions ask.
            moved, tangent = self._anchored(knots, rates), point.tangent.copy()
            tangent[: knots.size] -= moved.neutral @ tangent[: knots.size] @ moved.neutral
            return Point(moved, point.u, tangent / np.linalg.norm(tangent), point.reading)
        return self.remeshed(point, even_shares(knots, self.shares, count, self.parts))

    def remeshed(self, point: Point, shares: NDArray, rounds: float = 1) -> Guess:
        """With other knots, on so many `rounds` of the cycle. They are found by runs."""
        orbit, times = self.orbit(point.u), rounds * shares[:-1] % 1
        before = np.searchsorted(self.shares, times, side="right") - 1
        runs = self._run(orbit, before, times)
        moved = orbit._replace(knots=runs.ends, length=rounds * orbit.length)
        other = dataclasses.replace(self, shares=shares, locking=round(rounds * self.locking))
        other = other._anchored(runs.ends, runs.rates)
        # The changes of the period and the frequency over part of a segment are too small to count.
        change = np.vecdot(runs.jacobians, self.states(point.tangent)[before, None])
        change = change + runs.by_parameters @ point.tangent[-self.family.count :]
        direction = np.append(change / np.sqrt(len(times)), point.tangent[orbit.knots.size :])
        return Guess(other, other.vector(moved), direction / np.linalg.norm(direction))

    def sharpened(self) -> "Cycles":
        return dataclasses.replace(self, is_sharp=True)

    def amplitudes(self, u: NDArray) -> list[NDArray]:
        knots = self.states(u) / np.sqrt(len(self.shares) - 1)
        halves = [] if self.locking % 2 else [knots[: len(knots) // 2] - knots[len(knots) // 2 :]]
        turning = [knots @ self.family.space.generator] if self.turns else []
        return [x.ravel() for x in halves + turning]

    def diverges(self, points: Sequence[Point]) -> bool:
        speeds = self.speeds(points[-1])
        if self.locking or speeds.min() > _SLOWNESS * speeds.max():
            return False
        if speeds.min() < _STANDSTILL * speeds.max():
            return True
        last = points[-1]
        for point in reversed(points):
            if abs(point.unit - last.unit).max() > _SETTLED:
                return False
            if _GROWTH * point.reading.period < last.reading.period:
                return True
        return False

    @property
    def _turning_unit(self) -> float:
        return 2 * self.family.rate

    def speeds(self, point: Point) -> NDArray:
        """Those of the knots, but for what only turns them."""
        rates = point.reading.hint.rates
        if self.turns:
            turning = point.states @ self.family.space.generator
            share = np.vecdot(rates, turning) / (np.vecdot(turning, turning) + 1e-300)
            rates = rates - share[:, None] * turning
        return np.linalg.norm(rates, axis=1)

    def _run(self, orbit: Orbit, knots: NDArray, ends: NDArray) -> Segments:
        """From these knots to these shares."""
        is_rough = not self.is_sharp and np.ptp(orbit.knots, axis=0).max() > _LARGE
        t0, t1 = orbit.length * self.shares[knots], orbit.length * ends
        rtol = 1e-9 if is_rough else 1e-11
        return self.family.vary(orbit.knots[knots], orbit.unit, orbit.frequency, t0, t1, rtol)

    def _neutral_directions(self, knots: NDArray, rates: NDArray) -> list[NDArray]:
        along = [] if self.locking else [rates]
        return along + ([knots @ self.family.space.generator] if self.turns else [])

    def _anchored(self, knots: NDArray, rates: NDArray) -> "Cycles":
        directions = np.reshape(self._neutral_directions(knots, rates), (-1, knots.size))
        return dataclasses.replace(self, anchor=knots, neutral=np.linalg.qr(directions.T).Q.T)


def even_shares(states: NDArray, shares: NDArray, count: int, parts: int = 2) -> NDArray:
    """For `count` segments of equal weight, from states at `shares` whose `parts` repeat."""
    weights, each = np.append(0, _weights(states, shares, parts).cumsum()), count // parts
    first = np.interp(np.arange(each) / each * weights[-1], weights, shares[: len(weights)])
    return np.append(np.add.outer(np.arange(parts) / parts, first), 1)


def _weights(states: NDArray, shares: NDArray, parts: int) -> NDArray:
    """Of the segments of the first part, with their twins: by their time and by their length."""
    lengths = np.linalg.norm(np.roll(states, -1, axis=0) - states, axis=1)
    return (np.diff(shares) + lengths / (lengths.sum() + 1e-6)).reshape(parts, -1).sum(axis=0)
