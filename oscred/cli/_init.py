"""`oscred init`."""

from pathlib import Path
from typing import Annotated

import typer

from oscred.cli._shared import Force, template
from oscred.io._files import atomically, require_writable


def init(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("study.toml"),
    force: Force = False,
) -> None:
    """Write a commented study file."""
    file = file.expanduser()
    require_writable(file, force, how="--force")
    with atomically(file, force) as temporary:
        temporary.write_text(template(), encoding="utf-8")
    print(f"Wrote {file}. Edit it, then run `oscred basin {file}`.")
