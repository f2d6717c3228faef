"""What the readers of all tables share: their options, and the wording of their errors."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from oscred.io.tables._codes import Codes

NOT_UNICODE = "the text is not Unicode and was read as"


class Format(NamedTuple):
    """The options that decide what the cells of a file hold."""

    sheet: str | None
    decimal: str | None
    codes: Codes
    encoding: str | None

    @staticmethod
    def of(
        sheet: str | None,
        decimal: str | None,
        missing: float | str | Sequence[float | str] | None,
        encoding: str | None,
    ) -> "Format":
        if decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be '.' or ',', got {decimal!r}.")
        return Format(sheet, decimal, Codes.of(missing), encoding)


@contextlib.contextmanager
def taking_notes(path: Path) -> Iterator[list[str]]:
    """Yield a list for what the reader assumes. Errors name the file, and a doubtful encoding."""
    notes: list[str] = []
    try:
        yield notes
    except ValueError as error:
        encoding_notes = [f" Also, {note}." for note in notes if note.startswith(NOT_UNICODE)]
        raise ValueError(f"{path}: {error}{''.join(encoding_notes)}") from None
