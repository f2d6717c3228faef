"""Remove what a filter, or interpolation between events, does to the estimates.

Smoothed phases do not have the model's likelihood, so its maximum is biased. Finite populations
are therefore simulated around the estimate, measured as the data were, and scored in the same way.
A regression then gives the parameters whose scores are those of the data. This is indirect
inference (Gouriéroux, Monfort and Renault, 1993). The scatter about the regression gives the
errors, and the same runs give the model check what to expect.
"""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.distributions import Samples
from oscred.dynamics.descriptions._ensemble import Ensemble
from oscred.fitting._errors import Errors, errors_from, inverse_root
from oscred.fitting._objective import Objective
from oscred.fitting._scoring import Optimum
from oscred.fitting.checks._residuals import Statistic, residuals, statistics
from oscred.fitting.terms._likelihood import Likelihood, evenly
from oscred.fitting.terms._term import Term
from oscred.models._pace import pace
from oscred.models._scales import scales
from oscred.solve._simulate import simulate

_MOST_ROUNDS = 6
_RUNS, _RUNS_FOR_EACH = 16, 4  # in a round, and more for each unknown
_SPREAD = 3.0  # of the runs, in standard errors
_WIDEST, _LONGEST_STEP = 0.12, 3.0  # as a share of the bounds, and in spreads
_MOST_PHASES, _FEWEST_OSCILLATORS = 2**19, 100
_STEP_ANGLE, _AUXILIARY_STEP = 0.15, 0.2
# Real signals differ from the simulated ones, which moves a statistic by about this much.
_ALLOWANCE = 0.01


class Calibration(NamedTuple):
    """`tests` are those of the data, less what the smoothing makes of them."""

    unit: NDArray
    errors: Errors
    tests: list[Statistic]
    is_converged: bool


def is_smoothed(term: Term) -> bool:
    return isinstance(term, Likelihood) and bool(term.series._smoothings)


