"""Pseudo-arclength continuation: follow the solutions of any `Equations` around their folds.

From a point u with the unit tangent t, the predictor is u + h·t + h²·t'/2, and `correct` solves
F = 0 in the plane across t. The step h is adapted to the bend of the curve, as an integrator's is
to its error. See Allgower and Georg, Introduction to Numerical Continuation Methods (2003),
https://doi.org/10.1137/1.9780898719154.
"""

import numpy as np
from numpy.typing import NDArray

from oscred.continuation.equations._equations import Guess, Point
from oscred.continuation.family._resolution import Resolution
from oscred.continuation.paths._corrector import correct
from oscred.continuation.paths._ends import encloses, end_after_step, limit_reached, stalled
from oscred.continuation.paths._junctions import stays_on_its_branch
from oscred.continuation.paths._path import MOST_STEPS, End, Path, Stretch

# Arclengths, with each range of a parameter as 1. A step much longer would leave the reach of
# Newton's method, and one much shorter is lost in the errors of the runs.
_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.01, 0.12, 1e-7
_LONGEST_IN_PARAMETER = 0.06  # so that even a straight branch has its stability tested 17 times
_LARGEST_BEND = 0.25  # radians in one step
_MOST_STRAIN = 1.6  # a step is rejected beyond this
_CHORD_ERROR = 4e-5  # by which the middle of a step may miss its chord in a plane of parameters
_BARELY_PINNED = 1e-3  # a test of a mode that nothing holds in place


def trace(start: Point, resolution: Resolution, while_stable: bool = False) -> Path | None:
    """The whole curve through a point; or `while_stable`, to the ends of its first stable part."""
    forth, last = _follow(start, resolution, while_stable)
    is_whole = last == End.CLOSED or (last == End.UNSTABLE and not start.is_stable)
    back, first = ([], last) if is_whole else _follow(start.reversed(), resolution, while_stable)
    stretches = [stretch.reversed() for stretch in reversed(back)] + forth
    return Path(stretches, (first, last)) if stretches else None


def _follow(start: Point, resolution: Resolution, while_stable: bool) -> tuple[list[Stretch], End]:
    stretches, points, point, step = [], [start], start, _FIRST_STEP
    while len(stretches) < MOST_STEPS:
        if (end := limit_reached(point)) is not None:
            return stretches, end
        step = min(step, _longest_step(point, resolution))
        following = _predicted_and_corrected(point, step, _curvature(stretches, point))
        strain = np.inf if following is None else _strain(point, following, step)
        is_outside = following is not None and not point.equations.is_inside(following.u)
        if (
            following is None
            or is_outside
            or strain > _MOST_STRAIN
            or not stays_on_its_branch(Stretch(point, following))
        ):
            step /= 2.5
            if step < (1e-4 if is_outside else _SHORTEST_STEP):
                return stretches, End.UNIT_CIRCLE if is_outside else stalled(point)
            continue
        stretches.append(stretch := Stretch(point, following))
        points.append(following)
        # A closed curve passes its start again in the same direction.
        is_onward = len(stretches) > 4 and stretch.course @ stretches[0].course > 0
        is_onward = is_onward and (not start.equations.is_known_by_place or encloses(points))
        if is_onward and (share := stretch.share_at(start.features)) is not None:
            stretches[-1] = Stretch(point, _closing(stretch, share, start) or following)
            return stretches, End.CLOSED
        if while_stable and point.is_stable and not following.is_stable:
            return stretches, End.UNSTABLE
        if (end := end_after_step(points)) is not None:
            return stretches, end
        point = _rebased(following)
        step *= np.clip(0.9 / (strain + 1e-9), 0.5, 2)
    return stretches, End.ENDLESS


def _closing(stretch: Stretch, share: float, start: Point) -> Point | None:
    """The start, met again. It has the very same parameter, or that value would fall in a gap."""
    value = start.u[-1]
    if start.equations.is_branch and stretch.spans(value) and not stretch.turns_back:
        return stretch.point_at(value)
    return correct(stretch.guess(share)) if share else None


