"""The times of spikes or peaks."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oscred._checks import as_count, enforce, finite, positive
from oscred._console import printable
from oscred.signals._arrays import (
    MAX_MEASUREMENTS,
    as_changes,
    as_floats,
    as_names,
    as_populations,
    counted,
    listed,
    parts_between,
)
from oscred.signals._mean_field import MeanField
from oscred.signals._phase_series import PhaseSeries

_FEWEST_EVENTS = 3
_MARGIN = 1.2  # periods
_STEPS_IN_PERIOD, _IMITATED_STEPS = 8, 24
# Intervals that vary by more than this share of their median are no rhythm. Chance gives 0.7.
_MOST_IRREGULAR = 0.45


class Events:
    """The times at which each oscillator spiked or peaked.

    Args:
        times: For each oscillator, its times in any order. NaN is passed over.
        names: One for each oscillator; by default their numbers from 1.
        time_unit: A word for summaries and pictures, such as "ms".

    Attributes:
        source: How its file was read, in words; or None.

    Examples:
        >>> series = oscred.Events([[0, 8, 16, 24], [2, 10, 18, 26]]).phases(dt=1.0)
        >>> print(series.phases[series.ts == 10] / jnp.pi)
        [[0.5 0. ]]
    """

    def __init__(
        self,
        times: Sequence[ArrayLike],
        *,
        names: Sequence[Any] | None = None,
        time_unit: str | None = None,
    ) -> None:
        arrays = [as_floats("times", each) for each in times]
        if not arrays or any(each.ndim != 1 for each in arrays):
            raise ValueError("`times` must hold a list of times for each oscillator.")
        self.times = tuple(np.unique(each[~np.isnan(each)]) for each in arrays)
        self._all = np.sort(np.concatenate(self.times))
        as_count("the number of events", len(self._all), least=2)
        enforce(finite("times", self._all))
        self.names, self.time_unit = as_names(names, len(arrays)), time_unit
        self.source: str | None = None

    def between(self, start: float, end: float) -> "Events":
        """The events from `start` to `end`."""
        times = [each[(each >= start) & (each <= end)] for each in self.times]
        return Events(times, names=self.names, time_unit=self.time_unit)

    def phases(
        self,
        dt: float | None = None,
        *,
        phase: float = 0.0,
        changes: ArrayLike = (),
        populations: ArrayLike | None = None,
    ) -> PhaseSeries:
        """Phases that grow evenly by one turn from each event to the next.

        Oscillators with fewer than three events, or with intervals as irregular as chance, are
        left out as arrhythmic. The first and the last period are dropped, and so are times at
        which most oscillators have no phase.

        Args:
            dt: The step of the series; by default an eighth of the typical interval.
            phase: The phase at an event. The peak of cos φ is at 0, and neurons fire at π.
            changes: Times at which the conditions change. No phase is drawn across one.
            populations: For a model of several, the index of each oscillator's population.
        """
        groups = as_populations(populations, len(self.names))
        changes = as_changes(changes, self._all[0], self._all[-1])
        kept = np.array([*map(_is_regular, self.times)])
        if not kept.any():
            raise ValueError(
                "No oscillator has three events at regular intervals. Fit their `rate` instead."
            )
        times = [*itertools.compress(self.times, kept)]
        period = float(np.median(np.concatenate([*map(np.diff, times)])))
        dt = period / _STEPS_IN_PERIOD if dt is None else dt
        grid, parts, smoothings = self._grid("dt", dt, len(times)), [], []
        for index, rows in enumerate(parts_between(grid, changes)):
            own = [each[parts_between(each, changes)[index]] for each in times]
            phases = np.column_stack([_between(each, grid[rows], phase) for each in own])
            # Near an end, whether an oscillator has a phase would depend on that phase.
            every, ts = np.concatenate(own), grid[rows]
            inside = np.minimum(ts - every.min(initial=np.inf), every.max(initial=-np.inf) - ts)
            is_known = (inside > _MARGIN * period) & (np.isnan(phases).mean(axis=1) < 0.5)
            if not is_known.any():
                raise ValueError(f"Part {index + 1} between the `changes` has too few events.")
            parts.append((ts := ts[is_known], phases[is_known]))
            fine = np.arange(ts[0] - period, ts[-1] + 2 * period, period / _IMITATED_STEPS)
            smoothings.append(_Interpolation(fine, period, phase))
        series = PhaseSeries(
            np.concatenate([ts for ts, _ in parts]),
            np.concatenate([phases for _, phases in parts]),
            changes=changes,
            populations=groups[kept],
            names=[*itertools.compress(self.names, kept)],
            time_unit=self.time_unit,
        )
        series.arrhythmic = left = tuple(itertools.compress(self.names, ~kept))
        series.notes = (f"from events that are typically {period:.3g} apart",)
        series.notes += (f"{_MARGIN * period:.3g} dropped at each end",)
        series.notes += (f"{len(left)} arrhythmic and left out: {listed(left)}",) * bool(left)
        series._smoothings = tuple(smoothings)
        return series

    def rate(self, width: float, *, populations: ArrayLike | None = None) -> MeanField:
        """The firing rate of each population, in bins of this width. Silent neurons count too."""
        groups = as_populations(populations, len(self.names))
        edges, rates = self._grid("width", width, 1), []
        for group in np.unique(groups):
            own = [*itertools.compress(self.times, groups == group)]
            rates.append(np.histogram(np.concatenate(own), edges)[0] / (width * len(own)))
        rate = np.column_stack(rates) if groups.any() else rates[0]
        return MeanField(edges[:-1] + width / 2, rate=rate, time_unit=self.time_unit)

    def __repr__(self) -> str:
        return printable(f"Events({self.source or self._summary()})")

    def _summary(self) -> str:
        size = f"{counted(len(self._all), 'event')} of {counted(len(self.names), 'oscillator')}"
        span = f"from {self._all[0]:g} to {self._all[-1]:g}"
        return " ".join(filter(None, [size, span, self.time_unit]))

    def _grid(self, name: str, step: float, columns: int) -> NDArray:
        enforce(positive(name, step))
        first, last = np.ceil(self._all[0] / step), np.floor(self._all[-1] / step)
        if (last - first) * columns > MAX_MEASUREMENTS:
            raise ValueError(f"`{name}` is too short: it gives {last - first:,.0f} times.")
        return step * np.arange(first, last + 1)


@dataclasses.dataclass
class _Interpolation:
    """The `Smoothing` between events. An event is where a phase first completes a turn."""

    ts: NDArray
    memory: float
    phase: float
    name: str = "interpolation between events"

    def imitate(
        self, phases: NDArray, columns: NDArray, ts: NDArray, rng: np.random.Generator
    ) -> NDArray:
        measured = []
        for turns in (np.unwrap(phases - self.phase, axis=0) / (2 * np.pi)).T:
            whole = np.arange(np.floor(turns[0]) + 1, turns.max())
            after = np.searchsorted(np.maximum.accumulate(turns), whole)
            share = (turns[after] - whole) / (turns[after] - turns[after - 1])
            events = self.ts[after] - share * (self.ts[1] - self.ts[0])
            measured.append(_between(events, ts, self.phase))
        return np.column_stack(measured)


def _between(events: NDArray, ts: NDArray, phase: float) -> NDArray:
    if len(events) < 2:
        return np.full(len(ts), np.nan)
    return phase + 2 * np.pi * (np.interp(ts, events, np.arange(len(events)), np.nan, np.nan) % 1)


def _is_regular(events: NDArray) -> bool:
    if len(events) < _FEWEST_EVENTS:
        return False
    usual = np.median(intervals := np.diff(events))
    return bool(np.median(np.abs(intervals - usual)) <= _MOST_IRREGULAR * usual)
