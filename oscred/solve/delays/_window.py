"""The few steps of the past that one new step reads, and the field that reads them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from oscred._packing import pack, unpack
from oscred.dynamics.memory._history import History, Step
from oscred.solve._tangents import Field
from oscred.solve.steppers._clock import within

# A new step is cut short where it would read more old ones than this.
WIDTH = 3
# A delay below this share of a step is read from that step alone.
_NEGLIGIBLE = 1e-6


class Window(NamedTuple):
    """Arrays go by delay, and then by old step.

    Attributes:
        echoes: The times at which each delay has read to the end of a step; infinite beyond the last.
    """

    index: Array
    steps: Step
    echoes: Array

    @staticmethod
    def of(history: History, cursors: Array, lags: Array) -> "Window":
        """`lags` lead from the solver's time back to the time that is read, on the history's clock."""
        index = cursors[:, None] + np.arange(WIDTH, dtype=np.int32)[None]
        steps = Step.of(history.rows(index))
        echoes = jnp.where(index < history.steps, steps.end + lags[:, None], jnp.inf)
        return Window(index, steps, echoes)


class Reading(NamedTuple):
    """What the field needs in one step.

    Attributes:
        switches: For each delay and old step, the time from which the next one is read.
        starts_first: For each delay, whether its first old step is that before all others.
        overlaps: For each delay, whether it reaches into the new step, and so reads its `draft`.
        inside: The times that the forces may see.
    """

    steps: Step
    switches: Array
    starts_first: Array
    overlaps: Array
    draft: Step
    inside: tuple[Array, Array]

    @staticmethod
    def of(
        window: Window, delays: Array, span: tuple[Array, Array], hair: Array, draft: Step,
        inside: tuple[Array, Array],
    ) -> "Reading":  # fmt: skip
        echoes, delays, (t0, t1) = jax.lax.stop_gradient((window.echoes, delays, span))
        switches = jnp.where(echoes < t1 - 2 * hair, echoes - 2 * hair, jnp.inf)
        switches = jnp.where(jnp.isfinite(echoes), switches, -jnp.inf)
        overlaps = (switches < jnp.inf).all(axis=1)
        # The old steps that so short a delay reads may be too short to have a derivative.
        is_negligible = overlaps & (delays < _NEGLIGIBLE * (t1 - t0))
        switches = jnp.where(is_negligible[:, None], -jnp.inf, switches)
        return Reading(window.steps, switches, window.index[:, 0] == 0, overlaps, draft, inside)


class ReadingField(eqx.Module):
    """A problem's field, as a function of real (t, (y, reading))."""

    field: Field
    signal: Callable[[Any], Array]
    earlier: Callable[[Array], Array]
    lags: Array
    offset: Array

    def __call__(self, t: Array, arguments: tuple[Any, Reading]) -> Any:
        y, reading = unpack(arguments[0]), arguments[1]
        # With this added, a short delay is a small correction to the present, and converges soon.
        unforeseen = self.signal(y) - reading.draft(t + self.offset)

        def delayed(k: int) -> Array:
            time, step = t - self.lags[k], reading.draft
            for w in reversed(range(WIDTH)):
                is_read = t < reading.switches[k, w]
                step = Step(*(jnp.where(is_read, old[k, w], new) for old, new in zip(reading.steps, step, strict=True)))
            is_first = reading.starts_first[k] & (t < reading.switches[k, 0])
            value = jnp.where(is_first, self.earlier(time), step(time))
            return value + jnp.where(reading.overlaps[k], unforeseen, 0)

        late = jnp.stack([*map(delayed, range(len(self.lags)))])
        return pack(self.field(within(t, reading.inside), (y, late)))
