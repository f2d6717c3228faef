"""Which column of a sheet holds the times, and what they are."""

import math
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.io.recordings import _names
from oscred.io.recordings._dates import hours_at, is_date
from oscred.io.recordings._sheet import Sheet
from oscred.io.tables._cells import CLOCK, MISSING, is_value
from oscred.io.tables._units import HOURS, UNIT_OF
from oscred.io.tables._words import tidy

_SAME_STEP = 0.02  # as a share of `dt`
_LEADING = 4  # a time column that its name does not give away is among so many


class Clock(NamedTuple):
    """The `dt` and the `time_unit` that the user gave."""

    dt: float | None
    unit: str | None

    @staticmethod
    def of(dt: float | None, unit: str | None) -> "Clock":
        if dt is not None and not (isinstance(dt, int | float | np.number) and 0 < dt < math.inf):
            raise ValueError(f"--dt must be a positive number, got {dt!r}.")
        if unit is not None and UNIT_OF.get(tidy(str(unit))) not in HOURS.keys() - {"clock"}:
            known = ", ".join(name for name in HOURS if name != "clock")
            raise ValueError(f"--time-unit must be one of {known}; got {unit!r}.")
        return Clock(dt, unit and UNIT_OF[tidy(unit)])


class TimeColumn(NamedTuple):
    """With a value for each row. Those of a counter only number the measurements.

    `used` also has the other columns that tell the time.
    """

    title: str | None
    values: NDArray
    unit: str | None
    is_counter: bool
    used: set[int]

    def on(self, clock: Clock, distinct: NDArray, notes: list[str]) -> tuple[NDArray, str | None]:
        """The times, and their unit, of its increasing `distinct` values."""
        if len(distinct) < 2:
            raise ValueError("it holds only one time. If that is a row of many, see --layout.")
        step = np.quantile(np.diff(distinct), 0.5, method="lower")
        counts = not self.unit and step == 1 and (distinct % 1 == 0).all()
        if self.is_counter or (counts and clock.dt not in (None, 1)):
            if clock.dt is None:
                has = (
                    f"column {self.title} only counts" if self.title else "no column has the times"
                )
                raise ValueError(
                    f"{has}. Pass the time between two measurements as --dt, or name their column "
                    "with --time."
                )
            notes.append(f"times from {f'column {self.title} and ' if self.title else ''}dt")
            return (distinct - distinct[0]) / step * clock.dt, clock.unit
        ts, unit = self.converted(distinct, clock, notes)
        step = np.quantile(np.diff(ts), 0.5, method="lower")
        if clock.dt is not None and abs(step - clock.dt) > _SAME_STEP * clock.dt:
            raise ValueError(
                f"column {self.title} has steps of {' '.join([f'{step:g}', unit or '']).strip()}, "
                f"and --dt is {clock.dt:g}. Leave --dt out, or see --time-unit."
            )
        return ts, unit

    def converted(self, ts: NDArray, clock: Clock, notes: list[str]) -> tuple[NDArray, str | None]:
        unit = clock.unit or self.unit
        notes.append(f"times from column {self.title}")
        if self.unit in (None, unit) or not (self.unit and unit):
            notes[-1] += ", whose unit is not stated" if unit is None else ""
            return ts, unit
        notes[-1] += f", converted from {self.unit}"
        return ts * (HOURS[self.unit] / HOURS[unit]), unit


def time_column(sheet: Sheet, wanted: str | int | None, notes: list[str]) -> TimeColumn:
    """Elapsed times are preferred to dates, and those to counters. Without any, rows count."""
    ranks = {c: rank for c in _candidates(sheet) if (rank := _rank(sheet, c)) is not None}
    if wanted is None and not ranks:
        return TimeColumn(None, np.arange(len(sheet.cells), dtype=float), None, True, set())
    column = min(ranks, key=ranks.__getitem__) if wanted is None else sheet.find("--time", wanted)
    twins = []
    if wanted is None and (stem := _stem(sheet, column)):
        twins = [c for c in ranks if c != column and _stem(sheet, c) == stem]
    values, unit = _values(sheet, column, ranks, notes)
    # "Time" and "Time.1" may each belong to one oscillator, which a single column cannot stand for.
    for twin in twins:
        if not np.array_equal(_values(sheet, twin, ranks, [])[0], values, equal_nan=True):
            raise ValueError(
                f"columns {column + 1} and {twin + 1} hold different times. Choose one with "
                "--time, or save a long table of oscillator, time and value."
            )
    is_counter = not unit and ranks.get(column) == _COUNTER
    return TimeColumn(sheet.title(column), values, unit, is_counter, {column, *ranks})


