"""Results in NetCDF files."""

from os import PathLike
from pathlib import Path
from typing import Any

import xarray

from oscred.io._datasets import from_dataset
from oscred.io._files import atomically
from oscred.io._names import for_file, from_file


def save_dataset(dataset: xarray.Dataset, path: str | PathLike[str], overwrite: bool) -> None:
    with atomically(Path(path).expanduser(), overwrite) as temporary:
        for_file(dataset).to_netcdf(temporary, engine="h5netcdf")


def load_file(path: Path) -> Any:
    try:
        dataset = xarray.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(f"{path} is not a NetCDF-4 file, or it is damaged.") from error
    return from_dataset(from_file(dataset), str(path))
