"""Fisher's scoring within bounds, from several starts at once.

    (I + λ·diag I)·δ = −∇loss

is Newton's method with the information I in place of the Hessian, which needs first derivatives
only. The damping λ is Marquardt's (1963), https://doi.org/10.1137/0111030. No library's optimiser
takes that matrix and shares a batch of solves between starts.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.fitting._objective import Objective
from oscred.fitting.terms._term import Evaluation

_MOST_STEPS = 100
_LONGEST_STEP = 0.3  # as a share of the bounds
_TOWARDS_BOUND = 0.9  # the share of the way that one step may go
_LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e4
# In log L. The second is the gain that the next step must promise, 0.03 standard errors.
ROUGH, FINE = 0.25, 5e-4
_HOPELESS = 50.0  # a start that a sketch leaves so far behind in log L is dropped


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
        _Descent(objective, unit, blocks, np.zeros(len(unit), bool) if held is None else held[k])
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
    optima = (
        Optimum(x.unit, x.blocks, x.full_step, x.predicted_gain < max(tolerance, ROUGH))
        for x in runs
    )
    return sorted(optima, key=lambda optimum: optimum.loss)


def _evaluated(objective: Objective, units: NDArray) -> list[Evaluation]:
    evaluation = objective(units)
    return [Evaluation(*(x[k : k + 1] for x in evaluation)) for k in range(len(units))]


class _Descent:
    """One start. Steps that fail raise its damping, and shrink its trust radius.

    Attributes:
        unit: The best point so far, with its `loss` and its evaluation `blocks`.
        full_step: The undamped step from there.
        predicted_gain: By how much that should lower the loss.
    """

    def __init__(
        self, objective: Objective, unit: NDArray, blocks: Evaluation, held: NDArray
    ) -> None:
        self._objective, self._held, self._damping, self.loss = objective, held, 0.0, np.inf
        self._trust_radius = _LONGEST_STEP
        self.consider(unit, blocks)

    def goes_on(self, tolerance: float) -> bool:
        return self.predicted_gain > tolerance and self._damping < _MOST_DAMPING

    def has_met(self, other: "_Descent") -> bool:
        """Whether the other is within about a standard error, or near and heading here."""
        offset = self._objective.offsets(other.unit, self.unit)
        miss = offset + other.full_step - self.full_step
        is_near = np.abs(offset).max() < 0.02
        return bool(is_near and miss @ self._information @ miss < 1)

    def trial(self) -> NDArray:
        """The next point to evaluate."""
        step = self._step(self._damping) if self._damping else self.full_step
        self._tried = step * min(1, self._trust_radius / np.abs(step).max(initial=1e-300))
        return self._objective.confined(self.unit + self._tried)

    def consider(self, unit: NDArray, blocks: Evaluation) -> None:
        """Adapt the damping to how well the trial did, and move there if it is better."""
        (loss,), (gradient,), (information,) = blocks.summed()
        if np.isfinite(self.loss):
            if self.loss - loss > 0.25 * self._gain(self._tried):
                self._damping = self._damping / 8 if self._damping > _LEAST_DAMPING else 0.0
                self._trust_radius = min(2 * self._trust_radius, _LONGEST_STEP)
            else:
                self._damping = max(8 * self._damping, _LEAST_DAMPING)
                self._trust_radius = np.abs(self._tried).max() / 2
        if loss < self.loss:
            self.unit, self.blocks, self.loss = unit, blocks, loss
            self._gradient, self._information = gradient, information
            self.full_step = self._step(0.0)
            self.predicted_gain = self._gain(self.full_step)

    def _gain(self, step: NDArray) -> float:
        """The fall of the loss over this step, if it were quadratic."""
        return float(-step @ (self._gradient + self._information @ step / 2))

    def _step(self, damping: float) -> NDArray:
        """The damped step, by an active set.

        Unknowns that would leave the bounds stop short of them, and the others adapt.
        """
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
            # Go as far as the first bound, and fix the unknown that meets it.
            step += min(shares.min(), 1) * change
            if shares.min() >= 1:
                break
            free = free & (shares > shares.min())
        return step
