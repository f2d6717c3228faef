"""The solver for ensembles: drift and random kicks in turn.

One step is half a step of drift, the noise of the whole step, and the other half of the drift. That
is of second order: Strang (1968), https://doi.org/10.1137/0705041.
"""

from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from oscred.dynamics._system import System
from oscred.dynamics.descriptions._ensemble import Ensemble
from oscred.models import Model
from oscred.models._pace import pace, probed
from oscred.solve.steppers._stepper import Stepper, StepResult, step_result


class Splitting(Stepper):
    """Strang splitting, with the midpoint rule for each half of the drift.

    Cauchy increments scale like dt and have no mean, so they are added whole, between the halves.
    `longest` shortens the step at a given time. `noise` is the random error of a moment.
    """

    kick: "_Kick"
    dt: Array
    longest: Callable[[Array], Array] | None
    noise: float = eqx.field(static=True)

    def order(self, terms: diffrax.AbstractTerm) -> int:
        return 2

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Array,
        t1: Array,
        y0: PyTree,
        args: PyTree,
        solver_state: None,
        made_jump: Array | bool,
    ) -> StepResult:
        half = (t1 - t0) / 2

        def moved(y: PyTree, by: Array, t: Array, at: PyTree) -> PyTree:
            # The barrier keeps XLA from repeating this stage's sines in the next one.
            slope = terms.vf(t, at, args)
            return lax.optimization_barrier(jax.tree.map(lambda y, v: y + by * v, y, slope))

        def drift(t: Array, y: PyTree) -> PyTree:
            end = moved(y, half, t + half / 2, moved(y, half / 2, t, y))
            self.kick.show(y, end, t, half)
            return end

        return step_result(y0, drift(t0 + half, self.kick(drift(t0, y0), t0, t1)), None)


class _Kick(eqx.Module):
    """Gives every oscillator its random increment between two times."""

    system: System
    frequencies: tuple[Array, ...]
    offsets: tuple[Array | None, ...]

    def __call__(self, state: PyTree, t0: Array, t1: Array) -> PyTree:
        model, layout = self.system.model, self.system.layout

        def kick(
            method: Ensemble, own: PyTree, frequencies: Array, gamma: Array, offsets: Array | None
        ) -> PyTree:
            more = {} if offsets is None else {"offsets": offsets}  # a subclass may not take them
            return method.kick(own, frequencies, model, gamma, (t0, t1), **more)

        columns = (
            self.system.methods(),
            state.variables.groups,
            self.frequencies,
            layout.split(model.gamma),
            self.offsets,
        )
        return state._replace(
            variables=state.variables._replace(groups=layout.each(kick, *columns))
        )

    def show(self, before: PyTree, after: PyTree, t: Array, dt: Array) -> None:
        """Lets the ensemble watch a drift."""
        ensemble: Any = self.system.method
        groups = ([own.phases for own in state.variables.groups] for state in (before, after))
        ensemble._watch(*map(self.system.layout.join, groups), t, dt)


class _StepInPulses(eqx.Module):
    """A pulse may be far stronger than the forces that the step was chosen for."""

    model: Model
    dt: Array
    usual: Array

    def __call__(self, t: Array) -> Array:
        just_after = t + 64 * jnp.finfo(t.dtype).eps * (self.dt + jnp.abs(t))
        return self.dt * 2 * self.usual / probed(self.model, just_after)[0].speed.mean()


def splitting_for(system: System) -> Splitting | None:
    """The solver that the system needs if it is an ensemble."""
    if not isinstance(system.method, Ensemble):
        return None
    frequencies = system.layout.each(Ensemble.frequencies, system.methods())
    model, dt, longest = system.model, jnp.asarray(system.method.dt), None
    if model._forces.reads_time and model.jumps():
        longest = _StepInPulses(model, dt, jnp.maximum(pace(model).phases, 0.05 / dt))
    kick = _Kick(system, frequencies, system.layout.rows(system.method.offsets(model)))
    return Splitting(kick, dt, longest, system.method.sampling_error)
