"""Coordinates for all of a state beyond Z_1, in which distances have a meaning.

On the Ott–Antonsen manifold, and without memory, Z_1 is the whole state and there is no chart.
Otherwise a *place* is one complex vector: Z_1 of each population, and then the chart's coordinates.

    higher moments          Z_n/n for n ≥ 2, where noise takes attractors off the manifold
    classes of a spread     how Z_n/n of each differs from that of the first, scaled by its weight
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
from oscred._support._checks import as_inexact
from oscred._support._math import modulus
from oscred.distributions import ByFrequency, Distribution, Fourier, PoissonKernels, WrappedCauchy
from oscred.distributions._by_frequency import SAME_LABEL
from oscred.distributions._distribution import Kernel
from oscred.distributions._memory import Memory, carrying, memory_of
from oscred.distributions._series import PowerSeries
from oscred.dynamics._by_class import as_mean_and_deviations, from_mean_and_deviations
from oscred.dynamics._system import System, Variables
from oscred.dynamics.descriptions._moments import ScaledMoments
from oscred.dynamics.memory._delay_line import DelayLine
from oscred.dynamics.memory._history import SAMPLES, History, SteadyPast, as_numbers
from oscred.models._slots import Slot, Values, unit_of
from oscred.spreads._classes import Classes

States = Distribution | tuple[Distribution, ...]  # of one population, or of each

# A starting state is blurred until its last moment is below exp(−7), or its cut series would ring.
_BLUR = 7.0
_LIGHT = 0.01  # the scale of a class that can be changed alone
_MOMENTS_FOR_CLASSES = 4  # by which a finite population is compared with an attractor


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
        classes: Those of a spread, in a row for each population, if it has more than one.
    """

    sizes: Values
    line: DelayLine | None
    auxiliary: tuple[Slot, ...] = eqx.field(static=True)
    signals: tuple[Slot, ...] = eqx.field(static=True)
    moments: tuple[int, int] = eqx.field(static=True, default=(0, 0))
    classes: Classes | None = None

    @staticmethod
    def of(system: System) -> "Chart | None":
        """For a system whose delays, if it has any, are approximated."""
        forces, method, moments = system.model._forces, system.method, (0, 0)
        populations, classes = system.model.populations or 1, None
        if system.model._class_count > 1:
            classes = as_rows(system.model._classes, populations)
        if isinstance(method, ScaledMoments):
            moments = method.order - 1, populations
        elif system.memory is None and classes is None:
            return None
        sizes = system.memory.sizes if system.memory else {}
        return Chart(sizes, system.line, forces.auxiliary, forces.signals, moments, classes)

    @property
    def order(self) -> int:
        """The last moment that is held; 1 on the manifold."""
        return self.moments[0] + 1

    @property
    def is_on_manifold(self) -> bool:
        """Whether each population is one wrapped Cauchy."""
        return self.order == 1 and self.classes is None

    @property
    def class_count(self) -> int:
        return 1 if self.classes is None else self.classes.size

    @property
    def has_memory(self) -> bool:
        return bool(self.auxiliary or self.signals)

    @property
    def charges(self) -> NDArray:
        """For each coordinate, the q such that turning all phases by θ multiplies it by e^{iqθ}."""
        of_memory = (np.full(math.prod(slot.shape), slot.charge) for slot in self._slots)
        return np.hstack([self._phase_orders, *of_memory]).astype(int)

    @property
    def is_auxiliary(self) -> NDArray:
        """For each coordinate."""
        first = len(self._phase_orders)
        count = sum(math.prod(slot.shape) for slot in self.auxiliary)
        return np.isin(np.arange(len(self.charges)), np.arange(first, first + count))

    @property
    def importance(self) -> NDArray:
        """A weight for each coordinate, which falls like 1/n² along a series."""
        weights = [1 / self._orders.ravel() ** 2]
        if self.classes is not None:
            scales = np.asarray(self.classes.scales).T[1:, None]
            weights.append((scales / self._class_orders**2).ravel())
        weights.append(np.ones(self.is_auxiliary.sum()))
        for slot in self._slots[len(self.auxiliary) :]:
            terms, *shape = slot.shape
            weights.append(np.repeat(1 / np.arange(1, terms + 1) ** 2, math.prod(shape)))
        return np.hstack(weights)

    def of_the_present(self) -> "Chart | None":
        """Its first coordinates, without the past."""
        present = Chart(self.sizes, None, self.auxiliary, (), self.moments, self.classes)
        return present if len(present.charges) else None

    def permuted(self, order: tuple[int, ...]) -> NDArray:
        """The indices that put the populations in this order, on each axis that is as long."""
        blocks, first = [], 0
        # The phases are one block, with a column for each population.
        phases = len(self._phase_orders) // len(order), len(order)
        shapes = [phases, *(slot.shape for slot in self._slots)]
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
        higher = None
        if not self.is_on_manifold:
            higher = self._scaled(*system.measure(self._of_phases, variables))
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
        if self.classes is not None and not all(map(self._has_classes_of, populations)):
            return None
        parts = jax.tree.map(lambda *x: jnp.stack(x, axis=-1), *map(self._of_phases, populations))
        return _joined(self._scaled(*parts), self._of_memory(memory))

    def state_at(self, z1: Array, coordinates: Array, frequency: Array, is_steady: bool) -> States:
        """The way back. `frequency` and `is_steady` say what the past was before the line."""
        state = self.phases_at(z1, coordinates)
        if not self.has_memory:
            return state
        return carrying(state, memory_at(self, coordinates, frequency, is_steady))

    def phases_at(self, z1: Array, coordinates: Array) -> States:
        """`state_at`, without any memory."""
        if self.is_on_manifold:
            return cauchy_states(z1)
        higher = self._higher_moments(coordinates).reshape(self.order - 1, z1.size)
        moments = jnp.vstack([z1.reshape(1, -1), higher])
        if self.classes is None:
            states = tuple(map(Fourier, moments.T))
        else:
            deviations = self._deviations(coordinates) * self._class_orders
            states = _by_frequency(jnp.concatenate([moments[None], deviations]), self.classes)
        return states if z1.ndim else states[0]

    def continues(self, other: "Chart | None") -> bool:
        """Whether the phases in another chart are more than Z_1, and are of use in this one."""
        if other is None or other.is_on_manifold or (self.order > 1) != (other.order > 1):
            return False
        if self.classes is None or other.classes is None:
            return self.classes is other.classes
        ours, theirs = np.asarray(self.classes.labels), np.asarray(other.classes.labels)
        return ours.shape == theirs.shape and bool(abs(ours - theirs).max() < SAME_LABEL)

    def confined(self, places: NDArray) -> NDArray:
        """With the centre of every class in the unit disc, if those are all that is held."""
        if self.classes is None or self.order > 1:
            return places
        weights, scales = (np.asarray(x).T for x in (self.classes.weights, self.classes.scales))
        held, memory = np.split(places, [weights.size], axis=-1)
        held = held.reshape(*places.shape[:-1], *weights.shape)
        z = from_mean_and_deviations(held, weights, scales, np)
        if not (abs(z) > 1).any():
            return places
        # The heavy classes shrink together, since their weights would magnify a change of one.
        z = z / np.where(scales < _LIGHT, np.maximum(abs(z), 1), 1)
        z = z / np.maximum(abs(z).max(axis=-2, keepdims=True), 1)
        held = as_mean_and_deviations(z, weights, scales, np)
        return np.concatenate([held.reshape(*places.shape[:-1], -1), memory], axis=-1)

    def by_moments(self, z1: Array, coordinates: Array) -> tuple["Chart", Array]:
        """A chart with the whole population's moments in place of its classes; and rows in that."""
        order, populations = max(self.order, _MOMENTS_FOR_CLASSES), z1[0].size
        chart = dataclasses.replace(self, moments=(order - 1, populations), classes=None)

        def row(z1: Array, coordinates: Array) -> Array:
            states = self.phases_at(z1.ravel(), coordinates)
            higher = jnp.stack([chart._of_phases(state)[0] for state in states], axis=-1)  # pyright: ignore[reportGeneralTypeIssues]
            return _joined(higher, coordinates[len(self._phase_orders) :])

        return chart, jax.vmap(row)(z1, coordinates)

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
    def _class_orders(self) -> NDArray:
        """n, by class after the first, moment and population."""
        populations = 0 if self.classes is None else len(self.classes.weights)
        return np.indices((self.class_count - 1, self.order, populations))[1] + 1

    @property
    def _phase_orders(self) -> NDArray:
        """n, for all the coordinates that come before the memory."""
        return np.append(self._orders, self._class_orders)

    def _deviations(self, coordinates: Array) -> Array:
        part = coordinates[self._orders.size : len(self._phase_orders)]
        return part.reshape(self._class_orders.shape)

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
        parts, first = [], len(self._phase_orders)
        for slot in self._slots:
            last = first + math.prod(slot.shape)
            part = coordinates[..., first:last].reshape(*coordinates.shape[:-1], *slot.shape)
            parts.append((slot.name, part if slot.is_complex else part.real))
            first = last
        count = len(self.auxiliary)
        return dict(parts[:count]), dict(parts[count:])

    def _of_phases(self, state: Distribution) -> tuple[Array, Array | None]:
        """The higher moments of one population, and the deviations of its classes."""

        def scaled(state: Distribution) -> Array:
            if self.order == 1:  # this form is quicker, and fits into a kernel
                return state._low_moments(1)[0][None]
            return state.compute_moments(self.order) / np.arange(1, self.order + 1)

        if self.classes is None or not isinstance(state, ByFrequency):
            return scaled(state)[1:], None
        each = jax.vmap(scaled)(state.parts)
        return (state.weights[:, None] * each[:, 1:]).sum(axis=0), each[1:] - each[:1]

    def _scaled(self, higher: Array, deviations: Array | None) -> tuple[Array, ...]:
        """The coordinates of the phases, from `_of_phases` of all the populations."""
        if self.classes is None or deviations is None:
            return (higher,)
        scaled = deviations.reshape(self._class_orders.shape) * self.classes.scales.T[1:, None]
        return (higher, scaled) if self.order > 1 else (scaled,)

    def _has_classes_of(self, state: Distribution) -> bool:
        return isinstance(state, ByFrequency) and state.weights.size == self.class_count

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
    return WrappedCauchy(z1) if z1.ndim == 0 else tuple(WrappedCauchy(z1))  # pyright: ignore[reportArgumentType]


def as_rows(classes: Any, populations: int) -> Classes:
    """In JAX's precision, with a row for each population even if there is only one."""
    rows = (np.reshape(x, (populations, -1)) for x in classes)
    return Classes(*(as_inexact("classes", x) for x in rows))


@compiled
def _by_frequency(moments: Array, classes: Classes) -> tuple[ByFrequency, ...]:
    """From the mean and the deviations of Z_n, by class, n and population."""
    held, weights, scales = moments.swapaxes(0, 1), classes.weights.T[None], classes.scales.T[None]
    each = from_mean_and_deviations(held, weights, scales, jnp)

    def part(Z: Array) -> Distribution:
        if len(Z) > 1:
            return PowerSeries(Z)
        return PoissonKernels((Kernel(jnp.ones(()), Z[0] / jnp.maximum(modulus(Z[0]), 1)),))

    columns = zip(classes.weights, classes.labels, each.T, strict=True)
    return tuple(ByFrequency(w, labels, jax.vmap(part)(Z)) for w, labels, Z in columns)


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
