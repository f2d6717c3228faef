"""What the text of one cell means."""

import re
import unicodedata

MISSING = frozenset(
    ["", "na", "n/a", "nan", "#n/a", "#na", "null", "none", "nil", "-", "--", ".", "?", "—"]
)
UNIT_WORDS = {
    "radians": ("rad", "rads", "radian", "radians"),
    "degrees": ("°", "º", "˚", "deg", "degs", "degree", "degrees"),
    "hours": ("h", "hr", "hrs", "hour", "hours"),
    "clock": ("clock", "hh:mm", "hh:mm:ss"),
}
UNIT_OF = {word: unit for unit, words in UNIT_WORDS.items() for word in words}

NUMBER = re.compile(
    r"(?P<number>[+-]?(?:\d(?:[\d.,']| (?=\d{3}))*?|[.,]\d+)(?:e[+-]?\d+)?) ?(?P<unit>[a-z°º˚]*)",
    re.ASCII,
)
CLOCK = re.compile(
    r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ t])?(?P<hours>\d\d?)"
    r"(?::(?P<minutes>\d\d)(?::(?P<seconds>\d\d(?:[.,]\d+)?))?|(?= ?[ap]))"
    r" ?(?:(?P<half>[ap])\.?m\.?|h|z)?",
    re.ASCII,
)
_LOOKALIKES = str.maketrans(
    {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": None, "’": "'"}
)
_LOOKALIKES |= {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # full-width forms


def tidy(cell: str) -> str:
    """In lower case and without padding, or the marks that keep a spreadsheet's cell as text."""
    cell = unicodedata.normalize("NFC", cell.translate(_LOOKALIKES)).strip().casefold()
    return cell.removeprefix("=").strip("\"' ") if cell.startswith(('="', "'", '"')) else cell


def is_value(cell: str) -> bool:
    """For a tidy cell: whether it is a number, perhaps with a unit, or a time of day."""
    number = NUMBER.fullmatch(cell)
    return bool((number and number["unit"] in ("", *UNIT_OF)) or CLOCK.fullmatch(cell))


def words(name: str) -> list[str]:
    return re.findall(
        r"hh:mm(?::ss)?|[°º˚#]|[^\W\d_]+", tidy(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    )


def unit_in(name: str) -> str | None:
    """The unit that a column's name states, as in "angle (deg)". A lone "h" states none."""
    parts = words(name)
    units = {UNIT_OF[word] for word in parts if word in UNIT_OF and parts != ["h"]}
    return units.pop() if len(units) == 1 else None


def hours_of(match: re.Match[str]) -> float | None:
    """The time of day of a `CLOCK` match, or None if there is no such time."""
    hours, minutes = int(match["hours"]), int(match["minutes"] or 0)
    seconds = float((match["seconds"] or "0").replace(",", "."))
    if match["half"]:
        if hours > 12:
            return None
        hours = hours % 12 + 12 * (match["half"] == "p")
    total = hours + minutes / 60 + seconds / 3600
    return total if minutes < 60 and seconds < 60 and total <= 24 else None
