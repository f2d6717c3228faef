"""From an optimum to a `Fit`: its intervals, its model check and its caveats."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oscred._support._activity import activity
from oscred._support._console import counted
from oscred.fitting import _caveats
from oscred.fitting._calibration import calibrate, is_smoothed
from oscred.fitting._errors import errors_at, rivals
from oscred.fitting._estimates import Estimates
from oscred.fitting._evidence import evidence, imitated_coherence
from oscred.fitting._final_state import final_state
from oscred.fitting._objective import Objective
from oscred.fitting._result import Fit
from oscred.fitting._scoring import Optimum
from oscred.fitting.checks._free_run import Miss, miss
from oscred.fitting.checks._residuals import residuals, statistics
from oscred.fitting.checks._verdict import verdict, wandering
from oscred.fitting.kalman._innovations import Innovations
from oscred.fitting.terms._likelihood import Likelihood
from oscred.fitting.terms._term import Term
from oscred.fitting.terms._trajectory import Trajectory
from oscred.signals._phase_series import PhaseSeries
from oscred.signals._summary import Summary, joined
from oscred.solve._run import Run


def assessed(objective: Objective, optima: list[Optimum], seed: int) -> Fit:
    """The fit at the best optimum."""
    best = optima[0]
    unit, errors = best.unit, errors_at(objective, best)
    others = rivals(objective, optima, errors)
    found = [x for pair in _of_phases(objective, unit) for x in residuals(*pair)]
    tests = statistics(found)
    wanderings = [wandering(*pair) for pair in objective.of_kind(Trajectory, unit)]
    terms, calibration = [term for term, _ in _of_phases(objective, unit)], None
    if any(map(is_smoothed, terms)):
        with activity("simulating the measurement"):
            calibration = calibrate(objective, best, errors, tests, seed)
        unit, errors, tests, _ = calibration

    estimates = Estimates(objective, unit, errors, others)
    caveats = [*_caveats.of_search(objective, best, unit, estimates), *_caveats.of_series(terms)]
    if calibration:
        plain = objective.values(best.unit)
        caveats += _caveats.of_smoothing(terms, plain, estimates, calibration.is_converged)
    elif filtered := objective.of_kind(Innovations, unit):
        caveats += _caveats.of_filtering(filtered, errors)
    elif found:
        caveats += _caveats.of_sharing(found)

    pairs = objective.of_kind(Term, unit)
    run = functools.cache(lambda k: pairs[k][0].run(pairs[k][1]))
    models = tuple(term.family.at(own[: term.family.size])[0] for term, own in pairs)
    misses = [
        x
        for k, (term, own) in enumerate(pairs)
        if isinstance(term, Likelihood | Innovations)
        for x in _misses(term, own, run(k), seed)
    ]
    low, high = estimates.named(estimates.low), estimates.named(estimates.high)
    columns = estimates.values, estimates.low, estimates.high, estimates.is_undetermined
    summaries = [*_summaries(objective)]
    if any(x.in_bursts for each in summaries for x in each.parts):
        caveats.append(_caveats.BURSTS)
    return Fit(
        params=estimates.named(estimates.values),
        intervals={name: (low[name], high[name]) for name in low},
        undetermined=estimates.undetermined,
        combinations=estimates.combinations(),
        covariance=estimates.covariance,
        check=verdict(models[0], found, tests, misses, wanderings),
        caveats=tuple(caveats),
        log_likelihood=-best.loss,
        models=models,
        data=tuple(term.data for term in objective.terms),
        _heading=_heading(objective),
        _rows=tuple(zip(estimates.labels, *(x.tolist() for x in columns), strict=True)),
        _simulate=run,
        _evidence=lambda: [evidence(*pair, seed) for pair in _of_phases(objective, unit)],
        summary=joined(summaries) if summaries else None,
        _final=lambda k: final_state(*pairs[k]),
    )


def _summaries(objective: Objective) -> Iterator[Summary]:
    """A mean field need not have a rhythm, and only a potential is expected to."""
    for data in (term.data for term in objective.terms):
        if isinstance(data, PhaseSeries):
            yield data.summary()
        elif [*data.quantities] == ["potential"]:
            with contextlib.suppress(ValueError):
                yield data.summary()


def _of_phases(
    objective: Objective, unit: NDArray
) -> list[tuple[Likelihood | Innovations, NDArray]]:
    return [*objective.of_kind(Likelihood, unit), *objective.of_kind(Innovations, unit)]


def _misses(term: Likelihood | Innovations, unit: NDArray, run: Run[Any], seed: int) -> list[Miss]:
    """Those of each population."""
    ts, series = np.asarray(run.ts), term.series
    measured, modelled = (
        np.reshape(x, (len(ts), -1))
        for x in (series.moment(1)[-len(ts) :], np.asarray(run.moment(1)))
    )
    # Smoothing hides jumps, and so raises the coherence.
    if isinstance(term, Innovations):
        coherence = abs(modelled) / term.fading(unit)
    elif is_smoothed(term):
        imitated = imitated_coherence(term, unit, seed).reshape(len(term.ts), -1)
        coherence = np.column_stack([np.interp(ts, term.ts, x) for x in imitated.T])
    else:
        coherence = abs(modelled)
    # The last phases are too unsure to judge by.
    is_sure = ts <= max(ts[-1] - (term.margin / 2 if isinstance(term, Innovations) else 0), ts[0])
    curves = (x[is_sure].T for x in (measured, modelled, coherence))
    columns = zip(*curves, np.bincount(series.populations), strict=True)
    return [miss(ts[is_sure], *each) for each in columns]


def _heading(objective: Objective) -> str:
    first, *others = objective.terms
    what = counted(len(objective.terms), "recording") if others else first.description
    return f"{type(first.family.template).__name__} fitted to {what}"
