"""Open a saved result of any kind."""

from os import PathLike
from pathlib import Path

from oscred.continuation._diagram import Diagram
from oscred.io._netcdf import load_file
from oscred.io._saved_run import SavedRun
from oscred.maps._results import BasinMap, Scan


def load(path: str | PathLike[str]) -> BasinMap | Scan | SavedRun | Diagram:
    """Read a result that `save` or the `oscred` command wrote, or a finished Zarr store."""
    path = Path(path).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    if path.is_dir():
        from oscred.io.store._store import Store  # zarr is slow to import

        return Store(path).load()
    return load_file(path)
