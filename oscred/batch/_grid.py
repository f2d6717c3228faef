"""The points of a scan."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._support._checks import as_real, enforce, finite
from oscred._support._tracing import array_module
from oscred.batch._named_arguments import order_names

Piece = tuple[slice, ...]  # a part of a grid whose flat indices are a range
TRIAL = "#trial"  # its key in a point, which no parameter can have


class Points(eqx.Module):
    """Scattered points for a scan: one 1-D array for each name, all of the same length.

    Examples:
        >>> oscred.Points(eps=[0.1, 0.3], phi0=[3.0, 2.0]).columns["eps"].shape
        (2,)
    """

    columns: dict[str, Array]

    def __init__(self, **columns: ArrayLike | Sequence[ArrayLike]) -> None:
        self.columns = {name: as_real(name, values, ndim=1) for name, values in columns.items()}
        lengths = {name: len(values) for name, values in self.columns.items()}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"Scattered points need arrays of one length, got {lengths}.")


Axes = Mapping[str, Any] | Sequence[Mapping[str, Any]] | Points


class Grid(eqx.Module):
    """Named values: the axes of a product grid, or the columns of scattered points.

    With `trials`, each point is repeated that many times along a last dimension.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    values: tuple[Array, ...]
    scattered: bool = eqx.field(static=True)
    trials: int | None = eqx.field(static=True, default=None)

    @staticmethod
    def of(axes: Axes, *functions: object) -> "Grid":
        """Check `axes`, and order them like the parameters of `functions`."""
        if isinstance(axes, Sequence):
            axes = _points_from_rows(axes)
        if not isinstance(axes, Mapping | Points):
            raise TypeError(f"`axes` must map names to 1-D arrays or list points, got {axes!r}.")
        columns = axes.columns if isinstance(axes, Points) else axes
        names = order_names("axes", list(columns), functions)
        values = tuple(as_real(f"axes[{name!r}]", columns[name], ndim=1) for name in names)
        for name, axis in zip(names, values, strict=True):
            if not len(axis):
                raise ValueError(f"`axes[{name!r}]` is empty; it needs at least one value.")
            enforce(finite(f"axes[{name!r}]", axis))
        return Grid(names, values, scattered=isinstance(axes, Points))

    @property
    def dims(self) -> tuple[str, ...]:
        return (("point",) if self.scattered else self.names) + (("trial",) if self.trials else ())

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(axis.shape[-1] for axis in self.values)
        shape = lengths[:1] if self.scattered else lengths
        return (*shape, self.trials) if self.trials else shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def as_dict(self) -> dict[str, Array]:
        return dict(zip(self.names, self.values, strict=True))

    def part(self, piece: Piece) -> "Grid":
        """The smaller grid that a piece covers."""
        sides = piece[:1] * len(self.names) if self.scattered else piece
        values = tuple(np.asarray(x)[side] for x, side in zip(self.values, sides, strict=False))
        return dataclasses.replace(self, values=values, trials=self.trials and count(piece[-1:]))

    def points(self, flat: Any) -> dict[str, Any]:
        """The points with these flat indices, as NumPy arrays unless something is traced."""
        # Consecutive points need no index arithmetic, which would take longer than a short run.
        if isinstance(flat, range) and flat.step == 1 and flat and not self.trials:
            strides = (math.prod(self.shape[k + 1 :]) for k in range(len(self.names)))
            return {
                name: _repeated(np.asarray(axis), 1 if self.scattered else stride, flat)
                for (name, axis), stride in zip(self.as_dict().items(), strides, strict=True)
            }
        flat = as_array(flat)
        xp = array_module(self.values, flat)
        indices = xp.unravel_index(flat, self.shape)
        points = {
            name: xp.asarray(axis)[indices[0 if self.scattered else position]]
            for position, (name, axis) in enumerate(self.as_dict().items())
        }
        return points | ({TRIAL: indices[-1].astype(self.values[0].dtype)} if self.trials else {})


def as_array(indices: Any) -> Any:
    if isinstance(indices, range):
        return np.arange(indices.start, indices.stop, indices.step)
    return indices


def _repeated(axis: NDArray, stride: int, flat: range) -> NDArray:
    """axis[flat // stride % len(axis)], without a division for each point."""
    first, last = flat[0] // stride, flat[-1] // stride
    count, start = last - first + 1, first % len(axis)
    values = axis[start : start + count]
    if count > len(values):  # the range runs past the end of the axis, and starts it again
        values = np.append(values, np.resize(axis, count - len(values)))
    if stride == 1:
        return values
    return values.repeat(
        np.diff(np.clip(stride * np.arange(first, last + 2), flat.start, flat.stop))
    )


def count(piece: Piece) -> int:
    """The number of points in a piece."""
    return math.prod(side.stop - side.start for side in piece)


def _points_from_rows(rows: Sequence[Mapping[str, ArrayLike]]) -> Points:
    if not rows or any(not isinstance(r, Mapping) or r.keys() != rows[0].keys() for r in rows):
        raise ValueError("`axes` as a list must hold at least one dict, all with the same names.")
    return Points(**{name: [row[name] for row in rows] for name in rows[0]})
