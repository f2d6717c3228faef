"""What the readers of recordings and of events share."""

import contextlib
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Literal

from oscred.io._files import require_file
from oscred.io.recordings._sheet import Format
from oscred.io.tables._codes import Codes
from oscred.io.tables._rows import require_decimal

Layout = Literal["wide", "transposed", "long"]
Missing = float | str | Sequence[float | str] | None
_LARGEST_FILE = 6_000_000_000
LAYOUTS = {
    "wide": "a column for each oscillator",
    "transposed": "a row for each oscillator",
    "long": "a row for each measurement",
}


@contextlib.contextmanager
def reading(
    path: str | PathLike[str],
    layout: str | None,
    sheet: str | None,
    decimal: str | None,
    missing: Missing,
) -> Iterator[tuple[Path, Format, list[str]]]:
    """Checks the options, and names the file in any error."""
    if layout not in (None, *LAYOUTS):
        raise ValueError(f"--layout must be one of {', '.join(LAYOUTS)}; got {layout!r}.")
    require_decimal(decimal)
    require_file(file := Path(path).expanduser(), _LARGEST_FILE)
    try:
        yield file, Format(sheet, decimal, Codes.of(missing)), []
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def numbered(names: list[str]) -> list[str]:
    return [name.strip() or str(k + 1) for k, name in enumerate(names)]
