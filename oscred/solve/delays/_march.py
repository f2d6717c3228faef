"""Step through a problem with delays.

A jump of the signals returns after each delay, one derivative higher each time, so steps end on
these echoes. A delay that is far shorter than a step reads that step itself, which is then repeated
until it agrees with its own draft.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from oscred.dynamics.memory._history import (
    JUMP,
    KINK,
    SAMPLES,
    SMOOTH,
    History,
    Step,
    constant_series,
    fitted_series,
)
from oscred.solve._diffrax_call import all_finite
from oscred.solve._settings import Settings
from oscred.solve._status import Status
from oscred.solve.delays._sampling import Sampled, Sampler
from oscred.solve.delays._window import WIDTH, Reading, Window, chosen
from oscred.solve.steppers._clock import Clock
from oscred.solve.steppers._step_control import ErrorControl

# By the number of delays. The control of errors sees to higher ones, which would be too many.
_HIGHEST_ECHO = {1: 6, 2: 4}
_SHORT = 1 / 5  # a delay above this share of a step limits the step, which is cheaper than passes
_MOST_PASSES = 16
_STEPS_IN_GIVEN_PAST = 32  # at least, so that a burst without edges is met by some stage
_SERIES_ERROR = 0.25  # of the last coefficient


class Walker(NamedTuple):
    """All that changes from one attempt to the next, but for the table of the history.

    Attributes:
        wish: The length that the control of errors asks for.
        cursors: For each delay, the step that it reads now.
        edges: The last edge of the forces, or else the start, and the next one.
        passes: How often this step has been made already.
    """

    t: Array
    y: Any
    wish: Array
    control: Array
    count: Array
    cursors: Array
    draft: Array
    edges: tuple[Array, Array]
    passes: Array
    attempts: Array
    status: Array
    is_done: Array


class Ending(NamedTuple):
    """Where a step ends, and what happens there. `jump` marks an echo of a jump in the window."""

    t: Array
    is_cut: Array
    jump: Array
    is_edge: Array
    is_last: Array


class March(eqx.Module):
    """`offset` leads from the solver's time to the history's clock. A `fixed` step is unchecked.

    `is_given` says that the first past is a user's function of time.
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

    def start(self, t0: Array, y: Any, signals: Array, history: History, wish: Array) -> Walker:
        time_tolerance, zero = self.clock.time_tolerance(t0), jnp.zeros((), np.int32)
        times = lax.stop_gradient(history.now - self.delays + time_tolerance)
        cursors = jax.vmap(lax.stop_gradient(history).index_at)(times)
        is_finite = all_finite(y)
        status = jnp.where(is_finite, Status.OK, Status.NOT_FINITE).astype(jnp.int8)
        edges, control = (t0, self._edge_after(t0)), jnp.zeros((), jnp.float32)
        wish = wish if self.fixed is None else self.fixed
        is_done = ~is_finite | ~(self.t1 > t0)
        draft = constant_series(signals)
        return Walker(
            t0, y, wish, control, history.steps, cursors, draft, edges, zero, zero, status, is_done
        )

    def attempt(self, walker: Walker, history: History) -> tuple[Walker, Array]:
        """The walker after one attempt at a step, and the row that belongs in the free place."""
        t0, time_tolerance = walker.t, self.clock.time_tolerance(walker.t)
        window = Window.of(history, walker.cursors, self.delays - self.offset)
        end = self._ending(walker, window, time_tolerance)
        is_sliver = end.t - t0 <= 2 * time_tolerance
        scale = jnp.where(is_sliver, 0, 2 / jnp.where(is_sliver, 1, end.t - t0))
        draft = Step(end.t + self.offset, scale, jnp.zeros(()), walker.draft)
        inside = (
            walker.edges[0] + 3 * time_tolerance,
            jnp.minimum(walker.edges[1], self.t1) - 3 * time_tolerance,
        )
        reading = Reading.of(window, self.delays, (t0, end.t), time_tolerance, draft, inside)
        new = self.sample(t0, end.t, walker.y, reading)
        series = fitted_series(new.signals)

        change = (abs(series - walker.draft).sum(1) / self._tolerance(new.signals[0])).max()
        is_open = reading.overlaps & ~(change < 1)
        repeats = is_open & (walker.passes < _MOST_PASSES) & jnp.isfinite(change)
        is_kept, wish, control = self._judged(walker, end, new, series, is_open)

        is_jump = window.steps.order == JUMP
        is_passed = (window.echoes <= end.t + time_tolerance) & (~is_jump | end.jump)
        is_passed = jnp.stack([is_passed[:, : w + 1].all(1) for w in range(WIDTH)], axis=1)
        is_echo = is_passed & (window.steps.order <= self._highest_echo)
        order = jnp.where(is_echo, window.steps.order + 1, SMOOTH).min()
        order = jnp.where(end.is_edge, jnp.minimum(order, KINK), order)

        moved = walker._replace(
            t=end.t,
            y=new.y,
            count=walker.count + 1,
            cursors=walker.cursors + is_passed.sum(1, dtype=np.int32),
            draft=constant_series(new.signals[-1]),
            edges=chosen(end.is_edge, (end.t, self._edge_after(end.t)), walker.edges),
        )
        stayed = walker._replace(draft=jnp.where(repeats, series, constant_series(new.signals[0])))
        after = chosen(is_kept, moved, stayed)
        is_stalled = ~is_kept & ~repeats & ~(wish > time_tolerance / 8)
        status = jnp.where(is_stalled, np.int8(Status.NOT_FINITE), new.status)
        is_full = after.count - after.cursors.min() >= len(history.table) - 1
        status = jnp.where(is_full, np.int8(Status.PAST_FULL), status)
        is_over = is_kept & end.is_last
        is_spent = ~is_over & (walker.attempts + 1 >= self.settings.max_steps)
        status = jnp.where(is_spent & (status == Status.OK), np.int8(Status.MAX_STEPS), status)
        after = after._replace(
            wish=jnp.where(repeats, walker.wish, wish),
            control=jnp.where(is_kept, control, walker.control),
            passes=jnp.where(repeats, walker.passes + 1, 0),
            attempts=walker.attempts + 1,
            status=status,
            is_done=is_over | (status != Status.OK),
        )
        row = draft._replace(order=lax.stop_gradient(order), series=series).row
        return after, jnp.where(is_kept, row, 0)

    def history_at(self, walker: Walker, history: History) -> History:
        oldest_end = lax.stop_gradient(history.rows(history.oldest)[0])
        since = jnp.where(history.oldest > 0, jnp.maximum(history.since, oldest_end), history.since)
        return dataclasses.replace(history, now=walker.t + self.offset, since=since)

    @property
    def _highest_echo(self) -> int:
        return KINK if self.noise else _HIGHEST_ECHO.get(len(self.delays), 2)

    def _edge_after(self, t: Array) -> Array:
        return self.clock.next_edge(t) if self.clock.edges else jnp.full_like(t, jnp.inf)

    def _ending(self, walker: Walker, window: Window, time_tolerance: Array) -> Ending:
        """Only jumps of the field move with the parameters.

        Those that coincide are passed one by one, in steps of length 0, so that each has its own
        derivative.
        """
        t, order, echoes = walker.t, window.steps.order, window.echoes
        is_newest, is_long = window.index == walker.count - 1, self.delays >= _SHORT * walker.wish
        is_outermost = (np.arange(WIDTH) == WIDTH - 1)[None] & ~is_newest
        ends_step = (order <= self._highest_echo) | is_outermost | (is_newest & is_long[:, None])
        limit, wished = jnp.where(ends_step, echoes, jnp.inf).min(), t + walker.wish
        if self.is_given:
            longest = jnp.where(walker.cursors == 0, self.delays / _STEPS_IN_GIVEN_PAST, jnp.inf)
            limit = jnp.minimum(
                limit, t + jnp.where(longest > 4 * time_tolerance, longest, jnp.inf).min()
            )
        is_cut = limit < t + 1.01 * walker.wish
        free = lax.stop_gradient(jnp.where(is_cut, limit, wished))

        jumps = jnp.where(order == JUMP, echoes, jnp.inf)
        jump = np.arange(jumps.size).reshape(jumps.shape) == lax.stop_gradient(jumps).argmin()
        first_jump, edge = jnp.where(jump, jumps, 0).sum(), walker.edges[1]
        is_edge = edge < first_jump
        event = jnp.where(is_edge, edge, first_jump)
        is_last = self.t1 + time_tolerance < event
        event = jnp.where(is_last, self.t1, event)
        is_reached = event <= free + time_tolerance + 0.01 * walker.wish * ~is_cut
        end = jnp.where(is_reached, event, free)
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
        absolute = jnp.maximum(self.settings.atol, self.noise / 100)
        return absolute * self.units + self.settings.rtol * abs(signals)

    def _judged(
        self, walker: Walker, end: Ending, new: Sampled, series: Array, is_open: Array
    ) -> tuple[Array, Array, Array]:
        """Whether the step is kept, the next length to try, and the state of the control."""
        length = lax.stop_gradient(end.t - walker.t)
        if self.fixed is not None:
            return ~is_open, jnp.where(is_open, length / 2, self.fixed), walker.control
        values = None if new.error is None else walker.y, new.signals[0] / self.units
        errors = new.error, _SERIES_ERROR * series[:, -1] / self.units
        control = ErrorControl(self.settings.rtol, self.settings.atol)
        is_kept, start, later, _, state, _ = control.adapt_step_size(
            0 * length, length, values, None, None, errors, SAMPLES - 1, walker.control
        )
        is_kept &= ~is_open
        wish = lax.stop_gradient(later - start)
        wish = jnp.where(is_kept & end.is_cut, jnp.maximum(wish, walker.wish), wish)
        return is_kept, jnp.where(is_open | jnp.isnan(wish), length / 3, wish), state
