"""Complex pytrees as real ones, since diffrax supports only those in full."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree


class _Parts(eqx.Module):
    re: Any
    im: Any


def pack(tree: Any) -> Any:
    def split(leaf: Any) -> Any:
        is_complex = eqx.is_array(leaf) and jnp.iscomplexobj(leaf)
        return _Parts(jnp.real(leaf), jnp.imag(leaf)) if is_complex else leaf

    return jax.tree.map(split, tree)


def unpack(tree: Any) -> Any:
    def is_parts(node: Any) -> bool:
        return isinstance(node, _Parts)

    return jax.tree.map(
        lambda node: lax.complex(node.re, node.im) if is_parts(node) else node,
        tree,
        is_leaf=is_parts,
    )


def as_vector(tree: Any) -> tuple[Array, Callable[[Array], Any]]:
    """All the real numbers of a tree as one vector, and the function that undoes this."""
    vector, unravel = ravel_pytree(pack(tree))
    return vector, _Restore(unravel)


class _Restore(eqx.Module):
    unravel: Callable[[Array], Any] = eqx.field(static=True)

    def __call__(self, vector: Array) -> Any:
        return unpack(self.unravel(vector))
