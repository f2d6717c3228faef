"""What a search for attractors knows so far, and how it learns more."""

import numpy as np
from numpy.typing import NDArray

from oscred.attractors._attractor import Attractor, is_aperiodic, is_steady, points_of
from oscred.attractors._chart import TruncationErrors
from oscred.attractors.field._phase_space import (
    COSTLY_STATE,
    LARGE_STATE,
    LARGEST_STATE,
    PhaseSpace,
)
from oscred.attractors.field._seeds import random_directions
from oscred.attractors.field._truncation import worst
from oscred.attractors.orbits._aperiodic import aperiodic_motion
from oscred.attractors.orbits._as_attractor import steady_attractor, with_truncation_error
from oscred.attractors.orbits._cycles import stable_cycle
from oscred.attractors.orbits._steady_states import Steady, departures, newton_starts, steady_states
from oscred.attractors.settling._classifier import AttractorStatus, Classifier
from oscred.attractors.settling._neighbourhood import (
    with_margin,
    with_neighbourhood,
)
from oscred.attractors.settling._trapping import are_on, with_trapping_region
from oscred.models._scales import scales

# In the model's time scale.
_FIRST_ROUND = 40.0
_FEWEST_PERIODS = 64
# A slow memory lengthens the search to so many of its own times, but at most by this factor.
_FEWEST_MEMORIES, _LONGEST_STRETCH = 100, 30
_HASTE = 10
_FAILED_CYCLES_PER_ROUND = 2
_FEWEST_DECAYS = 10
_PAST_ERROR = 1e-6
_SHARE_BEFORE_CYCLES = 0.08  # of the search, for a large state
_SHARE_BEFORE_CLOUDS = 0.15  # of the search, before tori and chaos are looked for
_MOST_SADDLES = 32  # whose unstable directions are followed
_ROUGHNESS = 1e-4  # of a start, which takes it out of any subspace that a symmetry keeps


class TooFewMomentsError(Exception):
    """Runs of so short a chain would be slow to show what is known already."""


