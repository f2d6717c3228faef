"""Basin maps: every point runs until it has settled."""

from collections.abc import Callable, Sequence
from typing import Any, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._checks import as_real, enforce, non_negative, plain
from oscred.analysis._attractor import Attractor
from oscred.analysis._classify import Classifier
from oscred.analysis._results import BasinMap
from oscred.analysis._search import attractors_for
from oscred.analysis._survey import Survey
from oscred.dynamics._method import Method
from oscred.dynamics._system import State
from oscred.models import Model
from oscred.solve._endpoint import Endpoint, Family, Point
from oscred.solve._flow import Observer
from oscred.solve._grid import Axes
from oscred.solve._settings import Settings, SolverOptions
from oscred.solve._sweep import sweep


def basin_map(
    model: Model | Callable[..., Model],
    state: State | Callable[..., State],
    axes: Axes,
    *,
    attractors: Sequence[Any] | None = None,
    t_max: ArrayLike | None = None,
    method: Method | None = None,
    progress: bool | None = None,
    **options: Unpack[SolverOptions],
) -> BasinMap:
    """Label every point of a grid with the attractor that it reaches.

    A run stops once it is close both to an attractor and to the Ott–Antonsen manifold. One that
    sits on a saddle, fails or runs out of time is unresolved, with the label −1.

    Args:
        model: A model, or a function from some of the axis names to one.
        state: An initial state, or a function from some of the axis names to one.
        axes: The grid or the scattered points, as in `scan`.
        attractors: `Attractor`s or states on them. By default `find_attractors(model)`.
        t_max: When to give up on a point. By default 100 times the slowest decay time, and
            between 1000 and 100 000.
        method: The description to integrate, as in `simulate`.
        progress: Whether to show a progress bar; by default only for a long scan.
        **options: See `SolverOptions`.

    Example:
        >>> def pulse(eps):
        ...     return oscred.reset(dist.WrappedCauchy(0.9478540525), eps, dist.Uniform())
        >>> print(oscred.basin_map(models.Bistable(), pulse, {"eps": [0.19, 0.20]}).labels)
        [1 0]
    """
    survey = Survey(model, state, axes, method, Settings.of(method, options))
    return map_basins(survey, attractors_for(model, method, attractors), t_max, progress)


def map_basins(
    survey: Survey, attractors: Any, t_max: ArrayLike | None, progress: bool | None
) -> BasinMap:
    task = Settle.of(survey.family, attractors, t_max)
    values = sweep(task, survey.grid, survey.family.block_size(), progress)
    survey.warn_of_trouble(values["status"], values.pop("truncation_error"))
    settings = survey.settings_json(t_max=plain(task.t_max))
    return BasinMap(
        survey.grid, attractors=task.classifier.attractors, settings_json=settings, **values
    )


class Settle(eqx.Module):
    """Runs one point until it has settled."""

    family: Family
    classifier: Classifier
    t_max: Array | None

    @staticmethod
    def of(family: Family, attractors: Any, t_max: ArrayLike | None) -> "Settle":
        if t_max is not None:
            t_max = as_real("t_max", t_max)
            enforce(non_negative("t_max", t_max))
        return Settle(family, Classifier.of(attractors, family.template), t_max)

    def __call__(self, point: Point) -> dict[str, Any]:
        end, label = self.run(point)
        return {
            "labels": label,
            "times": end.t,
            "status": end.status,
            "truncation_error": end.truncation_error,
        }

    def run(self, point: Point, integrand: Observer | None = None) -> tuple[Endpoint, Array]:
        model = self.family.build(point).model
        attractors = self.classifier.attractors
        t_max = _patience(model, attractors) if self.t_max is None else self.t_max
        # Under a forcing or a noise that the attractors ignore, a state near one may yet leave.
        is_final = model.repeats and self.family.template.method.is_cauchy
        end = self.family.solve(point, t_max, self.classifier if is_final else None, integrand)
        return end, self.classifier.label(end.system, end.t, end.variables)


def _patience(model: Model, attractors: tuple[Attractor, ...]) -> Array:
    rates = jnp.hstack([2 * model.gamma, *(-attractor.exponent for attractor in attractors)])
    slowest = jnp.where(rates > 0, rates, jnp.inf).min()
    return jax.lax.stop_gradient(jnp.clip(100 / slowest, 1e3, 1e5))
