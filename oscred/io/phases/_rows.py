"""The rows of a text file or of a workbook, as lists of strings."""

import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from oscred.io._text import decode
from oscred.io.phases._cells import is_value, tidy

MAX_VALUES = 10_000_000
Row = tuple[int, list[str]]  # with its line number
_SNIFFED = 200


def too_many(count: int) -> ValueError:
    return ValueError(f"it holds about {count:,} values, and the limit is {MAX_VALUES:,}.")


def text_rows(data: bytes, decimal: str | None, notes: list[str]) -> Iterator[Row]:
    _require_few_lines(data)
    text, guessed = decode(data)
    if guessed:
        notes.append(f"the text is not Unicode and was read as {guessed}")
    delimiter = None
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    lines = (match[0] for match in re.finditer(r"(?m)^.*\S.*$", text[:200_000]))
    head = [line for line in itertools.islice(lines, _SNIFFED) if not line.startswith("# ")]
    delimiter = delimiter or _delimiter(head, decimal)
    if len(head) < _SNIFFED and (cells := text.count(delimiter)) > MAX_VALUES:
        raise too_many(cells)
    if delimiter == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} cannot be read: {error}.") from None


def _require_few_lines(data: bytes) -> None:
    lines = data.count(b"\n") or data.count(b"\r")
    if lines > MAX_VALUES + 1000:
        lines -= data.count(b"\n\n") + data.count(b"\n\r\n")
    if lines > MAX_VALUES + 1000:
        raise too_many(lines)


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """The first that splits most rows of data. NUL stands for a single column."""
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines]
    body = [line for line in unquoted if re.search(r"\d", line)] or unquoted
    body = body[len(body) // 2 :]
    for delimiter in "\t;|":
        if 2 * sum(delimiter in line for line in body) > len(body):
            return delimiter
    has_commas = any("," in line for line in unquoted if re.search(r"\d", line))
    if has_commas and (decimal == "." or (decimal is None and _commas_separate(lines, body))):
        return ","
    whole = [is_value(tidy(line)) and not re.search(r"\d +\d+([^:\d]|$)", line) for line in body]
    return "\0" if 2 * sum(whole) >= len(body) else " "


def _commas_separate(lines: list[str], body: list[str]) -> bool:
    """Rows such as 12,5 are two whole numbers or one with a decimal comma."""
    if not any("," in line for line in body) and not any(
        re.fullmatch(r"[+-]?\d+,\d+", x) for x in lines
    ):
        return False
    piece = r"[+-−]?\d+(?:,\d+(?:[eE][+-]?\d+)?)?°?"
    if not all(re.fullmatch(rf"{piece}(?: +{piece})*", line) for line in body):
        return True
    if any(" " in line for line in body):
        return False
    rows = list(csv.reader(lines))
    first = next(
        i for i, row in enumerate(rows) if row and all(is_value(tidy(cell)) for cell in row)
    )
    if first and len(rows[first - 1]) == 2:
        return True
    counters = [row[0] for row in rows[first:]]
    if len(counters) > 2 and any(
        counters == [str(i + k) for i in range(len(counters))] for k in (0, 1)
    ):
        return True
    # A header of one word is not a title, so it names the only column.
    if first and re.fullmatch(r"\S+(?: *[(\[].*[)\]])?", lines[first - 1].strip()):
        return False
    if Counter(map(len, rows[first:])).keys() == {1, 2} and 0 < sum("," in x for x in body) < len(
        body
    ):
        return False
    example = next(line for line in lines if re.fullmatch(r"\s*\S*\d,\d\S*\s*", line))
    raise ValueError(
        f"{example.strip()!r} is either two columns or a number with a decimal comma. Pass "
        "--decimal ',' for a decimal comma, or --decimal '.' for two columns."
    )


def workbook_rows(path: Path, sheet: str | None, notes: list[str]) -> Iterator[Row]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 1e9:
                raise ValueError("it unpacks to more than 1 GB. Save the column as CSV.")
        with warnings.catch_warnings(action="ignore"):  # about styles
            book = openpyxl.load_workbook(
                io.BytesIO(path.read_bytes()), read_only=True, data_only=True
            )
        for each in book.worksheets:
            each.reset_dimensions()  # pyright: ignore[reportAttributeAccessIssue]
        chosen = _sheet(book.worksheets, sheet)
        notes += [f"the sheet is {chosen.title!r}"] * (len(book.worksheets) > 1)
        for number, row in enumerate(chosen.iter_rows(values_only=True), 1):
            yield number, list(map(_as_text, row))
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError("it is not an xlsx workbook, or it is damaged. Save it as CSV.") from error


def _sheet(sheets: list[Any], name: str | None) -> Any:
    def is_filled(sheet: Any) -> bool:
        return any(
            cell is not None
            for row in sheet.iter_rows(max_row=1000, values_only=True)
            for cell in row
        )

    filled = list(filter(is_filled, sheets)) or sheets[:1]
    chosen = filled if name is None else [s for s in sheets if tidy(s.title) == tidy(name)]
    if len(chosen) != 1:
        titles = ", ".join(repr(sheet.title) for sheet in filled)
        raise ValueError(f"its sheets are {titles}. Choose one with --sheet.")
    return chosen[0]


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        cell = datetime.datetime.min + cell % datetime.timedelta(days=1)
        cell = cell.time()
    return "" if cell is None else str(cell)
