"""A solver for y' = g(t, y) − d·y, whose stiffness is a known damping d of each variable.

Gaussian noise damps the n-th moment at the rate Dn², which would force tiny steps on an explicit
method. An additive Runge–Kutta method takes g explicitly and −d·y implicitly:

    Y_i = [y + h Σ_{j<i} (a_ij g(Y_j) − â_ij d·Y_j)] / (1 + h â_ii d)

The coefficients are diffrax's, from Kennedy and Carpenter (2019),
https://doi.org/10.1016/j.apnum.2018.10.007.
"""

from typing import Any

import diffrax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from oscred._support._math import matmul
from oscred.solve.steppers._stepper import Stepper, StepResult, step_result


def _lower_triangle(tableau: diffrax.ButcherTableau) -> np.ndarray:
    size = len(tableau.b_sol)
    return np.array([np.pad(row, (0, size - len(row))) for row in ([], *tableau.a_lower)])


_EXPLICIT, _IMPLICIT = diffrax.KenCarp5.tableau.tableaus  # pyright: ignore[reportAttributeAccessIssue]
_STAGES: Any = (
    np.arange(len(_EXPLICIT.b_sol)),
    np.append(0.0, _EXPLICIT.c),
    _lower_triangle(_EXPLICIT),
    _lower_triangle(_IMPLICIT),
    _IMPLICIT.a_diagonal,
)


class DampedKenCarp5(Stepper, diffrax.AbstractAdaptiveSolver):
    """Kennedy and Carpenter's implicit–explicit pair of order 5, implicit in −damping·y alone.

    Each implicit stage is then a division, where `diffrax.KenCarp5` would factor a dense matrix.
    """

    damping: PyTree

    def order(self, terms: diffrax.AbstractTerm) -> int:
        return 5

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Array,
        t1: Array,
        y0: PyTree,
        args: PyTree,
        solver_state: None,
        made_jump: Array | bool,
    ) -> StepResult:
        start, unravel = ravel_pytree(y0)
        dt, decay = t1 - t0, (t1 - t0) * ravel_pytree(self.damping)[0]

        def stage(
            slopes: tuple[Array, Array], row: tuple[Array, ...]
        ) -> tuple[tuple[Array, Array], None]:
            (free, stiff), (index, c, explicit, implicit, diagonal) = slopes, row
            y = (start + matmul(explicit, free) + matmul(implicit, stiff)) / (1 + diagonal * decay)
            # The field includes the damping, so adding that back leaves g.
            whole = dt * ravel_pytree(terms.vf(t0 + c * dt, unravel(y), args))[0]
            return (free.at[index].set(whole + decay * y), stiff.at[index].set(-decay * y)), None

        empty = jnp.zeros((len(_STAGES[0]), len(start)), start.dtype)
        (free, stiff), _ = lax.scan(stage, (empty, empty), _STAGES)
        slopes = free + stiff
        y1, error = start + matmul(_EXPLICIT.b_sol, slopes), matmul(_EXPLICIT.b_error, slopes)
        return step_result(y0, unravel(y1), unravel(error))
