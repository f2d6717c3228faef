"""The likelihood of phases whose oscillators have frequencies of their own, and errors.

    φ_j' = ω + Im[2h e^{−iφ_j}] + ν_j + c(t) + γξ_j + √(2D) η_j

Under the measured mean field the oscillators are independent, but for the drift c(t) that they
share. So −log L is a sum over their filters' innovations, and one term for the drift.
"""

import copy
from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from oscred._support._console import counted
from oscred.fitting.kalman._common_drift import CommonDrift, pooling
from oscred.fitting.kalman._filter import (
    Predictions,
    Response,
    Transitions,
    Variances,
    predictions,
    transitions,
)
from oscred.fitting.kalman._forces import Forces, Noise
from oscred.fitting.kalman._own_frequencies import free_run
from oscred.fitting.kalman._track import Tracks, tracked
from oscred.fitting.terms._candidates import Candidates
from oscred.fitting.terms._likelihood import usable_rows
from oscred.fitting.terms._term import Evaluation, Term
from oscred.numerics import _voigt
from oscred.signals._arrays import evenly
from oscred.signals._phase_series import PhaseSeries
from oscred.solve._run import Run

# The largest variances, in rad², of a typical reading's error and of what the start adds to it.
_LARGEST_ERRORS = np.array([0.5, 0.25])
_NUDGE = 1e-7  # of the finite differences, in unit coordinates
_SKETCHED_OSCILLATORS, _SKETCHED_INTERVALS = 48, 32
_AT_ONCE = 2**15  # readings times models, which then stay in the processor's cache
_MOST_BLOCKS = 128
_NOTICEABLE = 0.01  # radians

Blocks = Literal["oscillators", "intervals"] | None


