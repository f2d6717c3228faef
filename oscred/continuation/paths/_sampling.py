"""What is measured along the points of a branch: the least, the mean and the greatest values.

A cycle is cut into parts, and each quantity is sampled at Gauss's nodes in each part. Its Legendre
series there gives the mean as its first term, the extremes on a fine grid, and an estimate of the
error as its last terms. A part is halved only where that error matters.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from oscred.attractors._chart import TruncationErrors
from oscred.batch._in_batches import rows_that_fit
from oscred.continuation.equations._cycles import Cycles
from oscred.continuation.equations._equations import Point
from oscred.continuation.family._family import FieldFamily

_NODES = legendre.leggauss(8)[0]
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))
_TO_GRID = legendre.legvander(np.linspace(-1, 1, 129), len(_NODES) - 1)
# The last terms of a part's series, as shares of the range: what is wanted, and what is trusted.
_WANTED, _SMOOTH = 2e-4, 1e-2
_MOST_HALVINGS = 4


class Extent(NamedTuple):
    """By the name of each quantity, with one row for each point."""

    low: dict[str, NDArray]
    mean: dict[str, NDArray]
    high: dict[str, NDArray]


class _Parts(NamedTuple):
    """Of some cycles. Each part is reached by a run from a knot, and lasts from `start` on.

    Attributes:
        owner: The index of its cycle.
        share: Its duration, as a share of that cycle's.
    """

    owner: NDArray
    unit: NDArray
    knot: NDArray
    knot_time: NDArray
    start: NDArray
    duration: NDArray
    share: NDArray

    @staticmethod
    def of(point: Any, owner: int = 0) -> "_Parts":
        """One between every two knots or edges."""
        cycles, length = point.equations, point.equations.orbit(point.u).length
        ends = cycles.shares
        if cycles.locking:
            edges = np.add.outer(np.arange(cycles.locking), cycles.family.edges(point.unit))
            ends = np.union1d(ends, edges / length)
        knots, shares = np.searchsorted(cycles.shares, ends[:-1], side="right") - 1, np.diff(ends)
        owners, units = np.full(len(shares), owner), np.tile(point.unit, (len(shares), 1))
        times = length * cycles.shares[knots], length * ends[:-1], length * shares
        return _Parts(owners, units, point.states[knots], *times, shares)

    def halved(self, chosen: NDArray) -> "_Parts":
        twice = _Parts(*(x[chosen].repeat(2, axis=0) for x in self))
        start = twice.start + twice.duration / 2 * (np.arange(len(twice.start)) % 2)
        return twice._replace(start=start, duration=twice.duration / 2, share=twice.share / 2)

    def states(self, family: FieldFamily) -> tuple[NDArray, NDArray]:
        """At the nodes of each part in turn, with their parameters."""
        x, units, t0 = (y.repeat(len(_NODES), 0) for y in (self.knot, self.unit, self.knot_time))
        times = self.start[:, None] + self.duration[:, None] * (1 + _NODES) / 2
        return family.flow(x, units, t0, times.ravel(), rtol=1e-8), units


def along_cycle(point: Point) -> NDArray:
    """Some hundred states, in the order of time."""
    parts = _Parts.of(point)
    return parts.halved(parts.share > 0).states(point.equations.family)[0]


def extent(points: Sequence[Point]) -> Extent:
    family, units = points[0].equations.family, np.array([point.unit for point in points])
    named = family.measure(np.array([point.states[0] for point in points]), units)
    if not isinstance(points[0].equations, Cycles):
        return Extent(named, named, named)
    at_once = rows_that_fit(len(_NODES) * points[0].states.size, most=len(points))
    groups = (_of_cycles(points[k : k + at_once]) for k in range(0, len(points), at_once))
    ends = np.cumsum([x[0].size for x in named.values()])[:-1]

    def by_name(columns: NDArray) -> dict[str, NDArray]:
        pairs = zip(named.items(), np.split(columns, ends, axis=1), strict=True)
        return {name: x.reshape(like.shape) for (name, like), x in pairs}

    return Extent(*map(by_name, np.concatenate([*groups], axis=1)))


def _of_cycles(points: Sequence[Point]) -> NDArray:
    """The least, the mean and the greatest values, each by cycle and quantity."""
    family, each = points[0].equations.family, map(_Parts.of, points, range(len(points)))
    parts = _Parts(*map(np.concatenate, zip(*each, strict=True)))
    values = _sampled(family, parts)
    # The greatest of the quantities and of their negatives: in any sample, and in any series.
    seen, greatest = np.full((2, len(points), 2 * values.shape[1]), -np.inf)
    mean = np.zeros((len(points), values.shape[1]))
    for halvings in range(_MOST_HALVINGS + 1):
        series, owner = values @ _TO_SERIES.T, parts.owner
        peaks = np.hstack([values.max(axis=-1), -values.min(axis=-1)])
        np.maximum.at(seen, owner, peaks)
        top, depth = np.split(seen, 2, axis=1)
        size = np.tile(top + depth + 1e-6 * np.maximum(top, depth) + 1e-300, 2)[owner]
        tails = np.tile(abs(series[..., -2:]).max(axis=-1), 2) / size
        # An extreme may lie between two nodes, or between the last node and the end.
        may_peak = peaks + 0.1 * np.tile(np.ptp(values, axis=-1), 2) >= seen[owner]
        is_rough = tails * np.where(may_peak, 1, 16 * parts.share[:, None]) > _WANTED
        is_split = np.any(is_rough, axis=1).ravel() & (halvings < _MOST_HALVINGS)

        # A polynomial would overshoot at a kick, and so only a smooth part gets one.
        is_fitted = may_peak & (tails < _SMOOTH) & ~is_split[:, None]
        peaks[is_fitted] = (np.hstack([series, -series])[is_fitted] @ _TO_GRID.T).max(axis=-1)
        np.maximum.at(greatest, owner, peaks)
        np.add.at(mean, owner, series[..., 0] * (parts.share * ~is_split)[:, None])
        if not is_split.any():
            break
        values = _sampled(family, parts := parts.halved(is_split))
    high, depth = np.split(greatest, 2, axis=1)
    is_positive = np.split(seen, 2, axis=1)[1] <= 0
    return np.array([np.where(is_positive, (-depth).clip(0), -depth), mean, high])


def _sampled(family: FieldFamily, parts: _Parts) -> NDArray:
    """By part, quantity and node."""
    named = family.measure(*parts.states(family)).values()
    return np.concatenate([x.reshape(len(parts.owner), len(_NODES), -1) for x in named], -1).mT


def truncation_errors(point: Point) -> TruncationErrors:
    """The last terms of each cut series, in the state and, for the past, in its leading modes."""
    space, reading = point.equations.family.space, point.reading
    if not space.has_series:
        return TruncationErrors()
    errors = space.tails(point.states)
    if not space.memory_time or point.equations.has_multipliers:
        return errors
    modes = reading.spectrum[[0, abs(np.real(reading.spectrum)).argmin()]]
    frequency = abs(np.imag(modes)).max() + abs(reading.frequency)
    return errors._replace(past=max(errors.past, space.truncation.missed_of_mode(frequency)))
