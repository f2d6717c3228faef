"""The final state over a grid of parameters."""

import functools
from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any, Unpack

import equinox as eqx
from jax import Array
from jax.typing import ArrayLike

from oscred._checks import as_real, enforce, non_negative, plain
from oscred.analysis._classify import Classifier
from oscred.analysis._following import Followed
from oscred.analysis._results import Scan
from oscred.analysis._settle import judge
from oscred.analysis._survey import Delivery, Plan, Survey
from oscred.dynamics._method import Method
from oscred.dynamics._system import State
from oscred.models import Model
from oscred.solve._endpoint import Family, Point
from oscred.solve._grid import Axes
from oscred.solve._settings import Settings, SolverOptions


def scan(
    model: Model | Callable[..., Model],
    state: State | Callable[..., State],
    axes: Axes,
    t_final: ArrayLike,
    *,
    gradient: bool = False,
    attractors: Sequence[Any] | None = None,
    method: Method | None = None,
    trials: int | None = None,
    progress: bool | None = None,
    store: str | PathLike[str] | None = None,
    distributed: bool = False,
    **options: Unpack[SolverOptions],
) -> Any:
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
        progress: Whether to show a progress bar; by default only for a long scan.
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
    settings, delivery = Settings.of(method, options), Delivery(progress, store, distributed)
    survey = Survey(model, state, axes, method, settings, gradient, trials, delivery)
    return scan_survey(survey, t_final, attractors, bool(gradient))


def scan_survey(survey: Survey, t_final: ArrayLike, attractors: Any, gradient: bool = False) -> Any:
    t_final = as_real("t_final", t_final)
    enforce(non_negative("t_final", t_final))
    block = survey.family.block_size(copies=1 + gradient * len(survey.grid.names))

    def task_for(classifier: Classifier | None) -> _Task:
        fitted = classifier and classifier.fitted_to(survey.template)
        return _Task(survey.family, t_final, fitted, gradient)

    task, make_job, found = task_for(None), None, ()
    if attractors is not None or survey.grid.trials is not None:
        followed = Followed(survey, attractors)
        (task, make_job), found = followed.plan(task_for, block), followed.typical
    settings = survey.settings_json(t_final=plain(t_final))
    result = functools.partial(Scan, attractors=found, settings_json=settings)
    return survey.carry_out(Plan(task, block, result, "t_final", make_job))


class _Task(eqx.Module):
    family: Family
    t_final: Array
    classifier: Classifier | None
    gradient: bool = eqx.field(static=True)

    def __call__(self, point: Point) -> dict[str, Any]:
        solve = self.family.solve_with_gradient if self.gradient else self.family.solve
        end = solve(point, self.t_final)
        verdict = self.classifier and judge(self.classifier, end, self.family.settings)
        return {
            "z1": end.z1,
            "z1_gradient": end.z1_gradient,
            "labels": verdict and verdict.label,
            "reasons": verdict and verdict.reason,
            "status": end.status,
            "truncation_error": end.truncation_error,
        }
