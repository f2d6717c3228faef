"""Limited-memory BFGS from several starts in step, so that they share each batch of runs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_REMEMBERED = 10
_CALM_ROUNDS = 6


class Landscape(NamedTuple):
    """An objective at points in rows. An infinite value marks a forbidden point.

    `metric` is a rough diagonal of its curvature. It may have walls, whose `heights` rise like
    −log(distance). By row and wall, these and their `slopes` are not yet part of the value. Their
    steep curvature is known, and need not be learnt.
    """

    value: NDArray
    gradient: NDArray
    metric: NDArray
    heights: NDArray
    slopes: NDArray

    @staticmethod
    def open(value: NDArray, gradient: NDArray, metric: NDArray) -> "Landscape":
        return Landscape(value, gradient, metric, value[:, None][:, :0], gradient[:, None][:, :0])


@np.errstate(all="ignore")  # a forbidden point has any numbers
def descend(
    objective: Callable[[NDArray], Landscape],
    x: NDArray,
    reach: float,
    rounds: int,
    tolerance: float,
    watched: Callable[[NDArray], NDArray] = np.isfinite,
    weight: float = 1.0,
) -> tuple[NDArray, NDArray]:
    """The best point and value of each row, after at most so many calls of the objective.

    No step is longer than 1 in the metric, or than `reach` in any entry. Walls count with their
    `weight`. A row rests once several steps gain less than `tolerance`. The descent ends when all
    rest that are `watched`, which is a function of the values.
    """

    def look(x: NDArray) -> Landscape:
        value, gradient, metric, heights, slopes = objective(x)
        value, gradient = (
            value + weight * heights.sum(axis=1),
            gradient + weight * slopes.sum(axis=1),
        )
        is_sound = np.isfinite(value + gradient.sum(axis=1))
        heights, slopes = heights.copy(), slopes.copy()
        gradient[~is_sound], heights[~is_sound], slopes[~is_sound] = 0, 0, 0
        metric = np.where(is_sound[:, None], metric, 1)
        return Landscape(np.where(is_sound, value, np.inf), gradient, metric, heights, slopes)

    x, here = x.copy(), look(x)
    memory, share = _Memory(x.shape), np.full(len(x), 0.3)
    mark, calm = here.value.copy(), np.zeros(len(x), int)
    for _ in range(rounds):
        is_open = np.isfinite(here.value) & (calm < _CALM_ROUNDS)
        if not (is_open & watched(here.value)).any():
            break
        direction = _direction(memory, here, weight) * is_open[:, None]
        length = np.maximum(
            np.sqrt(np.vecdot(direction, here.metric * direction)),
            abs(direction).max(axis=1) / reach,
        )
        step = direction * (share / np.maximum(length, 1))[:, None]
        there, slope = look(x + step), np.vecdot(here.gradient, step)
        is_better = is_open & (there.value <= here.value + 1e-4 * slope)

        # What the walls add by coming nearer is left out of the change of the gradient.
        nearer = np.expm1((there.heights - here.heights).clip(max=10))[:, None]
        change = there.gradient - here.gradient - weight * (nearer @ here.slopes)[:, 0]
        memory.add(step, change * np.isfinite(there.value)[:, None], here.metric)
        share = np.where(is_better, np.minimum(2.5 * share, 1), 0.35 * share)
        for old, new in zip((x, *here), (x + step, *there), strict=True):
            old[is_better] = new[is_better]
        has_gained = here.value < mark - tolerance
        mark[has_gained] = here.value[has_gained]
        # A long step that fails shows no more than that it was too long.
        calm = np.where(has_gained, 0, calm + (is_better | (-slope < 3 * tolerance)))
    return x, here.value


def _direction(memory: "_Memory", here: Landscape, weight: float) -> NDArray:
    """Newton's, with the walls' curvature added by Woodbury's formula."""
    walls = here.slopes
    columns = memory.times(np.concatenate([here.gradient[:, None], walls], axis=1).mT, here.metric)
    free, pushed = columns[..., :1], columns[..., 1:]
    if walls.size:
        coupling = walls @ pushed + np.eye(walls.shape[1]) / weight
        free = free - pushed @ np.linalg.solve(coupling, walls @ free)
    return -free[..., 0]


class _Memory:
    """The last steps of each row, with the changes of the gradient. Unused places hold zeros."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._pairs = np.zeros((2, shape[0], _REMEMBERED, shape[1]))
        self._ages = np.tile(np.arange(-_REMEMBERED, 0), (shape[0], 1))
        self._scale = np.ones(shape[0])

    def add(self, step: NDArray, change: NDArray, metric: NDArray) -> None:
        curvature, size, length = np.vecdot(
            [step, change, step], [change, change / metric, step * metric]
        )
        is_convex = curvature > 1e-3 * np.sqrt(size * length)
        rows = np.flatnonzero(is_convex)
        oldest = self._ages[rows].argmin(axis=1)
        self._pairs[:, rows, oldest] = step[rows], change[rows]
        self._ages[rows, oldest] = self._ages[rows].max(axis=1, initial=0) + 1
        self._scale[rows] = np.sqrt(length[rows] / size[rows])
        self._scale[~is_convex & (size > 0)] *= 2

    def times(self, columns: NDArray, metric: NDArray) -> NDArray:
        """The inverse Hessian times these, in the compact form of Byrd, Nocedal and Schnabel."""
        steps, changes = self._pairs
        scale = (self._scale[:, None] / metric)[..., None]
        overlaps = steps @ changes.mT * (self._ages[:, :, None] <= self._ages[:, None, :])
        curvatures = np.diagonal(overlaps, axis1=1, axis2=2)[..., None]
        inverse = np.linalg.inv(overlaps + np.eye(_REMEMBERED) * (curvatures == 0))
        along = inverse @ (steps @ columns)
        rest = scale * (columns - changes.mT @ along)
        return rest + steps.mT @ (inverse.mT @ (curvatures * along - changes @ rest))