class Exploration:
    """What is known so far. `wished` is a settling radius to try first.

    If it `may_give_up`, it does so at the first stable state that has too few moments.
    """

    def __init__(self, space: PhaseSpace, wished: float, may_give_up: bool = False) -> None:
        self.space, self.wished, self._may_give_up = space, wished, may_give_up
        self.steady: list[Steady] = []
        self.attractors: list[Attractor] = []
        self.starts, self.failures, self.unsettled_starts, self.elapsed = 0, 0, 0, 0.0
        self.truncation_errors = TruncationErrors()
        self._left: set[int] = set()  # the steady states whose departures have been run

    def default_horizon(self, time_scales: float) -> float:
        space = self.space
        periods = _FEWEST_PERIODS * (space.forcing_period or 0)
        rates = [float(rate) for rate in scales(space.model).rates.values() if rate > 0]
        memory = _FEWEST_MEMORIES * max([space.memory_time, *(1 / rate for rate in rates)])
        usual = time_scales / space.pace.coupling
        if space.is_stiff:  # no cycle, torus or chaos would come of it
            return max(usual, memory) / _HASTE
        return max(usual, periods, min(memory, _LONGEST_STRETCH * usual))

    def add_steady_states(self, seeds: NDArray) -> None:
        if self.space.forcing_period or not len(seeds):
            return
        new = steady_states(self.space, seeds, self.steady)
        self.steady += new
        stable = [steady for steady in new if steady.exponent < -self.space.least_attraction]
        tail = max((self.space.tails(steady.x[None]).moments for steady in stable), default=0.0)
        if self._may_give_up and tail > self.tolerated_errors.moments:
            raise TooFewMomentsError
        for steady in stable:
            self._add(steady_attractor(self.space, *steady))

    def follow(self, seeds: NDArray, t_max: float) -> None:
        """Run the seeds in ever longer rounds, and try those that have not settled after each."""
        self.starts += len(seeds)
        duration, seeds = _FIRST_ROUND / self.space.pace.coupling, self._unsettled(seeds)
        elapsed = 0.0
        while len(seeds) and elapsed < t_max * (1 - 1e-9):
            duration = self.space.whole_periods(min(duration, t_max - elapsed))
            ends = self.space.quick_flow(seeds, duration)
            can_wait = self._is_spiralling_in(seeds, ends, duration) & (
                elapsed + duration < t_max / 2
            )
            seeds = self._off_clouds(self._unsettled(ends[~can_wait]))
            self.add_steady_states(seeds[: newton_starts(self.space.size, len(seeds))])
            seeds = self._unsettled(seeds)
            # To rule out a cycle of a large state costs more than to wait for transients to die.
            if self.space.size <= LARGE_STATE or elapsed + duration > t_max * _SHARE_BEFORE_CYCLES:
                seeds = self._add_cycles(seeds, duration)
            elapsed, duration = elapsed + duration, 2 * duration
            if elapsed >= t_max * _SHARE_BEFORE_CLOUDS and not self.space.is_stiff:
                seeds = self._add_clouds(seeds, elapsed)
            seeds = np.vstack([seeds, self._unsettled(ends[can_wait])])
        self.unsettled_starts += len(seeds)
        self.elapsed = max(self.elapsed, elapsed)

    def new_departures(self) -> NDArray:
        """Starts beside the unstable steady states that have had none, the least unstable first.

        A saddle lies on a basin's boundary, so these reach attractors whose basins are small.
        """
        space = self.space
        waiting = [
            index
            for index, steady in enumerate(self.steady)
            if index not in self._left and steady.exponent > space.least_attraction
        ]
        waiting.sort(key=lambda index: self.steady[index].exponent)
        chosen = waiting[: _MOST_SADDLES - len(self._left)]
        self._left.update(chosen)
        starts = [departures(space, self.steady[index]) for index in chosen]
        return self.roughened(np.vstack([np.zeros((0, space.size)), *starts]))

    def roughened(self, x: NDArray) -> NDArray:
        directions = random_directions(self.space, np.random.default_rng(0), len(x))
        return self.space.confined(x + _ROUGHNESS * directions)

    def settles(self, x: NDArray) -> bool:
        """Whether the run from x reaches a known attractor within the time searched."""
        end = self.space.flow(x[None], self.elapsed)
        return not np.isfinite(end).all() or not len(self._off_clouds(self._unsettled(end)))

    def explains(self, x: NDArray) -> bool:
        """Whether x is a known steady state, or on its way to a known attractor."""
        gaps = (self.space.gap_from_copies(x, steady.x) for steady in self.steady)
        return any(gap < 100 * self.space.accuracy for gap in gaps) or self.settles(x)

    def unstable(self, strictly: bool = False) -> NDArray:
        """The steady states that do not attract; `strictly` leaves out the neutral ones."""
        least = self.space.least_attraction * (1 if strictly else -1)
        return np.array([steady.x for steady in self.steady if steady.exponent >= least])

    def confirms_symmetry(self) -> bool:
        space = self.space
        if space.model.symmetric or not space.symmetric:
            return True

        def holds(attractor: Attractor) -> bool:
            if not space.forcing_period:
                return space.is_symmetric_at(space.rows(attractor))
            times = np.repeat(space.times, 4)
            starts = space.rows(attractor, judged=True)
            paths = (space.flow(np.tile(x, (len(times), 1)), times) for x in starts)
            return all(map(space.is_symmetric_at, paths))

        # An attractor has been turned to the phase 0, and may have left where the symmetry fails.
        as_found = np.reshape([steady.x for steady in self.steady], (-1, space.size))
        is_steady_too = not len(as_found) or space.is_symmetric_at(as_found)
        return is_steady_too and all(map(holds, self.attractors))

    @property
    def tolerated_errors(self) -> TruncationErrors:
        """Of the series that are cut."""
        factor = 1 if self.space.is_double else 10
        return TruncationErrors(factor * _PAST_ERROR, factor * self.space.model._moment_tolerance)

    def finish(self) -> None:
        def with_own_margin(attractor: Attractor) -> Attractor:
            others = [
                self.space.rows(a, judged=True) for a in self.attractors if a is not attractor
            ]
            others += (
                [*self.unstable()]
                if attractor.saddle is not None or not is_aperiodic(attractor)
                else []
            )
            return with_margin(self.space, attractor, others)

        self.attractors = sorted(map(with_own_margin, self.attractors), key=_rank)
        checked = [with_truncation_error(self.space, a) for a in self.attractors]
        self.attractors = [attractor for attractor, _ in checked]
        self.truncation_errors = worst([errors for _, errors in checked])

    def classifier(
        self, attractors: tuple[Attractor, ...], statuses: tuple[AttractorStatus, ...]
    ) -> Classifier:
        space = self.space
        forcing_period = None if space.forcing_period is None else space.real(space.forcing_period)
        return Classifier(attractors, statuses, space.real(space.pace.coupling), forcing_period)

    def _is_spiralling_in(self, before: NDArray, after: NDArray, duration: float) -> NDArray:
        """For each run, whether it has neared a steady attractor at about the rate of that.

        Such a run looks like a cycle, and for a large state it is costly to find that it is none.
        """
        space, is_nearing = self.space, np.zeros(len(before), bool)
        for attractor in filter(is_steady, self.attractors if space.size > COSTLY_STATE else []):
            shrinking = np.exp(-min(space.settling_rate(attractor) * duration / 2, _FEWEST_DECAYS))
            first, last = (space.distance(attractor, x) for x in (before, after))
            is_nearing |= last < first * min(shrinking, 0.7)
        return is_nearing

    def _add_cycles(self, seeds: NDArray, window: float) -> NDArray:
        """Try seeds until a few lead to nothing new, and return those that are still unsettled."""
        misses = 0 if self.space.size <= LARGEST_STATE else len(seeds)  # shooting is dense
        while misses < min(len(seeds), _FAILED_CYCLES_PER_ROUND):
            cycle = stable_cycle(self.space, seeds[misses], window)
            if cycle is None or not len(self._unsettled(self.space.rows(cycle)[:1], known=True)):
                misses += 1
            else:
                self._add(cycle)
                seeds = self._unsettled(np.delete(seeds, misses, axis=0))
        return np.roll(seeds, -misses, axis=0)

    def _add_clouds(self, seeds: NDArray, window: float) -> NDArray:
        """As `_add_cycles`, for tori and chaos."""
        space = self.space.roughly()
        while len(seeds) and (cloud := aperiodic_motion(space, seeds[0], window)) is not None:
            if cloud.kind == "torus" and self._has_slow_spiral(window):
                break
            last = space.rows(cloud)[-16:]
            if len(self._off_clouds(self._unsettled(last))) < len(last):
                break
            if (cloud := with_trapping_region(space, cloud, self.unstable(), window)) is None:
                break
            self.attractors.append(cloud)
            seeds = self._off_clouds(seeds[1:])
        return np.roll(seeds, -1, axis=0)

    def _has_slow_spiral(self, window: float) -> bool:
        """A run that nears an almost neutral state looks like a torus for as long as this."""
        states = [*self.steady, *self.attractors]
        return any(abs(state.exponent) * window < _FEWEST_DECAYS for state in states)

    def _off_clouds(self, seeds: NDArray) -> NDArray:
        for cloud in filter(is_aperiodic, self.attractors):
            if len(seeds):
                seeds = seeds[~are_on(self.space.roughly(), cloud, seeds)]
        return seeds

    def _unsettled(self, seeds: NDArray, known: bool = False) -> NDArray:
        """With `known`, the seeds lie on attractors, and may be off the chords of a stored one."""
        finite = np.isfinite(seeds).all(axis=1)
        self.failures += np.count_nonzero(~finite)
        seeds = seeds[finite]
        for attractor in self.attractors:
            if len(seeds) and not is_aperiodic(attractor):
                radius = max(float(attractor.radius), known * 1e3 * self.space.accuracy)
                seeds = seeds[self.space.distance(attractor, seeds) >= radius]
        return seeds

    def _add(self, attractor: Attractor) -> None:
        space, unstable = self.space, self.unstable()
        self.attractors.append(with_neighbourhood(space, attractor, unstable, self.wished))


def _rank(attractor: Attractor) -> tuple[float, ...]:
    coherence = np.asarray(attractor.coherence).ravel()
    center = points_of(attractor, judged=True).mean(axis=0)
    memory = (
        np.zeros(0)
        if attractor._coordinates is None
        else np.real(attractor._coordinates).mean(axis=0)
    )
    turn = np.sign(attractor.frequency) * (attractor.kind == "rotating")
    return tuple(
        np.round([coherence.mean(), *coherence, *center.real, *center.imag, turn, *memory], 5)
    )
