"""Branches of fixed points and rotating states, as zeros of the motion within a slice."""

import dataclasses
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.attractors.equations._steady import in_slice, slice_normal, stability
from oscred.continuation.equations._equations import Equations, Point, Reading
from oscred.numerics._linear import square_part
from oscred.numerics._newton import Evaluation

# Of the leading eigenvalues, the change in one step: a share of their size, and of the time scale.
_WATCHED, _RELATIVE_CHANGE, _LEAST_CHANGE = 6, 0.4, 0.15
_LEADING = 4  # the eigenvalues that are known of an operator


class Marked(NamedTuple):
    """The fields of `Sliced` and the marks, for each row. `jacobian` ends with the parameters."""

    rates: NDArray
    jacobian: Any
    frequency: NDArray
    marks: NDArray


@dataclasses.dataclass(frozen=True, eq=False)
class OnSlice(Equations):
    """`normal` has the length 1, and is None for a state that no turning changes."""

    normal: NDArray | None

    def sliced(self, x: NDArray, unit: NDArray) -> Marked:
        rates, jacobians, marks = self.family.linearise(x, unit)
        return Marked(*in_slice(self.family.space, x, rates, jacobians, self.normal), marks)

    def steady_reading(
        self, there: Marked, tests: NDArray | None = None, hint: Any = None
    ) -> Reading:
        """For the first row. By default the tests are the real parts of its eigenvalues."""
        values = stability(square_part(there.jacobian[0]), self.normal, _LEADING)
        values = values[:_LEADING] if self.family.space.is_matrix_free else values
        tests = np.real(values) if tests is None else tests
        spectrum = values * self.family.rate
        return Reading(tests, spectrum, there.marks[0], np.nan, float(there.frequency[0]), hint)

    def normal_at(self, u: NDArray) -> NDArray | None:
        return (
            None if self.normal is None else slice_normal(self.family.space, u[: self.family.size])
        )

    def amplitudes(self, u: NDArray) -> list[NDArray]:
        return [] if self.normal is None else [self.states(u)[0] @ self.family.space.generator]


@dataclasses.dataclass(frozen=True, eq=False)
class SteadyStates(OnSlice):
    """u is the state and the parameters."""

    @property
    def key(self) -> tuple[Hashable, ...]:
        return "steady", self.normal is None

    def evaluate(self, u: NDArray) -> Evaluation:
        there = self.sliced(u[None, : self.family.size], u[self.family.size :])
        return Evaluation(there.rates[0], there.jacobian[0], there)

    def read(self, u: NDArray, evaluation: Evaluation) -> Reading:
        return self.steady_reading(evaluation.details)

    def rebased(self, point: Point) -> Point:
        if self.normal is None:
            return point
        moved = dataclasses.replace(self, normal=self.normal_at(point.u))
        return dataclasses.replace(point, equations=moved)

    def strain(self, before: Point, after: Point) -> float:
        watched = 1 if self.family.is_network else _WATCHED
        old, new = (point.reading.tests[:watched] for point in (before, after))
        allowed = _RELATIVE_CHANGE * np.maximum(abs(old), abs(new)) + _LEAST_CHANGE
        return float((abs(new - old) / allowed).max(initial=0))
