"""The branches that are known so far, and how one leads to others.

A starting point that lies on no known branch is continued both ways. The bifurcations on that
branch join a queue, and each is then asked for the branches that it gives rise to. Branches are
compared by their `features`, time averages that neither a rotation nor a shift in time changes.
"""

import collections
import functools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.attractors.orbits._cycles import LONGEST_LOCKING
from oscred.continuation.atlas._specials import (
    Special,
    critical,
    curve_through,
    identified,
    least_singular_value,
)
from oscred.continuation.atlas._switching import bifurcating_points, gives_cycles
from oscred.continuation.equations._critical import Critical, Hopfs, Onsets
from oscred.continuation.equations._cycles import Cycles
from oscred.continuation.equations._equations import Guess, Point
from oscred.continuation.family._family import FieldFamily
from oscred.continuation.family._resolution import Resolution
from oscred.continuation.family._symmetries import Symmetry, symmetries_of
from oscred.continuation.paths._corrector import correct
from oscred.continuation.paths._events import Event, events_on
from oscred.continuation.paths._path import End, Path
from oscred.continuation.paths._stepping import trace

MOST_BRANCHES, MOST_WITH_STABLE = 100, 150  # unstable branches must not crowd out the stable ones
_LARGEST_TEST_ERROR = 1e-6  # a state that is more stable than this counts, however it was found
_FULL = f"there are more branches, but a diagram takes {MOST_BRANCHES}, and then only stable ones"
_MOST_DOUBLINGS = 3  # a cascade never ends, and each doubling doubles the cost
_WITHOUT_NEW_BRANCH = "fold", "cycle fold", "torus", "homoclinic"  # no branch is born at these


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
        wanted: Values of the first parameter at which every path has a point.
        specials: Each with the index of the path on which it was first met.
        meetings: Points at which a cycle has shrunk to a steady state, which may not be known yet.
        lockings: If any are given, only cycles of so many periods of the forcing are wanted, and
            only as far as they are stable.
    """

    def __init__(
        self, family: FieldFamily, resolution: Resolution, wanted: Sequence[float] = ()
    ) -> None:
        self.family, self.resolution, self.wanted = family, resolution, wanted
        self.paths: list[Path] = []
        self.specials: list[tuple[Special, int]] = []
        self.gaps: list[Lack] = []
        self.meetings: list[Point] = []
        self.lockings: set[int] = set()
        self._junctions: collections.deque[_Junction] = collections.deque()

    @staticmethod
    def along(family: FieldFamily, wanted: Sequence[float] = ()) -> "Atlas":
        """For branches along one parameter."""
        atlas = Atlas(family, Resolution.along(family), wanted)
        if len(unresolved := atlas.resolution.unresolved):
            why = "the model changes too fast along the parameter to be followed. Narrow `bounds`"
            atlas.gaps.append(Lack(unresolved[:1], why))
        return atlas

    @functools.cached_property
    def symmetries(self) -> list[Symmetry]:
        return symmetries_of(self.family)

    def covers(self, key: Hashable, features: NDArray, roughly: bool = False) -> bool:
        return any(path.key == key and path.holds(features, roughly) for path in self.paths)

    def add(self, start: Point, doublings: int = 0) -> bool:
        """The branch through a point, unless it is known. False if there is no room for it."""
        if self.covers(start.equations.key, start.features):
            return True
        if not self.has_room(start.is_stable):
            self.lacks_once(start.unit, _FULL)
            return False
        if (path := trace(start, self.resolution, bool(self.lockings))) is None:
            self.lacks(start, "a state was found, but no branch through it")
        else:
            self._enter(path, doublings)
        return True

    def has_room(self, for_stable: bool) -> bool:
        return len(self.paths) < (MOST_WITH_STABLE if for_stable else MOST_BRANCHES)

    def _enter(self, path: Path, doublings: int) -> None:
        """Add a path, with its special points, and queue those for branch switching."""
        found = self._specials_on(path)
        for value in self.wanted:
            for point in path.include(value):
                why = f"branch {len(self.paths)} has no exact point at this value of `include`"
                self.gaps.append(Lack(np.append(value, point.unit[1:]), why))
        self.paths.append(path)
        index, parents = len(self.paths) - 1, []
        for end, point in zip(path.ends, (path.points[0], path.points[-1]), strict=True):
            if end.is_lost:
                self.lacks(point, f"branch {index} is {end}")
            elif end == End.MEETS and isinstance(point.equations, Hopfs):
                # It may also have shrunk to incoherence, and then still has a frequency.
                if point.equations.frequency(point.u) < 1e-4 * self.family.rate:
                    found.append(Special("takens-bogdanov", point))
            elif not point.equations.is_branch:
                continue
            elif end == End.HOMOCLINIC:
                found.append(Special("homoclinic", point))
            elif end == End.MEETS and isinstance(point.equations, Cycles):
                parents.append(point)
        for special in found:
            # Only at a junction can a path come by the same point twice.
            known = (x for x, path in self.specials if path != index or x.kind == "branch")
            if not any(map(special.is_same_as, known)):
                self.specials.append((special, index))
                self._junctions.append(_Junction(special, doublings))
        forks = [x for x, _ in self.specials if x.kind == "branch"]
        self.specials[:] = [x for x in self.specials if not any(map(x[0].is_tip_of, forks))]
        for point in parents:
            self._add_parent(point, doublings)

    def _specials_on(self, path: Path) -> list[Special]:
        for value in self.wanted:
            path.check_at(value)
        found = []
        for event in events_on(path):
            if special := identified(event):
                found.append(special)
            elif _changes_stability(event):
                why = (
                    f"branch {len(self.paths)} changes its stability, but no bifurcation was found"
                )
                self.lacks(event.point, why)
        return found

    def add_curve(self, special: Special) -> None:
        """In a plane, the curve through a special point of its own, or of a line across it."""
        is_own = special.point.equations.family is self.family
        if (posed := critical(special) if is_own else curve_through(special)) is None:
            return
        equations, u = posed
        if equations.is_known_by_place and self.covers(equations.key, u[-2:]):
            return
        jacobian, start = equations.evaluate(u).jacobian, None
        if np.isfinite(jacobian).all():
            start = correct(Guess(equations, u, np.linalg.svd(jacobian).Vh[-1]))
        if start is None:
            self.gaps.append(Lack(u[-2:], f"no curve could be started from a {special.kind}"))
        else:
            self.add(start)

    def branch_out(self, to_cycles: bool = True) -> None:
        """Add what is born at the special points, and at theirs."""
        postponed = []
        while self._junctions:
            special, doublings = junction = self._junctions.popleft()
            if isinstance(special.point.equations, Critical):
                is_onset = isinstance(special.point.equations, Onsets)
                if special.kind == "takens-bogdanov" and not is_onset:
                    self.add_curve(special)
                continue
            if special.kind == "period doubling":
                doublings += 1
                locking = 2 * _locking(special.point)
                is_wanted = (
                    locking in self.lockings if self.lockings else locking <= LONGEST_LOCKING
                )
                if doublings > _MOST_DOUBLINGS or not is_wanted:
                    continue
            if not to_cycles and gives_cycles(special):
                postponed.append(junction)
                continue
            if special.kind in _WITHOUT_NEW_BRANCH:
                continue
            if not self.has_room(for_stable=_borders_on_stability(special)):
                self.lacks_once(special.point.unit, _FULL)
                continue
            for start in bifurcating_points(special, self.symmetries):
                if start is None:
                    self.lacks(special.point, f"what is born at this {special.kind} was not found")
                else:
                    self.add(start, doublings)
        self._junctions += postponed

    def lacks(self, point: Point, why: str) -> None:
        """Record a gap in the diagram, which the user is told of."""
        self.gaps.append(Lack(point.unit, why))

    def lacks_once(self, unit: NDArray, why: str) -> None:
        if all(gap.why != why for gap in self.gaps):
            self.gaps.append(Lack(unit, why))

    def _add_parent(self, point: Point, doublings: int) -> None:
        """Add the branch that a cycle has met: a steady state, or a cycle of half its period."""
        cycles: Any = point.equations
        if np.ptp(point.states, axis=0).max() < 0.02 or cycles.locking % 2:
            self.meetings.append(point)
        elif (parent := correct(cycles.remeshed(point, cycles.shares, 0.5))) is not None:
            self.add(parent, max(doublings - 1, 0))


def _borders_on_stability(special: Special) -> bool:
    return bool(special.point.reading.tests.max(initial=0) < 1e-6)


def _changes_stability(event: Event) -> bool:
    """Beside a far larger multiplier, another may pass 1 by its error alone. That is no loss."""
    stable = [point for point in event.stretch if point.is_stable]
    if not event.point.equations.is_branch or len(stable) != 1:
        return False
    # At the tip of a pitchfork a test only touches zero. The Jacobian is almost singular there, so
    # the point is found less exactly, and its test may come out just below.
    error = min(stable[0].equations.noise / least_singular_value(stable[0]), _LARGEST_TEST_ERROR)
    return bool(stable[0].reading.tests.max() < -error)


def _locking(point: Point) -> int:
    return point.equations.locking if isinstance(point.equations, Cycles) else 0
