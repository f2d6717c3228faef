"""A system as the solver sees it: in a frame that turns with it, where that is exact.

If the model is symmetric under rotation, write each variable of charge q as z = e^{iqθ}·w. Then

    w' = f(w) − iqΩ·w,    θ' = Ω

holds for any Ω(t). A good Ω makes a rotating state a fixed point, which takes long steps.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from oscred._support._math import abs2
from oscred.dynamics._damping import Damping, real_zeros
from oscred.dynamics._system import System, Variables
from oscred.dynamics.memory._history import History
from oscred.solve._integrate import integrate
from oscred.solve._problem import Outcome, Problem
from oscred.solve._settings import Settings
from oscred.solve._status import Status, nan_unless_ok
from oscred.solve.delays._as_problem import with_delays, with_past
from oscred.solve.steppers._splitting import splitting_for

# Lets the frame come to rest where the variables vanish and have no phase.
_SMALL_VARIABLES = 1e-4

Observer = Callable[[System, Array, Variables], Array]


class FlowState(NamedTuple):
    """`variables` are those of the system turned back by `angle`.

    `total` is the integral of the flow's integrand, and `integrated_error` that of the squared
    truncation error: an error that has since decayed may still have changed the outcome. `depths`
    are those of `System.depths`.
    """

    variables: Variables
    angle: Array | None
    total: Array | None
    integrated_error: Array | None
    depths: PyTree


class Flow(eqx.Module):
    """The vector field of a system, with an optional integral of `integrand` along the way.

    Observers see the turned variables.
    """

    system: System
    integrand: Observer | None = None

    def start(self, variables: Variables | None = None) -> FlowState:
        variables = self.system.start() if variables is None else variables
        can_turn = self.system.charges(variables) is not None
        angle = jnp.zeros(()) if self.system.model.symmetric and can_turn else None
        is_exact = (
            jax.eval_shape(System.truncation_error, self.system, jnp.zeros(()), variables) is None
        )
        integrated_error = None if is_exact or self.system.method.sampling_error else jnp.zeros(())
        total = self.integrand and jnp.zeros(())
        return FlowState(variables, angle, total, integrated_error, self.system.depths(variables))

    def __call__(self, t: Array, state: FlowState) -> FlowState:
        variables = self.turned_variables(state)
        rates, speed = self.system.rates(t, variables), None
        if state.angle is not None:
            speed = self._frame_speed(variables, rates)
            rates = self.system.in_rotating_frame(rates, variables, speed)
        error_rate = None
        if state.integrated_error is not None:
            error = jnp.asarray(self.system.truncation_error(t, variables))
            # Time counts in units of the coupling, so that the integral is a pure number.
            error_rate = jnp.minimum(error, 1) ** 2 * self._coupling(t, variables)
        total = self.integrand and self.integrand(self.system, t, variables)
        depths = self.system.depth_rates(t, variables, state.depths)
        rates = self.system.from_depths(rates, state.variables, state.depths)
        return FlowState(rates, speed, total, error_rate, depths)

    def truncation_error(self, t: Array, state: FlowState) -> Array:
        """The present error, or the root of its integrated square if that is larger."""
        error = self.system.truncation_error(t, self.variables(state))
        if error is None:
            return jnp.full((), self.system.class_error, float)
        if state.integrated_error is not None:
            integrated = jnp.sqrt(jnp.abs(jax.lax.stop_gradient(state.integrated_error)))
            error = jnp.maximum(error, integrated)
        return error + self.system.class_error

    def turned_variables(self, state: FlowState) -> Variables:
        """The variables in the turning frame."""
        return self.system.at_depths(state.variables, state.depths)

    def variables(self, state: FlowState) -> Variables:
        """The variables in the resting frame."""
        variables = self.turned_variables(state)
        if state.angle is None:
            return variables
        return self.system.rotated(variables, state.angle)

    def damping(self, state: FlowState) -> Damping | None:
        """The stiff linear part of the field, if there is one."""
        damping, zeros = self.system.damping(state.variables), real_zeros(state)
        return damping and damping.map(lambda d: zeros._replace(variables=d))

    def _frame_speed(self, variables: Variables, rates: Variables) -> Array:
        """Ω = Im Σ z̄z' / Σ|z|² over the populations' variables of charge 1: their mean turning."""
        momentum, inertia = jnp.zeros(()), _SMALL_VARIABLES
        leaves = map(jax.tree.leaves, (variables.groups, rates.groups))
        for charge, z, rate in zip(self.system.charges(variables) or (), *leaves, strict=False):
            if np.any(counts := np.equal(charge, 1)):
                z = z if counts.all() else z * counts
                momentum += (jnp.conj(z) * rate).imag.sum()
                inertia += abs2(z).sum()
        return jax.lax.stop_gradient(momentum / inertia)  # since any speed is exact

    def _coupling(self, t: Array, variables: Variables) -> Array:
        """The rate at which an error acts on the rest of the state."""
        rates = [each.coupling for each in self.system.coefficients(t, variables)]
        return 2 * jnp.hstack(jax.lax.stop_gradient(rates)).max()


class Stop(eqx.Module):
    """When to stop, from the solver's state: when told to, or when the run is lost.

    `tolerance` is None where the run need not be watched.
    """

    flow: Flow
    observer: Observer | None
    tolerance: Array | None

    @staticmethod
    def of(flow: Flow, observer: Observer | None, settings: Settings) -> "Stop | None":
        # With noise and error control, a run has no way out of the disc and back again.
        is_own = settings.solver is None and settings.controller is None
        is_watched = not flow.system.method.sampling_error and (
            flow.system.near_unit_circle or not is_own
        )
        if observer is None and not is_watched:
            return None
        return Stop(Flow(flow.system), observer, settings.tolerance if is_watched else None)

    def __call__(self, t: Array, state: FlowState) -> Array:
        system, variables = self.flow.system, self.flow.turned_variables(state)
        told = self.observer is not None and self.observer(system, t, variables)
        return told if self.tolerance is None else told | system.is_lost(variables, self.tolerance)  # pyright: ignore[reportReturnType]


def advance(
    flow: Flow,
    state: FlowState,
    t0: Array,
    t1: Array,
    status: Array,
    settings: Settings,
    stop: Observer | None = None,
) -> Outcome:
    """Go from t0 to t1, or until `stop`. `status` is that of the run so far."""
    system = flow.system
    problem = Problem(
        flow,
        state,
        t0,
        t1,
        system.speed(t0, state.variables),
        system.model.jumps(),
        Stop.of(flow, stop, settings),
        flow.damping(state),
        splitting_for(system),
    )
    if isinstance(state.variables.past, History):
        # With delays, the history travels beside the state and not in it.
        rows = settings.past_steps or system.past_steps
        problem = with_delays(problem, system, rows, is_told=stop is not None)
        (state, history), t, status = resume(problem, status, settings)
        state = with_past(state, history)
    else:
        state, t, status = resume(problem, status, settings)
    return Outcome(state, t, unless_lost(system, flow.turned_variables(state), status, settings))


def unless_lost(system: System, variables: Variables, status: Array, settings: Settings) -> Array:
    """The status, which becomes `LEFT_DISC` if the state is no longer a distribution."""
    is_lost = (status == Status.OK) & system.is_lost(variables, settings.tolerance)
    return jnp.where(is_lost, np.int8(Status.LEFT_DISC), status)


def resume(problem: Problem, status: Array, settings: Settings) -> Outcome:
    """A run that has failed already keeps its status. Its state is NaN, so the solver gives up."""
    t0, t1 = (jnp.where(jnp.isfinite(t), t, 0) for t in (problem.t0, problem.t1))
    if problem.lag is None:
        y0 = nan_unless_ok(status, problem.y0)
    else:
        y0 = nan_unless_ok(status, problem.y0[0]), problem.y0[1]
    outcome = integrate(dataclasses.replace(problem, y0=y0, t0=t0, t1=t1), settings)
    return outcome._replace(status=jnp.where(status == Status.OK, outcome.status, status))


def started(
    flow: Flow, settings: Settings, times_are_valid: Array | bool
) -> tuple[FlowState, Array]:
    """The state and the status, in the form that a loop over several intervals keeps."""
    state = flow.start()
    if (history := state.variables.past) is not None:
        state = with_past(state, history.with_rows(settings.past_steps))
    return state, initial_status(flow.system, settings, times_are_valid)


def initial_status(system: System, settings: Settings, times_are_valid: Array | bool) -> Array:
    valid = system.is_valid() & settings.is_valid() & times_are_valid
    return jnp.where(valid, Status.OK, Status.INVALID_INPUT).astype(jnp.int8)
