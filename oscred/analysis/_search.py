"""Find the attractors of a model."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oscred._checks import as_count, as_real, enforce, is_traced, positive
from oscred._staging import eagerly
from oscred._warnings import warn
from oscred.analysis._attractor import Attractor
from oscred.analysis._classify import Classifier, Standing
from oscred.analysis._cycles import stable_cycle
from oscred.analysis._manifold import Manifold, random_states, rows
from oscred.analysis._neighbourhood import with_margin, with_neighbourhood
from oscred.analysis._steady import Steady, following, steady_states
from oscred.dynamics._system import require_model
from oscred.models import Model
from oscred.models._regime import lasting
from oscred.solve._batches import BATCH
from oscred.solve._tangents import stop_gradient

ASK = "Pass `attractors=` yourself: a list of states, or of `oscred.Attractor.at(state)`."
# In the model's time scale.
_FIRST_ROUND, _LONGEST_SEARCH, _LONGEST_CHECK = 40.0, 6000.0, 2500.0
_FEWEST_PERIODS = 64
_FAILED_CYCLES_PER_ROUND = 2


def find_attractors(
    model: Model, *, starts: int = 128, t_max: float | None = None, manifold_only: bool = False
) -> tuple[Attractor, ...]:
    """The stable fixed points, rotating states and cycles of a model, by rising coherence.

    With γ > 0 every attractor lies on the Ott–Antonsen manifold, so the search runs there. Each
    candidate is refined by Newton's method and kept only if it is linearly stable, so a saddle or
    a slow passage is never reported. Starts that settle on nothing are counted in a warning.

    Under `jax.grad`, the state, coherence and frequency of fixed points and rotating states are
    differentiable by the model's parameters. The search itself cannot run under `jit` or `vmap`.

    Args:
        model: An autonomous model, a forced one with a `period`, or one that becomes either after
            its last edge.
        starts: The number of starting states. A cycle whose basin holds none is missed.
        t_max: How long a start is followed; by default 6000 of the model's time scales.
        manifold_only: Search even if γ = 0. States off the manifold then never reach it.

    Examples:
        >>> oscred.find_attractors(models.Bistable())
        (Attractor(incoherence, |Z₁| = 0), Attractor(rotating, |Z₁| = 0.948, frequency -0.332778))
    """
    search = _search(stop_gradient(require_model(model)), starts, t_max, manifold_only)
    found = search.attractors
    if not is_traced(model):
        return tuple(found)
    if not model.autonomous or any(attractor.kind == "cycle" for attractor in found):
        raise ValueError(
            "Cycles and forced states have no gradient. Call `find_attractors` outside `grad`."
        )
    return tuple(following(search.manifold, attractor, model) for attractor in found)


def search_model(model: Model, manifold_only: bool = False) -> Classifier:
    """What `find_attractors` finds, ready to label runs of this model."""
    search = _search(require_model(model), manifold_only=manifold_only)
    found = tuple(search.attractors)
    return search.classifier(found, (Standing.CERTAIN,) * len(found))


def can_search(model: Model | None) -> bool:
    if model is None or is_traced(model) or (np.asarray(model.gamma) == 0).any():
        return False
    with eagerly():
        return lasting(model) is not None


def has_one_attractor(model: Model) -> bool:
    """Whether a search is possible, and every start of it reaches the same attractor."""
    if not can_search(model):
        return False
    with eagerly():
        search = _explored(_searchable(model, manifold_only=False), 128, None)
    return len(search.attractors) == 1 and not search.unsettled_starts and not search.failures


def search_around(model: Model, origins: NDArray, wished: float) -> "Search":
    """The steady states of a lasting model, and the cycles that runs from `origins` reach."""

    def explore(search: Search) -> None:
        size = search.manifold.size
        others = random_states(np.random.default_rng(0), BATCH - len(origins) % BATCH - 1, size)
        search.add_steady_states(np.vstack([origins, np.zeros(size), others]))
        search.follow(origins, search.default_horizon(_LONGEST_CHECK))

    return _finished(model, explore, wished)


def _search(
    model: Model, starts: int = 128, t_max: float | None = None, manifold_only: bool = False
) -> "Search":
    starts = as_count("starts", starts, most=2**16)
    if t_max is not None:
        enforce(positive("t_max", as_real("t_max", t_max)))
    with eagerly():
        search = _explored(_searchable(model, manifold_only), starts, t_max)
    if search.unsettled_starts:
        warn(
            f"{search.unsettled_starts} of {starts} starts reached no stable fixed point, rotating "
            f"state or cycle by t = {search.elapsed:g}. Their motion is quasi-periodic, chaotic, "
            "neutral or very slow; such points stay unresolved. If it is slow, as when γ is far "
            "below the coupling, raise the `t_max` of `find_attractors`."
        )
    if search.failures:
        warn(
            f"{search.failures} of {starts} starts failed: the forces were not finite, or too fast "
            "to follow for so long."
        )
    return search


def _explored(model: Model, starts: int, t_max: float | None) -> "Search":
    def explore(search: Search) -> None:
        seeds = random_states(np.random.default_rng(0), starts, search.manifold.size)
        search.add_steady_states(np.vstack([0 * seeds[:1], seeds]))
        search.follow(seeds, t_max or search.default_horizon(_LONGEST_SEARCH))

    return _finished(model, explore)


def _finished(model: Model, explore: Callable[["Search"], None], wished: float = 0.0) -> "Search":
    """A symmetry that was only tested is given up if it fails on any attractor."""
    search = Search(Manifold(model), wished)
    explore(search)
    if not search.confirms_symmetry():
        search = Search(Manifold(model, may_test=False), wished)
        explore(search)
    search.finish()
    return search


class Search:
    """What is known so far. `wished` is a settling radius to try first."""

    def __init__(self, manifold: Manifold, wished: float) -> None:
        self.manifold, self.wished = manifold, wished
        self.steady: list[Steady] = []
        self.attractors: list[Attractor] = []
        self.failures, self.unsettled_starts, self.elapsed = 0, 0, 0.0

    def default_horizon(self, time_scales: float) -> float:
        manifold = self.manifold
        periods = _FEWEST_PERIODS * (manifold.forcing_period or 0)
        return max(time_scales / manifold.pace.coupling, periods)

    def add_steady_states(self, seeds: NDArray) -> None:
        if self.manifold.forcing_period or not len(seeds):
            return
        new = steady_states(self.manifold, seeds, self.steady)
        self.steady += new
        for steady in new:
            if steady.exponent < -self.manifold.least_attraction:
                self._add(self.manifold.steady_attractor(*steady))

    def follow(self, seeds: NDArray, t_max: float) -> None:
        """Run the seeds in ever longer rounds, and try those that have not settled after each."""
        duration, seeds = _FIRST_ROUND / self.manifold.pace.coupling, self._unsettled(seeds)
        while len(seeds) and self.elapsed < t_max * (1 - 1e-9):
            duration = self.manifold.whole_periods(min(duration, t_max - self.elapsed))
            seeds = self._unsettled(self.manifold.flow(seeds, duration))
            self.add_steady_states(seeds)
            seeds = self._add_cycles(self._unsettled(seeds), duration)
            self.elapsed, duration = self.elapsed + duration, 2 * duration
        self.unsettled_starts = len(seeds)

    def settles(self, z: NDArray) -> bool:
        """Whether the run from z reaches a known attractor within the time searched."""
        return not len(self._unsettled(self.manifold.flow(z[None], self.elapsed)))

    def unstable(self, strictly: bool = False) -> NDArray:
        """The steady states that do not attract; `strictly` leaves out the neutral ones."""
        least = self.manifold.least_attraction * (1 if strictly else -1)
        return np.array([steady.z for steady in self.steady if steady.exponent >= least])

    def confirms_symmetry(self) -> bool:
        manifold = self.manifold
        if manifold.model.symmetric or not manifold.symmetric:
            return True

        def holds(attractor: Attractor) -> bool:
            if not manifold.forcing_period:
                return manifold.is_symmetric_at(rows(attractor))
            times = np.repeat(manifold.times, 4)
            starts = rows(attractor, judged=True)
            paths = (manifold.flow(np.tile(z, (len(times), 1)), times) for z in starts)
            return all(map(manifold.is_symmetric_at, paths))

        return all(map(holds, self.attractors))

    def finish(self) -> None:
        def with_own_margin(attractor: Attractor) -> Attractor:
            others = [rows(a, judged=True) for a in self.attractors if a is not attractor]
            return with_margin(self.manifold, attractor, [*others, *self.unstable()])

        self.attractors = sorted(map(with_own_margin, self.attractors), key=_rank)

    def classifier(
        self, attractors: tuple[Attractor, ...], standing: tuple[Standing, ...]
    ) -> Classifier:
        manifold = self.manifold
        beat = None if manifold.forcing_period is None else manifold.real(manifold.forcing_period)
        return Classifier(attractors, standing, manifold.real(manifold.pace.coupling), beat)

    def _add_cycles(self, seeds: NDArray, window: float) -> NDArray:
        """Try seeds until a few lead to nothing new, and return those that are still unsettled."""
        misses = 0
        while misses < min(len(seeds), _FAILED_CYCLES_PER_ROUND):
            cycle = stable_cycle(self.manifold, seeds[misses], window)
            if cycle is None or not len(self._unsettled(rows(cycle)[:1], known=True)):
                misses += 1
            else:
                self._add(cycle)
                seeds = self._unsettled(np.delete(seeds, misses, axis=0))
        return np.roll(seeds, -misses, axis=0)

    def _unsettled(self, seeds: NDArray, known: bool = False) -> NDArray:
        """With `known`, the seeds lie on attractors, and may be off the chords of a stored one."""
        finite = np.isfinite(seeds).all(axis=1)
        self.failures += np.count_nonzero(~finite)
        seeds = seeds[finite]
        for attractor in self.attractors:
            if len(seeds):
                radius = max(float(attractor.radius), known * 1e3 * self.manifold.accuracy)
                seeds = seeds[self.manifold.distance(attractor, seeds) >= radius]
        return seeds

    def _add(self, attractor: Attractor) -> None:
        manifold, unstable = self.manifold, self.unstable()
        self.attractors.append(with_neighbourhood(manifold, attractor, unstable, self.wished))


def _rank(attractor: Attractor) -> tuple[Any, ...]:
    coherence, center = (
        np.abs(rows(attractor)).mean(axis=0),
        rows(attractor, judged=True).mean(axis=0),
    )
    return tuple(np.round([coherence.mean(), *coherence, *center.real, *center.imag], 5))


def _searchable(model: Model, manifold_only: bool) -> Model:
    """The model in the long run."""
    if is_traced(model):
        raise ValueError(
            "Attractors cannot be searched for in a traced `model`. Call `find_attractors` "
            "outside `jit` and `vmap`, and pass its result as `attractors=`."
        )
    if (regime := lasting(model)) is None:
        advice = (
            ", and do not repeat with its `period`. Correct that"
            if model.repeats
            else ". If they are periodic, give the model its `period`"
        )
        raise ValueError(
            "Attractors cannot be found, because the forces of `model` depend on time"
            f"{advice}. Otherwise: {ASK}"
        )
    if (np.asarray(model.gamma) == 0).any() and not manifold_only:
        raise ValueError(
            "Attractors cannot be found, because with `gamma` = 0 the Ott–Antonsen manifold does "
            f"not attract. {ASK} `find_attractors(model, manifold_only=True)` lists those on it."
        )
    return regime
