"""Bifurcation diagrams, from a model and the ranges of its parameters alone."""

import dataclasses
import json
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._compiler import eagerly, on_the_host
from oscred._result import about
from oscred._support._activity import activity
from oscred._support._checks import Check, as_count, as_real, enforce
from oscred._support._tracing import is_traced
from oscred._support._warnings import warn
from oscred.attractors._attractor import Attractor
from oscred.batch._box import Bounds
from oscred.batch._named_arguments import is_function
from oscred.continuation._diagram import Diagram, Gap
from oscred.continuation._gradient import traced_position
from oscred.continuation._report import branch_of, on_their_folds, special_point
from oscred.continuation.atlas._atlas import Atlas
from oscred.continuation.atlas._copies import add_copies
from oscred.continuation.atlas._survey import (
    Survey,
    add_cycles,
    add_steady_branches,
    add_steady_ends,
)
from oscred.continuation.family._family import LARGEST_STATE, ModelFamily
from oscred.continuation.family._ranges import Ranges
from oscred.continuation.family._resolution import Resolution
from oscred.continuation.paths._sampling import delay_error
from oscred.dynamics._system import State, require_model
from oscred.dynamics.memory._delay_line import MOST_TERMS
from oscred.models import Model

_LINES = np.array([0.0021, 0.2473, 0.5029, 0.7481, 0.9977])  # across a plane, each way
_MOST_REFINED = 64  # terms of a delay line
_WANTED_ERROR, _TOLERATED_ERROR = 1e-7, 1e-4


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
    delay_terms: int | None = None,
    progress: bool | None = None,
) -> Diagram:
    """The branches of a model along one parameter, or its bifurcation curves in two.

    No starting point is needed. Newton's method and runs find states at some values of the
    parameter, each is followed around its folds, and so is whatever is born on its way. States lie
    on the Ott–Antonsen manifold, and any turning of all phases is taken out. A branch that is lost
    is named in a warning and in `lost`.

    Under `jax.grad`, the `params` of folds and Hopf points along one parameter are differentiable
    by the model's other numbers. The search itself cannot run under `jit` or `vmap`.

    Args:
        model: A function from the names in `bounds` to a model, or a model with such parameters.
            In one parameter it may be forced, with a `period`.
        bounds: A pair (low, high) for one name, or for two. Two give the curves of folds and Hopf
            points of steady states, with their cusps and Takens–Bogdanov points.
        cycles: Whether to follow cycles. They take most of the time.
        include: Values of the one parameter at which every branch is to have an exact point.
        samples: At how many values states are sought. A branch is missed if it is joined to no
            other, and lies between two of them.
        starts: How many random states are tried at each value.
        states: More states, which are tried at all those values and at those of `include`.
        delay_terms: The length of the series that stands for a delayed past. By default it grows
            to at most 64, until it resolves the steady states.
        progress: Whether to show progress. By default only on a terminal or in a notebook.

    Examples:
        >>> diagram = oscred.bifurcations(lambda eta: models.QIF(eta=eta), {"eta": (-8, 0)})
        >>> [(point.kind, round(point.params["eta"], 9)) for point in diagram.points]
        [('fold', -5.743527162), ('fold', -3.136134086)]
    """
    if jnp.result_type(float) != np.float64:
        raise ValueError("`bifurcations` needs double precision, and JAX now computes in float32.")
    function: Any = model if is_function(model) else _varying(require_model(model))
    ranges = Ranges.of(bounds, function)
    samples, starts = as_count("samples", samples, most=1024), as_count("starts", starts, 2, 1024)
    terms = None if delay_terms is None else as_count("delay_terms", delay_terms, 4, MOST_TERMS)
    wanted = _included(ranges, include)
    unexplained = np.zeros(0)

    with activity("following branches", progress), np.errstate(all="ignore"):
        while True:
            family = ModelFamily(function, ranges, terms, states)
            with eagerly():
                survey = Survey.of(family, samples, starts)
                atlas = _branches(survey, wanted, cycles) if family.count == 1 else _curves(survey)
            terms = family.delay_terms
            has_room = (
                terms and terms < _MOST_REFINED and family.size_with(2 * terms) <= LARGEST_STATE
            )
            if delay_terms or not terms or not has_room or _is_resolved(atlas):
                break
            terms *= 2
        with eagerly():
            if family.count == 1:
                if cycles:
                    unexplained = ranges.values(add_cycles(atlas, survey)[:, None])[:, 0]
                add_copies(atlas)
            settings = {
                "cycles": cycles,
                "samples": samples,
                "starts": starts,
                "delay_terms": terms,
            }
            diagram = _diagram(atlas, unexplained, settings)
    _warn_of(diagram)
    if is_traced(family.traced):
        diagram = _with_gradients(diagram, atlas)
    return about(diagram, family.subject)


