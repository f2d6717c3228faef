"""Basin fractions by random sampling."""

from collections.abc import Callable, Mapping
from typing import Any, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._result import about
from oscred._support._checks import as_count
from oscred.attractors.search._listed import GivenAttractors
from oscred.batch._box import Bounds, Box
from oscred.batch._grid import Grid
from oscred.batch._grid_runs import Delivery, GridRuns
from oscred.batch._named_arguments import (
    GivenModel,
    GivenState,
    any_names,
    evaluate,
    is_function,
    order_names,
    taken_names,
)
from oscred.batch._system_family import SystemFamily
from oscred.dynamics._method import Method
from oscred.dynamics._system import State
from oscred.maps._basin_map import map_basins
from oscred.maps._results import Fractions
from oscred.models import Model
from oscred.solve._settings import Settings, SolverOptions

_SAMPLE = "#sample"
MOST_NUMBERS = 100_000_000


def basin_fractions(
    model: Model | Callable[..., Model],
    state: State | Callable[..., State],
    bounds: Bounds,
    samples: int = 10_000,
    *,
    axes: Mapping[str, Any] | None = None,
    attractors: GivenAttractors = None,
    seed: int = 0,
    t_max: ArrayLike | None = None,
    method: Method | None = None,
    progress: bool | None = None,
    **options: Unpack[SolverOptions],
) -> Fractions:
    """The share of each basin in a box of any dimension, from independent uniform samples.

    Args:
        model: A model, or a function from some of the names to one.
        state: An initial state, or a function from some of the names to one.
        bounds: A pair (low, high) for each name that is sampled. Arrays make it an array.
        samples: How many points to draw.
        axes: Further names, such as a model parameter, at each value of which the same points run.
        attractors: As in `basin_map`. If the model takes a sampled name, it must be a list.
        seed: Decides the points.
        t_max: When to give up on a run, as in `basin_map`.
        method: The description to integrate, as in `simulate`.
        progress: Whether to show progress. By default only on a terminal or in a notebook.
        **options: See `SolverOptions`.
    """
    box = Box(bounds, (), any_names)
    samples = as_count("samples", samples, most=MOST_NUMBERS // box.size)
    unit = np.random.default_rng(seed).uniform(size=(samples, box.size))
    settings = Settings.of(method, options)
    return label_samples(
        model, state, box, unit, axes, attractors, t_max, method, progress, settings
    )


def label_samples(
    model: GivenModel,
    state: GivenState,
    box: Box,
    unit: NDArray,
    axes: Mapping[str, Any] | None,
    attractors: GivenAttractors,
    t_max: ArrayLike | None,
    method: Method | None,
    progress: bool | None,
    settings: Settings,
) -> Fractions:
    """`basin_fractions` for given points, in rows of the box's unit coordinates."""
    axes = dict(axes or {})
    if shared := sorted(axes.keys() & box.names):
        raise ValueError(f"{shared[0]!r} is in both `axes` and `bounds`.")
    order = order_names("axes and bounds", [*axes, *box.names], (model, state))
    drawn = box.at(unit)
    columns = {name: jnp.asarray(values) for name, values in drawn.items()}

    def sampled(function: Any) -> Any:
        if not is_function(function) or not taken_names(function, box.names):
            return function

        def at_sample(**point: Array) -> Any:
            row = point.pop(_SAMPLE).astype(int)
            return evaluate(function, point | {name: x[row] for name, x in columns.items()})

        return at_sample

    if sampled(model) is not model and (attractors is None or callable(attractors)):
        raise ValueError("`model` takes a sampled name. Move it to `axes`, or list `attractors`.")
    values = Grid.of(axes | {_SAMPLE: np.arange(len(unit))}, any_names).as_dict()
    names = (*(name for name in order if name in axes), _SAMPLE)
    grid = Grid(names, tuple(values[name] for name in names), scattered=False)
    delivery = Delivery(progress)
    runs = GridRuns(sampled(model), sampled(state), grid, method, settings, delivery=delivery)
    basins = map_basins(runs, attractors, t_max)
    along = {name: values[name] for name in names[:-1]}
    fractions = Fractions(along, tuple(basins.names), np.asarray(basins.labels), drawn)
    example = dict.fromkeys(axes, 0.0) | box.example
    return about(fractions, SystemFamily(model, state, example, method, settings).subject(example))
