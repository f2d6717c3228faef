"""The curves of a plane of two parameters, and the attractors in the regions between them.

Lines across the plane are diagrams in one parameter. Each of their special points starts a curve,
and their stable branches say what each region holds. More lines are drawn where something must be
missing: beside a point at which a curve is born, through a region that no line has crossed, and
between two places of one region whose attractors differ.
"""

import collections
import dataclasses
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.attractors.response._locking import Ratio
from oscred.continuation._regions import PIXELS, Partition, pixels_of
from oscred.continuation.atlas._atlas import Atlas, Lack
from oscred.continuation.atlas._locked import add_locked, ratio_of
from oscred.continuation.atlas._survey import Survey, add_cycles, add_steady_branches
from oscred.continuation.equations._critical import Hopfs, Onsets
from oscred.continuation.equations._cycles import Cycles
from oscred.continuation.equations._equations import Guess, Point
from oscred.continuation.family._family import FieldFamily
from oscred.continuation.family._resolution import Resolution
from oscred.continuation.family._symmetries import symmetries_of
from oscred.continuation.paths._corrector import correct

_LEVELS = 0.0021, 0.2473, 0.5029, 0.7481, 0.9977  # of the first lines, each way
# A forcing is often 0 along one side, where tongues have no width and are hard to start from.
_FORCED_LEVELS = 0.1571, 0.5029, 0.9977
_BESIDE, _HALF_LENGTH = 0.03, 0.1  # of a further line: its distance from a special point
_LEAST_DEPTH = 2.0  # pixels from a curve, below which a place is not asked for its attractors
_ROUNDS, _MOST_LINES = 6, 8  # of further lines, and in each round
# The kind of curve that is born at a point of a Hopf curve.
_BORN = {"takens-bogdanov": "homoclinic", "bautin": "cycle fold"}

Segment = tuple[NDArray, NDArray]


class Sample(NamedTuple):
    """A place in unit coordinates, its distance from any curve, and its stable states."""

    unit: NDArray
    depth: float
    attractors: tuple[str, ...]
    kinds: tuple[str, ...]  # with "n:1" for "2:1", since the cycles may change at no curve


