"""Compute a grid piece by piece into a Zarr store, which a later call can complete.

Every file appears by renaming, and the status of a piece is written after its values. So whatever
stops a process, each piece is either whole or counts as missing.
"""

import dataclasses
import math
import shutil
import uuid
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray
import zarr

from oscred.analysis._survey import Plan, Survey, Trouble
from oscred.io._files import require_folder
from oscred.io._fingerprint import agree, fingerprint
from oscred.io._store import MISSING, Store, count
from oscred.solve import _processes
from oscred.solve._grid import Grid
from oscred.solve._progress import progress_bar

_FEWEST_PIECES, _LARGEST_PIECE = 16, 2**18
_LARGEST_GRID = 10**11


def stream(survey: Survey, plan: Plan) -> Store:
    grid, delivery, job = survey.grid, survey.delivery, plan.job(survey.grid)
    if grid.size > _LARGEST_GRID:
        raise ValueError(f"`axes` hold {grid.size:,} points; a store takes {_LARGEST_GRID:,}.")
    path, identity = Path(delivery.store or "").expanduser(), fingerprint((plan.task, grid))
    rank, ranks = (jax.process_index(), jax.process_count()) if delivery.distributed else (0, 1)
    wait = _processes.on_all if delivery.distributed else bool
    trouble = Trouble()

    def compute(piece: tuple[slice, ...], report: Any, tally: Trouble) -> xarray.Dataset:
        first = int(np.ravel_multi_index([side.start for side in piece], grid.shape))
        values, part = job(range(first, first + count(piece)), report), _part(grid, piece)
        tally.note(values, first)
        values = jax.tree.map(lambda x: x.reshape(part.shape + x.shape[1:]), values)
        return plan.result(part, **values).to_xarray()

    wait(True)
    try:
        if rank == 0 and not path.exists():
            require_folder(path.parent)
            sample = compute((slice(0, 1),) * len(grid.shape), lambda _: None, Trouble())
            _create(path, grid, sample.assign_attrs(fingerprint=identity))
    finally:
        wait(True)
    store = Store(path)
    if not agree(store.group.attrs["fingerprint"], identity):
        raise ValueError(
            f"{path} belongs to a different study, or to another version of oscred or JAX. "
            "Choose another name, or delete it."
        )

    arrays: Any = zarr.open_group(path, mode="r+")
    mine = [piece for number, piece in enumerate(store.pieces()) if number % ranks == rank]
    missing = [piece for piece in mine if not store.has(piece)]
    with progress_bar(sum(map(count, missing)), "point", delivery.progress) as bar:
        for piece in missing:
            dataset = compute(piece, bar.update, trouble)
            for name in sorted(_over(grid, dataset), key=lambda name: name == "status"):
                arrays[name][piece] = dataset[name].values
    wait(True)
    survey.warn_of(trouble, plan.horizon)
    if rank == 0 and not store.missing:
        arrays.attrs["complete"] = True
    wait(True)
    return Store(path)


def _create(path: Path, grid: Grid, sample: xarray.Dataset) -> None:
    """An empty store, shaped after the result at one point."""
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}.zarr")
    fixed = sample.drop_vars([*_over(grid, sample), *grid.names]).assign_attrs(complete=False)
    fixed = fixed.assign(
        {name: x.astype(object) for name, x in fixed.items() if x.dtype.kind == "U"}
    )
    for name, values in grid.as_dict().items():
        fixed.coords[name] = ("point" if grid.scattered else name, np.asarray(values))
    try:
        fixed.to_zarr(temporary, consolidated=False, zarr_format=3)  # pyright: ignore[reportArgumentType, reportCallIssue]
        group = zarr.open_group(temporary, mode="r+")
        for name in _over(grid, sample):
            variable = sample[name]
            last = variable.shape[len(grid.shape) :]
            group.create_array(
                name,
                shape=grid.shape + last,
                chunks=_chunks(grid.shape) + last,
                dtype=variable.dtype,
                fill_value=np.nan if variable.dtype.kind == "f" else MISSING,
                dimension_names=list(map(str, variable.dims)),
                attributes=variable.attrs,
            )
        temporary.rename(path)
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


def _over(grid: Grid, dataset: xarray.Dataset) -> list[str]:
    """The variables that have a value at each point."""
    return [str(name) for name, x in dataset.items() if x.dims[: len(grid.dims)] == grid.dims]


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Whole rows at the end and single ones in front, so that a chunk is a range of points."""
    room, chunks = min(math.ceil(math.prod(shape) / _FEWEST_PIECES), _LARGEST_PIECE), []
    for size in reversed(shape):
        chunks.insert(0, max(min(size, room), 1))
        room //= size
    return tuple(chunks)


def _part(grid: Grid, piece: tuple[slice, ...]) -> Grid:
    sides = piece[:1] * len(grid.names) if grid.scattered else piece
    values = tuple(np.asarray(axis)[side] for axis, side in zip(grid.values, sides, strict=False))
    return dataclasses.replace(grid, values=values, trials=grid.trials and count(piece[-1:]))
