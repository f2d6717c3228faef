"""A measure of the distance to a basin boundary that needs no horizon.

A run that starts at a distance d from the boundary lingers near it for a time that grows like
−log d, whatever the boundary is made of. So V = ∫w dt, with any w that vanishes on the attractors
and nowhere else, is −κ log d plus a smooth function. Near the boundary ∇V is therefore normal to
it, and d = κ/|∇V|: the gradient grows where that of the final state vanishes.
"""

import functools
from collections.abc import Iterable, Sequence

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from oscred._support._checks import as_count, slack
from oscred.attractors._attractor import (
    Attractor,
    AttractorLike,
    as_attractors,
    phases_only,
    without_past,
)
from oscred.attractors._distance import shape_of
from oscred.attractors.field._vector_field import VectorField
from oscred.attractors.search._find_attractors import starts_that_agree
from oscred.attractors.settling._classifier import Classifier
from oscred.attractors.settling._settle import Settle
from oscred.batch._family import Point
from oscred.dynamics._method import Method
from oscred.dynamics._system import System, Variables
from oscred.models import Model

_INSTEAD = "To lower the coherence, use `desynchronize`, or for longer `suppress_synchrony`."


class Lingering(eqx.Module):
    """Runs a point until it settles. Gives V, whether it reached the target, and its error."""

    settle: Settle
    target: Array

    def __call__(self, point: Point) -> tuple[Array, tuple[Array, Array]]:
        classifier = self.settle.classifier
        rate = classifier.rate_of(self.settle.family.build(point).model)
        attractors = classifier.having().values() or classifier.attractors
        remoteness = _Remoteness(tuple(map(without_past, attractors)), rate)
        end, verdict = self.settle.run(point, remoteness)
        return jnp.asarray(end.total), (verdict.label == self.target, end.truncation_error)


class _Remoteness(eqx.Module):
    """w: a smooth minimum of the squared distances from the attractors, times a rate."""

    attractors: tuple[Attractor, ...]
    rate: Array

    def __call__(self, system: System, t: Array, variables: Variables) -> Array:
        place = functools.partial(VectorField(system).place, variables)
        distances = (shape_of(a).smooth_distance2(t, place(a._chart)) for a in self.attractors)
        return self.rate * smooth_minimum(distances)


def smooth_minimum(distances: Iterable[Array]) -> Array:
    """1/Σ(1/d), which vanishes with any d and has no corner where two are equal."""
    return functools.reduce(lambda x, y: x * y / (x + y), (x + slack() for x in distances))


def target_index(target: int | AttractorLike, classifier: Classifier, system: System) -> int:
    """An index, counted from the end if negative, or the attractor nearest to a given one."""
    attractors, usable = classifier.attractors, classifier.having()
    if not attractors:
        raise ValueError("There is no attractor to aim for. Pass `attractors=`.")
    if isinstance(target, Attractor | tuple | list) or hasattr(target, "moment"):
        [wanted] = as_attractors([target], system.model)
        return int(jnp.stack([_distance2(a, wanted) for a in attractors]).argmin())
    index = as_count("target", target, -len(attractors), len(attractors) - 1) % len(attractors)
    if index in usable:
        return index
    wanted = attractors[index]  # it may have been listed twice
    twins = (k for k, a in usable.items() if _distance2(a, wanted) < wanted.radius**2)
    return next(twins, index)


def _distance2(attractor: Attractor, wanted: Attractor) -> Array:
    """By Z_1 alone, unless both have all of the memory."""
    coordinates = attractor._chart and attractor._chart.of_state(wanted.state)
    if coordinates is None:
        return shape_of(phases_only(attractor)).distance2(0.0, wanted.orbit[0])
    return shape_of(attractor).distance2(0.0, jnp.append(wanted.orbit[0], coordinates))


def obstacle(
    model: Model | None,
    method: Method | None,
    classifier: Classifier,
    target: int,
    origins: Sequence[Attractor],
) -> str | None:
    """Why a search for a switch to the target is futile. `origins` are the user's states."""
    name, usable = classifier.attractors[target].name, classifier.having()
    if target not in usable:
        return (
            f"Found nothing to switch to: the target ({name}) is not an attractor of the model. "
            f"{_INSTEAD}"
        )
    if len(usable) == 1 and (starts := starts_that_agree(model, method, origins)):
        return only_attractor(name, f"the given state and {starts} other starts")
    return None


def only_attractor(name: str, tried: str) -> str:
    return (
        f"Found nothing to switch to: {tried} all end on the same attractor ({name}). If you know "
        f"of another, list both in `attractors`. {_INSTEAD}"
    )
