"""The periodic waveform of least energy that entrains a rhythm.

To lock n cycles into m periods of the frequency ω, the averaged drift Γ of `_locking` must reach
the detuning Δ = (n/m)·ω − Ω. By the Cauchy–Schwarz inequality, the least power that does so has
the shape Y of the response curve's resonant harmonics:

    u(t) = Δ·Y(t)/<|Y|²>,    Y(t) = Σ_j Z_{jm}·exp(ijnωt).

That puts the rhythm on the very edge of its tongue, and only to first order. So the size is taken
from runs of the full model, and a margin is added.
"""

import functools
from collections.abc import Sequence
from typing import Literal

import numpy as np
import scipy
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._compiler import on_the_host
from oscred._result import about
from oscred._support._checks import as_real, between, enforce, positive
from oscred.attractors._attractor import Attractor
from oscred.attractors.field._phase_space import PhaseSpace
from oscred.attractors.response._infinitesimal import response_of
from oscred.attractors.response._locking import Ratio, as_ratio, harmonics_of
from oscred.attractors.response._rhythm import Rhythm, wrapped
from oscred.control.rhythms._result import (
    RhythmStimulus,
    curve_for_design,
    is_overwhelming,
    pieces_for,
)
from oscred.dynamics._channel import Channel
from oscred.models import Model, Train, Waveform
from oscred.models._additions import Populations

_LEAST_DETUNING = 1e-4  # of the frequency. Locking takes about its inverse in cycles.
_GROWTH, _MOST_GROWTHS = 1.4, 5  # of the size, until the edge of the tongue is bracketed
_STILL = 1e-3  # of the drift without a stimulus
_BLOCKS, _DECAYS = 40, 1.5  # of the verifying run, and the decay times in each


@on_the_host()
def entraining_stimulus(
    model: Model,
    period: ArrayLike,
    *,
    ratio: Sequence[int] | str = "1:1",
    channel: Literal["h", "omega", "current"] | None = None,
    real: bool | None = None,
    populations: Populations = None,
    zero_charge: bool = False,
    margin: float = 0.05,
    attractor: Attractor | None = None,
) -> RhythmStimulus:
    """The periodic waveform of least energy that locks a rhythm, verified by a full run.

    Its shape is the best for a weak stimulus, and comes from the `infinitesimal_response`.

    Args:
        model: An autonomous model.
        period: That of the waveform.
        ratio: "1:2" is one cycle of the rhythm in two periods of the waveform.
        channel: What u is added to. By default the current of neurons, and otherwise h.
        real: Whether u must be real. By default it is complex in h, the only channel that can be.
        populations: The indices of those that get u. By default all do.
        zero_charge: Whether ∫u dt over a period must be zero.
        margin: By what share u is larger than the least that locks, where locking takes for ever.
        attractor: The rhythm, from `find_attractors`; by default the most coherent one.
    """
    period, ratio = float(as_real("period", period)), as_ratio("ratio", ratio)
    enforce(positive("period", period), between("margin", as_real("margin", margin), 0.005, 1))
    response, rhythm = response_of(model, [0.0], channel, populations, attractor)
    curve, where = curve_for_design(response, real), response._channel
    response._require_turning()

    (cycles, periods), sense = ratio, np.sign(rhythm.frequency)
    detuning = sense * 2 * np.pi * cycles / (periods * period) - rhythm.frequency
    _require_detuning(detuning / rhythm.frequency, response.period * cycles / periods)
    shape = _resonant_shape(curve, sense, ratio, zero_charge)
    power = np.mean(abs(shape[:-1]) ** 2)
    runs = _Runs(rhythm, where, detuning / power * shape, period, ratio, detuning)

    least, name = runs.least_size(), f"{cycles}:{periods}"
    if least and runs.locks(size := least * (1 + margin), margin):
        waveform, message = runs.waveform(size), f"It locks the rhythm {name} in a full run."
    else:
        waveform = None
        message = (
            f"No size of the best weak waveform was found to lock the rhythm {name}. Choose a "
            f"`period` nearer to {response.period * cycles / periods:.6g}."
        )
    predicted = float(period * detuning**2 / power)
    result = RhythmStimulus(
        waveform, waveform is not None, message, period, predicted, rhythm.attractor, model, where
    )
    return about(result, response.subject)


