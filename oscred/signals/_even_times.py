"""Measurements at uneven times, or with gaps, on an even grid."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred._support._console import counted, listed
from oscred.signals._arrays import MAX_MEASUREMENTS

# Shares of the usual step: times may be rounded by the first, and a gap exceeds the second.
_ROUNDING, _GAP = 0.02, 1.5


class Spacing(NamedTuple):
    """`gaps` are the rows that a gap follows. `is_even` says that the other steps are all alike."""

    step: float
    gaps: NDArray
    is_even: bool

    @staticmethod
    def of(ts: NDArray, harmless: float = 0.0) -> "Spacing":
        """Among uneven times, a step up to `harmless` is no gap, however long it seems."""
        steps = np.diff(ts)
        usual = np.quantile(steps, 0.5, method="lower")
        is_gap = steps > _GAP * usual
        step = steps[~is_gap].mean()
        # Each time is compared with the grid, since small differences of the steps add up.
        places = np.append(0, np.cumsum(np.maximum(np.round(steps / step), 1)))
        exact = (ts[-1] - ts[0]) / places[-1]
        is_even = bool(np.abs((ts - ts[0]) / exact - places).max() <= _ROUNDING)
        if not is_even:
            is_gap &= steps > harmless
        return Spacing(float(exact if is_even else step), np.flatnonzero(is_gap), is_even)

    def remarks(self, ts: NDArray) -> list[str]:
        spans = [f"{ts[k]:g} to {ts[k + 1]:g}" for k in self.gaps]
        gaps = f"{counted(len(spans), 'gap')} in the times, from {listed(spans, 3)}"
        return ([gaps] if spans else []) + (["the times are uneven"] if not self.is_even else [])


def on_even_times(ts: NDArray, values: NDArray, spacing: Spacing) -> tuple[NDArray, NDArray]:
    """With NaN in the gaps. Uneven times are interpolated."""
    if spacing.is_even and not len(spacing.gaps):
        return ts, values
    count = int((ts[-1] - ts[0]) / spacing.step + _ROUNDING) + 1
    if count * values.shape[1] > MAX_MEASUREMENTS:
        raise ValueError(
            f"With its gaps, the recording spans {count:,} steps, which is too many. Name a time "
            "within each long gap in `changes`."
        )
    grid = ts[0] + spacing.step * np.arange(count)
    if spacing.is_even:
        rows = np.round((ts - ts[0]) / spacing.step).astype(int)
        even = np.full((count, values.shape[1]), np.nan)
        grid[rows], even[rows] = ts, values
        return grid, even
    return grid, interpolated(grid, ts, values, spacing)


def interpolated(grid: NDArray, ts: NDArray, values: NDArray, spacing: Spacing) -> NDArray:
    """With NaN in the gaps, and beyond the ends."""
    before = np.clip(np.searchsorted(ts, grid, side="right") - 1, 0, len(ts) - 2)
    share = ((grid - ts[before]) / np.diff(ts)[before])[:, None]
    even = (1 - share) * values[before] + share * values[before + 1]
    is_beyond = np.abs(share[:, 0] - 0.5) > 0.5 + _ROUNDING
    even[np.isin(before, spacing.gaps) | is_beyond] = np.nan
    return even
