"""Equations with one unknown more than they fix, and the points that solve them."""

import abc
import dataclasses
import functools
import math
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.continuation.family._family import FieldFamily
from oscred.numerics._newton import Evaluation

# How far beyond the unit circle a Z_1 still counts as on it.
_ON_THE_CIRCLE = 1e-7
_NO_AMPLITUDE = 1e-5


class Reading(NamedTuple):
    """What is known of a solution.

    Attributes:
        tests: Numbers that change sign at special points.
        spectrum: Eigenvalues, or the logarithms of multipliers, by falling real part. Those that
            are zero by a symmetry are left out.
        marks: The means of `_programs.marks`.
        period: That of a cycle, or NaN.
        frequency: That of the frame in which the solution closes.
        hint: What its equations want to keep for the next step.
    """

    tests: NDArray
    spectrum: NDArray
    marks: NDArray
    period: float
    frequency: float
    hint: Any = None


@dataclasses.dataclass(frozen=True, eq=False)
class Point:
    """A solution `u`, and the direction in which its curve goes on."""

    equations: "Equations"
    u: NDArray
    tangent: NDArray
    reading: Reading

    @property
    def unit(self) -> NDArray:
        """Its parameters."""
        return self.u[-self.equations.family.count :]

    @property
    def states(self) -> NDArray:
        return self.equations.states(self.u)

    @property
    def is_stable(self) -> bool:
        """Within the manifold, and by more than the errors."""
        return bool(self.reading.tests.max(initial=-1) < -self.equations.noise)

    @property
    def is_proper(self) -> bool:
        """Whether it lies in the disc and the ranges, and is no simpler solution in disguise."""
        amplitudes = map(np.linalg.norm, self.equations.amplitudes(self.u))
        is_within = self.equations.is_inside(self.u) and abs(self.unit - 0.5).max() <= 0.5
        return bool(is_within and all(size > _NO_AMPLITUDE for size in amplitudes))

    @functools.cached_property
    def features(self) -> NDArray:
        return self.equations.features(self)

    @property
    def underlying(self) -> "Point":
        """The steady state or the cycle itself, without a condition that has been added to it."""
        return self.equations.underlying(self)

    def in_plane(self) -> "Point":
        """A point of a line across a plane, as one of that plane. Its tangent keeps to the line."""
        line = self.equations.family
        tangent = np.append(self.tangent[:-1], self.tangent[-1] * line.course)
        u = np.append(self.u[:-1], line.in_box(self.unit))
        equations = dataclasses.replace(self.equations, family=line.plane)
        return Point(equations, u, tangent / np.linalg.norm(tangent), self.reading)

    def reversed(self) -> "Point":
        return dataclasses.replace(self, tangent=-self.tangent)


class Guess(NamedTuple):
    """A solution is sought on the plane through `u` that is normal to `direction`."""

    equations: "Equations"
    u: NDArray
    direction: NDArray


@dataclasses.dataclass(frozen=True, eq=False)
class Equations(abc.ABC):
    """The unknowns are all of size 1, and end with the parameters."""

    family: FieldFamily

    # A test below this is zero.
    noise: ClassVar[float] = 1e-10
    # Newton's method ends after a step below the first; for a special point, below the second.
    tolerances: ClassVar[tuple[float, float]] = 1e-7, 1e-11
    # Whether a spectrum holds the logarithms of multipliers.
    has_multipliers: ClassVar[bool] = False
    # Whether its features are the parameters alone, so that copies under a symmetry are one curve.
    is_known_by_place: ClassVar[bool] = False
    # Two solutions are one if their features differ by less than this.
    sameness: ClassVar[float] = 1e-5
    # The curve has met one of a simpler kind once an amplitude shrinks below this.
    least_amplitude: ClassVar[float] = 2e-3

    @property
    def is_branch(self) -> bool:
        """Whether its solutions lie along one parameter, and are no curve in a plane."""
        return self.family.count == 1

    @property
    @abc.abstractmethod
    def key(self) -> tuple[Hashable, ...]:
        """Two curves can be the same only if these are equal."""

    @abc.abstractmethod
    def evaluate(self, u: NDArray) -> Evaluation: ...

    @abc.abstractmethod
    def read(self, u: NDArray, evaluation: Evaluation) -> Reading: ...

    @abc.abstractmethod
    def rebased(self, point: Point) -> Point | Guess:
        """The same solution, in equations that suit its neighbourhood."""

    def states(self, u: NDArray) -> NDArray:
        """Rows of the manifold: one, or the knots of a cycle."""
        return u[None, : self.family.size]

    def features(self, point: Point) -> NDArray:
        """By which a solution is known again."""
        if self.is_known_by_place:
            return point.unit
        return features_of(self.family, point.reading.marks, point.reading.period, point.unit)

    def underlying(self, point: Point) -> Point:
        return point

    def sharpened(self) -> "Equations":
        """The same, evaluated as accurately as they can be."""
        return self

    def amplitudes(self, u: NDArray) -> list[NDArray]:
        """Linear in u. Where one of these vanishes, the curve meets one of a simpler kind."""
        return []

    def limits(self) -> dict[int, tuple[float, float]]:
        """By the index of an unknown from the end, where the curve ends."""
        return dict.fromkeys(range(-self.family.count, 0), (0.0, 1.0))

    def strain(self, before: Point, after: Point) -> float:
        """Above 1 if a step changed too much for its special points to be seen."""
        return 0.0

    def longest_step(self, point: Point) -> float:
        """From this point, along its tangent."""
        return np.inf

    def meets_another(self, point: Point) -> bool:
        """Whether the curve ends here, although no amplitude has vanished."""
        return False

    def diverges(self, points: Sequence[Point]) -> bool:
        """Whether the curve is so near a homoclinic orbit that it should end."""
        return False

    def is_still(self, frequency: float | NDArray) -> bool:
        """Whether a state does not turn. A frequency is only as exact as the steps of a branch."""
        return bool(
            np.max(np.abs(frequency)) < 10 * self.tolerances[0] * self.family.space.pace.phases
        )

    def is_inside(self, u: NDArray) -> bool:
        return bool(abs(self.family.space.z1(self.states(u))).max() < 1 + _ON_THE_CIRCLE)


def features_of(family: FieldFamily, marks: NDArray, period: float, unit: NDArray) -> NDArray:
    """Numbers of size 1 that are the same wherever an orbit starts, and however it is turned."""
    count = family.space.populations
    sweeps = marks[..., count : 2 * count + 1] / family.space.pace.phases
    length = np.full_like(unit[..., :1], 0 if math.isnan(period) else math.log(period) / 4)
    return np.concatenate([sweeps, marks[..., 2 * count + 1 :], length, unit], axis=-1)
