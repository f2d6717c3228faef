"""Remove what a filter, or interpolation between events, does to the estimates.

Smoothed phases do not have the model's likelihood, so its maximum θ̂ is biased. Finite populations
are therefore simulated at θ, measured as the data were, and scored at θ̂. Newton's method solves

    mean over the runs of score(θ̂; run at θ) = score(θ̂; data)

for θ. The scatter between the runs gives the errors, and the same runs give the model check what to
expect. This is indirect inference: Gouriéroux, Monfort and Renault (1993),
https://doi.org/10.1002/jae.3950080507.
"""

from typing import NamedTuple, TypeGuard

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
# Each Jacobian is taken twice, and at the end more often if this share of its square is noise.
_REPEATS, _MOST_REPEATS, _MOST_NOISE = 2, 8, 0.25
# Jacobians are finite differences over an increment: so many uncorrected standard errors, and at
# most a share of the bounds. A step goes at most a few increments.
_INCREMENT, _WIDEST, _LONGEST_STEP = 2.5, 0.12, 3.0
_MOST_INCREMENTS = 4.0  # for a slope that is too flat to show over one
_LAST_STEP, _MOST_MISFIT = 2.0, 3.0  # in standard errors
# Real signals differ from the simulated ones, which moves a statistic by about this much.
_ALLOWANCE, _ALLOWANCES = 0.01, {"drift": 0.04, "changing": 0.3}
_RESIDUAL_BIAS = 0.15  # and leaves about this share of the bias, which counts as a standard error


class Calibration(NamedTuple):
    """`tests` are those of the data, less what the smoothing makes of them."""

    unit: NDArray
    errors: Errors
    tests: list[Statistic]
    is_converged: bool


def is_smoothed(term: Term) -> TypeGuard[Likelihood]:
    return isinstance(term, Likelihood) and bool(term.series._smoothings)


def calibrate(
    objective: Objective, best: Optimum, errors: Errors, tests: list[Statistic], seed: int
) -> Calibration:
    """The estimates without the bias, with their errors and the corrected statistics.

    `errors` and `tests` are those of the data as they are. All terms must be likelihoods.
    """
    runs = _Runs(objective, best, errors, seed)
    if (last := _solved(runs, objective, best.unit)) is None:
        return Calibration(best.unit, errors, tests, False)
    back = np.linalg.inv(runs.increments).T
    information, noise = _information(back @ last.jacobians @ last.whitening)
    if noise > _MOST_NOISE:
        jacobians = runs.jacobians(last.unit, last.probes, _MOST_REPEATS)
        if np.isfinite(jacobians).all():
            information, _ = _information(back @ jacobians @ last.whitening)
    root = inverse_root(information)
    # The mean of the runs has an error of its own, which adds the share 1/count.
    covariance, dof = root @ root.T * (1 + 1 / runs.count), np.full(objective.size, runs.count - 1)
    residual_bias = _RESIDUAL_BIAS * objective.offsets(last.unit, best.unit)
    errors = errors_from(
        covariance + np.outer(residual_bias, residual_bias), root, dof, errors.inflation
    )
    return Calibration(last.unit, errors, _corrected(tests, last.scores, last.values), last.is_good)


class _Round(NamedTuple):
    """What one of Newton's steps measured, and the `unit` and `probes` that it leads to."""

    scores: NDArray
    values: NDArray
    jacobians: NDArray
    whitening: NDArray
    unit: NDArray
    probes: NDArray
    is_good: bool


def _solved(runs: "_Runs", objective: Objective, unit: NDArray) -> _Round | None:
    """Newton's method on the mean scores. Gives the last round whose runs all succeeded."""
    last, probes, reach, least = None, np.eye(len(unit)), _LONGEST_STEP, np.inf
    for _ in range(_MOST_ROUNDS):
        (scores, values), jacobians = runs.at(unit), runs.jacobians(unit, probes, _REPEATS)
        if not (np.isfinite(scores).all() and np.isfinite(jacobians).all()):
            break
        # In whitened scores, a distance counts standard errors of one experiment.
        noise = np.cov(scores.T) + 1e-6 * np.eye(len(unit))
        whitening = np.linalg.inv(np.linalg.cholesky(noise)).T
        excess, jacobian = scores.mean(axis=0) @ whitening, jacobians.mean(axis=0) @ whitening
        misfit = np.linalg.norm(excess)
        if not misfit < 1.5 * least:  # the last step made it clearly worse
            reach /= 2
        least = min(misfit, least)
        moved = objective.confined(unit + runs.increments @ _step(jacobian, excess, reach))
        change = np.linalg.solve(runs.increments, objective.offsets(moved, unit)) @ jacobian
        sizes, axes = np.linalg.eigh(jacobian @ jacobian.T)
        # The next differences reach further along the directions that have proved flat.
        probes = axes * np.clip(_INCREMENT / np.sqrt(sizes.clip(1e-9)), 1, _MOST_INCREMENTS)
        is_settled = np.linalg.norm(change) < _LAST_STEP
        is_good = bool(is_settled and np.linalg.norm(excess + change) < _MOST_MISFIT)
        last = _Round(scores, values, jacobians, whitening, unit := moved, probes, is_good)
        if is_settled and (is_good or misfit > least):
            break
    return last


