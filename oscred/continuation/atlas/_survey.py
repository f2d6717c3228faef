"""Find a first point on every branch: by Newton's method from many states, and by runs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.attractors.equations._steady import slice_normal
from oscred.attractors.field._seeds import with_any_auxiliary
from oscred.attractors.orbits._cycles import repetitions, return_times
from oscred.attractors.orbits._steady_states import newton_starts, roots
from oscred.attractors.search._exploration import Exploration
from oscred.continuation.atlas._atlas import Atlas
from oscred.continuation.atlas._closing import closed_orbit
from oscred.continuation.equations._cycles import Cycles
from oscred.continuation.equations._equations import Guess, Point, features_of
from oscred.continuation.equations._steady import SteadyStates
from oscred.continuation.family._family import FieldFamily, Member, of_state
from oscred.continuation.paths._corrector import correct
from oscred.continuation.paths._sampling import along_cycle

_FIRST_ROUND, _HORIZON = 50.0, 3000.0  # in the model's time scale
_SHORT_RUNS = 10.0, 40.0, 150.0  # likewise, one after the other
_NUMBERS_IN_RUNS = 800  # at one value of a diagram without cycles, so that a large state gets fewer
# A run is given so many decay times of a weakly stable branch, but at most so many horizons.
_DECAYS, _MOST_HORIZONS = 20, 8
_NEAR = 0.01  # a run that is this near to a stable branch has nothing new to show
_RETURN_SAMPLES = 2048
_NEUTRAL = "some steady states are not isolated, and are left out"


class Survey(NamedTuple):
    """Where branches are sought.

    Attributes:
        values: Unit coordinates, spread evenly. None is round, where models are often degenerate.
        starts: The number of random states at each value.
    """

    family: FieldFamily
    values: NDArray
    starts: int

    @staticmethod
    def of(family: FieldFamily, samples: int, starts: int) -> "Survey":
        return Survey(family, (np.arange(samples) + 0.4871) / samples, starts)

    def values_for(self, atlas: Atlas) -> NDArray:
        """With more where the model changes fast."""
        return np.append(self.values, atlas.resolution.details(len(self.values)))


def add_steady_branches(atlas: Atlas, survey: Survey) -> None:
    """Those through the states that Newton's method finds."""
    space, given = atlas.family.space, survey.family.given
    units = survey.values_for(atlas)[:, None]
    # In a network, Newton's method reaches nothing from a random state.
    starts = 1 if atlas.family.is_network else newton_starts(space.size, survey.starts)
    seeds = space.random_states(np.random.default_rng(0), starts * len(units))
    if space.model._auxiliary:
        seeds[1::2] = with_any_auxiliary(space, np.random.default_rng(1), seeds[1::2])
    # Incoherence is tried at every value.
    seeds[::starts] = 0
    _add_roots(atlas, seeds, np.repeat(units, starts, axis=0))
    if len(given):
        units = np.vstack([units, np.reshape(atlas.wanted, (-1, units.shape[1]))])
        _add_roots(atlas, np.tile(given, (len(units), 1)), units.repeat(len(given), axis=0))
    atlas.branch_out(to_cycles=False)


def add_start(atlas: Atlas, value: float, is_cycle: bool) -> None:
    """The branch through the steady state near the user's one state, or else through its cycle."""
    family, unit = atlas.family, np.array([value])
    if not (is_cycle or family.is_forced):
        _add_roots(atlas, family.given, unit[None])
    if not (atlas.paths or atlas.gaps):
        duration = family.space.whole_periods(_HORIZON / 10 / family.rate)
        x = family.flow(family.given, unit, 0, duration / (family.space.forcing_period or 1))
        _add_cycle(atlas, x[0], value, duration)
    if not (atlas.paths or atlas.gaps):
        raise ValueError(
            "The state of `start` is near no steady state or stable cycle at its value. Take one "
            "from `find_attractors`, or leave out `start`."
        )
    atlas.branch_out(to_cycles=False)


