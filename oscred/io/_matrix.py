"""A matrix or a list of numbers from a file, with its labels, as connectomes are published."""

from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred._support._warnings import warn
from oscred.io._files import require_file
from oscred.io.tables._body import rows_of
from oscred.io.tables._cells import MISSING, Row, as_number, is_comment
from oscred.io.tables._containers import arrays_in, chosen_array, kind_of, unpacked
from oscred.io.tables._format import NOT_UNICODE, Format, taking_notes
from oscred.io.tables._rows import MAX_VALUES, too_many
from oscred.io.tables._values import decimal_mark, numbers
from oscred.io.tables._words import tidy

_LARGEST_FILE = 300_000_000
_NOT_FINITE = {"inf", "+inf", "-inf", "infinity"} | MISSING


class Labelled(NamedTuple):
    """What `read_matrix` gives. `labels` is None if the file has no names."""

    values: NDArray
    labels: tuple[str, ...] | None


def read_matrix(
    path: str | PathLike[str],
    *,
    labels: str | PathLike[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Labelled:
    """A square matrix, or one row or column of numbers, from CSV, text, xlsx or npy.

    Names may stand above the columns and before the rows. An empty cell or a NaN is refused with
    its place: write 0 where there is no connection.

    Args:
        path: The file, with at most 10 million numbers.
        labels: A file with one name on each line. Numbers beside a name are left out.
        sheet: The sheet of a workbook.
        decimal: "." or ",", where the file does not show it.
        encoding: That of text which is not Unicode or Western.
    """
    path, form = Path(path).expanduser(), Format.of(sheet, decimal, None, encoding)
    require_file(path, _LARGEST_FILE)
    with taking_notes(path) as notes, unpacked(path, _LARGEST_FILE) as file:
        if kind_of(file) == "array":
            found = _from_array(chosen_array(arrays_in(file, _LARGEST_FILE / 8), form.sheet))
        else:
            found = _from_rows(_rows(file, form, notes), decimal)
    if labels is not None:
        names = _labels(Path(labels).expanduser(), form._replace(sheet=None), len(found.values))
        found = found._replace(labels=names)
    for note in notes:
        if found.labels and note.startswith(NOT_UNICODE) and not "".join(found.labels).isascii():
            warn(f"{path}: {note}.")
    return found


def _from_array(array: NDArray) -> Labelled:
    if array.size > MAX_VALUES:
        raise too_many(array.size)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"it must hold real numbers, and holds {array.dtype}.")
    values = _square_or_flat(np.array(array, float))
    if not np.isfinite(values).all():
        place = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(f"it holds {values[*place]} at index {', '.join(map(str, place))}.")
    return Labelled(values, None)


def _square_or_flat(values: NDArray) -> NDArray:
    if values.ndim == 2 and values.size and values.shape[0] == values.shape[1]:
        return values
    if values.ndim in (1, 2) and values.size and values.size == max(values.shape):
        return values.ravel()
    shape = " × ".join(map(str, values.shape)) or "1"
    raise ValueError(f"it holds {shape} numbers, which is no square matrix, row or column.")


def _rows(path: Path, form: Format, notes: list[str]) -> list[Row]:
    """Without comments, and without rows and columns that are empty throughout."""
    rows, is_spaced = rows_of(path, form, notes, MAX_VALUES)
    kept, count = [], 0
    for line, row in rows:
        if (count := count + len(row)) > 2 * MAX_VALUES:
            raise too_many(count)
        if any(map(str.strip, row)) and not is_comment(row):
            kept.append((line, [cell for cell in row if cell] if is_spaced else row))
    used = {k for _, row in kept for k, cell in enumerate(row) if cell.strip()}
    return [(line, [cell for k, cell in enumerate(row) if k in used]) for line, row in kept]


def _is_name(cell: str) -> bool:
    number = as_number(cell := tidy(cell))
    return cell not in _NOT_FINITE and not (number and not number["unit"])


def _from_rows(rows: list[Row], decimal: str | None) -> Labelled:
    first = next((k for k, (_, row) in enumerate(rows) if _is_data(row)), None)
    if first is None:
        raise ValueError("it holds no row of numbers.")
    # Where the names are numbers themselves, only the empty corner shows the header.
    has_corner = not rows[first][1][0].strip() and len(rows) > first + 1
    first += has_corner
    header, body = rows[first - 1][1] if first else [], rows[first:]
    has_names = has_corner or any(_is_name(row[0]) for _, row in body)
    values = _square_or_flat(_values(body, int(has_names), decimal))
    above = tuple(cell.strip() for cell in header[-len(values) :])
    is_column = len(body) == len(values) and values.ndim == 1
    above = above if len(above) == len(values) and all(above) and not is_column else None
    before = tuple(row[0].strip() for _, row in body) if has_names else None
    before = before if before and len(before) == len(values) else None
    if above and before and above != before and sorted(above) == sorted(before):
        k = next(k for k, name in enumerate(above) if name != before[k])
        raise ValueError(
            f"its rows and its columns are in different orders: line {body[k][0]} is "
            f"{before[k]!r}, where the header has {above[k]!r}."
        )
    return Labelled(values, above if above and _is_name(above[0]) else before or above)


def _is_data(row: list[str]) -> bool:
    """Unlike a title or a header, it has numbers in at least half of its cells after any name."""
    cells = [cell for cell in row[len(row) > 1 :] if cell.strip()] or row[:1]
    return 2 * sum(map(_is_name, cells)) <= len(cells)


def _values(body: list[Row], skipped: int, decimal: str | None) -> NDArray:
    width = len(body[0][1])
    mark = decimal_mark([x for _, row in body for x in row[skipped:]], [], decimal)
    values = []
    for line, row in body:
        if len(row) != width:
            raise ValueError(f"line {line} has {len(row)} cells, and line {body[0][0]} {width}.")
        for column, cell in enumerate(row[skipped:], skipped + 1):
            if _is_name(cell) or tidy(cell) in _NOT_FINITE:
                what = repr(cell.strip()) if cell.strip() else "empty"
                raise ValueError(f"line {line}, column {column} is {what}, which is no number.")
        values.append(numbers(row[skipped:], [line] * width, mark)[0])
    return np.array(values)


def _labels(path: Path, form: Format, count: int) -> tuple[str, ...]:
    require_file(path, _LARGEST_FILE)
    with taking_notes(path) as notes:
        rows = [row for _, row in _rows(path, form, notes)]
        rows = [[cell] for cell in rows[0]] if len(rows) == 1 else rows
        if len(rows) != count:
            raise ValueError(
                f"it has {len(rows)} lines of names for {count} populations. It may have no header."
            )
    return tuple(" ".join(filter(_is_name, row)).strip() or row[0].strip() for row in rows)
