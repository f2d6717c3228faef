"""A scan in a Zarr folder, which may be unfinished and need not fit in memory."""

import hashlib
import math
from collections import Counter
from collections.abc import Iterator
from json import JSONDecodeError
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray
import zarr
from numpy.typing import NDArray

from oscred._support._console import printable
from oscred.attractors.settling._classifier import UNRESOLVED
from oscred.batch._grid import Piece, count
from oscred.batch._sweep import MAX_POINTS
from oscred.io._datasets import axis_variables, from_dataset, require_known_format
from oscred.io._files import flush
from oscred.io._names import from_file, true_names
from oscred.maps._results import BasinMap, Scan, fraction_table
from oscred.solve._status import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MISSING = -2  # the status and the label of a point that has not been computed
_UNREADABLE = ValueError, RuntimeError, KeyError, TypeError, EOFError, MemoryError


class Store:
    """The folder that `scan` or `basin_map` has streamed to.

    Attributes:
        path: The folder.
        shape: The shape of the grid.
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        try:
            self.group: Any = zarr.open_group(self.path, mode="r")
            require_known_format(self.group.attrs, str(self.path))
            self.status = self.group["status"]
        except (OSError, KeyError, JSONDecodeError, zarr.errors.BaseZarrError) as error:  # pyright: ignore[reportAttributeAccessIssue]
            raise ValueError(
                f"{self.path} is not a store that oscred wrote, or is damaged."
            ) from error
        self.shape: tuple[int, ...] = self.status.shape
        names, dims = true_names(self.group.attrs), self.status.metadata.dimension_names
        self.dims: tuple[str, ...] = tuple(names.get(dim, str(dim)) for dim in dims)
        axes = axis_variables(self.group).values()
        arrays = self.group.arrays() if "variables" not in self.group.attrs else self._listed(names)
        self._arrays: dict[str, Any] = {
            names.get(name, name): array
            for name, array in arrays
            if array.metadata.dimension_names[: len(dims)] == dims
            and names.get(name, name) not in axes
        }
        # The sizes and times of the files of each piece, when it was last found sound.
        self._verified: dict[int, list[tuple[int, int] | None]] = {}

    @property
    def variables(self) -> list[str]:
        """The names of what is stored at each point."""
        return sorted(self._arrays)

    def pieces(self) -> Iterator[Piece]:
        """The chunks of the grid, each of which is computed and written as a whole."""
        sides = list(zip(self.shape, self.status.chunks, strict=True))
        for index in np.ndindex(*(math.ceil(size / step) for size, step in sides)):
            yield tuple(
                slice(i * step, min((i + 1) * step, size))
                for i, (size, step) in zip(index, sides, strict=True)
            )

    def first_index(self, piece: Piece) -> int:
        return int(np.ravel_multi_index([side.start for side in piece], self.shape))

    def has(self, piece: Piece) -> bool:
        """Whether every chunk of a piece is there and sound. It is read once while it stays so."""
        files = [self._file(name, piece) for name in self._arrays]
        if not self._file("status", piece).exists():
            return False
        stamp = [_stamp(file) for file in files]
        if self._verified.get(self.first_index(piece)) != stamp:
            if not self._is_sound(piece):
                return False
            self._verified[self.first_index(piece)] = stamp
        return True

    def read(self, piece: Piece) -> dict[str, NDArray]:
        """The variables of a piece, with its points along one axis."""
        return {
            name: array[piece].reshape(count(piece), *array.shape[len(piece) :])
            for name, array in self._arrays.items()
        }

    def write(self, piece: Piece, dataset: xarray.Dataset) -> None:
        """The status comes last, once the values that it vouches for are on the disk."""
        group: Any = zarr.open_group(self.path, mode="r+")
        for name in sorted(self._arrays, key=lambda name: name == "status"):
            file, folder = self._file(name, piece), self.path / self._arrays[name].path
            # Zarr may read a chunk before it writes it, and would fail on a damaged one.
            if not _can_read(self._arrays[name], piece):
                file.unlink(missing_ok=True)
            with zarr.config.set({"array.write_empty_chunks": True}):
                group[folder.name][piece] = dataset[name].values
            flush(file, *file.parents[: len(file.relative_to(folder).parts)])

    def frame_arrays(self) -> list[str]:
        """The arrays that are not filled piece by piece: the axes and the attractors."""
        filled = {array.path for array in self._arrays.values()}
        return sorted(x.name for x in self.path.iterdir() if x.is_dir() and x.name not in filled)

    def frame_checksum(self) -> str:
        digest = hashlib.sha256()
        for name in self.frame_arrays():
            values = self.group[name][...]
            digest.update(
                values.tobytes() if values.dtype.kind in "biuf" else str([*values]).encode()
            )
        return digest.hexdigest()

    def has_frame(self) -> bool:
        """Whether the axes and the attractors are as they were written."""
        try:
            checksum = self.frame_checksum()
            return self.group.attrs.get("frame_checksum", checksum) == checksum
        except _UNREADABLE:
            return False

    def open(self) -> xarray.Dataset:
        """The dataset as far as it has been computed, unchecked."""
        return from_file(xarray.open_dataset(self.path, engine="zarr", consolidated=False))

    @property
    def missing(self) -> int:
        """How many points have not been computed, or have been lost or damaged since."""
        return sum(count(piece) for piece in self.pieces() if not self.has(piece))

    @property
    def fractions(self) -> dict[int, float]:
        """The share of the points with each label, counted piece by piece."""
        dataset, counts = self.to_xarray(), Counter()
        if "labels" not in dataset.data_vars:
            raise ValueError("This scan has no labels. Pass `attractors=` to `scan`.")
        for piece in self.pieces():
            # Shifted by one, since `bincount` cannot count the label −1 of an unresolved point.
            counts.update(dict(enumerate(np.bincount(self.group["labels"][piece].ravel() + 1), -1)))
        labels = (*range(dataset.sizes.get("attractor", 0)), UNRESOLVED)
        return {label: float(counts[label] / math.prod(self.shape)) for label in labels}

    def to_xarray(self) -> xarray.Dataset:
        """The finished result as a dataset that reads from the disk on demand."""
        if missing := self.missing:
            raise ValueError(
                f"{self.path} is unfinished: {missing:,} of {math.prod(self.shape):,} points are "
                "missing or damaged. Repeat the call or the command that made it."
            )
        if not self.has_frame():
            raise ValueError(
                f"The axes or the attractors in {self.path} are damaged. Repeat the call or the "
                "command that made it."
            )
        return self.open()

    def load(self, longest: int | None = None) -> BasinMap | Scan:
        """The `BasinMap` or `Scan`; with `longest`, thinned to so many values along each axis."""
        dataset = self.to_xarray()
        if longest is not None:
            sizes = {dim: dataset.sizes[dim] for dim in self.dims if dim != "trial"}
            dataset = dataset.thin({dim: math.ceil(size / longest) for dim, size in sizes.items()})
        if dataset["status"].size > MAX_POINTS:
            raise ValueError(
                f"{self.path} has more than {MAX_POINTS:,} points. Use oscred.Store(path), and its "
                "`to_xarray()` or `load(longest=...)`."
            )
        return from_dataset(dataset.load(), str(self.path))

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """The usual picture, from at most 2048 values along each axis."""
        return self.load(2048 if len(self.shape) <= 2 else 256).plot(ax, **options)

    def __repr__(self) -> str:
        sizes = " × ".join(f"{d}[{size}]" for d, size in zip(self.dims, self.shape, strict=True))
        heading = printable(f"Store({self.path}, {sizes}")
        if missing := self.missing:
            return f"{heading}, unfinished: {missing:,} points missing)"
        if self.group.attrs["result"] != "basin_map":
            return f"{heading})"
        corner: Any = self.load(1)
        return f"{heading})\n{fraction_table(corner.names, self.fractions)}"

    def _listed(self, names: dict[str, str]) -> Iterator[tuple[str, Any]]:
        stored = {name: safe for safe, name in names.items()}
        for name in self.group.attrs["variables"]:
            try:
                yield stored.get(name, str(name)), self.group[stored.get(name, name)]
            except _UNREADABLE as error:
                raise ValueError(f"{self.path} has lost all of its {name!r}. Delete it.") from error

    def _file(self, name: str, piece: Piece) -> Path:
        """The file that holds one variable of a piece."""
        array = self._arrays[name]
        place = [side.start // step for side, step in zip(piece, array.chunks, strict=False)]
        place += [0] * (array.ndim - len(piece))
        return self.path / array.path / array.metadata.encode_chunk_key(tuple(place))

    def _is_sound(self, piece: Piece) -> bool:
        """Whether a piece decodes and has no fill value, which Zarr gives for a missing file."""
        try:
            values = self.read(piece)
        except _UNREADABLE:
            return False
        succeeded = values["status"] == Status.OK
        for name, column in values.items():
            is_there = self._file(name, piece).exists()
            if column.dtype.kind != "f":
                is_sound = (column != MISSING).all()
            elif "gradient" in name:
                # Version 0.1 wrote no file for a chunk of NaN, as when all its runs had failed.
                is_sound = is_there or not succeeded.any()
            else:
                is_sound = not np.isnan(column if name == "times" else column[succeeded]).any()
            if not is_sound:
                return False
        return True


def _stamp(file: Path) -> tuple[int, int] | None:
    try:
        return file.stat().st_size, file.stat().st_mtime_ns
    except FileNotFoundError:
        return None


def _can_read(array: Any, piece: Piece) -> bool:
    try:
        return array[piece] is not None
    except _UNREADABLE:
        return False
