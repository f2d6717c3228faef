"""Find the attractors of a model."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oscred._checks import as_count, as_real, enforce, is_traced, positive
from oscred.analysis._attractor import Attractor
from oscred.analysis._cycles import stable_cycle
from oscred.analysis._manifold import Manifold, random_states
from oscred.analysis._neighbourhood import with_margin, with_neighbourhood
from oscred.analysis._steady import Steady, following, steady_states
from oscred.dynamics._method import Method
from oscred.dynamics._system import require_model
from oscred.models import Model
from oscred.solve._grid import is_function
from oscred.solve._status import warn
from oscred.solve._tangents import stop_gradient

_ASK = "Pass `attractors=` yourself: a list of states, or of `oscred.Attractor.at(state)`."
_FIRST_ROUND = 40.0
_FAILED_CYCLES_PER_ROUND = 2


def find_attractors(
    model: Model, *, starts: int = 128, t_max: float = 5000.0, manifold_only: bool = False
) -> tuple[Attractor, ...]:
    """The stable fixed points, rotating states and cycles of a model, by rising coherence.

    With γ > 0 every attractor lies on the Ott–Antonsen manifold, so the search runs there. Each
    candidate is refined by Newton's method and kept only if it is linearly stable, so a saddle or
    a slow passage is never reported. Starts that settle on nothing are counted in a warning.

    Under `jax.grad`, the state, coherence and frequency of fixed points and rotating states are
    differentiable by the model's parameters. The search itself cannot run under `jit` or `vmap`.

    Args:
        model: An autonomous model, or a forced one with a `period`.
        starts: The number of starting states. A cycle whose basin holds none is missed.
        t_max: How long a start is followed.
        manifold_only: Search even if γ = 0. States off the manifold then never reach it.

    Examples:
        >>> oscred.find_attractors(models.Bistable())
        (Attractor(incoherence, |Z₁| = 0), Attractor(rotating, |Z₁| = 0.948, frequency -0.332778))
    """
    given, model = model, stop_gradient(require_model(model))
    _require_searchable(model, manifold_only)
    enforce(positive("t_max", as_real("t_max", t_max)))
    search = _Search(Manifold(model))
    seeds = random_states(
        np.random.default_rng(0), as_count("starts", starts, most=2**16), search.manifold.size
    )
    search.add_steady_states(np.vstack([0 * seeds[:1], seeds]))

    elapsed, duration = 0.0, min(_FIRST_ROUND, t_max)
    while len(seeds) and elapsed < t_max:
        if period := search.manifold.forcing_period:
            duration = period * math.ceil(duration / period)
        seeds = search.unsettled(search.manifold.flow(seeds, duration))
        search.add_steady_states(seeds)
        seeds = search.add_cycles(search.unsettled(seeds), duration)
        elapsed += duration
        duration = min(2 * duration, t_max - elapsed)

    if len(seeds):
        warn(
            f"{len(seeds)} of {starts} starts reached no stable fixed point, rotating state or "
            f"cycle by t = {t_max:g}. Their motion is quasi-periodic, chaotic, neutral or very "
            "slow; such points stay unresolved."
        )
    if search.failures:
        warn(f"{search.failures} of {starts} starts failed: the forces were not finite.")
    found = search.finish()
    if not is_traced(given):
        return found
    if not model.autonomous or any(attractor.kind == "cycle" for attractor in found):
        raise ValueError(
            "Cycles and forced states have no gradient. Call `find_attractors` outside `grad`."
        )
    return tuple(following(search.manifold, attractor, given) for attractor in found)


def attractors_for(model: Any, method: Method | None, given: Any) -> Any:
    """The attractors that the user has given, or else those of the model."""
    if given is not None and not callable(given):
        return given
    if is_function(model):
        raise ValueError(f"Attractors cannot be found, because `model` is a function. {_ASK}")
    if given is None and isinstance(method, Method) and not method.is_cauchy:
        raise ValueError(f"Attractors can be found only for Cauchy noise. {_ASK}")
    return (given or find_attractors)(model)


class _Search:
    """What is known so far."""

    def __init__(self, manifold: Manifold) -> None:
        self.manifold = manifold
        self.steady: list[Steady] = []
        self.attractors: list[Attractor] = []
        self.failures = 0

    def add_steady_states(self, seeds: NDArray) -> None:
        if self.manifold.forcing_period or not len(seeds):
            return
        new = steady_states(self.manifold, seeds, self.steady)
        self.steady += new
        for z, frequency, exponent in filter(self._is_stable, new):
            kind = "rotating" if abs(frequency) > 10 * self.manifold.accuracy else "fixed point"
            self._add(
                self.manifold.attractor(z[None], kind, frequency=frequency, exponent=exponent)
            )

    def add_cycles(self, seeds: NDArray, window: float) -> NDArray:
        """Try seeds until a few lead to nothing new, and return those that are still unsettled."""
        misses = 0
        while misses < min(len(seeds), _FAILED_CYCLES_PER_ROUND):
            cycle = stable_cycle(self.manifold, seeds[misses], window)
            if cycle is None or not len(self.unsettled(np.atleast_1d(cycle.orbit[0])[None])):
                misses += 1
            else:
                self._add(cycle)
                seeds = self.unsettled(np.delete(seeds, misses, axis=0))
        return np.roll(seeds, -misses, axis=0)

    def unsettled(self, seeds: NDArray) -> NDArray:
        finite = np.isfinite(seeds).all(axis=1)
        self.failures += np.count_nonzero(~finite)
        seeds = seeds[finite]
        for attractor in self.attractors:
            if len(seeds):
                seeds = seeds[self.manifold.distance(attractor, seeds) >= float(attractor.radius)]
        return seeds

    def finish(self) -> tuple[Attractor, ...]:
        found = []
        for attractor in self.attractors:
            others = [np.asarray(a.orbit) for a in self.attractors if a is not attractor]
            found.append(with_margin(self.manifold, attractor, [*others, *self._unstable()]))
        return tuple(sorted(found, key=_rank))

    def _add(self, attractor: Attractor) -> None:
        self.attractors.append(with_neighbourhood(self.manifold, attractor, self._unstable()))

    def _is_stable(self, steady: Steady) -> bool:
        # At a bifurcation Newton's method stalls about this far from the degenerate root.
        return steady.exponent < -math.sqrt(self.manifold.accuracy) / 10

    def _unstable(self) -> NDArray:
        return np.array([steady.z for steady in self.steady if not self._is_stable(steady)])


def _rank(attractor: Attractor) -> tuple[Any, ...]:
    orbit = np.asarray(attractor.orbit).reshape(len(attractor.orbit), -1)
    coherence, center = np.abs(orbit).mean(axis=0), orbit.mean(axis=0)
    return tuple(np.round([coherence.mean(), *coherence, *center.real, *center.imag], 5))


def _require_searchable(model: Model, manifold_only: bool) -> None:
    if is_traced(model):
        raise ValueError(
            "Attractors cannot be searched for in a traced `model`. Call `find_attractors` "
            "outside `jit` and `vmap`, and pass its result as `attractors=`."
        )
    if not model.repeats:
        raise ValueError(
            "Attractors cannot be found, because the forces of `model` depend on time. If they "
            f"are periodic, give the model its `period`. Otherwise: {_ASK}"
        )
    if (np.asarray(model.gamma) == 0).any() and not manifold_only:
        raise ValueError(
            "Attractors cannot be found, because with `gamma` = 0 the Ott–Antonsen manifold does "
            f"not attract. {_ASK} `find_attractors(model, manifold_only=True)` lists those on it."
        )
