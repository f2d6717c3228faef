"""Pseudo-arclength continuation: follow the solutions of any `Equations` around their folds."""

import dataclasses
import enum
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from oscred.continuation.equations._equations import Guess, Point

_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.01, 0.12, 1e-7
_LONGEST_IN_PARAMETER = 0.06
_LARGEST_BEND = 0.25  # radians in one step
_MOST_STEPS, _MOST_ITERATIONS = 1500, 8
_SMALL_AMPLITUDE, _LEAST_AMPLITUDE, _ALMOST_CRITICAL = 2e-3, 1e-5, 1e-3
_LARGEST_STATE = 1e6
_SAME = 1e-5


class End(enum.StrEnum):
    """Why a branch stops. From `STALLS` on, it is lost."""

    RANGE = "leaves the range"
    CLOSED = "closes on itself"
    MEETS = "meets another branch"
    RIM = "leaves the unit disc"
    HOMOCLINIC = "its period diverges"
    INFINITE = "an auxiliary variable diverges"
    STALLS = "lost: Newton's method fails even for the shortest step"
    ENDLESS = f"lost: it has not ended after {_MOST_STEPS} steps"

    @property
    def is_lost(self) -> bool:
        return self.startswith("lost")


def correct(guess: Guess, precisely: bool = False) -> Point | None:
    """Newton's method. The tangent points the way of the guess's direction."""
    equations, u, direction = guess
    sides, last = np.zeros((len(u), 2)), np.inf
    sides[-1, 1] = 1
    for _ in range(_MOST_ITERATIONS):
        evaluation = equations.evaluate(u)
        sides[:-1, 0] = -evaluation.residual
        solution, is_singular = _solved(np.vstack([evaluation.jacobian, direction]), sides)
        step, tangent = solution.T
        is_exact = abs(evaluation.residual).max() < equations.noise / 1e4
        size = np.linalg.norm(step) / max(1, abs(u).max())
        if is_exact and (is_singular or not size < equations.tolerances[precisely]):
            # At a branch point, the step is mere noise.
            size, step, tangent = 0, 0, direction if is_singular else tangent
        elif is_singular or not size < min(1, 2 * last) or not np.isfinite(tangent).all():
            return None
        if size < equations.tolerances[precisely]:
            tangent = tangent / np.linalg.norm(tangent)
            return Point(equations, u + step, tangent, equations.read(u, evaluation))
        u, last = u + step, size
    return None


def _solved(matrix: NDArray, sides: NDArray) -> tuple[NDArray, bool]:
    try:
        return np.linalg.solve(matrix, sides), False
    except np.linalg.LinAlgError:
        return sides, True


class Stretch(NamedTuple):
    """The curve between two points that solve the same equations."""

    start: Point
    end: Point

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.end.u - self.start.u))

    @property
    def course(self) -> NDArray:
        return self.end.features - self.start.features

    def guess(self, share: float) -> Guess:
        """By the cubic that has the tangents of both ends."""
        (start, end), length = self, self.length
        chord, rest = end.u - start.u, 1 - share
        bulge = rest * (length * start.tangent - chord) - share * (length * end.tangent - chord)
        return Guess(end.equations, start.u + share * (chord + rest * bulge), chord / length)

    def split(self, *points: Point) -> list["Stretch"]:
        parts = map(Stretch, [self.start, *points], [*points, self.end])
        return [part for part in parts if part.length > 1e-13]

    def reversed(self) -> "Stretch":
        return Stretch(self.end.reversed(), self.start.reversed())

    def share_at(self, features: NDArray) -> float | None:
        """Where a solution with these features lies on it, if it does."""
        [share], [distance] = _offsets([self], features)
        known = {0.0: self.start.features, 1.0: self.end.features}
        while distance < 0.3 and len(known) < 8:
            if share not in known:
                if (point := correct(self.guess(share))) is None:
                    return None
                known[share] = point.features
            # The secant method, for the distance.
            best, second = sorted(known, key=lambda s: np.linalg.norm(known[s] - features))[:2]
            miss, slope = features - known[best], (known[second] - known[best]) / (second - best)
            if np.linalg.norm(miss) < _SAME:
                return best
            step = miss @ slope / (slope @ slope + 1e-300)
            share = float(np.clip(best + step, 0, 1))
            if share in known or np.linalg.norm(step * slope) < np.linalg.norm(miss) / 10:
                return None
        return None

    def point_at(self, value: float, precisely: bool = False) -> Point | None:
        """Where its last parameter has a value that lies between those at its ends."""
        for point in self:
            if abs(point.u[-1] - value) < 1e-13:
                return point
        share = scipy.optimize.brentq(lambda s: self.guess(s).u[-1] - value, 0, 1, xtol=1e-6)
        equations, u, direction = self.guess(share)
        u[-1] = value
        direction = np.sign(direction) * np.eye(len(u))[-1]
        return correct(
            Guess(equations.sharpened() if precisely else equations, u, direction), precisely
        )

    def spans(self, value: float) -> bool:
        return (self.start.u[-1] < value) != (self.end.u[-1] < value)


