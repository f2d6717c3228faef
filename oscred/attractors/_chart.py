"""Coordinates for all of a state beyond Z_1, in which distances have a meaning.

On the Ott–Antonsen manifold, and without memory, Z_1 is the whole state and there is no chart.
Otherwise a *place* is one complex vector: Z_1 of each population, and then the chart's coordinates.

    higher moments          Z_n/n for n ≥ 2, where noise takes attractors off the manifold
    auxiliary variables     each divided by its typical size
    the past                the Legendre series of each delayed signal, likewise

This file alone knows that layout.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._compiler import compiled
from oscred.distributions import Distribution, Fourier, WrappedCauchy
from oscred.distributions._memory import Memory, carrying, memory_of
from oscred.dynamics._system import System, Variables
from oscred.dynamics.descriptions._moments import ScaledMoments
from oscred.dynamics.memory._delay_line import DelayLine
from oscred.dynamics.memory._history import SAMPLES, History, SteadyPast, as_numbers
from oscred.models._slots import Slot, Values, unit_of

States = Distribution | tuple[Distribution, ...]  # of one population, or of each

# A starting state is blurred until its last moment is below exp(−7), or its cut series would ring.
_BLUR = 7.0


class TruncationErrors(NamedTuple):
    """What is lost by cutting the series of the past, and that of the moments."""

    past: float = 0.0
    moments: float = 0.0


class Chart(eqx.Module):
    """The layout of the coordinates.

    Attributes:
        sizes: The typical size of each auxiliary variable.
        line: The series that stands for the past, if there are delays.
        auxiliary: The names, shapes and charges of the auxiliary variables.
        signals: Those of all that is delayed.
        moments: The number of higher moments, and that of the populations that each has them.
    """

    sizes: Values
    line: DelayLine | None
    auxiliary: tuple[Slot, ...] = eqx.field(static=True)
    signals: tuple[Slot, ...] = eqx.field(static=True)
    moments: tuple[int, int] = eqx.field(static=True, default=(0, 0))

    @staticmethod
    def of(system: System) -> "Chart | None":
        """For a system whose delays, if it has any, are approximated."""
        forces, method, moments = system.model._forces, system.method, (0, 0)
        if isinstance(method, ScaledMoments):
            moments = method.order - 1, system.model.populations or 1
        elif system.memory is None:
            return None
        sizes = system.memory.sizes if system.memory else {}
        return Chart(sizes, system.line, forces.auxiliary, forces.signals, moments)

    @property
    def order(self) -> int:
        """The last moment that is held; 1 on the manifold."""
        return self.moments[0] + 1

    @property
    def has_memory(self) -> bool:
        return bool(self.auxiliary or self.signals)

    @property
    def charges(self) -> NDArray:
        """For each coordinate, the q such that turning all phases by θ multiplies it by e^{iqθ}."""
        of_memory = (np.full(math.prod(slot.shape), slot.charge) for slot in self._slots)
        return np.hstack([self._orders.ravel(), *of_memory]).astype(int)

    @property
    def is_auxiliary(self) -> NDArray:
        """For each coordinate."""
        first, count = self._orders.size, sum(math.prod(slot.shape) for slot in self.auxiliary)
        return np.isin(np.arange(len(self.charges)), np.arange(first, first + count))

    @property
    def importance(self) -> NDArray:
        """A weight for each coordinate, which falls like 1/n² along a series."""
        weights = [1 / self._orders.ravel() ** 2, np.ones(self.is_auxiliary.sum())]
        for slot in self._slots[len(self.auxiliary) :]:
            terms, *shape = slot.shape
            weights.append(np.repeat(1 / np.arange(1, terms + 1) ** 2, math.prod(shape)))
        return np.hstack(weights)

    def of_the_present(self) -> "Chart | None":
        """Its first coordinates, without the past."""
        present = Chart(self.sizes, None, self.auxiliary, (), self.moments)
        return present if len(present.charges) else None

    def permuted(self, order: tuple[int, ...]) -> NDArray:
        """The indices that put the populations in this order, on each axis that is as long."""
        blocks, first = [], 0
        shapes = [self.moments, *(slot.shape for slot in self._slots)]
        for number, shape in enumerate(shapes):
            indices = first + np.arange(math.prod(shape)).reshape(shape)
            is_series = not 1 <= number <= len(self.auxiliary)  # its first axis counts terms
            for axis in range(is_series, indices.ndim):
                if shape[axis] == len(order):
                    indices = indices.take(order, axis)
            blocks.append(indices.ravel())
            first += indices.size
        return np.concatenate(blocks)

    def tails(self, coordinates: NDArray) -> TruncationErrors:
        """The largest of the last terms of each series, in any of these rows."""
        series = self._parts(coordinates)[1].values()
        past = max((abs(terms[:, -2:]).max() for terms in series), default=0.0)
        moments = abs(self._higher_moments(coordinates)[:, -2:]).max(initial=0.0)
        return TruncationErrors(float(past), float(moments))

    def of_wrapped_cauchy(self, z1: NDArray) -> NDArray:
        """For rows of Z_1, the higher moments of a blurred wrapped Cauchy, as coordinates."""
        if self.order == 1:
            return z1[:, :0]
        n = self._orders
        moments = z1[:, None] ** n * np.exp(-_BLUR * (n**2 - 1) / self.order**2)
        return (moments / n).reshape(len(z1), n.size)

    def of_variables(self, system: System, variables: Variables) -> Array:
        """The coordinates of a run's state, in whichever description it is held."""
        higher = system.measure(self._of_phases, variables) if self.order > 1 else None
        if not self.has_memory:
            return _joined(higher)
        if system.line is not None and self.signals:  # the chart is the system's own
            return _joined(higher, variables.auxiliary, variables.past)
        return _joined(higher, self._of_memory(Memory(system.auxiliary(variables), variables.past)))

    def of_state(self, state: States) -> Array | None:
        """The coordinates of a state, or None unless it carries all of the memory."""
        if (memory := memory_of(state)) is None or not self._is_covered_by(memory):
            return None
        populations = [state] if isinstance(state, Distribution) else state
        higher = jnp.stack([*map(self._of_phases, populations)], axis=-1)
        return _joined(higher, self._of_memory(memory))

    def state_at(self, z1: Array, coordinates: Array, frequency: Array, is_steady: bool) -> States:
        """The way back. `frequency` and `is_steady` say what the past was before the line."""
        state = self.phases_at(z1, coordinates)
        if not self.has_memory:
            return state
        return carrying(state, memory_at(self, coordinates, frequency, is_steady))

    def phases_at(self, z1: Array, coordinates: Array) -> States:
        """`state_at`, without any memory."""
        if self.order == 1:
            return cauchy_states(z1)
        moments = jnp.vstack([z1.reshape(1, -1), self._higher_moments(coordinates)])
        return tuple(map(Fourier, moments.T)) if z1.ndim else Fourier(moments[:, 0])

    def values(self, coordinates: Array) -> tuple[Values, Values]:
        """The auxiliary variables and the series in the user's units, with any leading axes."""
        auxiliary, series = self._parts(coordinates)
        return (
            {name: x * self.sizes[name] for name, x in auxiliary.items()},
            {name: x * unit_of(name, self.sizes) for name, x in series.items()},
        )

    @property
    def _orders(self) -> NDArray:
        """n, by higher moment and population."""
        return np.indices(self.moments)[0] + 2

    @property
    def _slots(self) -> tuple[Slot, ...]:
        terms = self.line.terms if self.line else 0
        series = (dataclasses.replace(x, shape=(terms, *x.shape)) for x in self.signals)
        return (*self.auxiliary, *series)

    def _higher_moments(self, coordinates: Array | NDArray) -> Array | NDArray:
        shape = *coordinates.shape[:-1], *self.moments
        scaled = coordinates[..., : self._orders.size].reshape(shape)
        return scaled * np.broadcast_to(self._orders, shape)

    def _parts(self, coordinates: Any) -> tuple[Values, Values]:
        """`values`, of size 1."""
        parts, first = [], self._orders.size
        for slot in self._slots:
            last = first + math.prod(slot.shape)
            part = coordinates[..., first:last].reshape(*coordinates.shape[:-1], *slot.shape)
            parts.append((slot.name, part if slot.is_complex else part.real))
            first = last
        count = len(self.auxiliary)
        return dict(parts[:count]), dict(parts[count:])

    def _of_phases(self, state: Distribution) -> Array:
        return state.compute_moments(self.order)[1:] / np.arange(2, self.order + 1)

    def _of_memory(self, memory: Memory) -> tuple[Values, Values]:
        scaled = {name: memory.auxiliary[name] / size for name, size in self.sizes.items()}
        return scaled, self.line.fitted(memory.past.ago, self.sizes) if self.line else {}

    def _is_covered_by(self, memory: Memory) -> bool:
        if self.line and not isinstance(memory.past, History):
            return False
        signals = memory.past.slots if self.line else ()
        shapes = {name: x.shape for name, x in memory.auxiliary.items()}
        held = shapes | {slot.name: slot.shape for slot in signals}
        return held == {slot.name: slot.shape for slot in self.auxiliary + self.signals}


