"""Complex pytrees as real ones, since diffrax supports only those in full."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree


class _Parts(eqx.Module):
    re: Array
    im: Array


def pack(tree: PyTree) -> PyTree:
    def split(leaf: PyTree) -> PyTree:
        is_complex = eqx.is_array(leaf) and jnp.iscomplexobj(leaf)
        return _Parts(jnp.real(leaf), jnp.imag(leaf)) if is_complex else leaf

    return jax.tree.map(split, tree)


def unpack(tree: PyTree) -> PyTree:
    def is_parts(node: object) -> bool:
        return isinstance(node, _Parts)

    return jax.tree.map(
        lambda node: lax.complex(node.re, node.im) if is_parts(node) else node,
        tree,
        is_leaf=is_parts,
    )


def as_vector(tree: PyTree) -> tuple[Array, Callable[[Array], PyTree]]:
    """All the real numbers of a tree as one vector, and the function that undoes this."""
    vector, unravel = ravel_pytree(pack(tree))
    return vector, _Restore(unravel)


class _Restore(eqx.Module):
    unravel: Callable[[Array], PyTree] = eqx.field(static=True)

    def __call__(self, vector: Array) -> PyTree:
        return unpack(self.unravel(vector))
