"""An attractor with a phase: a rotating state or a free cycle."""

import dataclasses
import math
from collections.abc import Sequence

import equinox as eqx
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._support._checks import as_count, as_real, enforce, finite, slack
from oscred.attractors._attractor import Attractor, is_steady
from oscred.attractors.field._phase_space import PhaseSpace
from oscred.attractors.field._truncation import Truncation
from oscred.attractors.field._vector_field import VectorField
from oscred.attractors.search._find_attractors import search_model
from oscred.attractors.search._listed import Remarks, classifier_for
from oscred.attractors.settling._classifier import AttractorStatus, Classifier
from oscred.dynamics._system import require_model
from oscred.models import Model

_MOST_PHASES = 2**22


class Rhythm:
    """The phase of a rotating state is arg Z_1. That of a cycle grows evenly from its first point.

    Attributes:
        classifier: Says whether a run has come back to it.
        period: That of a cycle, or None.
        frequency: The rate Ω at which the phase grows. That of a rotating state has either sign.
    """

    def __init__(self, model: Model, attractor: Attractor | None) -> None:
        """`attractor` is the user's. Without it, the most coherent rhythm is taken."""
        if not require_model(model).autonomous:
            raise ValueError("`model` must be autonomous: a forced rhythm has no phase of its own.")
        found = _most_coherent_rhythm(model) if attractor is None else _checked(model, attractor)
        [own], self.classifier = found.attractors, found
        truncation = Truncation.like(own._chart, model, None)
        self.space = PhaseSpace(model, truncation, may_test=own.symmetric)
        # A cycle's phase counts from its first point, which only the given one is sure to keep.
        self.attractor = _starting_like(attractor, own)
        self.orbit = self.space.rows(self.attractor)
        self.period = float(self.attractor.period) if own.kind == "cycle" else None
        self.frequency = 2 * np.pi / self.period if self.period else float(own.frequency)

    @property
    def accuracy(self) -> float:
        """That of a phase which is read off a run."""
        error = self.classifier.attractors[0].truncation_error
        return 100 * self.space.accuracy + (0 if error is None else 30 * float(error))

    def settling_time(self, decays: float) -> float:
        """After which a perturbation has shrunk by exp(−decays), in whole periods."""
        t = self.space.memory_time + decays / self.space.settling_rate(self.attractor)
        return t if self.period is None else self.period * math.ceil(t / self.period)

    def at(self, phases: NDArray) -> NDArray:
        first = np.tile(self.orbit[0], (len(phases), 1))
        if self.period is None:
            return self.space.turned(first, phases[:, None])
        return self.space.flow(first, self.period * (phases / (2 * np.pi) % 1))

    def phase(self, x: NDArray) -> NDArray:
        """That of the nearest point of the rhythm, for each row."""
        if self.period is None:
            return self.space.angle(self.orbit[0], x)[:, 0]
        nearest = [self.space.gap(self.orbit, row).argmin() for row in x]
        phases = 2 * np.pi * np.array(nearest) / len(self.orbit)
        for _ in range(3):
            here = self.at(phases)
            velocity = self.space.motion(here).rates / self.frequency
            if self.space.symmetric:  # turning all phases does not move along the cycle
                turning = here @ self.space.generator
                velocity -= turning * _share(velocity, turning)[:, None]
            offset = self.space.aligned(x, here) - here
            phases = phases + _share(offset, velocity)
        return phases


def as_phases(phases: ArrayLike | Sequence[float] | None) -> Array:
    """The user's, or 64 around the circle."""
    phases = as_real("phases", 2 * np.pi * np.arange(64) / 64 if phases is None else phases, 1)
    enforce(finite("phases", phases))
    as_count("the number of `phases`", len(phases), most=_MOST_PHASES)
    return phases


def wrapped(angle: NDArray) -> NDArray:
    """In (−π, π]."""
    return np.pi - (np.pi - angle) % (2 * np.pi)


def _has_phase(attractor: Attractor) -> bool:
    turns = attractor.symmetric and np.abs(attractor.orbit).max() > 0
    is_rhythm = attractor.kind == "cycle" or (turns and is_steady(attractor))
    return bool(is_rhythm and np.isfinite(attractor.exponent))


def _most_coherent_rhythm(model: Model) -> Classifier:
    found = search_model(model)
    rhythms = [attractor for attractor in found.attractors if _has_phase(attractor)]
    if not rhythms:
        raise ValueError(
            f"Found no rotating state or cycle of `model` that is stable, but only "
            f"{found.attractors}. If it has one, take it as `attractor` from "
            "`find_attractors(model, states=[...])`."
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
            f"`attractor` must be a rhythm of `model`, and {attractor!r} is none, or is not stable "
            "in it. Leave it out, or take it from `find_attractors(model)`."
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
