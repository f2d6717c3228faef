"""Curves of homoclinic orbits in two parameters, as those of cycles that almost stop.

A cycle that passes a saddle, or the ghost of a fold, at the speed s has parameters within about s
of the homoclinic ones, and mostly far nearer. Along each step its period is held. Between steps,
time is added at its slowest place or taken from there, so that s stays small but is not lost in the
errors of the runs. So one curve runs on from saddles to a fold on the cycle.
"""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from oscred.continuation.equations._cycles import Cycles
from oscred.continuation.equations._equations import Guess, Point, Reading
from oscred.numerics._newton import Evaluation

# The least speed that is aimed for: in the model's time scale, and as a share of the greatest.
_SLOW, _SLOW_SHARE = 3e-6, 1e-3
_LEEWAY = 4.0  # the factor by which it may miss that
_LONGEST = 2e4  # about the longest period, in the model's time scale
_GROWTH = 1.15  # of the period, from one step to the next


@dataclasses.dataclass(frozen=True, eq=False)
class Homoclinic(Cycles):
    """`held` is the value of the period's unknown."""

    held: float = 0.0

    parts: ClassVar[int] = 1
    is_known_by_place: ClassVar[bool] = True
    sameness: ClassVar[float] = 1e-4

    @staticmethod
    def around(point: Point) -> tuple["Homoclinic", NDArray]:
        """The equations and their solution at the end of a branch of cycles."""
        return Homoclinic(**vars(point.equations), held=point.u[point.states.size]), point.u

    @property
    def key(self) -> tuple[Hashable, ...]:
        return ("homoclinic",)

    def evaluate(self, u: NDArray) -> Evaluation:
        (residual, jacobian, runs), index = super().evaluate(u), self.anchor.size
        row = np.arange(len(u)) == index
        return Evaluation(
            np.append(residual, u[index] - self.held), np.vstack([jacobian, row]), runs
        )

    def read(self, u: NDArray, evaluation: Evaluation) -> Reading:
        """Its multipliers are unknown."""
        reading = super().read(u, evaluation)
        return reading._replace(tests=np.zeros(0), spectrum=np.nan * reading.spectrum)

    def rebased(self, point: Point) -> Point | Guess:
        moved, excess = super().rebased(point), self._excess(point)
        if isinstance(moved, Guess) or 1 / _LEEWAY < excess < _LEEWAY:
            return moved
        orbit, speeds = self.orbit(point.u), self.speeds(point) + 1e-12 * self.family.rate
        shares = np.diff(self.shares)
        weights = shares / np.sqrt(np.maximum(speeds, np.roll(speeds, -1)))
        growth = _GROWTH if excess > 1 else 1 / _GROWTH
        shares = np.maximum(shares + (growth - 1) * weights / weights.sum(), shares / 3)
        u = self.vector(orbit._replace(length=orbit.length * shares.sum()))
        ends = np.append(0, shares.cumsum())
        other = dataclasses.replace(
            moved.equations, shares=ends / ends[-1], held=u[orbit.knots.size]
        )
        return Guess(other, u, point.tangent)

    def amplitudes(self, u: NDArray) -> list[NDArray]:
        """It shrinks to nothing at a Takens–Bogdanov point."""
        knots = self.states(u)
        return [(knots - knots.mean(axis=0)).ravel() / np.sqrt(len(knots))]

    def strain(self, before: Point, after: Point) -> float:
        """The speed must not grow faster than the period can follow."""
        old, new = self._excess(before), self._excess(after)
        if new < _LEEWAY:
            return 0.0
        return float(np.log(new / max(old, 1)) / np.log(3 if new < _LEEWAY**2 else 1.2))

    def diverges(self, points: Sequence[Point]) -> bool:
        return False

    def _excess(self, point: Point) -> float:
        """The least speed, in multiples of what is aimed for."""
        speeds = self.speeds(point)
        excess = speeds.min() / min(_SLOW * self.family.rate, _SLOW_SHARE * speeds.max())
        return float(min(excess, _LONGEST / (point.reading.period * self.family.rate)))
