"""What is measured along the points of a branch: the least, the mean and the greatest values."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.polynomial import legendre
from numpy.typing import NDArray

from oscred.continuation.equations._cycles import Cycles
from oscred.continuation.equations._equations import Point

_NODES, _WEIGHTS = legendre.leggauss(8)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))
_TO_GRID = legendre.legvander(np.linspace(-1, 1, 129), len(_NODES) - 1)
_ROUGHNESS = 1e-3


class Extent(NamedTuple):
    """By the name of each quantity, with one row for each point."""

    low: dict[str, NDArray]
    mean: dict[str, NDArray]
    high: dict[str, NDArray]


def along_cycles(points: Sequence[Point]) -> NDArray:
    """States by point, segment and Gauss's node."""
    family = points[0].equations.family
    times = _shares(points) * np.array([[point.reading.period] for point in points])
    starts = times[:, :-1, None] + 0 * _NODES
    ends = starts + np.diff(times)[..., None] * (1 + _NODES) / 2
    knots = np.repeat(np.concatenate([point.states for point in points]), len(_NODES), axis=0)
    units = np.repeat([point.unit for point in points], starts[0].size, axis=0)
    return family.flow(knots, units, starts.ravel(), ends.ravel()).reshape(*starts.shape, -1)


def extent(points: Sequence[Point]) -> Extent:
    family, units = points[0].equations.family, np.array([point.unit for point in points])
    if not isinstance(points[0].equations, Cycles):
        return Extent(*[family.measure(np.concatenate([x.states for x in points]), units)] * 3)
    states, weights = along_cycles(points), np.diff(_shares(points))[..., None] * _WEIGHTS / 2
    rows = states.reshape(-1, family.size), np.repeat(units, weights[0].size, axis=0)
    result = Extent({}, {}, {})
    for name, column in family.measure(*rows).items():
        values = np.moveaxis(column.reshape(*weights.shape, -1), -1, 1)
        series = values @ _TO_SERIES.T
        # A polynomial would overshoot at a kick, and so only a smooth segment gets one.
        size = np.ptp(values, axis=(2, 3))[..., None]
        is_smooth = abs(series[..., -2:]).max(axis=-1) <= _ROUGHNESS * size
        fine = series @ _TO_GRID.T
        low, high = (
            pick(np.where(is_smooth, pick(fine, axis=-1), pick(values, axis=-1)), axis=-1)
            for pick in (np.min, np.max)
        )
        low = np.where(values.min(axis=(2, 3)) >= 0, low.clip(0), low)
        mean = (values * weights[:, None]).sum(axis=(2, 3))
        for named, x in zip(result, (low, mean, high), strict=True):
            named[name] = x.reshape(len(points), *column.shape[1:])
    return result


def delay_error(point: Point) -> float:
    """The last terms of the series that stands for the past, in the state and its leading modes."""
    manifold, reading = point.equations.family.manifold, point.reading
    if manifold.chart is None or (line := manifold.chart.line) is None:
        return 0.0
    _, series = manifold.chart.parts(point.states @ manifold.embedding[:, manifold.populations :])
    tail = max(abs(terms[:, -2:]).max() for terms in series.values())
    if isinstance(point.equations, Cycles):
        return float(tail)
    modes = reading.spectrum[[0, abs(reading.spectrum.real).argmin()]]
    angle = (abs(modes.imag).max() + abs(reading.frequency)) * manifold.span / 2
    # These are the terms of exp(iωt), which fall only beyond its angle.
    last = np.sqrt(2 * line.terms) * scipy.special.spherical_jn(
        line.terms - 1, min(angle, line.terms)
    )
    return float(max(tail, abs(last)))


def _shares(points: Sequence[Any]) -> NDArray:
    return np.array([point.equations.shares for point in points])
