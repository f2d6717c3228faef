"""Where a curve of solutions ends, and why."""

import numpy as np

from oscred.continuation.equations._equations import Point
from oscred.continuation.paths._path import End
from oscred.numerics._linear import least_singular

_LARGEST_STATE = 1e6  # in typical sizes of an auxiliary variable, which then counts as diverging
_STEPS_IN_CONTINUUM = 8
_NEUTRAL_PHASE = 1e-4  # a singular value
_VANISHING = 0.02  # the size of a cycle
_STEPS_AT_REST, _AT_REST = 40, 5e-3  # in which the parameters have moved less than this


def end_after_step(points: list[Point]) -> End | None:
    """`points` are those of the curve so far. None if it goes on."""
    before, last = points[-2:]
    if _has_shrunk(before, last) or last.equations.meets_another(last):
        return End.MEETS
    if last.equations.diverges(points):
        return End.HOMOCLINIC
    if _has_come_to_rest(points):
        return End.RESTS
    return End.CONTINUUM if _is_in_continuum(points) else None


def limit_reached(point: Point, within: float = 1e-11) -> End | None:
    if abs(point.u).max() > _LARGEST_STATE:
        return End.INFINITE
    for index, ends in point.equations.limits().items():
        slope = point.tangent[index]
        if abs(slope) > 1e-9 and abs(ends[int(slope > 0)] - point.u[index]) < within:
            return End.RANGE if index >= -len(point.unit) else End.MEETS
    return None


def stalled(point: Point) -> End:
    """A model may be degenerate at the very end of its range, as without coupling or noise.

    So is a curve of cycles at the point where they are born, and a tongue near its tip.
    """
    equations, states = point.equations, point.states
    is_free = equations.has_multipliers and not (equations.is_branch or equations.family.is_forced)
    if is_free and equations.family.space.gap(states, states[0]).max() < _VANISHING:
        return End.MEETS
    if (end := limit_reached(point, within=1e-4)) is not None:
        return end
    if equations.family.is_forced and equations.key[0] == "cycle fold":
        # Every phase is then a fold, within the errors.
        sizes = least_singular(np.nan_to_num(equations.evaluate(point.u).jacobian), 2)[0]
        return End.NARROW if 0 < sizes[-2] < _NEUTRAL_PHASE else End.STALLS
    return End.STALLS


def _has_shrunk(before: Point, after: Point) -> bool:
    """Fast, or to far below the least amplitude. A branch that has just been born grows."""
    least = after.equations.least_amplitude
    old, new = ([*map(np.linalg.norm, x.equations.amplitudes(x.u))] for x in (before, after))
    pairs = zip(old, new, strict=True)
    return any(now < max(min(least, was / 2), min(least / 5, was)) for was, now in pairs)


def _has_come_to_rest(points: list[Point]) -> bool:
    """A curve of cycles may wind into one point of its plane, as that of a heteroclinic loop."""
    if not points[-1].equations.is_known_by_place or len(points) < _STEPS_AT_REST:
        return False
    return bool(np.ptp([point.unit for point in points[-_STEPS_AT_REST:]], axis=0).max() < _AT_REST)


def _is_in_continuum(points: list[Point]) -> bool:
    """As where a coupling is zero, and each population's phase is free. No curve leads out."""
    last, noise = points[-_STEPS_IN_CONTINUUM:], points[-1].equations.noise
    if len(last) < _STEPS_IN_CONTINUUM or (abs(last[-1].reading.tests) < noise).sum() < 2:
        return False
    return bool(np.ptp([point.unit for point in last], axis=0).max() < noise)


def encloses(points: list[Point]) -> bool:
    """Whether they go round an area. Other orbits may have the same parameters along one line."""
    x, y = (np.array([point.unit for point in points]) - points[0].unit).T
    return abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2 > _AT_REST**2
