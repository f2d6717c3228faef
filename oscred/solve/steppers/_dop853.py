"""Hairer's DOP853 as a diffrax solver, laid out for SIMD across the points of a block."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from oscred.solve.steppers._dop853_tableau import (
    DENSE,
    ERRORS,
    MORE_NODES,
    MORE_WEIGHTS,
    NODES,
    WEIGHTS,
)
from oscred.solve.steppers._stepper import Stepper, step_result

# Times the square of the estimate of order 3, this is the error estimate of e^{it}.
_LEAST_ERROR = 0.025

Increment = Callable[[Array, list[Array]], list[Array]]


class DOP853(Stepper, diffrax.AbstractAdaptiveSolver):
    """The explicit Runge–Kutta method of order 8 with error estimates of orders 5 and 3.

    It gives diffrax no dense output: oscred steps exactly to every saved time.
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
        # With the same types each time, since diffrax asks up to four times for the same trace.
        t0, t1, y0 = jax.tree.map(lambda x: lax.convert_element_type(x, x.dtype), (t0, t1, y0))
        return step_result(y0, *_traced_step(terms, t0, t1, y0, args, self.lanes_last))


def sampled_step(
    field: Any, t0: Array, t1: Array, y0: Any, lanes_last: bool, samples: int
) -> tuple[Any, Any, Any]:
    """The end of a step, its error, and the solution at equal distances from t0 to t1."""
    return _traced_step(diffrax.ODETerm(_called), t0, t1, y0, field, lanes_last, samples)


def _called(t: Any, y: Any, field: Any) -> Any:
    return field(t, y)


@eqx.filter_jit
def _traced_step(
    terms: Any, t0: Array, t1: Array, y0: Any, args: Any, lanes_last: bool, samples: int = 0
) -> Any:
    leaves, structure = jax.tree.flatten(y0)
    context, static = eqx.partition((terms, args), eqx.is_array)

    def increment(context: Any, t0: Array, t1: Array, c: Array, y: list[Array]) -> list[Array]:
        terms, args = eqx.combine(context, static)
        t, y = t0 + c * (t1 - t0), structure.unflatten(y)
        return jax.tree.leaves(terms.vf_prod(t, y, args, terms.contr(t0, t1)))

    if lanes_last:
        result = _step_with_lanes_last(increment, samples)((context, t0, t1), leaves)
    else:
        result = _step(
            _bounded(functools.partial(increment, context, t0, t1), leaves), leaves, samples
        )
    return tuple(map(structure.unflatten, result))


def _step(
    increment: Increment, y0: list[Array], samples: int, lanes: int = 0
) -> tuple[list[Array], ...]:
    """The stages run in a loop over stacks of like leaves, so the field is compiled once."""
    nodes = NODES + MORE_NODES * bool(samples)
    rows = WEIGHTS + (*MORE_WEIGHTS, WEIGHTS[-1]) * bool(samples)
    shapes = [leaf.shape for leaf in y0]
    distinct = list(dict.fromkeys(shapes))
    places = [(distinct.index(shape), shapes[:i].count(shape)) for i, shape in enumerate(shapes)]
    dtype = y0[0].dtype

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

    start = written([jnp.zeros((shapes.count(s), *s), dtype) for s in distinct], y0)

    def unstack(stacks: list[Array]) -> list[Array]:
        return [lax.index_in_dim(stacks[group], row, keepdims=False) for group, row in places]

    def advanced(weights: Any, slopes: list[Array]) -> list[Array]:
        return [y + _combine(weights, k, lanes) for y, k in zip(start, slopes, strict=True)]

    def stage(index: Array, carry: tuple[list[Array], list[Array]]) -> tuple[list[Array], ...]:
        c = _row(jnp.asarray(nodes, dtype), index)
        slopes = written(carry[1], increment(c, unstack(carry[0])), index)
        if not lanes:
            table = jnp.asarray([_dense(weights, len(nodes)) for weights in rows], dtype)
            return advanced(_row(table, index), slopes), slopes
        # Most weights are zero, and reading the slopes is what takes the time.
        branches = [functools.partial(advanced, weights) for weights in rows]
        return lax.switch(index, branches, slopes), slopes

    empty = [jnp.zeros((len(nodes), *stack.shape), dtype) for stack in start]
    y1, slopes = lax.fori_loop(np.int32(0), np.int32(len(nodes)), stage, (start, empty))
    inside = _inside(start, slopes, samples, places)

    slopes = lax.stop_gradient(slopes)
    error5, error3 = (unstack([_combine(e, k, lanes) for k in slopes]) for e in ERRORS)
    norm5, norm3 = (
        sum((e**2).sum(range(e.ndim - lanes)) for e in error) for error in (error5, error3)
    )
    damping = jnp.sqrt(norm5 / (norm5 + 0.01 * norm3 + jnp.finfo(dtype).tiny))
    # The estimate of order 5 may vanish by chance, which would let a far too long step pass.
    errors = [
        jnp.maximum(
            abs(e5) * jnp.broadcast_to(damping, y.shape),
            _LEAST_ERROR * e3**2 / jnp.maximum(abs(y), 1),
        )
        for e5, e3, y in zip(error5, error3, lax.stop_gradient(unstack(y1)), strict=True)
    ]
    return (unstack(y1), errors, inside) if samples else (unstack(y1), errors)


