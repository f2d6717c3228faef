"""Find the attractors of a model."""

import dataclasses
from collections.abc import Callable, Sequence

import equinox as eqx
import numpy as np

from oscred._compiler import eagerly, on_the_host, remembered
from oscred._support._activity import activity
from oscred._support._checks import as_count, as_real, enforce, positive
from oscred._support._tracing import is_traced, stop_gradient
from oscred._support._warnings import warn
from oscred.attractors._attractor import Attractor, is_steady
from oscred.attractors.field._phase_space import (
    LARGE_STATE,
    LARGEST_STATE,
    SMALL_STATE,
    PhaseSpace,
    has_room,
    is_too_large,
)
from oscred.attractors.field._seeds import with_any_auxiliary
from oscred.attractors.field._truncation import Truncation, attractor_description, has_noise
from oscred.attractors.field._vector_field import VectorField
from oscred.attractors.orbits._steady_states import newton_starts, with_derivatives
from oscred.attractors.search._exploration import Exploration, TooFewMomentsError
from oscred.attractors.search._given_starts import as_starts
from oscred.attractors.settling._classifier import AttractorStatus, Classifier
from oscred.batch._in_batches import BATCH
from oscred.dynamics._method import Method
from oscred.dynamics._system import State, require_model
from oscred.dynamics.descriptions._kernels import Kernels
from oscred.models import Model
from oscred.models._regime import lasting
from oscred.numerics._linear import require_dense

ASK = "Pass `attractors=` yourself: a list of states, or of `oscred.Attractor.at(state)`."
# In the model's time scale. Listed states get as long, since a torus may take all of it to show.
_LONGEST_SEARCH = 6000.0
_STARTS, _MORE_IF_FORCED = 128, 4


def find_attractors(
    model: Model,
    *,
    starts: int | None = None,
    states: Sequence[State | Attractor] = (),
    t_max: float | None = None,
    manifold_only: bool = False,
    method: Method | None = None,
) -> tuple[Attractor, ...]:
    """A model's fixed points, rotating states, cycles, tori and chaos, by rising coherence.

    With γ > 0 every attractor lies on the Ott–Antonsen manifold, so the search runs there: from
    incoherent, clustered and coherent starts, and from beside the saddles that it finds. Each
    steady state and cycle is refined by Newton's method and kept only if it is linearly stable, so
    a saddle or a slow passage is never reported. A torus or chaos is told by its Lyapunov
    exponents, and kept only if many runs stay on it. Starts that settle on nothing are counted in
    a warning.

    Delays are approximated, ever more finely until each attractor agrees with exact runs to 1e-6.
    Other noise than Cauchy's takes attractors off the manifold. The search then runs on a chain of
    moments, which is lengthened until the last are below 1e-6.

    Under `jax.grad`, the state, coherence and frequency of fixed points and rotating states are
    differentiable by the model's parameters. The search itself cannot run under `jit` or `vmap`.

    Args:
        model: An autonomous model, a forced one with a `period`, or one that becomes either after
            its last edge.
        starts: The number of random starting states: 128, or 32 for a state of over 200 real
            numbers. An attractor with a small basin may be missed.
        states: More starting states, which are always tried.
        t_max: How long a start is followed; by default 6000 of the model's time scales, or 600 for
            a state with delays and over 1200 real numbers.
        manifold_only: Search even if γ = 0. States off the manifold then never reach it.
        method: A `Hierarchy` or an `Ensemble` whose `noise` is to act too. Nothing else of a method
            changes the attractors.

    Examples:
        >>> oscred.find_attractors(models.Bistable())
        (Attractor(incoherence, |Z₁| = 0), Attractor(rotating, |Z₁| = 0.948, frequency -0.332778))
    """
    known = stop_gradient(require_model(model))
    known_method = stop_gradient(method)
    origins = as_starts(states, known, known_method)
    if is_traced((model, method)):
        require_jacobian(known, known_method, "The gradient of an attractor")
    search = explore_model(known, known_method, starts, t_max, manifold_only, origins)
    found = search.attractors
    if not is_traced((model, method)):
        return tuple(found)
    if not model.autonomous or not all(map(is_steady, found)):
        raise ValueError(
            "Cycles, tori, chaos and forced states have no gradient. Call `find_attractors` "
            "outside `grad`."
        )
    space = search.space
    description, line = Truncation.like(space.chart, model, method)
    system = space.field.system.approximated(line, description)
    field = VectorField(eqx.tree_at(lambda s: s.model, system, model))
    return tuple(with_derivatives(space, attractor, field) for attractor in found)


