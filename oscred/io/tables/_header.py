"""Which of the rows above the data names its columns, and how the names line up with them."""

import re
from typing import NamedTuple

from oscred.io.tables._cells import MISSING, cell_at, is_comment, is_value
from oscred.io.tables._units import UNIT_OF
from oscred.io.tables._words import (
    INDEX_WORDS,
    PHASE_WORDS,
    SUBJECT_WORDS,
    TIME_WORDS,
    shape,
    tidy,
    words,
)

_VOCABULARY = {*PHASE_WORDS, *TIME_WORDS, *UNIT_OF, "value", "values", "x", "y"}


class Header(NamedTuple):
    """`start` is the first row of data, and `ambiguity` a reason why the names may be misplaced."""

    start: int
    names: list[str]
    ambiguity: str | None = None


def read_header(rows: list[list[str]], start: int, numeric: list[int], spaced: bool) -> Header:
    """`start` is the first row with a value. `spaced` says that spaces part the cells."""
    data = [_trimmed(row) for row in rows[start:] if _trimmed(row) and not is_comment(row)]
    lengths = sorted(map(len, data))
    width = max(lengths[len(lengths) // 2], numeric[-1] + 1)
    room = max(width, sorted(len(row) for row in rows[start:] if any(row))[len(data) // 2])

    # The rows above the data that could hold names, with their positions.
    fitting: list[tuple[int, list[str]]] = []
    for position, row in enumerate(rows[:start]):
        cells = _names_in(row, width, spaced)
        # Spaces also part the words of a title, but other marks may part names of empty columns.
        fits = len(_trimmed(cells)) <= room or (not spaced and width > 1)
        is_title = numeric != [0] and not any(cells[1:]) and not _lacks_a_name(cells, width)
        if any(cells) and fits and not is_title:
            fitting.append((position, cells))
    # The lowest may be data with empty cells, and the names are then further up.
    while fitting and not is_comment(rows[fitting[-1][0]]):
        last = fitting[-1][0]
        adjoining = [cells for k, (at, cells) in enumerate(fitting[-2::-1], 1) if at == last - k]
        headings = (cells for cells in adjoining if any(map(_is_heading, cells)))
        above = next(headings, adjoining[0] if adjoining else [])
        if not _is_data(fitting[-1][1], above, data, numeric):
            break
        start = fitting.pop()[0]
    if not fitting:
        return Header(start, [""] * room)

    names = fitting[-1][1]
    if len(fitting) > 1 and _are_units(names, fitting[-2][1], numeric):
        units = ["" if tidy(cell) in MISSING else f" ({cell.strip('()[]')})" for cell in names]
        upper = [cell_at(fitting[-2][1], c) for c in range(max(len(units), len(fitting[-2][1])))]
        names = [(name + cell_at(units, c)).strip() for c, name in enumerate(upper)]
    ambiguity = None
    if _lacks_a_name(names, width):
        names, ambiguity = _aligned(names, data)
    return Header(start, [cell_at(names, c) for c in range(max(room, len(names)))], ambiguity)


def _trimmed(row: list[str]) -> list[str]:
    """A mark at the end of a line makes no column."""
    filled = [index for index, cell in enumerate(row) if cell.strip()]
    return row[: filled[-1] + 1] if filled else []


def _names_in(row: list[str], width: int, spaced: bool) -> list[str]:
    cells = [cell.strip() for cell in (_trimmed(row) if spaced else row)]
    if spaced:  # a unit in brackets belongs to the word before it
        joined = re.findall(r"[^\0]+(?:\0[(\[][^)\]]*[)\]])?", "\0".join(cells))
        cells = [cell.replace("\0", " ") for cell in joined] if len(cells) > width else cells
    if cells and re.match(r"[#%]\s*\S", cells[0]):
        return [cells[0].lstrip("#% "), *cells[1:]]
    return cells[1:] if cells[:1] in (["#"], ["%"]) and len(cells) > width else cells


def _lacks_a_name(names: list[str], width: int) -> bool:
    return len(names) == width - 1 > 0 and all(names)


def _aligned(names: list[str], data: list[list[str]]) -> tuple[list[str], str | None]:
    """One name short: R leaves the labels of its rows unnamed, and people a last column."""
    labels = [row[0].strip() for row in data]
    is_named = bool({*INDEX_WORDS, *SUBJECT_WORDS}.intersection(words(names[0])))
    last_is_text = not any(is_value(tidy(row[-1])) for row in data if len(row) > len(names))
    if any(labels) and (is_named or last_is_text or len(set(labels)) < len(labels)):
        return names, None
    counts_up = all(label == str(k + int(labels[0] != "0")) for k, label in enumerate(labels))
    if counts_up or len(names) == 1 or not any(is_value(tidy(label)) for label in labels):
        return ["", *names], None
    return ["", *names], (
        f"its header has {len(names)} names for {len(names) + 1} columns, so {names[0]!r} could be "
        "column 1 or column 2. Give --column a number, and pass --unit."
    )


def _is_heading(cell: str) -> bool:
    return bool(_VOCABULARY.intersection(words(cell)))


def _is_data(row: list[str], above: list[str], data: list[list[str]], numeric: list[int]) -> bool:
    """Whether a row without a value is a measurement all the same, with an empty or a bad cell."""
    cells = [cell_at(row, column) for column in numeric]
    if any(map(_is_heading, cells)) or all(tidy(cell) in MISSING for cell in row):
        return False
    if above and all(tidy(cell) in MISSING for cell in cells):
        return True
    names = [set(words(cell_at(above, column))) for column in numeric]
    if any(name and name <= _VOCABULARY for name in names) and not _are_units(row, above, numeric):
        return True
    series = {shape(other[0]) for other in data}
    return 0 not in numeric and series == {shape(row[0])} and bool(re.search("[9A]", min(series)))


def _are_units(row: list[str], above: list[str], numeric: list[int]) -> bool:
    cells = [tidy(cell).strip("()[]") for cell in row]
    if all(cell in MISSING or cell in UNIT_OF for cell in cells):
        return True
    has_names = all(cell_at(above, c) and not is_value(tidy(above[c])) for c in numeric[-1:])
    is_bracketed = all(cell[:1] in "([" for cell in row)
    has_unit = is_bracketed or any(cell in UNIT_OF for cell in cells)
    is_header = any(PHASE_WORDS.intersection(words(cell)) for cell in row)
    return has_names and has_unit and not is_header
