"""Where the test functions of a path change sign.

The tests are the sorted real parts of the eigenvalues, or of the logarithms of the Floquet
multipliers. Unlike a determinant, they also show two that cross at once, as under a symmetry. Each
zero is located by Brent's method along the curve.
"""

import contextlib
import dataclasses
import itertools
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from oscred.continuation.equations._equations import Point
from oscred.continuation.paths._corrector import correct
from oscred.continuation.paths._junctions import junction_near
from oscred.continuation.paths._path import Path, Stretch

_MOST_HALVINGS, _SHORTEST_STRETCH = 12, 1e-5
_MOST_NESTED, _MOST_APPROACHES = 3, 3
_NEARBY = 0.1  # of the rest of a stretch
_ZERO = 1e-5  # of a test's size at the ends of its stretch


class Event(NamedTuple):
    """`tests` are the indices of those that vanish at `point`, which lies within `stretch`.

    If it is not `is_exact`, a test changes sign there, but no zero of it was found.
    """

    point: Point
    tests: NDArray
    stretch: Stretch
    is_exact: bool


class _Unsolved(Exception):
    """Holds the shares half way from the one that failed to the nearest known ones."""


def events_on(path: Path) -> list[Event]:
    """In the order of the path, which gains them as points, and more where some might hide."""
    for _ in range(_MOST_HALVINGS):
        if not (suspect := _near_dips(path)):
            break
        path.stretches = [
            part
            for index, stretch in enumerate(path.stretches)
            for part in (_halves(stretch) if index in suspect else [stretch])
        ]
    events, stretches = [], []
    for stretch in path.stretches:
        # At the very end of a range, a model is often degenerate.
        found = _events_within(stretch, _MOST_NESTED)
        found = [event for event in found if abs(event.point.unit - 0.5).max() < 0.5 - 1e-7]
        events += found
        parts = stretch.split(*(event.point for event in found))
        # Between two events, a further point shows whether the branch is stable.
        is_between = [0 < k < len(parts) - 1 for k in range(len(parts))]
        for part, needs_point in zip(parts, is_between, strict=True):
            stretches += _halves(part) if needs_point else [part]
    path.stretches = stretches
    return events


def _near_dips(path: Path) -> set[int]:
    """The stretches around a test that comes near zero and goes away, as over a close pair."""
    points, lengths = path.points, np.array([stretch.length for stretch in path.stretches])
    watched = 1 if points[0].equations.family.is_network else None
    tests = np.array([point.reading.tests[:watched] for point in points])
    before, here, after = (x * np.sign(tests[1:-1]) for x in (tests[:-2], tests[1:-1], tests[2:]))
    is_dip = (here <= np.minimum(before, after)) & (here > 1e3 * points[0].equations.noise)
    # It could reach zero within the longer stretch, at the steeper of the two slopes.
    slopes = np.maximum((before - here) / lengths[:-1, None], (after - here) / lengths[1:, None])
    reach = slopes * np.maximum(lengths[:-1], lengths[1:])[:, None]
    dips = np.flatnonzero((is_dip & (here < reach)).any(axis=1))
    return {int(k) for k in (*dips, *dips + 1) if lengths[k] > _SHORTEST_STRETCH}


def _halves(stretch: Stretch) -> list[Stretch]:
    if (middle := correct(stretch.guess(0.5), precisely=True)) is None:
        return [stretch]
    return stretch.split(middle)


def _events_within(stretch: Stretch, depth: int) -> list[Event]:
    """The zero of the first test that changes sign, and then any others on either side of it."""
    noise, sizes = stretch.end.equations.noise, np.maximum(*(abs(x.reading.tests) for x in stretch))
    if not len(changed := stretch.crossed):
        return []
    if stretch.end.equations.family.is_network and changed[0] and not stretch.turns_back:
        return []
    share, point = _root(stretch, changed[0])
    here = abs(point.reading.tests)
    # The solution could not be found as closely if another branch passes through it.
    vanish = (here <= 10 * here[changed[0]] + 1e-6 * sizes + 10 * noise) & (sizes > 100 * noise)
    is_exact = here[changed[0]] < _ZERO * sizes[changed[0]] + 100 * noise
    is_exact = is_exact and _leaves_zero_at_once(stretch, changed[0], share)
    event = Event(point, np.flatnonzero(vanish) if is_exact else changed, stretch, bool(is_exact))
    if np.array_equal(event.tests, changed) or not depth:
        return [event]
    sides = (correct(stretch.guess(float(np.clip(share + x, 0, 1)))) for x in (-1e-3, 1e-3))
    before, after = sides
    earlier = [] if before is None else _events_within(Stretch(stretch.start, before), depth - 1)
    later = [] if after is None else _events_within(Stretch(after, stretch.end), depth - 1)
    return [*earlier, event, *later]


def _leaves_zero_at_once(stretch: Stretch, index: int, share: float) -> bool:
    """If a test is zero within its error at one end: whether it grows at least in proportion.

    Otherwise it only touches zero, or has been too small to be seen.
    """
    ends, noise = [point.reading.tests[index] for point in stretch], stretch.end.equations.noise
    if min(ends) < -noise:
        return True
    nearby = correct(stretch.guess(share + _NEARBY * (np.argmax(ends) - share)), precisely=True)
    return bool(nearby and nearby.reading.tests[index] - noise > 0.5 * _NEARBY * max(ends))


def _root(stretch: Stretch, index: int) -> tuple[float, Point]:
    """The best that is found, by its share of the stretch."""
    known, noise = {0.0: stretch.start, 1.0: stretch.end}, stretch.end.equations.noise
    misses = {0.0: 0 * stretch.end.u, 1.0: 0 * stretch.end.u}
    # A test that has been zero all along counts as negative.
    level = noise if min(point.reading.tests[index] for point in stretch) > -noise else 0

    def test(share: float) -> float:
        if share not in known:
            guess = stretch.guess(share)
            low, high = max(s for s in known if s < share), min(s for s in known if s > share)
            # The corrections at the known points on either side improve the cubic guess.
            miss = (misses[low] * (high - share) + misses[high] * (share - low)) / (high - low)
            moved = guess._replace(u=guess.u + miss)
            point = correct(moved, precisely=True) or junction_near(moved, stretch.length)
            if point is None:
                raise _Unsolved((low + share) / 2, (high + share) / 2)
            known[share], misses[share] = point, point.u - guess.u
        value = known[share].reading.tests[index] - level
        return 0.0 if abs(value) < noise / 1e3 else value

    for _ in range(_MOST_APPROACHES):
        try:
            scipy.optimize.brentq(test, 0, 1, xtol=10 * noise, maxiter=60, disp=False)
            break
        except _Unsolved as unsolved:
            # Near a junction the guess must be very good. Points on either side improve it.
            count = len(known)
            for beside in unsolved.args:
                with contextlib.suppress(_Unsolved):
                    test(beside)
            if len(known) == count:
                break
    # Only beside a change of sign: elsewhere a test may be small because a mode is barely damped.
    pairs = itertools.pairwise(sorted(known))
    beside = [share for pair in pairs if test(pair[0]) * test(pair[1]) <= 0 for share in pair]
    share = min(beside or known, key=lambda share: abs(test(share)))
    # Where branches cross, the equations do not say which way this one goes.
    tangent = stretch.guess(share + 1e-4).u - stretch.guess(share - 1e-4).u
    return share, dataclasses.replace(known[share], tangent=tangent / np.linalg.norm(tangent))
