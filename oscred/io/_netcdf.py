"""Results in NetCDF files."""

import io
from pathlib import Path
from typing import Any

import xarray

from oscred.io._datasets import from_dataset
from oscred.io._files import Writer
from oscred.io._names import for_file, from_file


def netcdf_writer(dataset: xarray.Dataset) -> Writer:
    def write(path: Path) -> None:
        # HDF5 crashes the process if the disk fills under it, so it writes to memory.
        image: Any = io.BytesIO()
        for_file(dataset).to_netcdf(image, engine="h5netcdf")
        path.write_bytes(image.getbuffer())

    return write


def load_file(path: Path) -> Any:
    try:
        dataset = xarray.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(f"{path} is not a NetCDF-4 file, or it is damaged.") from error
    return from_dataset(from_file(dataset), str(path))