class Innovations(Term):
    """Of one part of a series.

    Its own unknowns are the variance of the readings' errors, what the start adds to that, and the
    correlation of an oscillator's frequency with its first lead.

    Attributes:
        ts: The ends of the intervals.
        margin: A cycle, if the series has phases that near its ends, where they are less sure.
        mean: The path of all oscillators together.
        tracks: Those of the single ones.
        drift: What they share, and the model does not explain.
    """

    own_wraps = np.zeros(3, bool)
    least_dof = 2

    def __init__(self, family: Candidates, series: PhaseSeries, interval: float) -> None:
        readings = series._readings(np.arange(len(series.names)), interval)
        self.family, self.series, self.ts = family, series, readings.ts[:, -1]
        self.mean, self.tracks = tracked(
            readings, series.populations, max(family.template.order, 1)
        )
        if not self.tracks.measured.is_predicted.any():
            raise ValueError(
                f"The phases from {series.ts[0]:g} to {series.ts[-1]:g} hold no whole interval. "
                "Leave that part out, or pass a shorter `interval`."
            )
        self._count = int(self.tracks.measured.is_predicted.sum())
        self.margin = 0.0 if series.errors is None else float(np.ptp(readings.ts[0]))
        self._blur = readings.blur * bool(series._smoothings)
        self._forces = Forces(family, readings.ts, *self.mean[:2], readings.blur)
        self._steps = np.diff(readings.ts)[:, :1]
        # A change of medium disturbs the first cycle, which would otherwise pass for coupling.
        self._is_start = (np.arange(len(self._steps)) == 0)[:, None] & readings.has_rough_ends
        is_timed = (self._steps[:, 0] > 0) & (self.mean.counts > 0).all(axis=1)
        self._intervals = int(is_timed.sum())
        if readings.has_rough_ends and is_timed[1:-1].sum() > 1:
            is_timed[[0, -1]] = False  # their errors are alike in all oscillators
        self._blocks: Blocks = None
        self._pooling = pooling(self._steps[:, 0] * is_timed)
        speeds = self._pooling @ self.mean.speeds.mean(axis=1)
        self._least_drift = 1e-6 / np.ptp(readings.ts)
        self.drift = CommonDrift.of(speeds, np.zeros(speeds.shape[1]), self._least_drift)

    @property
    def data(self) -> PhaseSeries:
        return self.series

    @property
    def description(self) -> str:
        intervals = counted(self._intervals, "interval")
        return f"{counted(len(self.series.names), 'oscillator')} over {intervals}"

    def run(self, unit: NDArray) -> Run[Any]:
        series, rows = self.series, usable_rows(self.series)
        first = rows[
            min(np.searchsorted(series.ts[rows], series.ts[0] + self.margin), len(rows) - 1)
        ]
        model, start = self.family.at(unit[: self.family.size])[0], series.phases[first]
        return free_run(model, series.ts[first:], start, self.frequencies(unit), series.populations)

    def frequencies(self, unit: NDArray) -> tuple[NDArray, NDArray]:
        """The mean and the variance of each oscillator's ν, given all its readings."""
        found, noise, each = self.predicted(unit), self.noise(unit), self.series.populations
        is_read = self.tracks.measured.is_first | self.tracks.measured.is_predicted
        last = len(is_read) - 1 - is_read[::-1].argmax(axis=0), np.arange(is_read.shape[1])
        return (
            noise.center[each] + np.where(is_read.any(axis=0), found.frequency[last], 0),
            np.where(is_read.any(axis=0), found.frequency_variance[last], noise.variance[each]),
        )

    def fading(self, unit: NDArray) -> NDArray:
        """The true coherence of each population, as a share of that of its smoothed phases."""
        return self.noise(unit).fading(self._blur, 1)

    def has_jumps(self, unit: NDArray) -> bool:
        """Whether Cauchy noise moves a phase noticeably in an interval."""
        return bool(self.noise(unit).gamma.max() * np.median(np.diff(self.ts)) > _NOTICEABLE)

    def is_cauchy(self, unit: NDArray) -> bool:
        """Whether nothing else does."""
        noise, step = self.noise(unit), np.median(np.diff(self.ts))
        others = 2 * noise.diffusion * step + noise.variance * step**2
        return self.has_jumps(unit) and bool(others.max() < _NOTICEABLE**2)

    def coarseness(self, unit: NDArray) -> float:
        """The length of an interval, in units of the time in which the forces undo a lead."""
        pulls = abs(self._forces(unit[None, : self.family.size])[2][0]).mean(axis=1)
        return float(np.median(pulls * np.diff(self.ts, prepend=self.ts[0])[:, None]))

    def __call__(self, units: NDArray) -> Evaluation:
        """Each point is evaluated together with its neighbours, for finite differences."""
        size = units.shape[1]
        nudges = np.where(units > 0.5, -_NUDGE, _NUDGE)
        points = units[:, None] + np.eye(size + 1, size, -1) * nudges[:, None]
        # The neighbours along its own unknowns share the forces of the point itself.
        shared = np.where(np.arange(size + 1) > self.family.size, 0, np.arange(size + 1))
        models = points[:, : self.family.size + 1, : self.family.size]
        noise, omega, h = self._forces(models.reshape(-1, self.family.size))
        rows = (np.arange(len(units))[:, None] * models.shape[1] + shared).ravel()

        def slopes(values: NDArray) -> NDArray:
            """From an axis over all points, to axes (point, unknown)."""
            values = values.reshape(len(units), size + 1, *values.shape[1:])
            return (values[:, 1:] - values[:, :1]) / nudges[:, :, None, None]

        loss, parts = np.zeros(len(units)), []
        own = points[..., -3:].reshape(-1, 3)
        for tracks, found in self._predicted(noise, h, rows, own):
            counts = tracks.measured.is_predicted
            values = np.where(counts, -found.log_density, 0)
            changes = slopes(found.innovation), slopes(found.deviation), slopes(found.width)
            deviation, width = (x[:: size + 1, None] for x in (found.deviation, found.width))
            roots = [x * counts for x in _voigt.whitened(deviation, width, changes, self._count)]
            loss += values[:: size + 1].sum(axis=(1, 2))
            parts.append(self._in_blocks(slopes(values), roots))
        errors = self.drift.whitened(self._unexplained(omega, h))[rows]
        loss += (errors[:: size + 1] ** 2).sum(axis=(1, 2)) / 2
        common = _summed(
            slopes(errors) * errors[:: size + 1, None], [slopes(errors)], 2, self._most
        )
        if self._blocks == "intervals":
            parts = [tuple(sum(x) for x in zip(*parts, strict=True))]
        return Evaluation(loss, *(np.hstack(x) for x in zip(*parts, common, strict=True)))

    def predicted(self, unit: NDArray) -> Predictions:
        """With axes (interval, oscillator)."""
        noise, _, h = self._forces(unit[None, : self.family.size])
        found = [x for _, x in self._predicted(noise, h, np.zeros(1, int), unit[None, -3:])]
        return Predictions(*np.concatenate(found, axis=-1)[:, 0])

    def sketches(self) -> list[Self]:
        count = len(self.tracks.populations)
        columns = evenly(np.arange(count), min(count, _SKETCHED_OSCILLATORS * self._populations))
        sketch = copy.copy(self)
        sketch.tracks = self.tracks.of(columns, slice(_SKETCHED_INTERVALS))
        return [sketch]

    def of(self, columns: NDArray | slice) -> Self:
        """Some of the oscillators, under the mean field of all."""
        other = copy.copy(self)
        other.tracks = self.tracks.of(columns)
        return other

    def in_blocks(self, blocks: Blocks) -> Self:
        """With a gradient for each group of oscillators, or of intervals."""
        other = copy.copy(self)
        other._blocks = blocks
        return other

    def reweighted(self, unit: NDArray) -> Self:
        """With the common drift that the model leaves at this point."""
        other, (noise, omega, h) = copy.copy(self), self._forces(unit[None, : self.family.size])
        lasting = noise.variance[0] / self.mean.counts.max(axis=0)
        other.drift = CommonDrift.of(self._unexplained(omega, h)[0], lasting, self._least_drift)
        return other

    def own_starts(self, units: NDArray) -> NDArray:
        """Errors of a tenth of a radian or so, and no correlation."""
        return np.broadcast_to([0.02, 0.02, 0.5], units.shape)

    @property
    def _populations(self) -> int:
        return self.mean.counts.shape[1]

    @property
    def _most(self) -> int:
        return _MOST_BLOCKS if self._blocks else 1

    def noise(self, unit: NDArray) -> Noise:
        """With an entry for each population."""
        return Noise(*(x[0] for x in self._forces.noise(unit[None, : self.family.size])))

    def _in_blocks(self, gradients: NDArray, roots: list[NDArray]) -> tuple[NDArray, NDArray]:
        if self._blocks == "intervals":
            return _summed(gradients, roots, 2, _MOST_BLOCKS)
        share = gradients.shape[-1] / len(self.tracks.populations)
        return _summed(gradients, roots, 3, max(round(share * self._most), 1))

    def _mean_pull(self, h: NDArray) -> NDArray:
        return np.imag(h * self.mean.moments[..., 0].conj())

    def _unexplained(self, omega: NDArray, h: NDArray) -> NDArray:
        """The measured mean frequency less the model's, with axes (point, span, population)."""
        return self._pooling @ (self.mean.speeds - omega - self._mean_pull(h)).mean(axis=2)

    def _predicted(
        self, noise: Noise, h: NDArray, rows: NDArray, own: NDArray
    ) -> Iterator[tuple[Tracks, Predictions]]:
        """For a few oscillators at a time. `rows` says which model goes with each row of `own`."""
        count, intervals = len(self.tracks.populations), len(self.tracks.variances)
        step = max(_AT_ONCE // (len(rows) * intervals), 64)
        pull = np.moveaxis(self._mean_pull(h), 2, 0)[:, :, :intervals]
        h = np.moveaxis(h, 2, 0)[:, :, :intervals]
        # Taking the mean of N oscillators away leaves this share of each variance.
        left = 1 - 1 / np.maximum(self.mean.counts.max(axis=0), 2)
        errors, at_start = (own[:, :2] * _LARGEST_ERRORS).T[..., None, None]
        for first in range(0, count, step):
            tracks = self.tracks.of(slice(first, first + step))
            each = tracks.populations if self._populations > 1 else slice(None)
            real, imag, cos, sin = np.real(h)[..., each], np.imag(h)[..., each], *tracks[:2]
            moves = transitions(
                -real * cos[:, None] - imag * sin[:, None],
                imag * cos[:, None]
                - real * sin[:, None]
                - pull[..., each]
                - tracks.speeds[:, None],
                self._steps[:intervals],
                tracks.weights,
            )
            chance = Variances(
                (2 * noise.diffusion * left)[rows][:, each],
                noise.gamma[rows][:, each] if noise.gamma.any() else None,
                (noise.variance * left)[rows][:, each],
                2 * own[:, 2:] - 1,
                errors * tracks.variances + at_start * self._is_start[:intervals],
            )
            reading, end = (Response(*(x[rows] for x in each)) for each in moves[:2])
            moves = Transitions(reading, end, moves.covariance[rows])
            yield tracks, predictions(moves, chance, tracks.measured)


def _summed(
    gradients: NDArray, roots: list[NDArray], axis: int, most: int
) -> tuple[NDArray, NDArray]:
    """The gradient and the information of at most so many blocks along one axis.

    The axes are (point, unknown, interval, oscillator). The information is the sum of the outer
    products of the `roots`.
    """
    stacked = np.stack([np.moveaxis(x, axis, 2) for x in (gradients, *roots)], axis=3)
    blocks = np.array_split(stacked, min(most, stacked.shape[2]), axis=2)
    flat = [x[:, :, :, 1:].reshape(*x.shape[:2], -1) for x in blocks]
    return (
        np.stack([x[:, :, :, 0].sum(axis=(2, 3)) for x in blocks], axis=1),
        np.stack([x @ x.swapaxes(1, 2) for x in flat], axis=1),
    )
