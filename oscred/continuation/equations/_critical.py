"""Steady states with an eigenvalue on the imaginary axis. In two parameters they form curves.

With A the Jacobian, each kind has a condition on a vector v of length 1.
"""

import abc
import dataclasses
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from oscred._support._types import EitherArray
from oscred.continuation.equations._equations import Guess, Point, Reading
from oscred.continuation.equations._normal_form import cubic_coefficient
from oscred.continuation.equations._steady import Marked, OnSlice
from oscred.numerics._newton import Evaluation

_NUDGE = 3e-6  # for second derivatives, by central differences
_STRETCH = 4.0  # a frequency enters u through the inverse of sinh(_STRETCH·k)
_DOUBLE = 1e-3  # a double eigenvalue splits by the root of an error

Linear = Callable[[Any], Any]


@dataclasses.dataclass(frozen=True, eq=False)
class Critical(OnSlice):
    """u is the state, v, any numbers k of the condition, and the parameters.

    `side` fixes v within a plane of solutions, or orients a fold's left null vector.
    """

    side: NDArray

    tolerances: ClassVar[tuple[float, float]] = 1e-7, 1e-10

    @classmethod
    def around(cls, point: Point, k: list[float]) -> tuple[Self, NDArray]:
        """The equations and their solution at a steady state, which is critical with these k."""
        steady: Any = point.equations
        x = point.states[0]
        unset = cls(steady.family, steady.normal_at(x), np.zeros(0))
        v, side = unset.vectors(unset.sliced(x[None], point.unit).jacobian[0, :, : len(x)], k)
        return dataclasses.replace(unset, side=side), np.concatenate([x, v, k, point.unit])

    @property
    def key(self) -> tuple[Hashable, ...]:
        return type(self), self.normal is None

    @abc.abstractmethod
    def condition(self, apply: Linear, v: EitherArray, k: Sequence[float] | EitherArray) -> Any:
        """Zero for a solution. `apply` multiplies by A. It takes JAX's arrays too."""

    @abc.abstractmethod
    def derivatives(
        self, matrix: NDArray, bend: Linear, v: NDArray, k: Sequence[float] | EitherArray
    ) -> list[NDArray]:
        """Of the condition: by the state and the parameters, by v, and by k.

        `bend(w)` is the derivative of Aw by the state and the parameters.
        """

    @abc.abstractmethod
    def vectors(self, matrix: NDArray, k: Sequence[float] | EitherArray) -> tuple[NDArray, NDArray]:
        """v and `side`."""

    def parts(self, u: NDArray) -> list[NDArray]:
        """The state, v, k and the parameters."""
        size = self.family.size
        return np.split(u, [size, 2 * size, len(u) - self.family.count])

    def evaluate(self, u: NDArray) -> Evaluation:
        (x, v, k, unit), size = self.parts(u), self.family.size
        there = self.sliced(x[None], unit)
        jacobian, matrix = there.jacobian[0], there.jacobian[0, :, :size]

        def bend(w: NDArray) -> NDArray:
            step = _NUDGE / (np.linalg.norm(w) + 1e-12)
            ahead, behind = self.sliced(np.array([x + step * w, x - step * w]), unit).jacobian
            return (ahead - behind) / (2 * step)

        by_rest, by_v, by_k = self.derivatives(matrix, bend, v, k)
        fixed = np.array([v, self.side][: 1 + len(k)])
        whole = np.zeros((2 * size + len(fixed), len(u)))
        rest = np.r_[:size, len(u) - len(unit) : len(u)]
        whole[: 2 * size, rest] = np.vstack([jacobian, by_rest])
        whole[size : 2 * size, size : 2 * size + len(k)] = np.hstack([by_v, by_k])
        whole[2 * size :, size : 2 * size] = fixed
        lengths = np.append((v @ v - 1) / 2, fixed[1:] @ v)
        residual = np.concatenate(
            [there.rates[0], self.condition(matrix.__matmul__, v, k), lengths]
        )
        return Evaluation(residual, whole, (there, by_rest))

    def oscillating(self, u: NDArray, there: Marked, mode: NDArray, *tests: float) -> Reading:
        """Where a cycle is born along this complex mode. The first test is 0 at a Bautin point."""
        x, _, _, unit = self.parts(u)
        cubic = cubic_coefficient(self, x, unit, mode)
        return self.steady_reading(there, np.array([np.nan_to_num(cubic.value), *tests]), cubic)

    def rebased(self, point: Point) -> Point | Guess:
        equations, u = self.around(point, self.parts(point.u)[2].tolist())
        direction = point.tangent.copy()
        self.parts(direction)[1][:] = 0  # v is chosen anew
        return Guess(equations, u, direction / np.linalg.norm(direction))

    def _operator(self, matrix: NDArray, k: Sequence[float] | EitherArray) -> NDArray:
        """The matrix of the condition on v."""
        return self.condition(matrix.__matmul__, np.eye(len(matrix)), k)


