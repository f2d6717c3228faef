"""`oscred init`."""

from pathlib import Path
from typing import Annotated

import typer

from oscred.cli._shared import Force, template
from oscred.io._files import require_writable, text_writer, write_whole


def init(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("study.toml"),
    force: Force = False,
) -> None:
    """Write a commented study file."""
    file = file.expanduser()
    require_writable(file, force, how="--force")
    write_whole({file: text_writer(template())}, force)
    print(f"Wrote {file}. Edit it, then run `oscred basin {file}`.")
