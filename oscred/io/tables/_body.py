"""From a file to the rows of its data, for the readers of phases and of recordings alike.

A reader takes `rows_of` the file, shows the first of them to `Table.of`, and then goes through
`data_rows`. Rows are streamed, so that each reader keeps only the cells that it needs.
"""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

from oscred._support._console import counted
from oscred.io.tables._cells import Row, is_comment
from oscred.io.tables._containers import kind_of
from oscred.io.tables._format import Format
from oscred.io.tables._rows import text_rows
from oscred.io.tables._table import Table
from oscred.io.tables._workbook import workbook_rows


def rows_of(path: Path, form: Format, notes: list[str], most: float) -> tuple[Iterator[Row], bool]:
    """Those of a workbook or a text from the first that is filled, and whether spaces part cells.

    A text of a few long lines is refused at once if it has more than `most` cells.
    """
    if kind_of(path) == "workbook":
        rows, spaced = workbook_rows(path, form.sheet, notes), False
    else:
        rows, spaced = text_rows(path.read_bytes(), form, notes, most)
    return itertools.dropwhile(lambda row: not any(row[1]), form.codes.blanked(rows)), spaced


def below_header(
    table: Table, head: list[Row], rest: Iterator[Row], notes: list[str]
) -> Iterator[Row]:
    """`table` was made from the `head`. Any titles above it are mentioned in the notes."""
    filled = sum(any(row) for _, row in head[: table.start])
    if titles := filled - any(table.names):
        notes.append(f"{counted(titles, 'line')} above the table skipped")
    return itertools.chain(head[table.start :], rest)


def data_rows(
    table: Table, rows: Iterable[Row], spaced: bool, blanks: list[int], labels: Iterable[int]
) -> Iterator[Row]:
    """The rows that are neither blank nor comments, each with one cell for each column.

    The numbers of blank lines are added to `blanks` as they pass. `labels` are the columns that
    may say what a row is, such as "mean".
    """
    width, labels = len(table.names), list(labels)
    for line, row in rows:
        if not any(row):
            blanks.append(line)
            continue
        if is_comment(row):
            continue
        if spaced and width > 2:
            table.require_every_cell(line, row, label_of(row, labels))
        if len(row) != width:
            if any(cell.strip() for cell in row[width:]):
                raise ValueError(f"line {line} has {len(row)} cells, and the table has {width}.")
            row = row[:width] + [""] * (width - len(row))
        yield line, row


def label_of(row: list[str], columns: list[int]) -> str:
    """The first filled cell in these columns."""
    for column in columns:
        if column < len(row) and row[column]:
            return row[column]
    return ""
