"""Basin maps: every point runs until it has settled."""

import functools
import math
from collections.abc import Callable
from os import PathLike
from typing import TYPE_CHECKING, Any, Unpack, overload

import numpy as np
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._result import store_at
from oscred._support._checks import plain
from oscred.attractors.search._given_starts import states_at
from oscred.attractors.search._listed import GivenAttractors
from oscred.attractors.settling._reasons import Reason, explain
from oscred.attractors.settling._settle import Settle
from oscred.batch._grid import Axes
from oscred.batch._grid_runs import Delivery, GridRuns, Plan
from oscred.dynamics._method import Method
from oscred.dynamics._system import State
from oscred.maps._followed import Followed
from oscred.maps._options import MapOptions
from oscred.maps._results import BasinMap
from oscred.models import Model
from oscred.solve._settings import Settings, SolverOptions

if TYPE_CHECKING:
    from oscred._result import Store

_EXTRA_STARTS = 8  # points near no attractor that are given to a second search


@overload
def basin_map(
    model: Model | Callable[..., Model],
    state: State | Callable[..., State],
    axes: Axes,
    *,
    store: None = None,
    **options: Unpack[MapOptions],
) -> BasinMap: ...
@overload
def basin_map(
    model: Model | Callable[..., Model],
    state: State | Callable[..., State],
    axes: Axes,
    *,
    store: str | PathLike[str],
    **options: Unpack[MapOptions],
) -> "Store": ...
def basin_map(
    model: Model | Callable[..., Model],
    state: State | Callable[..., State],
    axes: Axes,
    *,
    attractors: GivenAttractors = None,
    t_max: ArrayLike | None = None,
    method: Method | None = None,
    progress: bool | None = None,
    store: str | PathLike[str] | None = None,
    distributed: bool = False,
    **options: Unpack[SolverOptions],
) -> "BasinMap | Store":
    """Label every point of a grid with the attractor that it reaches.

    A run stops once its last edge has passed and it is close both to an attractor and to the
    Ott–Antonsen manifold. One that sits on a saddle, fails or runs out of time is unresolved, with
    the label −1, and a warning says why.

    Args:
        model: A model, or a function from some of the axis names to one.
        state: An initial state, or a function from some of the axis names to one.
        axes: The grid or the scattered points, as in `scan`.
        attractors: `Attractor`s or states on them, or a function from a model to such a list; by
            default `find_attractors`. Where the model takes axes, the function is applied to each
            of its at most 1000 versions, and attractors are matched from one to the next.
            Listed ones are checked against each version.
        t_max: When to give up on a point. By default 100 times the slowest decay time after the
            last edge, and between 1000 and 100 000 of the model's time scales.
        method: The description to integrate, as in `simulate`.
        progress: Whether to show progress. By default only on a terminal or in a notebook.
        store: A Zarr folder to stream to, for a grid too large for memory or a run that may be
            interrupted. The same call resumes it. A `Store` is returned in place of the result.
        distributed: Share the points between the processes of `jax.distributed`, all of which
            must make this call.
        **options: See `SolverOptions`.

    Returns:
        A `BasinMap`, or with `store` a `Store`.

    Examples:
        >>> def pulse(eps):
        ...     return oscred.reset(dist.WrappedCauchy(0.9478540525), eps, dist.Uniform())
        >>> print(oscred.basin_map(models.Bistable(), pulse, {"eps": [0.19, 0.20]}).labels)
        [1 0]
    """
    delivery = Delivery(progress, store_at(store), distributed)
    runs = GridRuns(model, state, axes, method, Settings.of(method, options), delivery=delivery)
    return map_basins(runs, attractors, t_max)


def map_basins(runs: GridRuns, attractors: GivenAttractors, t_max: ArrayLike | None) -> Any:
    followed = Followed(runs, attractors)

    def with_missed_attractors(values: dict[str, NDArray]) -> Plan | None:
        """Points that end near none of the attractors may lead the search to one more."""
        unmatched = np.flatnonzero(np.asarray(values["reasons"]) == Reason.NEAR_NONE)
        if not len(unmatched):
            return None
        chosen = unmatched[:: math.ceil(len(unmatched) / _EXTRA_STARTS)]
        again = Followed(runs, None, states_at(runs.state, map(runs.point, chosen)))
        return _plan(runs, again, t_max) if again.count > followed.count else None

    plan = _plan(runs, followed, t_max)
    # Where the search's own starts have settled on nothing, more of them would only repeat that.
    has_unsettled_starts = any(
        classifier.has_unsettled_starts for classifier in followed.classifiers
    )
    may_revise = (
        attractors is None and not has_unsettled_starts and not runs.template.method.sampling_error
    )
    return runs.carry_out(plan._replace(revise=with_missed_attractors) if may_revise else plan)


def _plan(runs: GridRuns, followed: Followed, t_max: ArrayLike | None) -> Plan:
    task, make_job = followed.plan(lambda found: Settle.of(runs.family, found, t_max))
    settings = runs.settings_json(t_max=None if t_max is None else plain(t_max))
    result = functools.partial(
        BasinMap, attractors=followed.typical, settings_json=settings, branches=followed.branches
    )
    block = runs.family.block_size()
    return Plan(task, block, result, functools.partial(explain, "t_max"), make_job)
