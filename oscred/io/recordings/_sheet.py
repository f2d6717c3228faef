"""A whole table as one matrix, before anything is known of what its rows and columns mean."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from oscred.io.recordings._dates import is_date
from oscred.io.recordings._names import is_series, may_name_time, names_subject, names_time
from oscred.io.recordings._reading import LARGEST_FILE
from oscred.io.tables._body import below_header, data_rows, rows_of
from oscred.io.tables._cells import (
    CLOCK,
    MISSING,
    Row,
    Typed,
    as_number,
    cell_at,
    is_comment,
    is_value,
)
from oscred.io.tables._containers import arrays_in, chosen_array, kind_of, unpacked
from oscred.io.tables._format import Format
from oscred.io.tables._rows import count_lines, too_many
from oscred.io.tables._summaries import names_a_statistic, refusal
from oscred.io.tables._table import Table
from oscred.io.tables._values import GROUPED, decimal_mark, numbers
from oscred.io.tables._words import shape, tidy
from oscred.signals._arrays import MAX_MEASUREMENTS

# The layout is judged by the first rows: fewer of them, if they are very long.
_HEAD_ROWS, _FEWEST_HEAD_ROWS, _HEAD_CELLS = 1000, 24, 20_000
_BLOCK_CELLS = 2**18  # are held as text at a time
_OTHER_COLUMNS = 8  # may hold times, names and the like, which are no measurements


@dataclasses.dataclass
class Sheet:
    """A column of text, dates or numbers with units holds indices into its own `texts`.

    Attributes:
        lines: Where each row is in the file.
        blanks: The blank lines between rows.
        place: What `lines` counts.
    """

    names: list[str]
    cells: NDArray
    texts: dict[int, list[str]]
    lines: NDArray
    blanks: list[int] = dataclasses.field(default_factory=list)
    decimal: str = "."
    place: str = "line"

    def title(self, column: int) -> str:
        return repr(self.names[column]) if self.names[column] else str(column + 1)

    def where(self, row: int | np.integer) -> str:
        return f"{self.place} {self.lines[row]}"

    def find(self, flag: str, wanted: str | int) -> int:
        return Table(0, self.names, [], []).find(flag, wanted)

    def words_of(self, column: int) -> list[str]:
        """The cells of a column as text."""
        if column in self.texts:
            return [self.texts[column][k] for k in self.cells[:, column].astype(int)]
        return ["" if np.isnan(x) else f"{x:.15g}" for x in self.cells[:, column]]

    def numbers_of(self, column: int) -> tuple[NDArray, str | None]:
        """With the unit that the cells state."""
        if column not in self.texts:
            return self.cells[:, column], None
        codes, firsts = np.unique(self.cells[:, column].astype(int), return_index=True)
        texts = [self.texts[column][code] for code in codes]
        values, unit = numbers(texts, self.lines[firsts].tolist(), self.decimal)
        return values[np.searchsorted(codes, self.cells[:, column])], unit

    def is_words(self, column: int) -> bool:
        filled = [x for x in map(tidy, self.texts.get(column, [])[:200]) if x not in MISSING]
        return 2 * sum(is_value(x) or is_date(x) for x in filled) < len(filled)

    def require_no_summary(self) -> None:
        """Refuse a lone row that is labelled as a total or the like."""
        for column in filter(self.is_words, self.texts):
            for label in filter(names_a_statistic, self.texts[column]):
                rows = np.flatnonzero(self.cells[:, column] == self.texts[column].index(label))
                if len(rows) == 1:
                    raise refusal(int(self.lines[rows[0]]), label)

    def rows(self, kept: NDArray | slice) -> "Sheet":
        return dataclasses.replace(self, cells=self.cells[kept], lines=self.lines[kept])


def read_sheet(
    path: Path, form: Format, notes: list[str], time: str | int | None, is_ragged: bool = False
) -> Sheet:
    """`time` may name an array of the file. `is_ragged` allows rows of any length."""
    with unpacked(path, LARGEST_FILE) as file:
        if kind_of(file) == "array":
            return _of_arrays(arrays_in(file, 1.01 * MAX_MEASUREMENTS), form.sheet, time)
        return _of_rows(file, form, notes, is_ragged)


def _of_arrays(arrays: dict[str, NDArray], name: str | None, time: str | int | None) -> Sheet:
    """A vector of times beside the table becomes its first column, and says which way it runs."""
    named = [
        k for k in arrays if k == time or (time is None and (names_time(k) or may_name_time(k)))
    ]
    named = [k for k in named if np.squeeze(arrays[k]).ndim == 1 and k != name and len(arrays) > 1]
    sheet = _of_array(chosen_array({k: x for k, x in arrays.items() if k not in named}, name))
    if len(named) > 1:
        raise ValueError(f"the times could be {' or '.join(named)}. Choose them with --time.")
    if not named or any(sheet.names):
        return sheet
    ts, (rows, columns) = np.ravel(arrays[named[0]]), sheet.cells.shape
    if (rows == len(ts)) == (columns == len(ts)):
        raise ValueError(
            f"{named[0]!r} has {len(ts)} times, and the table {rows} rows and {columns} columns. "
            "Exactly one of these must match."
        )
    sheet = _of_array(np.column_stack([ts, sheet.cells if rows == len(ts) else sheet.cells.T]))
    return dataclasses.replace(sheet, names=[named[0], *sheet.names[1:]])


def _of_rows(path: Path, form: Format, notes: list[str], is_ragged: bool) -> Sheet:
    if kind_of(path) == "text":
        _require_few_cells(path)
    rows, spaced = rows_of(path, form, notes, most=np.inf)
    head = _head(rows)
    table = _table(head, spaced, is_ragged)
    body = below_header(table, head, rows, notes)
    if is_ragged:
        body = list(body)
        table.names += [""] * (max(len(row) for _, row in body) - len(table.names))
    parser = _Parser(table, [row for _, row in head[table.start :]], form.decimal)
    sheet = parser.parse(iter(body), spaced and not is_ragged)
    if sheet.decimal == ",":
        notes.append("commas mark decimals")
    return sheet


def _require_few_cells(path: Path) -> None:
    """From a count of the lines and of the marks between cells, before the file is loaded."""
    # A cell takes two bytes at least.
    if path.stat().st_size <= 2 * MAX_MEASUREMENTS:
        return
    with path.open("rb") as file:
        start = file.read(2**24).replace(b"\0", b"").splitlines()
    line = start[len(start) // 2 - (len(start) == 2)]
    marks = next(filter(None, map(line.count, (b"\t", b";", b"|", b","))), len(line.split()))
    if (count := count_lines(path) * max(marks - _OTHER_COLUMNS, 1)) > 1.01 * MAX_MEASUREMENTS:
        raise ValueError(f"it holds some {count:,} values; the limit is {MAX_MEASUREMENTS:,}.")


def _of_array(data: NDArray) -> Sheet:
    names = data.dtype.names
    data = data if names or data.ndim == 2 else np.squeeze(data)
    if data.ndim not in ((1,) if names else (1, 2)) or not data.size:
        raise ValueError(f"it holds an array of shape {data.shape}, which is not a table.")
    if data.size > 1.01 * MAX_MEASUREMENTS:
        raise too_many(data.size, MAX_MEASUREMENTS)
    columns, texts = [data[name] for name in names] if names else [data], {}
    for index, column in enumerate(columns):
        if names and column.dtype.kind in "USM":
            distinct, columns[index] = np.unique(column, return_inverse=True)
            texts[index] = distinct.astype(str).tolist()
        elif column.dtype.kind not in "iuf" or (names and column.ndim > 1):
            raise ValueError(f"it must hold real numbers, and holds the type {data.dtype}.")
    cells = np.asarray(np.column_stack(columns), float)
    lines = np.arange(1, len(cells) + 1)
    return Sheet(list(names or [""] * cells.shape[1]), cells, texts, lines, place="row")


def _head(rows: Iterator[Row]) -> list[Row]:
    head, cells, long = [], 0, 0
    for line, row in itertools.islice(rows, _HEAD_ROWS):
        head.append((line, row))
        cells, long = cells + len(row), long + (sum(map(bool, row)) > _OTHER_COLUMNS)
        if cells > _HEAD_CELLS and long >= _FEWEST_HEAD_ROWS:
            break
    return head


def _table(head: list[Row], spaced: bool, is_ragged: bool) -> Table:
    """A row with a cell too many is a fault to report, and makes no column."""
    lengths = sorted(len(row) for _, row in head[len(head) // 2 :] if any(row)) or [None]
    first = next((row for _, row in head if len(row) >= (lengths[0] or 0)), [])
    width = None if is_ragged else max(len(first), lengths[len(lengths) // 2] or 0)
    table = Table.of([(line, row[:width]) for line, row in head], spaced)
    # R leaves the column of its labels without a name, and they may be the times.
    if table.ambiguity and not is_series([row[0] for _, row in head[table.start :] if any(row)]):
        raise ValueError("its header has one name fewer than it has columns. Name them all.")
    return _with_header(table, head, spaced)


def _with_header(table: Table, head: list[Row], spaced: bool) -> Table:
    """A header of times, or of the oscillators' numbers, passes for data at first."""
    first, *below = ([x.strip() for x in row] for _, row in head[table.start :] if any(row))
    corner, labels = tidy(first[0]), [row[0] for row in below if not is_comment(row)]
    if is_value(corner) or is_date(corner) or not labels:
        return table
    rest = [x for x in first[1:] if is_value(tidy(x))]
    is_named = (names_time(first[0]) or names_subject(first[0])) and not re.search(r"\d$", corner)
    if 0 in table.numeric:
        is_header = is_named or (
            not any(table.names) and (corner not in MISSING or is_series(rest))
        )
    else:
        is_odd = not corner or shape(first[0]) not in set(map(shape, labels))
        has_names = names_time(" ".join(table.names)) and all(table.names[c] for c in table.numeric)
        is_header = is_series(rest) and (is_named or is_odd) and not has_names
    if not is_header:
        return table
    originals = [*filter(None, first)] if spaced else head[table.start][1]
    names = [cell_at(originals, c) for c in range(max(len(originals), len(table.names)))]
    return dataclasses.replace(table, start=table.start + 1, names=names)


