"""Remove what a filter, or interpolation between events, does to the estimates.

Smoothed phases do not have the model's likelihood, so its maximum is biased. Finite populations
are therefore simulated, measured as the data were, and scored in the same way. Newton's method then
finds the parameters whose mean scores are those of the data. This is indirect inference. The
scatter between the runs gives the errors, and the same runs give the model check what to expect.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.fitting._errors import Errors, errors_from, inverse_root
from oscred.fitting._imitation import Imitation
from oscred.fitting._objective import Objective
from oscred.fitting._scoring import Optimum
from oscred.fitting.checks._residuals import Statistic, residuals, statistics
from oscred.fitting.terms._likelihood import Likelihood
from oscred.fitting.terms._term import Term

_MOST_ROUNDS = 8
_RUNS, _RUNS_FOR_EACH = 18, 2  # at the estimate, and more for each unknown
# Each slope is taken twice, and at the end more often if this share of its square is noise.
_REPEATS, _MOST_REPEATS, _MOST_NOISE = 2, 8, 0.25
# Slopes are taken over a nudge: so many uncorrected standard errors, and at most a share of the
# bounds. A step goes at most a few nudges.
_NUDGE, _WIDEST, _LONGEST_STEP = 2.5, 0.12, 3.0
_MOST_NUDGES = 4.0  # for a slope that is too flat to show over one
_LAST_STEP, _MOST_MISFIT = 2.0, 3.0  # in standard errors
# Real signals differ from the simulated ones, which moves a statistic by about this much.
_ALLOWANCE, _ALLOWANCES = 0.01, {"drift": 0.04, "changing": 0.3}
_DOUBTED = 0.15  # and leaves about this share of the bias, which counts as a standard error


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
    runs = _Runs(objective, best, errors, seed)
    if (last := _solved(runs, objective, best.unit)) is None:
        return Calibration(best.unit, errors, tests, False)
    back = np.linalg.inv(runs.nudges).T
    information, noise = _information(back @ last.slopes @ last.whitening)
    if noise > _MOST_NOISE:
        slopes = runs.slopes(last.unit, last.probes, _MOST_REPEATS)
        if np.isfinite(slopes).all():
            information, _ = _information(back @ slopes @ last.whitening)
    root = inverse_root(information)
    covariance, dof = root @ root.T * (1 + 1 / runs.count), np.full(objective.size, runs.count - 1)
    doubt = _DOUBTED * objective.offsets(last.unit, best.unit)
    errors = errors_from(covariance + np.outer(doubt, doubt), root, dof, errors.inflation)
    return Calibration(last.unit, errors, _corrected(tests, last.scores, last.values), last.is_good)


class _Round(NamedTuple):
    """What one of Newton's steps measured, and the `unit` and `probes` that it leads to."""

    scores: NDArray
    values: NDArray
    slopes: NDArray
    whitening: NDArray
    unit: NDArray
    probes: NDArray
    is_good: bool


def _solved(runs: "_Runs", objective: Objective, unit: NDArray) -> _Round | None:
    """The last round whose runs all succeeded."""
    last, probes, reach, least = None, np.eye(len(unit)), _LONGEST_STEP, np.inf
    for _ in range(_MOST_ROUNDS):
        (scores, values), slopes = runs.at(unit), runs.slopes(unit, probes, _REPEATS)
        if not (np.isfinite(scores).all() and np.isfinite(slopes).all()):
            break
        noise = np.cov(scores.T) + 1e-6 * np.eye(len(unit))
        whitening = np.linalg.inv(np.linalg.cholesky(noise)).T
        excess, slope = scores.mean(axis=0) @ whitening, slopes.mean(axis=0) @ whitening
        misfit = np.linalg.norm(excess)
        reach, least = reach / (1 if misfit < 1.5 * least else 2), min(misfit, least)
        moved = objective.confined(unit + runs.nudges @ _step(slope, excess, reach))
        change = np.linalg.solve(runs.nudges, objective.offsets(moved, unit)) @ slope
        sizes, axes = np.linalg.eigh(slope @ slope.T)
        probes = axes * np.clip(_NUDGE / np.sqrt(sizes.clip(1e-9)), 1, _MOST_NUDGES)
        is_settled = np.linalg.norm(change) < _LAST_STEP
        is_good = bool(is_settled and np.linalg.norm(excess + change) < _MOST_MISFIT)
        last = _Round(scores, values, slopes, whitening, unit := moved, probes, is_good)
        if is_settled and (is_good or misfit > least):
            break
    return last