class _Runs:
    """Simulated experiments. Each has the same noise at all parameters, so differences are smooth.

    Attributes:
        increments: A column for each direction in which a difference is taken.
    """

    def __init__(self, objective: Objective, best: Optimum, errors: Errors, seed: int) -> None:
        self._objective, self._scored, self._seed = objective, best.unit, seed
        _, (self._score,), (information,) = best.blocks.summed()
        self._root, self.count = inverse_root(information), _RUNS + _RUNS_FOR_EACH * objective.size
        variances, axes = np.linalg.eigh(errors.covariance)
        self.increments = axes * np.clip(_INCREMENT * np.sqrt(np.abs(variances)), 1e-9, _WIDEST)
        self._imitations = [Imitation(*pair) for pair in objective.of_kind(Likelihood, best.unit)]

    def at(self, unit: NDArray) -> tuple[NDArray, NDArray]:
        """A row for each run: its scores less those of the data, and its statistics."""
        scores, values = [], []
        for run in (self._run(unit, number) for number in range(self.count)):
            scores.append(self._scores(run))
            found = [x for pair in run.of_kind(Likelihood, self._scored) for x in residuals(*pair)]
            values.append([test.value for test in statistics(found)])
        return np.array(scores), np.array(values)

    def jacobians(self, unit: NDArray, probes: NDArray, repeats: int) -> NDArray:
        """With axes (repeat, increment, score), from differences over the columns of `probes`."""
        differences = (self.increments @ probes).T
        differences /= np.maximum(np.linalg.norm(differences, axis=1, keepdims=True) / _WIDEST, 1)
        high, low = (self._objective.confined(unit + side * differences) for side in (1, -1))
        differences = np.linalg.solve(self.increments, self._objective.offsets(high, low).T).T
        scores = np.array([
            [[self._scores(self._run(end, number)) for end in ends] for ends in (high, low)]
            for number in range(repeats)
        ])  # fmt: skip
        return np.linalg.pinv(differences) @ (scores[:, 0] - scores[:, 1])

    def _run(self, truth: NDArray, number: int) -> Objective:
        """Experiment `number`, simulated with the parameters `truth`."""
        pairs = enumerate(zip(self._imitations, self._objective.indices, strict=True))
        terms = [imitate(truth[index], [self._seed, number, k]) for k, (imitate, index) in pairs]
        return self._objective.with_terms(terms)

    def _scores(self, run: Objective) -> NDArray:
        """Less those of the data, and in standard errors."""
        score = -self._score
        for term, index, imitation in zip(run.terms, run.indices, self._imitations, strict=True):
            score[index] += term(self._scored[None, index]).summed().gradient[0] / imitation.share
        return score @ self._root


def _step(jacobian: NDArray, excess: NDArray, reach: float) -> NDArray:
    """A Newton step, damped until it is within reach. The flattest directions give way first."""
    sizes, axes = np.linalg.eigh(jacobian @ jacobian.T)
    dampings = np.geomspace(1e-2, 1e8, 101)[:, None]
    steps = -(axes.T @ jacobian @ excess) / np.maximum(sizes, dampings)
    return axes @ steps[np.argmax(np.linalg.norm(steps, axis=1) <= reach)]


def _information(jacobians: NDArray) -> tuple[NDArray, float]:
    """JJᵀ of the mean Jacobian, and the share of it that is noise.

    The scatter between the repeats would pass for information, and is taken off.
    """
    mean = jacobians.mean(axis=0)
    scatter = ((jacobians - mean) @ (jacobians - mean).swapaxes(1, 2)).mean(axis=0) / (
        len(jacobians) - 1
    )
    root = inverse_root(mean @ mean.T)
    sizes, axes = np.linalg.eigh(root.T @ (mean @ mean.T - scatter) @ root)
    factor = np.linalg.inv(root).T @ axes * np.sqrt(sizes.clip(0))
    return factor @ factor.T, np.linalg.norm(root.T @ scatter @ root, 2).item()


def _corrected(tests: list[Statistic], scores: NDArray, values: NDArray) -> list[Statistic]:
    """Each statistic, less what a run gives whose scores are those of the data.

    That is the intercept of a regression of the runs' statistics on their scores.
    """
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
