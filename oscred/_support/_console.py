"""Text that prints on consoles that lack Greek letters and subscripts."""

import sys
import unicodedata
from collections.abc import Sequence

_PLAIN = {"×": "x", "–": "-", "−": "-", "±": "+-", "…": "...", "°": " deg"}


def printable(text: str) -> str:
    """`text`, with what standard output cannot encode spelt out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def fits(part: str) -> bool:
        return part.encode(encoding, "ignore").decode(encoding) == part

    def spelt(character: str) -> str:
        name = unicodedata.name(character, "")
        letter = name.split()[-1].lower() if name.startswith("GREEK") else character
        forms = character, _PLAIN.get(character, letter), unicodedata.normalize("NFKC", character)
        return next(filter(fits, forms), character.encode("ascii", "backslashreplace").decode())

    return text if fits(text) else "".join(map(spelt, text))


class Text(str):
    """A string that keeps its characters, and becomes `printable` when it is shown."""

    def __str__(self) -> str:
        return printable(super().__str__())

    def __repr__(self) -> str:
        return printable(super().__repr__())

    def __format__(self, specification: str) -> str:
        return format(str(self), specification)


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (
        f" and {len(names) - most:,} more" if len(names) > most else ""
    )


def counted(count: int, noun: str) -> str:
    """As in "1 line" or "2,000 lines"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
