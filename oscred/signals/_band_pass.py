"""From an evenly sampled signal to its analytic signal within a band.

The signal is detrended by a local line, and convolved with a windowed sinc that is shifted to the
middle of the band. That kernel passes only positive frequencies, so it is a band-pass and a Hilbert
transform in one. The phase is the argument of the result.
"""

import itertools
import math

import numpy as np
import scipy
from numpy.typing import NDArray

# In units of the margin. The rest of the kernel, beyond one margin, holds 2% of its weight.
_HALF_LENGTH = 1.5
# The trend can be told from the rhythm only this share of the longest period from an end.
_LEAST_MARGIN = 0.8
_TROUGH = 0.45  # of the period in the middle of the band
BRIDGED = 0.25  # the longest gap that is interpolated, as a share of the shortest period


class BandPass:
    """A filter without a phase lag, for columns with NaN in their gaps.

    Attributes:
        band: The lowest and the highest frequency, in cycles for each sample.
        memory: The number of samples over which it smooths a phase.
        margin: How many samples it spoils at an end or a long gap.
        bridged: The longest gap that is interpolated.
    """

    def __init__(self, shortest: float, longest: float) -> None:
        """The periods count samples."""
        self.band = low, high = 1 / longest, 1 / shortest
        self.memory = 1 / (high - low)
        self.margin = math.ceil(max(self.memory, _LEAST_MARGIN * longest))
        self.bridged = int(BRIDGED * shortest)
        self._trend_window = scipy.signal.windows.hann(2 * round(longest) + 1)

        half = math.ceil(_HALF_LENGTH * self.margin)
        lags, window = np.arange(-half, half + 1), scipy.signal.windows.hann(2 * half + 3)[1:-1]
        kernel = window * np.sinc(lags / self.memory)
        kernel = 2 * kernel / kernel.sum() * np.exp(1j * np.pi * (low + high) * lags)
        # What the detrending leaves of a steep baseline must give no response at all.
        powers = np.vander(lags / half, 3)
        weighted = powers * window[:, None]
        self._kernel = kernel - weighted @ np.linalg.solve(powers.T @ weighted, powers.T @ kernel)

    @property
    def noise_gain(self) -> float:
        """The power of the analytic signal of white noise of variance 1."""
        return float((np.abs(self._kernel) ** 2).sum())

    def detrended(self, values: NDArray) -> NDArray:
        """Less a line that is fitted around each time."""
        is_there = ~np.isnan(values)
        weights = is_there[:, :1] if (is_there == is_there[:, :1]).all() else is_there
        lags = np.linspace(1, -1, len(self._trend_window))
        windows = [self._trend_window * lags**power for power in range(3)]
        filled = np.where(is_there, values, 0)
        filled = np.where(is_there, values - filled.sum(0) / np.maximum(is_there.sum(0), 1), 0)
        w0, w1, w2 = (_convolved(weights.astype(float), window) for window in windows)
        v0, v1 = (_convolved(filled, window) for window in windows[:2])
        # The intercept of the weighted least-squares line, by Cramer's rule.
        trend = (w2 * v0 - w1 * v1) / np.maximum(w0 * w2 - w1**2, 1e-9)
        return np.where(is_there, filled - trend, np.nan)

    def analytic(self, detrended: NDArray) -> NDArray:
        """A cos φ becomes A e^{iφ}."""
        return _convolved(np.nan_to_num(detrended), self._kernel)

    def local_mean(self, values: NDArray) -> NDArray:
        """Over some six memories, passing over NaN."""
        window, is_there = scipy.signal.windows.hann(8 * self.margin + 1), ~np.isnan(values)
        weights = _convolved(is_there.astype(float), window)
        return _convolved(np.nan_to_num(values), window) / np.maximum(weights, 1e-9)

    def spoiled(self, is_missing: NDArray) -> NDArray:
        """Where an end or a gap is within the margin."""
        ends = np.pad(is_missing, [(self.margin + 1, self.margin), (0, 0)], constant_values=True)
        counts = np.cumsum(ends, axis=0, dtype=np.int32)
        return counts[2 * self.margin + 1 :] > counts[: len(is_missing)]

    def troughs(self, values: NDArray) -> NDArray:
        """The gaps under half a cycle, between stretches of signal that are not far shorter."""
        is_missing = np.isnan(values)
        found, longest = np.zeros(values.shape, bool), _TROUGH / math.sqrt(math.prod(self.band))
        for column in np.flatnonzero(is_missing.any(axis=0) & ~is_missing.all(axis=0)):
            edges = np.flatnonzero(np.diff(is_missing[:, column])) + 1
            lengths = np.diff(edges, prepend=0, append=len(values))
            for k, (first, last) in enumerate(itertools.pairwise(edges)):
                is_short = last - first <= min(longest, 2 * lengths[k], 2 * lengths[k + 2])
                found[first:last, column] = is_missing[first, column] and is_short
        return found

    def bridge(self, values: NDArray, longest: int | None = None) -> NDArray:
        """With straight lines across the short gaps."""
        values, rows, longest = values.copy(), np.arange(len(values)), longest or self.bridged
        for column in np.flatnonzero(np.isnan(values).any(axis=0)):
            known = rows[~np.isnan(each := values[:, column])]
            if len(known) > 1:
                gaps = np.concatenate([[np.inf], np.diff(known) - 1, [np.inf]])
                is_short = np.isnan(each) & (gaps[np.searchsorted(known, rows)] <= longest)
                each[is_short] = np.interp(rows[is_short], known, each[known])
        return values


def _convolved(columns: NDArray, kernel: NDArray) -> NDArray:
    return scipy.signal.fftconvolve(columns, kernel[:, None], mode="same", axes=0)
