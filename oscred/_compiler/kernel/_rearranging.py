"""JAX's operations that move numbers about. Most only move their names."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from jax.extend.core import JaxprEqn
from numpy.typing import NDArray

from oscred._compiler.kernel._arrays import (
    LARGEST_IN_REGISTERS,
    Real,
    Value,
    addressable,
    are_in_registers,
    computed,
    constant,
    number_at,
    parts,
    partwise,
    rearranged,
    scalars,
    unravelled,
)
from oscred._compiler.kernel._complex import Complex
from oscred._compiler.kernel._graph import Graph, Scalar
from oscred._compiler.kernel._operations import Rule, chosen, result_of


def _rearranging(function: Callable[..., NDArray]) -> Rule:
    """`function` takes a NumPy array, the shape of the result, and the parameters."""

    def rule(graph: Graph, eqn: JaxprEqn, x: Value) -> Value:
        def move(x: NDArray) -> NDArray:
            return function(x, result_of(eqn).shape, eqn.params)

        return partwise(functools.partial(rearranged, graph, move), x)

    return rule


def _broadcast(x: NDArray, shape: tuple[int, ...], params: dict[str, Any]) -> NDArray:
    sizes = dict(zip(params["broadcast_dimensions"], x.shape, strict=True))
    return np.broadcast_to(x.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(x: NDArray, shape: tuple[int, ...], params: dict[str, Any]) -> NDArray:
    strides = params["strides"] or [1] * x.ndim
    return x[*map(slice, params["start_indices"], params["limit_indices"], strides), ...]


def _reshape(x: NDArray, shape: tuple[int, ...], params: dict[str, Any]) -> NDArray:
    return (x if params.get("dimensions") is None else x.transpose(params["dimensions"])).reshape(
        shape
    )


def _pieces(graph: Graph, eqn: JaxprEqn, x: Value) -> list[Value]:
    """`split` and `unstack`."""
    axis = eqn.params["axis"]
    ends = np.cumsum([0, *eqn.params.get("sizes", [1] * len(eqn.outvars))])

    def piece(k: int, x: NDArray) -> NDArray:
        aval: Any = eqn.outvars[k].aval
        return x.take(range(ends[k], ends[k + 1]), axis).reshape(aval.shape)

    moves = (functools.partial(piece, k) for k in range(len(eqn.outvars)))
    return [partwise(functools.partial(rearranged, graph, move), x) for move in moves]


def _joined(graph: Graph, eqn: JaxprEqn, *arrays: Value) -> Value:
    """`concatenate` and `stack`."""
    is_stack = eqn.primitive.name == "stack"
    result, axis = result_of(eqn), eqn.params["axis" if is_stack else "dimension"]
    if is_stack:
        widen = functools.partial(rearranged, graph, lambda x: np.expand_dims(x, axis))
        arrays = tuple(partwise(widen, x) for x in arrays)
    if result.size <= LARGEST_IN_REGISTERS or are_in_registers(*arrays):
        return partwise(lambda *xs: np.concatenate([scalars(graph, x) for x in xs], axis), *arrays)

    arrays = tuple(addressable(graph, x) for x in arrays)

    def formula(index: Scalar) -> Any:
        place, number = unravelled(index, result.shape), None
        for x in (x for x in arrays if parts(x)[0].size):
            here = number_at(graph, x, place)
            number = here if number is None else chosen(place[axis] >= 0, here, number)
            place[axis] -= parts(x)[0].shape[axis]
        return number

    return computed(formula, result.dtype, result.shape)


def _pad(graph: Graph, eqn: JaxprEqn, x: Value, filler: Value) -> Value:
    result, (lows, _, gaps) = result_of(eqn), np.reshape(eqn.params["padding_config"], (-1, 3)).T

    def formula(index: Scalar) -> Scalar | Complex:
        place = [k - low for k, low in zip(unravelled(index, result.shape), lows, strict=True)]
        inside = ((k >= 0) & (k < n) for k, n in zip(place, parts(x)[0].shape, strict=True))
        is_inside = functools.reduce(operator.and_, inside)
        return chosen(is_inside, number_at(graph, x, place), scalars(graph, filler).item())

    if not gaps.any() and not are_in_registers(x):
        return computed(formula, result.dtype, result.shape)

    def pad(x: Real, filler: Real) -> Real:
        # Number the entries from 1, and pad these numbers with 0.
        places = np.arange(1, x.size + 1).reshape(x.shape)
        for axis, (low, high, gaps) in enumerate(eqn.params["padding_config"]):
            places = np.insert(places, np.arange(1, x.shape[axis]).repeat(gaps), 0, axis)
            widths = [
                (max(low, 0), max(high, 0)) if k == axis else (0, 0) for k in range(places.ndim)
            ]
            places = np.pad(places, widths)
            places = places.take(range(max(-low, 0), places.shape[axis] - max(-high, 0)), axis)
        numbers = np.append(scalars(graph, filler), scalars(graph, x))
        return numbers[places.ravel()].reshape(places.shape)

    return partwise(pad, x, filler)


def _iota(graph: Graph, eqn: JaxprEqn) -> Value:
    shape, axis = result_of(eqn).shape, eqn.params["dimension"]
    line = constant(np.arange(shape[axis], dtype=result_of(eqn).dtype))
    spread = functools.partial(_broadcast, shape=shape, params={"broadcast_dimensions": [axis]})
    return partwise(functools.partial(rearranged, graph, spread), line)


RULES: dict[str, Rule] = {
    "broadcast_in_dim": _rearranging(_broadcast),
    "reshape": _rearranging(_reshape),
    "squeeze": _rearranging(lambda x, shape, _: x.reshape(shape)),
    "slice": _rearranging(_slice),
    "transpose": _rearranging(lambda x, _, params: x.transpose(params["permutation"])),
    "rev": _rearranging(lambda x, _, params: np.flip(x, params["dimensions"]) if x.ndim else x),
    "tile": _rearranging(lambda x, _, params: np.tile(x, params["reps"])),
    "split": _pieces,
    "unstack": _pieces,
    "concatenate": _joined,
    "stack": _joined,
    "pad": _pad,
    "iota": _iota,
}
