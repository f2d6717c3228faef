"""Reading and writing at indices that may be known only when the kernel runs."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from oscred._compiler.kernel._arrays import (
    LARGEST_IN_REGISTERS,
    Real,
    Stored,
    Value,
    addressable,
    clamped,
    computed,
    constant,
    each,
    number_at,
    parts,
    partwise,
    scalars,
    sliced,
    unravelled,
    updated,
)
from oscred._compiler.kernel._complex import Complex
from oscred._compiler.kernel._graph import BOOL, INDEX, Graph, Scalar, where
from oscred._compiler.kernel._operations import Rule, add, chosen, result_of
from oscred._compiler.kernel._real import convert


def _dynamic_slice(graph: Graph, eqn: JaxprEqn, x: Value, *starts: Real) -> Value:
    first = [scalars(graph, start).item() for start in starts]
    return partwise(lambda x: sliced(graph, x, first, eqn.params["slice_sizes"]), x)


def _dynamic_update(graph: Graph, eqn: JaxprEqn, x: Value, update: Value, *starts: Real) -> Value:
    first, always = [scalars(graph, start).item() for start in starts], graph.constant(True, BOOL)
    return partwise(lambda x, update: updated(graph, x, update, first, always), x, update)


@dataclasses.dataclass(frozen=True)
class _Windows:
    """The parts of an array of this `shape` that a gather or a scatter touches.

    Attributes:
        indices: A vector for each window, which says where it starts along the `indexed` axes.
        batches: Pairs of an axis of the array and one of `indices`, as `vmap` makes them.
        may_miss: A window that sticks out does not count. Otherwise it is moved inside.
    """

    graph: Graph
    indices: Real
    shape: tuple[int, ...]
    sizes: Sequence[int]
    indexed: Sequence[int]
    batches: list[tuple[int, int]]
    may_miss: bool

    def at(self, place: Sequence[Scalar]) -> tuple[list[Scalar], Scalar]:
        """Where the window of this vector starts, and whether it counts."""
        graph = self.graph
        starts, counts = [graph.constant(0, INDEX)] * len(self.shape), graph.constant(True, BOOL)
        for axis, index_axis in self.batches:
            starts[axis] = place[index_axis]
        for entry, axis in enumerate(self.indexed):
            start = number_at(graph, self.indices, [*place, graph.constant(entry, INDEX)])
            starts[axis] = clamped(start, self.shape[axis] - self.sizes[axis])
            if self.may_miss:
                counts &= convert(starts[axis], start.dtype).equals(start)
        return starts, counts

    def __iter__(self) -> Iterator[tuple[tuple[int, ...], list[Scalar], Scalar]]:
        for place in np.ndindex(self.indices.shape[:-1]):
            yield place, *self.at([self.graph.constant(k, INDEX) for k in place])


def _may_miss(eqn: JaxprEqn) -> bool:
    return eqn.params["mode"] == lax.GatherScatterMode.FILL_OR_DROP


def _gather(graph: Graph, eqn: JaxprEqn, x: Value, indices: Real) -> Value:
    """`lax.gather`: window by window, or for a large result as a formula of the index."""
    axes, sizes, result = eqn.params["dimension_numbers"], eqn.params["slice_sizes"], result_of(eqn)
    batches = [*zip(axes.operand_batching_dims, axes.start_indices_batching_dims, strict=True)]
    shape, fill = parts(x)[0].shape, eqn.params["fill_value"]
    windows = _Windows(graph, indices, shape, sizes, axes.start_index_map, batches, _may_miss(eqn))
    filler = constant(0 if fill is None else fill, result.dtype)

    def formula(index: Scalar) -> Scalar | Complex:
        place = unravelled(index, result.shape)
        starts, counts = windows.at(
            [k for axis, k in enumerate(place) if axis not in axes.offset_dims]
        )
        flat = (*axes.collapsed_slice_dims, *axes.operand_batching_dims)
        wide = (axis for axis in range(len(shape)) if axis not in flat)
        for axis, result_axis in zip(wide, axes.offset_dims, strict=True):
            starts[axis] += place[result_axis]
        return chosen(counts, number_at(graph, x, starts), scalars(graph, filler).item())

    def gather(x: Real, filler: Real) -> Real:
        numbers = np.empty(result.shape, object)
        by_window = _windows_last(numbers, axes.offset_dims)
        for place, starts, counts in windows:
            window = scalars(graph, sliced(graph, x, starts, sizes))
            window = each(functools.partial(where, counts), window, scalars(graph, filler))
            by_window[*place, ...] = window.reshape(by_window.shape[len(place) :])
        return numbers

    # What may be overwritten later is read now.
    is_fleeting = any(isinstance(part, Stored) and part.buffer.owner for part in parts(x))
    if result.size > LARGEST_IN_REGISTERS and not is_fleeting:
        x, indices = addressable(graph, x), parts(addressable(graph, indices))[0]
        windows = dataclasses.replace(windows, indices=indices)
        return computed(formula, result.dtype, result.shape)
    return partwise(gather, x, filler)


def _scattering(combine: Callable[[Scalar, Scalar], Scalar] | None) -> Rule:
    """The rule for `lax.scatter`, where `combine` joins an old number with the new one."""

    def rule(graph: Graph, eqn: JaxprEqn, x: Value, indices: Real, updates: Value) -> Value:
        axes, shape = eqn.params["dimension_numbers"], parts(x)[0].shape
        batches = [
            *zip(axes.operand_batching_dims, axes.scatter_indices_batching_dims, strict=True)
        ]
        flat = (*axes.inserted_window_dims, *axes.operand_batching_dims)
        lengths = (parts(updates)[0].shape[axis] for axis in axes.update_window_dims)
        sizes = [1 if axis in flat else next(lengths) for axis in range(len(shape))]
        indexed = axes.scatter_dims_to_operand_dims
        windows = _Windows(graph, indices, shape, sizes, indexed, batches, _may_miss(eqn))

        def scatter(x: Real, updates: Real) -> Real:
            by_window = _windows_last(scalars(graph, updates), axes.update_window_dims)
            for place, starts, counts in windows:
                new = by_window[*place, ...].reshape(sizes)
                if combine is not None:
                    new = each(combine, scalars(graph, sliced(graph, x, starts, sizes)), new)
                x = updated(graph, x, new, starts, counts)
            return x

        return partwise(scatter, x, updates)

    return rule


def _windows_last(x: np.ndarray, window_axes: Sequence[int]) -> np.ndarray:
    return np.moveaxis(x, window_axes, range(x.ndim - len(window_axes), x.ndim))


RULES: dict[str, Rule] = {
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
    "gather": _gather,
    "scatter": _scattering(None),
    "scatter-add": _scattering(add),
}
