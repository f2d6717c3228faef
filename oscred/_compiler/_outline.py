"""What a staged function returns, with names in place of the numbers that it is given."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.extend.core import JaxprEqn, Var
from jaxtyping import PyTree
from numpy.typing import NDArray

from oscred._compiler._jaxprs import interpret
from oscred._compiler._staging import Staged

_LARGEST_SHOWN = 16
_UNCHANGED = {"convert_element_type", "copy", "device_put", "stop_gradient"}


def outline(function: Staged, names: Sequence[str]) -> PyTree:
    """The result for arguments with these names, in NumPy arrays. Nothing is compiled.

    An entry is a number, the name of an argument, or "…" for anything that is computed.
    """
    named = zip(names, function.arguments, strict=True)
    inputs = [*map(_shown, function.constants), *(_filled(var, name) for name, var in named)]
    results = interpret(function.program.jaxpr, inputs, _apply, _shown)
    return function.program.result.unflatten(results)


def _shown(x: Any) -> NDArray:
    is_number = not isinstance(x, Tracer) and not jnp.issubdtype(
        jnp.result_type(x), jax.dtypes.extended
    )
    return np.asarray(x) if is_number else np.broadcast_to(np.array("…", object), jnp.shape(x))


def _filled(var: Var, entry: Any) -> NDArray:
    return np.broadcast_to(np.asarray(entry, object), getattr(var.aval, "shape", ()))


def _apply(eqn: JaxprEqn, operands: list[NDArray]) -> list[NDArray]:
    name, results = eqn.primitive.name, [_filled(var, "…") for var in eqn.outvars]
    if name in _UNCHANGED:
        return operands
    if name == "add" and operands[1].size == 1 and operands[1].item() == 0:
        return [np.broadcast_to(operands[0], results[0].shape)]
    if name == "unstack" and operands[0].ndim == 1:
        return [*map(_filled, eqn.outvars, operands[0])]
    if len(results) != 1 or results[0].size > _LARGEST_SHOWN or results[0].ndim > 1:
        return results
    if name in ("concatenate", "stack"):
        return [np.hstack([operand.astype(object) for operand in operands])]
    if name == "slice" and operands[0].ndim == 1 and eqn.params["strides"] in (None, (1,)):
        return [operands[0][eqn.params["start_indices"][0] : eqn.params["limit_indices"][0]]]
    if name in ("broadcast_in_dim", "reshape", "squeeze"):
        return [np.resize(operands[0], results[0].shape)]
    return results
