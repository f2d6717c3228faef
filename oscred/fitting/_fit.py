"""Estimate the parameters of a model from recordings, by maximum likelihood.

Each recording is a `Term` of −log L, and an `Objective` sums them. `_scoring` finds the optimum,
and `_assessment` its intervals and whether the data look like the model.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from oscred._support._activity import activity
from oscred._support._checks import as_count, as_real, enforce, non_negative
from oscred.batch._box import Bounds, Box
from oscred.batch._named_arguments import (
    GivenModel,
    GivenState,
    any_names,
    is_function,
    order_names,
    taken_names,
)
from oscred.dynamics._system import State
from oscred.fitting._assessment import assessed
from oscred.fitting._objective import Objective
from oscred.fitting._result import Fit
from oscred.fitting._scoring import FINE, Optimum, best_optima, descend
from oscred.fitting._terms import Data, terms_for
from oscred.fitting.kalman._innovations import Innovations
from oscred.fitting.terms._candidates import Candidates
from oscred.fitting.terms._likelihood import ORDERS, Likelihood
from oscred.fitting.terms._trajectory import Trajectory
from oscred.models import Model
from oscred.signals._mean_field import MeanField
from oscred.signals._phase_series import PhaseSeries

_MOST_UNKNOWNS, _FILTERED_STARTS = 64, 4
_REWEIGHTINGS = 2  # rounds of fitting a mean field's errors, and then the model again
_HARMLESS = 0.3  # standard errors, by which half the moments may move the estimates


def fit(
    model: Model | Callable[..., Model],
    data: Data | Sequence[Data],
    bounds: Bounds,
    *,
    separate: Sequence[str] = (),
    given: Mapping[str, ArrayLike] | None = None,
    state: State | Callable[..., State] | None = None,
    interval: float | None = None,
    starts: int | None = None,
    periodic: Sequence[str] | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Fit:
    """Estimate the parameters of a model, with intervals and a check of the model itself.

    Phases are fitted by their likelihood. With Cauchy noise alone that is exact, and the bias of
    any smoothing is found by simulation. A model `with_spread` or `with_diffusion` gets a Kalman
    filter for each oscillator, which also allows for errors of measurement and a drift that all
    share, and uses signals up to their ends. A `MeanField` is fitted by its trajectory.

    Args:
        model: A function from the names in `bounds` to a model, or a model that has those names.
        data: A `PhaseSeries` or a `MeanField`, or a list of them that share parameters. Each part
            of a series counts as a recording. The model runs on each one's own times.
        bounds: For each name, a pair (low, high) of numbers or arrays.
        separate: The names that have a value of their own in each recording.
        given: Further arguments of `model` that are known, with a value for each recording.
        state: For a `MeanField`: the state at its first time, or a function of the names that gives
            it. By default a wrapped Cauchy is fitted too.
        interval: The least time between the phases that are used. By default all are, or for
            smoothed phases those that lie about a cycle apart.
        starts: How many points the search starts from; by default 8, or 2 for each unknown, and
            4 with a Kalman filter.
        periodic: The names whose bounds wrap round. By default those that span 2π.
        seed: For the starts, and for any simulations.
        progress: Whether to show what is being done; by default, on a terminal.

    Examples:
        >>> method = oscred.Ensemble(300, 0, keep_phases=True)
        >>> truth = models.KuramotoSakaguchi(coupling=0.9, gamma=0.15, omega=1.3)
        >>> run = oscred.simulate(truth, dist.WrappedCauchy(0.3), jnp.arange(41) / 2, method=method)
        >>> def family(coupling, gamma, omega):
        ...     return models.KuramotoSakaguchi(coupling, 0.0, gamma, omega)
        >>> bounds = {"coupling": (0, 2), "gamma": (0, 1), "omega": (0, 2)}
        >>> fit = oscred.fit(family, oscred.PhaseSeries(run.ts, run.phases), bounds)
        >>> print({name: round(x, 1) for name, x in fit.params.items() if name != "gamma"})
        {'coupling': 0.9, 'omega': 1.3}
    """
    with activity("fitting", progress):
        objective = objective_of(model, data, bounds, separate, given, state, interval, periodic)
        return assessed(*searched(objective, starts, seed), seed)


def objective_of(
    model: GivenModel,
    data: Data | Sequence[Data],
    bounds: Bounds,
    separate: Sequence[str],
    given: Mapping[str, ArrayLike] | None,
    state: GivenState | None,
    interval: float | None,
    periodic: Sequence[str] | None,
    by_filter: bool = False,
) -> Objective:
    """From the arguments of `fit`, which it checks. `by_filter` asks for the Kalman filter."""
    if jnp.result_type(float) != np.float64:
        raise ValueError("`fit` needs double precision, and JAX now computes in float32.")
    recordings = _recordings(data, state)
    known = _known(given or {}, len(recordings))
    function = _as_function(model, state)
    box = Box(bounds, periodic, any_names)
    if shared := sorted(known[0].keys() & set(bounds)):
        raise ValueError(f"{shared[0]!r} is in both `bounds` and `given`.")
    order_names("bounds", [*bounds, *known[0]], [function, state])
    separate = [separate] if isinstance(separate, str) else separate
    if unmatched := sorted(set(separate) - set(bounds)):
        raise ValueError(f"`separate` names {unmatched[0]!r}, which is not in `bounds`.")
    if interval is not None:
        enforce(non_negative("interval", interval := float(as_real("interval", interval))))

    family = functools.cache(lambda k: Candidates(function, state, box, known[k]))
    families = [family(k if given else 0) for k in range(len(recordings))]
    terms = terms_for(families, recordings, interval, by_filter)
    objective = Objective(terms, box, [*bounds], separate)
    filters = sum(len(x.own_wraps) for x in objective.terms if isinstance(x, Innovations))
    as_count("the number of unknowns", objective.size - filters, most=_MOST_UNKNOWNS)
    as_count("the number of recordings", filters and len(recordings), least=0, most=_MOST_UNKNOWNS)
    return objective


def searched(
    objective: Objective, starts: int | None, seed: int
) -> tuple[Objective, list[Optimum]]:
    """The optima, and the objective in the form that it has taken on the way."""
    is_filtered = any(isinstance(x, Innovations) for x in objective.terms)
    # The filter counts each phase's turns, so no frequency mimics another and few starts will do.
    usual = _FILTERED_STARTS if is_filtered else max(8, 2 * objective.size)
    count = as_count("starts", usual if starts is None else starts, most=1024)
    if not (optima := best_optima(objective, objective.starts(count, seed))):
        raise ValueError(
            "The model's equations could not be solved from any start. Narrow `bounds`, and check "
            "that they are in the unit of the recording's times."
        )

    def again(changed: Objective) -> tuple[Objective, list[Optimum]]:
        found = descend(changed, np.array([x.unit for x in optima]), FINE)
        return (changed, found) if found else (objective, optima)

    if _needs_more_moments(objective, optima[0]):
        objective, optima = again(
            objective.each(Likelihood, lambda x, _: x.with_order(ORDERS[1]), optima[0].unit)
        )
    if is_filtered:
        objective, optima = again(
            objective.each(Innovations, Innovations.reweighted, optima[0].unit)
        )
    if objective.of_kind(Trajectory, optima[0].unit):
        for _ in range(_REWEIGHTINGS):
            reweighted = objective.each(Trajectory, Trajectory.reweighted, optima[0].unit)
            objective, optima = again(reweighted)
    return objective, optima


def _needs_more_moments(objective: Objective, best: Optimum) -> bool:
    """Whether half of them would give other estimates."""
    if not objective.of_kind(Likelihood, best.unit):
        return False
    few = objective.each(Likelihood, lambda x, _: x.excerpt(), best.unit)
    halved = few.each(Likelihood, lambda x, _: x.with_half_the_order(), best.unit)
    (_, (score,), (information,)), other = (x(best.unit[None]).summed() for x in (few, halved))
    if not np.isfinite(change := other.gradient[0] - score).all():
        return True
    shift = np.linalg.lstsq(information, change)[0]
    return shift @ best.blocks.summed().information[0] @ shift > _HARMLESS**2


def _recordings(data: object, state: GivenState | None) -> list[Data]:
    recordings = []
    for each in data if isinstance(data, list | tuple) and data else [data]:
        if not isinstance(each, Data):
            hint = " Call its `phases()` first." if callable(getattr(each, "phases", None)) else ""
            raise TypeError(
                "`data` must be a PhaseSeries or a MeanField, or a list of them; got a "
                f"{type(each).__name__}.{hint}"
            )
        if isinstance(each, PhaseSeries) and each._has_lost_smoothing:
            raise ValueError(
                "These phases come from a saved fit, which does not hold the signals or events "
                "that are needed to remove the bias of their smoothing. Read the recording again."
            )
        recordings += each.parts if isinstance(each, PhaseSeries) else [each]
    has_fields = any(isinstance(each, MeanField) for each in recordings)
    if state is not None and not has_fields:
        raise ValueError("`state` is for a MeanField. Phases are their own state.")
    if has_fields and any(isinstance(x, PhaseSeries) and x._smoothings for x in recordings):
        raise ValueError("Fit a MeanField apart from phases that come from signals or events.")
    return recordings


def _known(given: Mapping[str, Any], count: int) -> list[dict[str, NDArray]]:
    """The `given` arguments of each recording."""
    columns = {name: np.asarray(as_real(f"given[{name!r}]", x, None)) for name, x in given.items()}
    for name, x in columns.items():
        if x.shape[:1] != (count,):
            raise ValueError(
                f"`given[{name!r}]` must have a value for each of {count} recording(s)."
            )
    return [{name: x[k] for name, x in columns.items()} for k in range(count)]


def _as_function(model: GivenModel, state: GivenState | None) -> Callable[..., Model]:
    if not isinstance(model, Model):
        return model

    def replaced(**values: Array) -> Model:
        of_state = taken_names(state, [*values]) if is_function(state) else ()
        return model.replace(**{k: x for k, x in values.items() if k not in of_state})

    return replaced
