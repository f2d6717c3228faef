"""Spreads of any shape: from a density, or from measured frequencies."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._support._checks import as_count, as_number, as_real, enforce, finite, positive
from oscred._support._tracing import is_traced
from oscred.spreads._classes import fitted_classes
from oscred.spreads._spread import ScaledSpread, as_tolerance, judged
from oscred.spreads._table import Function, Table

_FEWEST_MEASURED, _MOST_MEASURED = 5, 10_000_000
# In bandwidths: the bins of the measured values, the reach of a Gaussian, and the widest range.
_BIN, _REACH, _WIDEST = 1 / 16, 8.0, 1000.0
_TABLE_TOLERANCE = 1e-14  # for the mass, the mean and the width


class TabulatedSpread(ScaledSpread):
    """`center` is the mean, and `width` the standard deviation. Draws come from a table."""

    _nodes: Array
    _values: Array
    _below: Array

    def _tabulate(self, function: Function, low: float, high: float, tolerance: float) -> None:
        """For any multiple of a density, which is called only within the range."""

        def within(x: NDArray) -> NDArray:
            values, is_inside = np.zeros(x.shape), (x > low) & (x < high)
            values[is_inside] = function(x[is_inside])
            return values

        table = Table.of(within, low, high, _TABLE_TOLERANCE)
        nodes, masses = table.nodes.ravel(), table.masses.ravel()
        if not (mass := masses.sum()) > 0:
            raise ValueError(f"`function` is no density: it is zero from {low:g} to {high:g}.")
        mean = float(masses @ nodes / mass)
        width = math.sqrt(masses @ (nodes - mean) ** 2 / mass)
        classes = fitted_classes(
            lambda x: within(mean + width * x) * width / mass,
            (low - mean) / width,
            (high - mean) / width,
            tolerance,
        )
        self._build(width, mean, judged(classes, tolerance))
        columns = (nodes - mean) / width, table.values.ravel() * width / mass, table.below
        nodes, values, below = (as_real("table", x, ndim=1) for x in columns)
        vars(self).update(_nodes=nodes, _values=values, _below=below)

    def _standard_density(self, x: Array) -> Array:
        return jnp.interp(x, self._nodes, self._values, left=0.0, right=0.0)

    def _standard_draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jnp.interp(jax.random.uniform(key, shape), self._below, self._nodes)


class Density(TabulatedSpread):
    """A spread with any density between two limits. To vary its width, use `scaled`.

    Args:
        function: The density at an array of frequencies, or any multiple of it. It may have kinks
            and jumps, each of which costs classes. A peak must be wider than 1/1000 of the range.
        low: The lowest frequency.
        high: The highest.
        tolerance: The largest `error`; 1e-6 by default.

    Examples:
        >>> print(f"{spreads.Density(lambda x: 1 - x**2, -1, 1).density(0.0):.3f}")
        0.750
    """

    def __init__(
        self,
        function: Callable[[NDArray], ArrayLike],
        low: float,
        high: float,
        *,
        tolerance: float | None = None,
    ) -> None:
        if not callable(function):
            raise TypeError(f"`function` must be a function of the frequency, got {function!r}.")
        low, high = float(_fixed("low", low, ndim=0)), float(_fixed("high", high, ndim=0))
        enforce(positive("high - low", high - low))

        def checked(x: NDArray) -> NDArray:
            with jax.ensure_compile_time_eval():
                result = function(x)
            values = np.broadcast_to(_fixed("function(x)", result, None, is_finite=False), x.shape)
            if (is_bad := ~((values >= 0) & np.isfinite(values))).any():
                at = is_bad.argmax()
                raise ValueError(
                    f"`function` is no density: it is {values[at]:g} at {x[at]:g}, and must be "
                    "finite and non-negative."
                )
            return values

        self._tabulate(checked, low, high, as_tolerance(tolerance, 1e-6))


class Measured(TabulatedSpread):
    """The spread of a population of which these frequencies are a sample.

    Each is blurred by a Gaussian, and all are then drawn together so that the mean and the variance
    stay those of the sample. The frequencies are added to the model's ω, so set that to zero or
    subtract their mean. To vary the width, use `scaled`.

    Args:
        frequencies: Angular frequencies, or currents; from 5 to ten million.
        bandwidth: The standard deviation of the blur. By default that of Silverman's rule,
            0.9·min(σ, IQR/1.34)·n^(−1/5), which is too wide for peaks that lie far apart.
        tolerance: The largest `error`; 1e-4 by default. The sample itself is uncertain by 1/√n.
    """

    def __init__(
        self,
        frequencies: ArrayLike | list[float],
        bandwidth: float | None = None,
        *,
        tolerance: float | None = None,
    ) -> None:
        values = _fixed("frequencies", frequencies, ndim=1)
        as_count("len(frequencies)", len(values), _FEWEST_MEASURED, _MOST_MEASURED)
        if values.min() == values.max():
            raise ValueError(
                f"`frequencies` are all {values[0]:g}, so there is no spread. Add that to ω."
            )
        mean, sigma = values.mean(), values.std()
        if bandwidth is None:
            quartiles = np.ptp(np.quantile(values, [0.25, 0.75]))
            blur = 0.9 * min(sigma, quartiles / 1.34 or sigma) * len(values) ** -0.2
        else:
            blur = float(_fixed("bandwidth", bandwidth, ndim=0))
            enforce(positive("bandwidth", blur))
        if np.ptp(values) > _WIDEST * blur:
            raise ValueError(
                f"`frequencies` reach from {values.min():g} to {values.max():g}, which is over "
                f"{_WIDEST:g} times the `bandwidth`, {blur:.3g}. Drop the outliers, or raise that."
            )

        # Values that lie close together are merged into their mean.
        _, bins, counts = np.unique(
            np.round((values - mean) / (_BIN * blur)), return_inverse=True, return_counts=True
        )
        offsets = np.bincount(bins, values - mean) / counts
        shrink = sigma / math.sqrt(counts @ offsets**2 / len(values) + blur**2)
        peaks, blur = mean + shrink * offsets, shrink * blur

        def blurred(x: NDArray) -> NDArray:
            total = np.zeros(x.shape)
            for peak, count in zip(peaks, counts, strict=True):
                total += count * np.exp(-(((x - peak) / blur) ** 2) / 2)
            return total

        low, high = peaks[0] - _REACH * blur, peaks[-1] + _REACH * blur
        self._tabulate(blurred, low, high, as_tolerance(tolerance, 1e-4))


def _fixed(name: str, value: object, ndim: int | None, is_finite: bool = True) -> NDArray:
    """Real numbers that shape the spread, in double precision."""
    if is_traced(value):
        raise TypeError(
            f"`{name}` sets the shape of the spread, and cannot be traced or scanned. Build the "
            "spread beforehand, and vary its width with `scaled`."
        )
    as_real(name, value, ndim)
    array = as_number(name, value).astype(float)
    if is_finite:
        enforce(finite(name, array))
    return array
