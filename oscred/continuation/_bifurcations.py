"""Bifurcation diagrams, from a model and the ranges of its parameters alone."""

import dataclasses
import json
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._compiler import eagerly, on_the_host
from oscred._result import about
from oscred._support._activity import activity
from oscred._support._checks import Check, as_count, as_real, enforce
from oscred._support._tracing import is_traced, stop_gradient
from oscred._support._warnings import warn
from oscred.attractors._attractor import Attractor
from oscred.attractors._chart import TruncationErrors
from oscred.attractors.field._phase_space import has_room
from oscred.attractors.field._truncation import Truncation, worst
from oscred.attractors.response._locking import USUAL_RATIOS, Ratio, as_ratio
from oscred.batch._box import Bounds, Box
from oscred.batch._named_arguments import is_function
from oscred.continuation._diagram import Diagram, Gap
from oscred.continuation._gradient import traced_position
from oscred.continuation._regions import Region
from oscred.continuation._report import branch_of, on_their_folds, special_point
from oscred.continuation.atlas._atlas import Atlas
from oscred.continuation.atlas._copies import add_copies
from oscred.continuation.atlas._plane import Plane, Sample
from oscred.continuation.atlas._survey import (
    Survey,
    add_cycles,
    add_start,
    add_steady_branches,
    add_steady_ends,
    branch_out_fully,
)
from oscred.continuation.family._family import LARGEST_STATE, FieldFamily
from oscred.continuation.family._resolution import Resolution
from oscred.continuation.paths._sampling import truncation_errors
from oscred.dynamics._method import Method
from oscred.dynamics._system import State, require_model
from oscred.dynamics.memory._delay_line import MOST_TERMS
from oscred.models import Model

# The last terms of a cut series. Special points must be precise, and stable states known to be so.
_AT_SPECIAL_POINTS, _TOLERATED_ERROR = 1e-7, 1e-4


@on_the_host()
def bifurcations(
    model: Model | Callable[..., Model],
    bounds: Bounds,
    *,
    cycles: bool = True,
    include: ArrayLike | Sequence[float] = (),
    samples: int = 16,
    starts: int = 16,
    states: Sequence[State | Attractor] = (),
    start: tuple[float, State | Attractor] | None = None,
    ratios: Sequence[Sequence[int] | str] | None = None,
    delay_terms: int | None = None,
    method: Method | None = None,
    progress: bool | None = None,
) -> Diagram:
    """The branches of a model along one parameter, or its bifurcation curves in two.

    No starting point is needed. Newton's method and runs find states at some values of the
    parameter, each is followed around its folds, and so is whatever is born on its way. With Cauchy
    noise states lie on the Ott–Antonsen manifold. Any turning of all phases is taken out. A branch
    that is lost is named in a warning and in `lost`.

    Under `jax.grad`, the `params` of folds and Hopf points along one parameter are differentiable
    by the model's other numbers. The search itself cannot run under `jit` or `vmap`.

    Args:
        model: A function from the names in `bounds` to a model, or a model with such parameters.
            It may be forced, with a `period`.
        bounds: A pair (low, high) for one name, or for two. Two give the curves on which the
            special points lie, and the attractors between them; under a forcing, Arnold tongues.
        cycles: Whether to follow cycles. They take most of the time, and are left out for a state
            of over 600 real numbers.
        include: Values of the first parameter at which every branch is to have an exact point.
        samples: At how many values states are sought. A branch is missed if it is joined to no
            other, and lies between two of them.
        starts: How many random states are tried at each value.
        states: More states, which are tried at all those values and at those of `include`.
        start: A value of the one parameter, and a state near a steady state or a stable cycle
            there. Only its branch is then followed, and what is born on that. Nothing is searched.
        ratios: Those of the tongues, by default "1:1", "1:2" and "2:1". "1:2" is one cycle of the
            rhythm in two periods of the forcing.
        delay_terms: The length of the series that stands for a delayed past. By default it grows
            to at most 64, until it resolves the steady states.
        method: A `Hierarchy` or an `Ensemble` whose `noise` is to act too, as in `find_attractors`.
        progress: Whether to show progress. By default only on a terminal or in a notebook.

    Examples:
        >>> diagram = oscred.bifurcations(lambda eta: models.QIF(eta=eta), {"eta": (-8, 0)})
        >>> [(point.kind, round(point.params["eta"], 9)) for point in diagram.points]
        [('fold', -5.743527162), ('fold', -3.136134086)]
    """
    if jnp.result_type(float) != np.float64:
        raise ValueError("`bifurcations` needs double precision, and JAX now computes in float32.")
    function: Any = model if is_function(model) else _varying(require_model(model))
    box = _checked_box(bounds, function)
    samples, starts = as_count("samples", samples, most=1024), as_count("starts", starts, 2, 1024)
    terms = None if delay_terms is None else as_count("delay_terms", delay_terms, 4, MOST_TERMS)
    wanted = _included(box, include)
    unexplained, first = np.zeros(0), None if start is None else _first_value(box, start, states)
    states = states if start is None else [start[1]]

    with activity("following branches", progress), np.errstate(all="ignore"):
        finer = None

        def truncation_for(models: list[Model]) -> Truncation:
            return finer or Truncation.for_models(models, stop_gradient(method), terms)

        while True:
            family = FieldFamily(function, box, method, truncation_for, states)
            cycles = cycles and not family.space.is_matrix_free
            tongues = _checked_ratios(ratios, family, cycles)
            with eagerly():
                survey = Survey.of(family, samples, starts)
                if first is not None:
                    atlas, places = Atlas(family, Resolution(), wanted.tolist()), []
                    add_start(atlas, first, is_cycle=getattr(states[0], "kind", "") == "cycle")
                elif family.count == 1:
                    atlas, places = _branches(survey, wanted, cycles), []
                else:
                    plane = Plane(survey, wanted.tolist(), cycles, tongues)
                    atlas, places = plane.atlas, plane.samples
                finer = _finer_truncation(atlas, keeps_line=terms is not None)
            if finer is None:
                break
        line = family.space.truncation.line
        with eagerly():
            if first is not None:
                branch_out_fully(atlas, cycles)
            elif family.count == 1:
                if cycles:
                    unexplained = box.values(add_cycles(atlas, survey)[:, None])[:, 0]
                add_copies(atlas)
            settings = {
                "cycles": cycles,
                "samples": samples,
                "starts": starts,
                "delay_terms": line and line.terms,
            }
            if start is not None:
                settings["start"] = float(start[0])
            if family.is_forced and family.count == 2:
                settings["ratios"] = [f"{n}:{m}" for n, m in tongues]
            diagram = _diagram(atlas, unexplained, places, settings)
    _warn_of(diagram, atlas)
    if is_traced(family.traced):
        diagram = _with_gradients(diagram, atlas)
    return about(diagram, family.subject)