@dataclasses.dataclass
class Path:
    """A curve from end to end."""

    stretches: list[Stretch]
    ends: tuple[End, End]

    @property
    def points(self) -> list[Point]:
        return [self.stretches[0].start, *(stretch.end for stretch in self.stretches)]

    @property
    def key(self) -> tuple[Any, ...]:
        return self.stretches[0].end.equations.key

    def holds(self, features: NDArray, roughly: bool = False) -> bool:
        """Whether a solution lies on it; `roughly`, that is so if it lies very near a chord."""
        distances = _offsets(self.stretches, features)[1]
        if roughly and distances.min() < 0.04:
            return True
        for end, (inner, last) in zip(
            self.ends, (self.stretches[0].reversed(), self.stretches[-1]), strict=True
        ):
            gaps = np.linalg.norm(
                [features - last.features, inner.features - last.features], axis=1
            )
            if end == End.MEETS and gaps[0] < gaps[1] + _SAME:  # in the last bit before the meeting
                return True
        nearest = (self.stretches[k] for k in np.argsort(distances)[:4])
        return any(stretch.share_at(features) is not None for stretch in nearest)

    def stable_points(self, value: float) -> list[Point]:
        """At this value of the parameter."""
        wanted = (x for x in self.stretches if x.spans(value) and any(p.is_stable for p in x))
        return [x for stretch in wanted if (x := stretch.point_at(value)) and x.is_stable]

    def include(self, value: float) -> None:
        """Gain a point wherever the parameter has this value."""
        for index, stretch in reversed([*enumerate(self.stretches)]):
            if stretch.spans(value) and (point := stretch.point_at(value, precisely=True)):
                self.stretches[index : index + 1] = stretch.split(point)


def trace(start: Point) -> Path | None:
    """The whole curve through a point."""
    forth, last = _follow(start)
    back, first = ([], last) if last == End.CLOSED else _follow(start.reversed())
    stretches = [stretch.reversed() for stretch in reversed(back)] + forth
    return Path(stretches, (first, last)) if stretches else None


def _follow(start: Point) -> tuple[list[Stretch], End]:
    stretches, points, point, step = [], [start], start, _FIRST_STEP
    while len(stretches) < _MOST_STEPS:
        if (end := _limit_reached(point)) is not None:
            return stretches, end
        step = min(step, _longest_step(point))
        following = _advanced(point, step)
        strain = np.inf if following is None else _strain(point, following, step)
        is_outside = following is not None and not point.equations.is_inside(following.u)
        if following is None or is_outside or strain > 1.6:
            step /= 2.5
            if step < (1e-4 if is_outside else _SHORTEST_STEP):
                return stretches, End.RIM if is_outside else _stalled(point)
            continue
        stretches.append(stretch := Stretch(point, following))
        points.append(following)
        is_onward = len(stretches) > 4 and stretch.course @ stretches[0].course > 0
        if is_onward and (share := stretch.share_at(start.features)) is not None:
            closing = correct(stretch.guess(share)) if share else None
            stretches[-1] = Stretch(point, closing or following)
            return stretches, End.CLOSED
        if _has_shrunk(point, following):
            return stretches, End.MEETS
        if point.equations.diverges(points):
            return stretches, End.HOMOCLINIC
        point = _rebased(following)
        step *= np.clip(0.9 / (strain + 1e-9), 0.5, 2)
    return stretches, End.ENDLESS


