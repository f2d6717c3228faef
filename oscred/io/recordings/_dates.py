"""Dates, with or without a time of day, as hours."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from oscred.io.tables._cells import CLOCK, hours_of
from oscred.io.tables._words import tidy

_DATE = re.compile(r"(\d{4}|\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d?)(?:,?[ t]+(.+))?", re.ASCII)
_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_DAY, _MONTH = r"(?P<day>\d\d?)", rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*"
_SPELT = [
    re.compile(rf"{first}[-/. ]+{second}[-/., ]+(?P<year>\d{{4}}|\d\d)\b", re.ASCII)
    for first, second in ((_DAY, _MONTH), (_MONTH, _DAY))
]
_ZONE = re.compile(r"(?<=\d) ?(?:z|utc|([+-])(\d\d):?(\d\d))$")
# The places of the year, the month and the day.
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1)}


def is_date(cell: str) -> bool:
    """For a tidy cell; with or without a time of day."""
    return bool(_as_date(cell))


def hours_at(cells: Sequence[str], notes: list[str]) -> NDArray:
    """Since the midnight before the earliest. NaN stands for a cell that is empty or no date.

    If the day may come first or second, it is where that gives the shorter recording.
    """
    matches = [_as_date(tidy(cell)) for cell in cells]
    has_year_first = all(len(match[1]) == 4 for match in matches if match)
    readings = {}
    for name, order in ({"": (0, 1, 2)} if has_year_first else _ORDERS).items():
        readings[name] = np.array([_days(match, order) if match else np.nan for match in matches])

    # First by how many dates can be read at all, then by the span of the recording.
    def badness(name: str) -> tuple[int, float]:
        known = readings[name][~np.isnan(readings[name])]
        return -len(known), np.ptp(known) if len(known) else 0

    best = min(readings, key=badness)
    if best and badness(best)[1] > 0:
        notes.append(f"dates have the {best}")
    times = [_hours(match[4]) if match and match[4] else 0.0 for match in matches]
    first = min(readings[best][~np.isnan(readings[best])], default=0)
    return 24 * (readings[best] - first) + np.array(times)


def _as_date(cell: str) -> re.Match[str] | None:
    for x in filter(None, (pattern.match(cell) for pattern in _SPELT)):
        year, month = f"20{x['year']}"[-4:], _MONTHS.index(x["month"]) + 1
        cell = f"{year}-{month}-{x['day']}{cell[x.end() :]}"
    return _DATE.fullmatch(cell)


def _days(match: re.Match[str], order: tuple[int, int, int]) -> float:
    year, month, day = (int(match[k + 1]) for k in order)
    try:
        return datetime.date(year + 2000 * (year < 100), month, day).toordinal()
    except ValueError:
        return np.nan


def _hours(text: str) -> float:
    zone, clock = _ZONE.search(text), CLOCK.fullmatch(_ZONE.sub("", text))
    if (hours := hours_of(clock) if clock else None) is None:
        return np.nan
    if zone and zone[1]:
        hours -= float(zone[1] + "1") * (int(zone[2]) + int(zone[3]) / 60)
    return hours
