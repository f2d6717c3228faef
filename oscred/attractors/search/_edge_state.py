"""The state on the boundary between two basins that attracts within that boundary."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oscred._compiler import on_the_host
from oscred._support._activity import activity
from oscred._support._checks import as_count, as_real, enforce, positive
from oscred._support._warnings import warn
from oscred.attractors._attractor import Attractor, AttractorLike, as_attractors, is_aperiodic
from oscred.attractors.equations._steady import slice_normal, stability
from oscred.attractors.field._phase_space import PhaseSpace
from oscred.attractors.field._seeds import random_directions
from oscred.attractors.orbits._as_attractor import as_attractor, steady_attractor
from oscred.attractors.orbits._cycles import cycles_near
from oscred.attractors.orbits._steady_states import jacobian_at, steady_states
from oscred.attractors.search._exploration import Exploration
from oscred.attractors.search._find_attractors import explore_model, require_jacobian
from oscred.batch._in_batches import BATCH
from oscred.dynamics._method import Method
from oscred.dynamics._system import require_model
from oscred.models import Model
from oscred.numerics._bisection import Bracket, bisect
from oscred.numerics._linear import as_dense

_FIRST_RUN, _LONGEST_TRACK = 5.0, 2000.0  # in the model's time scale
_APART, _NEAR = 1e-3, 3e-2
_MOST_ROUNDS, _CLOUD_ROUNDS = 48, 16


class EdgeState(Attractor):
    """An `Attractor` of the boundary: its `exponent` is the positive one, across the boundary.

    One of the kind "aperiodic" has a few points that were tracked in its `orbit`, and no numbers.
    """


@on_the_host()
def edge_state(
    model: Model,
    first: int | AttractorLike = 0,
    second: int | AttractorLike = -1,
    *,
    t_max: float | None = None,
    manifold_only: bool = False,
    method: Method | None = None,
) -> EdgeState:
    """The saddle, unstable cycle or other motion that separates two attractors.

    It is what a reset of just the critical size leads to. The line between the attractors is
    bisected, the two states on either side of the boundary are run until they part, and so on.
    Newton's method then refines what they have come near.

    Args:
        model: As in `find_attractors`.
        first: An index into its attractors, or one of them, or a state near it.
        second: The other one. By default these are the least and the most coherent.
        t_max: How long a run may take to settle; by default 6000 of the model's time scales.
        manifold_only: As in `find_attractors`.
        method: Likewise.

    Examples:
        >>> edge = oscred.edge_state(models.Bistable())
        >>> print(edge.kind, f"{edge.coherence:.8f}")
        rotating 0.78458016
    """
    named = [x for x in (first, second) if not isinstance(x, int | np.integer)]
    origins = as_attractors(named, require_model(model))
    require_jacobian(model, method, "An edge state")
    search = explore_model(model, method, manifold_only=manifold_only, origins=origins)
    if len(search.attractors) < 2:
        raise ValueError(
            f"Found no two attractors to separate: {search.starts} starts gave {search.attractors}."
        )
    sides = [_index(search, "first", first), _index(search, "second", second)]
    if sides[0] == sides[1]:
        raise ValueError(f"`first` and `second` are both {search.attractors[sides[0]]!r}.")
    if t_max is not None:
        enforce(positive("t_max", as_real("t_max", t_max)))
    with activity("tracking the edge"):
        found = _Tracker(search, sides, t_max or search.default_horizon(6000.0)).edge()
    return EdgeState(**{x.name: getattr(found, x.name) for x in dataclasses.fields(found)})


def _index(search: Exploration, name: str, given: int | AttractorLike) -> int:
    count, space = len(search.attractors), search.space
    if isinstance(given, int | np.integer):
        return as_count(name, given, -count, count - 1) % count
    [wanted] = as_attractors([given], space.model)
    origin = space.origin_of(wanted)[None]
    return int(np.argmin([space.distance(x, origin) for x in search.attractors]))


class _Tracker:
    """Keeps two states close together, of which the first goes to one side and the second not."""

    def __init__(self, search: Exploration, sides: list[int], t_max: float) -> None:
        self.attractors, self.sides, self.t_max = search.attractors, sides, t_max
        self.space: PhaseSpace = search.space
        self._first_run = self.space.whole_periods(_FIRST_RUN / self.space.pace.coupling)

    def edge(self) -> Attractor:
        space = self.space
        start, end = (space.rows(self.attractors[side])[0] for side in self.sides)
        pair, track, window = np.array([start, space.aligned(end, start)]), [], 0.0
        for number in range(_MOST_ROUNDS):
            pair = self._bisected(pair)
            if number and (found := self._refined(pair[0], window)) is not None:
                self._warn_of_others(pair)
                return found
            pair, elapsed = self._until_apart(pair)
            track, window = [*track, pair[0]], window + elapsed
        self._warn_of_others(self._bisected(pair))
        unknown: Any = dict.fromkeys(["frequency", "exponent"], np.nan)
        cloud, transverse = np.array(track[-_CLOUD_ROUNDS:]), np.full(space.populations, np.nan)
        return as_attractor(space, cloud, "aperiodic", transverse, **unknown)

    def fates(self, x: NDArray) -> NDArray:
        """The index of the attractor of each row, or −1."""
        space, fates, rows = self.space, np.full(len(x), -1), np.arange(len(x))
        duration, elapsed = self._first_run, 0.0
        while len(rows) and elapsed < self.t_max:
            x = space.flow(x, duration)
            for index, attractor in enumerate(self.attractors):
                fates[rows[space.distance(attractor, x) < attractor.radius]] = index
            is_open = (fates[rows] < 0) & np.isfinite(x).all(axis=1)
            x, rows, elapsed = x[is_open], rows[is_open], elapsed + duration
            # A run is near the points of a cloud only now and then.
            growth = 1.2 if any(map(is_aperiodic, self.attractors)) else 2
            duration = space.whole_periods(growth * duration)
        return fates

    def _bisected(self, pair: NDArray) -> NDArray:
        """Until the two are as close as their runs can be trusted."""

        def goes_to_first(states: NDArray, rows: NDArray) -> NDArray:
            return self.fates(states[0]) == self.sides[0]

        bracket = Bracket(pair[:1], pair[1:])
        return np.vstack(bisect(goes_to_first, bracket, 10 * self.space.accuracy, cuts=BATCH))

    def _until_apart(self, pair: NDArray) -> tuple[NDArray, float]:
        space, elapsed, duration = self.space, 0.0, self._first_run
        while elapsed < _LONGEST_TRACK / space.pace.coupling:
            later = space.flow(pair, duration)
            gap = np.linalg.norm(later[1] - later[0])
            shorter = space.whole_periods(duration / 4)
            if not gap < 10 * _APART and shorter < duration and duration > self._first_run / 100:
                duration = shorter
                continue
            pair, elapsed = later, elapsed + duration
            if not gap < _APART / 10:
                break
        return pair, elapsed

    def _refined(self, x: NDArray, window: float) -> Attractor | None:
        """A saddle or a cycle near x, from beside which some runs go to the first attractor."""
        space = self.space
        steady = [] if space.forcing_period else steady_states(space, x[None], [])
        near = [
            steady_attractor(space, *state) for state in steady if space.gap(state.x, x) < _NEAR
        ]
        for candidate in near or cycles_near(space, x, window):
            if candidate.exponent > 0 and space.distance(candidate, x[None])[0] < _NEAR:
                offsets = random_directions(space, np.random.default_rng(0), BATCH // 2)
                around = space.rows(candidate)[0] + _APART / 10 * np.vstack([offsets, -offsets])
                fates = self.fates(space.confined(around))
                if 0 < np.count_nonzero(fates == self.sides[0]) < BATCH and self._is_attracting(
                    candidate
                ):
                    return candidate
        return None

    def _is_attracting(self, candidate: Attractor) -> bool:
        """Within the boundary, that is with a single unstable direction."""
        space = self.space
        if candidate.multipliers is not None:
            return bool(np.count_nonzero(abs(candidate.multipliers) > 1) == 1)
        if space.forcing_period:
            return True
        x = space.rows(candidate)[0]
        values = stability(as_dense(jacobian_at(space, x)), slice_normal(space, x))
        growths = space.pace.coupling * np.real(values)
        return bool(np.count_nonzero(growths > space.least_attraction) <= 1)

    def _warn_of_others(self, pair: NDArray) -> None:
        beyond = pair[1] + (pair[1] - pair[0]) * 1e3
        if (fate := self.fates(self.space.confined(beyond[None]))[0]) != self.sides[1]:
            other = "no attractor in time" if fate < 0 else f"{self.attractors[fate]!r}"
            warn(f"Beyond this edge of `first`, runs do not reach `second`, but {other}.")
