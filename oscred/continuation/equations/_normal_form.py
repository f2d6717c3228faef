"""Whether a Hopf point is supercritical, from the cubic term of its normal form.

With Aq = iωq, the amplitude of the critical mode obeys z' = iωz + c·z|z|², where

    2c·q = P[C(q, q, q̄) − 2B(q, A⁻¹B(q, q̄)) + B(q̄, (2iω − A)⁻¹B(q, q))].

B and C are the second and third derivatives of the rates, and P projects on the critical modes. The
first Lyapunov coefficient is Re c/ω. If it is negative, small cycles grow out of the steady state
as that loses its stability. See Kuznetsov, Elements of Applied Bifurcation Theory (2004), ch. 5,
https://doi.org/10.1007/978-1-4757-3978-7.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from oscred.continuation.equations._steady import OnSlice
from oscred.numerics._linear import Matrix, as_dense, square_part

_STEP = 1e-3  # for differences of the Jacobian, whose rounding then leaves about nine digits
_SHIFT = 1e-7  # which keeps a matrix regular at its eigenvalue
_LEAST_FREQUENCY = 1e-5


class Cubic(NamedTuple):
    """Re c for a mode of length 1, and a bound on its error."""

    value: float = np.nan
    error: float = np.inf

    @property
    def clear_value(self) -> float:
        """NaN unless its sign is certain."""
        return self.value if abs(self.value) > self.error else np.nan


def cubic_coefficient(equations: OnSlice, x: NDArray, unit: NDArray, mode: NDArray) -> Cubic:
    """At a Hopf point. It is NaN if several modes are critical, and no cycle keeps to this one."""
    q = mode / (np.linalg.norm(mode) + 1e-300)
    # A slice holds only near its own state, and so a weakly coherent one needs a shorter step.
    step = _STEP * float(min([1.0, *map(np.linalg.norm, equations.amplitudes(x))]))
    offsets = np.array([np.real(q), -np.real(q), np.imag(q), -np.imag(q)])
    states = np.vstack([x, x + step * offsets, x + 2 * step * offsets])
    first, *others = map(square_part, equations.sliced(states, unit).jacobian)
    A, identity = as_dense(first), np.eye(len(x))
    frequency = np.vdot(q, A @ q).imag
    if abs(frequency) < _LEAST_FREQUENCY or not np.isfinite(A).all():
        return Cubic()
    steady, doubled, critical = (
        scipy.linalg.lu_factor(A - shift * identity, check_finite=False)
        for shift in (1e-3 * _SHIFT, 2j * frequency, 1j * frequency + _SHIFT)
    )

    def solve(factors: tuple[NDArray, NDArray], side: NDArray) -> NDArray:
        return scipy.linalg.lu_solve(factors, side, check_finite=False)

    def projected(v: NDArray) -> NDArray:
        """Pv up to a factor, by inverse iteration."""
        return solve(critical, solve(critical, v))

    def resonant_term(nearby: Sequence[Matrix], h: float) -> NDArray:
        """From the Jacobians at ±h·Re q and ±h·Im q."""

        def times(v: NDArray) -> NDArray:
            return np.array([J @ np.real(v) + 1j * (J @ np.imag(v)) for J in nearby])

        def B(v: NDArray, sense: int = 1) -> NDArray:
            """B(q, v), or with the sense −1, B(q̄, v)."""
            return np.array([1, -1, 1j * sense, -1j * sense]) @ times(v) / (2 * h)

        C = (times(q).sum(axis=0) - 4 * A @ q) / h**2
        return C - 2 * B(solve(steady, np.real(B(q.conj())))) - B(solve(doubled, B(q)), -1)

    fine, coarse = resonant_term(others[:4], step), resonant_term(others[4:], 2 * step)
    scale = 2 * np.vdot(q, projected(q))
    # Richardson's extrapolation takes out the error of second order in the step.
    term, change = (projected(v) / scale for v in ((4 * fine - coarse) / 3, fine - coarse))
    c = np.vdot(q, term)
    error = abs(np.vdot(q, change)) + 1e-14 * abs(A).max() / step**2
    keeps_to_mode = np.linalg.norm(term - c * q) < 1e-3 * abs(c) + 100 * error
    return Cubic(float(c.real), float(error)) if keeps_to_mode else Cubic()