def _require_detuning(share: float, resonant: float) -> None:
    if abs(share) < _LEAST_DETUNING:
        raise ValueError(
            f"`period` is within {_LEAST_DETUNING:.2%} of {resonant:.8g}, at which the rhythm "
            "keeps step by itself. The weakest stimulus locks it there, and none is the least."
        )
    if abs(share) >= 0.5:
        raise ValueError(
            f"`period` is too far from {resonant:.6g} for a weak stimulus. Check its unit, or "
            "name another `ratio`."
        )


def _resonant_shape(curve: NDArray, sense: float, ratio: Ratio, zero_charge: bool) -> NDArray:
    """Y at equal steps through one period of the stimulus, with both ends."""
    (cycles, periods), (orders, terms) = ratio, harmonics_of(curve)
    is_used = (orders % periods == 0) & ((orders != 0) | (not zero_charge))
    if not abs(terms[is_used & (orders != 0)]).max() > 1e-6 * abs(terms).max():
        raise ValueError(
            f"The response in this channel has no harmonic that resonates {cycles}:{periods}, so "
            "no weak stimulus locks the rhythm. Try another `ratio` or `channel`."
        )
    pieces = pieces_for(curve, cycles / periods)
    series = np.zeros(pieces, complex)
    places = (sense * cycles * orders[is_used] / periods).round().astype(int)
    is_held = abs(places) < pieces // 2
    series[places[is_held]] = terms[is_used][is_held]
    shape = np.fft.ifft(series, norm="forward")
    shape = shape if np.iscomplexobj(curve) else shape.real
    return np.append(shape, shape[0])


class _Runs:
    """The full model under multiples of one waveform. A *round* is m of its periods."""

    def __init__(
        self,
        rhythm: Rhythm,
        channel: Channel,
        values: NDArray,
        period: float,
        ratio: Ratio,
        detuning: float,
    ) -> None:
        self._rhythm, self._channel, self._values = rhythm, channel, values
        self._period, self._cycles, self._round = period, ratio[0], ratio[1] * period
        self._detuning = detuning

    def waveform(self, size: float) -> Waveform:
        return Waveform(np.linspace(0, self._period, len(self._values)), size * self._values)

    def least_size(self) -> float | None:
        """That at which some phase first keeps step, or None."""
        size, lead = 1.0, functools.cache(self._greatest_lead)
        if is_overwhelming(self.waveform(size), self._rhythm):
            return None
        for _ in range(_MOST_GROWTHS):
            other = size / _GROWTH if lead(size) > 0 else size * _GROWTH
            if lead(size) * lead(other) <= 0:
                return float(scipy.optimize.brentq(lead, size, other, rtol=1e-3))  # pyright: ignore[reportArgumentType]
            size = other
        return None

    def locks(self, size: float, margin: float) -> bool:
        """Whether a run from the phase 0 comes to repeat after each round, with n cycles in it."""
        space, x = self._space(size), self._rhythm.orbit[:1]
        # Near the edge of a tongue, the phase settles at about this rate.
        rate = abs(self._detuning) * np.sqrt(2 * margin)
        block = self._whole_rounds(_DECAYS / rate + self._rhythm.settling_time(1))
        for _ in range(_BLOCKS):
            x = space.flow(x, block)
            if not np.isfinite(x).all():
                return False
            times = np.linspace(0, self._round, 32 * self._cycles + 1)
            orbit = space.flow(np.tile(x, (len(times), 1)), times)
            phases = np.unwrap(self._rhythm.phase(orbit))
            lead = abs(phases[-1] - phases[0]) - 2 * np.pi * self._cycles
            closes = space.gap(orbit[-1], orbit[0]) < _STILL * np.ptp(orbit, axis=0).max()
            if closes and abs(lead) < _STILL * abs(self._detuning) * self._round:
                return True
        return False

    def _greatest_lead(self, size: float) -> float:
        """The largest gain of any phase in one round, as a share of what it lacks without u."""
        rhythm, space = self._rhythm, self._space(size)
        x = rhythm.at(np.linspace(0, 2 * np.pi, 64, endpoint=False))
        x = space.flow(x, self._whole_rounds(rhythm.settling_time(6)))
        following = space.flow(x, self._round)
        if not np.isfinite(following).all():
            return -1.0
        gains = wrapped(rhythm.phase(following) - rhythm.phase(x))
        return float((gains / (self._detuning * self._round)).max()) + _STILL

    def _space(self, size: float) -> PhaseSpace:
        train = Train(self.waveform(size), self._period)
        return self._rhythm.space.roughly().driven(self._channel, train)

    def _whole_rounds(self, t: float) -> float:
        return self._round * np.ceil(t / self._round)
