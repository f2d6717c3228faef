"""The method of steps for y'(t) = f(t, y(t), s(t − τ_1), …), where s are the delayed signals.

Each step leaves a polynomial for s in the `History`, which later steps read. A jump of s returns
after each delay, one derivative higher each time. Those times are the breakpoints, and steps end on
them, since a Runge–Kutta step across one would lose its order.

A delay that is far shorter than a step reads that step itself. The step is then repeated until its
polynomial agrees with the draft that it read: a fixed-point iteration. See Bellen and Zennaro,
Numerical Methods for Delay Differential Equations (2003),
https://doi.org/10.1093/acprof:oso/9780198506546.001.0001.
"""

import dataclasses
import functools
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from oscred.dynamics.memory._history import (
    JUMP,
    KINK,
    SAMPLES,
    SMOOTH,
    History,
    Step,
    chebyshev_sum,
    constant_series,
    fitted_series,
)
from oscred.solve._diffrax_call import all_finite
from oscred.solve._problem import DelayArray
from oscred.solve._settings import Settings
from oscred.solve._status import Status
from oscred.solve._tangents import Field
from oscred.solve.delays._delay_arrays import Marks, Parts, Reach, limit_of_step, only_if
from oscred.solve.delays._sampling import Sampled, Sampler
from oscred.solve.delays._window import WIDTH, Reading, Window, chosen
from oscred.solve.steppers._clock import Clock
from oscred.solve.steppers._step_control import ErrorControl

# The highest derivative whose jumps are breakpoints, by the number of delays. The control of errors
# sees to higher ones, which would be too many.
_HIGHEST_ORDER = {1: 6, 2: 4}
_SHORT = 1 / 5  # a delay above this share of a step limits the step, which is cheaper than passes
_SHORT_IN_ARRAY = 1 / 2  # a pass does not look the array up again, except on the way back
_MOST_PASSES = 16  # of the fixed-point iteration, after which the step is shortened
_STEPS_IN_GIVEN_PAST = 32  # at least, so that a burst without edges is met by some stage
_SERIES_ERROR = 0.25  # the error of a step's polynomial, as a share of its last coefficient


class Progress(NamedTuple):
    """All that changes from one attempt to the next, but for the table of the history.

    Attributes:
        proposed_step: The length that the control of errors asks for.
        control: The state of that controller.
        count: How many steps have been accepted.
        cursors: For each delay, the step that it reads now.
        draft: The polynomial that a delay reads where it reaches into the new step.
        edges: The last edge of the forces, or else the start, and the next one.
        passes: How often this step has been made already.
        recalled: What the arrays of delays read of the past in it, if that is kept.
    """

    t: Array
    y: PyTree
    proposed_step: Array
    control: Array
    count: Array
    cursors: Array
    draft: Array
    edges: tuple[Array, Array]
    passes: Array
    attempts: Array
    status: Array
    is_done: Array
    recalled: tuple[Parts, ...]


class Ending(NamedTuple):
    """Where a step ends, and what happens there.

    Attributes:
        is_cut: Whether something other than the control of errors has ended it.
        jump: Marks the breakpoint in the window at which a delay reads a jump of the signals.
        is_edge: Whether it ends on an edge of the forces.
        is_last: Whether it ends the solve.
    """

    t: Array
    is_cut: Array
    jump: Array
    is_edge: Array
    is_last: Array


