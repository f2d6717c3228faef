"""Interpolation by a function that is analytic, and at most 1 in modulus, in the upper half-plane.

With B_k(x) = (x − x_k)/(x − x_k*), such a function f_k with the value s_k at x_k is

    f_k = (s_k + B_k·f_{k+1}) / (1 + s_k*·B_k·f_{k+1}),

where f_{k+1} is another of the same kind. This is the algorithm of Schur and Nevanlinna; see
Garnett, Bounded Analytic Functions (2007), chapter IV.
"""

import jax
import jax.numpy as jnp
from jax import Array


def interpolated(nodes: Array, values: Array, x: Array) -> Array:
    """f(x) for each column of `values`, which has a row for each node.

    `x` is one number, or one for each column.
    """
    # A node that repeats an earlier one adds nothing.
    is_new = ~jnp.tril(nodes[:, None] == nodes[None], -1).any(axis=1)

    def factor(x: Array, node: Array) -> Array:
        return jnp.nan_to_num((x - node) / (x - jnp.conj(node)))

    def peel(rest: Array, k: Array) -> tuple[Array, Array]:
        # Errors in the values may ask for a modulus above 1. At 1, the later nodes have no effect.
        s = rest[k] / jnp.maximum(abs(rest[k]), 1)
        peeled = (
            (rest - s[None]) / (1 - jnp.conj(s)[None] * rest) / factor(nodes, nodes[k])[:, None]
        )
        return jnp.where(is_new[k], jnp.where(jnp.isfinite(peeled), peeled, 0), rest), s

    def wrap(f: Array, k: Array) -> tuple[Array, None]:
        s, inner = parameters[k], factor(x, nodes[k]) * f
        wrapped = (s + inner) / (1 + jnp.conj(s) * inner)
        return jnp.where(is_new[k], jnp.where(jnp.isfinite(wrapped), wrapped, s), f), None

    steps = jnp.arange(len(nodes))
    _, parameters = jax.lax.scan(peel, values, steps)
    return jax.lax.scan(wrap, jnp.zeros_like(values[0]), steps, reverse=True)[0]