def _checked_box(bounds: Bounds, function: Callable[..., Model]) -> Box:
    """In the order of `bounds`, which is that of the picture's axes."""
    box = Box(bounds, (), function)
    if box.size > 2 or any(box.shapes):
        raise ValueError(
            "`bounds` must give one or two parameters, each with a pair of numbers; got "
            f"{box.size} numbers for {', '.join(box.names)}."
        )
    for name, low, high in zip(box.names, box.low.tolist(), box.high.tolist(), strict=True):
        if low == high:
            raise ValueError(f"`bounds[{name!r}]` is a single value. Give it a range.")
    return jax.device_get(Box(bounds, ()).geometric_where_wide())


def _varying(model: Model) -> Callable[..., Model]:
    return lambda **values: model.replace(**values)


def _included(box: Box, include: ArrayLike | Sequence[float], name: str = "include") -> NDArray:
    values = np.asarray(as_real(name, include, ndim=None)).ravel()
    is_within = (values >= box.low[0]) & (values <= box.high[0])
    enforce(Check(name, is_within, "within `bounds`", values))
    return box.unit(np.column_stack([values, np.tile(box.low[1:], (len(values), 1))]))[:, 0]


def _first_value(box: Box, start: Any, states: Sequence[State | Attractor]) -> float:
    """That of `start`, in unit coordinates."""
    if not isinstance(start, tuple | list) or len(start) != 2:
        raise TypeError(f"`start` must be a pair of a value and a state, got {start!r}.")
    if box.size > 1 or len(states):
        raise ValueError("`start` needs a diagram in one parameter, and no `states`.")
    return float(_included(box, as_real("start", start[0]), "start")[0])


def _branches(survey: Survey, wanted: NDArray, cycles: bool) -> Atlas:
    atlas = Atlas.along(survey.family, wanted=wanted.tolist())
    if not survey.family.is_forced:
        add_steady_branches(atlas, survey)
    if not cycles:
        add_steady_ends(atlas, survey)
    return atlas


