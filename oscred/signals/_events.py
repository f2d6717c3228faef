"""The times of spikes or peaks."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oscred._support._checks import as_count, enforce, finite, positive
from oscred._support._console import counted, listed, printable
from oscred.signals._arrays import (
    MAX_MEASUREMENTS,
    as_changes,
    as_floats,
    as_names,
    as_populations,
    as_selection,
    parts_between,
)
from oscred.signals._intervals import (
    are_turns,
    burst_onsets,
    burst_starts,
    has_regular_bursts,
    is_regular,
    phases_between,
    silence_before_bursts,
    usual_silence,
)
from oscred.signals._mean_field import MeanField
from oscred.signals._phase_series import PhaseSeries, stretches_without_phases
from oscred.signals._readings import Readings, of_events

_MARGIN = 1.2  # periods
_STEPS_IN_PERIOD, _IMITATED_STEPS = 8, 24
# Events on a clock's ticks lie on the edges of bins, but for rounding. So the edges are this share
# of a bin early.
_EARLY = 1e-4 / np.pi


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
        names: Sequence[object] | None = None,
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

    def select(self, which: ArrayLike) -> "Events":
        """Those of some oscillators, by their indices or by a flag for each."""
        columns = as_selection(which, len(self.names))
        times, names = [self.times[k] for k in columns], [self.names[k] for k in columns]
        return Events(times, names=names, time_unit=self.time_unit)

    def bursts(self, silence: float | None = None, *, spikes: int = 3) -> "Events":
        """The first spike of each burst.

        Args:
            silence: A longer pause ends a burst. By default it lies halfway, as a ratio, between
                the usual intervals within bursts and between them.
            spikes: The fewest that make a burst. Others are strays, and are left out.
        """
        silence = usual_silence(self.times) if silence is None else silence
        enforce(positive("silence", silence))
        starts = [burst_starts(x, silence, as_count("spikes", spikes)) for x in self.times]
        if sum(map(len, starts)) < 2:
            raise ValueError(
                f"There are no bursts of {spikes} spikes within a `silence` of {silence:g}."
            )
        bursts = Events(starts, names=self.names, time_unit=self.time_unit)
        bursts.source = f"{bursts._summary()}: the bursts between pauses of {silence:.3g} or more"
        return bursts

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
        left out as arrhythmic. Regular bursts count as one event each, at their start. Around a
        pause or a stray event an oscillator has no phase. The first and the last period are
        dropped, and so are times at which most oscillators have no phase. Printing the result
        says what was done.

        Args:
            dt: The step of the series; by default an eighth of the typical interval.
            phase: The phase at an event. The peak of cos φ is at 0, and neurons fire at π.
            changes: Times at which the conditions change. No phase is drawn across one.
            populations: For a model of several, the index of each oscillator's population.
        """
        groups = as_populations(populations, len(self.names))
        changes = as_changes(changes, self._all[0], self._all[-1])
        trains, is_bursting = _with_bursts_joined(self.times)
        kept = np.array([*map(is_regular, trains)])
        if not kept.any():
            raise ValueError(
                "No oscillator has three events at regular intervals. Fit their `rate` instead."
            )
        times = [*itertools.compress(trains, kept)]
        period = float(np.median(np.concatenate([*map(np.diff, times)])))
        dt = period / _STEPS_IN_PERIOD if dt is None else dt
        grid, parts, smoothings = self._grid("dt", dt, len(times)), [], []
        bounds, is_broken = [self._all[0], *changes, self._all[-1]], np.zeros(len(times), bool)
        for index, rows in enumerate(parts_between(grid, changes)):
            own = [each[parts_between(each, changes)[index]] for each in times]
            phases = np.column_stack([phase + phases_between(each, grid[rows]) for each in own])
            is_broken |= [len(each) > 1 and not are_turns(each).all() for each in own]
            # Near an end, whether an oscillator has a phase would depend on that phase.
            every, ts = np.concatenate(own), grid[rows]
            inside = np.minimum(ts - every.min(initial=np.inf), every.max(initial=-np.inf) - ts)
            is_known = (inside > _MARGIN * period) & (np.isnan(phases).mean(axis=1) < 0.5)
            if not is_known.any():
                raise ValueError(
                    f"From {bounds[index]:g} to {bounds[index + 1]:g} there are too few events at "
                    "regular intervals. Leave that part out, or fit the `rate` instead."
                )
            parts.append((ts := ts[is_known], phases[is_known]))
            fine = np.arange(ts[0] - period, ts[-1] + 2 * period, period / _IMITATED_STEPS)
            smoothings.append(_Interpolation(fine, period, phase, own))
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
        spans = [(bounds[k], bounds[k + 1], ts) for k, (ts, _) in enumerate(parts)]
        series.notes += (
            *stretches_without_phases(spans, _MARGIN * period, max(period / 2, 2 * dt)),
        )
        findings = {
            "arrhythmic and left out": left,
            "timed by the starts of bursts": [*itertools.compress(self.names, is_bursting & kept)],
            "without phases around pauses or strays": [
                *itertools.compress(series.names, is_broken)
            ],
        }
        series.notes += (*(f"{len(x)} {words}: {listed(x)}" for words, x in findings.items() if x),)
        series._smoothings = tuple(smoothings)
        return series

    def rate(self, width: float, *, populations: ArrayLike | None = None) -> MeanField:
        """The firing rate of each population, in bins of this width. Silent neurons count too."""
        groups = as_populations(populations, len(self.names))
        edges, rates = self._grid("width", width, 1), []
        early = max(_EARLY * width, 4 * np.spacing(np.abs(edges).max(initial=0)))
        for group in np.unique(groups):
            own = [*itertools.compress(self.times, groups == group)]
            counts = np.diff(np.searchsorted(np.sort(np.concatenate(own)), edges - early))
            rates.append(counts / (width * len(own)))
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


def _with_bursts_joined(trains: Sequence[NDArray]) -> tuple[list[NDArray], NDArray]:
    """With one event for each burst, and which trains had bursts."""
    silences = [*map(silence_before_bursts, trains)]
    found = [silence for silence in silences if silence is not None]
    if 2 * len(found) > len(trains):  # the others may have too few bursts to tell by themselves
        common = float(np.median(found))
        silences = [
            own or (common if has_regular_bursts(events, common) else None)
            for events, own in zip(trains, silences, strict=True)
        ]
    joined = [x if y is None else burst_onsets(x, y) for x, y in zip(trains, silences, strict=True)]
    return joined, np.array([len(x) < len(y) - 1 for x, y in zip(joined, trains, strict=True)])


@dataclasses.dataclass
class _Interpolation:
    """The `Smoothing` between events. An event is where a phase first completes a turn."""

    ts: NDArray
    memory: float
    phase: float
    trains: list[NDArray]
    name: str = "interpolation between events"

    def readings(self, columns: NDArray, interval: float) -> Readings:
        return of_events([self.trains[k] for k in columns], self.memory, self.phase, interval)

    def imitate(
        self, phases: NDArray, columns: NDArray, ts: NDArray, rng: np.random.Generator
    ) -> NDArray:
        measured = []
        for turns in (np.unwrap(phases - self.phase, axis=0) / (2 * np.pi)).T:
            whole = np.arange(np.floor(turns[0]) + 1, turns.max())
            after = np.searchsorted(np.maximum.accumulate(turns), whole)
            # Each event is placed between two samples by linear interpolation.
            share = (turns[after] - whole) / (turns[after] - turns[after - 1])
            events = self.ts[after] - share * (self.ts[1] - self.ts[0])
            measured.append(self.phase + phases_between(events, ts))
        return np.column_stack(measured)
