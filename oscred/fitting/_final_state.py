"""The state in which a recording left its population, in a few numbers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.fitting.kalman._innovations import Innovations
from oscred.fitting.terms._likelihood import Likelihood, usable_rows
from oscred.fitting.terms._term import Term
from oscred.signals._arrays import evenly

_MOST_PHASES = 128
_LEADS = np.linspace(0, 2.5, 251)  # in radians for one standard deviation of the frequencies


class FinalState(NamedTuple):
    """An oscillator with the frequency ν has one of the `phases`, plus `lead`·ν, at the time t."""

    t: float
    phases: NDArray
    lead: float


def final_state(term: Term, unit: NDArray) -> list[FinalState]:
    """That of each population, if it has phases. Where it may, the mean one is turned to 0."""
    if not isinstance(term, Likelihood | Innovations):
        return []
    series, rows = term.series, usable_rows(term.series)
    margin = term.margin / 2 if isinstance(term, Innovations) else 0.0
    row = rows[max(np.searchsorted(series.ts[rows], series.ts[-1] - margin, "right") - 1, 0)]
    points, own = np.exp(1j * series.phases[row]), np.zeros(len(series.names))
    if term.family.at(unit[: term.family.size])[0].without_inputs().symmetric:
        points *= np.exp(-1j * np.angle(np.nansum(points)))
    if isinstance(term, Innovations) and term.family.template._spread is not None:
        means, variances = term.frequencies(unit)
        own = np.random.default_rng(0).normal(means, np.sqrt(variances.clip(0)))
    states = []
    for population in np.unique(series.populations):
        is_there = (series.populations == population) & ~np.isnan(points)
        z, frequencies = points[is_there], own[is_there] - own[is_there].mean()
        # Fast oscillators are ahead. Taking their lead off must leave the rest most coherent.
        leads = _LEADS / frequencies.std() if frequencies.any() else np.zeros(1)
        some = evenly(np.arange(len(z)), min(len(z), 2048))
        lead = leads[abs(np.exp(-1j * np.outer(leads, frequencies[some])) @ z[some]).argmax()]
        center = np.angle((z := z * np.exp(-1j * lead * frequencies)).sum())
        phases = center + np.sort(np.angle(z * np.exp(-1j * center)))
        states.append(
            FinalState(
                float(series.ts[row]), evenly(phases, min(len(z), _MOST_PHASES)), float(lead)
            )
        )
    return states