def cauchy_states(z1: Array) -> States:
    """The wrapped Cauchy with this Z_1, or a tuple of them if there is one for each population."""
    return WrappedCauchy(z1) if z1.ndim == 0 else tuple(map(WrappedCauchy, z1))


@compiled
def memory_at(chart: Chart, coordinates: Array, frequency: Array, is_steady: bool) -> Memory:
    """A steady state has always turned at its `frequency`. Of any other, one span is known."""
    (auxiliary, series), line, slots = chart.values(coordinates), chart.line, chart.signals
    if line is None:
        return Memory(auxiliary)

    def ago(lag: Array) -> Values:
        return {name: line.ago(x, lag) for name, x in series.items()}

    if is_steady:
        return Memory(
            auxiliary, History.after(SteadyPast(ago(0 * line.span), frequency, slots), slots)
        )
    # The series is laid out as the steps of a run, which follow a steady past.
    history, steps = (
        History.after(SteadyPast(ago(line.span), frequency, slots), slots),
        line.terms // 2,
    )
    shares = 1 - (np.arange(steps)[:, None] + np.linspace(0, 1, SAMPLES)) / steps
    samples = jax.vmap(jax.vmap(lambda lag: as_numbers(slots, ago(lag))))(line.span * shares)
    return Memory(auxiliary, history.continued(samples, line.span / steps))


def _joined(*trees: object) -> Array:
    return jnp.concatenate([x.ravel().astype(complex) for x in jax.tree.leaves(trees)])