def _inside(start: list[Array], slopes: list[Array], samples: int, places: Any) -> list[Array]:
    """Each leaf at the samples, on a new first axis."""

    def sampled(y: Array, k: Array) -> Array:
        weights = _sample_weights(samples).astype(y.dtype)
        terms = (
            w.reshape(-1, *[1] * y.ndim) * k[i][None] for i, w in enumerate(weights.T) if w.any()
        )
        return y[None] + functools.reduce(operator.add, terms)

    if not samples:
        return []
    stacks = [*map(sampled, start, slopes)]
    return [stacks[group][:, row] for group, row in places]


@functools.cache
def _sample_weights(samples: int) -> np.ndarray:
    stages = len(NODES + MORE_NODES)
    whole, first, last = np.array(_dense(WEIGHTS[-1], stages)), *np.eye(stages)[[0, len(NODES)]]
    terms = [whole, first - whole, 2 * whole - first - last, *np.insert(DENSE, [1] * 4, 0, axis=1)]
    x, weights = np.linspace(0, 1, samples)[:, None], 0.0
    for n, term in reversed([*enumerate(terms)]):
        weights = (weights + term) * (1 - x if n % 2 else x)
    return np.asarray(weights)


def _row(table: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)


def _dense(weights: dict[int, float], stages: int) -> list[float]:
    return [weights.get(stage, 0.0) for stage in range(stages)]


def _combine(weights: dict[int, float] | Array, slopes: Array, unrolled: int) -> Any:
    if not isinstance(weights, dict):
        return (lax.broadcast_in_dim(weights, slopes.shape, [0]) * slopes).sum(0)
    if not unrolled:
        return _combine(jnp.asarray(_dense(weights, len(slopes)), slopes.dtype), slopes, unrolled)
    terms = (
        lax.mul(slopes.dtype.type(weight), lax.slice_in_dim(slopes, stage, stage + 1))
        for stage, weight in weights.items()
    )
    return lax.squeeze(functools.reduce(lax.add, terms), [0])


def _bounded(increment: Increment, y0: list[Array]) -> Increment:
    """Keep a step that is far too long from overflowing.

    It is rejected either way, but its infinities would turn a reverse-mode gradient into NaN.
    """
    limits = [lax.stop_gradient(1e3 * (1 + jnp.abs(leaf).max(initial=0))) for leaf in y0]
    limit = functools.reduce(jnp.maximum, limits)
    return lambda c, y: increment(c, [jnp.clip(leaf, -limit, limit) for leaf in y])


def _step_with_lanes_last(
    increment: Callable[..., list[Array]], samples: int
) -> Callable[..., Any]:
    """`vmap` puts the batch first in a loop's state, which would make every access strided."""

    @jax.custom_batching.custom_vmap
    def step(context: tuple[Any, ...], y0: list[Array]) -> Any:
        return _step(functools.partial(increment, *context), y0, samples)

    @step.def_vmap
    def step_block(size: int, batched: list[Any], context: tuple[Any, ...], y0: list[Array]) -> Any:
        y0 = [
            jnp.moveaxis(leaf if is_batched else jnp.broadcast_to(leaf, (size, *leaf.shape)), 0, -1)
            for leaf, is_batched in zip(y0, batched[1], strict=True)
        ]
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, batched[0])
        increments = jax.vmap(increment, in_axes=(*axes, None, -1), out_axes=-1)
        result = _step(functools.partial(increments, *context), y0, samples, lanes=1)
        result = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), result)
        return result, jax.tree.map(lambda _: True, result)

    return step
