"""The phases of many oscillators over time."""

import copy
from collections.abc import Sequence
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oscred._result import Plottable
from oscred._support._checks import as_integer, between, enforce
from oscred._support._console import counted, listed, printable
from oscred.distributions import Samples
from oscred.signals._arrays import (
    as_changes,
    as_names,
    as_populations,
    as_table,
    as_times,
    chunks,
    evenly,
    parts_between,
    spaced,
)
from oscred.signals._readings import Readings, of_phases
from oscred.signals._summary import PartSummary, Summary, described

_DESCRIBED = 512  # oscillators of each population, which give its medians well enough


class Smoothing(Protocol):
    """How phases were had from other measurements, in a form that a simulation can repeat.

    Attributes:
        name: What smooths them, as a summary calls it.
        memory: The time over which it does.
        ts: Even times at which `imitate` needs the true phases.
    """

    name: str
    memory: float
    ts: NDArray

    def imitate(
        self, phases: NDArray, columns: NDArray, ts: NDArray, rng: np.random.Generator
    ) -> NDArray:
        """What would be measured at `ts`, if these columns of the series had these true phases."""
        ...

    def readings(self, columns: NDArray, interval: float) -> Readings:
        """Those of some columns, once in each cycle or `interval`, up to the ends."""
        ...