def search_model(
    model: Model,
    method: Method | None = None,
    manifold_only: bool = False,
    origins: Sequence[Attractor] = (),
) -> Classifier:
    """What `find_attractors` finds, ready to label runs of this model."""
    search = explore_model(model, method, manifold_only=manifold_only, origins=origins)
    found = tuple(search.attractors)
    classifier = search.classifier(found, (AttractorStatus.CERTAIN,) * len(found))
    return dataclasses.replace(classifier, has_unsettled_starts=bool(search.unsettled_starts))


def can_search(model: Model | None, method: Method | None) -> bool:
    if model is None or is_traced((model, method)):
        return False
    with eagerly():
        description = attractor_description(model, method)
        if not description or not has_noise(model, description) or not (regime := lasting(model)):
            return False
        return not is_too_large(VectorField.of(regime, Truncation.for_models([regime], method)))


def require_jacobian(model: Model, method: Method | None, what: str) -> None:
    """With delays, a state can be searched that is too large for a dense one."""
    if model._delays and can_search(model, method):
        with eagerly():
            require_dense(VectorField.of(model, Truncation.for_models([model], method)).size, what)


def starts_that_agree(
    model: Model | None, method: Method | None, origins: Sequence[Attractor]
) -> int:
    """How many starts a search has, if all of them reach the same attractor. Otherwise 0."""
    if model is None or not can_search(model, method):
        return 0
    with eagerly():
        search = _explored_with(*_searchable(model, method, False), None, None, origins)
    agree = len(search.attractors) == 1 and not search.unsettled_starts and not search.failures
    return search.starts if agree else 0


@remembered
def search_around(
    model: Model, truncation: Truncation, listed: Sequence[Attractor], wished: float
) -> Exploration:
    """The steady states of a lasting model, and the cycles that runs from `listed` reach."""

    def explore(search: Exploration) -> None:
        space = search.space
        origins = np.array([space.origin_of(attractor) for attractor in listed])
        others = space.random_states(np.random.default_rng(0), BATCH - len(origins) % BATCH - 1)
        others = others[: newton_starts(space.size, len(others))] if space.is_stiff else others
        search.add_steady_states(np.vstack([origins, np.zeros(space.size), others]))
        search.follow(origins, search.default_horizon(_LONGEST_SEARCH))

    return _finished(model, truncation, explore, wished)


def explore_model(
    model: Model,
    method: Method | None = None,
    starts: int | None = None,
    t_max: float | None = None,
    manifold_only: bool = False,
    origins: Sequence[Attractor] = (),
) -> Exploration:
    """`origins` are the user's own starts."""
    model = require_model(model)
    starts = starts if starts is None else as_count("starts", starts, most=2**16)
    if t_max is not None:
        enforce(positive("t_max", as_real("t_max", t_max)))
    with eagerly():
        search = _explored_with(*_searchable(model, method, manifold_only), starts, t_max, origins)
    if search.unsettled_starts and search.space.size > LARGEST_STATE:
        warn(
            f"{search.unsettled_starts} of {search.starts} starts reached no steady or rotating "
            f"state by t = {search.elapsed:g}. They may be slow, or on a cycle. None is sought "
            f"in a state of over {LARGEST_STATE} real numbers; such points stay unresolved."
        )
    elif search.unsettled_starts:
        warn(
            f"{search.unsettled_starts} of {search.starts} starts reached no stable motion by "
            f"t = {search.elapsed:g}. Their motion is neutral, very slow, a chaotic transient, or "
            "locked over more than 16 periods of a forcing; such points stay unresolved. If it is "
            "slow, as when γ is far below the coupling, raise the `t_max` of `find_attractors`."
        )
    warn_if_unresolved(search)
    if search.failures:
        warn(
            f"{search.failures} of {search.starts} starts failed: the forces were not finite, or "
            "too fast to follow for so long."
        )
    return search


