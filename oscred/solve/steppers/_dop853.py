"""Hairer's DOP853 as a diffrax solver, laid out for SIMD across the points of a block."""

import functools
from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.integrate
from jax import Array, lax

from oscred.solve.steppers._stepper import Stepper, step_result

_TABLEAU: Any = scipy.integrate.DOP853
_STAGES = 12
# Row i forms the argument of stage i + 1, and the last row the result.
_WEIGHTS = np.vstack([_TABLEAU.A[1:], _TABLEAU.B])

Increment = Callable[[Array, list[Array]], list[Array]]


class DOP853(Stepper, diffrax.AbstractAdaptiveSolver):
    """The explicit Runge–Kutta method of order 8 with error estimates of orders 5 and 3.

    It has no dense output: oscred steps exactly to every saved time.
    """

    lanes_last: bool = eqx.field(static=True, default=False)
    """Under `vmap`, keep the batch on the last axis. Faster, but not differentiable."""

    def order(self, terms: Any) -> int:
        return 8

    def error_order(self, terms: Any) -> int:
        return 8

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: None, made_jump: Any
    ) -> tuple[Any, ...]:
        leaves, structure = jax.tree.flatten(y0)
        context, static = eqx.partition((terms, args), eqx.is_array)

        def increment(context: Any, t0: Array, t1: Array, c: Array, y: list[Array]) -> list[Array]:
            terms, args = eqx.combine(context, static)
            t, y = t0 + c * (t1 - t0), structure.unflatten(y)
            return jax.tree.leaves(terms.vf_prod(t, y, args, terms.contr(t0, t1)))

        if self.lanes_last:
            result = _step_with_lanes_last(increment)((context, t0, t1), leaves)
        else:
            result = _step(_bounded(functools.partial(increment, context, t0, t1), leaves), leaves)
        return step_result(y0, *map(structure.unflatten, result))


def _step(increment: Increment, y0: list[Array], lanes: int = 0) -> tuple[list[Array], list[Array]]:
    """The stages run in a loop over stacks of like leaves, so the field is compiled once."""
    shapes = [leaf.shape for leaf in y0]
    distinct = list(dict.fromkeys(shapes))
    places = [(distinct.index(shape), shapes[:i].count(shape)) for i, shape in enumerate(shapes)]
    start = [jnp.stack([leaf for leaf in y0 if leaf.shape == shape]) for shape in distinct]
    dtype = start[0].dtype

    def unstack(stacks: list[Array]) -> list[Array]:
        return [stacks[group][row] for group, row in places]

    def advanced(weights: Any, slopes: list[Array]) -> list[Array]:
        return [y + _combine(weights, k, lanes) for y, k in zip(start, slopes, strict=True)]

    def stage(index: Array, carry: tuple[list[Array], list[Array]]) -> tuple[list[Array], ...]:
        y, slopes = carry[0], list(carry[1])
        c = _row(jnp.asarray(_TABLEAU.C, dtype), index)
        for (group, row), slope in zip(places, increment(c, unstack(y)), strict=True):
            at = [index, *(index.dtype.type(i) for i in [row] + [0] * slope.ndim)]
            slopes[group] = lax.dynamic_update_slice(
                slopes[group], slope[None, None], at, allow_negative_indices=False
            )
        if not lanes:
            return advanced(_row(jnp.asarray(_WEIGHTS, dtype), index), slopes), slopes
        # Most weights are zero, and reading the slopes is what takes the time.
        branches = [functools.partial(advanced, weights) for weights in _WEIGHTS.tolist()]
        return lax.switch(index, branches, slopes), slopes

    empty = [jnp.zeros((_STAGES, *stack.shape), dtype) for stack in start]
    y1, slopes = lax.fori_loop(np.int32(0), np.int32(_STAGES), stage, (start, empty))

    slopes = lax.stop_gradient(slopes)
    error5, error3 = (
        unstack([_combine(e.tolist(), k, lanes) for k in slopes])
        for e in (_TABLEAU.E5, _TABLEAU.E3)
    )
    norm5, norm3 = (
        sum((e**2).sum(range(e.ndim - lanes)) for e in error) for error in (error5, error3)
    )
    damping = jnp.sqrt(norm5 / (norm5 + 0.01 * norm3 + jnp.finfo(dtype).tiny))
    return unstack(y1), [e * jnp.broadcast_to(damping, e.shape) for e in error5]


def _row(table: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)


def _combine(weights: Any, slopes: Array, unrolled: int) -> Any:
    if not unrolled:
        return (
            lax.broadcast_in_dim(jnp.asarray(weights)[:_STAGES], slopes.shape, [0]) * slopes
        ).sum(0)
    first, *rest = (weights[j] * slopes[j] for j in range(_STAGES) if weights[j] != 0)
    return sum(rest, first)


def _bounded(increment: Increment, y0: list[Array]) -> Increment:
    """Keep a step that is far too long from overflowing.

    It is rejected either way, but its infinities would turn a reverse-mode gradient into NaN.
    """
    limits = [lax.stop_gradient(1e3 * (1 + jnp.abs(leaf).max(initial=0))) for leaf in y0]
    limit = functools.reduce(jnp.maximum, limits)
    return lambda c, y: increment(c, [jnp.clip(leaf, -limit, limit) for leaf in y])


def _step_with_lanes_last(increment: Callable[..., list[Array]]) -> Callable[..., Any]:
    """`vmap` puts the batch first in a loop's state, which would make every access strided."""

    @jax.custom_batching.custom_vmap
    def step(context: tuple[Any, ...], y0: list[Array]) -> Any:
        return _step(functools.partial(increment, *context), y0)

    @step.def_vmap
    def step_block(size: int, batched: list[Any], context: tuple[Any, ...], y0: list[Array]) -> Any:
        y0 = [
            jnp.moveaxis(leaf if is_batched else jnp.broadcast_to(leaf, (size, *leaf.shape)), 0, -1)
            for leaf, is_batched in zip(y0, batched[1], strict=True)
        ]
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, batched[0])
        increments = jax.vmap(increment, in_axes=(*axes, None, -1), out_axes=-1)
        result = _step(functools.partial(increments, *context), y0, lanes=1)
        result = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), result)
        return result, jax.tree.map(lambda _: True, result)

    return step
