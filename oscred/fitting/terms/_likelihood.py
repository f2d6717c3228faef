"""The likelihood of measured phases.

An oscillator at the phase φ is a Poisson kernel on the unit circle. After an interval with the
Möbius map T it is therefore the wrapped Cauchy at z = T(e^{iφ}), and

    log L = Σ log[(1 − |z|²) / (2π |e^{iφ_next} − z|²)].
"""

import copy
import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from oscred._support._console import counted
from oscred.fitting.terms._candidates import Candidates
from oscred.fitting.terms._interval_maps import IntervalMaps, as_rows
from oscred.fitting.terms._term import Evaluation, Term
from oscred.fitting.terms._tiles import Tiles
from oscred.signals._arrays import evenly, spaced
from oscred.signals._phase_series import PhaseSeries
from oscred.solve._run import Run
from oscred.solve._simulate import simulate

ORDERS = 16, 128  # how many moments stand for a sample: usually, and if those prove too few
# Keeps the likelihood finite without noise, where a kernel stays on the unit circle.
_SHRINKING = 1 - 1e-8
_SKETCHED_INTERVALS, _SKETCHED_OSCILLATORS = 32, 128
_FEWEST_PHASES = 2


class Likelihood(Term):
    """Of one part of a series, at those of its times that are at least `interval` apart.

    Attributes:
        rows: Those times, as indices into the series.
        skipped: How many intervals at the start only fill the model's past.
    """

    least_dof = 4

    def __init__(self, family: Candidates, series: PhaseSeries, interval: float) -> None:
        self.family, self.series, self._maps = family, series, IntervalMaps(family)
        self._order, self._usable = ORDERS[0], usable_rows(series)
        self._take(spaced(series.ts, self._usable, interval))

    @property
    def ts(self) -> NDArray:
        return self.series.ts[self.rows]

    @property
    def data(self) -> PhaseSeries:
        return self.series

    @property
    def description(self) -> str:
        intervals = counted(len(self.rows) - 1 - self.skipped, "interval")
        return f"{counted(len(self.series.names), 'oscillator')} over {intervals}"

    def run(self, unit: NDArray) -> Run[Any]:
        first, model = int(self.rows[0]), self.family.at(unit)[0]
        state: Any = self.series.state(first)
        state = [state] if model.populations == 1 else state
        return simulate(model, state, self.series.ts[first:])

    def __call__(self, units: NDArray) -> Evaluation:
        maps, jacobian = self.maps(units)
        # The chain rule. The sums take the change of s as −y·δs, which keeps them simple.
        jacobian = jacobian * np.where([False, False, True], -maps[..., 1:2], 1)[..., None]
        log_likelihood, gradient, information = self._tiles.sums(maps)
        gradient = np.real(gradient[..., None, :] @ jacobian).sum(axis=(2, 3))
        information = np.real(jacobian.conj().swapaxes(-1, -2) @ information @ jacobian).sum(axis=2)
        return Evaluation(-log_likelihood.sum(axis=(1, 2)), -gradient, information)

    def maps(self, units: NDArray) -> tuple[NDArray, NDArray]:
        maps, jacobian = (x[:, self.skipped :] for x in self._maps(units, self._intervals))
        return maps * np.array([_SHRINKING, _SHRINKING, 1]), jacobian

    def sketches(self) -> list[Self]:
        """Smoothed phases are taken at short intervals, where no frequency mimics another."""
        sketch = copy.copy(self)
        if self.series._smoothings:
            sketch._take(spaced(self.series.ts, self._usable, np.diff(self.ts).min() / 5))
        return [sketch.excerpt()]

    def excerpt(self) -> Self:
        """A few intervals and oscillators, under the mean field of all."""
        other, count = copy.copy(self), len(self._intervals) - self.skipped
        chosen = np.arange(min(count, _SKETCHED_INTERVALS))
        if not self.family.template.has_memory:  # the early ones often hold a transient
            chosen = np.maximum(chosen, (count - 1) * np.linspace(0, 1, len(chosen)) ** 2)
        chosen = self.skipped + chosen.astype(int)
        other._intervals = self._intervals[np.append(np.arange(self.skipped), chosen)]
        columns = self.some_columns(_SKETCHED_OSCILLATORS)
        starts, ends = (self.series.phases[np.ix_(self.rows[chosen + k], columns)] for k in (0, 1))
        other._tiles = Tiles(starts, ends, self.series.populations[columns])
        return other

    def some_columns(self, most: int) -> NDArray:
        """Spread over each population, with at most so many of it."""
        populations = self.series.populations
        groups = (np.flatnonzero(populations == p) for p in range(populations.max() + 1))
        return np.concatenate([evenly(x, min(most, len(x))) for x in groups])

    def with_order(self, order: int) -> Self:
        """With so many moments of each sample."""
        other = copy.copy(self)
        other._order = order
        other._take(self.rows)
        return other

    def with_half_the_order(self) -> Self:
        other, populations = copy.copy(self), self.series.populations.max() + 1
        other._intervals = self._intervals.copy()
        numbers = other._intervals[:, 2:].reshape(len(self._intervals), populations, -1)
        numbers[..., 2 + self._order :] = 0
        return other

    def with_phases(self, phases: NDArray, columns: NDArray) -> Self:
        """For other measurements of some of the oscillators, at the times `ts`."""
        other = copy.copy(self)
        other.series = PhaseSeries(self.ts, phases, populations=self.series.populations[columns])
        other._take(np.arange(len(phases)))
        return other

    def _take(self, rows: NDArray) -> None:
        self.rows, series, line = rows, self.series, self.family.line
        ts = series.ts[rows]
        self.skipped = 0 if line is None else int(np.searchsorted(ts, ts[0] + float(line.span)))
        if len(rows) < self.skipped + 2:
            raise ValueError(
                f"The phases from {series.ts[0]:g} to {series.ts[-1]:g} hold no whole interval"
                + (" after the longest delay" if self.skipped else "")
                + ". Leave that part out, or pass a shorter `interval`."
            )
        phases = series.phases if len(rows) == len(series.ts) else series.phases[rows]
        self._tiles = Tiles(phases[:-1], phases[1:], series.populations)
        self._intervals = as_rows(ts[:-1], ts[1:], self._tiles.moments(self._order))
        if self.skipped:
            phases = phases[self.skipped :]
            self._tiles = Tiles(phases[:-1], phases[1:], series.populations)


def usable_rows(series: PhaseSeries) -> NDArray:
    """Those that show the mean field of every population."""
    is_there, populations = ~np.isnan(series.phases), series.populations
    is_usable = np.ones(len(is_there), bool)
    for population in range(populations.max() + 1):
        counts = is_there[:, populations == population].sum(axis=1)
        is_usable &= counts >= max(_FEWEST_PHASES, math.ceil(counts.max() / 10))
    return np.flatnonzero(is_usable)
