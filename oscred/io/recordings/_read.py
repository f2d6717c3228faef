"""Read a recording from a file."""

import dataclasses
from collections.abc import Sequence
from os import PathLike
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from oscred._support._console import listed
from oscred.io.recordings import _long, _names, _wide
from oscred.io.recordings._reading import LAYOUTS, Layout, Missing, checked_file, numbered
from oscred.io.recordings._sheet import Sheet, read_sheet
from oscred.io.recordings._times import Clock, TimeColumn, time_column
from oscred.io.tables._codes import Codes, require_no_code_in_signals
from oscred.io.tables._format import Format, taking_notes
from oscred.signals._recording import Recording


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
    encoding: str | None = None,
) -> Recording:
    """Read the signals of many oscillators, up to 200 million values.

    The file is CSV, text, xlsx, npy, npz, mat or HDF5, and may be packed by gzip.
    Printing the result says how the file was read, and names gaps and uneven times. What is
    ambiguous is refused. Messages name options as `oscred fit` spells them: `--dt` is `dt=` here.

    Args:
        path: The file.
        dt: The time between two measurements. Needed unless the file has the times.
        time_unit: "days", "hours", "minutes", "seconds" or "milliseconds". Times in another unit
            are converted.
        layout: "wide" for a row for each time and a column for each oscillator, "transposed", or
            "long" for rows of oscillator, time and value. By default it is recognised.
        time: The column of the times, by its name or its number from 1; or their array.
        column: That of the signal, in a long table that has several.
        exclude: Names to leave out, or patterns such as "Area*".
        sheet: The sheet of a workbook, or the array of a file, that has several.
        decimal: The decimal mark, where the file leaves it open.
        missing: Numbers or words that stand for a missing value. "none" says that no number does.
        encoding: That of a text file which is neither Unicode nor Western, such as "cp1251".
    """
    clock, patterns = Clock.of(dt, time_unit), [exclude] if isinstance(exclude, str) else exclude
    form, file = Format.of(sheet, decimal, missing, encoding), checked_file(path, layout)
    with taking_notes(file) as notes:
        table = read_sheet(file, form, notes, time)
        if layout in (None, "long"):
            table = _long.with_unnamed_times(table)
        if layout is None and column is None:
            if _long.is_long(table, time_column(table, time, [])):
                layout = "long"
            elif time is None and _wide.is_transposed(table, notes):
                layout = "transposed"
            else:
                layout = "wide"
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
        parts = [recording._summary(), LAYOUTS[layout or "long"], *dict.fromkeys(notes)]
    recording.source = f"{file.name}: {'; '.join(parts)}."
    return recording


# The column of the times, the distinct times, a column of values for each oscillator, and names.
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
    columns, values = _wide.without_their_mean(sheet, columns, notes)
    rows = _wide.in_order(sheet, times, values)
    return times, times.values[rows], values[rows], numbered([sheet.names[c] for c in columns])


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
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise ValueError(f"oscillator {names[column]!r} is infinite at the time {ts[row]:g}.")
    if np.isnan(values).all():
        raise ValueError("all its values are missing.")
    if not codes.given:
        require_no_code_in_signals(values)
    return values