def _checked_ratios(
    ratios: Sequence[Sequence[int] | str] | None, family: FieldFamily, cycles: bool
) -> list[Ratio]:
    if family.is_forced and not cycles:
        raise ValueError("`model` is forced, so all its branches are cycles. Leave out `cycles`.")
    if ratios is not None and not (family.is_forced and family.count == 2):
        raise ValueError(
            "`ratios` are those of Arnold tongues: of a forced model in two parameters."
        )
    named = USUAL_RATIOS if ratios is None else [ratios] if isinstance(ratios, str) else ratios
    as_count("the number of `ratios`", len(named), most=64)
    return [*dict.fromkeys(as_ratio("ratios", ratio) for ratio in named)]


def _errors(atlas: Atlas) -> tuple[TruncationErrors, TruncationErrors]:
    """The largest at any special point, and at any stable one."""
    if not atlas.family.space.has_series:
        return TruncationErrors(), TruncationErrors()
    special = [truncation_errors(special.point) for special, _ in atlas.specials]
    points = (point for path in atlas.paths for point in path.points)
    stable = [truncation_errors(x) for x in points if x.is_stable or not x.equations.is_branch]
    return worst(special), worst(stable)


def _finer_truncation(atlas: Atlas, keeps_line: bool) -> Truncation | None:
    """None if the branches are resolved, or if there is no room for longer series."""
    space, (special, stable) = atlas.family.space, _errors(atlas)
    scaled = np.multiply(special, _TOLERATED_ERROR / _AT_SPECIAL_POINTS)
    errors = worst([TruncationErrors(*scaled), stable])
    tolerated = TruncationErrors(np.inf if keeps_line else _TOLERATED_ERROR, _TOLERATED_ERROR)
    finer = space.truncation.finer(errors, tolerated)
    return finer if finer and has_room(space.model, finer, LARGEST_STATE) else None


def _diagram(
    atlas: Atlas, unexplained: NDArray, places: list[Sample], settings: dict[str, object]
) -> Diagram:
    box = atlas.family.box
    atlas.specials.sort(key=lambda pair: tuple(pair[0].point.unit.round(9)))
    branches = [branch_of(path, [special for special, _ in atlas.specials]) for path in atlas.paths]
    points = (special_point(x, k, atlas, branches[k]) for x, k in atlas.specials)
    points = on_their_folds([*points], box)

    def params(unit: NDArray) -> dict[str, float]:
        return {name: float(x) for name, x in box.beyond(unit).items()}

    lost = (Gap(params(gap.unit), gap.why) for gap in atlas.gaps)
    ends = zip(box.low.tolist(), box.high.tolist(), strict=True)
    diagram = Diagram(
        dict(zip(box.names, ends, strict=True)),
        tuple(branches),
        tuple(points),
        tuple(lost),
        unexplained,
        json.dumps(atlas.family.subject | settings, default=str),
        tuple(Region(params(place.unit), place.attractors) for place in places),
    )
    for low, high in diagram.without_stable_state:
        if not ((low <= unexplained) & (unexplained <= high)).any():
            unexplained = np.union1d(unexplained, [(low + high) / 2])
    return dataclasses.replace(diagram, unexplained=unexplained)


def _warn_of(diagram: Diagram, atlas: Atlas) -> None:
    if lost := diagram.lost:
        more = f" See `lost` for {len(lost) - 3} more." if len(lost) > 3 else ""
        warn(f"The diagram is incomplete. {' '.join(map(str, lost[:3]))}{more}")
    past, moments = worst(_errors(atlas))
    if past > _TOLERATED_ERROR:
        warn(
            f"The series that stands for the delayed past is right only to about {past:.0e}, and "
            "so is the diagram; see `truncation_error`. Raise `delay_terms`."
        )
    if moments > _TOLERATED_ERROR:
        warn(
            f"The chain of moments is right only to about {moments:.0e}, and so is the diagram; "
            "see `truncation_error`. Leave the weakest noise out of `bounds`."
        )


def _with_gradients(diagram: Diagram, atlas: Atlas) -> Diagram:
    pairs = zip(diagram.points, atlas.specials, strict=True)
    points = (dataclasses.replace(x, params=traced_position(special)) for x, (special, _) in pairs)
    return dataclasses.replace(diagram, points=tuple(points))
