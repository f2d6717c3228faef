"""Fisher's scoring within bounds, from several starts at once.

It is Newton's method with the information in place of the Hessian, which needs first derivatives
only. No library's optimiser takes that matrix and shares a batch of solves between starts.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.fitting._objective import Objective
from oscred.fitting.terms._term import Evaluation

_MOST_STEPS = 100
_LONGEST_STEP = 0.3
_TOWARDS_BOUND = 0.9  # the share of the way that one step may go
_LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e4
# In log L. The second is the gain that the next step must promise, 0.03 standard errors.
ROUGH, FINE = 0.25, 5e-4
_HOPELESS = 50.0


class Optimum(NamedTuple):
    """`blocks` is the evaluation there, and `step` what is left of the way."""

    unit: NDArray
    blocks: Evaluation
    step: NDArray
    is_converged: bool

    @property
    def loss(self) -> float:
        return float(self.blocks.loss[0])


def best_optima(objective: Objective, starts: NDArray) -> list[Optimum]:
    """The distinct optima that the starts lead to, best first."""
    units, sketches = starts, objective.sketches()
    for sketch in sketches:
        optima = descend(sketch, units, ROUGH)
        units = np.array([x.unit for x in optima if x.loss < optima[0].loss + _HOPELESS])
        units = units if len(units) else starts
    # Early times alone may have led all the starts astray.
    return descend(objective, np.vstack([units, starts]) if sketches[1:] else units, FINE)


def descend(
    objective: Objective, starts: NDArray, tolerance: float, held: NDArray | None = None
) -> list[Optimum]:
    """Best first. Starts that meet become one, unless some of their unknowns are `held`."""
    runs = [
        _Run(objective, unit, blocks, np.zeros(len(unit), bool) if held is None else held[k])
        for k, (unit, blocks) in enumerate(zip(starts, _evaluated(objective, starts), strict=True))
    ]
    runs = [run for run in runs if np.isfinite(run.loss)]
    for _ in range(_MOST_STEPS):
        runs = sorted(runs, key=lambda run: run.loss)
        if held is None:
            runs = [x for k, x in enumerate(runs) if not any(y.has_met(x) for y in runs[:k])]
        if not (active := [run for run in runs if run.goes_on(tolerance)]):
            break
        trials = np.array([run.trial() for run in active])
        for run, unit, blocks in zip(active, trials, _evaluated(objective, trials), strict=True):
            run.consider(unit, blocks)
    optima = (Optimum(x.unit, x.blocks, x.newton, x.promise < max(tolerance, ROUGH)) for x in runs)
    return sorted(optima, key=lambda optimum: optimum.loss)


def _evaluated(objective: Objective, units: NDArray) -> list[Evaluation]:
    evaluation = objective(units)
    return [Evaluation(*(x[k : k + 1] for x in evaluation)) for k in range(len(units))]


class _Run:
    """One start. Steps that fail raise its damping, as in Marquardt's method."""

    def __init__(
        self, objective: Objective, unit: NDArray, blocks: Evaluation, held: NDArray
    ) -> None:
        self._objective, self._held, self._damping, self.loss = objective, held, 0.0, np.inf
        self._reach = _LONGEST_STEP
        self.consider(unit, blocks)

    def goes_on(self, tolerance: float) -> bool:
        return self.promise > tolerance and self._damping < _MOST_DAMPING

    def has_met(self, other: "_Run") -> bool:
        """Whether the other is within about a standard error, or near and heading here."""
        offset = self._objective.offsets(other.unit, self.unit)
        miss = offset + other.newton - self.newton
        is_near = np.abs(offset).max() < 0.02
        return bool(is_near and miss @ self._information @ miss < 1)

    def trial(self) -> NDArray:
        step = self._step(self._damping) if self._damping else self.newton
        self._tried = step * min(1, self._reach / np.abs(step).max(initial=1e-300))
        return self._objective.confined(self.unit + self._tried)

    def consider(self, unit: NDArray, blocks: Evaluation) -> None:
        (loss,), (gradient,), (information,) = blocks.summed()
        if np.isfinite(self.loss):
            if self.loss - loss > 0.25 * self._gain(self._tried):
                self._damping = self._damping / 8 * (self._damping > _LEAST_DAMPING)
                self._reach = min(2 * self._reach, _LONGEST_STEP)
            else:
                self._damping = max(8 * self._damping, _LEAST_DAMPING)
                self._reach = np.abs(self._tried).max() / 2
        if loss < self.loss:
            self.unit, self.blocks, self.loss = unit, blocks, loss
            self._gradient, self._information = gradient, information
            self.newton = self._step(0.0)
            self.promise = self._gain(self.newton)

    def _gain(self, step: NDArray) -> float:
        return float(-step @ (self._gradient + self._information @ step / 2))

    def _step(self, damping: float) -> NDArray:
        """Unknowns that would leave the bounds stop short of them, and the others adapt."""
        matrix = self._information + np.diag((damping + 1e-11) * np.diag(self._information) + 1e-2)
        reach = np.where(self._objective.wraps, np.inf, _TOWARDS_BOUND)
        least, most = -reach * np.maximum(self.unit, 1e-300), reach * (1 - self.unit)
        step, free = np.zeros(len(self.unit)), ~self._held
        for _ in range(2 * len(step)):
            push = self._gradient + matrix[:, ~free] @ step[~free]
            change = np.zeros(len(step))
            change[free] = -np.linalg.solve(matrix[free][:, free], push[free]) - step[free]
            room = np.where(change > 0, most, least) - step
            shares = np.divide(room, change, out=np.full(len(step), np.inf), where=change != 0)
            step += min(shares.min(), 1) * change
            if shares.min() >= 1:
                break
            free = free & (shares > shares.min())
        return step
