"""What the text of one cell means."""

import re

from oscred.io.tables._units import UNIT_OF
from oscred.io.tables._words import tidy

Row = tuple[int, list[str]]  # with its line number
MISSING = frozenset(
    ["", "na", "n/a", "nan", "#n/a", "#na", "null", "none", "nil", "-", "--", ".", "?", "—"]
)
NUMBER = re.compile(
    r"(?:(?P<prefix>[zc]t) ?)?"
    r"(?P<number>[+-]?(?:\d(?:[\d.,']| (?=\d{3}))*?|[.,]\d+)(?:e[+-]?\d+)?) ?(?P<unit>[a-z°º˚%π]*)",
    re.ASCII,
)
CLOCK = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[ t]|[zc]t ?)?(?P<hours>\d{1,4})"
    r"(?::(?P<minutes>\d\d)(?::(?P<seconds>\d\d(?:[.,]\d+)?))?|(?= ?[ap]))"
    r" ?(?:(?P<half>[ap])\.?m\.?|h|z)?",
    re.ASCII,
)
# After a number these letters name things, such as the well 3d, more often than units.
_CELL_UNITS = {"", *UNIT_OF} - {"d"}


class Typed(str):
    """A workbook's number, to which no decimal mark applies.

    `fault` says why the cell must not be read as a measurement, if it must not.
    """

    fault: str | None = None


def is_value(cell: str) -> bool:
    """For a tidy cell: whether it is a number, perhaps with a unit, or a time of day."""
    return bool(as_number(cell) or CLOCK.fullmatch(cell))


def as_number(cell: str) -> re.Match[str] | None:
    match = NUMBER.fullmatch(cell)
    return match if match and match["unit"] in _CELL_UNITS else None


def is_comment(row: list[str]) -> bool:
    """Spreadsheets write #N/A and #DIV/0!, which are cells."""
    is_marked = bool(row) and row[0].startswith(("#", "%", "//"))
    return is_marked and not re.fullmatch(r"#n/?a|#\S+[!?]", tidy(row[0]))


def cell_at(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def hours_of(match: re.Match[str]) -> float | None:
    """The time of a `CLOCK` match, which may run past midnight, or None if there is none such."""
    hours, minutes = int(match["hours"]), int(match["minutes"] or 0)
    seconds = float((match["seconds"] or "0").replace(",", "."))
    if match["half"]:
        if hours > 12:
            return None
        hours = hours % 12 + 12 * (match["half"] == "p")
    return hours + minutes / 60 + seconds / 3600 if minutes < 60 and seconds < 60 else None
