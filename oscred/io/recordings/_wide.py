"""Tables with a column for each oscillator, and their transposes."""

import fnmatch
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from oscred._support._console import listed
from oscred.io.recordings import _names
from oscred.io.recordings._dates import is_date
from oscred.io.recordings._sheet import Sheet
from oscred.io.recordings._times import TimeColumn, looks_like_times, only_counts, time_column
from oscred.io.tables._cells import is_value
from oscred.io.tables._words import shape, tidy

# Neighbours in time differ less than farther ones. Neighbouring oscillators mostly do not.
_LAGS, _SOME_ORDER, _CLEARLY_MORE = (1, 2, 3, 5), 0.1, 3.0
_SAMPLED = 300
_ROUNDED = 0.01  # a mean differs from the true one by this share of what any signal does


def is_transposed(sheet: Sheet, notes: list[str]) -> bool:
    """By the names and the labels; or where they say nothing, by the signals themselves."""
    corner, header = sheet.names[0], [name for name in sheet.names[1:] if name]
    times, has_labels = time_column(sheet, None, []), bool(_label_columns(sheet))
    values = [name for name in header if is_value(tidy(name)) or is_date(tidy(name))]
    has_series = 2 * len(values) > len(header) and (
        _names.is_series(values) or is_date(tidy(values[0]))
    )
    if has_labels and (has_series or times.title is None):
        return True
    if _names.names_time(corner) or not times.is_counter:
        return has_series and _names.names_subject(corner) and only_counts(sheet.cells[:, 0])
    if _names.names_moments(header) or (has_series and _names.names_subject(corner)):
        return True
    counting = [[str(k + first) for k in range(len(header))] for first in (0, 1)]
    if header and header not in counting:
        may_be_names = all(name.isdecimal() for name in values)
        return has_series and (not may_be_names or _is_ordered_across(sheet, notes))
    first_row = sheet.cells[0, ~np.isnan(sheet.cells[0])]
    if not header and looks_like_times(first_row) and not looks_like_times(sheet.cells[-1]):
        return True
    return _is_ordered_across(sheet, notes)


def transposed(sheet: Sheet, notes: list[str]) -> Sheet:
    """Its header becomes a first column, and its labels the names."""
    labels, header = _label_columns(sheet)[:1], sheet.names
    if not labels and (header[0] or only_counts(sheet.cells[:, 0])):
        is_label = not header[0] or not (is_value(tidy(header[0])) or _has_like(header))
        labels = [0] if is_label else []
    kinds = [_kind(name) for name in header]
    usual = Counter(kinds[len(labels) :]).most_common(1)[0][0]
    kept = [c for c, kind in enumerate(kinds) if kind == usual and c not in labels]
    kept = [c for c in kept if not sheet.is_words(c)]
    rest = sorted({*range(len(header))} - {*kept, *labels})
    filled = [c for c in rest if header[c] or not np.isnan(sheet.cells[:, c]).all()]
    if skipped := [header[c] or f"column {c + 1}" for c in filled]:
        notes.append(f"not used: {listed(skipped)}")
    names = sheet.words_of(labels[0]) if labels else [""] * len(sheet.cells)
    cells, texts = values_of(sheet, kept).T, {}
    if any(header):
        corner = header[labels[0]] if labels and _names.names_time(header[labels[0]]) else ""
        names, texts = [corner, *names], {0: [header[c] for c in kept]}
        cells = np.column_stack([np.arange(len(kept)), cells])
    return Sheet(names, cells, texts, np.add(kept, 1), [], sheet.decimal, "column")


def in_order(sheet: Sheet, times: TimeColumn, values: NDArray) -> NDArray | slice:
    """The rows that are measurements, by increasing time."""
    sheet.require_no_summary()
    if times.title is None and sheet.blanks:
        raise ValueError(
            f"line {sheet.blanks[0]} is blank, and no column has the times. Delete it, or fill it "
            "with NA if a measurement is missing."
        )
    for row in np.flatnonzero(~np.isfinite(times.values)):
        if not np.isnan(values[row]).all():
            raise ValueError(f"{sheet.where(row)} has values and no time that can be read.")
    rows = np.flatnonzero(np.isfinite(times.values))
    steps = np.diff(times.values[rows])
    if (steps < 0).all():
        return rows[::-1]
    if (steps <= 0).any():
        k = np.argmax(steps <= 0)
        where = sheet.where(int(rows[k + 1]))
        raise ValueError(
            f"the time on {where} is not later than the one before it. Sort "
            "the times and delete repeats; if the clock was reset, pass --dt and --exclude them."
        )
    return rows if len(rows) < len(values) else slice(None)


