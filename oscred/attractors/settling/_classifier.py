"""Which attractor, if any, one state has settled on."""

import dataclasses
import enum
import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from oscred.attractors._attractor import Attractor, charges_of, whole
from oscred.attractors._cycle_table import CycleTable, tabled
from oscred.attractors._distance import distance2, distance2_on_beat, to_point
from oscred.attractors._vector_field import VectorField
from oscred.attractors.settling._reasons import Reason
from oscred.dynamics._system import System, Variables
from oscred.models import Model
from oscred.models._pace import pace

UNRESOLVED = -1


class Standing(enum.Enum):
    """What is known of an attractor in the model at hand."""

    CERTAIN = "stable, so a run may stop near it"
    UNCHECKED = "a run that ends near it must show that it stays"
    DROPPED = "no attractor, or listed before"


class Classifier(eqx.Module):
    """Labels states by their distance from attractors.

    Attributes:
        rate: The `Pace.coupling` of the model, if all points share it.
        beat: The period of the forcing, if there is one. Runs are judged at its multiples only,
            because nearness at another time says nothing about the next kick.
        has_strays: Whether some starts of the search for these attractors settled on nothing.
    """

    attractors: tuple[Attractor, ...]
    standing: tuple[Standing, ...] = eqx.field(static=True)
    rate: Array | None
    beat: Array | None
    has_strays: bool = eqx.field(static=True, default=False)

    @staticmethod
    def unchecked(attractors: tuple[Attractor, ...]) -> "Classifier":
        beat = next((a.period / a.locking for a in attractors if a.locking), None)
        return Classifier(attractors, (Standing.UNCHECKED,) * len(attractors), None, beat)

    def fitted_to(self, system: System) -> "Classifier":
        """Other noise moves attractors. An ensemble wanders, which widens their neighbourhoods."""
        wander, standing = 6 * system.method.sampling_error, self.standing
        if not system.method.is_cauchy:
            standing = (Standing.UNCHECKED,) * len(standing)

        def widened(attractor: Attractor) -> Attractor:
            radius = jnp.maximum(attractor.radius, jnp.minimum(wander, attractor.margin / 2))
            spread = jnp.maximum(attractor.spread, wander)
            return dataclasses.replace(attractor, radius=radius, spread=spread)

        attractors = tuple(map(widened, self.attractors)) if wander else self.attractors
        return dataclasses.replace(self, attractors=attractors, standing=standing)

    def for_solver(self) -> "Classifier":
        """With arrays whose shapes do not depend on the lengths of the orbits."""
        attractors = tuple(map(tabled, self.attractors))
        return dataclasses.replace(self, attractors=attractors, has_strays=False)

    def having(self, *standings: Standing) -> dict[int, Attractor]:
        """By label, the attractors of these standings; by default all that may label a run."""
        wanted = standings or (Standing.CERTAIN, Standing.UNCHECKED)
        return {k: a for k, a in enumerate(self.attractors) if self.standing[k] in wanted}

    def rate_of(self, model: Model) -> Array:
        return jnp.asarray(pace(model).coupling) if self.rate is None else self.rate

    def next_beat(self, t: Array) -> Array:
        """The first time from t on at which a run can be judged."""
        if self.beat is None:
            return t
        return self.beat * jnp.ceil((t - _rounding(t, self.beat)) / self.beat).clip(0)

    def is_on_beat(self, t: Array) -> Any:
        if self.beat is None:
            return True
        return jnp.abs(t - self.beat * jnp.round(t / self.beat)) <= _rounding(t, self.beat)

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
        certain = self.having(Standing.CERTAIN).items()
        verdicts = [_has_settled_on_beat(a, places[k], spread) for k, a in certain]
        is_over = functools.reduce(jnp.logical_or, verdicts, self._is_on_saddle(places, spread))
        if any(edges.period is None for edges in system.model.jumps()):
            is_over &= t >= system.model.last_edge()
        return is_over if self.beat is None else is_over & self.is_on_beat(t)

    def places(self, system: System, variables: Variables) -> dict[int, Array]:
        """By label, the state in the chart of that attractor. All the certain ones share theirs."""
        field, certain = VectorField(system), self.having(Standing.CERTAIN)
        shared = field.place(variables, next((a._chart for a in certain.values()), None))
        return {
            k: shared if k in certain else field.place(variables, a._chart)
            for k, a in self.having().items()
        }

    def _distances(self, t: Array, places: dict[int, Array]) -> list[Array]:
        """Cycles are searched thoroughly only if a quick look finds no attractor near."""
        attractors = self.having().values()
        quick = [distance2(a, t, places[k], "quick") for k, a in self.having().items()]
        if not any(isinstance(attractor, CycleTable) for attractor in attractors):
            return quick
        is_near = jnp.stack([d < a.radius**2 for a, d in zip(attractors, quick, strict=True)]).any()

        def thorough(doubt: Any) -> tuple[Array, list[Array]]:
            # Selected, or the search would be moved out of the loop.
            z = {k: jnp.where(doubt[0] < 1, place, 0) for k, place in places.items()}
            return doubt[0] + 1, [distance2(a, t, z[k]) for k, a in self.having().items()]

        # Under `vmap`, a loop is skipped if no point of the block needs it, and a `cond` is not.
        return jax.lax.while_loop(lambda doubt: doubt[0] < 1, thorough, (1 * is_near, quick))[1]

    def _is_on_saddle(self, places: dict[int, Array], spread: Array) -> Array:
        noise2 = (1e-8 if spread.dtype == jnp.float64 else 1e-5) ** 2
        verdicts = [
            (to_point(a.saddle, places[k], charges_of(a)) < noise2) & (spread < noise2)
            for k, a in ((k, whole(a)) for k, a in self.having(Standing.CERTAIN).items())
            if a.saddle is not None
        ]
        return functools.reduce(jnp.logical_or, verdicts, jnp.asarray(False))


class Strays(eqx.Module):
    """An observer that says whether a run has left the unchecked attractor with this label."""

    classifier: Classifier
    label: Array

    def __call__(self, system: System, t: Array, variables: Variables) -> Array:
        places, classifier = self.classifier.places(system, variables), self.classifier
        verdicts = [
            (self.label == index)
            & (distance2(attractor, t, places[index]) > (3 * attractor.radius) ** 2)
            & (not attractor.locking or classifier.is_on_beat(t))
            for index, attractor in classifier.having(Standing.UNCHECKED).items()
        ]
        return functools.reduce(jnp.logical_or, verdicts)


def _rounding(t: Array, period: Array) -> Array:
    return 32 * jnp.finfo(period.dtype).eps * (jnp.abs(t) + period)


def _has_settled_on_beat(attractor: Attractor, place: Array, spread: Array) -> Array:
    def verdict(place: Array) -> Array:
        return has_settled(attractor, distance2_on_beat(attractor, place), spread)

    if len(attractor.orbit) == 1:
        return verdict(place)
    # Searching an orbit costs as much as a step, and is of no use far from the manifold.
    return jax.lax.cond(spread < attractor.spread, verdict, lambda _: jnp.asarray(False), place)


def has_settled(attractor: Attractor, distance: Array, spread: Array) -> Array:
    return (distance < attractor.radius**2) & (spread < attractor.spread)
