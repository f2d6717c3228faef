"""What travels with a state beside its phases: auxiliary variables and the past."""

import copy
from typing import TypeVar

import equinox as eqx
import jax
from jax import Array
from jaxtyping import PyTree

from oscred._support._trees import nodes_of

_Tree = TypeVar("_Tree")


class Memory(eqx.Module):
    """`past` is None if it is constant, a staged function if it was given, or a run's record.

    With several populations, each state holds the memory of them all.
    """

    auxiliary: dict[str, Array]
    past: PyTree = None


def memories_in(states: PyTree) -> list[Memory]:
    """Those of all the states in a pytree, and of their components."""
    return nodes_of(states, Memory)


def memory_of(state: PyTree) -> Memory | None:
    return next(iter(memories_in(state)), None)


def without_memory(state: _Tree) -> _Tree:
    """The phases alone of a state or a tuple of states: no auxiliary variables, and no past."""
    if not memories_in(state):
        return state
    return jax.tree.map(lambda x: None if _is_memory(x) else x, state, is_leaf=_is_memory)


def carrying(state: _Tree, memory: Memory | None) -> _Tree:
    """A state, or each of a tuple of states, with this memory and no other."""
    if isinstance(state, tuple | list):
        return tuple(carrying(each, memory) for each in state)  # pyright: ignore[reportReturnType]
    state = without_memory(state)
    if memory is not None:
        state = copy.copy(state)
        vars(state)["_memory"] = memory
    return state


def _is_memory(node: object) -> bool:
    return isinstance(node, Memory)
