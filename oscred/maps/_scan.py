"""The final state over a grid of parameters."""

import functools
from collections.abc import Callable, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Unpack, overload

from jax.typing import ArrayLike

from oscred._result import store_at
from oscred._support._checks import as_real, enforce, non_negative, plain
from oscred.attractors._attractor import AttractorLike
from oscred.attractors.settling._classifier import Classifier
from oscred.attractors.settling._reasons import explain
from oscred.attractors.settling._settle import FinalState
from oscred.batch._grid import Axes
from oscred.batch._grid_runs import Delivery, GridRuns, Plan
from oscred.dynamics._method import Method
from oscred.dynamics._system import State
from oscred.maps._followed import Followed
from oscred.maps._options import ScanOptions
from oscred.maps._results import Scan
from oscred.models import Model
from oscred.solve._settings import Settings, SolverOptions

if TYPE_CHECKING:
    from oscred._result import Store


@overload
def scan(
    model: Model | Callable[..., Model],
    state: State | Callable[..., State],
    axes: Axes,
    t_final: ArrayLike,
    *,
    store: None = None,
    **options: Unpack[ScanOptions],
) -> Scan: ...
@overload
def scan(
    model: Model | Callable[..., Model],
    state: State | Callable[..., State],
    axes: Axes,
    t_final: ArrayLike,
    *,
    store: str | PathLike[str],
    **options: Unpack[ScanOptions],
) -> "Store": ...
def scan(
    model: Model | Callable[..., Model],
    state: State | Callable[..., State],
    axes: Axes,
    t_final: ArrayLike,
    *,
    gradient: bool = False,
    attractors: Sequence[AttractorLike] | None = None,
    method: Method | None = None,
    trials: int | None = None,
    progress: bool | None = None,
    store: str | PathLike[str] | None = None,
    distributed: bool = False,
    **options: Unpack[SolverOptions],
) -> "Scan | Store":
    """Run every point of a grid from t = 0 to `t_final`.

    Inside `jax.jit` this is one compiled call. Called eagerly, it also uses every core and device.
    Each point has its own step size, so its result does not depend on its neighbours.

    Args:
        model: A model, or a function from some of the axis names to one.
        state: An initial state, or a function from some of the axis names to one.
        axes: A dict of 1-D arrays, whose product is the grid; or scattered points, as a list of
            dicts or as `Points`. Dimensions follow the functions' parameters, the model's first.
        t_final: When to stop.
        gradient: Also compute the derivative of the final Z_1 along every axis.
        attractors: If given, label each point that has settled on one of them by `t_final`.
            They are checked against the model, as in `basin_map`.
        method: The description to integrate, as in `simulate`.
        trials: For an `Ensemble`, how often to repeat each point with new random numbers. This
            adds a last dimension, finds the attractors if none are given, and makes
            `Scan.probability` available. A trial has the same random numbers at every point.
        progress: Whether to show progress. By default only on a terminal or in a notebook.
        store: A Zarr folder to stream to, for a grid too large for memory or a run that may be
            interrupted. The same call resumes it. A `Store` is returned in place of the result.
        distributed: Share the points between the processes of `jax.distributed`, all of which
            must make this call.
        **options: See `SolverOptions`.

    Returns:
        A `Scan`, or with `store` a `Store`.

    Examples:
        >>> def pulse(eps, phi0):
        ...     return oscred.reset(dist.WrappedCauchy(0.9478540525), eps, dist.Delta(phi0))
        >>> axes = {"eps": [0.1, 0.3], "phi0": [2.0, 3.0]}
        >>> result = oscred.scan(models.Bistable(), pulse, axes, t_final=5.0, gradient=True)
        >>> print(f"{result.coherence[1, 0]:.6f} {result.gradient['eps'][1, 0]:.6f}")
        0.015275 -0.059449
    """
    settings, delivery = (
        Settings.of(method, options),
        Delivery(progress, store_at(store), distributed),
    )
    runs = GridRuns(model, state, axes, method, settings, gradient, trials, delivery)
    gradient = bool(gradient)
    t_final = as_real("t_final", t_final)
    enforce(non_negative("t_final", t_final))
    block = runs.family.block_size(copies=1 + gradient * len(runs.grid.names))

    def task_for(classifier: Classifier | None) -> FinalState:
        fitted = classifier and classifier.fitted_to(runs.template).for_solver()
        return FinalState(runs.family, t_final, fitted, gradient)

    task, make_job, found = task_for(None), None, ()
    if attractors is not None or runs.grid.trials is not None:
        followed = Followed(runs, attractors)
        (task, make_job), found = followed.plan(task_for), followed.typical
    settings = runs.settings_json(t_final=plain(t_final))
    result = functools.partial(Scan, attractors=found, settings_json=settings)
    return runs.carry_out(
        Plan(task, block, result, functools.partial(explain, "t_final"), make_job)
    )
