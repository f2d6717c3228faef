"""Remove what a filter, or interpolation between events, does to the estimates.

Smoothed phases do not have the model's likelihood, so its maximum is biased. Finite populations
are therefore simulated around the estimate, measured as the data were, and scored in the same way.
A regression then gives the parameters whose scores are those of the data. This is indirect
inference (Gouriéroux, Monfort and Renault, 1993). The scatter about the regression gives the
errors, and the same runs give the model check what to expect.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.fitting._errors import Errors, errors_from, inverse_root
from oscred.fitting._imitation import imitation
from oscred.fitting._objective import Objective
from oscred.fitting._scoring import Optimum
from oscred.fitting.checks._residuals import Statistic, residuals, statistics
from oscred.fitting.terms._likelihood import Likelihood
from oscred.fitting.terms._term import Term

_MOST_ROUNDS = 6
_RUNS, _RUNS_FOR_EACH = 16, 4  # in a round, and more for each unknown
_SPREAD = 3.0  # of the runs, in standard errors
_WIDEST, _LONGEST_STEP = 0.12, 3.0  # as a share of the bounds, and in spreads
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
        other, share = imitation(term, truth[index], rng)
        score[index] += other(scored[None, index]).summed().gradient[0] / share
        tests += statistics(residuals(other, scored[index]))
    return score, tests
