"""A `Family` of models with their initial states, and the run at one of its points."""

from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._compiler import on_cpu, stage_differentiable
from oscred.batch._family import Family, Point
from oscred.batch._grid import TRIAL
from oscred.batch._named_arguments import GivenModel, GivenState, evaluate
from oscred.dynamics._method import Method
from oscred.dynamics._system import System, Variables
from oscred.solve._flow import (
    Flow,
    FlowState,
    Observer,
    Stop,
    advance,
    initial_status,
    resume,
    unless_lost,
)
from oscred.solve._problem import Problem
from oscred.solve._settings import Settings
from oscred.solve._status import nan_unless_ok
from oscred.solve._tangents import derivative, or_zeros

_PAST_BUDGET = {True: 2**22, False: 2**27}  # numbers in the histories of a block: CPU, GPU


class Endpoint(NamedTuple):
    """Where a run ended. `total` is the integral of its `integrand`, if it had one."""

    system: System
    variables: Variables
    t: Array
    status: Array
    z1: Array
    truncation_error: Array
    total: Array | None = None
    z1_gradient: Point | None = None


class SystemFamily(Family[System]):
    """The systems that a model and a state, or functions for them, give at each point."""

    settings: Settings

    def __init__(
        self,
        model: GivenModel,
        state: GivenState,
        example: Mapping[str, ArrayLike],
        method: Method | None,
        settings: Settings,
        forwards: bool = False,
    ) -> None:
        def build(point: Point) -> System:
            seeded = (
                method.seeded(point[TRIAL].astype(int)) if method and TRIAL in point else method
            )
            named = {name: value for name, value in point.items() if name != TRIAL}
            return System(evaluate(model, named), evaluate(state, named), seeded)

        super().__init__(build, example, forwards or settings.is_forwards)
        self.settings = settings

    def with_more_moments(self, example: Point) -> "SystemFamily":
        """For a family whose `template` has more to give."""
        build = stage_differentiable(lambda point: self.build(point).with_more_moments(), example)
        return eqx.tree_at(lambda family: family.build, self, build)

    @property
    def past_steps(self) -> int:
        """The length of a run's history at first; 0 without delays."""
        return self.settings.past_steps or self.template.past_steps

    def block_size(self, copies: int = 1, past_steps: int | None = None) -> int:
        """How many points advance together: a cache's worth on a CPU, or else a device's."""
        if on_cpu() and self.template.model._has_delay_arrays:
            return 1  # an array of delays fills the lanes by itself
        start = jax.eval_shape(System.start, self.template)
        numbers = sum(leaf.size for leaf in jax.tree.leaves(start._replace(past=None)))
        # The most points in a block, and the most real numbers in their states.
        most, budget = (64, 2**13) if on_cpu() else (2**20, 2**24)
        points = budget // (2 * numbers * copies)
        if start.past is not None:
            rows = past_steps or self.past_steps
            points = min(
                points, _PAST_BUDGET[on_cpu()] // (rows * start.past.table.shape[1] * copies)
            )
        # Rounded down to a power of two.
        return min(most, 2 ** (max(points, 1).bit_length() - 1))

    def solve(
        self,
        point: Point,
        t_final: Array,
        stop: Observer | None = None,
        integrand: Observer | None = None,
    ) -> Endpoint:
        """Run from t = 0 to `t_final`, or until `stop`."""
        flow = Flow(self.build(point), integrand)
        status = self._status(flow, t_final)
        outcome = advance(flow, flow.start(), jnp.zeros(()), t_final, status, self.settings, stop)
        return _endpoint(flow, *outcome)

    def solve_with_gradient(self, point: Point, t_final: Array) -> Endpoint:
        """`solve`, with the derivative of Z_1 along each name of the point.

        The state y runs beside one tangent v = ∂y/∂p for each parameter p, by the variational
        equation v' = (∂f/∂y)·v + ∂f/∂p.
        """

        def begin(point: Point) -> tuple[Flow, FlowState]:
            flow = Flow(self.build(point))
            return flow, flow.start()

        if self.has_breakpoints:
            return self._solve_forwards(point, t_final)
        flow, start = begin(point)
        # A parameter moves both the vector field (`directions`) and the initial state (`tangents`).
        units = [{k: jnp.ones(()) if k == name else None for k in point} for name in point]
        changes = [eqx.filter_jvp(begin, (point,), (unit,))[1] for unit in units]
        directions = tuple(direction for direction, _ in changes)
        tangents = tuple(or_zeros(tangent, start) for _, tangent in changes)

        status = self._status(flow, t_final)
        t0, stop = jnp.zeros(()), Stop.of(flow, None, self.settings)
        speed = flow.system.speed(t0, start.variables)
        problem = Problem(flow, start, t0, t_final, speed, stop=stop, damping=flow.damping(start))
        problem = problem.with_tangents(directions, tangents)
        (state, tangents), t, status = resume(problem, status, self.settings)
        status = unless_lost(flow.system, flow.turned_variables(state), status, self.settings)
        gradient = {
            name: derivative(_first_moment, (flow, state), change)
            for name, *change in zip(point, directions, tangents, strict=True)
        }
        return _endpoint(flow, state, t, status)._replace(
            z1_gradient=nan_unless_ok(status, gradient)
        )

    def _solve_forwards(self, point: Point, t_final: Array) -> Endpoint:
        """Forward-mode differentiation through the solver, which follows breakpoints that move."""
        forwards = eqx.tree_at(lambda family: family.settings, self, self.settings.forwards())

        def z1(point: Point) -> tuple[Array, Endpoint]:
            end = forwards.solve(point, t_final)
            return end.z1, end

        gradient, end = jax.jacfwd(z1, has_aux=True)(point)
        return end._replace(z1_gradient=gradient)

    def _status(self, flow: Flow, t_final: Array) -> Array:
        return initial_status(flow.system, self.settings, (t_final >= 0) & jnp.isfinite(t_final))


def _first_moment(flow: Flow, state: FlowState) -> Array:
    return flow.system.first_moment(flow.variables(state))


def _endpoint(flow: Flow, state: FlowState, t: Array, status: Array) -> Endpoint:
    z1, total = nan_unless_ok(status, (_first_moment(flow, state), state.total))
    variables, error = nan_unless_ok(status, flow.variables(state)), flow.truncation_error(t, state)
    return Endpoint(flow.system, variables, t, status, z1, error, total)
