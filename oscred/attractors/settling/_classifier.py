"""Which attractor, if any, one state has settled on."""

import dataclasses
import enum
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from oscred.attractors._attractor import Attractor, by_moments, whole
from oscred.attractors._distance import (
    CycleTable,
    shape_of,
    tabled,
)
from oscred.attractors.field._vector_field import VectorField
from oscred.attractors.settling._reasons import Reason
from oscred.dynamics._system import System, Variables
from oscred.models import Model
from oscred.models._pace import pace

UNRESOLVED = -1
_WANDERING = 6  # standard errors of a moment, which an ensemble stays within


class AttractorStatus(enum.Enum):
    """What is known of an attractor in the model at hand."""

    CERTAIN = "stable, so a run may stop near it"
    UNCHECKED = "a run that ends near it must show that it stays"
    DROPPED = "no attractor, or listed before"


class Classifier(eqx.Module):
    """Labels states by their distance from attractors.

    Attributes:
        rate: The `Pace.coupling` of the model, if all points share it.
        forcing_period: The period of the forcing, if there is one. Runs are judged at its multiples
            only, because nearness at another time says nothing about the next kick.
        has_unsettled_starts: Whether some starts of the search for these attractors settled on
            nothing.
    """

    attractors: tuple[Attractor, ...]
    statuses: tuple[AttractorStatus, ...] = eqx.field(static=True)
    rate: Array | None
    forcing_period: Array | None
    has_unsettled_starts: bool = eqx.field(static=True, default=False)

    @staticmethod
    def unchecked(attractors: tuple[Attractor, ...]) -> "Classifier":
        forcing_period = next((a.period / a.locking for a in attractors if a.locking), None)
        return Classifier(
            attractors, (AttractorStatus.UNCHECKED,) * len(attractors), None, forcing_period
        )

    def unproven(self) -> "Classifier":
        """For runs under other noise than these attractors were found with, which moves them."""
        return dataclasses.replace(self, statuses=(AttractorStatus.UNCHECKED,) * len(self.statuses))

    def fitted_to(self, system: System) -> "Classifier":
        """An ensemble wanders about an attractor, which widens its neighbourhood."""
        wander = _WANDERING * system.method.sampling_error

        def widened(attractor: Attractor) -> Attractor:
            radius = jnp.maximum(attractor.radius, jnp.minimum(wander, attractor.margin / 2))
            spread = jnp.maximum(attractor.spread, wander)
            return dataclasses.replace(attractor, radius=radius, spread=spread)

        def comparable(attractor: Attractor) -> Attractor:
            """A run without the attractor's classes is compared by a few moments."""
            own = attractor._chart.class_count if attractor._chart else 1
            has_them = system.has_classes and system.model._class_count == own
            return attractor if own == 1 or has_them else by_moments(attractor)

        attractors = tuple(map(comparable, self.attractors))
        attractors = tuple(map(widened, attractors)) if wander else attractors
        return dataclasses.replace(self, attractors=attractors)

    def for_solver(self) -> "Classifier":
        """With arrays whose shapes do not depend on the lengths of the orbits."""
        attractors = tuple(map(tabled, self.attractors))
        return dataclasses.replace(self, attractors=attractors, has_unsettled_starts=False)

    def having(self, *wanted: AttractorStatus) -> dict[int, Attractor]:
        """By label, the attractors of these standings; by default all that may label a run."""
        wanted = wanted or (AttractorStatus.CERTAIN, AttractorStatus.UNCHECKED)
        return {k: a for k, a in enumerate(self.attractors) if self.statuses[k] in wanted}

    def rate_of(self, model: Model) -> Array:
        return jnp.asarray(pace(model).coupling) if self.rate is None else self.rate

    def next_whole_period(self, t: Array) -> Array:
        """The first time from t on at which a run can be judged."""
        if self.forcing_period is None:
            return t
        return self.forcing_period * jnp.ceil(
            (t - _rounding(t, self.forcing_period)) / self.forcing_period
        ).clip(0)

    def is_at_whole_period(self, t: Array) -> Array | bool:
        if self.forcing_period is None:
            return True
        return jnp.abs(t - self.forcing_period * jnp.round(t / self.forcing_period)) <= _rounding(
            t, self.forcing_period
        )

    def label(self, system: System, t: Array, variables: Variables) -> tuple[Array, Array]:
        """The index of the attractor that the state has settled on, or −1 and the `Reason`."""
        places, spread = self.places(system, variables), VectorField(system).spread(variables)
        label, nearest, is_near = jnp.asarray(UNRESOLVED, jnp.int16), jnp.inf, False
        for (index, attractor), distance in zip(
            self.having().items(), self._distances(t, places), strict=True
        ):
            is_near |= distance < attractor.radius**2
            inside = has_settled(attractor, distance, spread) & (distance < nearest)
            label, nearest = jnp.where(inside, index, label), jnp.where(inside, distance, nearest)
        reason = jnp.select(
            [label != UNRESOLVED, self._is_on_saddle(places, spread), jnp.asarray(is_near)],
            np.int8([0, Reason.ON_A_SADDLE, Reason.OFF_THE_MANIFOLD]),  # pyright: ignore[reportArgumentType]
            np.int8(Reason.NEAR_NONE),
        )
        return label, reason

    def __call__(self, system: System, t: Array, variables: Variables) -> Array:
        """Whether to stop: on an attractor, or so near a saddle that rounding would decide."""
        places, spread = self.places(system, variables), VectorField(system).spread(variables)
        certain = self.having(AttractorStatus.CERTAIN).items()
        verdicts = [_has_settled_at_whole_period(a, places[k], spread) for k, a in certain]
        is_over = functools.reduce(jnp.logical_or, verdicts, self._is_on_saddle(places, spread))
        if any(edges.period is None for edges in system.model.jumps()):
            is_over &= t >= system.model.last_edge()
        return is_over if self.forcing_period is None else is_over & self.is_at_whole_period(t)

    def places(self, system: System, variables: Variables) -> dict[int, Array]:
        """By label, the state in the chart of that attractor. All the certain ones share theirs."""
        field, certain = VectorField(system), self.having(AttractorStatus.CERTAIN)
        shared = field.place(variables, next((a._chart for a in certain.values()), None))
        return {
            k: shared if k in certain else field.place(variables, a._chart)
            for k, a in self.having().items()
        }

    def _distances(self, t: Array, places: dict[int, Array]) -> list[Array]:
        """Cycles are searched thoroughly only if a quick look finds no attractor near."""
        attractors = self.having().values()
        quick = [shape_of(a).quick_distance2(t, places[k]) for k, a in self.having().items()]
        if not any(isinstance(attractor, CycleTable) for attractor in attractors):
            return quick
        is_near = jnp.stack([d < a.radius**2 for a, d in zip(attractors, quick, strict=True)]).any()

        def thorough(carry: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
            done = carry[0]
            # Selected, or the search would be moved out of the loop.
            z = {k: jnp.where(done < 1, place, 0) for k, place in places.items()}
            return done + 1, [shape_of(a).distance2(t, z[k]) for k, a in self.having().items()]

        # Under `vmap`, a loop is skipped if no point of the block needs it, and a `cond` is not.
        return jax.lax.while_loop(lambda carry: carry[0] < 1, thorough, (1 * is_near, quick))[1]

    def _is_on_saddle(self, places: dict[int, Array], spread: Array) -> Array:
        noise2 = (1e-8 if spread.dtype == jnp.float64 else 1e-5) ** 2
        verdicts = [
            (shape_of(a).to_point(a.saddle, places[k]) < noise2) & (spread < noise2)
            for k, a in ((k, whole(a)) for k, a in self.having(AttractorStatus.CERTAIN).items())
            if a.saddle is not None
        ]
        return functools.reduce(jnp.logical_or, verdicts, jnp.asarray(False))


class LeavesNeighbourhood(eqx.Module):
    """An observer that says whether a run has left the unchecked attractor with this label."""

    classifier: Classifier
    label: Array

    def __call__(self, system: System, t: Array, variables: Variables) -> Array:
        places, classifier = self.classifier.places(system, variables), self.classifier
        verdicts = [
            (self.label == index)
            & (shape_of(attractor).distance2(t, places[index]) > (3 * attractor.radius) ** 2)
            & (not attractor.locking or classifier.is_at_whole_period(t))
            for index, attractor in classifier.having(AttractorStatus.UNCHECKED).items()
        ]
        return functools.reduce(jnp.logical_or, verdicts)


def _rounding(t: Array, period: Array) -> Array:
    return 32 * jnp.finfo(period.dtype).eps * (jnp.abs(t) + period)


def _has_settled_at_whole_period(attractor: Attractor, place: Array, spread: Array) -> Array:
    def verdict(place: Array) -> Array:
        return has_settled(attractor, shape_of(attractor).stroboscopic_distance2(place), spread)

    if len(attractor.orbit) == 1:
        return verdict(place)
    # Searching an orbit costs as much as a step, and is of no use far from the manifold.
    return jax.lax.cond(spread < attractor.spread, verdict, lambda _: jnp.asarray(False), place)


def has_settled(attractor: Attractor, distance: Array, spread: Array) -> Array:
    return (distance < attractor.radius**2) & (spread < attractor.spread)