class MethodOfSteps(eqx.Module):
    """`offset` leads from the solver's time to the history's clock. A `fixed` step is unchecked.

    `is_given` says that the first past is a user's function of time. With `arrays`, the last of the
    `delays` is their shortest, and `field` is given if they are differentiated.
    """

    sample: Sampler = eqx.field(static=True)
    settings: Settings
    clock: Clock
    delays: Array
    units: Array
    offset: Array
    t1: Array
    fixed: Array | None
    noise: float = eqx.field(static=True)
    is_given: bool = eqx.field(static=True)
    arrays: tuple[DelayArray, ...]
    longest: Array
    field: Field | None

    def start(
        self, t0: Array, y: PyTree, signals: Array, history: History, proposed_step: Array
    ) -> Progress:
        time_tolerance, zero = self.clock.time_tolerance(t0), jnp.zeros((), np.int32)
        cursors = history.index_at(history.now - self.delays + time_tolerance)
        is_finite = all_finite(y)
        status = jnp.where(is_finite, Status.OK, Status.NOT_FINITE).astype(jnp.int8)
        edges, control = (t0, self._edge_after(t0)), jnp.zeros((), jnp.float32)
        proposed_step = proposed_step if self.fixed is None else self.fixed
        is_done = ~is_finite | ~(self.t1 > t0)
        draft = constant_series(signals)
        return Progress(
            t0,
            y,
            proposed_step,
            control,
            history.steps,
            cursors,
            draft,
            edges,
            zero,
            zero,
            status,
            is_done,
            tuple([jnp.zeros((SAMPLES, *x.delays.shape))] * len(x.columns) for x in self.arrays),
        )

    def attempt(
        self, progress: Progress, history: History, outcome: Progress | None = None
    ) -> tuple[Progress, Array]:
        """The progress after one attempt at a step, and the row that belongs in the free place.

        An attempt that is made again for its derivative is given its `outcome`, and keeps to that.
        """
        t0, time_tolerance = progress.t, self.clock.time_tolerance(progress.t)
        # Take the step, reading the old steps in the window and beyond them the draft.
        window = Window.of(history, progress.cursors, self.delays - self.offset)
        reach, recalled = self._reach(t0, history), ()
        marks = reach.breakpoints() if reach else []
        end = self._ending(progress, window, marks, time_tolerance)
        is_empty = end.t - t0 <= 2 * time_tolerance
        scale = jnp.where(is_empty, 0, 2 / jnp.where(is_empty, 1, end.t - t0))
        draft = Step(end.t + self.offset, scale, jnp.zeros(()), progress.draft)
        inside = (
            progress.edges[0] + 3 * time_tolerance,
            jnp.minimum(progress.edges[1], self.t1) - 3 * time_tolerance,
        )
        reading = Reading.of(window, self.delays, (t0, end.t), time_tolerance, draft, inside)
        if reach:
            recalled = _recalled(reach, draft.end, progress)
            reading = reading._replace(entries=reach.entries(recalled, draft))
        new = self.sample(t0, end.t, progress.y, reading)
        if reach and (field := self.field):
            y = reach.impulse(
                lambda entries: field(end.t, (new.y, reading._replace(entries=entries))),
                new.y,
                reading.entries,
                draft,
                marks,
            )
            new = new._replace(y=y)
        # A step that has read its own draft counts only if it reproduces that draft.
        series = fitted_series(new.signals)

        change = (abs(series - progress.draft).sum(1) / self._tolerance(new.signals[0])).max()
        is_unconverged = reading.overlaps & ~(change < 1)
        repeats = is_unconverged & (progress.passes < _MOST_PASSES) & jnp.isfinite(change)
        is_kept, proposed_step, control = self._controlled(
            progress, end, new, series, is_unconverged
        )
        if outcome is not None:
            is_kept, repeats = outcome.count > progress.count, outcome.passes > progress.passes

        # Each delay moves on past the old steps that it has read to their end. A discontinuity
        # there reappears at the end of this step, one derivative higher.
        is_jump = window.steps.order == JUMP
        is_passed = (window.breakpoints <= end.t + time_tolerance) & (~is_jump | end.jump)
        is_passed = jnp.stack([is_passed[:, : w + 1].all(1) for w in range(WIDTH)], axis=1)
        is_breakpoint = is_passed & (window.steps.order <= self._highest_order)
        order = jnp.where(is_breakpoint, window.steps.order + 1, SMOOTH).min()
        reads_jump = [jumps.min() < draft.end + 3 * time_tolerance for jumps, _ in marks]
        is_kink = functools.reduce(jnp.logical_or, reads_jump, end.is_edge)
        order = jnp.where(is_kink, jnp.minimum(order, KINK), order)

        moved = progress._replace(
            t=end.t,
            y=new.y,
            count=progress.count + 1,
            cursors=progress.cursors + is_passed.sum(1, dtype=np.int32),
            draft=constant_series(new.signals[-1]),
            edges=chosen(end.is_edge, (end.t, self._edge_after(end.t)), progress.edges),
        )
        # A step that was far too long has overflowed, and a delay of 0 would read that for ever.
        at_start = chebyshev_sum(list(progress.draft.T), -jnp.ones(()))
        at_start = jnp.where(jnp.isfinite(new.signals[0]), new.signals[0], at_start)
        stayed = progress._replace(draft=jnp.where(repeats, series, constant_series(at_start)))
        after = chosen(is_kept, moved, stayed)
        # The solve fails if the step has collapsed, the ring is full, or the attempts are spent.
        is_stalled = ~is_kept & ~repeats & ~(proposed_step > time_tolerance / 8)
        status = jnp.where(is_stalled, np.int8(Status.NOT_FINITE), new.status)
        earliest = jnp.minimum(after.cursors.min(), reach.first) if reach else after.cursors.min()
        is_full = after.count - earliest >= len(history.table) - 1
        status = jnp.where(is_full, np.int8(Status.PAST_FULL), status)
        is_over = is_kept & end.is_last
        is_spent = ~is_over & (progress.attempts + 1 >= self.settings.max_steps)
        status = jnp.where(is_spent & (status == Status.OK), np.int8(Status.MAX_STEPS), status)
        after = after._replace(
            proposed_step=jnp.where(repeats, progress.proposed_step, proposed_step),
            control=jnp.where(is_kept, control, progress.control),
            passes=jnp.where(repeats, progress.passes + 1, 0),
            attempts=progress.attempts + 1,
            status=status,
            is_done=is_over | (status != Status.OK),
            recalled=progress.recalled and recalled,
        )
        row = draft._replace(order=lax.stop_gradient(order), series=series).row
        return after, jnp.where(is_kept, row, 0)

    def history_at(self, progress: Progress, history: History) -> History:
        """The history with its clock set to now, less the steps that have been overwritten."""
        oldest_end = lax.stop_gradient(history.rows(history.oldest)[0])
        since = jnp.where(history.oldest > 0, jnp.maximum(history.since, oldest_end), history.since)
        return dataclasses.replace(history, now=progress.t + self.offset, since=since)

    @property
    def _highest_order(self) -> int:
        """The highest derivative whose jumps end a step. In an ensemble's noise, kinks."""
        if self.arrays and len(self.delays) == 1:
            return JUMP - 1
        return KINK if self.noise else _HIGHEST_ORDER.get(len(self.delays), 2)

    def _edge_after(self, t: Array) -> Array:
        return self.clock.next_edge(t) if self.clock.edges else jnp.full_like(t, jnp.inf)

    def _reach(self, t: Array, history: History) -> Reach | None:
        if not self.arrays:
            return None
        first = history.index_at(t + self.offset - self.longest)
        return Reach(self.arrays, history, t + self.offset, self.clock.time_tolerance(t), first)

    def _ending(
        self, progress: Progress, window: Window, marks: Marks, time_tolerance: Array
    ) -> Ending:
        """Where the next step ends: as proposed, on a breakpoint or an edge, or with the solve.

        Only jumps of the field move with the parameters. Those that coincide are passed one by one,
        in steps of length 0, so that each has its own derivative.
        """
        t, order, times = progress.t, window.steps.order, window.breakpoints
        # A step also ends where the window does, or where a long delay would reach into it.
        short = _SHORT_IN_ARRAY if self.arrays and self.field is None else _SHORT
        is_newest = window.index == progress.count - 1
        is_long = self.delays >= short * progress.proposed_step
        is_outermost = (np.arange(WIDTH) == WIDTH - 1)[None] & ~is_newest
        ends_step = (order <= self._highest_order) | is_outermost | (is_newest & is_long[:, None])
        limit, proposed_end = (
            jnp.where(ends_step, times, jnp.inf).min(),
            t + progress.proposed_step,
        )
        if marks:
            first = limit_of_step(marks, t + self.offset, progress.proposed_step)
            limit = jnp.minimum(limit, first - self.offset)
        if self.is_given:
            longest = jnp.where(progress.cursors == 0, self.delays / _STEPS_IN_GIVEN_PAST, jnp.inf)
            if marks:
                is_read = t + self.offset < self.longest
                own = jnp.where(is_read, self.longest / _STEPS_IN_GIVEN_PAST, jnp.inf)
                longest = longest.at[-1].set(own)
            limit = jnp.minimum(
                limit, t + jnp.where(longest > 4 * time_tolerance, longest, jnp.inf).min()
            )
        is_cut = limit < t + 1.01 * progress.proposed_step
        free = lax.stop_gradient(jnp.where(is_cut, limit, proposed_end))

        # The first event among the jumps, the next edge and the end. Its time is selected and not
        # minimised, so that of two equal ones only one carries a derivative.
        jumps = jnp.where(order == JUMP, times, jnp.inf)
        jump = np.arange(jumps.size).reshape(jumps.shape) == lax.stop_gradient(jumps).argmin()
        first_jump, edge = jnp.where(jump, jumps, 0).sum(), progress.edges[1]
        is_edge = edge < first_jump
        event = jnp.where(is_edge, edge, first_jump)
        is_last = self.t1 + time_tolerance < event
        event = jnp.where(is_last, self.t1, event)
        # A step is stretched by up to 1% to reach the event, which leaves no sliver before it.
        is_reached = event <= free + time_tolerance + 0.01 * progress.proposed_step * ~is_cut
        end = jnp.where(is_reached, event, free)
        # Rounding may put an event just behind t. The step then has length 0, and keeps its
        # derivative.
        end += lax.stop_gradient(jnp.maximum(t - end, 0))
        happens = is_reached & ~is_last
        return Ending(
            end,
            is_cut | is_reached,
            jump & happens & ~is_edge,
            happens & is_edge,
            is_reached & is_last,
        )

    def _tolerance(self, signals: Array) -> Array:
        """How far a step's polynomial may be from the draft that it read."""
        absolute = jnp.maximum(self.settings.atol, self.noise / 100)
        return absolute * self.units + self.settings.rtol * abs(signals)

    def _controlled(
        self, progress: Progress, end: Ending, new: Sampled, series: Array, is_unconverged: Array
    ) -> tuple[Array, Array, Array]:
        """Whether the step is kept, the next length to try, and the state of the control."""
        length = lax.stop_gradient(end.t - progress.t)
        if self.fixed is not None:
            return (
                ~is_unconverged,
                jnp.where(is_unconverged, length / 2, self.fixed),
                progress.control,
            )
        # The error of the polynomial is controlled together with that of the state.
        values = None if new.error is None else progress.y, new.signals[0] / self.units
        errors = new.error, _SERIES_ERROR * series[:, -1] / self.units
        control = ErrorControl(self.settings.rtol, self.settings.atol)
        is_kept, start, later, _, state, _ = control.adapt_step_size(
            0 * length, length, values, None, None, errors, SAMPLES - 1, progress.control
        )
        is_kept &= ~is_unconverged
        proposed_step = lax.stop_gradient(later - start)
        proposed_step = jnp.where(
            is_kept & end.is_cut, jnp.maximum(proposed_step, progress.proposed_step), proposed_step
        )
        return (
            is_kept,
            jnp.where(is_unconverged | jnp.isnan(proposed_step), length / 3, proposed_step),
            state,
        )


def _recalled(reach: Reach, end: Array, progress: Progress) -> tuple[Parts, ...]:
    """A repeated step reads the same past again."""
    if not progress.recalled:
        return reach.recalled(end)
    return only_if(progress.passes == 0, lambda _: reach.recalled(end), progress.recalled)