def calibrate(
    objective: Objective, best: Optimum, errors: Errors, tests: list[Statistic], seed: int
) -> Calibration:
    """`errors` and `tests` are those of the data as they are. All terms must be likelihoods."""
    rng, size = np.random.default_rng(seed), objective.size
    _, (score,), (information,) = best.blocks.summed()
    root = inverse_root(information)
    unit, count = best.unit, _RUNS + _RUNS_FOR_EACH * size
    for number in range(_MOST_ROUNDS):
        spread = _spread(errors.covariance)
        draws = np.linalg.qr(rng.standard_normal((count // 2, size)))[0] * np.sqrt(count // 2)
        units = objective.confined(unit + np.vstack([draws, -draws]) @ spread.T)
        outcomes = [_outcome(objective, each, best.unit, rng) for each in units]
        scores = (np.array([x for x, _ in outcomes]) - score) @ root
        if not np.isfinite(scores).all():
            return Calibration(unit, errors, tests, False)

        # scores ≈ excess + slopes·offset, with offsets in units of the spread.
        offsets = np.linalg.solve(spread, objective.offsets(units, unit).T).T
        excess, slopes, scatter = _regression(offsets, scores)
        noise = scatter.T @ scatter / (dof := count - size - 1) + 1e-6 * np.eye(size)
        weights = slopes @ np.linalg.inv(noise)
        # Slopes that are mere scatter would pass for information.
        sizes, axes = np.linalg.eigh(weights @ slopes.T)
        gain = axes * np.maximum(sizes - 3 * size / count, 0) @ axes.T
        step = -np.linalg.solve(weights @ slopes.T + 0.1 * np.eye(size), weights @ excess)
        length = np.linalg.norm(step)
        moved = objective.confined(unit + spread @ step * min(1, _LONGEST_STEP / length))
        length = np.linalg.norm(np.linalg.solve(spread, objective.offsets(moved, unit)))

        back = np.linalg.inv(spread)
        known = inverse_root(back.T @ gain @ back)
        covariance = known @ known.T * (1 + (1 + length**2) / count)
        unit, errors = (
            moved,
            errors_from(covariance, known, np.full(size, dof - size), errors.inflation),
        )
        if is_converged := bool(number and length < 1):
            break

    values = np.array([[test.value for test in each] for _, each in outcomes])
    expected, _, scatter = _regression(scores, values)
    spreads = np.sqrt((scatter**2).sum(axis=0) / dof * (1 + 2 / count))
    tests = [
        Statistic(x.kind, x.value - mean, error, dof, max(x.allowance, _ALLOWANCE))
        for x, mean, error in zip(tests, expected.tolist(), spreads.tolist(), strict=True)
    ]
    return Calibration(unit, errors, tests, is_converged)


def _spread(covariance: NDArray) -> NDArray:
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.clip(_SPREAD * np.sqrt(np.abs(variances)), 1e-9, _WIDEST)


def _regression(x: NDArray, y: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The intercept, the slopes with a row for each column of x, and the residuals."""
    design = np.column_stack([np.ones(len(x)), x])
    coefficients = np.linalg.lstsq(design, y)[0]
    return coefficients[0], coefficients[1:], y - design @ coefficients


def _outcome(
    objective: Objective, truth: NDArray, scored: NDArray, rng: np.random.Generator
) -> tuple[NDArray, list[Statistic]]:
    """The score and the statistics at `scored`, of one experiment with the parameters `truth`."""
    score, tests = np.zeros(objective.size), []
    for term, index in zip(objective.terms, objective.indices, strict=True):
        imitation, share = _imitation(term, truth[index], rng)
        score[index] += imitation(scored[None, index]).summed().gradient[0] / share
        tests += statistics(residuals(imitation, scored[index]))
    return score, tests


def _imitation(
    term: Likelihood, unit: NDArray, rng: np.random.Generator
) -> tuple[Likelihood, float]:
    """The term for simulated data, and the share of the oscillators that they have."""
    series, model = term.series, term.family.at(unit)[0]
    smoothing = series._smoothings[0] if series._smoothings else None
    ts = smoothing.ts if smoothing else term.ts
    columns = term.some_columns(max(_MOST_PHASES // len(ts), _FEWEST_OSCILLATORS))
    populations, measured = series.populations[columns], series.phases[np.ix_(term.rows, columns)]

    # The first phases, turned back to where the filter began to read.
    turn = np.nansum(np.exp(1j * np.diff(series.phases[:9, columns], axis=0)))
    back = np.angle(turn) / np.median(np.diff(series.ts[:9])) * (term.ts[0] - ts[0])
    firsts = [
        series.phases[term.rows[0], series.populations == p] - back for p in np.unique(populations)
    ]
    states = tuple(Samples(np.resize(x[~np.isnan(x)], len(x)), compress=None) for x in firsts)

    rates = [pace(model).phases / _STEP_ANGLE]
    rates += [float(rate) / _AUXILIARY_STEP for rate in scales(model).rates.values()]
    counts = np.bincount(populations)
    method = Ensemble(counts.max(), int(rng.integers(2**31)), dt=1 / max(rates), keep_phases=True)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # NaN is seen to
        run = simulate(model, states if model.populations else states[0], ts, method=method)
    every = np.asarray(run.phases).reshape(len(ts), counts.max(), -1)
    true = np.hstack(
        [every[:, evenly(np.arange(counts.max()), n), p] for p, n in enumerate(counts)]
    )
    phases = smoothing.imitate(true, columns, term.ts, rng) if smoothing else true
    phases = np.where(np.isnan(measured), np.nan, phases)
    pairs = [
        np.count_nonzero(np.isfinite(x[1:] + x[:-1])) for x in (phases, series.phases[term.rows])
    ]
    return term.with_phases(phases, columns), pairs[0] / pairs[1]
