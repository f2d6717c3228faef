"""What the picture of a fit shows of the phases, beside what the fitted model would give."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.fitting._calibration import is_smoothed
from oscred.fitting._imitation import Imitation
from oscred.fitting.checks._residuals import residuals
from oscred.fitting.kalman._innovations import Innovations
from oscred.fitting.terms._likelihood import Likelihood

_IMITATIONS, _FOR_THE_MEAN = 16, 4


class Evidence(NamedTuple):
    """Of one recording. The residuals u have axes (interval, oscillator), and are 0 if missing.

    Attributes:
        measured: The residuals of each population.
        expected: Those of simulations, if the phases are smoothed. Otherwise they are uniform.
        ts: The times of `coherence`.
        coherence: That of those simulations, with axes (run, time) and any for populations.
    """

    measured: list[NDArray]
    expected: list[NDArray]
    ts: NDArray
    coherence: NDArray


def evidence(term: Likelihood | Innovations, unit: NDArray, seed: int) -> Evidence:
    others = _imitations(term, unit, seed, _IMITATIONS) if is_smoothed(term) else []
    return Evidence(
        [x.u for x in residuals(term, unit)],
        [x.u for other in others for x in residuals(other, unit)],
        term.ts,
        np.array([other.series.coherence for other in others]),
    )


def imitated_coherence(term: Likelihood, unit: NDArray, seed: int) -> NDArray:
    """That which the model's populations would show at `term.ts`, measured like the data."""
    others = _imitations(term, unit, seed, _FOR_THE_MEAN)
    return np.mean([other.series.coherence for other in others], axis=0)


def _imitations(term: Likelihood, unit: NDArray, seed: int, count: int) -> list[Likelihood]:
    imitate = Imitation(term, unit)
    return [imitate(unit, [seed, number]) for number in range(count)]
