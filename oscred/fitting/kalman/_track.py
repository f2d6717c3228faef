"""The readings of a recording, in the form in which the filter reads them again and again."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.fitting.kalman._filter import Measured
from oscred.signals._readings import Readings


class MeanPath(NamedTuple):
    """Of all oscillators, in the middle of each step. The axes are (interval, step, population).

    Attributes:
        moments: Z_n, on a further axis.
        speeds: The mean speed of the phases.
        counts: How many oscillators have a path, in each interval and population.
    """

    moments: NDArray
    speeds: NDArray
    counts: NDArray


class Tracks(NamedTuple):
    """Of single oscillators. The axes are (interval, oscillator), after any for steps or nodes.

    Attributes:
        cos: Of the path, in the middle of each step.
        sin: Likewise.
        speeds: Of the path, less the mean of its population.
        weights: Those of the nodes in each reading.
        variances: Those of the readings' errors, as multiples of their median.
        measured: What the filter needs beside that.
        populations: That of each oscillator.
    """

    cos: NDArray
    sin: NDArray
    speeds: NDArray
    weights: NDArray
    variances: NDArray
    measured: Measured
    populations: NDArray

    def of(self, columns: NDArray | slice, intervals: slice = slice(None)) -> "Tracks":
        """Those of some oscillators and intervals."""
        cos, sin, speeds, weights, variances, *measured = (
            np.ascontiguousarray(x[..., intervals, columns]) for x in (*self[:5], *self.measured)
        )
        return Tracks(
            cos, sin, speeds, weights, variances, Measured(*measured), self.populations[columns]
        )


def tracked(readings: Readings, populations: NDArray, order: int) -> tuple[MeanPath, Tracks]:
    """What all oscillators share is taken out of their speeds and their readings."""
    members = np.equal.outer(populations, np.arange(populations.max() + 1)).astype(float)
    has_path = ~np.isnan(readings.path).any(axis=1)
    has_path &= (has_path @ members)[:, populations] > 1  # one alone shows no mean field
    is_read = has_path & ~np.isnan(readings.values)

    def mean(values: NDArray, is_there: NDArray) -> NDArray:
        return np.where(is_there, values, 0) @ members / np.maximum(is_there @ members, 1)

    path = np.where(has_path, np.moveaxis(readings.path, 1, 0), 0)
    points = np.exp(0.5j * (path[1:] + path[:-1]))
    moments = np.stack([mean(points**n, has_path) for n in range(1, order + 1)], axis=-1)
    steps = np.diff(readings.ts).T[..., None]
    speeds = np.diff(path, axis=0) / np.where(steps > 0, steps, 1)
    mean_speeds = mean(speeds, has_path)

    # An oscillator is followed from its first reading until its path breaks off.
    is_followed = np.zeros((len(is_read) + 1, len(populations)), bool)
    for k in range(len(is_read)):
        is_followed[k + 1] = has_path[k] & (is_followed[k] | is_read[k])
    # Readings count at the middle of their weights, so that only their leads differ.
    weights = np.moveaxis(readings.weights, 1, 0).astype(float)
    advance = np.cumsum(mean_speeds * steps, axis=0)[..., populations]
    values = np.exp(1j * (readings.values - (weights[1:] * advance).sum(axis=0)))
    z = mean(values, is_read)[:, populations]
    leads = np.where(is_read, np.imag(values * np.exp(-1j * np.angle(z))), 0)
    width = np.sqrt(mean(leads**2, is_read)[:, populations]) + 1e-9
    offsets = readings.values - (weights * path).sum(axis=0)
    measured = Measured(
        np.where(is_read, offsets - mean(offsets, is_read)[:, populations], 0),
        is_read & ~is_followed[:-1],
        is_read & is_followed[:-1],
        leads / width,
        abs(z) / width,
    )
    usual = np.median(readings.variances[is_read]) if is_read.any() else 0
    tracks = Tracks(
        np.real(points),
        np.imag(points),
        speeds - mean_speeds[..., populations],
        weights,
        readings.variances / usual if usual > 0 else np.ones(is_read.shape),
        measured,
        populations,
    )
    return MeanPath(moments.swapaxes(0, 1), mean_speeds.swapaxes(0, 1), has_path @ members), tracks
