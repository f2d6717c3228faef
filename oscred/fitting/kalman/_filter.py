"""One Kalman filter for each oscillator, which follows its phase and its own frequency.

Near its smooth path, an oscillator's deviation δ from that path obeys the linear equation

    δ' = J(t)·δ + g(t) + ν + noise,

where J is the slope of the force by the phase, and g the model's speed less that of the path. The
filter predicts each reading from the earlier ones. With Gaussian noise that gives the likelihood
of the linear equation exactly. Cauchy noise is carried as a half-width beside the variances, and
updates the state by the score of the prediction: Masreliez (1975),
https://doi.org/10.1109/TAC.1975.1100882.

All arrays end with the axes (interval, oscillator). Any axis before those counts models.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.numerics._voigt import log_density

_LEAST_VARIANCE, _LEAST_RESPONSE = 1e-12, 1e-9
# A Cauchy jump may come at any time within an interval, so a reading shows only a part of it. The
# first number scales the mean of the rest down to its most likely value, and the second the width
# of the jumps that came too late to show. Both maximise the likelihood of simulated readings.
_LIKELY_REST, _LATE_JUMPS = 0.6, 0.7


class Response(NamedTuple):
    """δ at the end of an interval, or in its reading, is start·δ + drift + frequency·ν + noise.

    `variance` is that of the noise, for white noise of unit strength.
    """

    start: NDArray
    drift: NDArray
    frequency: NDArray
    variance: NDArray


class Transitions(NamedTuple):
    """`covariance` is that of the noise in the reading with the noise at the end."""

    reading: Response
    end: Response
    covariance: NDArray

    def beyond_reading(self) -> tuple[NDArray, NDArray]:
        """How δ at the end follows the reading, and what ν adds at the end beyond that."""
        ratio = self.end.start / np.maximum(self.reading.start, _LEAST_RESPONSE)
        return ratio, self.end.frequency - ratio * self.reading.frequency


class Variances(NamedTuple):
    """The sources of chance.

    Attributes:
        noise: 2D.
        gamma: The half-width of Cauchy noise, or None without any.
        spread: The variance of ν.
        correlation: That of ν with an oscillator's first lead.
        errors: The variances of the readings' errors.
    """

    noise: NDArray
    gamma: NDArray | None
    spread: NDArray
    correlation: NDArray
    errors: NDArray


class Measured(NamedTuple):
    """What the filter needs of the readings.

    Attributes:
        offsets: Each reading less the path; 0 where there is none.
        is_first: Whether it begins an unbroken stretch of its oscillator.
        is_predicted: Whether it continues one.
        leads: sin(reading − mean phase), scaled to the variance 1.
        sharpness: The inverse of the width over which the readings are spread.
    """

    offsets: NDArray
    is_first: NDArray
    is_predicted: NDArray
    leads: NDArray
    sharpness: NDArray


class Predictions(NamedTuple):
    """Of each reading. All but the last two fields mean nothing where it is not predicted.

    Attributes:
        log_density: That of the reading.
        innovation: The reading less its prediction.
        deviation: The standard deviation of the Gaussian part of that.
        width: The half-width of its Cauchy part.
        frequency: The mean of ν, given the readings up to this one.
        frequency_variance: Its variance.
    """

    log_density: NDArray
    innovation: NDArray
    deviation: NDArray
    width: NDArray
    frequency: NDArray
    frequency_variance: NDArray


class _State(NamedTuple):
    """The means of δ and ν, their covariance, and the half-width of a Cauchy part of δ."""

    phase: NDArray
    frequency: NDArray
    phase_variance: NDArray
    covariance: NDArray
    frequency_variance: NDArray
    width: NDArray


def transitions(slopes: NDArray, speeds: NDArray, steps: NDArray, weights: NDArray) -> Transitions:
    """From J and g in each step of each interval. All have the steps, or nodes, on a first axis.

    The steps are Crank and Nicolson's, which keep the steady variance D/|J| at any length. They
    are taken backwards, so that `start` is always the response to δ at the present node.
    """
    zero = np.zeros(slopes.shape[1:])
    reading = Response(zero + weights[-1], zero, zero, zero)
    end, covariance = Response(zero + 1, zero, zero, zero), zero
    for slope, speed, weight in zip(slopes[::-1], speeds[::-1], weights[-2::-1], strict=True):
        gain = 1 / (1 - np.clip(slope * (steps / 2), -1, 0.5))
        growth, kicks = 2 * gain - 1, [x.start * gain for x in (reading, end)]
        pushes = [kick * steps for kick in kicks]
        covariance = covariance + pushes[0] * kicks[1]
        reading, end = (
            Response(
                x.start * growth,
                x.drift + push * speed,
                x.frequency + push,
                x.variance + push * kick,
            )
            for x, kick, push in zip((reading, end), kicks, pushes, strict=True)
        )
        reading = reading._replace(start=reading.start + weight)
    return Transitions(reading, end, covariance)


def predictions(moves: Transitions, chance: Variances, measured: Measured) -> Predictions:
    """Run the filter through all intervals."""
    shape = chance.errors.shape
    results = Predictions._make(np.empty(shape) for _ in Predictions._fields)
    state = _State._make(np.zeros(1) for _ in _State._fields)
    for k in range(shape[-2]):
        reading, end = (Response(*(x[..., k, :] for x in each)) for each in moves[:2])
        move = Transitions(reading, end, moves.covariance[..., k, :])
        now = chance._replace(errors=chance.errors[..., k, :])
        seen = Measured(*(x[k] for x in measured))
        with np.errstate(all="ignore"):  # a model that is far off may overflow, and then loses
            state, *found = _advanced(state, move, now, seen)
        if seen.is_first.any():
            pairs = zip(_first_state(move, now, seen), state, strict=True)
            state = _State(*(np.where(seen.is_first, new, old) for new, old in pairs))
        for result, values in zip(
            results, (*found, state.frequency, state.frequency_variance), strict=True
        ):
            result[..., k, :] = values
    return results


def _advanced(
    state: _State, move: Transitions, chance: Variances, seen: Measured
) -> tuple[_State, NDArray, NDArray, NDArray, NDArray]:
    """The state at the end of an interval, and the first four fields of `Predictions`."""
    reading, end = move.reading, move.end

    def mean(x: Response) -> NDArray:
        return x.start * state.phase + x.drift + x.frequency * state.frequency

    def with_state(x: Response) -> tuple[NDArray, NDArray]:
        """Its covariances with δ at the start, and with ν."""
        return (
            x.start * state.phase_variance + x.frequency * state.covariance,
            x.start * state.covariance + x.frequency * state.frequency_variance,
        )

    def between(x: Response, other: tuple[NDArray, NDArray], noise: NDArray) -> NDArray:
        return x.start * other[0] + x.frequency * other[1] + chance.noise * noise

    of_reading, of_end = with_state(reading), with_state(end)
    variance = between(reading, of_reading, reading.variance) + chance.errors
    variance = np.maximum(variance, _LEAST_VARIANCE)
    shared = between(end, of_reading, move.covariance)
    after = state._replace(
        phase=mean(end), phase_variance=between(end, of_end, end.variance), covariance=of_end[1]
    )
    innovation, width = seen.offsets - mean(reading), None
    if chance.gamma is not None:
        width = reading.start * state.width + chance.gamma * reading.frequency + 1e-300
        whole = end.start * state.width + chance.gamma * end.frequency
        # A jump that shows in the reading has, on average, this much of itself at the end.
        lasting = seen.is_predicted * whole / width
        lasting = np.minimum(lasting, 1 + _LIKELY_REST * (lasting - 1))
        after = after._replace(
            phase=after.phase + lasting * innovation,
            phase_variance=after.phase_variance - lasting * (2 * shared - lasting * variance),
            covariance=after.covariance - lasting * of_reading[1],
            width=np.where(seen.is_predicted, _late_jumps(move, chance.gamma), whole),
        )
        shared = shared - lasting * variance
    log_p, slope, curvature = log_density(innovation, variance, width)
    slope, curvature = slope * seen.is_predicted, curvature * seen.is_predicted
    after = after._replace(
        phase=after.phase + shared * slope,
        frequency=after.frequency + of_reading[1] * slope,
        phase_variance=after.phase_variance - shared**2 * curvature,
        covariance=after.covariance - shared * of_reading[1] * curvature,
        frequency_variance=after.frequency_variance - of_reading[1] ** 2 * curvature,
    )
    return after, log_p, innovation, np.sqrt(variance), 0 * variance if width is None else width


def _first_state(move: Transitions, chance: Variances, seen: Measured) -> _State:
    """At the end of an oscillator's first interval.

    The unknown δ at its start is eliminated by the reading. An oscillator that leads there is
    likely to have had its noise and its error in that direction, and may well be a fast one. So
    these are regressed on its lead. Without that, a return to the mean would pass for coupling.
    """
    reading, end = move.reading, move.end
    ratio, by_frequency = move.beyond_reading()
    in_reading = chance.noise * reading.variance + chance.errors
    # What chance adds at the end, beyond the reading: its variance, and its covariance with that.
    with_reading = chance.noise * move.covariance - ratio * in_reading
    variance = chance.noise * (end.variance - ratio * move.covariance) - ratio * with_reading
    # Chance cannot explain more than the whole width of the readings.
    sharpness = seen.sharpness / np.maximum(seen.sharpness**2 * in_reading, 1) ** 0.5
    left = np.sqrt(np.maximum(1 - sharpness**2 * in_reading, 0) * chance.spread)
    frequency_on_lead = chance.correlation * left
    phase_on_lead = with_reading * sharpness + by_frequency * frequency_on_lead
    return _State(
        ratio * (seen.offsets - reading.drift) + end.drift + phase_on_lead * seen.leads,
        frequency_on_lead * seen.leads,
        variance + by_frequency**2 * chance.spread - phase_on_lead**2,
        by_frequency * chance.spread - phase_on_lead * frequency_on_lead,
        chance.spread - frequency_on_lead**2,
        _late_jumps(move, 0.0 if chance.gamma is None else chance.gamma),
    )


def _late_jumps(move: Transitions, gamma: NDArray | float) -> NDArray:
    """The half-width of what Cauchy noise adds at the end, beyond what the reading shows."""
    _, by_frequency = move.beyond_reading()
    return _LATE_JUMPS * gamma * abs(by_frequency)
