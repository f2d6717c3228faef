"""The waveform of least energy that shifts a rhythm by a given phase.

The phase obeys θ' = Ω + Re[Z(θ)*·u]. By Pontryagin's principle, the least ∫|u|² dt has u = λZ with

    θ' = Ω + λ|Z|²,    λ' = −(λ²/2)·d|Z|²/dθ,

and λ(0) is found by shooting. The full model ends a little elsewhere, so the aim is corrected until
a run of it has the shift that was asked for.
"""

import functools
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import scipy
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._compiler import on_the_host
from oscred._result import about
from oscred._support._checks import as_real, between, enforce, finite, positive
from oscred.attractors._attractor import Attractor
from oscred.attractors.response._infinitesimal import response_of
from oscred.attractors.response._rhythm import Rhythm, wrapped
from oscred.control.rhythms._result import (
    RhythmStimulus,
    curve_for_design,
    energy_of,
    is_overwhelming,
    pieces_for,
)
from oscred.dynamics._channel import Channel
from oscred.models import Model, Waveform
from oscred.models._additions import Populations

_MOST_CYCLES = 250  # in a waveform, which has at least 32 pieces for each
_MOST_CORRECTIONS, _MOST_DOUBLINGS = 12, 12
_DECAYS = 20  # after which the phase is read


@on_the_host()
def shifting_stimulus(
    model: Model,
    shift: ArrayLike,
    duration: ArrayLike,
    *,
    phase: ArrayLike = 0.0,
    channel: Literal["h", "omega", "current"] | None = None,
    real: bool | None = None,
    populations: Populations = None,
    attractor: Attractor | None = None,
) -> RhythmStimulus:
    """The waveform of least energy that shifts a rhythm for good, verified by a full run.

    Its shape is the best for a weak stimulus, and comes from the `infinitesimal_response`.

    Args:
        model: An autonomous model.
        shift: The lasting advance in radians, between −2π and 2π. A delay is negative.
        duration: The time that the waveform may take, at most 250 cycles.
        phase: The collective phase at which it starts. At 0 the state is `attractor.state`.
        channel: What u is added to. By default the current of neurons, and otherwise h.
        real: Whether u must be real. By default it is complex in h, the only channel that can be.
        populations: The indices of those that get u. By default all do.
        attractor: The rhythm, from `find_attractors`; by default the most coherent one.
    """
    given = {"shift": shift, "duration": duration, "phase": phase}
    shift, duration, phase = (float(as_real(name, x)) for name, x in given.items())
    enforce(between("shift", shift, -2 * np.pi, 2 * np.pi), positive("duration", duration))
    enforce(finite("phase", phase))
    response, rhythm = response_of(model, [0.0], channel, populations, attractor)
    curve, where = curve_for_design(response, real), response._channel
    if duration > _MOST_CYCLES * response.period:
        raise ValueError(
            f"`duration` must be at most {_MOST_CYCLES * response.period:.4g}, which is "
            f"{_MOST_CYCLES} cycles of the rhythm; got {duration:g}. Check its unit."
        )

    cheapest = _extremals(curve, rhythm.frequency, phase, duration, shift)
    first = waveform = cheapest(shift)
    aims, reached = [0.0, shift], [0.0]
    while waveform is not None:
        actual = _phase_after(rhythm, where, waveform, phase) - phase - rhythm.frequency * duration
        reached.append(shift + (miss := float(wrapped(actual - shift))))
        if abs(miss) < 10 * rhythm.accuracy:
            break
        # The secant method. A run that has not come back gives NaN.
        slope = np.diff(reached[-2:])[0] / (np.diff(aims[-2:])[0] or np.nan)
        aims.append(aims[-1] - miss / slope if slope > 0 else np.nan)
        waveform = cheapest(aims[-1]) if len(aims) < _MOST_CORRECTIONS else None

    message = f"It shifts the rhythm by {shift:.4g} in a full run."
    if waveform is None:
        message = (
            f"No waveform was found that shifts the rhythm by {shift:.4g} in this time. Allow a "
            "longer `duration`, or try another `phase` or `channel`."
        )
    predicted = np.nan if first is None else energy_of(first)
    result = RhythmStimulus(
        waveform, waveform is not None, message, None, predicted, rhythm.attractor, model, where
    )
    return about(result, response.subject)


def _extremals(
    curve: NDArray, frequency: float, phase: float, duration: float, about_shift: float
) -> Callable[[float], Waveform | None]:
    """From a shift to the cheapest waveform for the phase alone, or None if there is none."""
    fine = scipy.signal.resample(curve, 8 * len(curve))
    angles = np.linspace(0, 2 * np.pi, len(fine) + 1)
    response, square = (
        scipy.interpolate.CubicSpline(angles, np.append(x, x[0]), bc_type="periodic")
        for x in (fine, abs(fine) ** 2)
    )
    pieces = pieces_for(curve, abs(frequency * duration + about_shift) / (2 * np.pi))
    times, unit = np.linspace(0, duration, pieces + 1), 1 / (duration * np.mean(abs(curve) ** 2))

    def rates(t: float, y: NDArray) -> list[Any]:
        """For θ less its free motion, and for λ in a unit that shifts it by about 1."""
        angle, multiplier = phase + frequency * t + y[0], unit * y[1]
        return [multiplier * square(angle), -multiplier * y[1] / 2 * square(angle, 1)]

    @functools.cache
    def run(start: float) -> NDArray:
        solution = scipy.integrate.solve_ivp(
            rates, (0, duration), [0, start], "DOP853", times, rtol=1e-8, atol=1e-10
        )
        return solution.y if solution.success else np.full((2, len(times)), np.nan)

    def cheapest(shift: float) -> Waveform | None:
        if not np.isfinite(shift):
            return None
        ends = shift * 2.0 ** np.arange(_MOST_DOUBLINGS)
        far = next((x for x in ends if not abs(run(x)[0, -1]) < abs(shift)), None)
        if far is None or np.isnan(run(far)).any():
            return None
        start = far and scipy.optimize.brentq(lambda x: run(x)[0, -1] - shift, 0, far, xtol=1e-9)
        gained, multipliers = run(start)  # pyright: ignore[reportArgumentType]
        return Waveform(times, unit * multipliers * response(phase + frequency * times + gained))

    return cheapest


def _phase_after(rhythm: Rhythm, channel: Channel, waveform: Waveform, phase: float) -> NDArray:
    """The asymptotic phase at the end of the waveform; NaN if the rhythm does not come back."""
    if is_overwhelming(waveform, rhythm):
        return np.array(np.nan)
    space, wait = rhythm.space, rhythm.settling_time(_DECAYS)
    x = space.driven(channel, waveform).flow(
        rhythm.at(np.array([phase])), waveform.times[-1].item()
    )
    x = space.flow(x, wait)
    if not space.distance(rhythm.attractor, x)[0] < rhythm.classifier.attractors[0].radius:
        return np.array(np.nan)
    return rhythm.phase(x)[0] - rhythm.frequency * wait
