"""The rows of a text file as lists of strings."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from oscred.io._text import decode
from oscred.io.tables._cells import Row, is_value
from oscred.io.tables._format import NOT_UNICODE, Format
from oscred.io.tables._words import tidy

MAX_VALUES = 10_000_000
_SNIFFED, _SNIFFED_LETTERS = 200, 2_000_000


def too_many(count: int, most: float = MAX_VALUES) -> ValueError:
    return ValueError(f"it holds {count:,} values, and the limit is {int(most):,}.")


def count_lines(path: Path) -> int:
    """The lines that are not blank, in little memory."""
    count, last = 0, b"\n"
    with path.open("rb") as file:
        while piece := file.read(2**22):
            data = last + piece.translate(None, b"\0 \t")
            codes, last = np.frombuffer(data, np.uint8), data[-1:]
            is_end = (codes == ord("\n")) | (codes == ord("\r"))
            count += int(np.count_nonzero(is_end[:-1] & ~is_end[1:]))
    return count


def text_rows(
    data: bytes, form: Format, notes: list[str], most: float = MAX_VALUES
) -> tuple[Iterator[Row], bool]:
    """The rows, and whether it is spaces that part their cells. A few rows may hold `most`."""
    text, assumed = decode(data, form.encoding)
    if assumed:
        notes.append(f"{NOT_UNICODE} {assumed} (see --encoding)")
    delimiter = None
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    lines = (match[0] for match in re.finditer(r"(?m)^.*\S.*$", text[:_SNIFFED_LETTERS]))
    head = [line for line in itertools.islice(lines, _SNIFFED) if not line.startswith("# ")]
    delimiter = delimiter or _delimiter(head, form.decimal)
    may_be_wide = len(head) < _SNIFFED and len(text) > most
    if may_be_wide and (cells := text.strip().count(delimiter) + 1) > most:
        raise too_many(cells, most)
    if delimiter == " ":
        text = text.replace("\t", " ")
    return _split(text, delimiter), delimiter == " "


def _split(text: str, delimiter: str) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))  # StringIO would copy it all
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} cannot be read: {error}.") from None


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """The first that splits most rows of data. NUL stands for a single column."""
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines]
    if not any("\t" in line.strip() for line in unquoted) and not any(x[:1] == "\t" for x in lines):
        lines, unquoted = ([line.rstrip() for line in each] for each in (lines, unquoted))
    body = [line for line in unquoted if re.search(r"\d", line)] or unquoted
    # Titles and headers are in the first half, and may use other marks.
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
    if any(re.search('",|,"', line) for line in lines[-len(body) :]):  # no quote splits a number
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
