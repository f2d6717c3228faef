"""Reading and writing at indices that may be known only when the kernel runs."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from oscred._compiler.kernel._arrays import (
    Real,
    Value,
    constant,
    each,
    parts,
    partwise,
    scalars,
    sliced,
    updated,
)
from oscred._compiler.kernel._graph import BOOL, INDEX, Graph, Scalar, where
from oscred._compiler.kernel._operations import Rule, add, result_of


def _dynamic_slice(graph: Graph, eqn: JaxprEqn, x: Value, *starts: Real) -> Value:
    first = [scalars(graph, start).item() for start in starts]
    return partwise(lambda x: sliced(graph, x, first, eqn.params["slice_sizes"]), x)


def _dynamic_update(graph: Graph, eqn: JaxprEqn, x: Value, update: Value, *starts: Real) -> Value:
    first, always = [scalars(graph, start).item() for start in starts], graph.constant(True, BOOL)
    return partwise(lambda x, update: updated(graph, x, update, first, always), x, update)


def _windows(
    graph: Graph, eqn: JaxprEqn, indices: Real, shape: tuple[int, ...], sizes: Any,
    indexed: Any, batches: Any,
) -> Iterator[tuple[tuple[int, ...], list[Scalar], Scalar]]:  # fmt: skip
    """For each vector of indices: its place, where its window starts, and whether that counts.

    `indexed` are the axes that its entries stand for. `batches` pairs axes of the array with axes
    of `indices`, as `vmap` does.
    """
    vectors, may_miss = (
        scalars(graph, indices),
        eqn.params["mode"] == lax.GatherScatterMode.FILL_OR_DROP,
    )
    for place in np.ndindex(vectors.shape[:-1]):
        starts, counts = [graph.constant(0, INDEX)] * len(shape), graph.constant(True, BOOL)
        for axis, index_axis in batches:
            starts[axis] = graph.constant(place[index_axis], INDEX)
        for axis, start in zip(indexed, vectors[place], strict=True):
            starts[axis] = start
            if may_miss:
                last = min(shape[axis] - sizes[axis], np.iinfo(start.dtype).max)
                counts &= (start >= 0) & (start <= last)
        yield place, starts, counts


def _gather(graph: Graph, eqn: JaxprEqn, x: Value, indices: Real) -> Value:
    axes, sizes, result = eqn.params["dimension_numbers"], eqn.params["slice_sizes"], result_of(eqn)
    batches = [*zip(axes.operand_batching_dims, axes.start_indices_batching_dims, strict=True)]
    shape, fill = parts(x)[0].shape, eqn.params["fill_value"]
    windows = [*_windows(graph, eqn, indices, shape, sizes, axes.start_index_map, batches)]

    def gather(x: Real, filler: Real) -> Real:
        numbers = np.empty(result.shape, object)
        by_window = _windows_last(numbers, axes.offset_dims)
        for place, starts, counts in windows:
            window = scalars(graph, sliced(graph, x, starts, sizes))
            window = each(functools.partial(where, counts), window, scalars(graph, filler))
            by_window[*place, ...] = window.reshape(by_window.shape[len(place) :])
        return numbers

    return partwise(gather, x, constant(np.array(0 if fill is None else fill, result.dtype)))


def _scattering(combine: Callable[[Scalar, Scalar], Scalar] | None) -> Rule:
    def rule(graph: Graph, eqn: JaxprEqn, x: Value, indices: Real, updates: Value) -> Value:
        axes, shape = eqn.params["dimension_numbers"], parts(x)[0].shape
        batches = [
            *zip(axes.operand_batching_dims, axes.scatter_indices_batching_dims, strict=True)
        ]
        flat = (*axes.inserted_window_dims, *axes.operand_batching_dims)
        lengths = (parts(updates)[0].shape[axis] for axis in axes.update_window_dims)
        sizes = [1 if axis in flat else next(lengths) for axis in range(len(shape))]
        indexed = axes.scatter_dims_to_operand_dims

        def scatter(x: Real, updates: Real) -> Real:
            by_window = _windows_last(scalars(graph, updates), axes.update_window_dims)
            for place, starts, counts in _windows(
                graph, eqn, indices, shape, sizes, indexed, batches
            ):
                new = by_window[*place, ...].reshape(sizes)
                if combine is not None:
                    new = each(combine, scalars(graph, sliced(graph, x, starts, sizes)), new)
                x = updated(graph, x, new, starts, counts)
            return x

        return partwise(scatter, x, updates)

    return rule


def _windows_last(x: np.ndarray, window_axes: Any) -> np.ndarray:
    return np.moveaxis(x, window_axes, range(x.ndim - len(window_axes), x.ndim))


RULES: dict[str, Rule] = {
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
    "gather": _gather,
    "scatter": _scattering(None),
    "scatter-add": _scattering(add),
}
