"""Curves on which a matrix B of a solution loses rank: its special points, in two parameters.

| Kind | B |
| --- | --- |
| cycle fold | the Jacobian of the equations F = 0, without the parameters |
| branch | the same, with a column for the parameter across the curve |
| period doubling, torus | that of the shooting alone, with μ·x_0 at the end; μ = −1 or exp(iθ) |

With borders L and R near its null vectors, the system [B L; Rᴴ 0]·[V; g] = [0; 1] is regular, and g
vanishes just where B loses rank. Its derivative is −Wᴴ·dB·V, where W solves the adjoint system.
Second derivatives commute, so dB·V by all unknowns is a difference of Jacobians along V.

At a branch point F = 0 is itself singular. It is replaced by F + Lβ = 0, and β stays at 0 for as
long as a symmetry or an invariant subspace makes the branches cross. See Govaerts, Numerical
Methods for Bifurcations of Dynamical Equilibria (2000), https://doi.org/10.1137/1.9780898719543.
"""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from oscred.continuation.equations._equations import Equations, Guess, Point, Reading
from oscred.numerics._newton import Evaluation

_ANGLE_WEIGHT = 0.25  # of θ, among the unknowns
# A curve of tori ends within the first angle of θ = 0 or π if its mode is flat. Within the second
# it goes on through.
_RESONANT, _PASSED, _FLAT = 0.03, 1e-4, 0.25
_NUDGE = 1e-5
_ALIKE = 1e-5  # eigenvalues that a symmetry makes equal


class _Details(NamedTuple):
    """Those of the solution itself, and W and V."""

    own: Any
    left: NDArray
    right: NDArray


