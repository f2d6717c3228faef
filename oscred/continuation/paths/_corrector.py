"""The corrector of pseudo-arclength continuation, which puts a guess on its curve.

F(u) = 0 has one unknown more than it fixes. With d·δ = 0 for the guess's direction d, Newton's step
solves the bordered system [J; d]·δ = [−F; 0], which stays regular at a fold. The same matrix gives
the tangent, from [J; d]·t = [0; 1]. See Allgower and Georg, Introduction to Numerical Continuation
Methods (2003), https://doi.org/10.1137/1.9780898719154.
"""

import contextlib
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from oscred.continuation.equations._equations import Guess, Point
from oscred.continuation.equations._steady import Marked, SteadyStates
from oscred.numerics._linear import Matrix, as_dense, as_operator, other_sides, solve_dense, solved
from oscred.numerics._newton import Tolerances, newton

# A good guess converges in two to four steps, and for a bad one a shorter stride is the remedy.
_CORRECTOR = Tolerances(iterations=8, hopeless_step=1.0, growth=2.0)
_SENSITIVITY = 1e3  # the last step may change a test by so many times its own length
_WEAK = 1e-5  # a singular value


def correct(guess: Guess, precisely: bool = False) -> Point | None:
    """The point near the guess, with a tangent that goes the way of its direction."""
    if (point := _compiled_correction(guess, precisely)) is not None:
        return point
    solver = _Bordered(guess.direction, 10 * guess.equations.noise)
    point = _corrected(guess, solver, precisely)
    if point is None and solver.magnification * _WEAK > 1:
        # Along a direction that is barely pinned, Newton's steps are magnified errors and do not
        # shrink. The equations may hold without any move along it.
        point = _corrected(guess, _Bordered(guess.direction, _WEAK), precisely)
    return point


def _compiled_correction(guess: Guess, precisely: bool) -> Point | None:
    """For a small steady state, in one call. None wherever that is not plain sailing."""
    equations, u, direction = guess
    if not isinstance(equations, SteadyStates) or not equations.family.has_compiled_steps:
        return None
    family, tolerance = equations.family, equations.tolerances[precisely]
    step = family.stepped(u, direction, equations.normal, tolerance)
    is_near = abs(step.u - u).max() < _CORRECTOR.hopeless_step
    if not (step.last_step < tolerance and step.magnification * _WEAK < 1 and is_near):
        return None
    reading = equations.steady_reading(Marked(np.zeros(0), *step[-3:]))
    tangent = step.tangent / np.sqrt(step.tangent @ step.tangent)
    return _with_sure_signs(Point(equations, step.u, tangent, reading), step.last_step)


def _corrected(guess: Guess, solver: "_Bordered", precisely: bool) -> Point | None:
    equations, u, _ = guess
    step = equations.tolerances[precisely]
    # Near a branch point the equations hold to rounding, and the step is mere noise.
    tolerances = _CORRECTOR._replace(step=step, residual=equations.noise / 1e4, noise=step)
    root = newton(equations.evaluate, u, solver, tolerances)
    length = np.linalg.norm(solver.tangent)
    if root is None or not 0 < length < np.inf or solver.leftover > equations.noise:
        return None
    reading = equations.read(root.previous, root.evaluation)
    point = Point(equations, root.u, solver.tangent / length, reading)
    return _with_sure_signs(point, root.last_step)


def _with_sure_signs(point: Point, last_step: float) -> Point:
    """Its reading is from before Newton's last step. Take it again if a test is near zero."""
    equations, u = point.equations, point.u
    if abs(point.reading.tests).min(initial=np.inf) < _SENSITIVITY * last_step:
        return Point(equations, u, point.tangent, equations.read(u, equations.evaluate(u)))
    return point


class _Bordered:
    """A linear solver that keeps, of its last system, the tangent and the residual that is left.

    It does not move along a direction whose singular value is below `least`. There is one at a
    branch point, and all along a pattern that could slide round a ring but for a very weak pinning.
    """

    def __init__(self, direction: NDArray, least: float) -> None:
        self._direction, self._least = direction, least
        self.tangent, self.leftover, self.magnification = direction, np.inf, 0.0

    def __call__(self, jacobian: Matrix, side: NDArray) -> NDArray:
        sides = other_sides(len(side) + 1).copy()
        sides[:-1, 0] = side
        if (
            not isinstance(jacobian, np.ndarray)
            and (step := self._by_gmres(jacobian, sides)) is not None
        ):
            return step
        matrix = np.vstack([as_dense(jacobian), self._direction])
        with contextlib.suppress(np.linalg.LinAlgError):
            step, self.tangent, probe = solve_dense(matrix, sides).T
            self.magnification = float(np.linalg.norm(probe))
            if not self.magnification > 0.01 / self._least:
                self.leftover = 0.0
                return step
        if not np.isfinite(matrix).all():
            self.leftover = np.inf
            return np.full(len(matrix), np.nan)
        step, self.tangent, _ = scipy.linalg.pinv(matrix, atol=self._least, rtol=0).dot(sides).T
        self.leftover = float(np.linalg.norm(matrix @ step - sides[:, 0]))
        return step

    def _by_gmres(self, jacobian: Any, sides: NDArray) -> NDArray | None:
        if not np.isfinite(sides).all():
            return np.full(len(sides), np.nan)
        size, direction = len(sides), self._direction
        bordered = as_operator(lambda v: np.append(jacobian @ v, direction @ v), size, size)
        # The tangent is near the last one, so only their difference is solved for.
        turn = solved(bordered, sides[:, 1] - bordered @ self.tangent)
        if turn is None or (step := solved(bordered, sides[:, 0])) is None:
            return None
        self.tangent, self.leftover = self.tangent + turn, 0.0
        return step
