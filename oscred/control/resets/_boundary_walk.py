"""Walk downhill in cost along the boundary of a basin, by sequential quadratic programming.

The problem is to minimise cost(x) subject to d_j(x) ≥ depth, where d_j is the signed distance from
the boundary in scenario j. Near the boundary one gradient gives both d_j and its normal; see
`_lingering`. Far from it they mean little, so every step within the trust region is followed by
Newton's steps back onto the active constraints.

See Nocedal and Wright, Numerical Optimization (2006), ch. 18,
https://doi.org/10.1007/978-0-387-40065-5.
"""

import numpy as np
from numpy.typing import NDArray

from oscred.control.resets._reset_tester import Reading, ResetTester
from oscred.numerics import _quadratic_programme

_FIRST_RADIUS, _LARGEST_RADIUS = 0.05, 0.3  # of the trust region, as shares of the bounds
# Beyond this distance from the boundary, in unit coordinates, the estimate of it is rough.
_NEAR = 1e-3
_JOINED = 0.03  # a walk that comes this near to the path of an earlier one would end like it


class BoundaryWalk:
    """One descent. It aims to stay at the distance `depth` inside the basin."""

    def __init__(self, tester: ResetTester, start: Reading, kappa: float, depth: float) -> None:
        self.tester, self.kappa, self.depth = tester, kappa, depth
        self.path = [start]
        self.active = np.abs(self._gaps(start)) < 3 * _NEAR
        self.converged = False
        self._unit = float(np.linalg.norm(tester.cost(start.x)[1])) or 1.0
        self._hessian = np.eye(len(start.x))

    @property
    def here(self) -> Reading:
        return self.path[-1]

    def descend(self, earlier: NDArray) -> bool:
        """Go on to a local optimum, or give up on joining one of the `earlier` points."""
        radius = _FIRST_RADIUS
        for _ in range(60 + 15 * len(self.here.x)):
            if (self.tester.gap(earlier, self.here.x) < _JOINED).any():
                return False
            self._onto_boundary(max(0.03 * radius, self.depth / 2))
            step, active = self._plan(radius)
            gradient = self._cost(self.here.x)[1]
            gain = -float(gradient @ step + step @ self._hessian @ step / 2)
            if gain < self.depth / 30:
                self.converged = bool(np.abs(step).max() < radius / 2)
                break
            length = float(np.abs(step).max())
            ratio = self._try(step, active, gain)
            if ratio < 0.1:
                radius = length / 3
            elif ratio > 0.5:
                radius = min(max(radius, 2.5 * length), _LARGEST_RADIUS)
        return True

    def settle(self, depth: float) -> NDArray | None:
        """The nearest point at `depth` inside the basin."""
        self.depth = depth
        self._onto_boundary(depth / 4)
        return self.here.x if self.here.inside.all() else None

    def _onto_boundary(self, tolerance: float) -> None:
        """Meet the active constraints to this tolerance. If that fails, go back along the path."""
        while True:
            here, gaps = self.here, self._gaps(self.here)
            if _violation(gaps, self.active) <= tolerance:
                return
            x = self._corrected(here.x, gaps, here.normals, self.active)
            if (reading := self._restore(x, self.active, tolerance, attempts=8)) is not None:
                self.path[-1] = reading
                self.active = np.abs(self._gaps(reading)) <= tolerance
                return
            if here.inside.all() or len(self.path) == 1:
                return
            self.path.pop()
            self.active = np.abs(self._gaps(self.here)) < 3 * _NEAR

    def _cost(self, x: NDArray) -> tuple[float, NDArray]:
        """The cost and its gradient, in a unit in which the first gradient has length 1."""
        value, gradient = self.tester.cost(x)
        return value / self._unit, gradient / self._unit

    def _gaps(self, reading: Reading) -> NDArray:
        """The constraints d_j − depth, which must not be negative."""
        return self.kappa * reading.nearness - self.depth

    def _free(self, x: NDArray) -> NDArray:
        """Which parameters can move and are not at a bound."""
        return self.tester.movable & (self.tester.wraps | ((x > 1e-9) & (x < 1 - 1e-9)))

    def _plan(self, radius: float) -> tuple[NDArray, NDArray]:
        """The best step of the quadratic model, and the scenarios whose boundary it ends on."""
        x, normals, wraps = self.here.x, self.here.normals, self.tester.wraps
        gaps = self._gaps(self.here)
        gaps = np.where(self.active & (gaps < _NEAR), 0, np.maximum(gaps, 0))
        down, up = (np.where(wraps, radius, np.minimum(radius, room)) for room in (x, 1 - x))
        rows = np.vstack([normals, np.eye(len(x)), -np.eye(len(x))])
        least = -np.concatenate([gaps, down, up])
        step = _quadratic_programme.minimise(self._hessian, self._cost(x)[1], rows, least)
        return step, gaps + normals @ step < 1e-6 * np.linalg.norm(step)

    def _try(self, step: NDArray, active: NDArray, gain: float) -> float:
        """Take the step if it pays. Returns the share of the predicted gain that it brought."""
        here, length = self.here, float(np.linalg.norm(step))
        x, (cost, gradient) = self.tester.clip(here.x + step), self._cost(here.x)
        # What the model holds of curvature, beyond that of the cost, is the boundary's.
        bend = step @ self._hessian @ step / 2 - (self._cost(x)[0] - cost - gradient @ step)
        bend = np.clip(
            bend / (self._lagrange_multipliers(here, active).sum() + 1e-12), -length / 5, length / 5
        )
        gaps = self._gaps(here) + here.normals @ step - bend * (len(self.path) > 1)
        tolerance = max(min(0.01 * length, gain, _NEAR), self.depth / 2)
        there = self._restore(self._corrected(x, gaps, here.normals, active), active, tolerance)
        if there is None:
            return 0.0
        active = np.abs(self._gaps(there)) <= tolerance
        multipliers = self._lagrange_multipliers(there, active)
        # BFGS learns from the change in the gradient of the Lagrangian.
        change = self._cost(there.x)[1] - gradient - multipliers @ (there.normals - here.normals)
        self._hessian = _quadratic_programme.updated(
            self._hessian, there.x - here.x, change * self._free(x)
        )
        ratio = (self._merit(here, self.active) - self._merit(there, active)) / gain
        if ratio > 0:
            self.active = active
            self.path.append(there)
        return ratio

    def _lagrange_multipliers(self, reading: Reading, active: NDArray) -> NDArray:
        """The Lagrange multipliers: what it costs to move away from each boundary."""
        free, multipliers = self._free(reading.x), np.zeros(len(active))
        normals = reading.normals[active][:, free]
        multipliers[active] = _least_squares(normals.T, self._cost(reading.x)[1][free])
        return np.maximum(multipliers, 0)

    def _merit(self, reading: Reading, active: NDArray) -> float:
        """The cost after a last correction onto the boundary."""
        return self._cost(reading.x)[0] - float(
            self._lagrange_multipliers(reading, active) @ self._gaps(reading)
        )

    def _corrected(self, x: NDArray, gaps: NDArray, normals: NDArray, active: NDArray) -> NDArray:
        """Newton's step onto the active boundaries, in the parameters that are not at a bound."""
        active = active | (gaps < 0)
        free = self._free(x)
        if np.linalg.norm(normals[active][:, free]) < 0.01:
            free = self.tester.movable
        step = _least_squares(normals[active] * free, -gaps[active])
        return self.tester.clip(x + step / max(np.abs(step).max() / _FIRST_RADIUS, 1))

    def _restore(
        self, x: NDArray, active: NDArray, tolerance: float, attempts: int = 4
    ) -> Reading | None:
        """Come back to the boundary, or failing that, to any point that works."""
        last, fallback, violation = None, None, np.inf
        for _ in range(attempts):
            if (reading := self.tester.read(x)) is None:
                break
            if last is not None:
                self._learn_kappa(last, reading)
            gaps = self._gaps(reading)
            earlier, violation = violation, _violation(gaps, active)
            if violation <= tolerance:
                return reading
            fallback = reading if reading.inside.all() else fallback
            if violation > earlier:
                break
            last, x = reading, self._corrected(x, gaps, reading.normals, active)
        return fallback

    def _learn_kappa(self, first: Reading, second: Reading) -> None:
        if np.linalg.norm(second.x - first.x) < 3 * _NEAR and (
            kappa := secant_kappa(first, second)
        ):
            self.kappa = float(np.clip(kappa, self.kappa / 3, 3 * self.kappa))


def _least_squares(matrix: NDArray, values: NDArray) -> NDArray:
    """The shortest least-squares solution. With one boundary, as is usual, it is a projection."""
    if 1 in matrix.shape:
        return values @ matrix / (np.vdot(matrix, matrix) + 1e-300)
    return np.linalg.lstsq(matrix, values, rcond=1e-3)[0]


def _violation(gaps: NDArray, active: NDArray) -> float:
    """How far the active constraints are from zero, or any other is below it."""
    return float(np.abs(np.where(active, gaps, np.minimum(gaps, 0))).max())


def secant_kappa(first: Reading, second: Reading) -> float | None:
    """κ from two points that lie at different distances from one boundary, if they do.

    As d = κ·nearness, it is the step along the normal over the change of the nearness.
    """
    j = np.argmin(np.abs(first.nearness) + np.abs(second.nearness))
    step, change = second.x - first.x, second.nearness[j] - first.nearness[j]
    normal_step = (first.normals[j] + second.normals[j]) @ step / 2
    is_sound = first.normals[j] @ second.normals[j] > 0.95 and normal_step * change > 0
    return float(normal_step / change) if is_sound else None
