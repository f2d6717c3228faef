"""The stages of an explicit Runge–Kutta step, as one operation of JAX.

    k_i = increment(c_i, y0 + Σ_j a_ij k_j)

The best code for them differs widely, so it is chosen where the program is lowered. XLA on a CPU
gets a loop, in which the field is compiled once. On a GPU each turn of a loop is several launches,
so there the stages are written out, and fuse. A kernel has forms of its own.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Jaxpr

from oscred._compiler._jaxprs import evaluate
from oscred._compiler._primitives import new_primitive, register_definition
from oscred._compiler._staging import stage
from oscred._support._types import EitherArray

Weights = tuple[tuple[int, float], ...]  # pairs of a stage and its weight
Increment = Callable[[Array, list[Array]], list[Array]]


class Tableau(NamedTuple):
    """The c_i and the rows a_i of a Butcher tableau, and the weights of the wanted sums."""

    nodes: tuple[float, ...]
    rows: tuple[Weights, ...]
    sums: tuple[Weights, ...]


Tableaus = tuple[Tableau, ...]
_Item = TypeVar("_Item")


def stage_sums(increment: Increment, y0: list[Array], *tableaus: Tableau) -> list[list[Array]]:
    """For each of the tableau's `sums`, Σ w_i k_i of each of the real arrays in y0.

    With several tableaus it is a partitioned method, and each has an equal share of y0.
    """
    staged = stage(increment, jax.ShapeDtypeStruct((), y0[0].dtype), y0)
    jaxpr, operands = staged.program.jaxpr, [*staged.constants, *y0]
    apply = _in_a_loop if jaxpr.effects else _stages.bind
    flat = apply(*operands, jaxpr=jaxpr, tableaus=tableaus)
    return [flat[first : first + len(y0)] for first in range(0, len(flat), len(y0))]


def shares(items: Sequence[_Item], tableaus: Tableaus) -> list[tuple[Sequence[_Item], Tableau]]:
    """The items that each tableau serves."""
    size = len(items) // len(tableaus)
    return [(items[k * size : (k + 1) * size], each) for k, each in enumerate(tableaus)]


def _unpacked(operands: Sequence[EitherArray], jaxpr: Jaxpr) -> tuple[Increment, list[Array]]:
    fixed, y0 = operands[: -len(jaxpr.outvars)], operands[-len(jaxpr.outvars) :]

    def increment(c: Array, y: list[Array]) -> list[Array]:
        return evaluate(jaxpr, *fixed, c, *y)

    return increment, [*map(jnp.asarray, y0)]


def _in_a_loop(*operands: EitherArray, jaxpr: Jaxpr, tableaus: Tableaus) -> list[Array]:
    """Leaves of one shape are stacked, so that a sum over the stages is one operation for all."""
    increment, y0 = _unpacked(operands, jaxpr)
    dtype, nodes, count = y0[0].dtype, tableaus[0].nodes, len(tableaus[0].nodes)
    kinds = [(leaf.shape, tableau) for share, tableau in shares(y0, tableaus) for leaf in share]
    distinct = list(dict.fromkeys(kinds))
    # For each leaf, the stack of its kind and its row in that.
    places = [(distinct.index(kind), kinds[:i].count(kind)) for i, kind in enumerate(kinds)]

    def written(stacks: list[Array], leaves: list[Array], *index: Array) -> list[Array]:
        """Row by row, because XLA would fuse a concatenation as a slow gather."""
        stacks = list(stacks)
        for (group, row), leaf in zip(places, leaves, strict=True):
            at = [*(i.astype(np.int32) for i in index), *map(np.int32, [row] + [0] * leaf.ndim)]
            stacks[group] = lax.dynamic_update_slice(
                stacks[group], lax.expand_dims(leaf, range(len(index) + 1)), at,
                allow_negative_indices=False,
            )  # fmt: skip
        return stacks

    def unstacked(stacks: list[Array]) -> list[Array]:
        return [lax.index_in_dim(stacks[group], row, keepdims=False) for group, row in places]

    def dense(rows: Sequence[Weights]) -> np.ndarray:
        return np.array([[dict(row).get(k, 0.0) for k in range(count)] for row in rows], dtype)

    def summed(weights: Array | np.ndarray, slopes: Array) -> Array:
        return (lax.broadcast_in_dim(weights, slopes.shape, [0]) * slopes).sum(0)

    def do_stage(index: Array, carry: tuple[list[Array], list[Array]]) -> tuple[list[Array], ...]:
        c, *rows = (
            lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)
            for table in (np.array(nodes, dtype), *(dense((*x.rows[1:], ())) for x in tableaus))
        )
        weights = [rows[tableaus.index(tableau)] for _, tableau in distinct]
        slopes = written(carry[1], increment(c, unstacked(carry[0])), index)
        # The carry is the argument of the next stage, and all the slopes so far.
        return [*map(jnp.add, start, map(summed, weights, slopes))], slopes

    start = written([jnp.zeros((kinds.count(kind), *kind[0]), dtype) for kind in distinct], y0)
    empty = [jnp.zeros((count, *stack.shape), dtype) for stack in start]
    _, slopes = lax.fori_loop(np.int32(0), np.int32(count), do_stage, (start, empty))
    sums = zip(*(dense(tableau.sums) for _, tableau in distinct), strict=True)
    return [x for weights in sums for x in unstacked([*map(summed, weights, slopes)])]


def _written_out(*operands: EitherArray, jaxpr: Jaxpr, tableaus: Tableaus) -> list[Array]:
    increment, y0 = _unpacked(operands, jaxpr)
    slopes: list[list[Array]] = []

    for row, c in enumerate(tableaus[0].nodes):
        y = written_out(tableaus, row, slopes.__getitem__, y0)
        slopes.append(increment(jnp.asarray(c, y0[0].dtype), y))
    zeros = [*map(jnp.zeros_like, y0)]
    rows = range(len(slopes), len(slopes) + len(tableaus[0].sums))
    return [x for row in rows for x in written_out(tableaus, row, slopes.__getitem__, zeros)]


def written_out(
    tableaus: Tableaus, row: int, slopes_of: Callable[[int], list[Any]], start: list[Any]
) -> list[Any]:
    """start + Σ w_i k_i, term by term. The `sums` of a tableau count as its last rows."""
    totals = [*start]
    for share, tableau in shares(range(len(start)), tableaus):
        for index, weight in (tableau.rows + tableau.sums)[row]:
            slopes = slopes_of(index)
            for k in share:
                totals[k] = totals[k] + weight * slopes[k]
    return totals


def _differentiable(*operands: EitherArray, jaxpr: Jaxpr, tableaus: Tableaus) -> list[Array]:
    """Keeps a step that is far too long from overflowing.

    It is rejected either way, but its infinities would turn a reverse-mode gradient into NaN.
    """
    increment, y0 = _unpacked(operands, jaxpr)
    sizes = (jnp.abs(leaf).max(initial=0) for leaf in lax.stop_gradient(y0))
    limit = 1e3 * (1 + functools.reduce(jnp.maximum, sizes))

    def bounded(c: Array, y: list[Array]) -> list[Array]:
        return increment(c, [jnp.clip(leaf, -limit, limit) for leaf in y])

    staged = stage(bounded, jax.ShapeDtypeStruct((), y0[0].dtype), y0)
    return _in_a_loop(*staged.constants, *y0, jaxpr=staged.program.jaxpr, tableaus=tableaus)


def _batch(
    operands: Sequence[Array],
    axes: Sequence[int | None],
    size: int,
    *,
    jaxpr: Jaxpr,
    tableaus: Tableaus,
) -> list[Array]:
    first = len(operands) - len(jaxpr.outvars)
    y0 = [
        lax.broadcast(y, [size]) if axis is None else y
        for y, axis in zip(operands[first:], axes[first:], strict=True)
    ]

    def of_point(c: Array, fixed: Sequence[EitherArray], y: list[Array]) -> list[Array]:
        return evaluate(jaxpr, *fixed, c, *y)

    of_batch = jax.vmap(of_point, (None, [*axes[:first]], 0))
    sums = stage_sums(lambda c, y: of_batch(c, [*operands[:first]], y), y0, *tableaus)
    return [x for leaves in sums for x in leaves]


def _shapes(*avals: Any, jaxpr: Jaxpr, tableaus: Tableaus) -> list[Any]:
    one_sum = [aval.update(weak_type=False) for aval in avals[-len(jaxpr.outvars) :]]
    return one_sum * len(tableaus[0].sums)


_stages = new_primitive("oscred_stages", _shapes, _in_a_loop, _batch, _differentiable)
register_definition(_stages, _written_out, platform="cuda")
