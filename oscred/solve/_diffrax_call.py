"""The one call of diffrax, and what its solution means.

diffrax runs the loop: it takes steps, accepts or rejects them, stops at an event and provides the
adjoints. oscred gives it a solver and a controller, and complex numbers as pairs of real ones.
"""

from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from diffrax import RESULTS
from jax import Array
from jaxtyping import PyTree

from oscred._support._packing import pack, unpack
from oscred.solve._problem import Outcome, Problem
from oscred.solve._settings import Settings
from oscred.solve._status import Status
from oscred.solve._tangents import Field
from oscred.solve.steppers._choice import choose_stepping
from oscred.solve.steppers._clock import BetweenEdges, Clock, within
from oscred.solve.steppers._step_control import guard

_FIRST_STEP = 0.2  # in radians of the phases' motion, which DOP853 does to about its tolerance


class _RealFunction(eqx.Module):
    """A function of a complex state, as one of its real and imaginary parts."""

    function: Field

    def __call__(self, t: Array, y: PyTree) -> PyTree:
        return pack(self.function(t, unpack(y)))


def real_functions(problem: Problem) -> tuple[Any, Any]:
    return _RealFunction(problem.field), problem.stop and _RealFunction(problem.stop)


def _vector_field(t: Any, y: PyTree, args: PyTree) -> PyTree:
    field, _, times_in_step = args  # `BetweenEdges` fills in the last
    return unpack(field)(within(t, times_in_step), y)


def _has_stopped(t: Any, y: PyTree, args: PyTree, **_: object) -> Array:
    _field, stop, _times = args
    return unpack(stop)(t, y)


def solve(
    problem: Problem,
    settings: Settings,
    field: Callable[[Array, PyTree], PyTree],
    stop: Callable[[Array, PyTree], Array] | None,
    adjoint: diffrax.AbstractAdjoint,
) -> Outcome:
    """Integrate to `problem.t1`. `field` and `stop` are the problem's, for real numbers."""
    t0, t1 = problem.t0, problem.t1
    first = first_step(problem)
    clock = Clock.of(problem.edges, first)
    solver, controller, dt0 = choose_stepping(
        settings, problem.splitting, problem.damping_of_parts, first
    )
    if problem.edges:
        solver = BetweenEdges(solver, clock)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(_vector_field),
        solver,
        t0,
        t1,
        dt0=None,
        y0=pack(problem.y0),
        args=pack((field, stop, None)),
        stepsize_controller=guard(controller, dt0, clock),
        event=stop and diffrax.Event(_has_stopped),
        adjoint=adjoint,
        max_steps=settings.max_steps,
        throw=False,
    )
    return _outcome_of(solution)


def first_step(problem: Problem) -> Array:
    """A step in which the phases move by a small angle, or all of a span nearly as short."""
    span = problem.t1 - problem.t0
    span, angle = jax.lax.stop_gradient((span, span * problem.speed))
    return jnp.where(angle > 3 * _FIRST_STEP, span * (_FIRST_STEP / angle), span)


def all_finite(y: PyTree) -> Array:
    return jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(y)]).all()


def _outcome_of(solution: Any) -> Outcome:
    y = jax.tree.map(lambda saved: saved[0], solution.ys)
    finite = all_finite(y)
    status = jnp.where(diffrax.is_okay(solution.result) & finite, Status.OK, Status.NOT_FINITE)
    status = jnp.where(solution.result == RESULTS.max_steps_reached, Status.MAX_STEPS, status)
    return Outcome(unpack(y), jax.lax.stop_gradient(solution.ts[0]), status.astype(jnp.int8))
