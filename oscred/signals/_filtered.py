"""The phases of signals within one part of a recording."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.signals._arrays import chunks, evenly
from oscred.signals._band_pass import BRIDGED, BandPass
from oscred.signals._demodulation import Demodulated, demodulated, phase_errors
from oscred.signals._even_times import Spacing, on_even_times
from oscred.signals._readings import Readings, of_signals
from oscred.signals._spectra import least_mismatch, rhythms

# What rounding leaves of a signal that is only a trend, as a share of its size.
_ROUNDING = 1e-9
# A signal repeats if it differs from itself a period later by less than this share of its power.
_REPEATS = 0.15
# If this share of the signals is rhythmic, so are those that correlate so well with one of them.
_SHARED, _IN_STEP, _LEADERS = 0.25, 0.9, 16
_CLEAR = 0.4  # a rhythm whose fit leaves less than this share of the signal's deviation
_LARGEST_ERROR = 1.0  # radians, beyond which a phase is not known
_FEW_ROWS, _LARGEST_MATRIX = 64, 2048


@dataclasses.dataclass
class Filtering:
    """The `Smoothing` by a band-pass.

    `noise` is that of each signal as a share of its amplitude, with a row for each margin. The
    `signals` are NaN throughout where there is no rhythm.
    """

    ts: NDArray
    signals: NDArray
    band_pass: BandPass
    memory: float
    noise: NDArray
    name: str = "the filter"

    def imitate(
        self, phases: NDArray, columns: NDArray, ts: NDArray, rng: np.random.Generator
    ) -> NDArray:
        noise = self.noise[:, columns][np.arange(len(phases)) // self.band_pass.margin]
        signals = np.cos(phases.astype(np.float32)) + noise * rng.standard_normal(phases.shape)
        rows = np.searchsorted(self.ts, ts)
        if len(rows) > _FEW_ROWS or len(self.ts) > _LARGEST_MATRIX:
            return np.angle(self._analytic(signals)[rows])
        # Not by BLAS, whose idle threads would slow the next simulation.
        return np.arctan2(*np.einsum("prt,tc->prc", self._matrix[:, rows], signals))

    def readings(self, columns: NDArray, interval: float) -> Readings:
        return of_signals(self.ts, self._demodulated(columns), interval)

    def to_the_ends(self) -> tuple[NDArray, NDArray]:
        """The phases at all of `ts`, and their standard errors."""
        errors = phase_errors(self.signals, self._of_all, self.band_pass.band)
        is_known = ~np.isnan(self._of_all.phases) & (errors < _LARGEST_ERROR)
        phases = (self._of_all.phases + np.pi) % (2 * np.pi) - np.pi
        return np.where(is_known, phases, np.nan), np.where(is_known, errors, np.nan)

    def of(self, columns: NDArray) -> "Filtering":
        signals = self.signals if columns.all() else self.signals[:, columns]
        return dataclasses.replace(self, signals=signals, noise=self.noise[:, columns])

    def _demodulated(self, columns: NDArray) -> Demodulated:
        if len(columns) == self.signals.shape[1]:
            return self._of_all
        return _without_long_gaps(self.signals[:, columns], self.band_pass)

    @functools.cached_property
    def _of_all(self) -> Demodulated:
        return _without_long_gaps(self.signals, self.band_pass)

    @functools.cached_property
    def _matrix(self) -> NDArray:
        """The filter is linear, and is read at few times, over and over."""
        matrix = self._analytic(np.eye(len(self.ts)))
        return np.array([np.imag(matrix), np.real(matrix)])

    def _analytic(self, signals: NDArray) -> NDArray:
        return self.band_pass.analytic(self.band_pass.detrended(signals))


class Filtered(NamedTuple):
    """The phases of one part.

    Attributes:
        is_arrhythmic: For each oscillator, whether it has no rhythm at all.
        is_fading: Whether its rhythm is lost in noise at times.
        bridged: How many values were interpolated.
        ripple: How far a harmonic makes the phases swing within a cycle, in radians.
    """

    ts: NDArray
    phases: NDArray
    filtering: Filtering
    is_arrhythmic: NDArray
    is_fading: NDArray
    bridged: int
    ripple: float


def filtered(ts: NDArray, values: NDArray, periods: tuple[float, float]) -> Filtered:
    """The phases of signals whose rhythm lies between these two periods."""
    if len(ts) < 2:
        raise ValueError("Two `changes` have no measurements between them. Leave one out.")
    shortest, longest = periods
    spacing = Spacing.of(ts, harmless=BRIDGED * shortest)
    if shortest <= 2 * spacing.step:
        raise ValueError(
            f"The shortest of `periods`, {shortest:g}, must exceed two steps of the recording, "
            f"{2 * spacing.step:g}. Are they in the unit of its times?"
        )
    length = ts[-1] - ts[0]
    band_pass = BandPass(*np.divide(periods, spacing.step)) if longest < length else None
    if band_pass is None or length < (2 * band_pass.margin + 1) * spacing.step:
        spoils = "all of it" if band_pass is None else f"{band_pass.margin * spacing.step:g}"
        raise ValueError(
            f"The part from {ts[0]:g} to {ts[-1]:g} is too short for periods of {shortest:g} to "
            f"{longest:g}: at each end the filter spoils {spoils}. Leave the part out, or choose "
            "a wider band of shorter periods."
        )
    ts, values = on_even_times(ts, values, spacing)
    phases, pieces = np.empty(values.shape), []
    for columns in chunks(values.shape[1], len(values)):
        phases[:, columns], *rest = _of_columns(values[:, columns], band_pass)
        pieces.append(rest)
    noise, is_arrhythmic, is_fading, bridged, ripples = (
        np.hstack(x) for x in zip(*pieces, strict=True)
    )
    signals = np.where(is_arrhythmic, np.nan, values) if is_arrhythmic.any() else values
    filtering = Filtering(ts, signals, band_pass, band_pass.memory * spacing.step, noise)
    rows = ~np.isnan(phases).all(axis=1)
    ripple = 0.0 if is_arrhythmic.all() else float(np.median(ripples[~is_arrhythmic]))
    flags = is_arrhythmic, is_fading
    return Filtered(ts[rows], phases[rows], filtering, *flags, bridged.sum(), ripple)


def _of_columns(given: NDArray, band_pass: BandPass) -> tuple[NDArray, ...]:
    """The phases of some signals, their noise as a share, and the rest of a `Filtered`."""
    values = _with_troughs_filled(band_pass.bridge(given), band_pass)
    size = np.abs(np.nan_to_num(values)).max(axis=0)
    detrended = band_pass.detrended(values / np.where(size > 0, size, 1))
    is_rhythmic, noise = rhythms(detrended, band_pass.band)
    analytic, is_spoiled = band_pass.analytic(detrended), band_pass.spoiled(np.isnan(values))
    power = band_pass.local_mean(np.where(is_spoiled, np.nan, np.abs(analytic) ** 2))
    # A short recording of a peaked waveform is all harmonics, and shows no background between them.
    unclear = np.flatnonzero(~is_rhythmic & (size > 0))
    mismatch = least_mismatch(values[:, unclear] / size[unclear], band_pass.band)
    is_rhythmic[unclear] = mismatch < _REPEATS * power[:, unclear].max(axis=0)
    noise[unclear] = np.where(
        is_rhythmic[unclear], np.fmin(noise[unclear], mismatch / 2), noise[unclear]
    )
    if _SHARED <= is_rhythmic.mean() < 1:
        is_rhythmic = is_rhythmic | _follows(analytic * ~np.isnan(values), is_rhythmic)
    in_band = band_pass.noise_gain * noise + _ROUNDING**2
    is_faint = (power < 2 * in_band) & ~is_spoiled  # the noise has more power than the rhythm
    is_rhythmic = is_rhythmic & (~is_spoiled & ~is_faint).any(axis=0)
    phases = np.where(is_spoiled | is_faint | ~is_rhythmic, np.nan, np.angle(analytic))
    shares = np.sqrt(noise / np.maximum(power[:: band_pass.margin] - in_band, in_band))
    bridged = (np.isnan(given) & ~np.isnan(values)).sum(axis=0)
    return (
        phases,
        shares,
        ~is_rhythmic,
        is_rhythmic & is_faint.any(axis=0),
        bridged,
        _ripple(analytic, phases),
    )


def _follows(analytic: NDArray, is_rhythmic: NDArray) -> NDArray:
    """A few uneven cycles are no clear rhythm, unless a signal that has one goes the same way."""
    directions = analytic / np.maximum(np.linalg.norm(analytic, axis=0), 1e-300)
    leaders = evenly(np.flatnonzero(is_rhythmic), _LEADERS)
    return abs(directions[:, leaders].conj().T @ directions).max(axis=0) > _IN_STEP


def _without_long_gaps(signals: NDArray, band_pass: BandPass) -> Demodulated:
    fitted = demodulated(signals, band_pass.band)
    fitted.phases[np.isnan(band_pass.bridge(signals)) & ~band_pass.troughs(signals)] = np.nan
    return fitted


def _with_troughs_filled(values: NDArray, band_pass: BandPass) -> NDArray:
    """A tracker loses a cell whenever it is dim. A clear rhythm shows what it has missed."""
    is_trough = band_pass.troughs(values)
    if len(columns := np.flatnonzero(is_trough.any(axis=0))):
        own = values[:, columns]
        fitted = demodulated(own, band_pass.band)
        is_clear = np.nanstd(fitted.residuals, axis=0) < _CLEAR * np.nanstd(own, axis=0)
        # The baseline is smooth, so a line bridges what the rhythm leaves.
        rhythm = fitted.amplitudes * np.cos(fitted.phases)
        rest = band_pass.bridge(own - rhythm, longest=len(own))
        values[:, columns] = np.where(is_trough[:, columns] & is_clear, rhythm + rest, own)
    return values


def _ripple(analytic: NDArray, phases: NDArray) -> NDArray:
    """A harmonic that passes gives A e^{iφ}(1 + ε e^{iφ}), whose phase is off by up to ε.

    That shows in the amplitude, where it cannot be a true change of speed: d ln A/dφ ≈ −ε sin φ.
    """
    is_known = ~np.isnan(phases[1:] + phases[:-1])
    ratios = np.divide(analytic[1:], analytic[:-1], np.ones_like(analytic[1:]), where=is_known)
    in_step = np.log(np.abs(ratios)) * np.exp(1j * np.nan_to_num(phases[1:]))
    return 2 * np.abs(in_step.sum(axis=0)) / np.maximum(np.angle(ratios).sum(axis=0), 2 * np.pi)
