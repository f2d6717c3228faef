"""Tables with a row for each measurement, which names its oscillator."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.io.recordings import _names
from oscred.io.recordings._sheet import Sheet
from oscred.io.recordings._times import TimeColumn, looks_like_times
from oscred.io.tables._rows import too_many
from oscred.signals._arrays import MAX_MEASUREMENTS
from oscred.signals._even_times import Spacing, interpolated

_MOST_COLUMNS = 64
_SPARSE = 0.25  # if so little of the table is filled, each oscillator may have times of its own


class Owners(NamedTuple):
    """For each row the index of its oscillator, in the order in which they first appear."""

    indices: NDArray
    names: list[str]
    columns: list[int]


def with_unnamed_times(sheet: Sheet) -> Sheet:
    """Three columns without a header are oscillator, time and value, if the first two repeat."""
    if len(sheet.names) != 3 or any(sheet.names) or not all(_repeats(sheet, c) for c in (0, 1)):
        return sheet
    first, second = (np.unique(sheet.cells[:, c]) for c in (0, 1))
    if len(first) * len(second) > 2 * len(sheet.cells):
        return sheet
    is_swapped = 0 not in sheet.texts and (sheet.is_words(1) or (first % 1).any())
    if not is_swapped and not (1 in sheet.texts or looks_like_times(second)):
        return sheet
    sheet.names = ["time", "id", "value"] if is_swapped else ["id", "time", "value"]
    return sheet


def is_long(sheet: Sheet, times: TimeColumn) -> bool:
    """Whether times repeat and a column names oscillators; or its name says that it does."""
    if times.title is None or len(sheet.names) > _MOST_COLUMNS:
        return False
    columns = id_columns(sheet, times.used)
    if 1.5 * len(np.unique(times.values)) <= len(times.values):
        return bool(columns)
    is_named = any(_names.names_subject(sheet.names[c]) for c in columns)
    return is_named and len(sheet.names) - len({*times.used, *sheet.texts, *columns}) == 1


def id_columns(sheet: Sheet, used: set[int]) -> list[int]:
    """Those that may name the oscillators, with the likeliest first."""
    columns = [c for c in range(len(sheet.names)) if c not in used and _repeats(sheet, c)]
    whole = [c for c in columns if c in sheet.texts or not np.nansum(sheet.cells[:, c] % 1)]
    named = [c for c in whole if _names.names_subject(sheet.names[c])]
    named = [c for c in named if not sheet.names[c][-1].isdigit()]
    found = named + [c for c in whole if sheet.is_words(c) and c not in named]
    return found or (whole[:1] if len(sheet.names) - len(used) <= 2 else [])


def owners(sheet: Sheet, columns: list[int]) -> Owners:
    """The oscillator of each row: one for each distinct combination of these columns."""
    sheet.require_no_summary()
    keys = np.zeros(len(sheet.cells), int)
    for column in columns:
        distinct, codes = np.unique(sheet.cells[:, column], return_inverse=True)
        if column in sheet.texts:  # "a" and "a " are one
            stripped = [sheet.texts[column][int(code)].strip() for code in distinct]
            distinct, merged = np.unique(stripped, return_inverse=True)
            codes = merged[codes]
        keys = keys * len(distinct) + codes
    _, firsts, indices = np.unique(keys, return_index=True, return_inverse=True)
    parts = zip(*(sheet.rows(np.sort(firsts)).words_of(c) for c in columns), strict=True)
    names = [" ".join(part.strip() for part in each).strip() for each in parts]
    if "" in names:
        raise ValueError(f"{sheet.where(np.sort(firsts)[names.index('')])} names no oscillator.")
    # `unique` numbers the keys in sorted order. The rank of their first rows renumbers them in the
    # order of the file.
    return Owners(np.argsort(np.argsort(firsts))[indices], names, columns)


def distinct_owners(sheet: Sheet, times: TimeColumn) -> Owners:
    """From one column, or from all if it takes several to tell the oscillators apart."""
    if not (columns := id_columns(sheet, times.used)):
        raise ValueError("no column names the oscillators. Call it 'id', or see --layout.")
    if not np.isfinite(times.values).all():
        row = int(np.argmin(np.isfinite(times.values)))
        raise ValueError(f"{sheet.where(row)} has no time that can be read.")
    distinct, places = np.unique(times.values, return_inverse=True)
    named = [c for c in columns if _names.names_subject(sheet.names[c])]
    first = second = 0
    # Each column alone, then the named ones together, then all: the first choice in which no
    # oscillator has a time twice.
    for chosen in (*([c] for c in columns), *filter(None, [named]), columns):
        found = owners(sheet, sorted(chosen))
        order = np.argsort(keys := found.indices * len(distinct) + places, kind="stable")
        if not len(repeats := np.flatnonzero(np.diff(keys[order]) == 0)):
            return found
        first, second = order[repeats[0] : repeats[0] + 2]
    raise ValueError(
        f"{sheet.where(second)} repeats the oscillator and the time of {sheet.where(first)}. "
        "Delete one."
    )


def value_column(sheet: Sheet, used: set[int], found: Owners, wanted: str | int | None) -> int:
    """The only one that differs both between oscillators and within them."""
    if wanted is not None:
        return sheet.find("--column", wanted)
    rest = [c for c in range(len(sheet.names)) if c not in {*used, *found.columns}]
    rest = [c for c in rest if not sheet.is_words(c) and not np.isnan(sheet.cells[:, c]).all()]
    firsts = np.unique(found.indices, return_index=True)[1][found.indices]
    varying = [c for c in rest if (sheet.cells[firsts, c] != sheet.cells[:, c]).any()]
    signals = [c for c in varying if not _names.is_aside(sheet.names[c])] or varying or rest
    # A column that counts the rows is no signal.
    signals = [c for c in signals if not (np.diff(sheet.cells[:, c]) == 1).all()]
    if len(signals) != 1:
        titles = " or ".join(map(sheet.title, varying if signals else ()))
        raise ValueError(
            f"the signal could be in column {titles}. Choose one with --column."
            if signals
            else "it has oscillators and times, and no signal. For events, pass --holds spikes, "
            "with --bin for their rate, or call `read_events`."
        )
    return signals[0]


def spread(
    times: NDArray, found: Owners, values: NDArray, notes: list[str]
) -> tuple[NDArray, NDArray]:
    """The distinct times, and a column for each oscillator."""
    distinct, places = np.unique(times, return_inverse=True)
    count = len(found.names)
    if len(times) < _SPARSE * count * len(distinct):
        order = np.lexsort((times, found.indices))  # by oscillator, and then by time
        own = np.split(order, np.flatnonzero(np.diff(found.indices[order])) + 1)
        step = float(np.median(np.concatenate([np.diff(times[rows]) for rows in own])))
        if step > 1.5 * np.median(np.diff(distinct)):
            notes.append("each oscillator has times of its own, and was interpolated")
            grid = np.arange(distinct[0], distinct[-1] + step / 2, step)
            _require_room(len(grid), count)
            return grid, np.column_stack([_at(grid, times[rows], values[rows]) for rows in own])
    _require_room(len(distinct), count)
    table = np.full((len(distinct), count), np.nan)
    table[places, found.indices] = values
    return distinct, table


def _at(grid: NDArray, ts: NDArray, values: NDArray) -> NDArray:
    if len(ts) < 2:
        return np.full(len(grid), np.nan)
    return interpolated(grid, ts, values[:, None], Spacing.of(ts))[:, 0]


def _require_room(times: int, oscillators: int) -> None:
    if times * oscillators > MAX_MEASUREMENTS:
        raise too_many(times * oscillators, MAX_MEASUREMENTS)


def _repeats(sheet: Sheet, column: int) -> bool:
    return 2 <= len(np.unique(sheet.cells[:, column])) <= len(sheet.cells) / 2
