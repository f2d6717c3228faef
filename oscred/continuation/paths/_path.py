"""Curves of solutions of any `Equations`, as chains of stretches between points."""

import dataclasses
import enum
import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from oscred.continuation.equations._equations import Guess, Point
from oscred.continuation.paths._corrector import correct

MOST_STEPS = 1500  # each way from a start; a usual branch takes 30 to 100
_NEAR = 0.3  # of a chord's length: a solution that is further from it is not on its stretch


class End(enum.StrEnum):
    """Why a branch stops. From `STALLS` on, it is lost."""

    RANGE = "leaves the range"
    CLOSED = "closes on itself"
    MEETS = "meets another branch"
    UNIT_CIRCLE = "leaves the unit disc"
    HOMOCLINIC = "its period diverges"
    NARROW = "its tongue becomes too narrow to follow"
    RESTS = "its parameters come to rest"
    UNSTABLE = "loses its stability"
    INFINITE = "an auxiliary variable diverges"
    STALLS = "lost: Newton's method fails even for the shortest step"
    CONTINUUM = "lost: its states fill a surface at one value of the parameter"
    ENDLESS = f"lost: it has not ended after {MOST_STEPS} steps"

    @property
    def is_lost(self) -> bool:
        return self.startswith("lost")


class Stretch(NamedTuple):
    """The curve between two points that solve the same equations."""

    start: Point
    end: Point

    @property
    def length(self) -> float:
        chord = self.end.u - self.start.u
        return math.sqrt(chord @ chord)

    @property
    def course(self) -> NDArray:
        return self.end.features - self.start.features

    @property
    def turns_back(self) -> bool:
        """Whether the one parameter of a branch moves in opposite directions at the two ends."""
        return self.end.equations.is_branch and self.start.tangent[-1] * self.end.tangent[-1] < 0

    @property
    def crossed(self) -> NDArray:
        """The indices of the tests that change sign, by more than their errors."""
        (before, after), noise = (x.reading.tests for x in self), self.end.equations.noise
        is_clear = np.maximum(abs(before), abs(after)) > 100 * noise
        return np.flatnonzero(((before > noise) != (after > noise)) & is_clear)

    def guess(self, share: float) -> Guess:
        """The point at this share of the way, by Hermite's cubic with the tangents of both ends."""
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
        [share], [distance] = _offsets(_chords([self]), features)
        known = {0.0: self.start.features, 1.0: self.end.features}
        while distance < _NEAR and len(known) < 8:
            if share not in known:
                if (point := correct(self.guess(share))) is None:
                    return None
                known[share] = point.features
            # The secant method, for the distance.
            best, second = sorted(known, key=lambda s: np.linalg.norm(known[s] - features))[:2]
            miss, slope = features - known[best], (known[second] - known[best]) / (second - best)
            if np.linalg.norm(miss) < self.end.equations.sameness:
                return best
            step = miss @ slope / (slope @ slope + 1e-300)
            share = float(np.clip(best + step, 0, 1))
            if share in known or np.linalg.norm(step * slope) < np.linalg.norm(miss) / 10:
                return None
        return None

    def point_at(self, value: float, precisely: bool = False) -> Point | None:
        """Where its first parameter has a value that lies between those at its ends."""
        index = -self.end.equations.family.count
        for point in self:
            if abs(point.u[index] - value) < 1e-13:
                return point
        share = scipy.optimize.brentq(lambda s: self.guess(s).u[index] - value, 0, 1, xtol=1e-6)
        equations, u, direction = self.guess(share)
        u[index] = value
        direction = np.sign(direction) * (np.arange(-len(u), 0) == index)
        return correct(
            Guess(equations.sharpened() if precisely else equations, u, direction), precisely
        )

    def spans(self, value: float) -> bool:
        index = -self.end.equations.family.count
        return (self.start.u[index] < value) != (self.end.u[index] < value)


@dataclasses.dataclass
class Path:
    """A curve from end to end."""

    stretches: list[Stretch]
    ends: tuple[End, End]
    _chords: NDArray | None = None  # kept until it gains points

    @property
    def points(self) -> list[Point]:
        return [self.stretches[0].start, *(stretch.end for stretch in self.stretches)]

    @property
    def key(self) -> tuple[Hashable, ...]:
        return self.stretches[0].end.equations.key

    def holds(self, features: NDArray, roughly: bool = False) -> bool:
        """Whether a solution lies on it; `roughly`, that is so if it lies very near a chord."""
        if self._chords is None or len(self._chords[0]) != len(self.stretches):
            self._chords = _chords(self.stretches)
        distances = _offsets(self._chords, features)[1]
        if roughly and distances.min() < 0.04:
            return True
        for end, (inner, last) in zip(
            self.ends, (self.stretches[0].reversed(), self.stretches[-1]), strict=True
        ):
            gaps = np.linalg.norm(
                [features - last.features, inner.features - last.features], axis=1
            )
            if end == End.MEETS and gaps[0] < gaps[1] + last.equations.sameness:
                return True  # in the last bit before the meeting
        nearest = (self.stretches[k] for k in np.argsort(distances)[:4] if distances[k] < _NEAR)
        return any(stretch.share_at(features) is not None for stretch in nearest)

    def stable_stretches(self, value: float) -> list[Stretch]:
        """Those that span this value of the parameter."""
        return [x for x in self.stretches if x.spans(value) and any(p.is_stable for p in x)]

    def stable_points(self, value: float) -> list[Point]:
        """At this value of the parameter."""
        wanted = self.stable_stretches(value)
        return [x for stretch in wanted if (x := stretch.point_at(value)) and x.is_stable]

    def include(self, value: float) -> list[Point]:
        """Gain a point wherever the first parameter has this value. Gives where that has failed."""
        failures = []
        for index, stretch in reversed([*enumerate(self.stretches)]):
            if not stretch.spans(value):
                continue
            point = stretch.point_at(value, precisely=True)
            if point is None and not stretch.end.equations.is_branch:
                point = stretch.point_at(value)  # as exact as the rest of its curve
            if point is None:
                failures.append(stretch.end)
            else:
                self.stretches[index : index + 1] = stretch.split(point)
        return failures

    def check_at(self, value: float) -> None:
        """Gain a point at this value wherever it shows changes of stability that were passed."""
        for index, stretch in reversed([*enumerate(self.stretches)]):
            if stretch.spans(value) and (point := stretch.point_at(value)):
                parts = stretch.split(point)
                if sum(len(part.crossed) for part in parts) > len(stretch.crossed):
                    self.stretches[index : index + 1] = parts


def _chords(stretches: list[Stretch]) -> NDArray:
    """The features at the starts, and those at the ends."""
    return np.array([[stretch[k].features for stretch in stretches] for k in (0, 1)])


def _offsets(ends: NDArray, features: NDArray) -> tuple[NDArray, NDArray]:
    """For each chord: the share of its nearest point, and the distance in its own lengths."""
    chords, offsets = ends[1] - ends[0], features - ends[0]
    squares = np.vecdot(chords, chords) + 1e-300
    shares = np.clip(np.vecdot(offsets, chords) / squares, 0, 1)
    return shares, np.linalg.norm(offsets - shares[:, None] * chords, axis=1) / np.sqrt(squares)
