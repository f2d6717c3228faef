"""Read the times of spikes or peaks from a file."""

from collections.abc import Sequence
from os import PathLike
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from oscred._support._console import counted
from oscred.io.recordings import _long, _names, _wide
from oscred.io.recordings._reading import LAYOUTS, Layout, Missing, checked_file, numbered
from oscred.io.recordings._sheet import Sheet, read_sheet
from oscred.io.recordings._times import Clock, time_column
from oscred.io.tables._codes import Codes
from oscred.io.tables._format import Format, taking_notes
from oscred.signals._events import Events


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
    encoding: str | None = None,
) -> Events:
    """Read the times of spikes or peaks.

    The file has a row for each event, with its oscillator and its time ("long"), or the times of
    each oscillator in a column ("wide") or a row ("transposed"). The arguments are those of
    `read_recording`.
    """
    clock, patterns = Clock.of(None, time_unit), [exclude] if isinstance(exclude, str) else exclude
    form, file = Format.of(sheet, decimal, missing, encoding), checked_file(path, layout)
    with taking_notes(file) as notes:
        table = read_sheet(file, form, notes, time, is_ragged=True)
        layout = layout or _layout_of_events(table, form.codes, time)
        if layout == "long":
            trains, names, unit = _events_from_long(table, time, clock, notes)
        else:
            table = _wide.transposed(table, notes) if layout == "transposed" else table
            columns = _wide.signal_columns(table, _event_counters(table), notes)
            trains, unit = list(_wide.values_of(table, columns).T), clock.unit
            names = numbered([table.names[c] for c in columns])
        kept = _wide.not_excluded(names, patterns, notes)
        trains = [trains[k][~form.codes.among(trains[k])] for k in kept]
        events = Events(trains, names=[names[k] for k in kept], time_unit=unit)
        how = "a row for each event" if layout == "long" else LAYOUTS[layout]
    events.source = f"{file.name}: {'; '.join([events._summary(), how, *notes])}."
    return events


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
    if empty := int(np.isnan(ts).sum()):
        notes.append(f"no time in {counted(empty, 'row')}")
    order = np.argsort(owners.indices, kind="stable")
    return np.split(ts[order], np.cumsum(np.bincount(owners.indices))[:-1]), owners.names, unit
