"""A system's problem as one with delays, in which the history is no variable.

A `Flow` holds its past in its state. The method of steps keeps the history itself, and hands the
field only the signals at each delay.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from oscred.dynamics._system import System
from oscred.dynamics.memory._history import as_numbers, as_signal, as_signals, tap_of
from oscred.models._slots import Slot, unit_of
from oscred.solve._problem import DelayArray, Lag, Late, Problem


def with_past(state: PyTree, past: PyTree) -> PyTree:
    """A `FlowState` with another past, or with none."""
    return state._replace(variables=state.variables._replace(past=past))


def with_delays(problem: Problem, system: System, rows: int, is_told: bool) -> Problem:
    """`problem` is that of a `Flow`, and `rows` the length of the history's ring.

    `is_told` says that an observer may stop the run. Without one, the problem's `stop` is dropped.
    """
    model, memory = system.model, system.memory
    assert memory is not None
    slots, history = model._forces.signals, problem.y0.variables.past
    # Derivatives would otherwise be set up for all of the first history, which no step reads.
    flow = eqx.tree_at(lambda flow: flow.system.memory.history, problem.field, None)
    ones = {
        s.name: jnp.full(s.shape, unit_of(s.name, memory.sizes) * (1 + 1j if s.is_complex else 1))
        for s in slots
    }
    forcing_period = None if model.autonomous else model.period
    delays = model._delays
    singles = [delay for delay in delays.values() if not delay.ndim]
    taps = ((delays[name], slot) for name, slot in model._forces.taps if delays[name].ndim)
    return dataclasses.replace(
        problem,
        field=_Field(flow),
        y0=(with_past(problem.y0, None), history.with_rows(rows)),
        stop=_Stop(problem.stop) if is_told else None,
        damping=problem.damping and problem.damping.map(lambda d: with_past(d, None)),
        lag=Lag(
            _Signal(flow),
            jnp.stack(singles) if singles else jnp.zeros(0),
            as_numbers(slots, ones),
            forcing_period,
            tuple(DelayArray(*tap_of(slots, slot, array)) for array, slot in taps),
        ),
    )


class _Field(eqx.Module):
    """The rates, from the state and the delayed signals."""

    flow: Any

    def __call__(self, t: Array, arguments: tuple[PyTree, Late]) -> PyTree:
        (state, late), forces = arguments, self.flow.system.model._forces
        shapes = zip(forces.delays, forces.delay_shapes, strict=True)
        singles, entries = [name for name, shape in shapes if not shape], iter(late.entries)

        def read(name: str, slot: Slot) -> Array:
            if name not in singles:
                return as_signal(slot, next(entries))
            return as_signals(forces.signals, late.rows[singles.index(name)])[slot.name]

        return self.flow(t, with_past(state, forces.by_tap(read)))


class _Signal(eqx.Module):
    """The present values of all that is delayed, as one real vector."""

    flow: Any

    def __call__(self, state: PyTree) -> Array:
        system = self.flow.system
        signals = system.signals(self.flow.turned_variables(state))
        return as_numbers(system.model._forces.signals, signals)


class _Stop(eqx.Module):
    stop: Any

    def __call__(self, t: Array, y: tuple[PyTree, PyTree]) -> Array:
        return self.stop(t, with_past(*y))
