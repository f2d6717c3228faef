"""A solver for y' = f(t, y), whose stiffness is a known linear term −Ly within f.

Gaussian noise damps the n-th moment at the rate Dn², which would force tiny steps on an explicit
method. An additive Runge–Kutta method takes −Ly implicitly, and the rest of f explicitly:

    (1 + γhL) Y_i = y + h Σ_{j<i} [a_ij f(Y_j) − (â_ij − a_ij) L Y_j]

The coefficients are diffrax's, from Kennedy and Carpenter (2019),
https://doi.org/10.1016/j.apnum.2018.10.007.
"""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from oscred._compiler import Tableau, stage_sums
from oscred.dynamics._damping import Damping
from oscred.numerics import _banded
from oscred.solve.steppers._stepper import Stepper, StepResult, step_result

_EXPLICIT, _IMPLICIT = diffrax.KenCarp5.tableau.tableaus  # pyright: ignore[reportAttributeAccessIssue]
_GAMMA = float(
    np.asarray(_IMPLICIT.a_diagonal)[1]
)  # of every stage but the first, which is y itself


def _tableau(rows: list[np.ndarray], sums: list[np.ndarray]) -> Tableau:
    sparse = (
        tuple(tuple((k, float(w)) for k, w in enumerate(row) if w) for row in table)
        for table in ([[], *rows], sums)
    )
    return Tableau((0.0, *_EXPLICIT.c.tolist()), *sparse)


# For the terms in f, which alone make the result and its error, and for those in L.
_OF_FIELD = _tableau([*_EXPLICIT.a_lower], [_EXPLICIT.b_sol, _EXPLICIT.b_error])
_OF_DAMPING = _tableau([*map(np.subtract, _IMPLICIT.a_lower, _EXPLICIT.a_lower)], [np.zeros(0)] * 2)


class DampedKenCarp5(Stepper, diffrax.AbstractAdaptiveSolver):
    """Kennedy and Carpenter's implicit–explicit pair of order 5, implicit in the damping alone.

    Each stage then solves with a band matrix, where `diffrax.KenCarp5` would factor a dense one.
    """

    damping: Damping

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
        (start, structure), h = jax.tree.flatten(y0), t1 - t0
        matrices = [*zip(*map(jax.tree.leaves, self.damping.bands), strict=True)]
        inverses = [_banded.shifted_inverse([_GAMMA * h * x for x in L]) for L in matrices]

        def increment(c: Array, sums: list[Array]) -> list[Array]:
            right = map(jnp.add, sums[: len(start)], sums[len(start) :])
            Y = [jnp.where(c > 0, solve(r), r) for solve, r in zip(inverses, right, strict=True)]
            whole = jax.tree.leaves(terms.vf_prod(t0 + c * h, structure.unflatten(Y), args, h))
            return whole + [-h * _banded.times(L, y) for L, y in zip(matrices, Y, strict=True)]

        both = [*start, *map(jnp.zeros_like, start)]
        change, error = stage_sums(increment, both, _OF_FIELD, _OF_DAMPING)
        y1 = structure.unflatten(map(jnp.add, start, change))
        error = structure.unflatten(self.damping.summed * x for x in error[: len(start)])
        return step_result(y0, y1, error)
