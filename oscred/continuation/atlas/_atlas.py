"""The branches that are known so far, and how one leads to others."""

import collections
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.attractors.orbits._cycles import LONGEST_LOCKING
from oscred.continuation.atlas._specials import Special, critical, identified
from oscred.continuation.atlas._switching import bears_cycles, newborn
from oscred.continuation.equations._critical import Critical, Hopfs
from oscred.continuation.equations._cycles import Cycles
from oscred.continuation.equations._equations import Guess, Point
from oscred.continuation.family._family import ModelFamily
from oscred.continuation.paths._events import events_on
from oscred.continuation.paths._path import End, Path, correct, trace

MOST_BRANCHES = 100
_MOST_DOUBLINGS = 3


class Lack(NamedTuple):
    """Something that the diagram lacks, and where."""

    unit: NDArray
    why: str


class _Junction(NamedTuple):
    special: Special
    doublings: int


class Atlas:
    """Paths, of which none is there twice.

    Attributes:
        specials: Each with the index of the path on which it was first met.
        meetings: Points at which a cycle has shrunk to a steady state, which may not be known yet.
    """

    def __init__(self, family: ModelFamily) -> None:
        self.family = family
        self.paths: list[Path] = []
        self.specials: list[tuple[Special, int]] = []
        self.gaps: list[Lack] = []
        self.meetings: list[Point] = []
        self._junctions: collections.deque[_Junction] = collections.deque()

    def covers(self, key: Any, features: NDArray, roughly: bool = False) -> bool:
        return any(path.key == key and path.holds(features, roughly) for path in self.paths)

    def add(self, start: Point, doublings: int = 0) -> None:
        """The branch through a point, unless it is known."""
        if self.covers(start.equations.key, start.features):
            return
        if len(self.paths) >= MOST_BRANCHES:
            return self.lacks(start, f"a diagram has at most {MOST_BRANCHES} branches")
        if (path := trace(start)) is None:
            return self.lacks(start, "a state was found, but no branch through it")
        found = [*filter(None, map(identified, events_on(path)))]
        self.paths.append(path)
        index, parents = len(self.paths) - 1, []
        for end, point in zip(path.ends, (path.points[0], path.points[-1]), strict=True):
            if end.is_lost:
                self.lacks(point, f"branch {index} is {end}")
            elif end == End.HOMOCLINIC:
                found.append(Special("homoclinic", point))
            elif end == End.MEETS and isinstance(point.equations, Hopfs):
                found.append(Special("takens-bogdanov", point))
            elif end == End.MEETS and isinstance(point.equations, Cycles):
                parents.append(point)
        for special in found:
            if not any(special.is_same_as(known) for known, _ in self.specials):
                self.specials.append((special, index))
                self._junctions.append(_Junction(special, doublings))
        for point in parents:
            self._add_parent(point, doublings)

    def add_curve(self, special: Special) -> None:
        """In two parameters, the curve of folds or of Hopf points through one."""
        if (posed := critical(special)) is None:
            return
        equations, u = posed
        tangent = np.linalg.svd(equations.evaluate(u).jacobian).Vh[-1]
        if (start := correct(Guess(equations, u, tangent))) is None:
            return self.lacks(special.point, f"no curve could be started from a {special.kind}")
        self.add(start)

    def branch_out(self, to_cycles: bool = True) -> None:
        """Add what is born at the special points, and at theirs."""
        postponed = []
        while self._junctions:
            special, doublings = junction = self._junctions.popleft()
            if isinstance(special.point.equations, Critical):
                if special.kind == "takens-bogdanov":
                    self.add_curve(special)
                continue
            if special.kind == "period doubling":
                doublings += 1
                if doublings > _MOST_DOUBLINGS or 2 * _locking(special.point) > LONGEST_LOCKING:
                    continue
            if not to_cycles and bears_cycles(special):
                postponed.append(junction)
                continue
            for start in newborn(special):
                if start is None:
                    self.lacks(special.point, f"what is born at this {special.kind} was not found")
                else:
                    self.add(start, doublings)
        self._junctions += postponed

    def lacks(self, point: Point, why: str) -> None:
        self.gaps.append(Lack(point.unit, why))

    def _add_parent(self, point: Point, doublings: int) -> None:
        """Of a cycle whose two halves have become the same."""
        cycles: Any = point.equations
        if np.ptp(point.states, axis=0).max() < 0.02 or cycles.locking % 2:
            self.meetings.append(point)
        elif (parent := correct(cycles.remeshed(point, cycles.shares, 0.5))) is not None:
            self.add(parent, max(doublings - 1, 0))


def _locking(point: Point) -> int:
    return point.equations.locking if isinstance(point.equations, Cycles) else 0
