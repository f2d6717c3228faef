"""Fixed points and rotating states.

A rotating state is a fixed point of the motion within a slice across the turning. With g the
direction of turning at x, and n the normal of the slice, that motion is f − Ωg with Ω = n·f/n·g.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.attractors._manifold import across
from oscred.continuation.equations._equations import Equations, Evaluation, Point, Reading
from oscred.continuation.family._family import ModelFamily

# Of the leading eigenvalues, the change in one step: a share of their size, and of the time scale.
_WATCHED, _RELATIVE_CHANGE, _LEAST_CHANGE = 6, 0.4, 0.15


class Sliced(NamedTuple):
    """For each row, in units of the family's rate. `jacobian` ends with the parameters."""

    rates: NDArray
    jacobian: NDArray
    frequency: NDArray
    marks: NDArray


@dataclasses.dataclass(frozen=True, eq=False)
class OnSlice(Equations):
    """`normal` has the length 1, and is None for a state that no turning changes."""

    normal: NDArray | None

    def sliced(self, x: NDArray, unit: NDArray) -> Sliced:
        family, normal = self.family, self.normal
        rates, jacobian, marks = family.linearise(x, unit)
        rates, jacobian = rates / family.rate, jacobian / family.rate
        if normal is None:
            return Sliced(rates, jacobian, np.zeros(len(x)), marks)
        generator = family.manifold.generator
        rates, frequency = within_slice(rates, x, generator, normal)
        jacobian[..., : family.size] -= frequency[:, None, None] * generator.T
        turning = x @ generator
        jacobian -= (turning / (turning @ normal)[:, None])[..., None] * (normal @ jacobian)[
            :, None
        ]
        jacobian[..., : family.size] -= np.outer(normal, normal)
        return Sliced(rates, jacobian, frequency * family.rate, marks)

    def steady_reading(
        self, there: Sliced, tests: NDArray | None = None, hint: Any = None
    ) -> Reading:
        """For the first row. By default the tests are the real parts of its eigenvalues."""
        matrix = there.jacobian[0, :, : self.family.size]
        if self.normal is not None:
            basis = across(self.normal[None])
            matrix = basis.T @ matrix @ basis
        values = np.linalg.eigvals(matrix).astype(complex)
        values = values[np.lexsort((-np.imag(values), -np.real(values)))]
        tests = np.real(values) if tests is None else tests
        spectrum = values * self.family.rate
        return Reading(tests, spectrum, there.marks[0], np.nan, float(there.frequency[0]), hint)

    def normal_at(self, u: NDArray) -> NDArray | None:
        return None if self.normal is None else normal_at(self.family, u[: self.family.size])

    def amplitudes(self, u: NDArray) -> list[NDArray]:
        return [] if self.normal is None else [self.states(u)[0] @ self.family.manifold.generator]


@dataclasses.dataclass(frozen=True, eq=False)
class SteadyStates(OnSlice):
    """u is the state and the parameters. Of two parameters, one is `held` at a value."""

    held: tuple[int, float] | None = None

    @property
    def key(self) -> tuple[Any, ...]:
        return "steady", self.normal is None, self.held

    @property
    def free_parameter(self) -> int:
        return -1 if self.held is None else -1 - self.held[0]

    def evaluate(self, u: NDArray) -> Evaluation:
        size = self.family.size
        there = self.sliced(u[None, :size], u[size:])
        if self.held is None:
            return Evaluation(there.rates[0], there.jacobian[0], there)
        index, value = self.held
        residual = np.append(there.rates[0], u[size + index] - value)
        return Evaluation(
            residual, np.vstack([there.jacobian[0], np.eye(len(u))[size + index]]), there
        )

    def read(self, u: NDArray, evaluation: Evaluation) -> Reading:
        return self.steady_reading(evaluation.details)

    def rebased(self, point: Point) -> Point:
        if self.normal is None:
            return point
        moved = dataclasses.replace(self, normal=self.normal_at(point.u))
        return dataclasses.replace(point, equations=moved)

    def strain(self, before: Point, after: Point) -> float:
        old, new = (point.reading.tests[:_WATCHED] for point in (before, after))
        allowed = _RELATIVE_CHANGE * np.maximum(abs(old), abs(new)) + _LEAST_CHANGE
        return float((abs(new - old) / allowed).max(initial=0))


def within_slice(rates: Any, x: Any, generator: NDArray, normal: NDArray) -> Any:
    """The motion in the slice, towards which all else decays at the rate 1, and Ω."""
    turning = x @ generator
    frequency = (rates @ normal) / (turning @ normal)
    return rates - frequency[..., None] * turning - (x @ normal)[..., None] * normal, frequency


def normal_at(family: ModelFamily, x: NDArray) -> NDArray | None:
    if not family.manifold.turns(x):
        return None
    turning = x @ family.manifold.generator
    return turning / np.linalg.norm(turning)
