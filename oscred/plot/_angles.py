"""Axes of angles, marked in π."""

import re
from collections.abc import Container
from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, Locator, MaxNLocator, MultipleLocator
from numpy.typing import ArrayLike

_SHORT = 0.2  # in half turns
_ANGLE = re.compile(r"(phi|theta|psi|alpha|.*phase|.*angle)_?\d*")


def is_angle(name: str, values: ArrayLike = (), angles: Container[str] = ()) -> bool:
    """By its name, by its use, or because its values or their cells span one turn."""
    count = np.size(values)
    # Cell centres span one cell less than the cells do.
    spans = np.ptp(np.asarray(values)) * np.array([1, count / (count - 1)]) if count > 1 else 0
    return bool(_ANGLE.fullmatch(name) or name in angles or np.isclose(spans, 2 * np.pi).any())


def mark_in_pi(axis: Axis) -> None:
    axis.set_major_locator(_HalfTurnTicks())
    axis.set_major_formatter(_HalfTurnLabels())


class _HalfTurnTicks(Locator):
    """At fractions of π, or at its decimals where the axis is short."""

    def __call__(self) -> Any:
        low, high = _half_turns_in_view(self.axis)
        step = 2.0 ** np.round(np.log2(max(high - low, _SHORT) / 4))
        locator = MultipleLocator(step) if high - low > _SHORT else MaxNLocator(4)
        return np.pi * np.asarray(locator.tick_values(low, high))


class _HalfTurnLabels(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        low, high = _half_turns_in_view(self.axis)
        if abs(x) < 1e-9 * (high - low):
            return "$0$"
        if high - low <= _SHORT:
            return rf"${x / np.pi:.8g}\pi$"
        top, bottom = Fraction(x / np.pi).limit_denominator(64).as_integer_ratio()
        factor = {1: "", -1: "-"}.get(top, top)
        return rf"${factor}\pi" + ("$" if bottom == 1 else f"/{bottom}$")


def _half_turns_in_view(axis: Any) -> list[float]:
    return sorted(axis.get_view_interval() / np.pi)
