"""Small operations on a whole pytree."""

import functools
from typing import TypeVar

import jax
from jax import Array, lax
from jaxtyping import PyTree

_Node = TypeVar("_Node")


def nodes_of(tree: object, kind: type[_Node]) -> list[_Node]:
    """The outermost nodes of this class, in the order of the leaves."""
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, kind))
    return [node for node in nodes if isinstance(node, kind)]


def read_row(stack: PyTree, index: Array) -> PyTree:
    """One row of each leaf. The index is not negative."""
    read = functools.partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(lambda whole: read(whole, index), stack)


def with_row(stack: PyTree, row: PyTree, index: Array) -> PyTree:
    """With one row of each leaf replaced. The index is not negative."""
    write = functools.partial(lax.dynamic_update_index_in_dim, allow_negative_indices=False)
    return jax.tree.map(lambda whole, part: write(whole, part, index, 0), stack, row)


def strongly_typed(tree: PyTree) -> PyTree:
    """Without JAX's weak types, for which it would trace a function again."""
    return jax.tree.map(lambda x: lax.convert_element_type(x, x.dtype), tree)