class PhaseSeries(Plottable):
    """Phases, with one row for each time and one column for each oscillator.

    Args:
        ts: Increasing times, in the model's unit. They need not be even.
        phases: Radians, wrapped or not; NaN where one is missing. A signal cos φ has the phase φ.
        changes: Times at which the conditions change. They cut the series into `parts`.
        populations: For a model of several, the index of each oscillator's population.
        names: One for each oscillator; by default their numbers from 1.
        time_unit: A word for summaries and pictures, such as "hours".

    Attributes:
        arrhythmic: The names of oscillators that had no rhythm, in one part or in all.
        errors: The standard errors of the phases, if they come from `phases(ends=True)`.
        notes: What was dropped or assumed on the way to the phases.

    Examples:
        >>> series = oscred.PhaseSeries([0.0, 1.0], [[0.0, 3.0], [1.0, 1.0]])
        >>> print(f"{series.at(1.0).coherence:.3f}")
        1.000
    """

    errors: NDArray | None = None

    def __init__(
        self,
        ts: ArrayLike,
        phases: ArrayLike,
        *,
        changes: ArrayLike = (),
        populations: ArrayLike | None = None,
        names: Sequence[object] | None = None,
        time_unit: str | None = None,
    ) -> None:
        self.ts = as_times("ts", ts)
        self.phases = as_table("phases", phases, self.ts)
        self.changes = as_changes(changes, self.ts[0], self.ts[-1])
        self.populations = as_populations(populations, self.phases.shape[1])
        self.names, self.time_unit = as_names(names, self.phases.shape[1]), time_unit
        if len(empty := np.flatnonzero(np.bincount(self.populations) == 0)):
            raise ValueError(f"`populations` leaves population {empty[0]} without an oscillator.")
        self.arrhythmic: tuple[str, ...] = ()
        self.notes: tuple[str, ...] = ()
        self._smoothings: tuple[Smoothing, ...] = ()  # one for each part
        self._has_lost_smoothing = False

    def _for_file(self) -> Self:
        """A file keeps the phases, but not the filter or the events that they came from."""
        series = copy.copy(self)
        series._smoothings = ()
        series._has_lost_smoothing = self._has_lost_smoothing or bool(self._smoothings)
        return series

    @property
    def parts(self) -> tuple[Self, ...]:
        """A series for each span between the changes."""
        parts = []
        for index, rows in enumerate(parts_between(self.ts, self.changes)):
            parts.append(part := copy.copy(self))
            part.ts, part.phases, part.changes = self.ts[rows], self.phases[rows], ()
            part._smoothings = self._smoothings[index : index + 1]
            part.errors = None if self.errors is None else self.errors[rows]
        return tuple(parts)

    def summary(self) -> Summary:
        """What the phases show without any model: periods, coherence, offsets and their wander."""
        parts = [x for part in self.parts for x in part._described()]
        return Summary(tuple(parts), self.time_unit)

    def _described(self) -> list[PartSummary]:
        """Each population of a series with one part, from some of its oscillators."""
        found, moments = [], self.moment(1).reshape(len(self.ts), -1)
        for population in np.unique(self.populations).tolist():
            members = np.flatnonzero(self.populations == population)
            columns = evenly(members, min(len(members), _DESCRIBED))
            coherence = self.ts, abs(moments[:, population])
            index = population if self.populations.any() else None
            found.append(described(self._readings(columns), len(members), coherence, index))
        return found

    def _readings(self, columns: NDArray, interval: float = 0.0) -> Readings:
        """Of a series with one part."""
        if self._smoothings:
            return self._smoothings[0].readings(columns, interval)
        rows = spaced(self.ts, np.arange(len(self.ts)), interval)
        return of_phases(self.ts[rows], self.phases[np.ix_(rows, columns)])

    def moment(self, n: int) -> NDArray:
        """Z_n at each time, with a last axis if there are several populations."""
        members = np.equal.outer(self.populations, np.unique(self.populations)).astype(float)
        means = []
        for rows in chunks(*self.phases.shape):
            is_there = ~np.isnan(phases := self.phases[rows])
            powers = np.where(is_there, np.exp(1j * as_integer("n", n) * phases), 0)
            counts = is_there @ members
            means.append(powers @ members * (1 / np.where(counts > 0, counts, np.nan)))
        return np.concatenate(means) if self.populations.any() else np.concatenate(means)[:, 0]

    @property
    def coherence(self) -> NDArray:
        """|Z_1| at each time."""
        return np.abs(self.moment(1))

    def state(self, index: int) -> Samples | tuple[Samples, ...]:
        """The phases at `ts[index]` as a distribution, or a tuple with one for each population."""
        if not -len(self.ts) <= as_integer("index", index) < len(self.ts):
            raise IndexError(f"`index` must name one of the {len(self.ts)} times, got {index}.")
        row = self.phases[index]
        groups = [
            row[(self.populations == p) & ~np.isnan(row)] for p in np.unique(self.populations)
        ]
        if not all(map(len, groups)):
            raise ValueError(f"No phases are known at t = {self.ts[index]:g}. Choose another time.")
        return tuple(map(Samples, groups)) if self.populations.any() else Samples(groups[0])

    def at(self, t: float) -> Samples | tuple[Samples, ...]:
        """The `state` at the time t, or at the nearest one if t lies between two neighbours."""
        enforce(between("t", t, self.ts[0], self.ts[-1]))
        index = int(np.abs(self.ts - t).argmin())
        if self.ts[index] != t and abs(self.ts[index] - t) > np.median(np.diff(self.ts)):
            raise ValueError(
                f"No phases are known near t = {t:g}. The nearest time is {self.ts[index]:g}."
            )
        return self.state(index)

    @property
    def final(self) -> Samples | tuple[Samples, ...]:
        """The `state` at the last time."""
        return self.state(-1)

    def __repr__(self) -> str:
        size = f"{counted(len(self.names), 'oscillator')} at {counted(len(self.ts), 'time')}"
        span = f"from {self.ts[0]:g} to {self.ts[-1]:g}" if len(self.ts) else ""
        span = " ".join(filter(None, [size, span, self.time_unit]))
        parts = [f"{len(self.changes) + 1} parts"] if self.changes else []
        return printable(f"PhaseSeries({'; '.join([span, *parts, *self.notes])})")


def stretches_without_phases(
    parts: Sequence[tuple[float, float, NDArray]], margin: float, least: float
) -> list[str]:
    """A note of those longer than `least`, from each part's start, end and times with phases.

    The `margin` that is dropped at each end has a note of its own.
    """
    stretches = []
    for start, end, ts in parts:
        bounds = np.concatenate([[start + margin], ts, [end - margin]])
        long = np.flatnonzero(np.diff(bounds) > least)
        bounds[[0, -1]] = start, end
        stretches += [f"{bounds[k]:g} to {bounds[k + 1]:g}" for k in long]
    return [f"no phases from {listed(stretches, 4)}"] if stretches else []
