"""Solve a problem with delays: the loop around `MethodOfSteps`.

diffrax has no delays, and its loop would copy the whole history at every step. So the loop is
oscred's own, in the form that the wanted derivatives need.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import equinox.internal as eqxi
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from oscred._compiler import Staged
from oscred._support._packing import pack, unpack
from oscred._support._trees import strongly_typed, with_row
from oscred._support._warnings import warn
from oscred.dynamics.memory._history import SAMPLES, History, as_numbers, edges_of_past
from oscred.solve._diffrax_call import first_step
from oscred.solve._problem import Lag, Outcome, Problem
from oscred.solve._settings import Settings
from oscred.solve.delays._method_of_steps import MethodOfSteps, Progress
from oscred.solve.delays._sampling import by_dense_output, by_solves, has_dense_steps
from oscred.solve.delays._way_back import Carry, Walk, reversible
from oscred.solve.delays._window import ReadingField, chosen
from oscred.solve.steppers._clock import Clock

# Whether to stop takes a look at the whole past, so it is asked only after so many attempts.
_BETWEEN_CHECKS = 24


def solve_delayed(
    problem: Problem,
    settings: Settings,
    adjoint: diffrax.AbstractAdjoint,
    without_probe: Problem | None = None,
) -> Outcome:
    """A `ForwardMode` adjoint serves for values too.

    A `problem` that is differentiated has a probe, and comes with the problem `without_probe`.
    """
    (y0, history), lag, t0 = problem.y0, problem.lag, problem.t0
    assert lag is not None
    y0, signals = pack(y0), lag.signal(y0)
    method = _method_for(problem, settings, adjoint, without_probe)
    if lag.arrays and without_probe is None:
        # A run is taken to start with a jump, which would cost a step for each of their delays.
        jump = signals - as_numbers(history.slots, history.ago(jnp.zeros(())))
        history = history.unbroken(when=(abs(jump) < settings.atol * lag.units).all())

    def ended(progress: Progress, table: Array) -> tuple[PyTree, History]:
        return unpack(progress.y), method.history_at(progress, _later(history, progress, table))

    def until(is_paused: Callable[[Progress], Array], carry: Carry) -> Carry:
        def goes_on(carry: Carry) -> Array:
            return ~is_paused(carry[0])

        def step(carry: Carry) -> Carry:
            progress, table = carry
            after, row = method.attempt(progress, _later(history, *carry))
            table = with_row(table, row, progress.count % len(table))
            # What is recalled is large, and a run that pauses is not in the middle of a step.
            paused = progress._replace(recalled=after.recalled)
            return chosen(is_paused(progress), paused, after), table

        is_reverse = not isinstance(adjoint, diffrax.ForwardMode | diffrax.DirectAdjoint)
        # The steps of any other solver lie within those on the tape, and still need the probe.
        if without_probe is None or not is_reverse or not has_dense_steps(problem, settings):
            return _loop(goes_on, step, carry, adjoint, settings.max_steps)
        plain = _method_for(without_probe, settings, adjoint, without_probe)
        y, past = without_probe.y0

        def retrace(before: Progress, table: Array, outcome: Progress) -> tuple[Progress, Array]:
            after, row = plain.attempt(before, _later(past, before, table), outcome)
            return chosen(outcome.attempts == before.attempts, before, after), row

        forms = ravel_pytree(pack(y))[1], past.table.shape[1], settings.max_steps
        return reversible(Walk(goes_on, step, retrace, *forms), strongly_typed(carry))

    def until_checked(carry: Carry) -> Carry:
        due = carry[0].attempts + _BETWEEN_CHECKS

        def is_paused(progress: Progress) -> Array:
            is_due = (progress.attempts >= due) & (progress.passes == 0)
            return progress.is_done | (
                is_due & _is_whole_period(progress.t, lag.forcing_period, method.clock)
            )

        progress, table = until(is_paused, carry)
        is_told = problem.stop(progress.t, ended(progress, table))  # pyright: ignore[reportOptionalCall]
        if method.is_given:  # it may still hold a burst that is too short to be seen in a look
            is_told &= (progress.cursors.min() > 0) & (progress.t + method.offset >= method.longest)
        return progress._replace(is_done=progress.is_done | is_told), table

    proposed_step = first_step(problem) if settings.dt0 is None else settings.dt0
    carry = method.start(t0, y0, signals, history, proposed_step), history.table
    if problem.stop is None:
        progress, table = until(lambda progress: progress.is_done, carry)
    else:
        checks = settings.max_steps // _BETWEEN_CHECKS + 1
        progress, table = _loop(
            lambda carry: ~carry[0].is_done, until_checked, carry, adjoint, checks
        )
    return Outcome(ended(progress, table), lax.stop_gradient(progress.t), progress.status)


def _method_for(
    problem: Problem,
    settings: Settings,
    adjoint: diffrax.AbstractAdjoint,
    without_probe: Problem | None,
) -> MethodOfSteps:
    history, lag = problem.y0[1], problem.lag
    assert lag is not None
    offset, delays, signal = history.now - problem.t0, lag.delays, _RealSignal(lag.signal)
    if lag.arrays:
        delays = jnp.append(delays, _shortest(lag))
    is_dense = has_dense_steps(problem, settings)
    field: Any = ReadingField(
        problem.field, lag.signal, history.earlier, delays - offset, offset, is_dense
    )

    earlier = (without_probe or problem).y0[1].earlier  # as it was given
    edges = *problem.edges, *edges_of_past(earlier, lag.delays - offset)
    if lag.arrays_move and edges_of_past(earlier, jnp.zeros(1)):
        warn("A derivative by an array of delays misses any jumps within the given past.")
    longest = jnp.stack([x.max() for x in (delays, *(x.delays for x in lag.arrays))]).max()
    if is_dense:
        sample = by_dense_output(field, signal)
    else:
        sample = by_solves(field, signal, problem, settings, adjoint)
    return MethodOfSteps(
        sample,
        settings,
        Clock.of(edges, jnp.maximum(first_step(problem), abs(offset) + longest)),
        delays,
        lag.units,
        offset,
        problem.t1,
        # An ensemble is sampled at each of its own steps, which keeps its fluctuations as they are.
        fixed=problem.splitting and (SAMPLES - 1) * 0.99 * problem.splitting.dt,
        noise=problem.splitting.noise if problem.splitting else 0.0,
        is_given=isinstance(earlier, Staged) and earlier.reads(0),
        arrays=lag.arrays,
        longest=lax.stop_gradient(longest),
        field=field if without_probe is not None and lag.arrays else None,
    )


def _shortest(lag: Lag) -> Array:
    """It stands for the arrays among the single delays, where it limits or repeats a step.

    A delay of 0 needs neither, except for its derivative.
    """
    delays = jnp.concatenate([array.delays.ravel() for array in lag.arrays])
    if not lag.arrays_move:
        delays = jnp.where(delays > 0, delays, delays.max())
    return lax.stop_gradient(delays.min())


def _loop(
    goes_on: Callable[[PyTree], PyTree],
    body: Callable[[PyTree], PyTree],
    carry: Carry,
    adjoint: diffrax.AbstractAdjoint,
    most: int,
) -> Carry:
    """`body` leaves a point that has ended as it is, so `vmap` need not copy whole tables."""
    carry = strongly_typed(carry)
    if isinstance(adjoint, diffrax.ForwardMode):
        return lax.while_loop(
            lambda counted: eqxi.unvmap_any(goes_on(counted[1])) & (counted[0] < most),
            lambda counted: (counted[0] + 1, body(counted[1])),
            (0, carry),
        )[1]
    # Reverse mode needs one of equinox's loops, which keep what the way back reads.
    if isinstance(adjoint, diffrax.DirectAdjoint):
        return eqxi.while_loop(goes_on, body, carry, max_steps=most, kind="bounded")
    return eqxi.while_loop(
        goes_on, body, carry, max_steps=most, kind="checkpointed", checkpoints=32
    )


def _later(history: History, progress: Progress, table: Array) -> History:
    return dataclasses.replace(history, table=table, count=progress.count.astype(float))


def _is_whole_period(t: Array, forcing_period: Array | None, clock: Clock) -> Array | bool:
    """A forced run is compared with its attractors only at multiples of the forcing period."""
    if forcing_period is None:
        return True
    return abs(t - forcing_period * jnp.round(t / forcing_period)) <= 4 * clock.time_tolerance(t)


class _RealSignal(eqx.Module):
    signal: Callable[[PyTree], Array]

    def __call__(self, t: Array, y: PyTree) -> Array:
        return self.signal(unpack(y))
