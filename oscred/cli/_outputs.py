"""The files that a command writes."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from oscred.io._files import Writer, require_writable, text_writer, write_whole

_PICTURES = (".png", ".pdf", ".svg")


class Outputs:
    """What `--output` asks for, checked before the work starts. `own` is the command's suffix."""

    def __init__(
        self, output: Path, own: str, force: bool, draws_table: bool = False, has_table: bool = True
    ) -> None:
        output, suffix = output.expanduser(), output.suffix.lower()
        suffixes = [*_PICTURES, ".csv"] if has_table else [*_PICTURES]
        *others, last = suffixes if own == ".nc" else [".nc", *suffixes]
        if suffix not in (own, *others, last):
            raise ValueError(
                f"--output must name a {own} file, or a {', '.join(others)} or {last}; got "
                f"{output}."
            )
        self.force = force
        self.result = output if suffix == own else None
        self.dataset = output if suffix == ".nc" else None
        self.table = output if suffix == ".csv" else None
        drawn = self.result or self.dataset or (self.table if draws_table else None)
        self.picture = output if suffix in _PICTURES else drawn and output.with_suffix(".png")
        for path in filter(None, (self.result, self.dataset, self.table, self.picture)):
            require_writable(path, force, how="--force")

    @staticmethod
    def unless_printed(
        output: Path | None, default: str, as_json: bool, force: bool
    ) -> "Outputs | None":
        """For a result that has a summary in JSON. With --json, files are written only if named."""
        if output is None and as_json:
            return None
        return Outputs(output or Path(default), ".json", force, default.endswith(".csv"))

    def write(self, result: Any, draw: Callable[[], Any] | None, text: str | None = None) -> str:
        """Write all the files or none, and say which. `text` stands for a result that is text."""
        writers: dict[Path, Writer] = {}
        if self.dataset:
            from oscred.io._netcdf import netcdf_writer

            writers[self.dataset] = netcdf_writer(result.to_xarray())
        elif self.result and text is not None:
            writers[self.result] = text_writer(text)
        if self.table:
            from oscred.io._csv import write_csv

            writers[self.table] = functools.partial(write_csv, result)
        if self.picture and draw:
            writers[self.picture] = picture_writer(draw)
        write_whole(writers, self.force)
        return f"Wrote {' and '.join(map(str, writers)) or 'nothing'}"


def picture_writer(draw: Callable[[], Any]) -> Writer:
    """`draw` returns the axes that it has drawn on."""
    import matplotlib

    matplotlib.use("Agg")
    return lambda path: draw().figure.savefig(path, dpi=300)