class _Parser:
    """Turns rows into numbers a block at a time, so that their text is never all held."""

    def __init__(self, table: Table, head: list[list[str]], decimal: str | None) -> None:
        self._table, self._decimal, self._width = table, decimal, len(table.names)
        rows = [row for row in head[:200] if any(row) and not is_comment(row)]
        kinds = {c: _is_text([cell_at(row, c) for row in rows]) for c in range(self._width)}
        self._codes: dict[int, dict[str, int]] = {c: {} for c in kinds if kinds[c]}

    def parse(self, rows: Iterator[Row], spaced: bool) -> Sheet:
        blocks, lines, blanks = [], [], []
        rows = data_rows(self._table, rows, spaced, blanks, labels=[0])
        while block := list(itertools.islice(rows, _BLOCK_CELLS // self._width + 1)):
            lines.append(np.array([line for line, _ in block]))
            blocks.append(self._numbers([row for _, row in block], lines[-1]))
        if not blocks:
            raise ValueError("it holds a header and no measurements.")
        every = np.concatenate(lines)
        return Sheet(
            [name if isinstance(name, Typed) else name.strip() for name in self._table.names],
            np.concatenate(blocks),
            {column: [*codes] for column, codes in self._codes.items()},
            every,
            [line for line in blanks if every[0] < line < every[-1]],
            self._decimal or ".",
        )

    def _numbers(self, rows: list[list[str]], lines: NDArray) -> NDArray:
        width, cells = self._width, list(itertools.chain.from_iterable(rows))
        coded = {}
        for column, codes in self._codes.items():
            coded[column] = [codes.setdefault(x, len(codes)) for x in cells[column::width]]
            # A placeholder, so that the whole block converts in one call.
            cells[column::width] = ["0"] * len(rows)
        self._decimal = self._decimal or _decimal_in(cells)
        try:
            values = numbers(cells, np.repeat(lines, width).tolist(), self._decimal or ".")[0]
        except ValueError:
            for line, row in zip(lines, rows, strict=True):
                if 0 not in self._codes and names_a_statistic(row[0]):
                    raise refusal(line, row[0]) from None
            raise
        values = values.reshape(-1, width)
        for column, codes in coded.items():
            values[:, column] = codes
        return values


def _is_text(cells: list[str]) -> bool:
    """Anything but plain numbers, by the majority."""
    cells = [*filter(None, cells)]  # a few settings may stand beside a long table
    filled = [cell for cell in map(tidy, cells[:: len(cells) // 8 + 1]) if cell not in MISSING]
    return 2 * sum(map(_is_plain, filled)) < len(filled)


@functools.lru_cache(1024)
def _is_plain(cell: str) -> bool:
    if CLOCK.fullmatch(cell) or is_date(cell):
        return False
    number = as_number(cell)
    return bool(number and not number["unit"] and not number["prefix"]) or "inf" in cell


def _decimal_in(cells: list[str]) -> str | None:
    """None if no cell has a mark. Signals are often large counts, with marks for thousands."""
    typed = [cell for cell in cells if type(cell) is str]
    text = "".join(typed)
    if "," not in text and "." not in text:
        return None
    dotted = (tidy(cell) for cell in typed if "." in cell)
    if "," not in text and all(re.fullmatch(GROUPED % ".", cell) for cell in dotted):
        # Every point is followed by three digits. Beside many values such as 987, a 1.234 is likely
        # to be 1234.
        whole = sum(bool(re.fullmatch(r"\d{3}", cell.strip())) for cell in typed)
        if whole > len(typed) / 20 or any(cell.count(".") > 1 for cell in typed):
            raise ValueError(
                f"the point in {next(x for x in typed if '.' in x)!r} could mark decimals or "
                "thousands. Pass --decimal '.' or --decimal ','."
            )
    return decimal_mark([], typed, None)
