"""A scan in a Zarr folder, which may be unfinished and need not fit in memory."""

import math
from collections import Counter
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray
import zarr

from oscred.analysis._classify import UNRESOLVED
from oscred.analysis._results import fraction_table
from oscred.io._datasets import from_dataset, require_known_format
from oscred.solve._sweep import MAX_POINTS

MISSING = -2  # the status and the label of a point that has not been computed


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
        except (OSError, KeyError, zarr.errors.BaseZarrError) as error:  # pyright: ignore[reportAttributeAccessIssue]
            raise ValueError(f"{self.path} is not a store that oscred wrote.") from error
        self.shape: tuple[int, ...] = self.status.shape
        self.dims: tuple[str, ...] = self.status.metadata.dimension_names

    def pieces(self) -> Iterator[tuple[slice, ...]]:
        """The chunks of the grid, each of which is computed and written as a whole."""
        sides = list(zip(self.shape, self.status.chunks, strict=True))
        for index in np.ndindex(*(math.ceil(size / step) for size, step in sides)):
            yield tuple(
                slice(i * step, min((i + 1) * step, size))
                for i, (size, step) in zip(index, sides, strict=True)
            )

    def has(self, piece: tuple[slice, ...]) -> bool:
        """The status is written last, so it vouches for the rest of its piece."""
        return bool(self.status[tuple(side.start for side in piece)] != MISSING)

    @property
    def missing(self) -> int:
        """How many points have not been computed."""
        return sum(count(piece) for piece in self.pieces() if not self.has(piece))

    @property
    def fractions(self) -> dict[int, float]:
        """The share of the points with each label, counted piece by piece."""
        dataset, counts = self.to_xarray(), Counter()
        if "labels" not in dataset:
            raise ValueError("This scan has no labels. Pass `attractors=` to `scan`.")
        for piece in self.pieces():
            counts.update(dict(enumerate(np.bincount(self.group["labels"][piece].ravel() + 1), -1)))
        labels = (*range(dataset.sizes.get("attractor", 0)), UNRESOLVED)
        return {label: float(counts[label] / math.prod(self.shape)) for label in labels}

    def to_xarray(self) -> xarray.Dataset:
        """The finished result as a dataset that reads from the disk on demand."""
        if missing := self.missing:
            raise ValueError(
                f"{self.path} is unfinished: {missing:,} of {math.prod(self.shape):,} points are "
                "missing. Repeat the call or the command that made it."
            )
        return xarray.open_dataset(self.path, engine="zarr", consolidated=False)

    def load(self, longest: int | None = None) -> Any:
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

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """The usual picture, from at most 2048 values along each axis."""
        return self.load(2048 if len(self.shape) <= 2 else 256).plot(ax, **options)

    def __repr__(self) -> str:
        sizes = " × ".join(
            f"{dim}[{size}]" for dim, size in zip(self.dims, self.shape, strict=True)
        )
        if missing := self.missing:
            return f"Store({self.path}, {sizes}, unfinished: {missing:,} points missing)"
        if self.group.attrs["result"] != "basin_map":
            return f"Store({self.path}, {sizes})"
        return f"Store({self.path}, {sizes})\n{fraction_table(self.load(1).names, self.fractions)}"


def count(piece: tuple[slice, ...]) -> int:
    return math.prod(side.stop - side.start for side in piece)
