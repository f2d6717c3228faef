"""From waveforms that work to the cheapest, by an interior-point method.

Inside the target's basin, the integral W of a run's remoteness from all attractors is −κ log d plus
a smooth function, where d is the distance from the boundary. So it is a barrier: the least of
log(cost) + gap·W/κ costs about the share `gap` more than the optimum. Most of that is won back by
shrinking the waveform onto the boundary.

For barrier methods and the method of multipliers, see Nocedal and Wright, Numerical Optimization
(2006), ch. 19 and 17, https://doi.org/10.1007/978-0-387-40065-5.
"""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from oscred.control.waveforms._limits import BALANCE, Limits
from oscred.control.waveforms._starts import brought_inside
from oscred.control.waveforms._trials import ACCURACY, Trials
from oscred.numerics._bisection import Bracket, bisect
from oscred.numerics._quasi_newton import Evaluation, descend
from oscred.solve.tape._recorder import LANES

MOST_PIECES = 8192  # bounds the memory of the recorded runs and of L-BFGS
_MOST_FOR_EACH_SITE = 128  # where that is more

# While all starts run: the gap, the most rounds, and the excess of log(cost) that ends a start.
_STAGES = (0.04, 60, 0.7), (0.012, 100, 0.1)
_REFINING_GAP, _MOST_ROUNDS = 0.004, 300
_MOST_UPDATES, _MOST_PENALTY = 8, 1e4  # of the method of multipliers, for a zero charge


