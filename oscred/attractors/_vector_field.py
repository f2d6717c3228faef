"""The one view that every analysis has of a model.

It is a real vector field with its symmetry, its period and edges, its time scale, and the way to
and from states. Whatever a `System` integrates is in the vector, so variables that are added there
reach attractors, stability, spectra and the settling of runs at once.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._support._packing import as_vector
from oscred.attractors._chart import Chart
from oscred.distributions import WrappedCauchy
from oscred.dynamics._system import System, Variables
from oscred.dynamics.descriptions._kernels import Kernels
from oscred.dynamics.memory._delay_line import DelayLine
from oscred.models import Model, Riccati
from oscred.models._pace import Pace, pace
from oscred.models._probes import scattered
from oscred.models._regime import pieces
from oscred.solve._flow import Flow, Observer, advance, unless_lost
from oscred.solve._linearised import Linearised
from oscred.solve._settings import Settings
from oscred.solve._status import Status, nan_unless_ok


class Variation(NamedTuple):
    """A point with changes of it in rows, an integral along the way, and `System.depths`."""

    x: Array
    tangents: Array
    status: Array
    total: Any = None
    depths: Any = None


class VectorField(eqx.Module):
    """x' = field(t, x), where x holds all the real numbers of a system's variables."""

    system: System

    @staticmethod
    def on_manifold(model: Model, line: DelayLine | None = None) -> "VectorField":
        """With one wrapped Cauchy for each population, which is where attractors lie."""
        origin = WrappedCauchy(0.0)
        states = origin if model.populations is None else (origin,) * model.populations
        return VectorField(System(model, states, Kernels()).approximated(line))

    def __call__(self, t: Array, x: Array) -> Array:
        return self.vector(self.system.rates(t, self.variables(x)))

    def start(self) -> Array:
        return self.vector(self.system.start())

    def vector(self, variables: Variables) -> Array:
        return as_vector(variables)[0]

    def variables(self, x: Array) -> Variables:
        like = jax.tree.map(jnp.zeros_like, jax.eval_shape(System.start, self.system))
        return as_vector(like)[1](x)

    def place(self, variables: Variables, chart: Chart | None = None) -> Array:
        """What is compared with an attractor: Z_1 of each population, and memory in its chart."""
        z = self.system.first_moment(variables)
        return z if chart is None else jnp.append(z, chart.coordinates(self.system, variables))

    def spread(self, variables: Variables) -> Array:
        """The distance from the manifold. A place near an attractor alone shows no settling."""
        return self.system.measure(self.system.method.spread, variables).max()

    def turning(self, x: Array) -> Array:
        """How x moves as all phases turn: the generator of the symmetry, if there is one."""
        leaves, structure = jax.tree.flatten(variables := self.variables(x))
        charges: Any = self.system.charges(variables)
        rates = (z * (1j * q if q else 0) for z, q in zip(leaves, charges, strict=True))
        return self.vector(structure.unflatten(rates))

    def force(self, t: Array, x: Array) -> Array:
        """The largest |h| of any population."""
        coefficients = self.system.coefficients(t, self.variables(x))
        return jnp.hstack([abs(a) + abs(c) for a, _, c in coefficients]).max() / 2

    @property
    def pace(self) -> Pace:
        return pace(self.system.model)

    @property
    def period(self) -> float | None:
        """That of the forcing, for a model that is autonomous or periodic."""
        model: Any = self.system.model
        return None if model.autonomous else float(model.period)

    @property
    def edges(self) -> NDArray:
        """Those of one period, from 0 to its end."""
        return pieces(self.system.model) if self.period else np.zeros(2)

    def flow(
        self, variables: Variables, t0: Array, t1: Array, settings: Settings,
        status: Any = Status.OK, stop: Observer | None = None,
    ) -> tuple[Variables, Array]:  # fmt: skip
        """The variables and the time at t1 or at the `stop`. A run that fails gives NaN."""
        flow, status = Flow(self.system), jnp.asarray(status, jnp.int8)
        state, t, status = advance(flow, flow.start(variables), t0, t1, status, settings, stop)
        return nan_unless_ok(status, flow.variables(state)), t

    def vary(
        self, start: Variation, t0: Array, t1: Array, settings: Settings, integrand: Any,
        frequency: Array | None = None, change: Any = None,
    ) -> Variation:  # fmt: skip
        """Follow a point and its tangents, and integrate an observer from t0 to t1.

        `frequency` and `change` are as in `Linearised`.
        """
        system, field = self.system, Linearised(self.system, integrand, frequency, change)
        state = field.start(self.variables(start.x), jax.vmap(self.variables)(start.tangents))
        state = state._replace(depths=start.depths or state.depths)
        end, status = field.advance(state, t0, t1, start.status, settings)
        variables = system.at_depths(end.variables, end.depths)
        status = unless_lost(system, variables, status, settings)
        tangents = jax.vmap(self.vector)(end.tangents)
        return Variation(self.vector(variables), tangents, status, end.total, end.depths)

    def nudged(self, variables: Variables, size: Array) -> Variables:
        """After a weak kick that differs between populations, which no unstable state survives."""
        system, count = self.system, self.system.model.populations
        turns = jnp.asarray(np.exp(2j * np.pi * scattered(count or 1)), complex)
        h = size * (turns[0] if count is None else turns)
        kicks = system.layout.split(Riccati(h, -size / 4 + 0 * h, -jnp.conj(h)))

        def nudge(group: Any, kick: Riccati) -> Any:
            rates = (
                system.method.rates(group, x) for x in (kick, jax.tree.map(jnp.zeros_like, kick))
            )
            return jax.tree.map(lambda x, pushed, free: x + pushed - free, group, *rates)

        return variables._replace(groups=system.layout.each(nudge, variables.groups, kicks))


def transverse_rates(system: System, t: Array, variables: Variables) -> Array:
    """Re(b + 2cQ) for each population. Its mean Λ is the rate at which the manifold attracts."""
    columns = variables.groups, system.states(variables), system.coefficients(t, variables)
    return system.layout.join(system.layout.each(_transverse_rate, *columns))


def _transverse_rate(variables: Any, state: Any, coefficients: Riccati) -> Array:
    Q = variables.Q if hasattr(variables, "Q") else state._low_moments(1)[0]
    return (coefficients.b + 2 * coefficients.c * Q).real
