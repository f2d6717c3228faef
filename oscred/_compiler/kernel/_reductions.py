"""JAX's operations that combine the numbers along an axis."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend.core import JaxprEqn
from numpy.typing import NDArray

from oscred._compiler.kernel import _real
from oscred._compiler.kernel._arrays import (
    LARGEST_IN_REGISTERS,
    Real,
    Value,
    are_in_registers,
    as_value,
    boxed,
    constant,
    each,
    parts,
    partwise,
    reader,
    rearranged,
    scalars,
)
from oscred._compiler.kernel._complex import Complex
from oscred._compiler.kernel._graph import BOOL, INDEX, Graph, Scalar, where
from oscred._compiler.kernel._operations import Rule, add, converted, multiply, result_of

_Combine = Callable[[Any, Any], Any]  # of two `Scalar`s, or of two `Complex` numbers


def _rows(x: NDArray, axes: Sequence[int]) -> NDArray:
    """With these axes joined into the last one."""
    x = np.moveaxis(x, axes, range(x.ndim - len(axes), x.ndim))
    kept = x.shape[: x.ndim - len(axes)]
    return x.reshape(*kept, math.prod(x.shape[len(kept) :]))


def _in_pairs(combine: _Combine, terms: NDArray) -> Any:
    """As a tree, whose branches a processor can work on at once."""
    if len(terms) == 1:
        return terms[0]
    half = len(terms) // 2
    return combine(_in_pairs(combine, terms[:half]), _in_pairs(combine, terms[half:]))


def _in_a_loop(
    graph: Graph,
    combine: _Combine,
    read: Callable[[Scalar], Scalar | Complex],
    first: int,
    count: int,
) -> Any:
    def flat(z: Scalar | Complex) -> list[Scalar]:
        return [z.re, z.im] if isinstance(z, Complex) else [z]

    def whole(numbers: list[Scalar]) -> Scalar | Complex:
        return Complex(*numbers) if len(numbers) == 2 else numbers[0]

    def include(index: Scalar, total: list[Scalar]) -> list[Scalar]:
        return flat(combine(whole(total), read(index)))

    start = flat(read(graph.constant(first, INDEX)))
    return whole(graph.counted(first + 1, first + count, start, include))


def _reducing(combine: _Combine, empty: Callable[[np.dtype], float]) -> Rule:
    def rule(graph: Graph, eqn: JaxprEqn, x: Value) -> Value:
        result = result_of(eqn)
        axes = eqn.params.get("axes", range(len(parts(x)[0].shape)))
        rows = partwise(functools.partial(rearranged, graph, lambda x: _rows(x, axes)), x)
        length = parts(rows)[0].shape[-1]
        if not length or not result.size:
            return constant(np.full(result.shape, empty(result.dtype), result.dtype))
        if length > LARGEST_IN_REGISTERS and not are_in_registers(rows):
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


def _limit(dtype: np.dtype, is_upper: bool) -> float:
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


def _accumulating(combine: _Combine) -> Rule:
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

    def matrices(x: Value, summed: Sequence[int], batch: Sequence[int]) -> NDArray:
        """By batch, by the entry of the result, and by the term of its sum."""
        x = scalars(graph, converted(graph, x, result.dtype))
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

RULES: dict[str, Rule] = {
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
}
