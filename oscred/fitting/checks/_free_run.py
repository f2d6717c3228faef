"""How far a model's free run misses the measured coherence and period."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

COHERENCE_TOLERANCE, PERIOD_TOLERANCE = 0.1, 0.03
_DEVIATIONS = 3.0
_SPANS = 4  # the coherence is compared in so many, so that no stretch can hide in the mean
_LEAST_COHERENCE = 0.3  # below it the mean phase says little
_LEAST_LAG = 1.0  # radians over the whole recording; less is no miss, however slow the turning


class Miss(NamedTuple):
    """Of one population in one recording.

    Attributes:
        measured: The measured coherence, in the quarter in which the run is furthest from it.
        modelled: That of the run.
        by_chance: How far apart they may be in so small a population.
        turning: The run's frequency as a multiple of the measured one; 1 if it cannot be told.
        span: The times of that quarter.
    """

    measured: float
    modelled: float
    by_chance: float
    turning: float
    span: tuple[float, float]

    @property
    def size(self) -> float:
        return abs(self.modelled - self.measured)

    @property
    def misses_coherence(self) -> bool:
        return not self.size <= max(COHERENCE_TOLERANCE, self.by_chance)

    @property
    def misses_period(self) -> bool:
        return abs(self.turning - 1) > PERIOD_TOLERANCE


def miss(ts: NDArray, measured: NDArray, modelled: NDArray, coherence: NDArray, count: int) -> Miss:
    """From Z_1 of `count` oscillators and of the run. `coherence` is the run's, as measured."""
    spans = np.array_split(rows := np.flatnonzero(~np.isnan(measured)), min(_SPANS, len(rows)))
    seen, run = (np.array([x[k].mean() for k in spans]) for x in (abs(measured), coherence))
    worst = int(np.nan_to_num(abs(seen - run), nan=np.inf).argmax())
    # N independent phases scatter |Z_1| by about (1 − R²)/√(2N), and lift it from 0 as well.
    by_chance = _DEVIATIONS * (1 - min(seen[worst], run[worst]) ** 2) / np.sqrt(2 * count)

    turning, steps = 1.0, np.diff(ts)
    is_clear = np.minimum(abs(measured), abs(modelled)) > _LEAST_COHERENCE
    is_clear = is_clear[1:] & is_clear[:-1] & (steps < 1.5 * np.median(steps))
    if is_clear.mean() > 0.5:
        advance = np.angle(measured[1:] * measured[:-1].conj())[is_clear].sum()
        ahead = modelled * measured.conj()
        lead = np.angle(ahead[1:] * ahead[:-1].conj())[is_clear].sum()
        # A frame may turn with the population, which then has no period to miss.
        if abs(lead) > _LEAST_LAG and abs(advance) > 2 * np.pi:
            turning = 1 + float(lead / advance)
    first, last = ts[spans[worst][[0, -1]]].tolist()
    return Miss(float(seen[worst]), float(run[worst]), float(by_chance), turning, (first, last))