def looks_like_times(values: NDArray) -> bool:
    """Whether they increase, mostly in like steps."""
    steps = np.diff(values[~np.isnan(values)])
    if len(steps) < 3 or not (steps > 0).all():
        return False
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.3) > 0.8)


def only_counts(values: NDArray) -> bool:
    return bool(looks_like_times(values) and values[0] in (0, 1) and (np.diff(values) == 1).all())


# How surely a column holds the times. The lowest rank wins.
_WITH_UNIT, _NAMED, _DATED, _OF_DAY, _UNNAMED, _COUNTER = range(6)


def _candidates(sheet: Sheet) -> list[int]:
    named = [c for c, name in enumerate(sheet.names) if _names.names_time(name)]
    is_of_all = 3 * len(named) > 2 * len(sheet.names) > 12  # as "time course 1", … are
    leading = range(min(_LEADING, len(sheet.names)))
    return sorted({*leading, *sheet.texts, *([] if is_of_all else named)})


def _first_text(sheet: Sheet, column: int) -> str:
    return next((x for x in map(tidy, sheet.texts.get(column, ())) if x not in MISSING), "")


def _rank(sheet: Sheet, column: int) -> int | None:
    """How surely a column holds the times, or None if it does not."""
    name, first = sheet.names[column], _first_text(sheet, column)
    if is_date(first) or CLOCK.fullmatch(first):
        return _DATED if is_date(first) else _OF_DAY
    if sheet.is_words(column):
        texts = sheet.texts[column]
        is_named = sheet.place == "column" or _names.names_moments(texts)
        return _COUNTER if is_named and column == 0 else None
    values, unit = sheet.numbers_of(column)
    if unit in HOURS or (_names.names_time(name) and _names.time_unit_in(name)):
        return _WITH_UNIT
    if _names.names_time(name) and (column == 0 or not re.search(r"\d$", name)):
        return _NAMED
    if _names.names_time(name) and _stem(sheet, column) == _stem(sheet, 0):
        return _NAMED
    is_ordered = np.mean(np.diff(values) < 0) < 0.2 or 2 * len(np.unique(values)) <= len(values)
    if _names.may_name_time(name) and is_ordered:
        return _WITH_UNIT if _names.time_unit_in(name) else _NAMED
    if _names.names_counter(name) and is_ordered:
        return _COUNTER
    # BioDare heads its times "id". The ids of oscillators would count up, or repeat.
    is_id = _names.names_subject(name) and (tidy(name) != "id" or only_counts(values))
    if column or is_id or not looks_like_times(values):
        return None
    if only_counts(values):
        return _COUNTER
    # Phases that are not wrapped increase too, in every column.
    return None if looks_like_times(sheet.cells[:, -1]) and len(sheet.names) > 1 else _UNNAMED


def _stem(sheet: Sheet, column: int) -> str:
    """The name of a column without a trailing number."""
    return re.sub(r"[\d._ ]+$", "", tidy(sheet.names[column]))


def _values(
    sheet: Sheet, column: int, ranks: dict[int, int], notes: list[str]
) -> tuple[NDArray, str | None]:
    """The times in a column, and their unit if it is known."""
    name, codes = sheet.names[column], sheet.cells[:, column]
    if is_date(_first_text(sheet, column)):
        hours = hours_at(sheet.texts[column], notes)[codes.astype(int)]
        clocks = [c for c, rank in ranks.items() if rank == _OF_DAY]
        # Dates without a time of day take it from a column of clock times.
        if clocks and not np.nansum(hours % 24):
            hours = hours + sheet.numbers_of(clocks[0])[0]
        notes.append("hours count from the first date and time")
        return hours - np.nanmin(hours), "hours"
    if sheet.is_words(column):
        return _numbers_in(sheet.texts[column])[codes.astype(int)], None
    values, unit = sheet.numbers_of(column)
    stated = _names.time_unit_in(name)
    if unit != "clock":
        return values, next((x for x in (unit, stated) if x in HOURS and x != "clock"), None)
    if stated == "minutes" or re.search(r"(?<!h:)mm?:ss", tidy(name)):
        return values, "minutes"
    if (midnights := np.diff(values, prepend=values[0]) < -12).any() and np.nanmax(values) <= 24:
        notes.append("times of day run on past midnight")
        return values + 24 * np.cumsum(midnights), "hours"
    return values, "hours"


def _numbers_in(labels: list[str]) -> NDArray:
    """Those in "t0", "t1", "t3", which keep a gap; or else the labels' places."""
    found = [re.search(r"(\d+(?:\.\d+)?)\D*$", x) for x in labels if not is_value(tidy(x))]
    values = np.array([float(x[1]) for x in found if x])
    is_ordered = len(values) == len(labels) and (np.diff(values) > 0).all()
    return values if is_ordered else np.arange(len(labels), dtype=float)