def _advanced(point: Point, step: float) -> Point | None:
    """One step further, or on a limit if that comes first."""
    equations, u = point.equations, point.u + step * point.tangent
    free = None if _beyond(point, u) else correct(Guess(equations, u, point.tangent))
    u = u if free is None else free.u
    if not (beyond := _beyond(point, u)):
        return free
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


def _limit_reached(point: Point, within: float = 1e-11) -> End | None:
    if abs(point.u).max() > _LARGEST_STATE:
        return End.INFINITE
    for index, ends in point.equations.limits().items():
        slope = point.tangent[index]
        if abs(slope) > 1e-9 and abs(ends[int(slope > 0)] - point.u[index]) < within:
            return End.RANGE if index >= -len(point.unit) else End.MEETS
    return None


def _stalled(point: Point) -> End:
    """A model may be degenerate at the very end of its range, as without coupling or noise."""
    return _limit_reached(point, within=1e-4) or End.STALLS


def _longest_step(point: Point) -> float:
    equations, tangent = point.equations, point.tangent
    steps = [
        _LONGEST_STEP * max(1, abs(point.states).max()),
        _LONGEST_IN_PARAMETER / (abs(tangent[-len(point.unit) :]).max() + 1e-9),
    ]
    # A step through a vanishing amplitude would come back along the same curve.
    for amplitude, change in zip(*map(equations.amplitudes, (point.u, tangent)), strict=True):
        if (shrinking := -amplitude @ change) > 0:
            steps.append(0.7 * amplitude @ amplitude / shrinking)
    return min(steps)


def _strain(before: Point, after: Point, step: float) -> float:
    chord = after.u - before.u
    length = np.linalg.norm(chord)
    if not 0 < length < 1.5 * step:
        return np.inf
    # A curve that bends evenly has its chord half way between its tangents.
    bends = before.tangent - after.tangent, 2 * (chord / length - before.tangent)
    bend = max(float(np.linalg.norm(x)) for x in bends)
    return max(bend / _LARGEST_BEND, before.equations.strain(before, after))


def _has_shrunk(before: Point, after: Point) -> bool:
    """Near the branch that it meets, a small amplitude is almost neutral."""
    is_critical = abs(after.reading.tests).min(initial=0) < _ALMOST_CRITICAL
    least = _SMALL_AMPLITUDE if is_critical else _LEAST_AMPLITUDE
    pairs = zip(*map(after.equations.amplitudes, (before.u, after.u)), strict=True)
    return any(np.linalg.norm(new) < min(least, np.linalg.norm(old) / 2) for old, new in pairs)


def _rebased(point: Point) -> Point:
    moved = point.equations.rebased(point)
    return moved if isinstance(moved, Point) else correct(moved) or point


def _offsets(stretches: list[Stretch], features: NDArray) -> tuple[NDArray, NDArray]:
    """For each chord: the share of its nearest point, and the distance in its own lengths."""
    starts, ends = (np.array([stretch[k].features for stretch in stretches]) for k in (0, 1))
    chords, offsets = ends - starts, features - starts
    squares = np.vecdot(chords, chords) + 1e-300
    shares = np.clip(np.vecdot(offsets, chords) / squares, 0, 1)
    return shares, np.linalg.norm(offsets - shares[:, None] * chords, axis=1) / np.sqrt(squares)
