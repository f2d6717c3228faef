"""Limited-memory BFGS with barrier terms, from several starts in step.

Each row minimises f(x) + weight·Σ_j b_j(x), where b_j ≈ −log(distance from a boundary). All rows
are evaluated in one call, so that they share a batch of runs; a line search would keep the others
waiting, so a step that fails is only shortened for the next round.

The inverse Hessian of f has the compact form of Byrd, Nocedal and Schnabel, Math. Program. 63, 129
(1994), https://doi.org/10.1007/BF01582063.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_PAIRS = 10  # of steps and changes of the gradient, which is the usual memory of L-BFGS
_STALLED_ROUNDS = 6  # without a gain, before a row rests; one alone may have been a poor step
_ARMIJO = 1e-4  # the share of the predicted decrease that a step must bring


class Evaluation(NamedTuple):
    """An objective at points in rows. An infinite value marks a forbidden point.

    Attributes:
        value: f, without the barrier terms.
        gradient: ∇f.
        metric: A rough diagonal of the Hessian of f, which serves as a preconditioner.
        barriers: b_j, by row and term.
        barrier_gradients: ∇b_j. Near the boundary the Hessian of b_j is ∇b_j ∇b_jᵀ, so this steep
            part of the curvature need not be learnt.
    """

    value: NDArray
    gradient: NDArray
    metric: NDArray
    barriers: NDArray
    barrier_gradients: NDArray

    @staticmethod
    def without_barriers(value: NDArray, gradient: NDArray, metric: NDArray) -> "Evaluation":
        return Evaluation(value, gradient, metric, value[:, None][:, :0], gradient[:, None][:, :0])


@np.errstate(all="ignore")  # a forbidden point has any numbers
def descend(
    objective: Callable[[NDArray], Evaluation],
    x: NDArray,
    reach: float,
    rounds: int,
    tolerance: float,
    watched: Callable[[NDArray], NDArray] = np.isfinite,
    weight: float = 1.0,
) -> tuple[NDArray, NDArray]:
    """The best point and value of each row, after at most so many calls of the objective.

    No step is longer than 1 in the metric, or than `reach` in any entry. Barrier terms count with
    their `weight`. A row rests once several steps gain less than `tolerance`. The descent ends when
    all rest that are `watched`, which is a function of the values.
    """

    def evaluated(x: NDArray) -> Evaluation:
        value, gradient, metric, barriers, barrier_gradients = objective(x)
        value, gradient = (
            value + weight * barriers.sum(axis=1),
            gradient + weight * barrier_gradients.sum(axis=1),
        )
        is_allowed = np.isfinite(value + gradient.sum(axis=1))
        barriers, barrier_gradients = barriers.copy(), barrier_gradients.copy()
        gradient[~is_allowed], barriers[~is_allowed], barrier_gradients[~is_allowed] = 0, 0, 0
        metric = np.where(is_allowed[:, None], metric, 1)
        return Evaluation(
            np.where(is_allowed, value, np.inf), gradient, metric, barriers, barrier_gradients
        )

    x, here = x.copy(), evaluated(x)
    memory, step_size = _Memory(x.shape), np.full(len(x), 0.3)
    record, stalled = here.value.copy(), np.zeros(len(x), int)
    for _ in range(rounds):
        is_active = np.isfinite(here.value) & (stalled < _STALLED_ROUNDS)
        if not (is_active & watched(here.value)).any():
            break
        direction = _direction(memory, here, weight) * is_active[:, None]
        length = np.maximum(
            np.sqrt(np.vecdot(direction, here.metric * direction)),
            abs(direction).max(axis=1) / reach,
        )
        step = direction * (step_size / np.maximum(length, 1))[:, None]
        there, predicted = evaluated(x + step), np.vecdot(here.gradient, step)
        is_better = is_active & (there.value <= here.value + _ARMIJO * predicted)

        # As b rises by Δb, ∇b grows by the factor exp(Δb). `_direction` accounts for that, so it
        # is left out of what BFGS learns.
        steepening = np.expm1((there.barriers - here.barriers).clip(max=10))[:, None]
        change = (
            there.gradient - here.gradient - weight * (steepening @ here.barrier_gradients)[:, 0]
        )
        memory.add(step, change * np.isfinite(there.value)[:, None], here.metric)
        step_size = np.where(is_better, np.minimum(2.5 * step_size, 1), 0.35 * step_size)
        for old, new in zip((x, *here), (x + step, *there), strict=True):
            old[is_better] = new[is_better]
        has_gained = here.value < record - tolerance
        record[has_gained] = here.value[has_gained]
        # A long step that fails shows no more than that it was too long.
        stalled = np.where(has_gained, 0, stalled + (is_better | (-predicted < 3 * tolerance)))
    return x, here.value


def _direction(memory: "_Memory", here: Evaluation, weight: float) -> NDArray:
    """The quasi-Newton step −(B + weight·NᵀN)⁻¹ g, where the rows of N are the ∇b_j.

    Only H = B⁻¹ is at hand. By Woodbury's formula the step is −Hg + HNᵀ(NHNᵀ + 1/weight)⁻¹ NHg.
    """
    normals = here.barrier_gradients
    columns = memory.times(
        np.concatenate([here.gradient[:, None], normals], axis=1).mT, here.metric
    )
    newton, images = columns[..., :1], columns[..., 1:]
    if normals.size:
        coupling = normals @ images + np.eye(normals.shape[1]) / weight
        newton = newton - images @ np.linalg.solve(coupling, normals @ newton)
    return -newton[..., 0]


class _Memory:
    """The last steps of each row, with the changes of the gradient. Unused places hold zeros."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._pairs = np.zeros((2, shape[0], _PAIRS, shape[1]))
        self._ages = np.tile(np.arange(-_PAIRS, 0), (shape[0], 1))
        self._scale = np.ones(shape[0])

    def add(self, step: NDArray, change: NDArray, metric: NDArray) -> None:
        curvature, size, length = np.vecdot(
            [step, change, step], [change, change / metric, step * metric]
        )
        # A pair without clearly positive curvature would make the matrix indefinite.
        is_convex = curvature > 1e-3 * np.sqrt(size * length)
        rows = np.flatnonzero(is_convex)
        oldest = self._ages[rows].argmin(axis=1)
        self._pairs[:, rows, oldest] = step[rows], change[rows]
        self._ages[rows, oldest] = self._ages[rows].max(axis=1, initial=0) + 1
        self._scale[rows] = np.sqrt(length[rows] / size[rows])
        self._scale[~is_convex & (size > 0)] *= 2

    def times(self, columns: NDArray, metric: NDArray) -> NDArray:
        """The inverse Hessian times these columns."""
        steps, changes = self._pairs
        scale = (self._scale[:, None] / metric)[..., None]
        # R, the triangle of the products s_i·y_j in which pair i is no newer than pair j.
        overlaps = steps @ changes.mT * (self._ages[:, :, None] <= self._ages[:, None, :])
        curvatures = np.diagonal(overlaps, axis1=1, axis2=2)[..., None]
        # Unused places get a 1 on the diagonal, and then have no effect.
        inverse = np.linalg.inv(overlaps + np.eye(_PAIRS) * (curvatures == 0))
        along = inverse @ (steps @ columns)
        rest = scale * (columns - changes.mT @ along)
        return rest + steps.mT @ (inverse.mT @ (curvatures * along - changes @ rest))
