"""The result of `entraining_stimulus` and of `shifting_stimulus`."""

import dataclasses
from typing import Self

import equinox as eqx
import numpy as np
from numpy.typing import NDArray

from oscred._result import Finding, no_forces
from oscred._support._console import printable
from oscred.attractors._attractor import Attractor
from oscred.attractors.response._infinitesimal import InfinitesimalResponse
from oscred.attractors.response._locking import harmonics_of
from oscred.attractors.response._rhythm import Rhythm
from oscred.dynamics._channel import Channel
from oscred.models import Model, Train, Waveform
from oscred.models.stimuli._stimulus import Stimulus

_FEWEST_PIECES, _MOST_PIECES = 64, 8192
_MOST_FORCE = 30


class RhythmStimulus(Finding):
    """The waveform of least energy that entrains a rhythm, or shifts it.

    Attributes:
        waveform: Samples that are joined by lines, of one period if it entrains. None unless it is
            `verified`.
        verified: Whether a run of the full model did what was asked.
        message: The outcome in words.
        period: That with which the waveform repeats, or None if it comes once.
        predicted: The least `energy` by the response curve alone. Where the two differ much, the
            stimulus is not weak, and another shape may be cheaper.
        attractor: The rhythm.
    """

    waveform: Waveform | None
    verified: bool
    message: str
    period: float | None
    predicted: float
    attractor: Attractor
    _model: Model | None
    _channel: Channel = eqx.field(static=True)

    _summary = (
        "energy", "predicted", "verified", "message", "period", "channel", "attractor", "waveform",
    )  # fmt: skip

    @property
    def channel(self) -> str:
        """Where the waveform goes: "h", "omega" or "current"."""
        return self._channel.name

    @property
    def energy(self) -> float | None:
        """∫|u|² dt of the waveform."""
        return self.waveform and energy_of(self.waveform)

    @property
    def stimulus(self) -> Stimulus:
        """The waveform, as a `Train` if it repeats."""
        if self.waveform is None:
            raise ValueError(f"There is no stimulus. {self.message}")
        return self.waveform if self.period is None else Train(self.waveform, self.period)

    @property
    def model(self) -> Model:
        """The model with the `stimulus`."""
        return self._channel.into(self._model or no_forces(), self.stimulus)

    def _for_file(self) -> Self:
        return dataclasses.replace(self, _model=None)

    def __repr__(self) -> str:
        if self.waveform is None:
            return printable(f"RhythmStimulus({self.message})")
        peak = abs(np.asarray(self.waveform.values)).max()
        energy = f"energy {self.energy:.4g}{' in each period' if self.period else ''}"
        return printable(f"RhythmStimulus({energy}, peak {peak:.4g}. {self.message})")


def energy_of(waveform: Waveform) -> float:
    """Exactly, for samples that are joined by lines."""
    values = np.asarray(waveform.values)
    first, last = values[:-1], values[1:]
    means = (abs(first) ** 2 + np.real(first * last.conj()) + abs(last) ** 2) / 3
    return float(np.diff(waveform.times) @ means)


def pieces_for(curve: NDArray, cycles: float) -> int:
    """A power of two, with which lines follow so many cycles of a response curve to about 1%."""
    orders, terms = harmonics_of(curve)
    powers = abs(terms) ** 2
    bend = np.sqrt(powers @ orders.astype(float) ** 4 / powers.sum())  # that of a sine is 1
    wanted = np.clip(32 * cycles * np.sqrt(bend), _FEWEST_PIECES, _MOST_PIECES)
    return 2 ** int(np.ceil(np.log2(wanted)))


def is_overwhelming(waveform: Waveform, rhythm: Rhythm) -> bool:
    """Whether it is so far beyond the model's own forces that a run would only take long."""
    return bool(abs(np.asarray(waveform.values)).max() > _MOST_FORCE * rhythm.space.pace.phases)


def curve_for_design(response: InfinitesimalResponse, real: bool | None) -> NDArray:
    """At equal steps of the phase. It is complex only if the waveform may be."""
    curve, channel = response._periodic_curve(), response._channel
    curve = curve if channel.takes_complex(real) else np.real(curve)
    if not curve.any():
        raise ValueError(
            f"The rhythm's phase does not respond to the {channel.name} of these `populations`."
        )
    return curve