def add_steady_ends(atlas: Atlas, survey: Survey) -> None:
    """The stable steady states that short runs come near, for a diagram without cycles.

    Newton's method alone is enough for one population, wherever it has found a stable state.
    """
    family, values = atlas.family, survey.values_for(atlas)
    if family.space.populations == 1 and not len(survey.family.given):
        values = np.array(
            [x for x in values if not any(p.stable_stretches(x) for p in atlas.paths)]
        )
    if not len(values):
        return
    fewer = survey._replace(starts=min(survey.starts, max(_NUMBERS_IN_RUNS // family.size, 4)))
    values, x, owners = runs_to_start(atlas, fewer, values)
    known = KnownStable(atlas, values)
    for duration in _SHORT_RUNS:
        x = family.flow(x, values[owners, None], 0, duration / family.rate, rtol=1e-6)
        x, owners = known.without_settled(x, owners)
        if not len(x):
            return
    _add_roots(atlas, x, values[owners, None])
    atlas.branch_out(to_cycles=False)


def add_cycles(atlas: Atlas, survey: Survey) -> NDArray:
    """Those born at special points, and those that runs reach.

    Gives the values at which some run has failed, or reached no stable branch.
    """
    family, space = atlas.family, atlas.family.space
    values, x, owners = runs_to_start(atlas, survey, survey.values_for(atlas))
    known, clock, failed = KnownStable(atlas, values), space.forcing_period or 1, np.zeros(0, int)
    horizon, elapsed = Exploration(space, 0).default_horizon(_HORIZON), 0.0
    branch_out_fully(atlas)
    given_up = np.zeros(0, int)
    while len(x):
        duration = space.whole_periods(max(_FIRST_ROUND / family.rate, 3 * elapsed))
        until = round(duration / clock) if family.is_forced else duration
        x = family.flow(x, values[owners, None], 0, until, rtol=1e-6)
        failed = np.union1d(failed, owners[~np.isfinite(x).all(axis=1)])
        if family.is_forced and not elapsed:
            _add_forced_centres(atlas, x, values[owners])
        x, owners = known.without_settled(x, owners)
        if elapsed and len(x) and not family.is_forced:
            _add_roots(atlas, x, values[owners, None])
        if elapsed:  # the first round only lets transients die
            for owner in np.unique(owners):
                _add_cycles_at(atlas, known, x[owners == owner], owner, duration)
        branch_out_fully(atlas)
        (x, owners), elapsed = known.without_settled(x, owners), elapsed + duration
        if elapsed >= horizon:  # go on only where a stable branch attracts too weakly to be reached
            waits = [min(_DECAYS * known.decay_time(k), _MOST_HORIZONS * horizon) for k in owners]
            goes_on = np.greater(waits, elapsed)
            given_up = np.union1d(given_up, owners[~goes_on])
            x, owners = x[goes_on], owners[goes_on]
    return np.unique(values[np.union1d(given_up, failed)])


def runs_to_start(
    atlas: Atlas, survey: Survey, values: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Values of the parameter, states, and for each state the index of its value.

    The user's states also start at the values of `include`.
    """
    space, starts, given = atlas.family.space, survey.starts, survey.family.given
    x = space.random_states(np.random.default_rng(2), starts * len(values))
    owners = np.repeat(np.arange(len(values)), starts)
    if not len(given):
        return values, x, owners
    values, given = np.append(values, atlas.wanted), Exploration(space, 0).roughened(given)
    x = np.vstack([x, np.tile(given, (len(values), 1))])
    return values, x, np.append(owners, np.repeat(np.arange(len(values)), len(given)))


def _add_cycles_at(
    atlas: Atlas, known: "KnownStable", x: NDArray, owner: int, window: float
) -> None:
    """From the runs at one value that have not settled, for as long as each gives a new branch."""
    while len(x := known.without_settled(x, np.full(len(x), owner))[0]):
        count = len(atlas.paths)
        _add_cycle(atlas, x[len(x) // 2], float(known.values[owner]), window)
        if len(atlas.paths) == count:
            return


class KnownStable:
    """The stable states of an atlas at some values of its parameter, as far as they are asked."""

    def __init__(self, atlas: Atlas, values: NDArray) -> None:
        self.atlas, self.values = atlas, values
        self._clouds: dict[tuple[int, int], list[NDArray]] = {}
        self._decay_times: dict[int, float] = {}

    def without_settled(self, x: NDArray, owners: NDArray) -> tuple[NDArray, NDArray]:
        space, is_open = self.atlas.family.space, np.isfinite(x.sum(axis=1))
        for owner in np.unique(owners):
            for index in range(len(self.atlas.paths)):
                rows = np.flatnonzero(is_open & (owners == owner))
                for cloud in self._clouds_of(index, owner) if len(rows) else ():
                    # A run may lie half way between two samples of a free cycle.
                    steps = space.gap(np.roll(cloud, 1, axis=0), cloud)
                    half_step = np.maximum(steps, np.roll(steps, -1)) / 2
                    reach = _NEAR if space.forcing_period else _NEAR + half_step
                    is_open[rows] &= (space.gap_from_copies(x[rows, None], cloud) > reach).all(
                        axis=1
                    )
        return x[is_open], owners[is_open]

    def decay_time(self, owner: int) -> float:
        """The longest among the stable states at this value that have been asked for, or 0."""
        return self._decay_times.get(owner, 0.0)

    def _clouds_of(self, index: int, owner: int) -> list[NDArray]:
        if (index, owner) not in self._clouds:
            points = self.atlas.paths[index].stable_points(self.values[owner])
            self._clouds[index, owner] = [*map(_cloud, points)]
            self._decay_times[owner] = max([self.decay_time(owner), *map(_decay_time, points)])
        return self._clouds[index, owner]


def _decay_time(point: Point) -> float:
    reading = point.reading
    unit = reading.period if point.equations.has_multipliers else 1.0
    return float(unit / -np.real(reading.spectrum).max(initial=-np.inf))


def _cloud(point: Point) -> NDArray:
    """Under a forcing, the states at its whole periods."""
    equations, family = point.equations, point.equations.family
    if not isinstance(equations, Cycles):
        return point.states
    if not equations.locking:
        return along_cycle(point)
    times = np.arange(equations.locking)
    return family.flow(np.tile(point.states[0], (len(times), 1)), point.unit, 0, times)


def branch_out_fully(atlas: Atlas, to_cycles: bool = True) -> None:
    """Also along the steady states into which cycles shrink."""
    atlas.branch_out(to_cycles)
    while atlas.meetings and not atlas.family.is_forced:
        point = atlas.meetings.pop()
        _add_roots(atlas, point.states.mean(axis=0, keepdims=True), point.unit[None])
        atlas.branch_out()


def _add_roots(atlas: Atlas, x: NDArray, units: NDArray) -> None:
    """Start a branch at each new root that Newton's method finds from the rows of x."""
    family, space = atlas.family, atlas.family.space
    solved = roots(space, x, lambda x, rows: of_state(family, family.linearise(x, units[rows])))
    if not (found := {row: root.x for row, root in solved}):
        return
    states, units = np.array([*found.values()]), units[[*found]]
    features = features_of(family, family.marks(states, units), np.nan, units)
    direction = np.append(np.zeros(family.size), 1)
    for row in np.sort(np.unique(features.round(6), axis=0, return_index=True)[1]):
        equations = SteadyStates(family, slice_normal(family.space, states[row]))
        if atlas.covers(equations.key, features[row], roughly=True):
            continue
        start = correct(Guess(equations, np.append(states[row], units[row]), direction))
        if (
            start is not None
            and abs(start.reading.spectrum).min(initial=np.inf) > 1e-6 * family.rate
        ):
            atlas.add(start)
        else:
            atlas.lacks_once(units[row], _NEUTRAL)


def _add_forced_centres(atlas: Atlas, x: NDArray, values: NDArray) -> None:
    """Cycles of one period of the forcing, which no run reaches if they are unstable."""
    for value in np.unique(values)[1::4]:
        member = Member(atlas.family, np.array([value]))
        for centre in (0 * x[0], np.nan_to_num(x[values == value]).mean(axis=0)):
            start = closed_orbit(member, centre, member.forcing_period or 0)
            if start and start.is_proper:
                atlas.add(start)


def _add_cycle(atlas: Atlas, x: NDArray, value: float, window: float) -> None:
    """Only a stable one, for chaos holds countless others."""
    member = Member(atlas.family, np.array([value]))
    x = member.confined(x, negligible=1e-4)
    for period in return_times(member, x, window, _RETURN_SAMPLES):
        start = closed_orbit(member, x, period)
        if start and (count := repetitions(member, start.states[0], start.reading.period)) > 1:
            start = closed_orbit(member, start.states[0], start.reading.period / count)
        if start and start.is_proper and start.is_stable:
            atlas.add(start)
            return
