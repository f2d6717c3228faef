"""What the spectra of signals say: where the rhythm is, who has none, and how much noise."""

import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

# A rhythm lifts the mean power in the band above the background by so many standard errors, and to
# a level that white noise reaches with this chance.
_DEVIATIONS, _CHANCE = 5.0, 1e-6
_INDEPENDENT = 0.8  # the share of the frequencies that count, since the window blends neighbours
_FEWEST_BINS = 4
_FEWEST_CYCLES = 2.5  # fewer cannot be told from a trend
_BAND_RATIO = 1.5  # the default band reaches this factor to either side, and so shuts out 2f
_TRIED_PERIODS, _FEWEST_PAIRS = 80, 16
_FEWEST_FREQUENCIES = 4096  # so that the lines of a short recording do not fall between two
# A lower line is the fundamental if it and all its multiples have this share of the best's power.
_STRONG, _MOST_HARMONICS = 0.4, 12


class Rhythms(NamedTuple):
    """For each signal. `noise` is the variance of white noise, as the high frequencies show it."""

    is_rhythmic: NDArray
    noise: NDArray


def rhythms(detrended: NDArray, band: tuple[float, float]) -> Rhythms:
    """The background is white noise and a random walk, as the two sides of the band show them."""
    low, high = band
    frequencies, power = _spectra(detrended, ramp=2 * round(0.25 / low) + 1)
    inside = np.flatnonzero((frequencies >= low) & (frequencies <= high))
    above = np.flatnonzero(frequencies > 1.2 * high)
    if len(above) < 2 * _FEWEST_BINS:  # the band leaves no room to see the noise
        return Rhythms(power[inside].sum(axis=0) > 0, np.zeros(power.shape[1]))
    below = np.arange(max(round(0.6 * inside[0]), 1), max(inside[0] - 1, 2))
    near = above[: max(np.count_nonzero(frequencies[above] < 2.5 * high), _FEWEST_BINS)]
    # The spectrum of a random walk, up to a factor.
    walk = 1 / np.maximum(np.sin(np.pi * frequencies), 1e-9)[:, None] ** 2

    def level(values: NDArray) -> NDArray:
        """From the median, which passes over the harmonics of the rhythm."""
        # The power of noise is exponential, and so has log 2 times its mean as its median.
        return np.median(values, axis=0) / math.log(2)

    noise = level(power[above[len(above) // 3 :]])
    # A few cycles leave no frequency between zero and the band.
    sides = [
        level(power[k] / walk[k]) - noise / np.median(walk[k]) for k in (below, near) if len(k)
    ]
    background = noise + np.maximum(np.mean(sides, axis=0), 0) * walk[inside]
    excess = (power[inside] / np.maximum(background, 1e-300)).mean(axis=0)
    stands_out = excess > 1 + _DEVIATIONS / math.sqrt(len(inside))

    # Interpolation between uneven times takes noise from the highest frequencies only.
    white = np.maximum(noise, level(power[above[: len(above) // 3]]))
    count = _INDEPENDENT * len(inside)  # the power of noise is a mean of so many exponentials
    most_by_chance = white * scipy.special.gammainccinv(count, _CHANCE) / count
    return Rhythms(stands_out & (power[inside].mean(axis=0) > most_by_chance), noise)


def least_mismatch(values: NDArray, band: tuple[float, float]) -> NDArray:
    """The least variance of x(t + T) − x(t) about a line, over the periods T in the band.

    For a signal that repeats, with any waveform, that is twice the variance of its noise.
    """
    least = np.full(values.shape[1], np.inf)
    for period in 1 / np.geomspace(*band, _TRIED_PERIODS):
        lag, share = int(period), period % 1
        later = (1 - share) * values[lag:-1] + share * values[lag + 1 :]
        is_there = ~np.isnan(change := later - values[: len(later)])
        counts = is_there.sum(axis=0)
        times = np.where(is_there, np.arange(len(change))[:, None], 0.0)
        x, y = (
            is_there * (a - a.sum(0) / np.maximum(counts, 1))
            for a in (times, np.nan_to_num(change))
        )
        rest = y - x * (x * y).sum(axis=0) / np.maximum((x**2).sum(axis=0), 1)
        variance = (rest**2).sum(axis=0) / np.maximum(counts - 2, 1)
        least = np.minimum(least, np.where(counts > max(period, _FEWEST_PAIRS), variance, np.inf))
    return least


def dominant_band(values: NDArray) -> tuple[float, float]:
    """Periods, in samples, around the rhythm that the signals have in common."""
    steps = np.diff(values, axis=0)  # which flattens trends
    present = np.maximum((~np.isnan(steps)).sum(axis=0), 1)
    fine = math.ceil(_FEWEST_FREQUENCIES / len(values))
    frequencies, power = _spectra(steps - np.nansum(steps, axis=0) / present, fine)
    mean = (power / np.maximum(power.sum(axis=0), 1e-300)).mean(axis=1)
    # Halfway back to the signals' own spectrum, so that no trend wins.
    tilt = np.maximum(np.sin(np.pi * frequencies), 1e-9)
    mean = mean / tilt
    peaks, found = scipy.signal.find_peaks(mean, prominence=0)
    is_usable = (frequencies[peaks] * len(values) >= _FEWEST_CYCLES) & (frequencies[peaks] < 0.33)
    if is_usable.any():
        peaks, prominences = peaks[is_usable], found["prominences"][is_usable]
        best = peaks[prominences.argmax()]
        if mean[best] > 2 * np.median(mean[best // 2 : 2 * best + fine + 1]):
            lines = peaks[prominences > mean[peaks] / 2]  # and not the bumps of a trend
            peak = _fundamental(best, lines, mean / tilt, fine)
            top = slice(peak - fine, peak + fine + 1)
            period = 1 / np.average(frequencies[top], weights=mean[top])
            return period / _BAND_RATIO, period * _BAND_RATIO
    raise ValueError(
        "The signals share no clear rhythm of three cycles or more. Give the shortest and the "
        "longest period as `periods`."
    )


def _fundamental(best: int, lines: NDArray, power: NDArray, fine: int) -> int:
    """A peaked waveform has lines at f, 2f, 3f, …, and the tilt may have favoured any of them."""
    lines = lines[power[lines] > _STRONG * power[best]]
    for order in range(min(len(lines), _MOST_HARMONICS), 1, -1):
        places = best * np.arange(1, order) / order
        misses = np.abs(lines - places[:, None])
        if (misses.min(axis=1) <= 0.75 * fine + 0.04 * places).all():
            return int(lines[misses[0].argmin()])
    return best


def _spectra(values: NDArray, fine: int = 1, ramp: int = 1) -> tuple[NDArray, NDArray]:
    """Scaled so that white noise of variance 1 has the level 1, on a grid `fine` times as fine.

    The window closes over `ramp` samples beside a gap, where a step would leak to all frequencies.
    """
    weights = scipy.ndimage.minimum_filter1d(~np.isnan(values), ramp, axis=0).astype(float)
    weights = scipy.ndimage.uniform_filter1d(weights, ramp, axis=0)
    weights *= scipy.signal.windows.tukey(len(values), 0.5)[:, None]
    size = fine * len(values)
    power = np.abs(np.fft.rfft(weights * np.nan_to_num(values), size, axis=0)) ** 2
    return np.fft.rfftfreq(size), power / np.maximum((weights**2).sum(axis=0), 1e-9)
