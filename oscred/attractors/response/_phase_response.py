"""The phase response of a collective rhythm to a perturbation of any size, by runs."""

from collections.abc import Callable, Sequence
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from oscred._result import Result, about
from oscred._support._checks import as_real
from oscred._support._warnings import warn
from oscred.attractors._attractor import Attractor, state_on
from oscred.attractors.field._vector_field import VectorField
from oscred.attractors.response._rhythm import Rhythm, as_phases, wrapped
from oscred.attractors.settling._settle import FinalState
from oscred.batch._family import Point
from oscred.batch._grid_runs import Delivery, GridRuns, Plan
from oscred.dynamics._system import State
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
    phases, rhythm = as_phases(phases), Rhythm(model, attractor)
    space, found = rhythm.space, rhythm.classifier
    [own] = found.attractors
    rows = rhythm.at(np.asarray(phases))
    starts = space.states(rows), space.chart_coordinates(rows)

    def perturbed(index: Array) -> State:
        return perturb(state_on(own, *jax.tree.map(lambda x: x[index.astype(int)], starts)))

    t_final, shifts = rhythm.settling_time(10), None
    axes, accuracy = {"index": np.arange(len(phases))}, rhythm.accuracy
    runs = GridRuns(model, perturbed, axes, None, Settings(**options), delivery=Delivery(False))
    cut = 0.0
    for _ in range(_DOUBLINGS):
        task = _FinalPlace(runs.family, as_real("t_final", t_final), found, gradient=False)
        end = runs.carry_out(Plan(task, runs.family.block_size(), lambda grid, **values: values))
        back, earlier, cut = np.asarray(end["labels"]) == 0, shifts, end["cut"]
        x = space.at(np.nan_to_num(np.asarray(end["place"])).reshape(len(phases), -1))
        unperturbed = np.asarray(phases, float) + rhythm.frequency * t_final
        shifts = np.where(back, wrapped(rhythm.phase(x) - unperturbed), np.nan)
        if (
            earlier is not None
            and back.any()
            and (abs(wrapped(shifts - earlier)[back]) < accuracy).all()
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
