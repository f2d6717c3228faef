"""Coordinates for the memory of a state, in which distances have a meaning."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._compiler import compiled
from oscred.distributions._memory import Memory
from oscred.dynamics._system import System, Variables
from oscred.dynamics.memory._delay_line import DelayLine
from oscred.dynamics.memory._history import SAMPLES, History, SteadyPast, as_numbers
from oscred.models._slots import Slot, Values, unit_of


class Chart(eqx.Module):
    """One complex vector: the auxiliary variables, then the series of the past; all of size 1."""

    sizes: Values
    line: DelayLine | None
    auxiliary: tuple[Slot, ...] = eqx.field(static=True)
    signals: tuple[Slot, ...] = eqx.field(static=True)

    @staticmethod
    def of(system: System) -> "Chart | None":
        """For a system whose delays, if it has any, are approximated."""
        forces = system.model._forces
        memory = system.memory
        return memory and Chart(memory.sizes, system.line, forces.auxiliary, forces.signals)

    @property
    def slots(self) -> tuple[Slot, ...]:
        terms = self.line.terms if self.line else 0
        series = (dataclasses.replace(x, shape=(terms, *x.shape)) for x in self.signals)
        return (*self.auxiliary, *series)

    @property
    def charges(self) -> NDArray:
        counts = [math.prod(slot.shape) for slot in self.slots]
        return np.repeat([slot.charge for slot in self.slots], counts).astype(int)

    def of_the_present(self) -> "Chart | None":
        """Its first coordinates."""
        return Chart(self.sizes, None, self.auxiliary, ()) if self.auxiliary else None

    def coordinates(self, system: System, variables: Variables) -> Array:
        if system.line is None or not self.signals:
            return self.of_memory(Memory(system.auxiliary(variables), variables.past))
        return _joined(variables.auxiliary or {}, variables.past)  # the chart is the system's own

    def of_memory(self, memory: Memory) -> Array:
        """For one that has every auxiliary variable, and a `History` if there are delays."""
        scaled = {name: memory.auxiliary[name] / size for name, size in self.sizes.items()}
        return _joined(scaled, self.line.fitted(memory.past.ago, self.sizes) if self.line else {})

    def covers(self, memory: Memory) -> bool:
        if self.line and not isinstance(memory.past, History):
            return False
        signals = memory.past.slots if self.line else ()
        shapes = {name: x.shape for name, x in memory.auxiliary.items()}
        held = shapes | {slot.name: slot.shape for slot in signals}
        return held == {slot.name: slot.shape for slot in self.auxiliary + self.signals}

    def values(self, coordinates: Array) -> tuple[Values, Values]:
        """The auxiliary variables and the series in the user's units, with any leading axes."""
        auxiliary, series = self.parts(coordinates)
        return (
            {name: x * self.sizes[name] for name, x in auxiliary.items()},
            {name: x * unit_of(name, self.sizes) for name, x in series.items()},
        )

    def parts(self, coordinates: Any) -> tuple[Values, Values]:
        """`values`, of size 1."""
        parts, first = [], 0
        for slot in self.slots:
            size = math.prod(slot.shape)
            part = coordinates[..., first : first + size].reshape(
                *coordinates.shape[:-1], *slot.shape
            )
            parts.append((slot.name, part if slot.is_complex else part.real))
            first += size
        count = len(self.auxiliary)
        return dict(parts[:count]), dict(parts[count:])


@compiled
def memory_at(chart: Chart, coordinates: Array, frequency: Array, is_steady: bool) -> Memory:
    """A steady state has always turned at its `frequency`. Of any other, one span is known."""
    (auxiliary, series), line, slots = chart.values(coordinates), chart.line, chart.signals
    if line is None:
        return Memory(auxiliary)

    def ago(lag: Array) -> Values:
        return {name: line.ago(x, lag) for name, x in series.items()}

    history = History.after(SteadyPast(ago(line.span * (not is_steady)), frequency, slots), slots)
    if is_steady:
        return Memory(auxiliary, history)
    steps = line.terms // 2
    shares = 1 - (np.arange(steps)[:, None] + np.linspace(0, 1, SAMPLES)) / steps
    samples = jax.vmap(jax.vmap(lambda lag: as_numbers(slots, ago(lag))))(line.span * shares)
    return Memory(auxiliary, history.continued(samples, line.span / steps))


def _joined(auxiliary: Values, series: Values) -> Array:
    return jnp.concatenate(
        [x.ravel().astype(complex) for x in jax.tree.leaves((auxiliary, series))]
    )
