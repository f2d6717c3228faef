"""Tell a step through a point where branches cross from a jump between two that only come close.

Along one branch, a real eigenvalue changes sign exactly where the parameter turns back. A step that
breaks this rule has either passed a junction or changed branch. At a junction the Jacobian loses
rank and the equations F = 0 still hold. Where a symmetry is broken by ε, as in μx − x³ + ε, the
rank is lost at a point that misses them by ε, however long the step is.
"""

import contextlib

import numpy as np
import scipy
from numpy.typing import NDArray

from oscred.continuation.equations._equations import Guess, Point
from oscred.continuation.paths._path import Stretch
from oscred.numerics._linear import Matrix, as_dense, truncated_solution
from oscred.numerics._newton import Tolerances, newton

_NEGLIGIBLE = 0.02  # of a step's length: a singular value that counts as zero, or a correction
_ITERATIONS = 4
# Near a homoclinic orbit or a canard the parameter moves less than this, and signs are noise.
_STANDSTILL = 1e-3
_HUGE = 10.0  # the logarithm of a multiplier beside which the others are noise


def stays_on_its_branch(stretch: Stretch) -> bool:
    equations, (start, end) = stretch.end.equations, stretch
    if not equations.is_branch:
        return True
    crossed = _real_crossings(stretch)
    if len(crossed) == (1 if stretch.turns_back else 0):
        return True
    if equations.family.is_network and min(start.reading.tests[0], end.reading.tests[0]) > 0:
        return True  # its unstable eigenvalues are too many to be followed
    if equations.family.is_network and np.array_equal(start.states, end.states):
        return True  # as incoherence does
    is_standing = max(abs(start.tangent[-1]), abs(end.tangent[-1])) < _STANDSTILL
    signs_are_noise = equations.has_multipliers and end.reading.tests.max(initial=0) >= _HUGE
    # Branches that are nearer than this cannot be told apart.
    if is_standing or signs_are_noise or stretch.length < np.sqrt(equations.noise):
        return True
    tests = {crossed[0], crossed[-1]} if len(crossed) else ()
    shares = [_crossing_share(stretch, test) for test in tests] or [_turning_share(stretch)]
    return all(junction_near(stretch.guess(share), stretch.length) for share in shares)


def junction_near(guess: Guess, length: float) -> Point | None:
    """A solution at which the Jacobian has almost lost rank, by Newton's method in all else.

    `length` is that of the step on which the guess lies.
    """
    (equations, u, direction), negligible = guess, _NEGLIGIBLE * length

    def by_truncated_svd(operator: Matrix, side: NDArray) -> NDArray:
        """NaN if the rank is full, or if the junction is not near."""
        if np.isfinite(jacobian := as_dense(operator)).all():
            step, is_deficient = truncated_solution(jacobian, side, negligible)
            if is_deficient and np.linalg.norm(step) <= negligible:
                return step
        return np.full(len(u), np.nan)

    tolerances = Tolerances(_ITERATIONS, residual=equations.noise)
    root = newton(equations.evaluate, u, by_truncated_svd, tolerances)
    return root and Point(
        equations, root.u, direction, equations.read(root.previous, root.evaluation)
    )


def _real_crossings(stretch: Stretch) -> NDArray:
    """A pair counts as real if it passes nearer to zero than the step can resolve."""
    crossed = stretch.crossed
    before, after = (point.reading.spectrum[crossed] for point in stretch)
    nearest = np.minimum(abs(np.imag(before)), abs(np.imag(after)))
    is_doubling = stretch.end.equations.has_multipliers & (nearest > np.pi / 2)
    return crossed[(nearest < abs(np.real(after - before))) & ~is_doubling]


def _crossing_share(stretch: Stretch, index: int) -> float:
    """Where a test vanishes on the cubic between the ends, whether that solves anything or not."""
    known = {0.0: stretch.start.reading.tests[index], 1.0: stretch.end.reading.tests[index]}

    def test(share: float) -> float:
        if share not in known:
            equations, u, _ = stretch.guess(share)
            known[share] = equations.read(u, equations.evaluate(u)).tests[index]
        return known[share]

    # An end may be zero within its error, and a run from the cubic may fail.
    with contextlib.suppress(ValueError):
        scipy.optimize.brentq(test, 0, 1, xtol=1e-6, maxiter=12, disp=False)
    return min(known, key=lambda share: abs(known[share]))


def _turning_share(stretch: Stretch) -> float:
    sense = np.sign(stretch.start.tangent[-1])
    found = scipy.optimize.minimize_scalar(
        lambda share: -sense * stretch.guess(share).u[-1], bounds=(0, 1), options={"xatol": 1e-8}
    )
    return float(found.x)
