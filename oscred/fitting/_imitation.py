"""A finite population, simulated with the model and measured as the data were."""

import warnings

import numpy as np
from numpy.typing import NDArray

from oscred.distributions import Samples
from oscred.dynamics.descriptions._ensemble import Ensemble
from oscred.fitting.terms._likelihood import Likelihood
from oscred.models._pace import pace
from oscred.models._scales import scales
from oscred.signals._arrays import evenly
from oscred.solve._simulate import simulate

_MOST_PHASES, _FEWEST_OSCILLATORS = 2**19, 100
_STEP_ANGLE, _AUXILIARY_STEP = 0.15, 0.2


def imitation(
    term: Likelihood, unit: NDArray, rng: np.random.Generator
) -> tuple[Likelihood, float]:
    """The term for simulated data, and the share of the oscillators that they have."""
    series, model = term.series, term.family.at(unit)[0]
    smoothing = series._smoothings[0] if series._smoothings else None
    ts = smoothing.ts if smoothing else term.ts
    columns = term.some_columns(max(_MOST_PHASES // len(ts), _FEWEST_OSCILLATORS))
    populations, measured = series.populations[columns], series.phases[np.ix_(term.rows, columns)]

    start = int(np.abs(ts - term.ts[0]).argmin())
    firsts = [series.phases[term.rows[0], series.populations == p] for p in np.unique(populations)]
    states = tuple(Samples(np.resize(x[~np.isnan(x)], len(x)), compress=None) for x in firsts)

    rates = [pace(model).phases / _STEP_ANGLE]
    rates += [float(rate) / _AUXILIARY_STEP for rate in scales(model).rates.values()]
    counts = np.bincount(populations)
    method = Ensemble(counts.max(), int(rng.integers(2**31)), dt=1 / max(rates), keep_phases=True)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # NaN is seen to
        run = simulate(model, states if model.populations else states[0], ts[start:], method=method)
    every = np.asarray(run.phases).reshape(len(ts) - start, counts.max(), -1)
    true = np.hstack(
        [every[:, evenly(np.arange(counts.max()), n), p] for p, n in enumerate(counts)]
    )
    # The smoothing reads earlier phases too. For those, the first ones are turned back.
    turn = np.nansum(np.exp(1j * np.diff(series.phases[:9, columns], axis=0)))
    speed = np.angle(turn) / np.median(np.diff(series.ts[:9]))
    true = np.vstack([true[0] + speed * (ts[:start, None] - ts[start]), true])
    phases = smoothing.imitate(true, columns, term.ts, rng) if smoothing else true
    phases = np.where(np.isnan(measured), np.nan, phases)
    pairs = [
        np.count_nonzero(np.isfinite(x[1:] + x[:-1])) for x in (phases, series.phases[term.rows])
    ]
    return term.with_phases(phases, columns), pairs[0] / pairs[1]
