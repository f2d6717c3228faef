"""Phase response curves of a collective rhythm."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._checks import as_real, enforce, finite
from oscred.analysis._attractor import Attractor, cauchy_states
from oscred.analysis._manifold import Manifold
from oscred.analysis._scan import scan
from oscred.analysis._search import find_attractors
from oscred.dynamics._system import State, require_model
from oscred.models import Model
from oscred.solve._result import Drawable
from oscred.solve._settings import SolverOptions
from oscred.solve._status import warn

_DOUBLINGS = 8


class PhaseResponse(Drawable):
    """How far a perturbation advances a collective rhythm, once it has settled again.

    Attributes:
        phases: The collective phases at which the perturbation arrives.
        shifts: The advance in (−π, π]; NaN where the population does not come back.
        attractor: The rhythm.
    """

    phases: Array
    shifts: Array
    attractor: Attractor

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
    rhythm = _Rhythm(Manifold(model), attractor or _most_coherent_rhythm(model))
    starts = rhythm.manifold.states(rhythm.at(np.asarray(phases)))

    def perturbed(index: Array) -> State:
        return perturb(cauchy_states(starts[index.astype(int)]))

    t_final, shifts = rhythm.whole_periods(-10 / float(rhythm.attractor.exponent)), None
    axes, accuracy = {"index": np.arange(len(phases))}, 100 * rhythm.manifold.accuracy
    for _ in range(_DOUBLINGS):
        end = scan(
            model,
            perturbed,
            axes,
            t_final,
            attractors=[rhythm.attractor],
            progress=False,
            **options,
        )
        back, earlier = np.asarray(end.labels) == 0, shifts
        z = np.nan_to_num(np.asarray(end.z1)).reshape(len(phases), -1)
        shifts = np.where(back, _wrapped(rhythm.phase(z, t_final) - np.asarray(phases)), np.nan)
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
    return PhaseResponse(phases, jnp.asarray(shifts), rhythm.attractor)


class _Rhythm:
    """An attractor with a phase."""

    def __init__(self, manifold: Manifold, attractor: Attractor) -> None:
        if not isinstance(attractor, Attractor) or not _has_phase(attractor):
            raise ValueError(
                "`attractor` must be a rotating state or a cycle from `find_attractors`, "
                f"got {attractor!r}."
            )
        self.manifold, self.attractor = manifold, attractor
        self.orbit = np.asarray(attractor.orbit).reshape(-1, manifold.size)
        self.period = float(attractor.period) if attractor.kind == "cycle" else None

    def whole_periods(self, t: float) -> float:
        return t if self.period is None else self.period * math.ceil(t / self.period)

    def at(self, phases: NDArray) -> NDArray:
        first = np.tile(self.orbit[0], (len(phases), 1))
        if self.period is None:
            return first * np.exp(1j * phases[:, None])
        return self.manifold.flow(first, self.period * (phases / (2 * np.pi) % 1))

    def phase(self, z: NDArray, t: float) -> NDArray:
        """The phase that states on the attractor had a time t ago; t is in whole periods."""
        if self.period is None:
            return np.angle(z @ self.orbit[0].conj()) - float(self.attractor.frequency) * t
        nearest = [self.manifold.gap(self.orbit, row).argmin() for row in z]
        phases = 2 * np.pi * np.array(nearest) / len(self.orbit)
        for _ in range(3):
            here = self.at(phases)
            velocity = self.manifold.linearise(here)[0] * self.period / (2 * np.pi)
            if self.manifold.symmetric:  # turning all phases does not move along the cycle
                velocity -= 1j * here * (_dot(1j * here, velocity) / _dot(here, here))[:, None]
            offset = self.manifold.aligned(z, here) - here
            phases = phases + _dot(velocity, offset) / _dot(velocity, velocity)
        return phases


def _has_phase(attractor: Attractor) -> bool:
    turns = attractor.symmetric and np.abs(attractor.orbit).max() > 0
    return bool((attractor.kind == "cycle" or turns) and np.isfinite(attractor.exponent))


def _most_coherent_rhythm(model: Model) -> Attractor:
    found = find_attractors(model)
    rhythms = [attractor for attractor in found if _has_phase(attractor)]
    if not rhythms:
        raise ValueError(f"`model` has no rotating state or cycle; its attractors are {found}.")
    return rhythms[-1]


def _dot(u: NDArray, v: NDArray) -> NDArray:
    return np.sum(u.conj() * v, axis=1).real


def _wrapped(angle: NDArray) -> NDArray:
    return np.pi - (np.pi - angle) % (2 * np.pi)
