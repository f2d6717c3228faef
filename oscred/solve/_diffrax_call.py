"""The call of diffrax, and what its solution means."""

from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from diffrax import RESULTS
from jax import Array

from oscred._support._packing import pack, unpack
from oscred.solve._problem import Outcome, Problem
from oscred.solve._settings import Settings
from oscred.solve._status import Status
from oscred.solve._tangents import Field
from oscred.solve.steppers._choice import choose_stepping
from oscred.solve.steppers._clock import BetweenEdges, Clock, within
from oscred.solve.steppers._step_control import guard

_FIRST_STEP = 0.2  # as an angle


class _RealFunction(eqx.Module):
    function: Field

    def __call__(self, t: Array, y: Any) -> Any:
        return pack(self.function(t, unpack(y)))


def real_functions(problem: Problem) -> tuple[Any, Any]:
    return _RealFunction(problem.field), problem.stop and _RealFunction(problem.stop)


def _vector_field(t: Any, y: Any, args: Any) -> Any:
    return unpack(args[0])(within(t, args[-1]), y)


def _has_stopped(t: Any, y: Any, args: Any, **_: Any) -> Any:
    return unpack(args[1])(t, y)


def solve(
    problem: Problem, settings: Settings, field: Any, stop: Any, adjoint: diffrax.AbstractAdjoint
) -> Outcome:
    """`field` and `stop` are those of the problem, as functions of real numbers."""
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
    """An interval between close saved times is tried in one step."""
    span = problem.t1 - problem.t0
    span, angle = jax.lax.stop_gradient((span, span * problem.speed))
    return jnp.where(angle > 3 * _FIRST_STEP, span * (_FIRST_STEP / angle), span)


def all_finite(y: Any) -> Array:
    return jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(y)]).all()


def _outcome_of(solution: Any) -> Outcome:
    y = jax.tree.map(lambda saved: saved[0], solution.ys)
    finite = all_finite(y)
    status = jnp.where(diffrax.is_okay(solution.result) & finite, Status.OK, Status.NOT_FINITE)
    status = jnp.where(solution.result == RESULTS.max_steps_reached, Status.MAX_STEPS, status)
    return Outcome(unpack(y), jax.lax.stop_gradient(solution.ts[0]), status.astype(jnp.int8))
