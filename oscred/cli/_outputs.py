"""The files that a command writes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from oscred.io._files import atomically, require_writable

_PICTURES = (".png", ".pdf", ".svg")


class Outputs:
    """What `--output` asks for, checked before the work starts. `own` is the command's suffix."""

    def __init__(
        self, output: Path, own: str, force: bool, draws_table: bool = False, has_table: bool = True
    ) -> None:
        output, suffix = output.expanduser(), output.suffix.lower()
        *others, last = *_PICTURES, *[".csv"] * has_table
        if suffix not in (own, *others, last):
            raise ValueError(
                f"--output must name a {own} file, or a {', '.join(others)} or {last}; got "
                f"{output}."
            )
        self.force = force
        self.result = output if suffix == own else None
        self.table = output if suffix == ".csv" else None
        drawn = self.result or (self.table if draws_table else None)
        self.picture = output if suffix in _PICTURES else drawn and output.with_suffix(".png")
        for path in filter(None, (self.result, self.table, self.picture)):
            require_writable(path, force, how="--force")

    def write(
        self, result: Any, draw: Callable[[], Any] | None, save: Callable[..., None] | None = None
    ) -> str:
        """Write the files, and say which. `save` stands in for that of the result."""
        if self.result:
            (save or result.save)(self.result, overwrite=self.force)
        if self.table:
            from oscred.io._csv import save_csv

            save_csv(result, self.table, self.force)
        if self.picture and draw:
            save_picture(draw, self.picture, self.force)
        paths = filter(None, (self.result, self.table, draw and self.picture))
        return f"Wrote {' and '.join(map(str, paths)) or 'nothing'}"


def save_picture(draw: Callable[[], Any], path: Path, force: bool) -> None:
    """`draw` returns the axes that it has drawn on."""
    import matplotlib

    matplotlib.use("Agg")
    figure = draw().figure
    with atomically(path, force) as temporary:
        figure.savefig(temporary, dpi=300)
