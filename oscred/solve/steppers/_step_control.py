"""Step-size control: by error, at a fixed size, and around jumps in the forces."""

import functools
import math
from collections.abc import Callable
from typing import Any, Self

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix
from diffrax import RESULTS
from jax import Array, lax
from jaxtyping import PyTree

from oscred.solve.steppers._clock import Clock

# Aiming a little below the tolerance saves rejections. The others bound one change of the step.
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.9, 0.2, 6.0
# The weights of the present error and of the last, and the least that the last counts as.
_PRESENT, _PAST, _FLOOR = 0.9, 0.3, 0.1


class _Forwards(diffrax.AbstractStepSizeController):
    """diffrax asks a controller to `wrap` itself for a direction. oscred's time only increases."""

    def wrap(self, direction: Array) -> Self:
        return self


class ErrorControl(_Forwards, diffrax.AbstractAdaptiveStepSizeController):
    """A PI controller with a max norm. With errors in units of the tolerance, and the order p,

        h_{n+1} = 0.9·h_n·err_n^{−0.9/p}·err_{n−1}^{0.3/p}.

    Its state is the logarithm of the last error that was accepted. Without that memory, one step in
    three fails once a run has settled and stability limits the step. See Gustafsson (1991),
    https://doi.org/10.1145/210232.210242.
    """

    rtol: Array
    atol: Array
    norm: Any = eqx.field(static=True, default=optimistix.max_norm)

    def init(
        self, terms: diffrax.AbstractTerm, t0: Array, t1: Array, y0: PyTree, dt0: Array, *_: object
    ) -> tuple[Array, Array]:
        return t0 + dt0, jnp.zeros((), jnp.float32)

    def adapt_step_size(
        self,
        t0: Array,
        t1: Array,
        y0: PyTree,
        y1_candidate: PyTree,
        args: PyTree,
        y_error: PyTree,
        error_order: int,
        controller_state: Array,
    ) -> tuple[PyTree, ...]:
        if y_error is None:
            raise ValueError(
                "`solver` gives no error estimate. Pass "
                "stepsize_controller=diffrax.ConstantStepSize() and the step as `dt0`."
            )

        def scaled(y: Array, error: Array) -> Array:
            return jnp.abs(error / (self.atol + self.rtol * jnp.abs(y))).max()

        errors = jax.tree.leaves(jax.tree.map(scaled, *lax.stop_gradient((y0, y_error))))
        error = lax.stop_gradient(functools.reduce(jnp.maximum, errors))
        # In float32, whose logarithm and exponential are cheaper.
        keep, level = error < 1, jnp.log(error.astype(jnp.float32))
        excess = jnp.where(keep, _PRESENT * level - _PAST * controller_state, level)
        factor = _SAFETY * jnp.exp(-excess / jnp.float32(error_order))
        factor = jnp.clip(factor, _MOST_SHRINKING, _MOST_GROWTH).astype(error.dtype)
        t = jnp.where(keep, t1, t0)
        state = jnp.where(keep, jnp.maximum(level, math.log(_FLOOR)), controller_state)
        return keep, t, t + lax.stop_gradient(t1 - t0) * factor, False, state, RESULTS.successful


class FixedStep(_Forwards):
    """Steps of length `dt`, counted from wherever the last one ended.

    `longest`, a function of the time, may shorten them.
    """

    dt: Array
    longest: Callable[[Array], Array] | None = None

    def init(self, terms: diffrax.AbstractTerm, t0: Array, *_: object) -> tuple[Array, None]:
        return self._end(t0), None

    def adapt_step_size(self, t0: Array, t1: Array, *_: object) -> tuple[PyTree, ...]:
        return True, t1, self._end(t1), False, None, RESULTS.successful

    def _end(self, t: Array) -> Array:
        return t + (self.dt if self.longest is None else jnp.fmin(self.dt, self.longest(t)))


class Guarded(diffrax.AbstractStepSizeController):
    """Wraps a controller: sets its first step, stops at edges, and gives up on a stalled solve.

    Passing `dt0` to diffrax instead would add a host callback.
    """

    inner: diffrax.AbstractStepSizeController
    dt0: Array
    clock: Clock

    def wrap(self, direction: Array) -> "Guarded":
        return type(self)(self.inner.wrap(direction), self.dt0, self.clock)

    def init(
        self,
        terms: diffrax.AbstractTerm,
        t0: Array,
        t1: Array,
        y0: PyTree,
        dt0: Array | None,
        *rest: PyTree,
    ) -> tuple[PyTree, PyTree]:
        t_next, inner_state = self.inner.init(terms, t0, t1, y0, self.dt0, *rest)
        if not self.clock.edges:
            return t_next, (inner_state, None)
        limit = self.clock.next_edge(t0)
        return jnp.minimum(t_next, limit), (inner_state, limit)

    def adapt_step_size(self, t0: Array, t1: Array, *rest: PyTree) -> tuple[PyTree, ...]:
        *step, (inner_state, limit) = rest
        keep, start, end, jumped, inner_state, result = self.inner.adapt_step_size(
            t0,
            t1,
            *step,
            inner_state,  # pyright: ignore[reportCallIssue]
        )
        dt = end - start
        # Written so that a step of NaN counts as stalled.
        stalled = jnp.logical_not(keep) & ~(dt > self.clock.time_tolerance(t0) / 8)
        result = RESULTS.where(stalled, RESULTS.dt_min_reached, result)
        if self.clock.edges:
            # A step that ends within rounding of an edge has reached it.
            reached = keep & (t1 + self.clock.time_tolerance(t1) >= limit)
            limit = jnp.where(reached, self.clock.next_edge(start), limit)
            end, jumped = jnp.minimum(end, limit), jumped | reached
        return keep, start, end, jumped, (inner_state, limit), result


class GuardedAdaptive(Guarded, diffrax.AbstractAdaptiveStepSizeController):
    """Implicit solvers read their tolerances from the controller."""

    inner: diffrax.AbstractAdaptiveStepSizeController

    rtol = property(lambda self: self.inner.rtol)  # pyright: ignore[reportAssignmentType]
    atol = property(lambda self: self.inner.atol)  # pyright: ignore[reportAssignmentType]
    norm = property(lambda self: self.inner.norm)  # pyright: ignore[reportAssignmentType]


def guard(inner: diffrax.AbstractStepSizeController, dt0: Array, clock: Clock) -> Guarded:
    adaptive = isinstance(inner, diffrax.AbstractAdaptiveStepSizeController)
    kind: Any = GuardedAdaptive if adaptive else Guarded
    return kind(inner, dt0, clock)
