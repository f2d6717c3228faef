"""Complex pytrees as real ones, since diffrax supports only those in full."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax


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


def flatten(tree: Any) -> Array:
    """All the real numbers of a tree as one vector."""
    return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(pack(tree))])


class Shapes(eqx.Module):
    """What undoes `flatten` for trees like a given one."""

    structure: Any = eqx.field(static=True)
    shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    def __init__(self, tree: Any) -> None:
        leaves, self.structure = jax.tree.flatten(pack(tree))
        self.shapes = tuple(map(jnp.shape, leaves))

    def unflatten(self, vector: Array) -> Any:
        pieces = lax.split(vector, [math.prod(shape) for shape in self.shapes])
        return unpack(self.structure.unflatten(map(jnp.reshape, pieces, self.shapes)))


class OfVector(eqx.Module):
    """A function of (t, tree) as one of (t, vector). A field's result is a vector too."""

    function: Callable[[Array, Any], Any]
    shapes: Shapes
    is_field: bool = eqx.field(static=True)

    def __call__(self, t: Array, vector: Array) -> Any:
        result = self.function(t, self.shapes.unflatten(vector))
        return flatten(result) if self.is_field else result