@dataclasses.dataclass(frozen=True, eq=False)
class RankLoss(Equations):
    """u is that of `base`, with θ or β before the parameters.

    Attributes:
        left: L, with a column for each rank that is lost. A symmetry may make them several.
        right: R.
        across: The direction in the plane of the parameter of a branch point.
        mixing: Picks as many independent conditions as are needed from the real numbers in g.
    """

    base: Equations
    kind: str
    left: NDArray
    right: NDArray
    across: NDArray
    mixing: NDArray | None = None

    noise: ClassVar[float] = 1e-8
    tolerances: ClassVar[tuple[float, float]] = 1e-6, 1e-8
    is_known_by_place: ClassVar[bool] = True
    least_amplitude: ClassVar[float] = 1e-2  # g shrinks like its square, and is lost in the errors

    @staticmethod
    def around(
        point: Point, kind: str, crossing: complex, across: NDArray
    ) -> tuple["RankLoss", NDArray]:
        """The equations and their solution at a special point of this kind."""
        base, spectrum = point.equations, point.reading.spectrum
        if base.has_multipliers:
            misses = np.exp(np.real(spectrum).clip(max=1) + 1j * np.imag(spectrum)) - np.exp(
                crossing
            )
        else:
            misses = spectrum / base.family.rate
        lost = 1 if kind == "cycle fold" else max(int((abs(misses) < _ALIKE).sum()), 1)
        own = {"torus": [_ANGLE_WEIGHT * abs(crossing.imag)], "branch": [0.0] * lost}.get(kind, [])
        borders = np.zeros((0, lost))
        unset = RankLoss(base.family, base, kind, borders, borders, across / np.linalg.norm(across))
        u = np.insert(point.u, -2, own)
        return unset._bordered_at(u), u

    @property
    def key(self) -> tuple[Hashable, ...]:
        return self.kind, self.base.key

    @property
    def has_multipliers(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.base.has_multipliers

    def evaluate(self, u: NDArray) -> Evaluation:
        own, k = self._split(u)
        residual, jacobian, details = self.base.evaluate(own)
        matrix, lost = self._matrix(jacobian, k), self.left.shape[1]
        (rows, columns), kernel = matrix.shape, self.right.shape[1]
        corner = np.zeros((kernel, lost))
        bordered = np.block([[matrix, self.left], [self.right.conj().T, corner]])
        factors = scipy.linalg.lu_factor(bordered, check_finite=False)
        ends = np.eye(len(bordered), kernel, -rows), np.eye(len(bordered), lost, -columns)
        V, g = np.split(scipy.linalg.lu_solve(factors, ends[0], check_finite=False), [columns])
        W = scipy.linalg.lu_solve(factors, ends[1], trans=2, check_finite=False)[:rows]

        bends = np.stack([self._bend(own, v)[:rows] for v in V.T], axis=1)
        if self.family.has_moving_edges:  # the Jacobian's last columns are differences themselves
            for index, nudge in zip(
                (-2, -1), _NUDGE * np.eye(2, len(own), len(own) - 2), strict=True
            ):
                ahead = self._matrix(self.base.evaluate(own + nudge).jacobian, k)
                bends[..., index] = (ahead - matrix) @ V / _NUDGE
        by_own, by_k = -np.tensordot(W.conj().T, bends, 1), np.zeros((*g.shape, len(k)), g.dtype)
        unfolding = np.zeros((len(residual), len(k)))
        if self.kind == "torus":
            size, turning = self.family.size, 1j * self._multiplier(k) / _ANGLE_WEIGHT
            by_k[..., 0] = turning * W[-size:].conj().T @ V[:size]
        if self.kind == "branch":
            residual, unfolding = residual + self.left @ k, self.left

        tests = np.column_stack([g.ravel(), _joined(by_own, by_k).reshape(g.size, -1)])
        tests = np.vstack([np.real(tests), np.imag(tests)]) if self.kind == "torus" else tests
        tests = tests if self.mixing is None else self.mixing @ tests
        whole = np.vstack([_joined(jacobian, unfolding), tests[:, 1:]])
        there = Evaluation(residual, jacobian, details)
        return Evaluation(np.append(residual, tests[:, 0]), whole, _Details(there, W, V))

    def read(self, u: NDArray, evaluation: Evaluation) -> Reading:
        there, left, right = evaluation.details
        reading = self.base.read(self._split(u)[0], there)
        return reading._replace(tests=np.zeros(0), hint=_Details(reading, left, right))

    def underlying(self, point: Point) -> Point:
        u, tangent = (self._split(x)[0] for x in (point.u, point.tangent))
        return Point(self.base, u, tangent, point.reading.hint.own)

    def rebased(self, point: Point) -> Point | Guess:
        moved, (_, left, right) = self.base.rebased(point.underlying), point.reading.hint
        (along, up), across = point.tangent[-2:], self.across
        if self.kind == "branch" and (speed := np.hypot(along, up)) > 1e-3:
            across = np.array([-up, along]) / speed
            across *= np.copysign(1, across @ self.across)
        other = dataclasses.replace(self, base=moved.equations, across=across)
        tangent = moved.tangent if isinstance(moved, Point) else moved.direction
        tangent = tangent * np.linalg.norm(point.underlying.tangent) / np.linalg.norm(tangent)
        tangent = _joined(tangent, self._split(point.tangent)[1])
        if isinstance(moved, Point) and self.mixing is None:
            borders = {"left": np.linalg.qr(left).Q, "right": np.linalg.qr(right).Q}
            return Point(dataclasses.replace(other, **borders), point.u, tangent, point.reading)
        u = _joined(moved.u, self._split(point.u)[1])
        return Guess(other._bordered_at(u), u, tangent)

    def states(self, u: NDArray) -> NDArray:
        return self.base.states(u)

    def sharpened(self) -> "RankLoss":
        return dataclasses.replace(self, base=self.base.sharpened())

    def amplitudes(self, u: NDArray) -> list[NDArray]:
        return self.base.amplitudes(u)

    def longest_step(self, point: Point) -> float:
        """A resonance is approached slowly, since however narrow it is, it ends a curve of tori."""
        if (distance := self._to_resonance(point)) < _PASSED:
            return np.inf
        return 0.7 * _ANGLE_WEIGHT * distance / (abs(point.tangent[-3]) + 1e-12)

    def meets_another(self, point: Point) -> bool:
        """Where μ and μ* merge, the ellipse of their mode flattens. A round one lets them pass."""
        if self._to_resonance(point) > _RESONANT:
            return False
        mode = point.reading.hint.right[: self.family.size, 0]
        wide, narrow = np.linalg.svd([np.real(mode), np.imag(mode)]).S
        return bool(narrow < _FLAT * wide)

    def diverges(self, points: Sequence[Point]) -> bool:
        return self.base.diverges([point.underlying for point in points[-32:]])

    def _to_resonance(self, point: Point) -> float:
        """The angle that is still to go until μ is 1 or −1."""
        if self.kind != "torus":
            return np.inf
        return float(-np.sign(point.tangent[-3]) * point.u[-3] / _ANGLE_WEIGHT % np.pi)

    def _split(self, u: NDArray) -> tuple[NDArray, NDArray]:
        """The unknowns of `base`, and θ or β."""
        count = {"torus": 1, "branch": self.left.shape[1]}.get(self.kind, 0)
        return np.append(u[: -2 - count], u[-2:]), u[len(u) - 2 - count : -2]

    def _multiplier(self, k: NDArray) -> complex:
        return np.exp(1j * k[0] / _ANGLE_WEIGHT) if self.kind == "torus" else -1.0

    def _matrix(self, jacobian: NDArray, k: NDArray) -> NDArray:
        if self.kind == "cycle fold":
            return jacobian[:, :-2]
        if self.kind == "branch":
            return np.column_stack([jacobian[:, :-2], jacobian[:, -2:] @ self.across])
        size, count = self.family.size, self.base.states(jacobian[0]).size
        wrap = np.eye(count, k=size - count)  # from the first knot to the last miss
        return jacobian[:count, :count] + (1 - self._multiplier(k)) * wrap

    def _bend(self, own: NDArray, v: NDArray) -> NDArray:
        """The derivative of Bv by the unknowns of `base`."""
        if np.iscomplexobj(v):
            return self._bend(own, np.real(v)) + 1j * self._bend(own, np.imag(v))
        if self.kind == "branch":
            v = np.append(v[:-1], v[-1] * self.across)
        step = np.sqrt(self.base.noise) / (np.linalg.norm(v) + 1e-12)
        offset = step * np.append(v, np.zeros(len(own) - len(v)))
        ahead, behind = (self.base.evaluate(own + x).jacobian for x in (offset, -offset))
        return (ahead - behind) / (2 * step)

    def _bordered_at(self, u: NDArray) -> "RankLoss":
        own, k = self._split(u)
        jacobian, lost = self.base.evaluate(own).jacobian, self.left.shape[1]
        left, _, right = np.linalg.svd(np.nan_to_num(self._matrix(jacobian, k)))
        right = right[-(lost + (self.kind == "branch")) :].conj().T
        other = dataclasses.replace(self, left=left[:, -lost:], right=right, mixing=None)
        if lost == 1:
            return other
        # Of the many conditions, those that change most along the solutions of F = 0.
        own_rows, tests = np.split(np.nan_to_num(other.evaluate(u).jacobian), [len(jacobian)])
        mixtures = np.linalg.svd(tests @ scipy.linalg.null_space(own_rows)).U
        return dataclasses.replace(other, mixing=mixtures[:, : len(k) + 1].T)


def _joined(own: NDArray, extra: NDArray) -> NDArray:
    """Along the last axis, with `extra` before the parameters."""
    return np.concatenate([own[..., :-2], extra, own[..., -2:]], axis=-1)
