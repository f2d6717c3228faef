"""A density of frequencies as a table that is fine wherever the density is rough."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

Function = Callable[[NDArray], NDArray]

_NODES, _WEIGHTS = legendre.leggauss(12)
_FIRST_PANELS, _MOST_PANELS = 64, 512
_NARROWEST = 2.0**-44  # of the range. Below it, the nodes of a panel would run together.
# The Legendre coefficients of a panel from its values, and the integral of those up to each node.
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))
_UP_TO_NODES = legendre.legvander(_NODES, len(_NODES)) @ legendre.legint(_TO_SERIES, lbnd=-1)


class Table(NamedTuple):
    """Gauss–Legendre panels between the `ends`, with a row of the density's values for each."""

    ends: NDArray
    values: NDArray

    @staticmethod
    def of(density: Function, low: float, high: float, tolerance: float) -> "Table":
        """Panels are halved until each is right to this share of the whole mass.

        The density must be zero outside the range.
        """
        ends = np.linspace(low, high, _FIRST_PANELS + 1)
        while True:
            table = Table(ends, density(_nodes(ends)))
            widths = np.diff(ends)
            is_rough = _roughness(density, ends) * widths > tolerance * table.masses.sum()
            is_rough &= widths > _NARROWEST * (high - low)
            if not is_rough.any() or len(widths) + is_rough.sum() > _MOST_PANELS:
                return table
            ends = np.sort(np.append(ends, (ends[:-1] + widths / 2)[is_rough]))

    @property
    def nodes(self) -> NDArray:
        return _nodes(self.ends)

    @property
    def masses(self) -> NDArray:
        """The weights of a sum over `nodes` that stands for ∫ g(ν)…dν."""
        return self.values * _WEIGHTS * np.diff(self.ends)[:, None] / 2

    @property
    def below(self) -> NDArray:
        """The share of the mass that lies below each node."""
        totals = self.masses.sum(axis=1)
        within = self.values @ _UP_TO_NODES.T * np.diff(self.ends)[:, None] / 2
        below = (totals.cumsum() - totals)[:, None] + within
        return np.maximum.accumulate(below.ravel()) / totals.sum()

    def halvings(self) -> tuple[NDArray, NDArray]:
        """The middles and half-widths of the range, of its halves, and so on down to the panels."""
        found, waiting = [], [(self.ends[0], self.ends[-1])]
        while waiting:
            low, high = waiting.pop()
            middle, half = (low + high) / 2, (high - low) / 2
            found.append((middle, half))
            if (abs(self.ends - middle) < half / 2).any():
                waiting += [(low, middle), (middle, high)]
        middles, halves = np.transpose(found)
        return middles, halves


def _nodes(ends: NDArray, reach: float = 1.0) -> NDArray:
    return ends[:-1, None] + np.diff(ends)[:, None] * (1 + reach * _NODES) / 2


def _roughness(density: Function, ends: NDArray) -> NDArray:
    """The last terms of a series over each panel and its sides, where a kink or a jump shows."""
    return abs(density(_nodes(ends, reach=3.0)) @ _TO_SERIES[-2:].T).max(axis=1)
