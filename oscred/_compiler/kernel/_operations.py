"""JAX's operations on arrays, as operations on single numbers.

A rule takes the graph, the equation and its operands, and gives the result or a list of them.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn
from numpy.typing import NDArray

from oscred._compiler.kernel import _complex, _real
from oscred._compiler.kernel._arrays import (
    LARGEST_IN_REGISTERS,
    Parts,
    Real,
    Value,
    addressable,
    as_value,
    boxed,
    buffer_for,
    computed,
    constant,
    each,
    mapped,
    number_at,
    parts,
    partwise,
    reader,
    rearranged,
    scalars,
    unravelled,
)
from oscred._compiler.kernel._complex import Complex
from oscred._compiler.kernel._graph import BOOL, INDEX, Graph, Scalar, UnsupportedError, where

Rule = Callable[..., Value | list[Value]]


def result_of(eqn: JaxprEqn) -> Any:
    """The shape and the type of the first result."""
    return eqn.outvars[0].aval


def add(x: Any, y: Any) -> Any:
    """XLA drops a constant zero from a sum, whatever that does to the sign of a zero."""
    if isinstance(x, Scalar) and x.dtype == BOOL:
        return x | y
    return x if _is_zero(y) else y if _is_zero(x) else x + y


def _is_zero(x: Scalar | Complex) -> bool:
    return _is_zero(x.re) and _is_zero(x.im) if isinstance(x, Complex) else x.value == 0


def multiply(x: Any, y: Any) -> Any:
    return x & y if isinstance(x, Scalar) and x.dtype == BOOL else x * y


_ANY_TYPE: dict[str, Callable[..., Any]] = {
    "add": add, "add_any": add, "sub": operator.sub, "mul": multiply, "neg": operator.neg,
    "eq": lambda x, y: x.equals(y), "ne": lambda x, y: x.differs(y),
}  # fmt: skip
_REAL: dict[str, Callable[..., Any]] = {
    "lt": operator.lt, "le": operator.le, "gt": operator.gt, "ge": operator.ge,
    "and": operator.and_, "or": operator.or_, "xor": operator.xor, "not": operator.invert,
    "square": lambda x: x * x,
    # `searchsorted` compares with NaN last, and has made all zeros and all NaNs alike before.
    "lt_to": lambda x, y: (x < y) | (_real.is_nan(y) & ~_real.is_nan(x)),
    "le_to": lambda x, y: (x <= y) | _real.is_nan(y),
    **_ANY_TYPE,
    **_real.FUNCTIONS,
}  # fmt: skip
_COMPLEX = _ANY_TYPE | _complex.FUNCTIONS


def _elementwise(graph: Graph, eqn: JaxprEqn, *operands: Value) -> Value:
    name, is_complex = eqn.primitive.name, isinstance(operands[0], Parts)
    function = (_COMPLEX if is_complex else _REAL).get(name)
    if function is None or (name == "pow" and result_of(eqn).dtype.kind not in "fc"):
        raise UnsupportedError(f"it applies `{name}` to numbers of the type {result_of(eqn).dtype}")
    if eqn.params.get("out_dtype") is not None:
        operands = tuple(_converted(graph, x, result_of(eqn).dtype) for x in operands)
    return _applied(graph, eqn, function, *operands)


def _applied(graph: Graph, eqn: JaxprEqn, function: Callable[..., Any], *operands: Value) -> Value:
    return mapped(graph, function, operands, result_of(eqn).dtype)


def _converted(graph: Graph, x: Value, dtype: np.dtype) -> Value:
    part_type = buffer_for("scratch", dtype, ()).dtype

    def convert(part: Real) -> Any:
        if not isinstance(part, np.ndarray) and part.buffer.dtype == part_type:
            return part
        return mapped(graph, lambda number: _real.convert(number, part_type), [part], part_type)

    if dtype.kind != "c":
        return convert(parts(x)[0])
    if isinstance(x, Parts):
        return partwise(convert, x)
    return Parts(convert(x), np.broadcast_to(boxed([graph.constant(0, part_type)], ()), x.shape))


def _convert_element_type(graph: Graph, eqn: JaxprEqn, x: Value) -> Value:
    source: Any = eqn.invars[0].aval
    if source.dtype == result_of(eqn).dtype:
        return x
    if isinstance(x, Parts) and result_of(eqn).dtype == BOOL:
        return _applied(graph, eqn, lambda z: z.differs(z.like(0)), x)
    return _converted(graph, x, result_of(eqn).dtype)


def _bitcast(graph: Graph, eqn: JaxprEqn, x: Real) -> Value:
    if x.shape != result_of(eqn).shape:
        raise UnsupportedError("it reads the bits of a number as a type of another size")
    return _applied(graph, eqn, lambda number: _real.bitcast(number, result_of(eqn).dtype), x)


def _select(graph: Graph, eqn: JaxprEqn, which: Real, *cases: Value) -> Value:
    def choose(which: Scalar, first: Scalar, *others: Scalar) -> Scalar:
        for k, other in enumerate(others, start=1):
            first = where(which if which.dtype == BOOL else which >= k, other, first)
        return first

    dtype: Any = np.empty(0, result_of(eqn).dtype).real.dtype
    return partwise(lambda *cases: mapped(graph, choose, [which, *cases], dtype), *cases)


def _round(graph: Graph, eqn: JaxprEqn, x: Real) -> Value:
    is_even = eqn.params["rounding_method"] == lax.RoundingMethod.TO_NEAREST_EVEN
    return _applied(graph, eqn, (lambda x: x.apply("rint")) if is_even else _real.round_away, x)


def _complex_from(graph: Graph, eqn: JaxprEqn, re: Real, im: Real) -> Value:
    shape = result_of(eqn).shape
    return Parts(*(rearranged(graph, lambda x: np.broadcast_to(x, shape), x) for x in (re, im)))


def _conjugate(graph: Graph, eqn: JaxprEqn, z: Value) -> Value:
    z = _converted(graph, z, result_of(eqn).dtype)
    return _applied(graph, eqn, lambda z: Complex(z.re, -z.im), z)


def _rearranging(function: Callable[..., NDArray]) -> Rule:
    """`function` takes a NumPy array, the shape of the result, and the parameters."""

    def rule(graph: Graph, eqn: JaxprEqn, x: Value) -> Value:
        def move(x: NDArray) -> NDArray:
            return function(x, result_of(eqn).shape, eqn.params)

        return partwise(functools.partial(rearranged, graph, move), x)

    return rule


def _broadcast(x: NDArray, shape: tuple[int, ...], params: Any) -> NDArray:
    sizes = dict(zip(params["broadcast_dimensions"], x.shape, strict=True))
    return np.broadcast_to(x.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(x: NDArray, shape: tuple[int, ...], params: Any) -> NDArray:
    strides = params["strides"] or [1] * x.ndim
    return x[*map(slice, params["start_indices"], params["limit_indices"], strides), ...]


def _reshape(x: NDArray, shape: tuple[int, ...], params: Any) -> NDArray:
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
    result, axis = result_of(eqn), eqn.params.get("dimension", eqn.params.get("axis"))
    if eqn.primitive.name == "stack":
        widen = functools.partial(rearranged, graph, lambda x: np.expand_dims(x, axis))
        arrays = tuple(partwise(widen, x) for x in arrays)
    if result.size <= LARGEST_IN_REGISTERS or _are_in_registers(*arrays):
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


def _are_in_registers(*arrays: Value) -> bool:
    """Whether no large one is in memory, or a formula."""
    large = (part for x in arrays for part in parts(x) if part.size > LARGEST_IN_REGISTERS)
    return all(isinstance(part, np.ndarray) for part in large)


def chosen(condition: Scalar, yes: Any, no: Any) -> Any:
    if isinstance(yes, Complex):
        return Complex(where(condition, yes.re, no.re), where(condition, yes.im, no.im))
    return where(condition, yes, no)


def _pad(graph: Graph, eqn: JaxprEqn, x: Value, filler: Value) -> Value:
    result, (lows, _, gaps) = result_of(eqn), np.reshape(eqn.params["padding_config"], (-1, 3)).T

    def formula(index: Scalar) -> Any:
        place = [k - low for k, low in zip(unravelled(index, result.shape), lows, strict=True)]
        inside = ((k >= 0) & (k < n) for k, n in zip(place, parts(x)[0].shape, strict=True))
        is_inside = functools.reduce(operator.and_, inside)
        return chosen(is_inside, number_at(graph, x, place), scalars(graph, filler).item())

    if not gaps.any() and not _are_in_registers(x):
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
    return _rearranging(lambda x, *_: _broadcast(x, shape, {"broadcast_dimensions": [axis]}))(
        graph, eqn, line
    )


def _rows(x: NDArray, axes: Any) -> NDArray:
    """With these axes joined into the last one."""
    x = np.moveaxis(x, axes, range(x.ndim - len(axes), x.ndim))
    kept = x.shape[: x.ndim - len(axes)]
    return x.reshape(*kept, math.prod(x.shape[len(kept) :]))


def _in_pairs(combine: Callable[[Any, Any], Any], terms: Any) -> Any:
    """As a tree, whose branches a processor can work on at once."""
    if len(terms) == 1:
        return terms[0]
    half = len(terms) // 2
    return combine(_in_pairs(combine, terms[:half]), _in_pairs(combine, terms[half:]))


def _in_a_loop(
    graph: Graph,
    combine: Callable[[Any, Any], Any],
    read: Callable[[Scalar], Any],
    first: int,
    count: int,
) -> Any:
    def flat(z: Any) -> list[Scalar]:
        return [z.re, z.im] if isinstance(z, Complex) else [z]

    def whole(numbers: list[Scalar]) -> Any:
        return Complex(*numbers) if len(numbers) == 2 else numbers[0]

    def include(index: Scalar, total: list[Scalar]) -> list[Scalar]:
        return flat(combine(whole(total), read(index)))

    start = flat(read(graph.constant(first, INDEX)))
    return whole(graph.counted(first + 1, first + count, start, include))


def _reducing(combine: Callable[[Any, Any], Any], empty: Callable[[np.dtype], Any]) -> Rule:
    def rule(graph: Graph, eqn: JaxprEqn, x: Value) -> Value:
        result = result_of(eqn)
        axes = eqn.params.get("axes", range(len(parts(x)[0].shape)))
        rows = partwise(functools.partial(rearranged, graph, lambda x: _rows(x, axes)), x)
        length = parts(rows)[0].shape[-1]
        if not length or not result.size:
            return constant(np.full(result.shape, empty(result.dtype), result.dtype))
        if length > LARGEST_IN_REGISTERS and not _are_in_registers(rows):
            read = reader(graph, rows)
            totals = [
                _in_a_loop(graph, combine, read, k * length, length) for k in range(result.size)
            ]
        else:
            totals = [_in_pairs(combine, row) for row in scalars(graph, rows).reshape(-1, length)]
        if combine is add and length > 1:  # a sum starts from +0, so it is never −0
            totals = [total + total.like(0) for total in totals]
        return as_value(boxed(totals, result.shape), result.dtype)

    return rule


def _limit(dtype: np.dtype, is_upper: bool) -> Any:
    if dtype.kind in "fb":
        return is_upper if dtype == BOOL else math.inf if is_upper else -math.inf
    return np.iinfo(dtype).max if is_upper else np.iinfo(dtype).min


def _locating(is_better: Callable[[Scalar, Scalar], Scalar]) -> Rule:
    """`argmax` and `argmin`: the first of the best, or the first NaN."""

    def rule(graph: Graph, eqn: JaxprEqn, x: Real) -> Value:
        def locate(row: NDArray) -> Scalar:
            best, index = row[0], graph.constant(0, result_of(eqn).dtype)
            for k, number in enumerate(row[1:], start=1):
                wins = is_better(number, best) | (_real.is_nan(number) & ~_real.is_nan(best))
                best, index = where(wins, number, best), where(wins, k, index)
            return index

        rows = _rows(scalars(graph, x), eqn.params["axes"])
        return boxed([*map(locate, rows.reshape(-1, rows.shape[-1]))], result_of(eqn).shape)

    return rule


def _accumulating(combine: Callable[[Any, Any], Any]) -> Rule:
    def rule(graph: Graph, eqn: JaxprEqn, x: Value) -> Value:
        numbers = scalars(graph, x).copy()
        lines = np.moveaxis(numbers, eqn.params["axis"], 0)[:: -1 if eqn.params["reverse"] else 1]
        for k in range(1, len(lines)):
            lines[k, ...] = each(combine, lines[k - 1, ...], lines[k, ...])
        return as_value(numbers, result_of(eqn).dtype)

    return rule


def _dot(graph: Graph, eqn: JaxprEqn, *factors: Value) -> Value:
    result, (summed, batch) = result_of(eqn), eqn.params["dimension_numbers"]
    if not all(parts(x)[0].size for x in factors):
        return constant(np.zeros(result.shape, result.dtype))

    def matrices(x: Value, summed: Any, batch: Any) -> NDArray:
        """By batch, by the entry of the result, and by the term of its sum."""
        x = scalars(graph, _converted(graph, x, result.dtype))
        free = [axis for axis in range(x.ndim) if axis not in (*summed, *batch)]
        sizes = (math.prod(x.shape[k] for k in axes) for axes in (batch, free, summed))
        return x.transpose([*batch, *free, *summed]).reshape(*sizes)

    entries = [
        functools.reduce(add, map(multiply, row, column))
        for left, right in zip(*map(matrices, factors, summed, batch), strict=True)
        for row in left
        for column in right
    ]
    return as_value(boxed(entries, result.shape), result.dtype)


_ANY = _reducing(operator.or_, lambda _: 0)
_ALL = _reducing(operator.and_, lambda dtype: ~dtype.type(0))
_LARGEST = _reducing(_real.maximum, lambda dtype: _limit(dtype, is_upper=False))
# What these do matters only to JAX's transformations, or to XLA.
_WITHOUT_EFFECT = (
    *("stop_gradient", "copy", "device_put", "optimization_barrier", "name", "oscred_note"),
    *("nonbatchable", "nontraceable", "nondifferentiable_backward", "xla_metadata_value"),
)

RULES: dict[str, Rule] = {
    **dict.fromkeys(_REAL, _elementwise),
    **dict.fromkeys(_WITHOUT_EFFECT, lambda graph, eqn, *operands: list(operands)),
    "integer_pow": lambda graph, eqn, x: _applied(
        graph, eqn, lambda number: _real.whole_power(number, eqn.params["y"]), x
    ),
    "round": _round,
    "select_n": _select,
    "convert_element_type": _convert_element_type,
    "bitcast_convert_type": _bitcast,
    "complex": _complex_from,
    "conj": _conjugate,
    "real": lambda graph, eqn, z: z.re,
    "imag": lambda graph, eqn, z: z.im,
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
    "reduce_sum": _reducing(add, lambda _: 0),
    "reduce_prod": _reducing(multiply, lambda _: 1),
    "reduce_max": _LARGEST,
    "reduce_min": _reducing(_real.minimum, lambda dtype: _limit(dtype, is_upper=True)),
    "reduce_or": _ANY,
    "reduce_and": _ALL,
    "argmax": _locating(operator.gt),
    "argmin": _locating(operator.lt),
    "cumsum": _accumulating(add),
    "cumprod": _accumulating(multiply),
    "cummax": _accumulating(_real.maximum),
    "cummin": _accumulating(_real.minimum),
    "dot_general": _dot,
    # equinox's ways to look across a batch. In a kernel, each point is a batch of its own.
    "unvmap_any": _ANY,
    "unvmap_all": _ALL,
    "unvmap_max": _LARGEST,
    "select_if_vmap": lambda graph, eqn, condition, x, y: x,
}
