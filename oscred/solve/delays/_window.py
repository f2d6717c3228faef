"""The few steps of the past that one new step reads, and the field that reads them.

Looking a time up in the whole history at every stage would be slow. So each delay gets a window of
old steps before the new one starts, and the stages only choose among those.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from oscred._support._packing import pack, unpack
from oscred.dynamics.memory._history import History, Step, chebyshev_sum, up_to_zero
from oscred.solve._problem import Late
from oscred.solve._tangents import Field
from oscred.solve.delays._delay_arrays import Entries
from oscred.solve.steppers._clock import within

# A new step is cut short where it would read more old ones than this.
WIDTH = 3
# A delay below this share of a step is read from that step alone.
_NEGLIGIBLE = 1e-6
_MOST_UNSTACKED = 6  # real numbers in the signals


class Window(NamedTuple):
    """Arrays go by delay, and then by old step.

    Attributes:
        breakpoints: When each delay has read to the end of a step; infinite beyond the last.
    """

    index: Array
    steps: Step
    breakpoints: Array

    @staticmethod
    def of(history: History, cursors: Array, lags: Array) -> "Window":
        """`lags` lead from the solver's time to the time that is read, on the history's clock."""
        index = cursors[:, None] + np.arange(WIDTH, dtype=np.int32)[None]
        steps = Step.of(history.rows(index))
        breakpoints = jnp.where(index < history.steps, steps.end + lags[:, None], jnp.inf)
        return Window(index, steps, breakpoints)


class _Unstacked(NamedTuple):
    """A step with each of its numbers on its own, which `vmap` turns into SIMD across points."""

    end: Array
    scale: Array
    series: list[list[Array]]

    @staticmethod
    def of(step: Step) -> "_Unstacked":
        series = list(step.series) if len(step.series) <= _MOST_UNSTACKED else [step.series.T]
        return _Unstacked(step.end, step.scale, [list(terms) for terms in series])

    def __call__(self, time: Array) -> list[Array]:
        return [chebyshev_sum(terms, 1 + self.scale * (time - self.end)) for terms in self.series]


class _Tap(NamedTuple):
    """What one delay reads in one step.

    Attributes:
        switches: For each old step, the time from which the next one is read, or at last the draft.
        starts_first: Whether the first old step is the one before all others.
        overlaps: Whether the delay reaches into the new step.
    """

    steps: list[_Unstacked]
    switches: list[Array]
    starts_first: Array
    overlaps: Array


class Reading(NamedTuple):
    """What the field needs in one step. `inside` are the times that the forces may see."""

    taps: list[_Tap]
    draft: _Unstacked
    inside: tuple[Array, Array]
    entries: tuple[Entries, ...] = ()

    @staticmethod
    def of(
        window: Window,
        delays: Array,
        span: tuple[Array, Array],
        time_tolerance: Array,
        draft: Step,
        inside: tuple[Array, Array],
    ) -> "Reading":
        breakpoints, delays, (t0, t1) = jax.lax.stop_gradient((window.breakpoints, delays, span))

        def tap(k: int) -> _Tap:
            switches = [
                jnp.where(
                    x < t1 - 2 * time_tolerance,
                    x - 2 * time_tolerance,
                    jnp.where(x < jnp.inf, jnp.inf, -jnp.inf),
                )
                for x in breakpoints[k]
            ]
            overlaps = functools.reduce(jnp.maximum, switches) < jnp.inf
            # The old steps that so short a delay reads may be too short to have a derivative.
            is_negligible = overlaps & (delays[k] < _NEGLIGIBLE * (t1 - t0))
            # Then every switch lies before the step, and only the draft is read.
            switches = [jnp.where(is_negligible, -jnp.inf, x) for x in switches]
            steps = [_Unstacked.of(Step(*(x[k, w] for x in window.steps))) for w in range(WIDTH)]
            return _Tap(steps, switches, window.index[k, 0] == 0, overlaps)

        return Reading([*map(tap, range(len(delays)))], _Unstacked.of(draft), inside)

    @property
    def overlaps(self) -> Array:
        return functools.reduce(jnp.logical_or, [tap.overlaps for tap in self.taps])


class ReadingField(eqx.Module):
    """A problem's field, as a function of real (t, (y, reading)).

    `has_fixed_stages` says that it is asked only at given shares of a step, which never move.
    """

    field: Field
    signal: Callable[[PyTree], Array]
    earlier: Callable[[Array], Array]
    lags: Array
    offset: Array
    has_fixed_stages: bool = eqx.field(static=True)

    def __call__(self, t: Array, arguments: tuple[PyTree, Reading]) -> PyTree:
        y, reading = unpack(arguments[0]), arguments[1]

        def unstacked(signals: Array) -> list[Array]:
            return list(signals) if len(signals) <= _MOST_UNSTACKED else [signals]

        # With this added, a short delay is a small correction to the present, and converges soon.
        unforeseen = [*map(jnp.subtract, unstacked(self.signal(y)), reading.draft(t + self.offset))]

        now = within(t, reading.inside)

        def delayed(tap: _Tap, lag: Array) -> Array:
            step = reading.draft
            # The first old step whose switch lies after t, or else the draft.
            for old, switch in reversed([*zip(tap.steps, tap.switches, strict=True)]):
                step = chosen(t < switch, old, step)
            is_first = tap.starts_first & (t < tap.switches[0])
            values = chosen(is_first, unstacked(self.earlier(up_to_zero(now - lag))), step(t - lag))
            return jnp.hstack(chosen(tap.overlaps, [*map(jnp.add, values, unforeseen)], values))

        late = jnp.stack([*map(delayed, reading.taps, self.lags)])
        x = 1 + reading.draft.scale * (t + self.offset - reading.draft.end)
        x = jax.lax.stop_gradient(x) if self.has_fixed_stages else x
        entries = tuple(each(x, jnp.hstack(unforeseen)) for each in reading.entries)
        return pack(self.field(now, (y, Late(late, entries))))


def chosen(is_first: Array, first: PyTree, second: PyTree) -> PyTree:
    return jax.tree.map(functools.partial(jnp.where, is_first), first, second)
