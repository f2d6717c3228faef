"""Step-size control: by error, at a fixed size, and around jumps in the forces."""

import functools
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix
from diffrax import RESULTS
from jax import Array, lax

from oscred.models._forcing import Edges
from oscred.solve._schedule import store

_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.9, 0.2, 6.0


class _Stateless(diffrax.AbstractStepSizeController):
    def wrap(self, direction: Any) -> Any:
        return self

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, *_: Any) -> tuple[Any, None]:
        return t0 + dt0, None


class ErrorControl(_Stateless, diffrax.AbstractAdaptiveStepSizeController):
    """diffrax's default controller with a max norm, in operations that vectorise."""

    rtol: Array
    atol: Array
    stores_error: bool = eqx.field(static=True, default=False)
    norm: Any = eqx.field(static=True, default=optimistix.max_norm)

    def adapt_step_size(
        self, t0: Any, t1: Any, y0: Any, y1_candidate: Any, args: Any, y_error: Any,
        error_order: Any, controller_state: None,
    ) -> tuple[Any, ...]:  # fmt: skip
        if y_error is None:
            raise ValueError(
                "`solver` gives no error estimate. Pass "
                "stepsize_controller=diffrax.ConstantStepSize() and the step as `dt0`."
            )

        def scaled(y: Array, error: Array) -> Array:
            return (jnp.abs(error) / (self.atol + self.rtol * jnp.abs(y))).max()

        errors = jax.tree.leaves(jax.tree.map(scaled, *lax.stop_gradient((y0, y_error))))
        error = lax.stop_gradient(functools.reduce(jnp.maximum, errors))
        error = store(error) if self.stores_error else error
        root = (
            jnp.sqrt(jnp.sqrt(jnp.sqrt(error))) if error_order == 8 else error ** (1 / error_order)
        )
        dt = lax.stop_gradient(t1 - t0) * jnp.clip(_SAFETY / root, _MOST_SHRINKING, _MOST_GROWTH)
        keep = error < 1
        t = jnp.where(keep, t1, t0)
        return keep, t, t + dt, False, None, RESULTS.successful


class FixedStep(_Stateless):
    """Steps of length `dt`, counted from wherever the last one ended."""

    dt: Array

    def adapt_step_size(self, t0: Any, t1: Any, *_: Any) -> tuple[Any, ...]:
        return True, t1, t1 + self.dt, False, None, RESULTS.successful


class Guarded(diffrax.AbstractStepSizeController):
    """Wraps a controller: sets its first step, stops at edges, and gives up on a stalled solve.

    Passing `dt0` to diffrax instead would add a host callback.
    """

    inner: diffrax.AbstractStepSizeController
    dt0: Array
    edges: tuple[Edges, ...]

    def wrap(self, direction: Any) -> "Guarded":
        return type(self)(self.inner.wrap(direction), self.dt0, self.edges)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, *rest: Any) -> tuple[Any, Any]:
        t_next, inner_state = self.inner.init(terms, t0, t1, y0, self.dt0, *rest)
        if not self.edges:
            return t_next, (inner_state, None)
        limit = self._limit(t0)
        return jnp.minimum(t_next, limit), (inner_state, limit)

    def adapt_step_size(self, t0: Any, t1: Any, *rest: Any) -> tuple[Any, ...]:
        *step, (inner_state, limit) = rest
        keep, start, end, jumped, inner_state, result = self.inner.adapt_step_size(
            t0,
            t1,
            *step,
            inner_state,  # pyright: ignore[reportCallIssue]
        )
        dt = end - start
        stalled = jnp.logical_not(keep) & ~(dt > hair(t0) / 8)
        result = RESULTS.where(stalled, RESULTS.dt_min_reached, result)
        if self.edges:
            reached = keep & (t1 >= limit)
            start = jnp.where(reached, t1 + 2 * hair(t1), start)
            limit = jnp.where(reached, self._limit(start), limit)
            end, jumped = jnp.minimum(start + dt, limit), jumped | reached
        return keep, start, end, jumped, (inner_state, limit), result

    def _limit(self, t: Array) -> Array:
        """Just short of the next edge, so that no stage sees the forces beyond it."""
        edge = functools.reduce(jnp.minimum, [edges.after(t + 2 * hair(t)) for edges in self.edges])
        return edge - hair(jnp.where(jnp.isinf(edge), 0, edge))


class GuardedAdaptive(Guarded, diffrax.AbstractAdaptiveStepSizeController):
    """Implicit solvers read their tolerances from the controller."""

    inner: diffrax.AbstractAdaptiveStepSizeController

    rtol = property(lambda self: self.inner.rtol)  # pyright: ignore[reportAssignmentType]
    atol = property(lambda self: self.inner.atol)  # pyright: ignore[reportAssignmentType]
    norm = property(lambda self: self.inner.norm)  # pyright: ignore[reportAssignmentType]


def guard(
    inner: diffrax.AbstractStepSizeController, dt0: Array, edges: tuple[Edges, ...]
) -> Guarded:
    adaptive = isinstance(inner, diffrax.AbstractAdaptiveStepSizeController)
    kind: Any = GuardedAdaptive if adaptive else Guarded
    return kind(inner, dt0, edges)


def hair(t: Array) -> Array:
    """A few rounding errors of the time t."""
    return lax.stop_gradient(4 * jnp.finfo(t.dtype).eps * (1 + jnp.abs(t)))