def _curvature(stretches: list[Stretch], point: Point) -> NDArray | float:
    """d²u/ds² at the end of the last stretch, by its cubic. 0 if the unknowns have been renewed."""
    if not stretches or point.u is not stretches[-1].end.u:
        return 0.0
    if abs(point.reading.tests).min(initial=1) < _BARELY_PINNED:
        return 0.0  # errors along such a mode are not corrected, and must not be extrapolated
    (start, end), length = stretches[-1], stretches[-1].length
    curvature = (2 * start.tangent + 4 * end.tangent - 6 * (end.u - start.u) / length) / length
    return curvature - (curvature @ point.tangent) * point.tangent


def _predicted_and_corrected(point: Point, step: float, curvature: NDArray | float) -> Point | None:
    """One step further, or on a limit if that comes first."""
    equations, u = point.equations, point.u + step * point.tangent + step**2 / 2 * curvature
    free = None if _beyond(point, u) else correct(Guess(equations, u, point.tangent))
    u = u if free is None else free.u
    if not (beyond := _beyond(point, u)):
        return free
    # Cut the step at the first limit that it passes, and hold that unknown there.
    share, index = min(((x - point.u[k]) / (u[k] - point.u[k]), k) for k, x in beyond.items())
    direction = np.zeros(len(u))
    direction[index] = np.sign(u[index] - point.u[index])
    u = point.u + share * (u - point.u)
    u[index] = beyond[index]
    return correct(Guess(equations, u, direction))


def _beyond(point: Point, u: NDArray) -> dict[int, float]:
    """The limits that u has passed."""
    limits = point.equations.limits().items()
    return {
        k: x for k, (low, high) in limits if abs((x := min(max(u[k], low), high)) - u[k]) > 1e-12
    }


def _longest_step(point: Point, resolution: Resolution) -> float:
    equations, tangent = point.equations, point.tangent
    # Where many populations move together, each should go as far in a step as a few would.
    breadth = np.sqrt(equations.family.space.populations / 2) if equations.family.is_network else 1
    steps = [
        equations.longest_step(point),
        _LONGEST_STEP * max(breadth, abs(point.states).max()),
        min(_LONGEST_IN_PARAMETER, resolution.longest_step(point.unit))
        / (abs(tangent[-len(point.unit) :]).max() + 1e-9),
    ]
    # A step through a vanishing amplitude would come back along the same curve.
    for amplitude, change in zip(*map(equations.amplitudes, (point.u, tangent)), strict=True):
        if (shrinking := -amplitude @ change) > 0:
            steps.append(0.7 * amplitude @ amplitude / shrinking)
    return min(steps)


def _strain(before: Point, after: Point, step: float) -> float:
    """How bold a step was, where 1 is what the control of steps aims for."""
    chord = after.u - before.u
    length = np.linalg.norm(chord)
    if not 0 < length < 1.5 * step:
        return np.inf
    # A curve that bends evenly has its chord half way between its tangents.
    bends = before.tangent - after.tangent, 2 * (chord / length - before.tangent)
    bend = max(float(np.linalg.norm(x)) for x in bends)
    strain = max(bend / _LARGEST_BEND, before.equations.strain(before, after))
    if before.equations.is_branch:
        return strain
    # The middle of Hermite's cubic lies by this bulge from that of the chord.
    (across, up), bulge = chord[-2:], length / 8 * bends[0][-2:]
    miss = abs(across * bulge[1] - up * bulge[0]) / (np.hypot(across, up) + 1e-12)
    return max(strain, np.sqrt(miss / _CHORD_ERROR))


def _rebased(point: Point) -> Point:
    """The same solution, with the slice or the knots of its equations moved up to it."""
    moved = point.equations.rebased(point)
    return moved if isinstance(moved, Point) else correct(moved) or point