class Barrier:
    """Points v are coordinates of the `limits`. It is set up with some that work, to measure κ."""

    def __init__(self, trials: Trials, limits: Limits, v: NDArray) -> None:
        self._trials, self._limits, self._shift = trials, limits, np.zeros(())
        self._penalty = BALANCE
        # Between two points whose distances from the boundary differ tenfold, W differs by κ log
        # 10.
        scales = self.least_scales(v, 1e-4)[:, None, None]
        near, far = (trials(limits.allowed((scales + d) * v)) for d in (3e-4, 3e-3))
        kappas = (near.costs - far.costs).max(axis=1) / np.log(10)
        kappas = kappas[near.works & far.works & (kappas > 0)]
        self._kappa = np.median(kappas) if len(kappas) else 0.1 / trials.rate

    def least_scales(self, v: NDArray, width: float, lowest: float = 0.0) -> NDArray:
        """For each point: the factor below which it first stops working, to within `width`."""
        cuts, spacing = max(LANES // len(v), 1), 1 - lowest
        finest = 1e-9 if self._trials.is_double else ACCURACY

        def works(scales: NDArray, rows: NDArray) -> NDArray:
            nonlocal spacing
            spacing /= cuts + 1  # runs need only be accurate enough to tell these scales apart
            u = self._limits.allowed(np.concatenate(scales[..., None] * v[rows, None]))
            return self._trials(u, np.clip(spacing / 30, finest, ACCURACY)).works

        ones = np.ones((len(v), 1))
        return bisect(works, Bracket(ones, lowest * ones), width, cuts).inside[:, 0]

    def local_optima(self, v: NDArray, excess: float = 0.0) -> NDArray:
        """Roughly, with the best first. Those far behind it, and beyond `excess`, are dropped."""
        for gap, rounds, behind in _STAGES:
            v = _best(*self._at_gap(v, gap, rounds, behind), max(behind, excess))
        return v

    def refined(
        self, v: NDArray, pieces: int | None, tolerance: float
    ) -> tuple[NDArray, float | None]:
        """On these `pieces`, or on enough of them; and the share that finer ones would save.

        That is infinite if every point has left the basin.
        """
        (v, merit), factor, error = self._polished(v, _REFINING_GAP), 2, None
        sites = self._limits.sites
        most = pieces or sites * max(MOST_PIECES // sites, _MOST_FOR_EACH_SITE)
        while (count := v.shape[1]) < most:
            finer = min(factor * count, most)
            coarse, (v, merit) = merit, self._polished(_resampled(v, finer), _REFINING_GAP)
            # The error falls like the square of the length of a piece.
            error = max(coarse - merit, 0) / ((finer / count) ** 2 - 1)
            if pieces is None and not error > tolerance / 2:
                break
            factor = 4 if pieces or error > 2 * tolerance else 2
        # Close the gap to half the tolerance, by at most a factor of 4 at a time.
        stages = max(math.ceil(math.log(2 * _REFINING_GAP / tolerance, 4)), 0)
        for gap in np.geomspace(_REFINING_GAP, tolerance / 2, stages + 1)[1:]:
            v, merit = self._polished(v, gap)
        if merit == np.inf:
            return v, np.inf
        return v, None if pieces else error

    def least_peaks(self, u: NDArray) -> tuple[NDArray, NDArray]:
        """From waveforms that work: points under a cap, and the least caps with which they do.

        Caps are in multiples of the unit. The search ends once most are below 1.
        """
        limits = dataclasses.replace(self._limits, is_capped=True)
        caps = 1.05 * np.linalg.vector_norm(u, axis=2).max(axis=1)[:, None, None]
        # The unknowns are the shape under a cap of 1 and, in the last column, log(cap).
        x = np.hstack([limits.coordinates(u / caps).reshape(len(u), -1), np.log(caps[:, 0])])

        def objective(x: NDArray, gap: float) -> Evaluation:
            v, caps = x[:, :-1].reshape(u.shape), np.exp(x[:, -1:, None])
            shapes = limits.waveforms(v)
            runs = self._trials(caps * shapes, _accuracy(gap), gradient=True)
            barrier_gradients = runs.gradients * caps[:, None] / self._kappa
            imbalance, imbalance_gradient = limits.imbalance(shapes)
            value = np.where(runs.works, x[:, -1] + BALANCE * imbalance, np.inf)
            curvature = np.full(caps.shape, 0.1 / u.shape[1])
            rows = limits.by_coordinates(
                v,
                Evaluation(
                    value,
                    BALANCE * imbalance_gradient,
                    curvature,
                    runs.costs / self._kappa,
                    barrier_gradients,
                ),
                gap,
            )
            ones, along = (
                np.ones((len(x), 1)),
                (barrier_gradients * shapes[:, None]).sum(axis=(2, 3)),
            )
            return rows._replace(
                gradient=np.hstack([rows.gradient, ones]),
                metric=np.hstack([rows.metric, 3 * ones]),
                barrier_gradients=np.dstack([rows.barrier_gradients, along]),
            )

        works = np.ones(len(x), bool)
        for gap in (0.03, 0.008, 0.002):
            x, merits = descend(
                lambda x, gap=gap: objective(x, gap), x, 1.0, 150, gap / 30, weight=gap
            )
            works = np.isfinite(merits)
            if np.median(x[:, -1]) < 0:
                break
        return limits.folded(x[:, :-1].reshape(u.shape)), np.where(works, np.exp(x[:, -1]), np.inf)

    def _polished(self, v: NDArray, gap: float) -> tuple[NDArray, float]:
        """With the best first, and its merit. One that has left the basin is brought back."""
        limits = self._limits
        if not self._trials(limits.waveforms(v[:1]), _accuracy(gap)).works[0]:
            v = brought_inside(self._trials, limits, v, rounds=50)
        last = np.inf
        for _ in range(_MOST_UPDATES):
            v, merits = self._at_gap(v, gap, _MOST_ROUNDS, excess=0.0)
            v, merit = _best(v, merits, excess=0.05), merits.min()
            if not limits.is_balanced:
                break
            # The method of multipliers, for the best point.
            net = limits.net_charge(limits.waveforms(v[:1]))
            merit, self._shift = merit - self._penalty * (self._shift**2).sum(), self._shift + net
            if (size := np.linalg.norm(net)) < gap / 30:
                break
            # Where charge is worth much, the penalty must grow. The multiplier stays as it is.
            if size > last / 3 and self._penalty < _MOST_PENALTY:
                self._penalty, self._shift = 5 * self._penalty, self._shift / 5
            last = size
        return v, float(merit)  # pyright: ignore[reportPossiblyUnboundVariable]

    def _at_gap(
        self, v: NDArray, gap: float, rounds: int, excess: float
    ) -> tuple[NDArray, NDArray]:
        """Minimise log(cost) + gap·W/κ, not waiting for rows `excess` behind the best."""
        limits = self._limits
        # The corner of |u| sharpens as the gap closes.
        rounding = 100 * gap**1.5 * abs(limits.waveforms(v[0])).mean()

        def objective(u: NDArray) -> Evaluation:
            runs = self._trials(u, _accuracy(gap), gradient=True)
            value, gradient, curvature = limits.log_cost(u, rounding)
            imbalance, imbalance_gradient = limits.imbalance(u, self._shift)
            value = np.where(runs.works, value + self._penalty * imbalance, np.inf)
            gradient = gradient + self._penalty * imbalance_gradient
            barriers = runs.costs / self._kappa, runs.gradients / self._kappa
            return Evaluation(value, gradient, curvature, *barriers)

        def watched(values: NDArray) -> NDArray:
            return values <= values.min() + excess

        return limits.descended(objective, v, rounds, gap / (30 if excess else 200), watched, gap)


def _accuracy(gap: float) -> float:
    """The tolerance of the runs. A point stays about the gap away from the boundary."""
    return float(np.clip(gap / 40, ACCURACY / 10, 30 * ACCURACY))


def _resampled(v: NDArray, pieces: int) -> NDArray:
    """The value at the middle of each new piece."""
    return v[:, (2 * np.arange(pieces) + 1) * v.shape[1] // (2 * pieces)]


def _best(v: NDArray, merits: NDArray, excess: float) -> NDArray:
    """The points within `excess` of the least merit, with the best first."""
    return v[np.argsort(merits)[: np.count_nonzero(merits <= merits.min() + excess)]]
