"""Solve one initial-value problem with diffrax."""

import dataclasses
import functools
from typing import Any, NamedTuple, NoReturn

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from diffrax import RESULTS
from jax import Array

from oscred.models._forcing import Edges
from oscred.solve import _tuning
from oscred.solve._clock import BetweenEdges, Clock, within
from oscred.solve._control import ErrorControl, FixedStep, guard
from oscred.solve._dop853 import DOP853
from oscred.solve._imex import DampedKenCarp5
from oscred.solve._packing import OfVector, Shapes, flatten, pack, unpack
from oscred.solve._settings import Settings
from oscred.solve._splitting import Splitting
from oscred.solve._status import Status
from oscred.solve._tangents import (
    Field,
    OfFirst,
    WithProbe,
    generic_direction,
    or_zeros,
    stop_gradient,
)

_FIRST_STEP = 0.2  # as an angle
NO_ENSEMBLE_GRADIENT = (
    "`method` Ensemble has no gradient, because its oscillators are drawn at random. "
    "Differentiate a deterministic description."
)


class Problem(eqx.Module):
    """y' = field(t, y) from t0 to t1, or until `stop(t, y)`. The callables are pytrees.

    `speed` is a rate that y does not exceed at first. `damping` is shaped like y, and holds the
    stiff linear part of the field if there is one.
    """

    field: Field
    y0: Any
    t0: Array
    t1: Array
    speed: Array
    edges: tuple[Edges, ...] = ()
    stop: Field | None = None
    damping: Any = None
    splitting: Splitting | None = None


class Outcome(NamedTuple):
    y: Any
    t: Array
    status: Array


def integrate(problem: Problem, settings: Settings) -> Outcome:
    """Values take the fast path, and derivatives one that diffrax's adjoints can follow."""
    if problem.splitting is not None:
        return _with_kicks(problem, settings)
    if isinstance(settings.adjoint, diffrax.ForwardMode | diffrax.DirectAdjoint):
        return _with_jvp(problem, settings)
    return _with_vjp(problem, stop_gradient(settings))


@eqx.filter_custom_jvp
def _with_kicks(problem: Problem, settings: Settings) -> Outcome:
    return _solve(problem, settings, *_real_functions(problem), DOP853(), diffrax.ForwardMode())


@_with_kicks.def_jvp
def _no_gradient(primals: Any, tangents: Any) -> NoReturn:
    raise ValueError(NO_ENSEMBLE_GRADIENT)


def _values(problem: Problem, settings: Settings) -> Outcome:
    if not _tuning.on_cpu() or problem.damping is not None:
        return _solve(problem, settings, *_real_functions(problem), DOP853(), diffrax.ForwardMode())
    t0, y0 = problem.t0, pack(problem.y0)
    field, stop = (f and _tuning.streamline(f, t0, y0) for f in _real_functions(problem))
    is_own = settings.solver in (None, DOP853()) and settings.controller is None
    plain = is_own and all(_tuning.is_plain(f) for f in (field, stop) if f)
    adjoint = _tuning.WholeLoop() if plain else diffrax.ForwardMode()
    return _solve(problem, settings, field, stop, DOP853(lanes_last=plain), adjoint)


def _differentiable(problem: Problem, settings: Settings, moving: Any) -> Outcome:
    """`moving` is the field, with None in place of the parameters that are held fixed."""
    adjoint = settings.adjoint or diffrax.RecursiveCheckpointAdjoint(checkpoints=32)
    if isinstance(adjoint, diffrax.BacksolveAdjoint):
        if any(edges.named for edges in problem.edges):
            raise ValueError("`adjoint` BacksolveAdjoint cannot stop at a model's `edges`.")
        if problem.edges or problem.stop:  # it has neither, and this one gives the same gradient
            adjoint = diffrax.RecursiveCheckpointAdjoint(checkpoints=32)
    # One vector, because the time to differentiate diffrax's loop grows with the leaves in it.
    y0 = problem.y0, generic_direction(problem.y0)
    shapes = Shapes(y0)
    probed = dataclasses.replace(
        problem,
        field=OfVector(WithProbe(problem.field, generic_direction(moving)), shapes, is_field=True),
        y0=flatten(y0),
        stop=problem.stop and OfVector(OfFirst(problem.stop), shapes, is_field=False),
        damping=problem.damping and flatten((_both_parts(problem),) * 2),
    )
    outcome = _solve(probed, settings, probed.field, probed.stop, DOP853(), adjoint)
    return outcome._replace(y=shapes.unflatten(outcome.y)[0])