class Plane:
    """`atlas` holds the curves, and `samples` one for each region, or all where they disagree."""

    def __init__(
        self, survey: Survey, wanted: Sequence[float], cycles: bool, ratios: Sequence[Ratio]
    ) -> None:
        self._family, self._cycles, self._ratios = survey.family, cycles, ratios
        self._survey = survey._replace(values=survey.values[::2])
        self.atlas = Atlas(self._family, Resolution(), wanted)
        self._lines: list[Atlas] = []
        oblique = self._family.line(np.array([0.1, 0.8]), np.array([0.9, 0.3]))
        self._symmetries = symmetries_of(oblique)  # those that hold all over the plane
        self._followed: set[Point] = set()

        levels = _FORCED_LEVELS if self._family.is_forced else _LEVELS
        for way, level in itertools.product(np.eye(2), levels):
            self._explore(level * (1 - way), level * (1 - way) + way)
        for segment in [*self._beside_births()] if cycles else ():
            self._explore(*segment)
        regions = self._sampled_regions()
        for _ in range(_ROUNDS):
            if not (segments := [*self._in_doubt(*regions)][:_MOST_LINES]):
                break
            for segment in segments:
                self._explore(*segment)
            regions = self._sampled_regions()
        for line in self._lines:
            for unit, why in line.gaps:
                place = line.family.in_box(unit)
                self.atlas.gaps.append(Lack(place, f"on a line across the plane, {why}"))
        self.samples = [x for samples in regions[1].values() for x in self._kept(samples)]

    def _explore(self, start: NDArray, end: NDArray) -> None:
        line = Atlas.along(family := self._family.line(start, end))
        survey, line.symmetries = self._survey._replace(family=family), self._symmetries
        few_runs = survey._replace(starts=max(survey.starts // 2, 2))
        if family.is_forced:
            add_locked(line, few_runs, self._ratios)
        else:
            add_steady_branches(line, survey)
            if self._cycles:
                add_cycles(line, few_runs)
        for other in self._lines:
            if values := _crossing(family, other.family):
                self._pass_on(other, values[1], line, values[0])
                self._pass_on(line, values[0], other, values[1])
        self._lines.append(line)
        for special in (x for each in self._lines for x, _ in each.specials):
            if special.point not in self._followed:
                self._followed.add(special.point)
                self.atlas.add_curve(special)
        self.atlas.branch_out()

    def _pass_on(self, source: Atlas, there: float, line: Atlas, here: float) -> None:
        """Where two lines cross, one may have a stable state that the other has missed."""
        for point in (x for path in source.paths for x in path.stable_points(there)):
            if not line.covers(point.equations.key, np.append(point.features[:-1], here), True):
                equations = dataclasses.replace(point.equations, family=line.family)
                u, along = np.append(point.u[:-1], here), np.append(0 * point.u[:-1], 1)
                if start := correct(Guess(equations, u, along)):
                    line.add(start)
        line.branch_out(to_cycles=self._cycles)

    def _beside_births(self) -> Iterator[Segment]:
        """Across a Hopf curve, near each point from which no curve of cycles is known to start."""
        paths, done = self.atlas.paths, []
        for special in (x for x, _ in self.atlas.specials if x.kind in _BORN):
            born = [path.points for path in paths if path.key[0] == _BORN[special.kind]]
            place, ends = special.point.unit, [points[k].unit for points in born for k in (0, -1)]
            if any(np.linalg.norm(x - place) < _BESIDE for x in ends + done):
                continue
            done.append(place)
            for stretch in (x for path in paths for x in path.stretches if _is_hopf_point(x.end)):
                before, after = (np.linalg.norm(x.unit - place) - _BESIDE for x in stretch)
                if before * after < 0:
                    along, up = chord = stretch.end.unit - stretch.start.unit
                    middle = stretch.start.unit + chord * before / (before - after)
                    yield _through(middle, np.array([-up, along]))

    def _sampled_regions(self) -> tuple[Partition, dict[int, list[Sample]]]:
        """Each line is asked once in every stretch of it that lies in one region."""
        curves = [np.array([point.unit for point in path.points]) for path in self.atlas.paths]
        partition, regions = Partition(curves), collections.defaultdict(list)
        values = (np.arange(PIXELS) + 0.5) / PIXELS
        for line in self._lines:
            units = line.family.in_box(values[:, None])
            labels, depths = (x[pixels_of(units)] for x in (partition.labels, partition.depths))
            for rows in np.split(np.arange(PIXELS), np.flatnonzero(np.diff(labels)) + 1):
                from_ends = PIXELS / 2 - abs(rows - PIXELS / 2)
                row = rows[np.minimum(depths[rows], from_ends).argmax()]
                if depths[row] >= _LEAST_DEPTH:
                    states = _stable_states(line, float(values[row]))
                    regions[labels[row]].append(Sample(units[row], float(depths[row]), *states))
        return partition, regions

    def _in_doubt(
        self, partition: Partition, regions: dict[int, list[Sample]]
    ) -> Iterator[Segment]:
        known = [line.family.in_box(np.array([[0.0], [1.0]])) for line in self._lines]
        for label in range(1, partition.count + 1):
            segments = []
            if label not in regions:
                centre, depth = partition.innermost(label)
                segments = [_through(centre, np.array([1.0, 0.618]))] * (depth >= _LEAST_DEPTH)
            elif pair := _nearest_unlike(regions[label]):
                # A way that keeps within the region must cross the curve that is missing.
                segments = [*itertools.pairwise(partition.way(pair[0].unit, pair[1].unit))]
            yield from (x for x in segments if not any(np.allclose(x, y) for y in known))

    def _kept(self, samples: list[Sample]) -> list[Sample]:
        if pair := _nearest_unlike(samples):
            first, second = (" and ".join(x.attractors) or "no stable state" for x in pair)
            why = f"no curve was found between a place with {first} and one with {second}"
            self.atlas.gaps.append(Lack((pair[0].unit + pair[1].unit) / 2, why))
            return samples
        best = max(samples, key=lambda x: min(x.depth, PIXELS * (0.5 - abs(x.unit - 0.5).max())))
        is_clear = all(sample.attractors == best.attractors for sample in samples)
        return [best if is_clear else best._replace(attractors=best.kinds)]


def _stable_states(line: Atlas, value: float) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The `attractors` and the `kinds` of a `Sample`."""
    family, found = line.family, []
    for point in (x for path in line.paths for x in path.stable_points(value)):
        cycles, count = point.equations, family.space.populations
        if line.lockings and isinstance(cycles, Cycles) and cycles.locking not in line.lockings:
            continue
        # The mean |Z_1|² of the populations, in no order, is the same for all copies of a state.
        squares = np.sort(point.reading.marks[2 * count + 1 :][:count])
        mark = np.append(squares, np.log(np.nan_to_num(point.reading.period, nan=1.0)))
        if all(abs(mark - other).max() > 1e-4 for other, _ in found):
            found.append((mark, _name(point)))
    names = sorted(name for _, name in found)
    return tuple(names), tuple(sorted(re.sub(r"\d+:", "n:", name) for name in names))


def _name(point: Point) -> str:
    space = point.equations.family.space
    if abs(space.z1(point.states)).max() < 1e-6:
        return "incoherence"
    if isinstance(point.equations, Cycles):
        return "locked {}:{}".format(*ratio_of(point)) if point.equations.locking else "cycle"
    return "fixed point" if point.equations.is_still(point.reading.frequency) else "rotating"


def _is_hopf_point(point: Point) -> bool:
    equations = point.equations
    return isinstance(equations, Hopfs | Onsets) and np.isfinite(point.reading.hint.value)


def _nearest_unlike(samples: list[Sample]) -> tuple[Sample, Sample] | None:
    pairs = (pair for pair in itertools.combinations(samples, 2) if pair[0].kinds != pair[1].kinds)
    return min(pairs, key=lambda pair: np.linalg.norm(pair[0].unit - pair[1].unit), default=None)


def _crossing(first: FieldFamily, second: FieldFamily) -> list[float] | None:
    """The value on each of two lines at which they cross or touch."""
    courses = np.column_stack([first.course, -second.course])
    if abs(np.linalg.det(courses)) < 1e-9:
        return None
    values = np.linalg.solve(courses, second.in_box(np.zeros(1)) - first.in_box(np.zeros(1)))
    return values.clip(1e-6, 1 - 1e-6).tolist() if abs(values - 0.5).max() < 0.5 + 1e-9 else None


def _through(middle: NDArray, direction: NDArray) -> Segment:
    """A short line, cut off before the sides of the plane."""
    half = _HALF_LENGTH * direction / np.linalg.norm(direction)
    ends = []
    for way in (-half, half):
        room = np.where(way > 0, _LEVELS[-1] - middle, middle - _LEVELS[0]).clip(0)
        ends.append(middle + way * min(1, *(room / (abs(way) + 1e-12))))
    return ends[0], ends[1]