def signal_columns(sheet: Sheet, used: set[int], notes: list[str]) -> list[int]:
    """All that are not times, words, empty, or by their names something else."""
    is_empty = np.atleast_1d(np.isnan(sheet.cells).all(axis=0))
    rest = [c for c in range(len(sheet.names)) if c not in used]
    kept = [c for c in rest if not is_empty[c] and not sheet.is_words(c)]
    signals = [c for c in kept if not _names.is_aside(sheet.names[c])]
    kept = signals if 2 * len(signals) >= len(kept) > 1 else kept
    if skipped := [sheet.names[c] for c in sorted({*rest} - {*kept}) if sheet.names[c]]:
        notes.append(f"not used: {listed(skipped)}")
    if not kept:
        raise ValueError(
            "it holds no signals beside the times. For events, pass --holds spikes, with --bin for "
            "their rate, or call `read_events`."
        )
    return kept


def without_their_mean(
    sheet: Sheet, columns: list[int], notes: list[str]
) -> tuple[list[int], NDArray]:
    """The columns and their values, less a first or last one that is the mean of the others."""
    values = values_of(sheet, columns)
    sample = values[:_SAMPLED]
    sample = sample[np.isfinite(sample).all(axis=1)]
    if min(sample.shape) > 3:
        misses = np.abs(sample - sample.mean(axis=1, keepdims=True)).mean(axis=0)
        for place, others in ((0, slice(1, None)), (-1, slice(-1))):
            if misses[place] < _ROUNDED * misses[others].min():
                notes.append(f"not used: {sheet.title(columns[place])}, the mean of the others")
                return columns[others], values[:, others]
    return columns, values


def not_excluded(names: Sequence[str], patterns: Sequence[str], notes: list[str]) -> list[int]:
    """The places of the names that no pattern fits. A name that is empty goes by its number."""
    tidied, gone = [tidy(name) or str(k + 1) for k, name in enumerate(names)], set[int]()
    for pattern in map(tidy, map(str, patterns)):
        fits = {k for k, x in enumerate(tidied) if x == pattern or fnmatch.fnmatchcase(x, pattern)}
        if not fits:
            raise ValueError(f"--exclude {pattern!r} fits none of {listed(tidied)}.")
        gone |= fits
    if gone:
        notes.append(f"excluded: {listed([names[k] or str(k + 1) for k in sorted(gone)])}")
    if len(gone) == len(names):
        raise ValueError("--exclude leaves nothing.")
    return [k for k in range(len(names)) if k not in gone]


def values_of(sheet: Sheet, columns: list[int]) -> NDArray:
    is_run = columns == [*range(columns[0], columns[-1] + 1)] and not sheet.texts.keys() & columns
    values = sheet.cells[:, slice(columns[0], columns[-1] + 1) if is_run else columns]
    for place, column in enumerate(columns):
        if column in sheet.texts:
            values[:, place] = sheet.numbers_of(column)[0]
    return values


def _label_columns(sheet: Sheet) -> list[int]:
    """Those with a word of its own for nearly each row."""
    columns = [c for c in sheet.texts if sheet.is_words(c)]
    distinct = [c for c in columns if len(sheet.texts[c]) > 0.9 * len(sheet.cells)]
    return [c for c in distinct if not _names.names_moments(sheet.texts[c])]


def _kind(name: str) -> str:
    is_time = is_value(tidy(name)) or is_date(tidy(name))
    return "time" if is_time else shape(name).replace("9.9", "9")


def _has_like(header: list[str]) -> bool:
    return len(header) > 1 and _kind(header[0]) == _kind(header[1])


def _is_ordered_across(sheet: Sheet, notes: list[str]) -> bool:
    columns = [c for c in range(1, len(sheet.names)) if c not in sheet.texts][:_SAMPLED]
    sample = sheet.cells[1 : _SAMPLED + 1, columns]
    if min(sample.shape) <= max(_LAGS):
        is_across = sample.shape[1] > max(_LAGS) >= sample.shape[0]
    else:
        down, across = _order(sample), _order(sample.T)
        is_across = across > max(_CLEARLY_MORE * down, _SOME_ORDER)
        if down > max(_CLEARLY_MORE * across, _SOME_ORDER):
            return False
    notes.append("nothing but the signals shows which way time runs (see --layout)")
    return bool(is_across)


def _order(values: NDArray) -> float:
    """How much the differences between rows depend on how far apart they are."""
    sizes = []
    for lag in _LAGS:
        steps = np.abs(values[lag:] - values[:-lag])
        sizes.append(np.log(steps[steps > 0]).mean() if (steps > 0).any() else 0.0)
    return float(np.ptp(sizes))