def _varying(model: Model) -> Callable[..., Model]:
    return lambda **values: model.replace(**values)


def _included(ranges: Ranges, include: Any) -> NDArray:
    values = np.asarray(as_real("include", include, ndim=None)).ravel()
    if len(values) and len(ranges.names) > 1:
        raise ValueError("`include` needs a diagram in one parameter.")
    is_within = (values >= ranges.low[0]) & (values <= ranges.high[0])
    enforce(Check("include", is_within, "within `bounds`", values))
    return ranges.unit(values[:, None])[:, 0]


def _branches(survey: Survey, wanted: NDArray, cycles: bool) -> Atlas:
    if survey.family.is_forced and not cycles:
        raise ValueError("`model` is forced, so all its branches are cycles. Leave out `cycles`.")
    atlas = Atlas.along(survey.family, wanted=wanted.tolist())
    if not survey.family.is_forced:
        add_steady_branches(atlas, survey)
    if not cycles:
        add_steady_ends(atlas, survey)
    return atlas


def _curves(survey: Survey) -> Atlas:
    """Through the special points on some lines across the plane."""
    family = survey.family
    if family.is_forced:
        raise ValueError(
            "Curves in two parameters are those of steady states, and `model` is forced. Give one "
            "range, or write the model in the frame of its forcing, as `ForcedKuramoto` is."
        )
    plane = Atlas(family, Resolution())
    for index in (1, 0):
        for level in _LINES:
            line = Atlas.along(family, held=(index, level))
            add_steady_branches(line, survey._replace(values=survey.values[::2]), (index, level))
            plane.gaps += [
                gap._replace(why=f"on a line across the plane, {gap.why}") for gap in line.gaps
            ]
            for special, _ in line.specials:
                plane.add_curve(special)
            plane.branch_out()
    return plane


def _is_resolved(atlas: Atlas) -> bool:
    """Special points must be precise, and stable states must be known to be so."""
    stable = (x for path in atlas.paths for x in path.points if x.is_stable)
    return all(delay_error(x.point) < _WANTED_ERROR for x, _ in atlas.specials) and all(
        delay_error(point) < _TOLERATED_ERROR for point in stable
    )


def _diagram(atlas: Atlas, unexplained: NDArray, settings: dict[str, Any]) -> Diagram:
    ranges = atlas.family.ranges
    atlas.specials.sort(key=lambda pair: tuple(pair[0].point.unit.round(9)))
    branches = [branch_of(path, [special for special, _ in atlas.specials]) for path in atlas.paths]
    points = (special_point(x, k, atlas.paths[k], branches[k]) for x, k in atlas.specials)
    points = on_their_folds([*points], ranges)
    lost = (
        Gap({k: float(x) for k, x in ranges.named(gap.unit).items()}, gap.why) for gap in atlas.gaps
    )
    ends = zip(ranges.low.tolist(), ranges.high.tolist(), strict=True)
    diagram = Diagram(
        dict(zip(ranges.names, ends, strict=True)),
        tuple(branches),
        tuple(points),
        tuple(lost),
        unexplained,
        json.dumps(atlas.family.subject | settings, default=str),
    )
    for low, high in diagram.without_stable_state:
        if not ((low <= unexplained) & (unexplained <= high)).any():
            unexplained = np.union1d(unexplained, [(low + high) / 2])
    return dataclasses.replace(diagram, unexplained=unexplained)


def _warn_of(diagram: Diagram) -> None:
    if lost := diagram.lost:
        more = f" See `lost` for {len(lost) - 3} more." * (len(lost) > 3)
        warn(f"The diagram is incomplete. {' '.join(map(str, lost[:3]))}{more}")
    errors = [point.truncation_error for point in diagram.points]
    errors += [x.truncation_error[x.stable].max(initial=0) for x in diagram.branches]
    if (error := max(errors, default=0)) > _TOLERATED_ERROR:
        warn(
            f"The series that stands for the delayed past is right only to about {error:.0e}, and "
            "so is the diagram; see `truncation_error`. Raise `delay_terms`."
        )


def _with_gradients(diagram: Diagram, atlas: Atlas) -> Diagram:
    pairs = zip(diagram.points, atlas.specials, strict=True)
    points = (dataclasses.replace(x, params=traced_position(special)) for x, (special, _) in pairs)
    return dataclasses.replace(diagram, points=tuple(points))
