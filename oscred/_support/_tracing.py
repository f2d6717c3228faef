"""Telling the numbers that are known now from those that JAX is tracing."""

from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer  # noqa: TID251

_Tree = TypeVar("_Tree")

# Set while a scan traces a state function that it is going to differentiate forwards, since such
# a function may itself call `simulate`. It is made in a module that loads early, because a new
# context makes JAX compile again all that it has compiled, or is compiling.
forward_mode = jax.make_user_context(default_value=False)


def is_traced(tree: object) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


def known(x: object) -> Any:
    """`x` as a NumPy array if its value is known, so that checks on it are not traced."""
    return x if isinstance(x, Tracer) else np.asarray(x)


def array_module(*trees: object) -> ModuleType:
    """`jax.numpy` if anything is traced, and otherwise NumPy, which is quicker on a few numbers."""
    return jnp if is_traced(trees) else np


def stop_gradient(tree: _Tree) -> _Tree:
    """Like JAX's, but it leaves known arrays known, and passes over leaves that are no arrays."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if isinstance(x, Tracer) else x, tree)
