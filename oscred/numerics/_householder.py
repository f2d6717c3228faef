"""Small linear systems in plain arithmetic, so that a kernel can hold their solution."""

import jax.numpy as jnp
from jax import Array


def solved_by_reflections(matrix: Array, sides: Array) -> Array:
    """X with AX = B, by Householder's QR factorisation, which needs no pivots."""
    rest, rows = jnp.hstack([matrix, sides]), []
    for _ in range(len(matrix)):
        column = rest[:, 0]
        length = jnp.sqrt((column**2).sum())
        v = jnp.append(column[:1] + jnp.where(column[0] < 0, -length, length), column[1:])
        rest = rest - v[:, None] * ((v[:, None] * rest).sum(axis=0) / (length * abs(v[0])))[None]
        rows.append(rest[0])
        rest = rest[1:, 1:]
    solution = jnp.zeros((0, sides.shape[1]))
    for row in reversed(rows):  # each begins at the diagonal of R
        count = len(solution)
        known = (row[1 : 1 + count, None] * solution).sum(axis=0) if count else 0.0
        solution = jnp.vstack([(row[1 + count :] - known) / row[0], solution])
    return solution
