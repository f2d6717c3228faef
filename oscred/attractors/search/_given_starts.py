"""The user's own states, as starts of a search on the Ott–Antonsen manifold."""

import contextlib
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from oscred._compiler import eagerly
from oscred._support._tracing import is_traced, stop_gradient
from oscred.attractors._attractor import Attractor, as_attractors
from oscred.batch._named_arguments import GivenState, evaluate
from oscred.distributions._by_frequency import is_of_an_ensemble
from oscred.distributions._per_population import examples_of
from oscred.dynamics._method import Method
from oscred.dynamics._system import State
from oscred.dynamics._usual_method import kernel_count
from oscred.models import Model
from oscred.models._pace import pace
from oscred.solve._simulate import simulate

# A state nears the manifold at least like exp(−γt). It gets so many of those times, but at most so
# many of the model's time scales.
_DECAYS, _LONGEST_APPROACH = 10.0, 2000.0


def as_starts(states: Any, model: Model, method: Method | None = None) -> tuple[Attractor, ...]:
    """For the argument `states`. One that is off the manifold gives a second start: where it is
    once it has come near, since its Z_1 alone may lie in another basin."""
    starts = list(as_attractors(stop_gradient(states), model, "states"))
    if is_traced((starts, model, method)):
        return ()
    if method is not None and method.is_cauchy:
        method = None  # the usual one is exact
    with eagerly(), warnings.catch_warnings(action="ignore"):  # any end is as good a start
        for state in filter(_is_off_the_manifold, stop_gradient(states)):
            rate = max(
                np.min(np.asarray(model.gamma)) / _DECAYS, pace(model)[0] / _LONGEST_APPROACH
            )
            run = simulate(model, state, [0.0, 1 / float(rate)], method=method)
            if run.status == 0:
                starts += as_attractors([run.final], model)
    return tuple(starts)


def states_at(state: GivenState, points: Iterable[Mapping[str, ArrayLike]]) -> list[State]:
    """What a state, or a function for one, gives at those of the points at which it is valid.

    Nothing, if they are traced. The function may close over tracers, so it is not run eagerly.
    """
    states = []
    for point in points:
        with contextlib.suppress(ValueError):
            states.append(stop_gradient(evaluate(state, point)))
    return [] if is_traced(states) else states


def _is_off_the_manifold(state: Any) -> bool:
    if isinstance(state, Attractor):
        return False
    return any(kernel_count(x) > 1 and not is_of_an_ensemble(x) for x in examples_of(state))
