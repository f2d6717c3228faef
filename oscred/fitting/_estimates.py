"""Values and intervals in the user's units, and in words what the data leave open."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oscred.fitting._errors import Errors
from oscred.fitting._objective import Objective

# Such a share of the variance is left to the bounds by an interval that spans half of them.
_FREE = 1 / 64
# A combination is fixed if it is known so many times better than its two parameters.
_BETTER = 4.0
_ON_BOUND = 1e-3
_MOST_FREE = 3  # among more, some pair would look fixed by chance
_COMBINATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "{}/{}": np.divide,
    "{}·{}": np.multiply,
    "{} + {}": np.add,
    "{} − {}": np.subtract,
}


class Estimates:
    """Flat arrays, with an entry for each label.

    `rivals` are the offsets of other points that fit as well; the intervals hold them all.
    """

    def __init__(
        self, objective: Objective, unit: NDArray, errors: Errors, rivals: NDArray
    ) -> None:
        count, self._objective = objective.count, objective
        self._ranges = ranges = objective.high - objective.low
        self.labels = [
            name + (str(list(index)) if index else "")
            for name, slots in objective.slots.items()
            for index in np.ndindex(slots.shape)
        ]
        self.values, self._rivals = objective.values(unit), rivals[:, :count] * ranges
        self.covariance = errors.covariance[:count, :count] * np.outer(ranges, ranges)
        self._quantiles, widths = errors.quantiles[:count], errors.half_widths[:count] * ranges
        points = self.values + np.vstack([np.zeros(count), self._rivals])
        low, high = points.min(axis=0) - widths, points.max(axis=0) + widths
        has_rival = (np.abs(self._rivals) > 2 * widths).any(axis=0)
        # On a bound the width says little, and only a rival that is far off counts.
        is_on_bound = np.minimum(unit, 1 - unit)[:count] < _ON_BOUND
        has_rival &= ~is_on_bound | (np.abs(self._rivals) > ranges / 4).any(axis=0)
        is_free = (errors.from_bounds[:count] > _FREE) | (widths > ranges / 4)
        self.is_undetermined = (is_free | has_rival) & (ranges > 0)

        self.is_angle = objective.wraps[:count]

        is_flat = errors.from_bounds[:count] > 0.5
        wraps, middle = self.is_angle, self.values
        least = np.where(wraps, middle - ranges / 2, objective.low)
        most = np.where(wraps, middle + ranges / 2, objective.high)
        self.low = np.where(is_flat, least, np.maximum(low, least))
        self.high = np.where(is_flat, most, np.minimum(high, most))

    def named(self, flat: NDArray) -> dict[str, Any]:
        """Floats, or arrays where a name has several values."""
        slots = self._objective.slots.items()
        return {name: flat[index] if index.ndim else flat[index].item() for name, index in slots}

    @property
    def undetermined(self) -> tuple[str, ...]:
        return tuple(k for k, x in self.named(self.is_undetermined).items() if np.any(x))

    def combinations(self) -> dict[str, tuple[float, float, float]]:
        """What is fixed of pairs that are not: the value, and the ends of its interval."""
        found, free = {}, np.flatnonzero(self.is_undetermined).tolist()
        for pair in itertools.combinations(free if len(free) <= _MOST_FREE else [], 2):
            pair = sorted(pair, key=lambda k: abs(self.values[k]))
            rows = (self._combined(pair, form) for form in _COMBINATIONS)
            gain, words, value, width = max(rows)
            if gain > _BETTER:
                found[words] = value, value - width, value + width
        return found

    def _combined(self, pair: list[int], form: str) -> tuple[float, str, float, float]:
        """How many times better this combination is known; its name, value and half-width."""
        function, values = _COMBINATIONS[form], self.values[pair]
        covariance, nudges = self.covariance[np.ix_(pair, pair)], 1e-20j * np.eye(2)
        with np.errstate(all="ignore"):
            # The gradient by a complex step: f'(x) = Im f(x + ih)/h, for a tiny h.
            value, gradient = function(*values), function(*(values + nudges).T).imag * 1e20
            quantile, moves = self._quantiles[pair].max(), self._rivals[:, pair]
            width = quantile * np.sqrt(max(gradient @ covariance @ gradient, 0))
            width += np.abs(function(*(values + moves).T) - value).max(initial=0)
            apart = quantile * np.sqrt(np.diag(covariance)) + np.abs(moves).max(axis=0, initial=0)
            apart = np.minimum(apart, self._ranges[pair])  # the bounds say that much
            gain = np.nan_to_num(np.abs(gradient * apart).min() / width)
        return float(gain), form.format(*(self.labels[k] for k in pair)), float(value), float(width)
