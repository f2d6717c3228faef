"""Band matrices that act along the last axis of an array.

A matrix is its diagonals, from the lowest to the highest. Each is shaped like the array, and its
entry n belongs to the row n. Those entries that lie outside the matrix are zero.
"""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array, lax

Bands = Sequence[Array]


def times(bands: Bands, x: Array) -> Array:
    if len(bands) == 1 or x.ndim == 0:
        return bands[len(bands) // 2] * x
    padded = jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(len(bands) // 2,) * 2])
    terms = [band * padded[..., k : k + x.shape[-1]] for k, band in enumerate(bands)]
    return sum(terms[1:], terms[0])


def shifted_inverse(bands: Bands) -> Callable[[Array], Array]:
    """r → (1 + A)⁻¹r, by Gauss's elimination without pivots, which suits a damping A."""
    width = len(bands) // 2
    if width == 0 or bands[0].ndim == 0:
        inverse = 1 / (1 + bands[width])
        return lambda r: inverse * r
    rows = [jnp.moveaxis(band + (k == width), -1, 0) for k, band in enumerate(bands)]
    zeros = [jnp.zeros_like(rows[0][0])] * width

    def eliminate(above: list[list[Array]], row: list[Array]) -> tuple[list[list[Array]], tuple]:
        """1 + A = LU, with ones on the diagonal of U. `above` has the last rows of U."""
        row = [*row]
        for k, earlier in enumerate(above):
            for j, entry in enumerate(earlier, k + 1):
                row[j] -= row[k] * entry
        inverse = 1 / row[width]
        upper = [inverse * entry for entry in row[width + 1 :]]
        return [*above[1:], upper], (row[:width], inverse, upper)

    lower, inverse, upper = lax.scan(eliminate, [zeros] * width, rows)[1]

    def downwards(last: list[Array], row: tuple) -> tuple[list[Array], Array]:
        entries, inverse, r = row
        x = inverse * (r - sum(map(jnp.multiply, entries, last)))
        return [*last[1:], x], x

    def upwards(last: list[Array], row: tuple) -> tuple[list[Array], Array]:
        entries, r = row
        x = r - sum(map(jnp.multiply, entries, last))
        return [x, *last[:-1]], x

    def solve(r: Array) -> Array:
        r = lax.scan(downwards, zeros, (lower, inverse, jnp.moveaxis(r, -1, 0)))[1]
        return jnp.moveaxis(lax.scan(upwards, zeros, (upper, r), reverse=True)[1], 0, -1)

    return solve
