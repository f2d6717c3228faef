"""Take the phases and the weights out of the rows of a table, or out of an array."""

import itertools
from array import array
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.io.tables import _summaries, _values
from oscred.io.tables._body import below_header, data_rows, label_of, rows_of
from oscred.io.tables._cells import CLOCK, MISSING, Row, is_comment, is_value
from oscred.io.tables._containers import kind_of
from oscred.io.tables._format import Format
from oscred.io.tables._rows import (
    MAX_VALUES,
    count_lines,
    text_rows,
    too_many,
)
from oscred.io.tables._table import Table
from oscred.io.tables._words import tidy

_HEAD = 1000  # rows from which the layout of a table is judged


class Columns(NamedTuple):
    """The numbers as the file has them, with NaN for empty cells."""

    table: Table
    chosen: tuple[int, int | None]
    lines: Sequence[int]
    phases: NDArray
    weights: NDArray | None
    unit: str | None = None
    is_dated: bool = False


def _require_few_rows(path: Path, form: Format) -> None:
    """From a count of the lines and a look at the first ones, before the file is loaded."""
    if path.stat().st_size <= 2 * MAX_VALUES or (count := count_lines(path)) <= MAX_VALUES:
        return
    if count <= MAX_VALUES + _HEAD:
        with path.open("rb") as file:
            start = file.read(2**20)
        start = start if b"\0" in start else start[: max(start.rfind(b"\n"), start.rfind(b"\r"))]
        rows, spaced = text_rows(start, form, [])
        head = list(itertools.islice(rows, _HEAD))
        count -= sum(any(row) for _, row in head[: Table.of(head, spaced).start])
    if count > MAX_VALUES:
        raise too_many(count)


def from_rows(
    path: Path, form: Format, column: str | int | None, weights: str | int | None, notes: list[str]
) -> Columns:
    """Those of a text or a workbook."""
    if kind_of(path) == "text":
        _require_few_rows(path, form)
    rows, spaced = rows_of(path, form, notes, MAX_VALUES)
    head = list(itertools.islice(rows, _HEAD))
    filled = [row for row in head if any(row[1]) and not is_comment(row[1])]
    if len(filled) == 1 and column is None and weights is None and len(head) < _HEAD:
        [(line, cells)] = filled  # all the values on one line
        rows = ((line, [cell]) for cell in cells)
        head = list(itertools.islice(rows, _HEAD))
    table = Table.of(head, spaced)
    chosen = table.choose(column, weights, notes)
    body = below_header(table, head, rows, notes)
    lines, phases, counts, labels = _collect(body, table, *chosen, spaced)
    decimal = _values.decimal_mark(phases, counts, form.decimal)
    if decimal == ",":
        notes.append("commas mark decimals")
    values, unit = _values.numbers(phases, lines, decimal)
    _summaries.require_no_summary(values, phases, lines, labels)
    weight_values, weight_unit = (
        (None, None) if chosen[1] is None else _values.numbers(counts, lines, decimal)
    )
    if weight_unit is not None:
        raise ValueError(f"the weights must be plain numbers, but are in {weight_unit}.")
    is_dated = any((m := CLOCK.fullmatch(tidy(cell))) and m["date"] for cell in phases[:_HEAD])
    return Columns(table, chosen, lines, values, weight_values, unit, is_dated)


def _collect(
    rows: Iterator[Row], table: Table, column: int, weights: int | None, spaced: bool
) -> tuple[Sequence[int], list[str], list[str], list[str | None]]:
    """The line, the phase and the weight of every row, and the labels of the last rows."""
    lines, phases, counts, width = array("L"), [], [], len(table.names)
    labels: deque[str | None] = deque(maxlen=3 * _summaries.TAIL)
    others = [c for c in range(width) if c not in (column, weights)]
    blanks: list[int] = []
    for line, row in data_rows(table, rows, spaced, blanks, others):
        label = label_of(row, others)
        if label and not label.isdigit():
            _require_not_summary(line, label, row, table, column)
        if width == 1 and blanks:  # with one column, a blank line is an empty cell
            lines.extend(blanks)
            phases += [""] * len(blanks)
            labels += [""] * len(blanks)
        labels.append(None if blanks and not label else label)
        blanks.clear()
        lines.append(line)
        phases.append(row[column])
        if weights is not None:
            counts.append(row[weights])
    return lines, phases, counts, list(labels)


def _require_not_summary(line: int, label: str, row: list[str], table: Table, column: int) -> None:
    if label[-1].isdigit() and not (column and 0 in table.counters):
        return
    first = tidy(row[0]).rstrip(":")
    breaks_index = column and 0 in table.counters and first not in MISSING and not is_value(first)
    if (breaks_index or _summaries.names_a_statistic(label)) and tidy(row[column]) not in MISSING:
        raise _summaries.refusal(line, label)


def from_array(
    data: NDArray, column: str | int | None, weights: str | int | None, notes: list[str]
) -> Columns:
    names = data.dtype.names
    if (not names and data.ndim != 2) or (data.shape[:1] == (1,) and column is None and not names):
        data = np.squeeze(data).reshape(-1, 1) if np.squeeze(data).ndim < 2 else np.squeeze(data)
    if data.ndim != (1 if names else 2):
        raise ValueError(f"it holds an array of shape {data.shape}, which is not a table.")
    if len(data) > MAX_VALUES:
        raise too_many(len(data))
    if not names and data.shape[1] > _HEAD:
        raise ValueError(f"it has {data.shape[1]:,} columns. Save one phase in each row.")
    columns = [data[name] for name in names] if names else list(data.T)
    if not len(data) or any(c.dtype.kind not in "iuf" or c.ndim != 1 for c in columns):
        raise ValueError(f"it must hold real numbers, and holds {data.size} of type {data.dtype}.")
    counters = [
        i
        for i, c in enumerate(columns)
        if len(c) > 1 and c[0] in (0, 1) and (np.diff(c) == 1).all()
    ]
    every = list(range(len(columns)))
    table = Table(
        0, list(names or [""] * len(columns)), every, counters if counters != every else []
    )
    chosen = table.choose(column, weights, notes)
    phases, weight_values = (None if c is None else np.array(columns[c], float) for c in chosen)
    return Columns(table, chosen, range(1, len(data) + 1), np.asarray(phases), weight_values)
