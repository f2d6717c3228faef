"""What is measured along the points of a branch: the least, the mean and the greatest values.

A cycle is cut into parts, and each quantity is sampled at Gauss's nodes in each part. Its Legendre
series there gives the mean as its first term, the extremes on a fine grid, and an estimate of the
error as its last terms.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from oscred.attractors._chart import TruncationErrors
from oscred.continuation.equations._cycles import Cycles
from oscred.continuation.equations._equations import Point

_NODES = legendre.leggauss(8)[0]
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))
_TO_GRID = legendre.legvander(np.linspace(-1, 1, 129), len(_NODES) - 1)
# The last terms of a part's series, as shares of the range: what is wanted, and what is trusted.
_WANTED, _SMOOTH = 2e-4, 1e-2
_MOST_PARTS = 8


class Extent(NamedTuple):
    """By the name of each quantity, with one row for each point."""

    low: dict[str, NDArray]
    mean: dict[str, NDArray]
    high: dict[str, NDArray]


def along_cycle(point: Any, parts: int) -> tuple[NDArray, NDArray]:
    """States by part and Gauss's node, and each part's share of the period.

    Every stretch between two knots or edges has so many parts.
    """
    cycles, family = point.equations, point.equations.family
    length = cycles.orbit(point.u).length
    edges = np.add.outer(np.arange(cycles.locking), family.edges(point.unit)).ravel() / length
    ends = np.union1d(cycles.shares, edges)
    lengths = np.repeat(np.diff(ends), parts) / parts
    shares = (lengths.cumsum()[:, None] - lengths[:, None] * (1 - _NODES) / 2).ravel()
    knots = np.searchsorted(cycles.shares[:-1], shares, side="right") - 1
    times = length * cycles.shares[knots], length * shares
    states = family.flow(point.states[knots], point.unit, *times, rtol=1e-8)
    return states.reshape(len(lengths), len(_NODES), -1), lengths


def extent(points: Sequence[Point]) -> Extent:
    family, units = points[0].equations.family, np.array([point.unit for point in points])
    if not isinstance(points[0].equations, Cycles):
        return Extent(*[family.measure(np.concatenate([x.states for x in points]), units)] * 3)
    rows, parts = [], 1
    for point in points:
        # Neighbours are alike, so the parts that served the last one are tried first.
        while (result := _extent(point, parts))[1] > _WANTED and parts < _MOST_PARTS:
            parts *= 2
        rows.append(result[0])
        parts = parts // 2 if parts > 1 and result[1] < _WANTED / 50 else parts
    return jax.tree.map(lambda *x: np.stack(x), *rows)


def _extent(point: Point, parts: int) -> tuple[Extent, float]:
    """Of one cycle, and how rough its quantities are on average and at their extremes."""
    family, (states, lengths) = point.equations.family, along_cycle(point, parts)
    result, roughness = Extent({}, {}, {}), 0.0
    for name, column in family.measure(states.reshape(-1, family.size), point.unit).items():
        values = column.T.reshape(*column.T.shape[:-1], len(lengths), len(_NODES))
        series = values @ _TO_SERIES.T
        size = np.ptp(values, axis=(-2, -1)) + 1e-6 * abs(values).max(axis=(-2, -1)) + 1e-300
        tails = abs(series[..., -2:]).max(axis=-1) / size[..., None]
        peaks = np.stack([values.min(axis=-1).argmin(-1), values.max(axis=-1).argmax(-1)], axis=-1)
        roughness = max(
            roughness, (tails @ lengths).max(), np.take_along_axis(tails, peaks, -1).max()
        )
        # A polynomial would overshoot at a kick, and so only a smooth part gets one.
        fine = series @ _TO_GRID.T
        low, high = (
            pick(np.where(tails < _SMOOTH, pick(fine, axis=-1), pick(values, axis=-1)), axis=-1)
            for pick in (np.min, np.max)
        )
        low = np.where(values.min(axis=(-2, -1)) >= 0, low.clip(0), low)
        for named, x in zip(result, (low, series[..., 0] @ lengths, high), strict=True):
            named[name] = x.T
    return result, roughness


def truncation_errors(point: Point) -> TruncationErrors:
    """The last terms of each cut series, in the state and, for the past, in its leading modes."""
    space, reading = point.equations.family.space, point.reading
    errors = space.tails(point.states)
    if not space.memory_time or isinstance(point.equations, Cycles):
        return errors
    modes = reading.spectrum[[0, abs(np.real(reading.spectrum)).argmin()]]
    frequency = abs(np.imag(modes)).max() + abs(reading.frequency)
    return errors._replace(past=max(errors.past, space.truncation.missed_of_mode(frequency)))