class _Runs:
    """Simulated experiments. Each has the same noise at all parameters, so differences are smooth.

    Attributes:
        nudges: A column for each direction in which a slope is taken.
    """

    def __init__(self, objective: Objective, best: Optimum, errors: Errors, seed: int) -> None:
        self._objective, self._scored, self._seed = objective, best.unit, seed
        _, (self._score,), (information,) = best.blocks.summed()
        self._root, self.count = inverse_root(information), _RUNS + _RUNS_FOR_EACH * objective.size
        variances, axes = np.linalg.eigh(errors.covariance)
        self.nudges = axes * np.clip(_NUDGE * np.sqrt(np.abs(variances)), 1e-9, _WIDEST)
        self._imitations = [Imitation(*pair) for pair in objective.of_kind(Likelihood, best.unit)]

    def at(self, unit: NDArray) -> tuple[NDArray, NDArray]:
        """A row for each run: its scores less those of the data, and its statistics."""
        scores, values = [], []
        for run in (self._run(unit, number) for number in range(self.count)):
            scores.append(self._scores(run))
            found = [x for pair in run.of_kind(Likelihood, self._scored) for x in residuals(*pair)]
            values.append([test.value for test in statistics(found)])
        return np.array(scores), np.array(values)

    def slopes(self, unit: NDArray, probes: NDArray, repeats: int) -> NDArray:
        """With axes (repeat, nudge, score), from differences over the columns of `probes`."""
        ways = (self.nudges @ probes).T
        ways /= np.maximum(np.linalg.norm(ways, axis=1, keepdims=True) / _WIDEST, 1)
        high, low = (self._objective.confined(unit + side * ways) for side in (1, -1))
        ways = np.linalg.solve(self.nudges, self._objective.offsets(high, low).T).T
        scores = np.array([
            [[self._scores(self._run(end, number)) for end in ends] for ends in (high, low)]
            for number in range(repeats)
        ])  # fmt: skip
        return np.linalg.pinv(ways) @ (scores[:, 0] - scores[:, 1])

    def _run(self, truth: NDArray, number: int) -> Objective:
        pairs = enumerate(zip(self._imitations, self._objective.indices, strict=True))
        terms = [imitate(truth[index], [self._seed, number, k]) for k, (imitate, index) in pairs]
        return self._objective.with_terms(terms)

    def _scores(self, run: Objective) -> NDArray:
        score = -self._score
        for term, index, imitation in zip(run.terms, run.indices, self._imitations, strict=True):
            score[index] += term(self._scored[None, index]).summed().gradient[0] / imitation.share
        return score @ self._root


def _step(slope: NDArray, excess: NDArray, reach: float) -> NDArray:
    """Newton's, damped until it is within reach. So the flattest directions give way first."""
    sizes, axes = np.linalg.eigh(slope @ slope.T)
    dampings = np.geomspace(1e-2, 1e8, 101)[:, None]
    steps = -(axes.T @ slope @ excess) / np.maximum(sizes, dampings)
    return axes @ steps[np.argmax(np.linalg.norm(steps, axis=1) <= reach)]


def _information(slopes: NDArray) -> tuple[NDArray, float]:
    """Less the scatter between the repeats, which would pass for it; and that part's size."""
    mean = slopes.mean(axis=0)
    scatter = ((slopes - mean) @ (slopes - mean).swapaxes(1, 2)).mean(axis=0) / (len(slopes) - 1)
    root = inverse_root(mean @ mean.T)
    sizes, axes = np.linalg.eigh(root.T @ (mean @ mean.T - scatter) @ root)
    factor = np.linalg.inv(root).T @ axes * np.sqrt(sizes.clip(0))
    return factor @ factor.T, np.linalg.norm(root.T @ scatter @ root, 2).item()


def _corrected(tests: list[Statistic], scores: NDArray, values: NDArray) -> list[Statistic]:
    """Against what a run gives whose scores are those of the data."""
    design = np.column_stack([np.ones(len(scores)), scores])
    weights, dof = np.linalg.pinv(design), len(scores) - design.shape[1]
    scatter = ((values - design @ weights @ values) ** 2).sum(axis=0) / dof
    means, errors = weights[0] @ values, np.sqrt(scatter * (1 + weights[0] @ weights[0]))
    return [
        Statistic(
            x.kind, x.value - mean, error, dof, _ALLOWANCES.get(x.kind, _ALLOWANCE) + x.allowance
        )
        for x, mean, error in zip(tests, means.tolist(), errors.tolist(), strict=True)
    ]
