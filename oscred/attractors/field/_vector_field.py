"""The one view that every analysis has of a model: x' = f(t, x) for a real vector x.

It comes with its symmetry, its period and edges, its time scale, its flow with the derivative of
that, and the way to and from states. Whatever a `System` integrates is in the vector, so variables
that are added there reach attractors, stability, spectra and the settling of runs at once.

A `VectorField` is a pytree of functions of one state, for use within compiled programs. A
`PhaseSpace` applies one to many states at a time, for algorithms that are steered from NumPy.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree
from numpy.typing import NDArray

from oscred._support._math import modulus
from oscred._support._packing import as_vector
from oscred.attractors._chart import Chart, memory_at
from oscred.attractors.field._truncation import Truncation
from oscred.distributions import Distribution, WrappedCauchy
from oscred.dynamics._by_class import as_mean_and_deviations, from_mean_and_deviations
from oscred.dynamics._layout import LARGEST_UNSTACKED
from oscred.dynamics._method import Method
from oscred.dynamics._system import System, Variables
from oscred.dynamics.descriptions._moments import MomentEquations
from oscred.dynamics.memory._history import JUMP, KINK
from oscred.models import Model, Riccati
from oscred.models._pace import Pace, pace
from oscred.models._probes import scattered
from oscred.models._regime import pieces
from oscred.models._scales import scales
from oscred.solve._flow import Flow, Observer, advance, unless_lost
from oscred.solve._linearised import Change, Linearised
from oscred.solve._problem import Outcome
from oscred.solve._settings import Settings
from oscred.solve._status import Status, nan_unless_ok
from oscred.spreads._classes import Classes


class Variation(NamedTuple):
    """A point with changes of it in rows, an integral along the way, and `System.depths`."""

    x: Array
    tangents: Array
    status: Array
    total: Any = None
    depths: PyTree = None


class VectorField(eqx.Module):
    """x' = field(t, x), where x holds all the real numbers of a system's variables."""

    system: System

    @staticmethod
    def of(model: Model, truncation: Truncation) -> "VectorField":
        """In the coordinates that hold the attractors."""
        count, state = model.populations, WrappedCauchy(0.0)
        if count is not None:  # a few are quicker one by one
            state = (
                WrappedCauchy(np.zeros(count)) if count > LARGEST_UNSTACKED else (state,) * count
            )
        return VectorField(System(model, state, truncation.method).approximated(truncation.line))

    def __call__(self, t: Array, x: Array) -> Array:
        return self.vector(self.system.rates(t, self.variables(x)))

    def start(self) -> Array:
        return self.vector(self.system.start())

    def vector(self, variables: Variables) -> Array:
        return as_vector(self._across_classes(as_mean_and_deviations, variables))[0]

    def variables(self, x: Array) -> Variables:
        like = jax.tree.map(jnp.zeros_like, jax.eval_shape(System.start, self.system))
        return self._across_classes(from_mean_and_deviations, as_vector(like)[1](x))

    def _across_classes(self, change: Callable[..., Array], variables: Variables) -> Variables:
        """With a spread, x holds the mean of the classes and their deviations, as a chart does."""
        system = self.system
        if not system.has_classes:
            return variables

        def changed(group: PyTree, classes: Classes) -> PyTree:
            def of_leaf(z: Array) -> Array:
                weights, scales = classes.weights[:, None], classes.scales[:, None]
                return change(z.reshape(len(z), -1), weights, scales, jnp).reshape(z.shape)

            return jax.tree.map(lambda z: of_leaf(z) if jnp.iscomplexobj(z) else z, group)

        groups = system.layout.each(changed, variables.groups, system.classes())
        return variables._replace(groups=groups)

    def place(self, variables: Variables, chart: Chart | None = None) -> Array:
        """What is compared with an attractor: Z_1 of each population, and the rest in its chart."""
        z = self.system.first_moment(variables)
        return z if chart is None else jnp.append(z, chart.of_variables(self.system, variables))

    def spread(self, variables: Variables) -> Array:
        """The distance from the manifold. A place near an attractor alone shows no settling."""
        model, is_finite = self.system.model, self.system.method.sampling_error > 0
        # In these cases the chart holds the higher moments.
        if model._diffusion is not None or (is_finite and model._class_count > 1):
            return jnp.zeros(())
        return self.system.measure(self.system.method.spread, variables).max()

    def rotation_generator(self, x: Array) -> Array:
        """How x moves as all phases turn: z' = iqz for each number z of charge q."""
        variables = self.variables(x)
        still = jax.tree.map(jnp.zeros_like, variables)
        return self.vector(self.system.in_rotating_frame(still, variables, -jnp.ones(())))

    def quantities(self, x: Array) -> dict[str, Array]:
        """The coherence, the outputs and the auxiliary variables; a complex one by its modulus."""
        system, variables = self.system, self.variables(x)
        own = {"coherence": modulus(system.first_moment(variables))} | system.outputs(variables)
        return own | {
            f"auxiliary_{name}" if name in own else name: modulus(x) if jnp.iscomplexobj(x) else x
            for name, x in system.auxiliary(variables).items()
        }

    def force(self, t: Array, x: Array) -> Array:
        """The largest |h| of any population."""
        coefficients = self.system.coefficients(t, self.variables(x))
        return jnp.hstack([abs(a) + abs(c) for a, _, c in coefficients]).max() / 2

    @property
    def size(self) -> int:
        """The number of real numbers in a state."""
        return jax.eval_shape(VectorField.start, self).size

    @property
    def truncation(self) -> Truncation:
        return Truncation(self.system.method, self.system.line)

    @property
    def fastest_rate(self) -> float:
        """About the largest eigenvalue, which bounds the steps of an explicit solver."""
        system, model = self.system, self.system.model
        rates = [self.pace.phases, *scales(model).rates.values()]
        if (classes := model._classes) is not None:
            rates[0] += abs(classes.frequencies).max() * model._noise_direction.speed
        if system.line:
            rates.append(system.line.terms / system.line.span)
        if isinstance(system.method, MomentEquations):  # for the last, steps need only be stable
            rates.append(system.method._stiffness(model) / 2)
        return max(map(float, rates))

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
        self,
        variables: Variables,
        t0: Array,
        t1: Array,
        settings: Settings,
        status: ArrayLike = Status.OK,
        stop: Observer | None = None,
    ) -> Outcome:
        """The variables, the time and the status at t1 or at the `stop`. A failed run gives NaN."""
        flow, status = Flow(self.system), jnp.asarray(status, jnp.int8)
        state, t, status = advance(flow, flow.start(variables), t0, t1, status, settings, stop)
        return Outcome(nan_unless_ok(status, flow.variables(state)), t, status)

    def exact_flow(self, x: Array, t0: Array, t1: Array, settings: Settings) -> tuple[Array, Array]:
        """x at t1, and the status. Delays are taken exactly, which is far quicker than their line.

        The series of the past is turned into a history for the run, and fitted anew after it.
        """
        system, variables, chart = self.system, self.variables(x), Chart.of(self.system)
        if chart is None or chart.line is None:
            end, _, status = self.flow(variables, t0, t1, settings)
            return self.vector(end), status
        memory = memory_at(chart, chart.of_variables(system, variables), jnp.zeros(()), False)
        # Each of an array's delays would end a step at a jump. The control of errors is cheaper.
        order = KINK if system.model._has_delay_arrays else JUMP
        variables = variables._replace(past=memory.past.broken(order))
        end, _, status = VectorField(system.approximated(None)).flow(variables, t0, t1, settings)
        return self.vector(end._replace(past=chart.line.fitted(end.past.ago, chart.sizes))), status

    def vary(
        self,
        start: Variation,
        t0: Array,
        t1: Array,
        settings: Settings,
        integrand: Callable[[System, Array, Variables], PyTree],
        frequency: Array | None = None,
        changes: tuple[Change, ...] = (),
    ) -> Variation:
        """Follow a point and its tangents, and integrate an observer from t0 to t1.

        `frequency` and `changes` are as in `Linearised`.
        """
        system, field = self.system, Linearised(self.system, integrand, frequency, changes)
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

        def nudge(method: Method, group: PyTree, kick: Riccati) -> PyTree:
            rates = (method.rates(group, x) for x in (kick, jax.tree.map(jnp.zeros_like, kick)))
            return jax.tree.map(lambda x, pushed, free: x + pushed - free, group, *rates)

        return variables._replace(groups=system.each(nudge, variables.groups, kicks))


def transverse_rates(system: System, t: Array, variables: Variables) -> Array:
    """Re(b + 2cQ) for each population. Its mean Λ is the rate at which the manifold attracts.

    With a spread, it is the largest of any class.
    """

    def largest(method: Method, own: PyTree, state: Any, coefficients: Riccati) -> Array:
        parts = state.parts if system.has_classes else state
        return method._in_each_class(_transverse_rate, own, parts, coefficients).max()

    columns = variables.groups, system.states(variables), system.coefficients(t, variables)
    return system.layout.join(system.each(largest, *columns))


def _transverse_rate(variables: PyTree, state: Distribution, coefficients: Riccati) -> Array:
    Q = variables.Q if hasattr(variables, "Q") else state._low_moments(1)[0]
    return (coefficients.b + 2 * coefficients.c * Q).real
