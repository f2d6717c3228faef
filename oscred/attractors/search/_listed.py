"""The attractors that a call is to use: found for its model, or listed and checked against it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred._compiler import eagerly
from oscred._support._tracing import is_traced, stop_gradient
from oscred._support._warnings import warn
from oscred.attractors._attractor import (
    Attractor,
    AttractorLike,
    as_attractors,
    is_aperiodic,
    phases_only,
)
from oscred.attractors.field._phase_space import is_too_large
from oscred.attractors.field._truncation import Truncation, attractor_description
from oscred.attractors.field._vector_field import VectorField
from oscred.attractors.search._exploration import Exploration
from oscred.attractors.search._find_attractors import (
    ASK,
    find_attractors,
    search_around,
    search_model,
    warn_if_unresolved,
)
from oscred.attractors.settling._classifier import AttractorStatus, Classifier
from oscred.dynamics._method import Method
from oscred.dynamics._system import System
from oscred.models import Model
from oscred.models._regime import lasting

# Attractors of neighbouring models that are further apart than this are different ones.
LARGEST_MOVE = 0.35

# The `attractors` of a call: a list, a function from a model to one, or None to search.
# Within oscred the function may give the `Classifier` of a search that it has made.
GivenAttractors = Sequence[AttractorLike] | Callable[[Model], Any] | None

_FAULTS = {
    "unstable": "is unstable in {}, and labels no point there",
    "stale": "is no attractor of {}, and labels no point there",
    "twice": "is the same attractor as an earlier or nearer entry in {}, which takes its points",
    "moved": "is not quite an attractor of {}; its label stands for the one nearby",
}


class Remarks:
    """What was wrong with listed attractors, in one model or in many."""

    def __init__(self) -> None:
        self.models = 0
        self.faults: dict[tuple[int, str], int] = {}

    def add(self, index: int, fault: str) -> None:
        self.faults[index, fault] = self.faults.get((index, fault), 0) + 1

    def warn(self) -> None:
        def where(count: int) -> str:
            return "the model" if self.models == 1 else f"{count} of the {self.models} models"

        if self.faults:
            faults = sorted(self.faults.items())
            texts = [f"`attractors[{i}]` {_FAULTS[k].format(where(n))}" for (i, k), n in faults]
            warn(f"{'; '.join(texts)}. Leave out `attractors` to have them found.")


def classifier_for(
    model: Model | None,
    method: Method | None,
    template: System,
    given: Any,
    remarks: Remarks | None = None,
    origins: Sequence[Attractor] = (),
) -> Classifier:
    """`model` is None where there is no single model to search or to check against.

    `given` is the user's `attractors`, and `method` the user's too.
    What is wrong with a list goes to `remarks`, or else into
    a warning. `origins` are more starts, if there is a search.
    """
    model, method = stop_gradient((model, method))
    if given is None or (callable(given) and not isinstance(given, Classifier)):
        if model is None:
            raise ValueError(f"Attractors cannot be found, because `model` is a function. {ASK}")
        is_usual = given is None or given is find_attractors
        if is_usual and attractor_description(model, method) is None:
            if given is None:
                name = type(method).__name__
                raise ValueError(f"Attractors cannot be found under the noise of {name}. {ASK}")
            method = None
        given = (
            given(model) if given and not is_usual else search_model(model, method, origins=origins)
        )
    if isinstance(given, Classifier):
        is_stale = any(_is_of_another_kind(a, template) for a in given.attractors)
        return given.unproven() if is_stale else given
    listed = stop_gradient(as_attractors(given, template.model))
    if (
        model is None
        or is_traced((model, method, listed))
        or not attractor_description(model, method)
    ):
        return Classifier.unchecked(listed)
    own = remarks or Remarks()
    with eagerly():
        classifier = _checked(model, method, listed, own)
    if remarks is None:
        own.warn()
    return classifier


def _is_of_another_kind(attractor: Attractor, system: System) -> bool:
    """Whether it was found without the noise or the spread of this system."""
    chart = attractor._chart
    order, classes = (chart.order, chart.class_count) if chart else (1, 1)
    return (order == 1 and not system.is_cauchy) or classes != max(system.model._class_count, 1)


class _Match(NamedTuple):
    """Sorts the better of two claims to one attractor first."""

    excess: float  # the distance, or 0 within the listed radius
    index: int
    found: int


def _checked(
    model: Model, method: Method | None, listed: tuple[Attractor, ...], remarks: Remarks
) -> Classifier:
    """Each listed state is replaced by the attractor of the model that it stands for, if any."""
    remarks.models += 1
    if not listed or (regime := lasting(model)) is None:
        return Classifier.unchecked(listed)
    truncation = Truncation.for_models([regime], method)
    if is_too_large(VectorField.of(regime, truncation)):
        return Classifier.unchecked(listed)
    search = search_around(regime, truncation, listed, wished=_wished_radius(listed))
    warn_if_unresolved(search)
    found, origins = search.attractors, [search.space.origin_of(a) for a in listed]
    claims = [_match(search, k, a, origins[k]) for k, a in enumerate(listed)]
    attractors, statuses = list(listed), [AttractorStatus.DROPPED] * len(listed)
    owners: dict[int, int] = {}
    for excess, index, number in sorted(claim for claim in claims if claim):
        if owners.setdefault(number, index) != index:
            remarks.add(index, "twice")
            continue
        attractors[index], statuses[index] = found[number], AttractorStatus.CERTAIN
        if excess:
            remarks.add(index, "moved")
    for index in (index for index, claim in enumerate(claims) if claim is None):
        origin = origins[index]
        if _unstable_distance(search, listed[index], origin, strictly=True) < listed[index].radius:
            remarks.add(index, "unstable")
        elif search.settles(origin):
            remarks.add(index, "stale")
        else:  # neutral, or on a motion that the search cannot name
            statuses[index] = AttractorStatus.UNCHECKED
    return search.classifier(tuple(attractors), tuple(statuses))


def _wished_radius(listed: tuple[Attractor, ...]) -> float:
    """The least radius among the attractors that were named by hand."""
    return min((float(a.radius) for a in listed if np.isnan(a.exponent)), default=0.0)


def _match(search: Exploration, index: int, listed: Attractor, origin: NDArray) -> _Match | None:
    """By Z_1, which is all that a listed state need have. Its memory decides between equals."""
    space = search.space
    candidates, is_whole = [*map(phases_only, search.attractors)], _has_memory(listed)
    unstable, listed = _unstable_distance(search, listed, origin), phases_only(listed)
    points = space.rows(listed, judged=True)
    points, radius = points[:: max(len(points) // 64, 1)], float(listed.radius)
    claims = []
    for number, found in enumerate(candidates):
        if listed.kind == "cycle" and not listed.locking and found.kind != "cycle":
            continue
        if is_aperiodic(listed) and not is_aperiodic(found):
            continue
        distances = space.distance(found, points)
        direct = move = float(np.median(distances) if is_aperiodic(found) else distances.max())
        if is_aperiodic(found) and move < found.radius:  # a cloud's points lie some way apart
            move = 0.0
        if listed.symmetric and len(points) == 1:  # it names a circle, on which a forcing may lock
            move = min(move, float(space.distance(listed, space.rows(found)[:1])[0]))
        is_alike = points.any() == space.rows(found).any()  # incoherence is a state apart
        if move < radius or (move < LARGEST_MOVE and is_alike):
            if is_whole:
                direct = float(space.distance(search.attractors[number], origin[None])[0])
            claims.append((direct, move, number))
    if not any(move < radius for _, move, _ in claims) and len(points) == 1:
        # A state may have been taken from a forced cycle at any time of its period.
        gaps = np.array([space.gap(space.rows(a), points[0]).min() for a in candidates])
        if np.count_nonzero(gaps < radius) == 1:
            return _Match(0.0, index, int(gaps.argmin()))
    if not claims:
        return None
    _, move, number = min(claims)
    if unstable < move:
        return None
    return _Match(move if move >= radius else 0.0, index, number)


def _has_memory(listed: Attractor) -> bool:
    return bool(listed._chart and listed._chart.has_memory) or listed._carried is not None


def _unstable_distance(
    search: Exploration, listed: Attractor, origin: NDArray, strictly: bool = False
) -> float:
    space, rows = search.space, search.unstable(strictly)
    if not len(rows):
        return np.inf
    rows = np.vstack([origin, rows])
    rows = rows if _has_memory(listed) else space.at(space.z1(rows))
    return float(space.gap(rows[1:], rows[0]).min())
