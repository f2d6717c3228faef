"""Signals of many oscillators over time."""

import copy
import itertools
import re
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oscred._result import Plottable
from oscred._support._checks import Check, as_count, enforce, positive
from oscred._support._console import counted, listed, printable
from oscred.signals._arrays import (
    as_changes,
    as_floats,
    as_names,
    as_populations,
    as_selection,
    as_table,
    as_times,
    parts_between,
)
from oscred.signals._even_times import Spacing, on_even_times
from oscred.signals._filtered import Filtered, Filtering, filtered
from oscred.signals._phase_series import PhaseSeries, stretches_without_phases
from oscred.signals._spectra import dominant_band

_TURNS = {"radians": 2 * np.pi, "degrees": 360.0, "cycles": 1.0}
_SAMPLED_SIGNALS = 512
_NOTABLE_RIPPLE = 0.12  # radians
_OF_THE_FILTER = r"^(\S+ dropped at|no phases|phases swing)"  # the notes that concern only it


class Recording(Plottable):
    """Signals, with one row for each time and one column for each oscillator.

    Args:
        ts: Increasing times. They need not be even.
        values: The signals, in any unit; NaN where one is missing.
        names: One for each oscillator; by default their numbers from 1.
        time_unit: A word for summaries and pictures, such as "hours".

    Attributes:
        source: How its file was read, in words; or None.
    """

    def __init__(
        self,
        ts: ArrayLike,
        values: ArrayLike,
        *,
        names: Sequence[object] | None = None,
        time_unit: str | None = None,
    ) -> None:
        self.ts = as_times("ts", ts)
        as_count("len(ts)", len(self.ts), least=2)
        self.values = as_table("values", values, self.ts)
        self.names, self.time_unit = as_names(names, self.values.shape[1]), time_unit
        self.source: str | None = None

    def between(self, start: float, end: float) -> Self:
        """The times from `start` to `end`."""
        rows = slice(np.searchsorted(self.ts, start), np.searchsorted(self.ts, end, side="right"))
        if len(self.ts[rows]) < 2:
            raise ValueError(
                f"The recording runs from {self.ts[0]:g} to {self.ts[-1]:g}, and has no two times "
                f"between {start:g} and {end:g}."
            )
        part = copy.copy(self)
        part.ts, part.values = self.ts[rows], self.values[rows]
        return part

    def select(self, which: ArrayLike) -> Self:
        """Some of the oscillators, by their indices or by a flag for each."""
        columns, part = as_selection(which, len(self.names)), copy.copy(self)
        part.values, part.names = self.values[:, columns], tuple(self.names[k] for k in columns)
        return part

    def phases(
        self,
        periods: tuple[float, float] | None = None,
        *,
        changes: ArrayLike = (),
        populations: ArrayLike | None = None,
        ends: bool = False,
    ) -> PhaseSeries:
        """The phases of the signals: by detrending, a band-pass and the analytic signal.

        What the filter spoils, at the ends and around long gaps, is dropped. So are oscillators
        without a rhythm. Printing the result says what was done.

        Args:
            periods: The shortest and the longest period, in the unit of the times. By default two
                thirds and three halves of the strongest one.
            changes: Times at which the conditions change. Each part is filtered alone.
            populations: For a model of several, the index of each oscillator's population.
            ends: Whether to give the phases up to the ends of each part, with their `errors`. They
                then come from a fit of each signal by splines.

        Examples:
            >>> ts = jnp.arange(200.0)
            >>> signals = 5 + 0.01 * ts[:, None] + jnp.cos(ts[:, None] / 4 + jnp.array([[0, 1]]))
            >>> series = oscred.Recording(ts, signals).phases(periods=(16, 36))
            >>> print(series.ts[0], series.phases[series.ts == 100].round(2))
            29.0 [[-0.13  0.87]]
        """
        groups = as_populations(populations, len(self.names))
        changes = as_changes(changes, self.ts[0], self.ts[-1])
        band = self._usual_periods() if periods is None else _as_periods(periods)
        parts = [
            filtered(self.ts[k], self.values[k], band) for k in parts_between(self.ts, changes)
        ]
        for part in parts:
            if not len(part.ts):
                raise ValueError(
                    f"From {part.filtering.ts[0]:g} to {part.filtering.ts[-1]:g}, no signal has a "
                    f"rhythm with a period of {band[0]:g} to {band[1]:g}, away from its gaps. "
                    "Check `periods`, and the unit of the times."
                )
        without_rhythm = np.sum([part.is_arrhythmic for part in parts], axis=0)
        kept = without_rhythm < len(parts)
        series = PhaseSeries(
            np.concatenate([part.ts for part in parts]),
            np.concatenate([part.phases if kept.all() else part.phases[:, kept] for part in parts]),
            changes=changes,
            populations=groups[kept],
            names=self._named(kept),
            time_unit=self.time_unit,
        )
        series.arrhythmic = self._named(without_rhythm > 0)
        series.notes = self._notes(band, parts, kept)
        series._smoothings = tuple(part.filtering.of(kept) for part in parts)
        return to_the_ends(series) if ends else series

    def as_phases(
        self,
        unit: Literal["radians", "degrees", "cycles"] = "radians",
        *,
        changes: ArrayLike = (),
        populations: ArrayLike | None = None,
    ) -> PhaseSeries:
        """For values that are phases already."""
        if unit not in _TURNS:
            raise ValueError(f"`unit` must be one of {', '.join(_TURNS)}; got {unit!r}.")
        return PhaseSeries(
            self.ts,
            self.values if unit == "radians" else self.values * (2 * np.pi / _TURNS[unit]),
            changes=changes,
            populations=populations,
            names=self.names,
            time_unit=self.time_unit,
        )

    def __repr__(self) -> str:
        return printable(f"Recording({self.source or self._summary()})")

    def _summary(self) -> str:
        spacing, missing = Spacing.of(self.ts), int(np.isnan(self.values).sum())
        size = f"{counted(len(self.names), 'oscillator')} at {counted(len(self.ts), 'time')}"
        span = f"from {self.ts[0]:g} to {self.ts[-1]:g}" + (
            f" {self.time_unit}" if self.time_unit else ""
        )
        parts = [f"{size} {span}, in steps of {spacing.step:g}", *spacing.remarks(self.ts)]
        return "; ".join(parts + ([f"{counted(missing, 'value')} missing"] if missing else []))

    def _named(self, flags: NDArray) -> tuple[str, ...]:
        return tuple(itertools.compress(self.names, flags))

    def _usual_periods(self) -> tuple[float, float]:
        # The period is not known yet, so a step is harmless unless it is among the rare long ones.
        spacing = Spacing.of(self.ts, harmless=1.5 * np.quantile(np.diff(self.ts), 0.95))
        stride = len(self.names) // _SAMPLED_SIGNALS + 1
        band = dominant_band(on_even_times(self.ts, self.values[:, ::stride], spacing)[1])
        shortest, longest = (float(f"{period * spacing.step:.3g}") for period in band)
        return shortest, longest

    def _notes(
        self, band: tuple[float, float], parts: list[Filtered], kept: NDArray
    ) -> tuple[str, ...]:
        first = parts[0].filtering
        margin = first.ts[first.band_pass.margin] - first.ts[0]
        notes = [f"periods of {band[0]:g} to {band[1]:g}"]
        notes += [f"{margin:.3g} dropped at each end" + (" of each part" if len(parts) > 1 else "")]
        if not Spacing.of(self.ts).is_even:
            notes.append("uneven times interpolated")
        if bridged := sum(part.bridged for part in parts):
            notes.append(f"{counted(bridged, 'missing value')} interpolated")
        if any(np.isnan(p.phases[:, ~p.is_arrhythmic & ~p.is_fading]).any() for p in parts) or any(
            len(p.ts) > 1 and len(Spacing.of(p.ts).gaps) for p in parts
        ):
            notes.append(f"no phases within {margin:.3g} of a long gap")
        spans = [(*part.filtering.ts[[0, -1]], part.ts) for part in parts]
        notes += stretches_without_phases(spans, margin, band[0] / 2)
        if (ripple := max(part.ripple for part in parts)) > _NOTABLE_RIPPLE:
            notes.append(
                f"phases swing by {ripple:.2f} rad or more in each cycle, as when a harmonic "
                "passes the filter: centre `periods` on the rhythm"
            )
        findings = {
            "arrhythmic and left out": ~kept,
            "arrhythmic in some parts": kept & np.any([p.is_arrhythmic for p in parts], axis=0),
            "lost in noise at times": np.any([part.is_fading for part in parts], axis=0),
        }
        named = ((words, self._named(flags)) for words, flags in findings.items())
        notes += [f"{len(names)} {words}: {listed(names)}" for words, names in named if names]
        return tuple(notes)


