"""Find resets that work, and from them, points on the boundary of the basin."""

import numpy as np
import scipy
from numpy.typing import NDArray

from oscred.batch._box import Sampler
from oscred.control.resets._boundary_walk import secant_kappa
from oscred.control.resets._reset_tester import Reading, ResetTester
from oscred.numerics._bisection import Bracket, bisect

MOST_SAMPLES = 4096
# Widths of brackets in unit coordinates: enough to rank them by cost, and to read a normal.
_COARSE, _FINE = 0.02, 1.5e-3


def working_points(tester: ResetTester, sampler: Sampler, samples: int, wanted: int) -> NDArray:
    """Sample until some resets work. If none does, climb from those that lingered longest."""
    xs = sampler.draw(samples)
    works, lingering = tester.works(xs)
    while works.sum() < wanted and len(xs) < MOST_SAMPLES:
        more = sampler.draw(len(xs))
        works, lingering = np.hstack([(works, lingering), tester.works(more)])
        xs, works = np.vstack([xs, more]), works.astype(bool)
    if works.any():
        return xs[works]
    climbed = [_climb(tester, x) for x in xs[np.argsort(-lingering)[:wanted]]]
    return np.array([np.where(tester.wraps, x % 1, x) for x in climbed if x is not None])


def brackets(
    tester: ResetTester, points: NDArray, count: int
) -> list[tuple[NDArray, NDArray | None]]:
    """For the cheapest points: a pair that straddles the boundary on the way to no cost at all.

    The second of a pair is None if even the cheapest end works. Pairs come by rising cost.
    """
    starts = np.array(sorted(points, key=lambda x: tester.cost(x)[0])[:count])
    if not len(starts):
        return []
    ends = np.array([_cheapest_from(tester, x) for x in starts])
    insides, outsides = _bisect(tester, starts, ends, _COARSE)
    is_free = (outsides == ends).all(axis=1)
    if is_free.any():
        is_free[is_free] = tester.works(ends[is_free])[0]
    rows = zip(insides, outsides, is_free, strict=True)
    pairs: list[tuple[NDArray, NDArray | None]] = [
        (outside, None) if free else (inside, outside) for inside, outside, free in rows
    ]
    return sorted(pairs, key=lambda pair: tester.cost(pair[0])[0])


def boundary_point(
    tester: ResetTester, inside: NDArray, outside: NDArray
) -> tuple[Reading, float] | None:
    """A reading just inside the boundary, and κ there. None if the boundary is not smooth."""
    for width in (_FINE, _FINE / 30):
        inside, outside = _bisect(tester, inside, outside, width)
        near, far = tester.read(inside), tester.read(outside)
        if near and far and (kappa := secant_kappa(near, far)):
            return near, kappa
    return None


def just_inside(tester: ResetTester, inside: NDArray, outside: NDArray, depth: float) -> NDArray:
    """By bisection alone, for a boundary that has no normal."""
    near, _ = _bisect(tester, inside, outside, depth)
    return tester.clip(near + depth * (inside - outside) / np.linalg.norm(inside - outside))


def _bisect(tester: ResetTester, inside: NDArray, outside: NDArray, width: float) -> Bracket:
    """One pair of resets, or several in rows, which then share their runs' blocks."""
    bracket = Bracket(np.atleast_2d(inside), np.atleast_2d(outside))
    bracket = bisect(lambda middles, rows: tester.works(middles[:, 0])[0], bracket, width)
    return Bracket(*(end.reshape(inside.shape) for end in bracket))


def _cheapest_from(tester: ResetTester, x: NDArray) -> NDArray:
    unit = float(np.linalg.norm(tester.cost(x)[1])) or 1.0

    def cost(x: NDArray) -> tuple[float, NDArray]:
        value, gradient = tester.cost(x)
        return value / unit, gradient / unit

    bounds = [(0, 1 - 1e-12 * wraps) for wraps in tester.wraps]
    return scipy.optimize.minimize(cost, x, jac=True, bounds=bounds).x


def _climb(tester: ResetTester, x: NDArray) -> NDArray | None:
    """Up the gradient of V, which leads to a boundary, and across it."""

    def height(reading: Reading) -> tuple[int, float]:
        return reading.inside.sum(), reading.lingering[~reading.inside].min(initial=np.inf)

    here, length = tester.read(x), 0.05
    for _ in range(40 + 2 * len(x)):
        if here is None or here.inside.all() or length < 1e-4:
            break
        worst = np.where(here.inside, np.inf, here.lingering).argmin()
        direction = tester.clip(here.x + 1e-6 * here.normals[worst]) - here.x
        if not direction.any():
            break
        there = tester.read(tester.clip(here.x + length * direction / np.linalg.norm(direction)))
        if there is not None and height(there) > height(here):
            here, length = there, min(1.5 * length, 0.3)
        else:
            length /= 3
    return here.x if here is not None and here.inside.all() else None
