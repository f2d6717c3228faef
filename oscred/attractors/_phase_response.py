"""Phase response curves of a collective rhythm."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree
from numpy.typing import NDArray

from oscred._result import Result, about
from oscred._support._checks import as_real, enforce, finite, slack
from oscred._support._warnings import warn
from oscred.attractors._attractor import Attractor, is_steady, state_on
from oscred.attractors.field._phase_space import PhaseSpace
from oscred.attractors.field._truncation import Truncation
from oscred.attractors.field._vector_field import VectorField
from oscred.attractors.search._find_attractors import search_model
from oscred.attractors.search._listed import Remarks, classifier_for
from oscred.attractors.settling._classifier import AttractorStatus, Classifier
from oscred.attractors.settling._settle import FinalState
from oscred.batch._family import Point
from oscred.batch._grid_runs import Delivery, GridRuns, Plan
from oscred.dynamics._system import State, require_model
from oscred.models import Model
from oscred.solve._settings import Settings, SolverOptions

_DOUBLINGS = 8
_TOLERATED_SHARE = 1e-3


class PhaseResponse(Result):
    """How far a perturbation advances a collective rhythm, once it has settled again.

    Attributes:
        phases: The collective phases at which the perturbation arrives.
        shifts: The advance in (−π, π]; NaN where the population does not come back.
        attractor: The rhythm.
        truncation_error: The largest `Run.truncation_error` of the perturbed states' runs.
    """

    phases: Array
    shifts: Array
    attractor: Attractor
    truncation_error: Array | float = 0.0

    def __repr__(self) -> str:
        shifts = np.asarray(self.shifts)
        back = shifts[np.isfinite(shifts)]
        extent = f", shifts from {back.min():.4g} to {back.max():.4g}" if len(back) else ""
        return f"PhaseResponse({len(shifts)} phases{extent}, {len(shifts) - len(back)} lost)"


def phase_response(
    model: Model,
    perturb: Callable[[Any], State],
    phases: ArrayLike | Sequence[float] | None = None,
    *,
    attractor: Attractor | None = None,
    **options: Unpack[SolverOptions],
) -> PhaseResponse:
    """The phase response curve of a rotating state or a cycle, at any strength.

    The collective phase of a rotating state is arg Z_1. That of a cycle grows evenly in time, from
    zero at `attractor.orbit[0]`.

    Args:
        model: An autonomous model.
        perturb: A function from the state to the perturbed state, such as a `shift` or a `reset`.
        phases: The collective phases to try; by default 64 around the circle.
        attractor: The rhythm, from `find_attractors`; by default the most coherent one.
        **options: See `SolverOptions`.
    """
    if not require_model(model).autonomous:
        raise ValueError("`model` must be autonomous: a forced rhythm has no phase of its own.")
    phases = as_real("phases", 2 * np.pi * np.arange(64) / 64 if phases is None else phases, 1)
    enforce(finite("phases", phases))
    found = _most_coherent_rhythm(model) if attractor is None else _checked(model, attractor)
    [own] = found.attractors
    # A cycle's phase counts from its first point, which only the given one is sure to keep.
    space = PhaseSpace(model, Truncation.like(own._chart, model, None), may_test=own.symmetric)
    rhythm = _Rhythm(space, _starting_like(attractor, own))
    rows = rhythm.at(np.asarray(phases))
    starts = space.states(rows), space.chart_coordinates(rows)

    def perturbed(index: Array) -> State:
        return perturb(state_on(own, *jax.tree.map(lambda x: x[index.astype(int)], starts)))

    t_final, shifts = (
        rhythm.whole_periods(space.memory_time + 10 / space.settling_rate(rhythm.attractor)),
        None,
    )
    axes, accuracy = {"index": np.arange(len(phases))}, 100 * space.accuracy
    if own.truncation_error is not None:
        accuracy += 30 * float(own.truncation_error)
    runs = GridRuns(model, perturbed, axes, None, Settings(**options), delivery=Delivery(False))
    cut = 0.0
    for _ in range(_DOUBLINGS):
        task = _FinalPlace(runs.family, as_real("t_final", t_final), found, gradient=False)
        end = runs.carry_out(Plan(task, runs.family.block_size(), lambda grid, **values: values))
        back, earlier, cut = np.asarray(end["labels"]) == 0, shifts, end["cut"]
        x = space.at(np.nan_to_num(np.asarray(end["place"])).reshape(len(phases), -1))
        shifts = np.where(back, _wrapped(rhythm.phase(x, t_final) - np.asarray(phases)), np.nan)
        if (
            earlier is not None
            and back.any()
            and (abs(_wrapped(shifts - earlier)[back]) < accuracy).all()
        ):
            break
        t_final *= 2
    else:
        if not np.isnan(shifts).all():  # pyright: ignore[reportArgumentType, reportCallIssue]
            warn(f"The phase shifts were still changing at t = {t_final / 2:g}.")
    # A cut series matters in proportion to the response, however small that is.
    error, size = (np.nan_to_num(np.abs(x)).max() for x in (cut, shifts))  # pyright: ignore[reportArgumentType, reportCallIssue]
    method = runs.template.method
    if accuracy + _TOLERATED_SHARE * size < error <= method.tolerated_error:
        warn(
            f"A cut series may have moved Z_1 by {error:.1e}, and the phase shifts are at most "
            f"{size:.1e}. {method.truncation_advice}"
        )
    response = PhaseResponse(phases, jnp.asarray(shifts), rhythm.attractor, jnp.asarray(error))
    return about(response, runs.subject)


class _FinalPlace(FinalState):
    def __call__(self, point: Point) -> dict[str, PyTree]:
        (end, values), [rhythm] = self.run(point), self.classifier.attractors  # pyright: ignore[reportOptionalMemberAccess]
        place = VectorField(end.system).place(end.variables, rhythm._chart)
        return values | {"place": place, "cut": end.truncation_error}


class _Rhythm:
    """An attractor with a phase."""

    def __init__(self, space: PhaseSpace, attractor: Attractor) -> None:
        self.space, self.attractor = space, attractor
        self.orbit = space.rows(attractor)
        self.period = float(attractor.period) if attractor.kind == "cycle" else None

    def whole_periods(self, t: float) -> float:
        return t if self.period is None else self.period * math.ceil(t / self.period)

    def at(self, phases: NDArray) -> NDArray:
        first = np.tile(self.orbit[0], (len(phases), 1))
        if self.period is None:
            return self.space.turned(first, phases[:, None])
        return self.space.flow(first, self.period * (phases / (2 * np.pi) % 1))

    def phase(self, x: NDArray, t: float) -> NDArray:
        """The phase that states on the attractor had a time t ago; t is in whole periods."""
        if self.period is None:
            return self.space.angle(self.orbit[0], x)[:, 0] - float(self.attractor.frequency) * t
        nearest = [self.space.gap(self.orbit, row).argmin() for row in x]
        phases = 2 * np.pi * np.array(nearest) / len(self.orbit)
        for _ in range(3):
            here = self.at(phases)
            velocity = self.space.motion(here).rates * self.period / (2 * np.pi)
            if self.space.symmetric:  # turning all phases does not move along the cycle
                turning = here @ self.space.generator
                velocity -= turning * _share(velocity, turning)[:, None]
            offset = self.space.aligned(x, here) - here
            phases = phases + _share(offset, velocity)
        return phases


def _has_phase(attractor: Attractor) -> bool:
    turns = attractor.symmetric and np.abs(attractor.orbit).max() > 0
    is_rhythm = attractor.kind == "cycle" or (turns and is_steady(attractor))
    return bool(is_rhythm and np.isfinite(attractor.exponent))


def _most_coherent_rhythm(model: Model) -> Classifier:
    found = search_model(model)
    rhythms = [attractor for attractor in found.attractors if _has_phase(attractor)]
    if not rhythms:
        raise ValueError(
            f"Found no rotating state or cycle of `model`, but only {found.attractors}. If it has "
            "one, take it as `attractor` from `find_attractors(model, states=[...])`."
        )
    return dataclasses.replace(
        found, attractors=(rhythms[-1],), statuses=(AttractorStatus.CERTAIN,)
    )


def _checked(model: Model, attractor: Attractor) -> Classifier:
    """Another model's rhythm has another frequency, which would pass for a shift of phase."""
    if not isinstance(attractor, Attractor) or not _has_phase(attractor):
        raise ValueError(
            "`attractor` must be a rotating state or a cycle from `find_attractors`, "
            f"got {attractor!r}."
        )
    remarks, template = Remarks(), VectorField.of(model, Truncation.for_models([model])).system
    found = classifier_for(model, None, template, [attractor], remarks)
    if found.statuses != (AttractorStatus.CERTAIN,) or not _has_phase(found.attractors[0]):
        raise ValueError(
            f"`attractor` must be a rhythm of `model`, and {attractor!r} is none. Leave it out, or "
            "take it from `find_attractors(model)`."
        )
    remarks.warn()
    return found


def _starting_like(given: Attractor | None, own: Attractor) -> Attractor:
    """`given` if it is the model's `own` attractor in all its numbers."""
    if given is None or given.kind != own.kind or not eqx.tree_equal(given._chart, own._chart):
        return own
    rtol = 100 * slack() if own.kind == "cycle" else 0
    is_same = all(
        np.allclose(getattr(given, name), getattr(own, name), rtol, rtol / scale, equal_nan=True)
        for name, scale in [("period", np.inf), ("coherence", 1e-3), ("frequency", own.period)]
    )
    return given if rtol and is_same else own


def _share(x: NDArray, direction: NDArray) -> NDArray:
    return np.vecdot(x, direction) / np.vecdot(direction, direction)


def _wrapped(angle: NDArray) -> NDArray:
    return np.pi - (np.pi - angle) % (2 * np.pi)
