"""Pulses, sinusoids and sampled waveforms."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import (
    Check,
    as_inexact,
    as_real,
    enforce,
    finite,
    non_negative,
    positive,
)
from oscred._support._tracing import known
from oscred.models.stimuli._stimulus import Stimulus

Numbers = ArrayLike | Sequence[ArrayLike]

_MOST_SAMPLES = 100_000
_MOST_COMPARED = 17  # for so few times, comparing with all is quicker than searching


class Pulse(Stimulus):
    """Rectangular pulses, real or complex. Arrays describe several, which add up.

    A model finds their edges by itself. If its own forces hold them and it has a `period`, it
    repeats them.
    """

    start: Array
    duration: Array
    amplitude: Array
    period: ClassVar[None] = None  # pyright: ignore[reportIncompatibleVariableOverride]

    def __init__(self, start: Numbers, duration: Numbers, amplitude: Numbers) -> None:
        self.start = as_real("start", start, ndim=None)
        self.duration = as_real("duration", duration, ndim=None)
        self.amplitude = as_inexact("amplitude", amplitude)
        enforce(*_finite(self), *self.checks())
        if len({x.shape for x in (self.start, self.duration, self.amplitude)} - {()}) > 1:
            raise ValueError(
                "`start`, `duration` and `amplitude` must be of one length or numbers."
            )

    def value(self, t: Array) -> Array:
        return (self.amplitude * _during(t, self.start, self.start + self.duration)).sum()

    @property
    def edges(self) -> Array:
        """The times at which a pulse starts or ends."""
        return jnp.append(self.start, self.start + self.duration)

    def checks(self) -> list[Check]:
        return [non_negative("duration", self.duration)]


class Biphasic(Stimulus):
    """A pulse, and then an opposite one that takes its charge back.

    Args:
        start: When the first phase starts.
        duration: Its length.
        amplitude: Its height.
        gap: The pause between the phases.
        ratio: The second phase is this many times longer, and as many times weaker.

    Examples:
        >>> print(models.Biphasic(0.0, 1.0, 4.0, gap=1.0, ratio=2.0)([0.5, 1.5, 3.5, 4.5]))
        [ 4.  0. -2.  0.]
    """

    start: Array
    duration: Array
    amplitude: Array
    gap: Array
    ratio: Array
    period: ClassVar[None] = None  # pyright: ignore[reportIncompatibleVariableOverride]

    def __init__(
        self,
        start: ArrayLike,
        duration: ArrayLike,
        amplitude: ArrayLike,
        gap: ArrayLike = 0.0,
        ratio: ArrayLike = 1.0,
    ) -> None:
        self.start, self.duration = as_real("start", start), as_real("duration", duration)
        self.amplitude = _one_amplitude(amplitude)
        self.gap, self.ratio = as_real("gap", gap), as_real("ratio", ratio)
        enforce(*_finite(self), *self.checks())

    def value(self, t: Array) -> Array:
        on, off, back, end = self.edges
        return self.amplitude * (_during(t, on, off) - _during(t, back, end) / self.ratio)

    @property
    def edges(self) -> Array:
        off = self.start + self.duration
        back = off + self.gap
        return jnp.stack([self.start, off, back, back + self.ratio * self.duration])

    def checks(self) -> list[Check]:
        lengths = non_negative("duration", self.duration), non_negative("gap", self.gap)
        return [*lengths, positive("ratio", self.ratio)]


class Sinusoid(Stimulus):
    """amplitude·cos(2π(t − start)/period + phase), from `start` on; for a `duration` if given."""

    amplitude: Array
    period: Array  # pyright: ignore[reportIncompatibleVariableOverride]
    phase: Array
    start: Array
    duration: Array | None

    def __init__(
        self,
        amplitude: ArrayLike,
        period: ArrayLike,
        phase: ArrayLike = 0.0,
        start: ArrayLike = 0.0,
        duration: ArrayLike | None = None,
    ) -> None:
        self.amplitude, self.period = _one_amplitude(amplitude), as_real("period", period)
        self.phase, self.start = as_real("phase", phase), as_real("start", start)
        self.duration = None if duration is None else as_real("duration", duration)
        enforce(*_finite(self), *self.checks())

    def value(self, t: Array) -> Array:
        is_on = t >= self.start
        if self.duration is not None:
            is_on &= t < self.start + self.duration
        wave = jnp.cos(2 * jnp.pi * (t - self.start) / self.period + self.phase)
        return self.amplitude * (wave * is_on)

    @property
    def edges(self) -> Array:
        if self.duration is None:
            return self.start[None]
        return jnp.stack([self.start, self.start + self.duration])

    @property
    def ends(self) -> bool:
        return self.duration is not None

    def checks(self) -> list[Check]:
        lengths = [] if self.duration is None else [non_negative("duration", self.duration)]
        return [positive("period", self.period), *lengths]


class Waveform(Stimulus):
    """Up to 100 000 samples, real or complex. It is zero before the first time and from the last.

    Args:
        times: Increasing times. The solver stops at each.
        values: One for each time, joined by straight lines; or one for each interval between two
            times, held for its length. A second axis gives each population values of its own.

    Examples:
        >>> print(models.Waveform([0, 1, 2], [0.0, 4.0, 2.0])([0.5, 1.5, 2.5]))
        [2. 3. 0.]
        >>> print(models.Waveform([0, 1, 2], [4.0, 2.0])([0.5, 1.5, 2.5]))
        [4. 2. 0.]
    """

    times: Array
    values: Array
    period: ClassVar[None] = None  # pyright: ignore[reportIncompatibleVariableOverride]

    def __init__(self, times: Numbers, values: Numbers) -> None:
        self.times, self.values = as_real("times", times, ndim=1), as_inexact("values", values)
        count = len(self.times)
        if not 2 <= count <= _MOST_SAMPLES:
            raise ValueError(f"`times` must have 2 to {_MOST_SAMPLES:,} entries, got {count:,}.")
        if self.values.ndim > 2 or self.values.shape[:1] not in ((count,), (count - 1,)):
            raise ValueError(
                f"`values` must have one entry for each of the {count} times, or for each of the "
                f"{count - 1} intervals; got shape {self.values.shape}."
            )
        enforce(*_finite(self), *self.checks())

    def value(self, t: Array) -> Array:
        if self.values.ndim == 1:
            return self._value(t, self.values)
        return jax.vmap(self._value, (None, 1))(t, self.values)

    def _value(self, t: Array, values: Array) -> Array:
        starts, pick = self.times[:-1], self._picker(t)
        if len(values) == len(starts):
            return pick(values)
        slopes = jnp.diff(values) / jnp.diff(self.times)
        return pick(values[:-1]) + pick(slopes) * (t - pick(starts))

    def _summarised(self) -> dict[str, list[float]]:
        parts = {"edges": self.times, "real": self.values.real}
        if jnp.iscomplexobj(self.values):
            parts["imag"] = self.values.imag
        return {name: x.tolist() for name, x in parts.items()}

    def _picker(self, t: Array) -> Callable[[Array], Array]:
        """From a number for each piece to that of the piece at t, or 0 beyond them."""
        if len(self.times) <= _MOST_COMPARED:
            inside = _during(t, self.times[:-1], self.times[1:])
            return lambda x: (x * inside).sum()
        piece = jnp.searchsorted(self.times, t, side="right")
        # The padding gives 0 before the first time and from the last.
        return lambda x: jnp.pad(x, 1)[piece]

    @property
    def edges(self) -> Array:
        return self.times

    def checks(self) -> list[Check]:
        times = known(self.times)
        return [Check("times", times[1:] > times[:-1], "increasing", times[1:])]


def _during(t: Array, start: Array, end: Array) -> Array:
    return ((t >= start) & (t < end)).astype(float)


def _one_amplitude(amplitude: ArrayLike) -> Array:
    amplitude = as_inexact("amplitude", amplitude)
    if amplitude.ndim:
        raise ValueError(f"`amplitude` must be one number, got shape {amplitude.shape}.")
    return amplitude


def _finite(stimulus: Stimulus) -> list[Check]:
    return [finite(name, x) for name, x in vars(stimulus).items() if x is not None]
