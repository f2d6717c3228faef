"""What the spectra of signals say: where the rhythm is, who has none, and how much noise."""

import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

# A rhythm lifts the mean power in the band above the background by so many standard errors.
_DEVIATIONS = 5.0
_FEWEST_BINS = 4
_FEWEST_CYCLES = 4
_BAND_RATIO = 1.5


class Rhythms(NamedTuple):
    """For each signal. `noise` is the variance of white noise, as the high frequencies show it."""

    is_rhythmic: NDArray
    noise: NDArray


def rhythms(detrended: NDArray, band: tuple[float, float]) -> Rhythms:
    """The background is white noise and a random walk, as the two sides of the band show them."""
    (frequencies, power), (low, high) = _spectra(detrended), band
    inside = np.flatnonzero((frequencies >= low) & (frequencies <= high))
    above = np.flatnonzero(frequencies > 1.2 * high)
    if len(above) < 2 * _FEWEST_BINS:  # the band leaves no room to see the noise
        return Rhythms(power[inside].sum(axis=0) > 0, np.zeros(power.shape[1]))
    below = np.arange(max(round(0.6 * inside[0]), 1), max(inside[0] - 1, 2))
    near = above[: max(np.count_nonzero(frequencies[above] < 2.5 * high), _FEWEST_BINS)]
    walk = 1 / np.maximum(np.sin(np.pi * frequencies), 1e-9)[:, None] ** 2

    def level(values: NDArray) -> NDArray:
        """From the median, which passes over the harmonics of the rhythm."""
        return np.median(values, axis=0) / math.log(2)

    noise = level(power[above[len(above) // 3 :]])
    sides = (level(power[k] / walk[k]) - noise / np.median(walk[k]) for k in (below, near))
    background = noise + np.maximum(sum(sides) / 2, 0) * walk[inside]
    excess = (power[inside] / np.maximum(background, 1e-300)).mean(axis=0)
    return Rhythms(excess > 1 + _DEVIATIONS / math.sqrt(len(inside)), noise)


def dominant_band(values: NDArray) -> tuple[float, float]:
    """Periods, in samples, around the rhythm that the signals have in common."""
    steps = np.diff(values, axis=0)  # which flattens trends
    present = np.maximum((~np.isnan(steps)).sum(axis=0), 1)
    frequencies, power = _spectra(steps - np.nansum(steps, axis=0) / present)
    mean = (power / np.maximum(power.sum(axis=0), 1e-300)).mean(axis=1)
    # Halfway back to the signals' own spectrum, so that neither trends nor harmonics win.
    mean = mean / np.maximum(np.sin(np.pi * frequencies), 1e-9)
    usable = np.flatnonzero((frequencies * len(values) >= _FEWEST_CYCLES) & (frequencies < 0.33))
    peaks, found = scipy.signal.find_peaks(mean[usable], prominence=0)
    if len(peaks):
        best = found["prominences"].argmax()
        peak = usable[peaks[best]]
        around = mean[peak // 2 : 2 * peak + 1]
        if mean[peak] > 2 * np.median(around):
            top = slice(peak - 1, peak + 2)
            period = 1 / np.average(frequencies[top], weights=mean[top])
            return period / _BAND_RATIO, period * _BAND_RATIO
    raise ValueError(
        "The signals share no clear rhythm. Give the shortest and the longest period as `periods`."
    )


def _spectra(values: NDArray) -> tuple[NDArray, NDArray]:
    """Scaled so that white noise of variance 1 has the level 1."""
    weights = scipy.signal.windows.tukey(len(values), 0.5)[:, None] * ~np.isnan(values)
    power = np.abs(np.fft.rfft(weights * np.nan_to_num(values), axis=0)) ** 2
    return np.fft.rfftfreq(len(values)), power / np.maximum((weights**2).sum(axis=0), 1e-9)