def to_the_ends(series: PhaseSeries) -> PhaseSeries:
    """With the phases that the filter has dropped, if the series comes from signals."""
    filterings = [x for x in series._smoothings if isinstance(x, Filtering)]
    if not filterings:
        return series
    phases, errors = map(np.concatenate, zip(*(x.to_the_ends() for x in filterings), strict=True))
    rows, whole = ~np.isnan(phases).all(axis=1), copy.copy(series)
    whole.ts = np.concatenate([x.ts for x in filterings])[rows]
    whole.phases, whole.errors = phases[rows], errors[rows]
    inside, at_ends = np.nanmedian(whole.errors), np.nanmedian(whole.errors[[0, -1]])
    notes = [x for x in series.notes if not re.search(_OF_THE_FILTER, x)]
    notes.insert(1, f"errors of about {inside:.2f} rad, and {at_ends:.2f} at the ends")
    whole.notes = tuple(notes)
    return whole


def _as_periods(periods: Sequence[float]) -> tuple[float, float]:
    pair = as_floats("periods", periods)
    is_pair = np.asarray(pair.shape == (2,) and pair[0] < pair[1])
    enforce(
        Check("periods", is_pair, "a pair (shortest, longest)", pair), positive("periods", pair)
    )
    return float(pair[0]), float(pair[1])