class Folds(Critical):
    """Av = 0. With w the left null vector, w·A'(v, v) vanishes at a cusp, and w·v at a
    Takens–Bogdanov point."""

    def condition(self, apply: Linear, v: EitherArray, k: Sequence[float] | EitherArray) -> Any:
        return apply(v)

    def derivatives(
        self, matrix: NDArray, bend: Linear, v: NDArray, k: Sequence[float] | EitherArray
    ) -> list[NDArray]:
        return [bend(v), matrix, np.zeros((len(v), 0))]

    def vectors(self, matrix: NDArray, k: Sequence[float] | EitherArray) -> tuple[NDArray, NDArray]:
        left, _, right = np.linalg.svd(matrix)
        return right[-1], left[:, -1]

    def read(self, u: NDArray, evaluation: Evaluation) -> Reading:
        (there, bent), v = evaluation.details, self.parts(u)[1]
        w = self.vectors(_matrix(there), [])[1]
        w = np.copysign(1, w @ self.side) * w
        return self.steady_reading(there, np.array([w @ bent[:, : len(v)] @ v, w @ v]), w)

    def rebased(self, point: Point) -> Point | Guess:
        """Both vectors keep their sense, and so the tests keep their signs."""
        moved = dataclasses.replace(self, normal=self.normal_at(point.u), side=point.reading.hint)
        if self.normal is None:
            return dataclasses.replace(point, equations=moved)
        return Guess(moved, point.u, point.tangent)


class Hopfs(Critical):
    """A²v + ω²v = 0. The curve ends at a Takens–Bogdanov point, where ω² changes sign."""

    @staticmethod
    def number(frequency: float) -> float:
        return np.arcsinh(frequency**2) / _STRETCH

    def frequency(self, u: NDArray) -> float:
        return self.family.rate * np.sinh(_STRETCH * max(self.parts(u)[2][0], 0)) ** 0.5

    def condition(self, apply: Linear, v: EitherArray, k: Sequence[float] | EitherArray) -> Any:
        return apply(apply(v)) + np.sinh(_STRETCH * k[0]) * v

    def derivatives(
        self, matrix: NDArray, bend: Linear, v: NDArray, k: Sequence[float] | EitherArray
    ) -> list[NDArray]:
        by_k = _STRETCH * np.cosh(_STRETCH * k[0]) * v[:, None]
        return [bend(matrix @ v) + matrix @ bend(v), self._operator(matrix, k), by_k]

    def vectors(self, matrix: NDArray, k: Sequence[float] | EitherArray) -> tuple[NDArray, NDArray]:
        """v is what A turns furthest aside, so it is not the null vector at the curve's end."""
        plane = np.linalg.svd(self._operator(matrix, k)).Vh[-2:]
        v, side = np.linalg.svd(matrix @ plane.T).Vh @ plane
        return v, side

    def read(self, u: NDArray, evaluation: Evaluation) -> Reading:
        there, v = evaluation.details[0], self.parts(u)[1]
        frequency = self.frequency(u) / self.family.rate
        return self.oscillating(u, there, frequency * v - 1j * _matrix(there) @ v)

    def limits(self) -> dict[int, tuple[float, float]]:
        return super().limits() | {-self.family.count - 1: (0.0, np.inf)}


class Onsets(Critical):
    """Av = ΩGv, where incoherence gives birth to a state that rotates at Ω. G is the turning."""

    @staticmethod
    def number(frequency: float) -> float:
        return np.arcsinh(frequency) / _STRETCH

    def frequency(self, u: NDArray) -> float:
        return self.family.rate * np.sinh(_STRETCH * self.parts(u)[2][0])

    def evaluate(self, u: NDArray) -> Evaluation:
        """What turns is held at zero. At Ω = 0, its rates alone would not keep it there."""
        evaluation = super().evaluate(u)
        turning = np.flatnonzero(np.asarray(self.family.space.generator).any(axis=1))
        evaluation.residual[turning], evaluation.jacobian[turning] = (
            u[turning],
            np.eye(len(u))[turning],
        )
        return evaluation

    def read(self, u: NDArray, evaluation: Evaluation) -> Reading:
        """The second test is the sum of the two least eigenvalues beside the critical pair."""
        there, v = evaluation.details[0], self.parts(u)[1]
        values = np.linalg.eigvals(self._operator(_matrix(there), self.parts(u)[2]))
        least = values[abs(values).argsort()[:4]]
        second = least.sum().real if len(least) == 4 else -1.0
        return self.oscillating(u, there, v - 1j * v @ self.family.space.generator, second)

    def is_takens_bogdanov(self, u: NDArray) -> bool:
        """Whether the critical eigenvalue is double, and yet has only one mode."""
        matrix = self._operator(_matrix(self.evaluate(u).details[0]), self.parts(u)[2])
        values, sizes = np.sort(abs(np.linalg.eigvals(matrix))), np.linalg.svd(matrix).S
        return bool(values[3] < _DOUBLE < sizes[-4])

    def condition(self, apply: Linear, v: EitherArray, k: Sequence[float] | EitherArray) -> Any:
        return apply(v) - np.sinh(_STRETCH * k[0]) * (v.T @ self.family.space.generator).T

    def derivatives(
        self, matrix: NDArray, bend: Linear, v: NDArray, k: Sequence[float] | EitherArray
    ) -> list[NDArray]:
        by_k = -_STRETCH * np.cosh(_STRETCH * k[0]) * v @ self.family.space.generator
        return [bend(v), self._operator(matrix, k), by_k[:, None]]

    def vectors(self, matrix: NDArray, k: Sequence[float] | EitherArray) -> tuple[NDArray, NDArray]:
        v = np.linalg.svd(self._operator(matrix, k)).Vh[-1]
        side = v @ self.family.space.generator
        return v, side / (np.linalg.norm(side) + 1e-300)


def _matrix(there: Marked) -> NDArray:
    return there.jacobian[0, :, : there.rates.shape[1]]
