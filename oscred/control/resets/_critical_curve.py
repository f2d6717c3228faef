"""The critical curve: where a basin begins, as one parameter rises."""

import functools
from collections.abc import Callable
from typing import Any, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from oscred._compiler import on_the_host
from oscred._result import about
from oscred._support._activity import activity
from oscred._support._checks import as_count
from oscred._support._math import matmul
from oscred._support._packing import as_vector
from oscred._support._warnings import warn
from oscred.attractors._attractor import AttractorLike, as_attractors
from oscred.attractors.search._given_starts import states_at
from oscred.attractors.search._listed import GivenAttractors, classifier_for
from oscred.attractors.settling._settle import Settle
from oscred.batch._box import Bounds, Box
from oscred.batch._family import Point
from oscred.batch._grid import Axes, Grid
from oscred.batch._named_arguments import any_names, is_function, order_names, taken_names
from oscred.batch._sweep import sweep
from oscred.batch._system_family import SystemFamily
from oscred.control._lingering import Lingering, obstacle, target_index
from oscred.control._results import CriticalCurve
from oscred.dynamics._method import Method
from oscred.dynamics._system import State
from oscred.maps._followed import sample_points
from oscred.maps._variants import Variants
from oscred.models import Model
from oscred.numerics._bisection import least_inside
from oscred.solve._settings import Settings, SolverOptions


@on_the_host()
def critical_curve(
    model: Model | Callable[..., Model],
    state: State | Callable[..., State],
    axes: Axes,
    bounds: Bounds,
    *,
    target: int | AttractorLike = 0,
    attractors: GivenAttractors = None,
    samples: int = 32,
    t_max: ArrayLike | None = None,
    method: Method | None = None,
    progress: bool | None = None,
    **options: Unpack[SolverOptions],
) -> CriticalCurve:
    """The least value of one parameter that reaches the target, such as ε*(φ₀).

    At each point the parameter rises in `samples` equal steps until a run reaches the target, and
    bisection then finds the boundary to 1e-8 of the range. A band narrower than a step may be
    missed. The values can be differentiated by anything that the model or the state depend on.

    Args:
        model: A model, or a function from some of the names to one.
        state: An initial state, or a function from some of the names to one.
        axes: The values of the other names, as in `scan`.
        bounds: The one name to solve for, with its pair (low, high).
        target: The attractor to reach, as in `minimal_reset`.
        attractors: `Attractor`s or states on them. Needed under `jit`.
        samples: The number of steps across the bounds.
        t_max: When to give up on a run, as in `basin_map`.
        method: The description to integrate, as in `simulate`.
        progress: Whether to show progress. By default only on a terminal or in a notebook.
        **options: See `SolverOptions`.
    """
    box = Box(bounds, (), any_names)
    if box.size != 1 or box.shapes != ((),):
        raise ValueError(f"`bounds` must hold one name with two numbers, got {dict(bounds)}.")
    [name] = box.names
    grid = Grid.of(axes, *(_without(name, function) for function in (model, state)))
    names = order_names("axes and bounds", [*grid.names, name], (model, state))
    settings = Settings.for_gradient(1, method, options)
    family = SystemFamily(model, state, dict.fromkeys(names, 0.0), method, settings)
    columns = sample_points(grid)
    columns[name] = np.resize(box.spread()[name], len(columns[grid.names[0]]))
    with activity("preparing", progress):
        one = Variants(model, columns).single()
        # The first of the points, at both ends of the bounds.
        first = {key: column[0] for key, column in columns.items()}
        ends = (first | box.at(np.array([share])) for share in (0.0, 1.0))
        origins = as_attractors(states_at(state, ends), family.template.model)
        found = classifier_for(one, method, family.template, attractors, origins=origins)
        index = target_index(target, found, family.template)
        why = obstacle(one, method, found, index, origins)
    if why:
        warn(why)
        return about(
            CriticalCurve(grid, name, jnp.full(grid.shape, jnp.nan)), family.subject(names)
        )
    index = jnp.asarray(index)
    task = _Threshold(
        Lingering(Settle.of(family, found, t_max), index), box, as_count("samples", samples)
    )
    return about(
        CriticalCurve(grid, name, sweep(task, grid, min(family.block_size(), 16), progress)),
        family.subject(names),
    )


def _without(name: str, function: Any) -> Any:
    """A stand-in with the signature of `function`, in which `name` has a default."""
    if not is_function(function) or not taken_names(function, [name]):
        return function
    return functools.partial(function, **{name: None})


class _Threshold(eqx.Module):
    run: Lingering
    box: Box
    samples: int = eqx.field(static=True)

    def __call__(self, point: Point) -> Array:
        return _threshold((self, point))

    @property
    def resolution(self) -> float:
        return 1e-8 if self.box.low.dtype == jnp.float64 else 1e-5

    def at(self, point: Point, unit: Array) -> tuple[Array, tuple[Array, Array]]:
        return self.run(point | self.box.at(unit[None]))

    def locate(self, point: Point) -> Array:
        """The least value that reaches the target, in unit coordinates."""
        return least_inside(lambda unit: self.at(point, unit)[1][0], self.samples, self.resolution)

    def value(self, unit: Array) -> Array:
        return self.box.at(unit[None])[self.box.names[0]]


@eqx.filter_custom_jvp
def _threshold(problem: tuple[_Threshold, Point]) -> Array:
    task, point = problem
    return task.value(task.locate(point))


@_threshold.def_jvp
def _threshold_jvp(primals: tuple[PyTree], tangents: tuple[PyTree]) -> tuple[Array, Array]:
    """Implicit differentiation: the boundary is a level set of V, so it moves by −δV/V'.

    Bisection itself has no derivative. V is taken just inside the basin, where it is finite.
    """
    task, point = primals[0]
    unit = task.locate(point)
    is_moving = jax.tree.map(lambda t: t is not None, tangents[0], is_leaf=lambda t: t is None)
    moving, fixed = eqx.partition(primals[0], is_moving, is_leaf=lambda x: x is None)
    values, restore = as_vector(moving)

    def lingering(x: Array) -> tuple[Array, None]:
        task, point = eqx.combine(restore(x[1:]), fixed)
        return task.at(point, x[0])[0], None

    inside = jnp.nan_to_num(unit) + 10 * task.resolution
    gradient = task.run.settle.family.settings.value_and_gradient(
        lingering, jnp.append(inside, values)
    )[1]
    # Where nothing works or everything does, the value stays as it is.
    rates = jnp.where(unit > 0, -gradient[1:] / gradient[0], 0) * (task.box.high - task.box.low)[0]
    return task.value(unit), matmul(rates, as_vector(tangents[0])[0])