_with_jvp = eqx.filter_custom_jvp(_values)
_with_vjp = eqx.filter_custom_vjp(_values)


@_with_jvp.def_jvp
def _jvp(primals: tuple[Problem, Settings], tangents: Any) -> tuple[Outcome, Any]:
    solve = functools.partial(_differentiable, moving=tangents[0].field)
    return eqx.filter_jvp(solve, primals, tangents)


@_with_vjp.def_fwd
def _forwards(perturbed: Any, problem: Problem, settings: Settings) -> tuple[Outcome, Any]:
    moving, fixed = eqx.partition(problem, perturbed)

    def solve(part: Problem) -> tuple[Any, Outcome]:
        outcome = _differentiable(eqx.combine(part, fixed), settings, moving.field)
        return outcome.y, outcome

    _, pullback, outcome = jax.vjp(solve, moving, has_aux=True)
    return outcome, pullback


@_with_vjp.def_bwd
def _backwards(pullback: Any, cotangent: Outcome, _: Any, problem: Problem, settings: Any) -> Any:
    return pullback(or_zeros(cotangent.y, problem.y0))[0]


class _RealFunction(eqx.Module):
    function: Field

    def __call__(self, t: Array, y: Any) -> Any:
        return pack(self.function(t, unpack(y)))


def _real_functions(problem: Problem) -> tuple[Any, Any]:
    return _RealFunction(problem.field), problem.stop and _RealFunction(problem.stop)


def _vector_field(t: Any, y: Any, args: Any) -> Any:
    return unpack(args[0])(within(t, args[-1]), y)


def _has_stopped(t: Any, y: Any, args: Any, **_: Any) -> Any:
    return unpack(args[1])(t, y)


def _solve(
    problem: Problem,
    settings: Settings,
    field: Any,
    stop: Any,
    default_solver: diffrax.AbstractSolver,
    adjoint: diffrax.AbstractAdjoint,
) -> Outcome:
    t0, t1 = problem.t0, problem.t1
    # An interval between close saved times is tried in one step.
    span, angle = jax.lax.stop_gradient((t1 - t0, (t1 - t0) * problem.speed))
    first = jnp.where(angle > 3 * _FIRST_STEP, span * (_FIRST_STEP / angle), span)
    clock = Clock.of(problem.edges, first)
    solver, controller, dt0 = _stepping(problem, settings, default_solver, first)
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
    return outcome_of(solution)


def _stepping(
    problem: Problem, settings: Settings, solver: diffrax.AbstractSolver, first: Array
) -> tuple[diffrax.AbstractSolver, diffrax.AbstractStepSizeController, Array]:
    """The solver, the controller and the first step."""
    if (splitting := problem.splitting) is not None:
        return splitting, FixedStep(splitting.dt, splitting.longest), splitting.dt
    if settings.solver is not None and settings.solver != DOP853():
        solver = settings.solver
    elif settings.solver is None and problem.damping is not None:
        solver = DampedKenCarp5(stop_gradient(pack(_both_parts(problem))))
    dt0 = first if settings.dt0 is None else settings.dt0
    if isinstance(settings.controller, diffrax.ConstantStepSize):
        return solver, FixedStep(dt0), dt0
    is_whole = isinstance(solver, DOP853) and solver.lanes_last
    return solver, settings.controller or ErrorControl(settings.rtol, settings.atol, is_whole), dt0


def _both_parts(problem: Problem) -> Any:
    """The damping, for the real and for the imaginary part of each variable."""
    return jax.tree.map(
        lambda d, y: d * (1 + 1j) if jnp.iscomplexobj(y) else d, problem.damping, problem.y0
    )


def outcome_of(solution: Any) -> Outcome:
    y = jax.tree.map(lambda saved: saved[0], solution.ys)
    finite = jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(y)]).all()
    status = jnp.where(diffrax.is_okay(solution.result) & finite, Status.OK, Status.NOT_FINITE)
    status = jnp.where(solution.result == RESULTS.max_steps_reached, Status.MAX_STEPS, status)
    return Outcome(unpack(y), jax.lax.stop_gradient(solution.ts[0]), status.astype(jnp.int8))
