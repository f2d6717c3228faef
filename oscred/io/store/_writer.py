"""Write a grid piece by piece into a Zarr store, which a later call can complete.

Every file appears by renaming, and the status of a piece is written after its values have reached
the disk. So whatever stops a process or a machine, each piece is either whole or counts as missing.
"""

import json
import math
import shutil
import uuid
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from oscred._result import Result
from oscred.batch._grid import Grid, Piece
from oscred.batch._grid_runs import GridRuns, Plan
from oscred.batch._processes import Team
from oscred.io._datasets import axis_variables
from oscred.io._files import flush, naming_failures, require_folder, text_writer, write_whole
from oscred.io._fingerprint import fingerprint
from oscred.io._names import for_file
from oscred.io.store._ownership import require_own
from oscred.io.store._store import MISSING, Store

_FEWEST_PIECES, _PIECES_FOR_EACH_PROCESS, _LARGEST_PIECE = 16, 4, 2**18


class StoreWriter:
    """The `PieceStore` for a Zarr folder."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        if not self.path.exists():
            require_folder(self.path.parent)

    def claim(self, runs: GridRuns, plan: Plan, sample: Any, team: Team) -> None:
        grid, sample = runs.grid, sample.to_xarray()
        frame = _frame(grid, sample).assign_attrs(fingerprint=fingerprint((plan.task, grid)))
        try:
            if team.rank == 0 and not self.path.exists():
                with naming_failures(self.path):
                    _create(self.path, grid, sample, frame, team.size)
        finally:
            team.wait()
        self.store = Store(self.path)
        require_own(self.store, runs, plan, frame)
        team.wait()
        if team.rank == 0 and not self.store.has_frame():
            _repair_frame(self.store, grid, sample, frame)

    def pieces(self) -> Iterator[Piece]:
        return self.store.pieces()

    def has(self, piece: Piece) -> bool:
        return self.store.has(piece)

    def write(self, piece: Piece, result: Result) -> None:
        with naming_failures(self.path):
            self.store.write(piece, result.to_xarray())

    def close(self, team: Team) -> Store:
        if team.rank == 0 and not self.store.missing and not self.store.group.attrs["complete"]:
            _set_attributes(self.path, complete=True)
        team.wait()
        return Store(self.path)


def _frame(grid: Grid, sample: xarray.Dataset) -> xarray.Dataset:
    """All but the values at the points, from the result at one of them."""
    over, axes = _over(sample), axis_variables(sample)
    frame = sample.drop_vars([*over, *axes.values()])
    frame = frame.assign({k: x.astype(object) for k, x in frame.items() if x.dtype.kind == "U"})
    for name, values in grid.as_dict().items():
        frame.coords[axes[name]] = ("point" if grid.scattered else axes[name], np.asarray(values))
    return frame.assign_attrs(complete=False, variables=sorted(over), shape=list(grid.shape))


def _create(
    path: Path, grid: Grid, sample: xarray.Dataset, frame: xarray.Dataset, processes: int
) -> None:
    """An empty store. If another process makes one in the meantime, that one stays."""
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}.zarr")
    try:
        _write_empty(temporary, grid, sample, frame, _chunks(grid.shape, processes))
        flush(*temporary.rglob("*"), temporary)
        try:
            temporary.rename(path)
        except OSError:
            if not path.exists():
                raise
        flush(path.parent)
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


def _write_empty(
    path: Path, grid: Grid, sample: xarray.Dataset, frame: xarray.Dataset, chunks: tuple[int, ...]
) -> None:
    sample = for_file(sample)
    renamed = {key: value for key, value in sample.attrs.items() if key == "renamed"}
    fixed = for_file(frame).assign_attrs(renamed)
    fixed.to_zarr(path, consolidated=False, zarr_format=3)  # pyright: ignore[reportArgumentType, reportCallIssue]
    group = zarr.open_group(path, mode="r+")
    for name in _over(sample):
        variable = sample[name]
        last = variable.shape[len(grid.shape) :]
        group.create_array(
            name,
            shape=grid.shape + last,
            chunks=chunks + last,
            dtype=variable.dtype,
            compressors=[ZstdCodec(), Crc32cCodec()],
            fill_value=np.nan if variable.dtype.kind == "f" else MISSING,
            dimension_names=list(map(str, variable.dims)),
            attributes=variable.attrs,
        )
    _set_attributes(path, frame_checksum=Store(path).frame_checksum())


def _repair_frame(store: Store, grid: Grid, sample: xarray.Dataset, frame: xarray.Dataset) -> None:
    """Write the axes and the attractors again."""
    temporary = store.path.with_name(f".{uuid.uuid4().hex[:12]}.zarr")
    try:
        _write_empty(temporary, grid, sample, frame, store.status.chunks)
        fresh = Store(temporary)
        for name in fresh.frame_arrays():
            shutil.rmtree(store.path / name, ignore_errors=True)
            (temporary / name).rename(store.path / name)
            flush(*(store.path / name).rglob("*"), store.path / name)
        _set_attributes(store.path, frame_checksum=fresh.group.attrs["frame_checksum"])
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


def _set_attributes(path: Path, **attributes: object) -> None:
    """Zarr's own way does not wait for the disk, and this file is the store's only index."""
    metadata = json.loads((path / "zarr.json").read_bytes())
    metadata["attributes"] |= attributes
    writer = text_writer(json.dumps(metadata, indent=2))
    write_whole({path / "zarr.json": writer}, overwrite=True, folder=path / "status")


def _over(dataset: xarray.Dataset) -> list[str]:
    """The variables that have a value at each point."""
    dims = dataset["status"].dims
    return [str(name) for name, x in dataset.items() if x.dims[: len(dims)] == dims]


def _chunks(shape: tuple[int, ...], processes: int) -> tuple[int, ...]:
    """Whole rows at the end and single ones in front, so that a chunk is a range of points."""
    pieces = max(_FEWEST_PIECES, _PIECES_FOR_EACH_PROCESS * processes)
    room, chunks = min(math.ceil(math.prod(shape) / pieces), _LARGEST_PIECE), []
    for size in reversed(shape):
        chunks.insert(0, max(min(size, room), 1))
        room //= size
    return tuple(chunks)
