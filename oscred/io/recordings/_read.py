"""Read a recording, or the times of events, from a file."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from oscred.io._files import require_file
from oscred.io.recordings import _long, _names, _wide
from oscred.io.recordings._sheet import Format, Sheet, read_sheet
from oscred.io.recordings._times import Clock, TimeColumn, time_column
from oscred.io.tables._codes import Codes, require_no_code_in_signals
from oscred.io.tables._rows import require_decimal
from oscred.signals._arrays import listed
from oscred.signals._events import Events
from oscred.signals._recording import Recording

Layout = Literal["wide", "transposed", "long"]
Missing = float | str | Sequence[float | str] | None
_LARGEST_FILE = 6_000_000_000
_LAYOUTS = {
    "wide": "a column for each oscillator",
    "transposed": "a row for each oscillator",
    "long": "a row for each measurement",
}


def read_recording(
    path: str | PathLike[str],
    *,
    dt: float | None = None,
    time_unit: str | None = None,
    layout: Layout | None = None,
    time: str | int | None = None,
    column: str | int | None = None,
    exclude: str | Sequence[str] = (),
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    missing: Missing = None,
) -> Recording:
    """Read the signals of many oscillators, up to 200 million values, from CSV, text, xlsx or npy.

    Printing the result says how the file was read, and names gaps and uneven times. What is
    ambiguous is refused. Messages name options as `oscred fit` spells them: `--dt` is `dt=` here.

    Args:
        path: The file.
        dt: The time between two measurements. Needed unless the file has the times.
        time_unit: "days", "hours", "minutes", "seconds" or "milliseconds". Times in another unit
            are converted.
        layout: "wide" for a row for each time and a column for each oscillator, "transposed", or
            "long" for rows of oscillator, time and value. By default it is recognised.
        time: The column of the times, by its name or its number from 1.
        column: That of the signal, in a long table that has several.
        exclude: Names to leave out, or patterns such as "Area*".
        sheet: The sheet of a workbook that has several.
        decimal: The decimal mark, where the file leaves it open.
        missing: Numbers or words that stand for a missing value. "none" says that no number does.
    """
    clock, patterns = Clock.of(dt, time_unit), [exclude] if isinstance(exclude, str) else exclude
    with _reading(path, layout, sheet, decimal, missing) as (file, form, notes):
        table = read_sheet(file, form, notes)
        if layout in (None, "long"):
            table = _long.with_unnamed_times(table)
        if layout is None and column is None:
            is_long = _long.is_long(table, time_column(table, time, []))
            is_across = not is_long and time is None and _wide.is_transposed(table, notes)
            layout = "long" if is_long else "transposed" if is_across else "wide"
        if layout in (None, "long"):
            times, distinct, values, names = _from_long(table, time, column, patterns, notes)
        elif column is not None:
            raise ValueError("--column is for a long table. See --exclude.")
        else:
            table = _wide.transposed(table, notes) if layout == "transposed" else table
            times, distinct, values, names = _from_wide(table, time, patterns, notes)
        ts, unit = times.on(clock, distinct, notes)
        recording = Recording(
            ts, _checked(values, form.codes, ts, names), names=names, time_unit=unit
        )
        parts = [recording._summary(), _LAYOUTS[layout or "long"], *dict.fromkeys(notes)]
    recording.source = f"{file.name}: {'; '.join(parts)}."
    return recording


def read_events(
    path: str | PathLike[str],
    *,
    time_unit: str | None = None,
    layout: Layout | None = None,
    time: str | int | None = None,
    exclude: str | Sequence[str] = (),
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    missing: Missing = None,
) -> Events:
    """Read the times of spikes or peaks.

    The file has a row for each event, with its oscillator and its time ("long"), or the times of
    each oscillator in a column ("wide") or a row ("transposed"). The arguments are those of
    `read_recording`.
    """
    clock, patterns = Clock.of(None, time_unit), [exclude] if isinstance(exclude, str) else exclude
    with _reading(path, layout, sheet, decimal, missing) as (file, form, notes):
        table = read_sheet(file, form, notes, is_ragged=True)
        layout = layout or _layout_of_events(table, form.codes, time)
        if layout == "long":
            trains, names, unit = _events_from_long(table, time, clock, notes)
        else:
            table = _wide.transposed(table, notes) if layout == "transposed" else table
            columns = _wide.signal_columns(table, _event_counters(table), notes)
            trains, unit = list(_wide.values_of(table, columns).T), clock.unit
            names = _numbered([table.names[c] for c in columns])
        kept = _wide.not_excluded(names, patterns, notes)
        trains = [trains[k][~form.codes.among(trains[k])] for k in kept]
        events = Events(trains, names=[names[k] for k in kept], time_unit=unit)
        how = "a row for each event" if layout == "long" else _LAYOUTS[layout]
    events.source = f"{file.name}: {'; '.join([events._summary(), how, *notes])}."
    return events


@contextlib.contextmanager
def _reading(
    path: str | PathLike[str],
    layout: str | None,
    sheet: str | None,
    decimal: str | None,
    missing: Missing,
) -> Iterator[tuple[Path, Format, list[str]]]:
    """Checks the options, and names the file in any error."""
    if layout not in (None, *_LAYOUTS):
        raise ValueError(f"--layout must be one of {', '.join(_LAYOUTS)}; got {layout!r}.")
    require_decimal(decimal)
    require_file(file := Path(path).expanduser(), _LARGEST_FILE)
    try:
        yield file, Format(sheet, decimal, Codes.of(missing)), []
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


_Found = tuple[TimeColumn, NDArray, NDArray, list[str]]


def _from_wide(
    sheet: Sheet, time: str | int | None, exclude: Sequence[str], notes: list[str]
) -> _Found:
    if exclude:
        kept = _wide.not_excluded(sheet.names, exclude, notes)
        names = [sheet.names[c] for c in kept]
        texts = {k: sheet.texts[c] for k, c in enumerate(kept) if c in sheet.texts}
        sheet = dataclasses.replace(sheet, names=names, cells=sheet.cells[:, kept], texts=texts)
    times = time_column(sheet, time, notes)
    if sheet.place == "column" and times.title == "1":
        times = times._replace(title="names")
    columns = _wide.signal_columns(sheet, times.used, notes)
    values = _wide.values_of(sheet, columns)
    rows = _wide.in_order(sheet, times, values)
    return times, times.values[rows], values[rows], _numbered([sheet.names[c] for c in columns])


def _from_long(
    sheet: Sheet,
    time: str | int | None,
    column: str | int | None,
    exclude: Sequence[str],
    notes: list[str],
) -> _Found:
    if (times := time_column(sheet, time, notes)).title is None:
        raise ValueError("a long table needs a column of times. Name it with --time.")
    owners = _long.distinct_owners(sheet, times)
    chosen = _long.value_column(sheet, times.used, owners, column)
    notes.append(f"oscillators from column {' and '.join(map(sheet.title, owners.columns))}")
    notes.append(f"values from column {sheet.title(chosen)}")
    distinct, values = _long.spread(times.values, owners, sheet.numbers_of(chosen)[0], notes)
    kept = _wide.not_excluded(owners.names, exclude, notes)
    aside = [k for k in kept if _names.is_aside(owners.names[k])]
    if 0 < 2 * len(aside) <= len(kept):
        notes.append(f"not used: {listed([owners.names[k] for k in aside])}")
        kept = sorted({*kept} - {*aside})
    return times, distinct, values[:, kept], [owners.names[k] for k in kept]


def _checked(values: NDArray, codes: Codes, ts: NDArray, names: list[str]) -> NDArray:
    if codes.numbers:
        values = np.where(codes.among(values), np.nan, values)
    for row, column in np.argwhere(np.isinf(values))[:1]:
        raise ValueError(f"oscillator {names[column]!r} is infinite at the time {ts[row]:g}.")
    if np.isnan(values).all():
        raise ValueError("all its values are missing.")
    if not codes.given:
        require_no_code_in_signals(values)
    return values


def _numbered(names: list[str]) -> list[str]:
    return [name.strip() or str(k + 1) for k, name in enumerate(names)]


def _event_counters(sheet: Sheet) -> set[int]:
    first = sheet.cells[:, 0]
    counts = 0 not in sheet.texts and (np.diff(first) == 1).all() and first[0] in (0, 1)
    return {0} if counts and (not sheet.names[0] or _names.names_counter(sheet.names[0])) else set()


def _layout_of_events(sheet: Sheet, codes: Codes, time: str | int | None) -> Layout:
    """An oscillator's times increase, whichever way they run."""
    columns = [c for c in range(len(sheet.names)) if not sheet.is_words(c)]
    is_named = sum(map(_names.names_time, sheet.names)) == 1 or len(sheet.names) == 2
    if time is not None or (is_named and _long.id_columns(sheet, set())):
        return "long"
    values = _wide.values_of(sheet, [c for c in columns if c not in _event_counters(sheet)])
    values = np.where(codes.among(values), np.nan, values)
    down, across = (not (np.diff(values, axis=axis) <= 0).any() for axis in (0, 1))
    if down == across and len(columns) == len(sheet.names) and not (down and any(sheet.names)):
        raise ValueError(
            f"its times increase {'both' if down else 'neither'} down the columns "
            f"{'and' if down else 'nor'} along the rows. Pass --layout wide for a column for each "
            "oscillator, or --layout transposed."
        )
    return "wide" if down and not (across and len(columns) < len(sheet.names)) else "transposed"


def _events_from_long(
    sheet: Sheet, time: str | int | None, clock: Clock, notes: list[str]
) -> tuple[list[NDArray], list[str], str | None]:
    times = time_column(sheet, time, [])
    if time is None and (times.is_counter or not any(sheet.names)) and len(sheet.names) == 2:
        time = 1 if _long.id_columns(sheet, set()) == [1] else 2
    times = time_column(sheet, time, notes)
    if time is not None:
        times = times._replace(used={sheet.find("--time", time)})
    if times.title is None or not (columns := _long.id_columns(sheet, times.used)):
        raise ValueError("it needs a column called 'time' and one called 'id'. See --time.")
    owners = _long.owners(
        sheet, [c for c in columns if _names.names_subject(sheet.names[c])] or columns[:1]
    )
    ts, unit = times.converted(times.values, clock, notes)
    order = np.argsort(owners.indices, kind="stable")
    return np.split(ts[order], np.cumsum(np.bincount(owners.indices))[:-1]), owners.names, unit