def warn_if_unresolved(search: Exploration) -> None:
    past, moments = search.truncation_errors
    if past > search.tolerated_errors.past:
        warn(
            f"The attractors are right only to about {past:.0e}, since their past is "
            "too long or too rough for the series that stands for it. Runs from them are exact."
        )
    if moments > search.tolerated_errors.moments:
        warn(
            f"The attractors are right only to about {moments:.0e}, since the noise is too weak to "
            f"smooth them within a state of {LARGEST_STATE} real numbers."
        )


def _explored_with(
    model: Model,
    truncation: Truncation,
    starts: int | None,
    t_max: float | None,
    origins: Sequence[Attractor],
) -> Exploration:
    """The usual search is remembered, and serves unless one of the `origins` leads elsewhere."""
    starts = starts or (_STARTS if has_room(model, truncation, LARGE_STATE) else _STARTS // 4)
    search = _explored(model, truncation, starts, t_max, ())
    with on_the_host():
        strays = [x for x in origins if not search.explains(search.space.origin_of(x))]
    return _explored(model, truncation, starts, t_max, tuple(strays)) if strays else search


@remembered
def _explored(
    model: Model,
    truncation: Truncation,
    starts: int,
    t_max: float | None,
    origins: tuple[Attractor, ...],
) -> Exploration:
    def explore(search: Exploration) -> None:
        space, horizon = search.space, t_max or search.default_horizon(_LONGEST_SEARCH)
        seeds = space.random_states(np.random.default_rng(0), starts)
        given = np.reshape([*map(space.origin_of, origins)], (-1, space.size))
        few = seeds[: newton_starts(space.size, starts)]
        search.add_steady_states(np.vstack([0 * seeds[:1], few, given]))
        if model._auxiliary:
            search.add_steady_states(with_any_auxiliary(space, np.random.default_rng(1), few))
        search.follow(np.vstack([seeds, search.roughened(given), search.new_departures()]), horizon)
        while len(more := search.new_departures()):
            search.follow(more, horizon)
        # Under a forcing no saddles are known that could lead to small basins. Where runs are
        # cheap and have all settled, more starts take their place.
        is_cheap = space.size <= SMALL_STATE and not search.unsettled_starts
        if space.forcing_period and is_cheap:
            more = space.random_states(np.random.default_rng(2), _MORE_IF_FORCED * starts)
            search.follow(more, horizon)

    return _finished(model, truncation, explore)


@activity("finding attractors")
@on_the_host()
def _finished(
    model: Model,
    truncation: Truncation,
    explore: Callable[[Exploration], None],
    wished: float = 0.0,
) -> Exploration:
    """The search is repeated with longer series until they resolve all that it has found."""
    while True:
        longer = truncation.with_more_moments()
        may_give_up = longer is not None and has_room(model, longer)
        try:
            search = _explored_once(model, truncation, explore, wished, may_give_up)
        except TooFewMomentsError:
            truncation = longer or truncation
            continue
        finer = truncation.finer(search.truncation_errors, search.tolerated_errors)
        if finer is None or is_too_large(VectorField.of(model, finer)):
            return search
        if not has_room(model, finer) and not all(map(is_steady, search.attractors)):
            return search  # in so large a state, only steady ones would be found again
        truncation = finer


def _explored_once(
    model: Model,
    truncation: Truncation,
    explore: Callable[[Exploration], None],
    wished: float,
    may_give_up: bool,
) -> Exploration:
    """A symmetry that was only tested is given up if it fails on any attractor."""
    search = Exploration(PhaseSpace(model, truncation), wished, may_give_up)
    search.space.expect_runs()
    explore(search)
    if not search.confirms_symmetry():
        search = Exploration(PhaseSpace(model, truncation, may_test=False), wished, may_give_up)
        explore(search)
    search.finish()
    return search


def _searchable(
    model: Model, method: Method | None, manifold_only: bool
) -> tuple[Model, Truncation]:
    """The model in the long run, and the coordinates in which to begin."""
    if is_traced((model, method)):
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
    truncation = Truncation.for_models([regime], method)
    is_cauchy = isinstance(truncation.method, Kernels)
    if not has_noise(model, truncation.method) and not (manifold_only and is_cauchy):
        raise ValueError(
            "Attractors cannot be found, because with `gamma` = 0 the Ott–Antonsen manifold does "
            f"not attract. {ASK} `find_attractors(model, manifold_only=True)` lists those on it."
        )
    return regime, truncation
