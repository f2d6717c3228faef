"""Finding the parts of a pytree by their class."""

from typing import TypeVar

import jax

_Node = TypeVar("_Node")


def nodes_of(tree: object, kind: type[_Node]) -> list[_Node]:
    """The outermost nodes of this class, in the order of the leaves."""
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, kind))
    return [node for node in nodes if isinstance(node, kind)]
