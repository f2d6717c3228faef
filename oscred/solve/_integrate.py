"""Solve one initial-value problem, in a way that suits the derivatives that are asked of it.

| Asked for | How |
| --- | --- |
| values | `solve_values`: a kernel where possible |
| `jax.jvp` with `Variational` | the variational equations, as a larger problem for values |
| any other `jax.jvp`, or `jax.grad` | a separate solve that one of diffrax's adjoints follows |

Custom rules of JAX make the choice, so a caller never has to know whether it is differentiated.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NoReturn

import diffrax
import equinox as eqx
import jax
from jax import Array
from jaxtyping import PyTree

from oscred._compiler import fast_path_is_on, in_kernel
from oscred._support._packing import as_vector
from oscred._support._tracing import stop_gradient
from oscred.solve._diffrax_call import real_functions, solve
from oscred.solve._loops import BareLoop
from oscred.solve._problem import Outcome, Problem
from oscred.solve._settings import NO_ENSEMBLE_GRADIENT, Settings
from oscred.solve._tangents import Field, OfFirst, WithProbe, generic_direction, or_zeros
from oscred.solve.delays._probe import solve_with_probe
from oscred.solve.delays._solve import solve_delayed
from oscred.solve.steppers._choice import leaves_steps_to_oscred

_DIFFERENTIATED = "JAX differentiates it through one of diffrax's adjoints"


class Variational(diffrax.ForwardMode):
    """Asks for `jax.jvp` by variational equations, which take the fast path as values do.

    The tangent joins in the control of the steps, so the result depends on it, and only `vmap` of
    `jvp` can use this. Neither the times nor the edges may move.
    """


def integrate(problem: Problem, settings: Settings) -> Outcome:
    """Values take the fast path, and derivatives one that diffrax's adjoints can follow."""
    if problem.splitting is not None:
        return _with_kicks(problem, settings).plain_because(
            "an ensemble is too large a state", is_binding=True
        )
    if isinstance(settings.adjoint, diffrax.ForwardMode | diffrax.DirectAdjoint):
        return _with_jvp(problem, settings)
    return _with_vjp(problem, stop_gradient(settings))


def solve_values(problem: Problem, settings: Settings) -> Outcome:
    """A solve without derivatives: as a kernel where that is possible, or on the plain path."""

    def outcome() -> Outcome:
        if problem.lag is not None:
            return solve_delayed(problem, settings, diffrax.ForwardMode())
        is_bare = fast_path_is_on() and leaves_steps_to_oscred(settings)
        loop = BareLoop() if is_bare else diffrax.ForwardMode()
        return solve(problem, settings, *real_functions(problem), loop)

    if not fast_path_is_on():
        return outcome().plain_because("the fast path is turned off")
    return in_kernel("the solver", outcome)


@eqx.filter_custom_jvp
def _with_kicks(problem: Problem, settings: Settings) -> Outcome:
    """An ensemble's solve, which refuses to be differentiated."""
    if problem.lag is not None:
        return solve_delayed(problem, settings, diffrax.ForwardMode())
    return solve(problem, settings, *real_functions(problem), diffrax.ForwardMode())


@_with_kicks.def_jvp
def _no_gradient(primals: PyTree, tangents: PyTree) -> NoReturn:
    raise ValueError(NO_ENSEMBLE_GRADIENT)


def _differentiable(problem: Problem, settings: Settings, moving: PyTree) -> Outcome:
    """A solve that diffrax's adjoints can follow.

    `moving` is the problem, with None in place of the parameters that are held fixed.
    """
    adjoint = settings.adjoint or diffrax.RecursiveCheckpointAdjoint(checkpoints=32)
    if isinstance(adjoint, diffrax.BacksolveAdjoint):
        if any(edges.named for edges in problem.edges):
            raise ValueError("`adjoint` BacksolveAdjoint cannot stop at a model's `edges`.")
        if problem.edges or problem.stop or problem.lag:  # this one gives the same gradient
            adjoint = diffrax.RecursiveCheckpointAdjoint(checkpoints=32)
    if problem.lag is not None:
        return solve_with_probe(problem, settings, moving, adjoint).plain_because(_DIFFERENTIATED)
    # One vector, because the time to differentiate diffrax's loop grows with the leaves in it.
    y0, restore = as_vector((problem.y0, generic_direction(problem.y0)))
    probed = dataclasses.replace(
        problem,
        field=_OfVector(
            WithProbe(problem.field, generic_direction(moving.field)), restore, is_field=True
        ),
        y0=y0,
        stop=problem.stop and _OfVector(OfFirst(problem.stop), restore, is_field=False),
        damping=problem.damping_with_probe,
    )
    outcome = solve(probed, settings, probed.field, probed.stop, adjoint)
    return outcome._replace(y=restore(outcome.y)[0]).plain_because(_DIFFERENTIATED)


_with_jvp = eqx.filter_custom_jvp(solve_values)
_with_vjp = eqx.filter_custom_vjp(solve_values)


@_with_jvp.def_jvp
def _jvp(primals: tuple[Problem, Settings], tangents: PyTree) -> tuple[Outcome, PyTree]:
    if isinstance(primals[1].adjoint, Variational):
        return _varied(*primals, tangents[0])
    function = functools.partial(_differentiable, moving=tangents[0])
    return eqx.filter_jvp(function, primals, tangents)


def _varied(problem: Problem, settings: Settings, change: Problem) -> tuple[Outcome, Outcome]:
    tangent = or_zeros(change.y0, problem.y0)
    end = solve_values(problem.with_tangents([change.field], [tangent]), settings)
    return end._replace(y=end.y[0]), Outcome(end.y[1][0], None, None)  # pyright: ignore[reportArgumentType]


@_with_vjp.def_fwd
def _forwards(perturbed: Problem, problem: Problem, settings: Settings) -> tuple[Outcome, PyTree]:
    moving, fixed = eqx.partition(problem, perturbed)

    def function(part: Problem) -> tuple[PyTree, Outcome]:
        outcome = _differentiable(eqx.combine(part, fixed), settings, moving)
        return outcome.y, outcome

    _, pullback, outcome = jax.vjp(function, moving, has_aux=True)
    return outcome, pullback


@_with_vjp.def_bwd
def _backwards(
    pullback: PyTree, cotangent: Outcome, _: Problem, problem: Problem, settings: Settings
) -> PyTree:
    return pullback(or_zeros(cotangent.y, problem.y0))[0]


class _OfVector(eqx.Module):
    """A function of (t, tree) as one of (t, vector). A field's result is a vector too."""

    function: Field
    restore: Callable[[Array], PyTree]
    is_field: bool = eqx.field(static=True)

    def __call__(self, t: Array, vector: Array) -> Array:
        result = self.function(t, self.restore(vector))
        return as_vector(result)[0] if self.is_field else result
