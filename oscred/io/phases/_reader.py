"""Read one column of phases, and perhaps one of weights, from a file."""

import itertools
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.io._files import require_file
from oscred.io.phases import _values
from oscred.io.phases._cells import MISSING, UNIT_OF, UNIT_WORDS, is_value, tidy, unit_in
from oscred.io.phases._rows import MAX_VALUES, Row, text_rows, too_many, workbook_rows
from oscred.io.phases._table import Table, is_comment

_LARGEST_FILE = 1_000_000_000
_HEAD = 1000
_SUMMARIES = frozenset(["total", "totals", "sum", "mean", "average", "median", "sd", "std"])


@dataclass(frozen=True)
class Source:
    """How a file of phases was read.

    Attributes:
        file: Its name.
        column: The header of the phases, or the number of their column from 1.
        unit: "radians", "degrees", "hours" or "clock".
        unit_origin: How the unit is known.
        weights: The column of the weights, or None.
        count: How many phases were read.
        total_weight: The sum of their weights, or `count`.
        skipped: How many empty cells were left out.
        notes: Anything else that was assumed or left out.
    """

    file: str
    column: str
    unit: str
    unit_origin: str
    weights: str | None
    count: int
    total_weight: float
    skipped: int
    notes: tuple[str, ...]

    def __str__(self) -> str:
        parts = [
            f"{self.count:,} phases from column {self.column} in {self.unit} ({self.unit_origin})"
        ]
        if self.weights is not None:
            parts.append(f"weights from column {self.weights} sum to {self.total_weight:g}")
        parts.append(f"{self.skipped:,} empty cell{'s' * (self.skipped != 1)} skipped")
        return f"{self.file}: {'; '.join([*parts, *self.notes])}."


class _Columns(NamedTuple):
    """The numbers as the file has them, with NaN for empty cells."""

    table: Table
    chosen: tuple[int, int | None]
    lines: Sequence[int]
    phases: NDArray
    weights: NDArray | None
    unit: str | None = None


def read(
    path: Path,
    unit: str | None = None,
    column: str | int | None = None,
    weights: str | int | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> tuple[NDArray, NDArray | None, Source]:
    """Phases in radians, their weights, and the report."""
    if unit is not None and tidy(str(unit)) not in UNIT_OF:
        raise ValueError(f"--unit must be one of {', '.join(UNIT_WORDS)}; got {unit!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be '.' or ',', got {decimal!r}.")
    require_file(path, _LARGEST_FILE)
    notes: list[str] = []
    with path.open("rb") as file:
        magic = file.read(6)
    try:
        if magic.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("it is an old or encrypted Excel file. Save it as xlsx or CSV.")
        if magic == b"\x93NUMPY":
            found = _from_array(path, column, weights, notes)
        elif magic.startswith(b"PK\x03\x04"):
            found = _from_rows(workbook_rows(path, sheet, notes), column, weights, decimal, notes)
        else:
            rows = text_rows(path.read_bytes(), decimal, notes)
            found = _from_rows(rows, column, weights, decimal, notes)
        return _finish(path, found, unit and UNIT_OF[tidy(unit)], notes)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _from_rows(
    rows: Iterator[Row], column: Any, weights: Any, decimal: str | None, notes: list[str]
) -> _Columns:
    head = list(itertools.islice(itertools.dropwhile(lambda row: not any(row[1]), rows), _HEAD))
    filled = [row for row in head if any(row[1]) and not is_comment(row[1])]
    if len(filled) == 1 and column is None and weights is None and len(head) < _HEAD:
        [(line, cells)] = filled  # all the values on one line
        rows = ((line, [cell]) for cell in cells)
        head = list(itertools.islice(rows, _HEAD))
    table = Table.of(head)
    chosen = table.choose(column, weights, notes)
    if titles := sum(any(row) for _, row in head[: table.start]) - any(table.names):
        notes.append(f"{titles} line{'s' * (titles != 1)} above the table skipped")
    lines, phases, counts = _collect(itertools.chain(head[table.start :], rows), table, *chosen)
    decimal = _values.decimal_mark(phases, counts, decimal)
    notes += ["commas mark decimals"] * (decimal == ",")
    values, unit = _values.numbers(phases, lines, decimal)
    heavy, weight_unit = (
        (None, None) if chosen[1] is None else _values.numbers(counts, lines, decimal)
    )
    if weight_unit is not None:
        raise ValueError(f"the weights must be plain numbers, but are in {weight_unit}.")
    return _Columns(table, chosen, lines, values, heavy, unit)


def _collect(
    rows: Iterator[Row], table: Table, column: int, weights: int | None
) -> tuple[Sequence[int], list[str], list[str]]:
    lines, phases, counts, width = array("L"), [], [], len(table.names)
    blanks: list[int] = []
    for line, row in rows:
        if not any(row):
            blanks += [line] * (width == 1)  # with one column, a blank line is an empty cell
            continue
        if is_comment(row):
            continue
        if len(row) != width:
            if any(cell.strip() for cell in row[width:]):
                raise ValueError(f"line {line} has {len(row)} cells, and the table has {width}.")
            row = row + [""] * (width - len(row))
        if column and not row[0].isdigit():
            _require_not_summary(line, row, table, column)
        for blank in blanks:
            lines.append(blank)
            phases.append("")
        blanks.clear()
        lines.append(line)
        phases.append(row[column])
        if weights is not None:
            counts.append(row[weights])
    return lines, phases, counts


def _require_not_summary(line: int, row: list[str], table: Table, column: int) -> None:
    label = tidy(row[0]).rstrip(":")
    breaks_index = 0 in table.counters and label not in MISSING and not is_value(label)
    if (label in _SUMMARIES or breaks_index) and tidy(row[column]) not in MISSING:
        raise ValueError(
            f"line {line} begins with {row[0]!r} and looks like no measurement. Delete it."
        )


def _from_array(path: Path, column: Any, weights: Any, notes: list[str]) -> _Columns:
    try:
        data = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise ValueError(
            "it is damaged, or holds Python objects. Save an array of floats."
        ) from error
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
    phases, heavy = (None if c is None else np.array(columns[c], float) for c in chosen)
    return _Columns(table, chosen, range(1, len(data) + 1), np.asarray(phases), heavy)


def _finish(
    path: Path, found: _Columns, given_unit: str | None, notes: list[str]
) -> tuple[NDArray, NDArray | None, Source]:
    table, (column, heavy), lines, values, weights, in_cells = found
    present = ~np.isnan(values)
    faults = {"an infinite phase": np.isinf(values)}
    if weights is not None:
        faults["a phase without a weight"] = present & np.isnan(weights)
        faults["a negative or infinite weight"] = present & ((weights < 0) | np.isinf(weights))
    for fault, where in faults.items():
        if where.any():
            raise ValueError(f"line {lines[int(where.argmax())]} has {fault}.")
    values, weights = values[present], None if weights is None else weights[present]
    if len(values) > MAX_VALUES:
        raise too_many(len(values))
    total = float(len(values) if weights is None else weights.sum())
    if not total:
        raise ValueError(f"column {table.title(column)} holds no phases with any weight.")
    unit, origin = _values.unit_for(values, given_unit, in_cells, unit_in(table.names[column]))

    def name(column: int) -> str:
        return table.names[column] or str(column + 1)

    weighted, skipped = None if heavy is None else name(heavy), int((~present).sum())
    source = Source(
        path.name, name(column), unit, origin, weighted, len(values), total, skipped, tuple(notes)
    )
    return _values.in_radians(values, unit), weights, source
