"""The phase and the amplitude of a signal at all its times, up to its ends and across short gaps.

    signal(t) = B(t) + Re[C₁(t) e^{iΩt} + C₂(t) e^{2iΩt} + C₃(t) e^{3iΩt}] + noise

is fitted by least squares, with splines for the baseline B and the envelopes C_n whose curvature is
penalised. The phase is Ωt + arg C₁. Away from the ends that is a band-pass. Unlike a convolution,
it needs no values beyond them. The splines are those of Eilers and Marx (1996),
https://doi.org/10.1214/ss/1038425655.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from oscred.signals._arrays import chunks, evenly

_KNOTS_IN_CYCLE = 3
# The order of the differences that are penalised, and the frequency of which half passes, as a
# share of Ω: for B, C₁, C₂ and C₃.
_PENALTIES = (3, 0.25), (2, 0.5), (2, 0.1), (2, 0.05)
# As shares of Ω: the width of the band in which C₁ takes noise, and that of all the splines.
_BANDWIDTH, _BANDWIDTHS = 0.83, 3.9
_FAST_SHARE = 0.07  # of the variance of second differences over a cycle
_SAMPLED_SIGNALS = 64
_CARRIER_STEP = 0.04  # signals whose frequencies agree to this share are fitted together
_RIDGE = 1e-9  # keeps a signal solvable that is missing nearly throughout


class Demodulated(NamedTuple):
    """With a row for each time and a column for each signal.

    Attributes:
        phases: Not wrapped.
        amplitudes: |C₁|.
        residuals: What the fit leaves of the signal; NaN where that is missing.
    """

    phases: NDArray
    amplitudes: NDArray
    residuals: NDArray


def demodulated(values: NDArray, band: tuple[float, float]) -> Demodulated:
    """Of evenly sampled signals. The `band` holds their frequencies, in cycles for each sample."""
    pieces = [_of_columns(values[:, k], band) for k in chunks(values.shape[1], len(values))]
    return Demodulated(*map(np.hstack, zip(*pieces, strict=True)))


def phase_errors(values: NDArray, fitted: Demodulated, band: tuple[float, float]) -> NDArray:
    """The standard error of each phase: from the noise, from its wander, and from a near end.

    The last is measured. A cycle is cut off each end, and the phases at the new ends are compared
    with those that the whole signals gave there.
    """
    frequency = float(np.nanmedian(np.diff(fitted.phases, axis=0))) / (2 * np.pi)
    # The splines have taken a share of the noise, and C₁ passes that within its bandwidth.
    taken = min(_BANDWIDTHS * frequency, 0.75)
    squares = np.ma.masked_invalid(fitted.residuals**2).mean(axis=0).filled(np.nan) / (1 - taken)
    of_noise = squares * 2 * _BANDWIDTH * frequency / np.maximum(fitted.amplitudes**2, 1e-300)
    cycle, of_ends = min(round(1 / frequency), len(values) // 3), np.zeros(len(values))
    columns = evenly(np.arange(values.shape[1]), min(values.shape[1], _SAMPLED_SIGNALS))
    for order in (slice(None), slice(None, None, -1)):
        whole = fitted.phases[order][cycle : 2 * cycle, columns]
        cut = demodulated(values[order][cycle:, columns][order], band).phases[order][:cycle]
        misses = np.ma.masked_invalid(np.angle(np.exp(1j * (cut - whole))))
        of_ends[order][:cycle] += (misses**2).mean(axis=1).filled(0)
    # The splines miss the fast part of a random walk, whose size the slow part shows.
    bends = np.ma.masked_invalid(np.diff(fitted.phases[:: max(cycle, 1), columns], 2, axis=0))
    bends = bends - bends.mean(axis=1, keepdims=True) * (len(columns) > 1)
    of_wander = _FAST_SHARE * float(np.ma.filled((bends**2).mean(), 0))
    return np.sqrt(of_noise + of_wander + of_ends[:, None])


def _of_columns(values: NDArray, band: tuple[float, float]) -> Demodulated:
    low, high = band
    middle = math.sqrt(low * high)
    first = _with_carriers(values, np.full(values.shape[1], middle), middle)
    # An envelope that turns is extrapolated badly, so each signal gets its own frequency as Ω.
    speeds = np.median(np.diff(first.phases, axis=0), axis=0) / (2 * np.pi)
    usual = float(np.median(speeds := speeds.clip(low, high)))
    steps = np.round(np.log(speeds / usual) / _CARRIER_STEP)
    return _with_carriers(values, usual * np.exp(_CARRIER_STEP * steps), usual)


def _with_carriers(values: NDArray, carriers: NDArray, usual: float) -> Demodulated:
    """Signals with the same carrier and the same gaps share one factorisation."""
    result, samples = (
        Demodulated._make(np.empty(values.shape) for _ in range(3)),
        np.arange(len(values)),
    )
    count = math.ceil(samples[-1] * usual * _KNOTS_IN_CYCLE)
    splines = scipy.interpolate.BSpline.design_matrix(
        samples * (count / samples[-1]) * (1 - 1e-12), np.arange(-2.0, count + 3), 2
    )
    for carrier in np.unique(carriers):
        angles = 2 * np.pi * carrier * samples
        # A harmonic near half the rate of sampling could not be told from a lower one.
        harmonics = [n for n in (1, 2, 3) if n == 1 or n * carrier < 0.4]
        waves = [np.ones(len(samples))]
        waves += [part(n * angles) for n in harmonics for part in (np.cos, np.sin)]
        design = scipy.sparse.hstack([splines * wave[:, None] for wave in waves], format="csr")
        penalty = _penalty(len(waves), count + 2, samples[-1] / count, usual)
        alike: dict[bytes, list[int]] = {}
        for column in np.flatnonzero(carriers == carrier).tolist():
            alike.setdefault(np.isnan(values[:, column]).tobytes(), []).append(column)
        for columns in alike.values():
            is_there = ~np.isnan(values[:, columns[0]])
            rows, signals = design[is_there], values[:, columns]
            signals = signals - signals[is_there].sum(axis=0) / max(is_there.sum(), 1)
            normal = scipy.sparse.linalg.splu((rows.T @ rows + penalty).tocsc())
            weights = normal.solve(rows.T @ signals[is_there])
            _, of_cos, of_sin, *_ = np.split(weights, len(waves))
            envelope = splines @ (of_cos - 1j * of_sin)
            result.phases[:, columns] = angles[:, None] + np.unwrap(np.angle(envelope), axis=0)
            result.amplitudes[:, columns] = np.abs(envelope)
            result.residuals[:, columns] = signals - design @ weights
    return result


def _penalty(waves: int, size: int, spacing: float, carrier: float) -> "scipy.sparse.sparray":
    """With p-th differences, the share 1/(1 + (f/f₀)^{2p}) of the frequency f passes."""
    blocks = []
    for wave in range(waves):
        order, cutoff = _PENALTIES[(wave + 1) // 2]
        differences = scipy.sparse.eye_array(size, format="csr")
        for _ in range(order):
            differences = differences[1:] - differences[:-1]
        weight = spacing / 2 if wave else spacing  # of the data at one knot, as <cos²> = 1/2
        strength = weight / (2 * np.sin(np.pi * cutoff * carrier * spacing)) ** (2 * order)
        blocks.append(strength * (differences.T @ differences))
    return scipy.sparse.block_diag(blocks) + _RIDGE * scipy.sparse.eye_array(waves * size)
