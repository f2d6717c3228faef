"""What the readers of recordings and of events share."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Literal

from oscred.io._files import require_file

Layout = Literal["wide", "transposed", "long"]
Missing = float | str | Sequence[float | str] | None
LARGEST_FILE = 6_000_000_000
LAYOUTS = {
    "wide": "a column for each oscillator",
    "transposed": "a row for each oscillator",
    "long": "a row for each measurement",
}


def checked_file(path: str | PathLike[str], layout: str | None) -> Path:
    if layout not in (None, *LAYOUTS):
        raise ValueError(f"--layout must be one of {', '.join(LAYOUTS)}; got {layout!r}.")
    require_file(file := Path(path).expanduser(), LARGEST_FILE)
    return file


def numbered(names: list[str]) -> list[str]:
    return [name.strip() or str(k + 1) for k, name in enumerate(names)]
