"""Attractors along axes that change the model, matched from one model to the next."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy
from jax.typing import ArrayLike
from jaxtyping import PyTree
from numpy.typing import NDArray

from oscred._compiler import is_eager
from oscred._support._activity import activity
from oscred._support._tracing import is_traced, stop_gradient
from oscred._support._types import Report
from oscred.attractors._attractor import Attractor, Branches, is_steady, points_of
from oscred.attractors.search._given_starts import as_starts
from oscred.attractors.search._listed import LARGEST_MOVE, GivenAttractors, Remarks, classifier_for
from oscred.attractors.settling._classifier import UNRESOLVED, AttractorStatus, Classifier
from oscred.batch._grid import Grid, as_array
from oscred.batch._grid_runs import GridRuns
from oscred.batch._named_arguments import evaluate, is_function
from oscred.batch._sweep import Indices, Job, empty_like, fill, job_of
from oscred.dynamics._system import State
from oscred.maps._variants import Variants

_MOST_MODELS = 1000
_POINTS_COMPARED = 1024


class Followed:
    """The attractors of each model on a grid, and the label that each has throughout.

    Attributes:
        classifiers: One for each model that differs in the long run; often there is only one.
        typical: An attractor for each label.
        branches: Their coherences, if attractors were searched for in several models.
    """

    def __init__(
        self, runs: GridRuns, given: GivenAttractors, states: Sequence[State] = ()
    ) -> None:
        """`states` are more starts for the search in each model."""
        with activity("preparing", runs.delivery.progress):
            self._find(runs, given, states)

    def _find(self, runs: GridRuns, given: GivenAttractors, states: Sequence[State]) -> None:
        self.grid, self.labels, self.branches = runs.grid, None, None
        template, variants = runs.template, Variants(runs.model, sample_points(runs.grid))
        is_listed = isinstance(given, Classifier) or not (given is None or callable(given))
        if not is_listed and not variants.is_known and is_function(runs.model):
            raise ValueError("Traced `axes` need a list of `attractors`.")
        self.names = variants.moving() if variants.is_known else variants.names
        if not is_listed and template.model.autonomous:
            self.names = variants.names
        distinct = self._distinct_models() if self.names and variants.is_known else None
        if distinct is None and self.names and not is_listed:
            raise ValueError(
                f"`axes` give more than {_MOST_MODELS} different models, and attractors are "
                "searched in at most so many. Use fewer values of the model's parameters, or list "
                "`attractors`."
            )

        def model_at(values: dict[str, ArrayLike]) -> Any:
            model = variants.at(values)
            if model is None and not is_listed:  # let the model name what is wrong
                return evaluate(runs.model, {**variants.first, **values})
            return model

        def found_in(model: Any, remarks: Remarks | None = None) -> Classifier:
            origins = as_starts(states, model, runs.method) if states and model is not None else ()
            return classifier_for(model, runs.method, template, given, remarks, origins)

        if distinct is None or not is_eager((runs.family, runs.grid, given)):
            has_one = not self.names and (variants.is_known or not is_function(runs.model))
            self.classifiers = [found_in(model_at({}) if has_one else None)]
            self.typical = self.classifiers[0].fitted_to(template).attractors
            return
        (self.rows, self._row_of), remarks = distinct, Remarks()
        models = (model_at(dict(zip(self.names, row, strict=True))) for row in self.rows)
        self.classifiers = [found_in(model, remarks) for model in models]
        remarks.warn()
        if is_listed:
            listed = classifier_for(None, runs.method, template, given).attractors
            self.typical = tuple(map(self._as_found, range(len(listed)), listed))
        else:
            self._follow_branches(template.model.populations or ())

    @property
    def count(self) -> int:
        """Of the attractors in all the models."""
        return sum(len(classifier.attractors) for classifier in self.classifiers)

    def plan(self, task_for: Callable[[Classifier], PyTree]) -> tuple[Any, Any]:
        """The task or the tasks, and if there are several, what makes a job of them."""
        if len(self.classifiers) == 1:
            return task_for(self.classifiers[0]), None
        return [*map(task_for, self.classifiers)], self._job

    def _as_found(self, label: int, listed: Attractor) -> Attractor:
        """From the middle of the models that have it, so that it bears its usual name."""
        found = [
            c.attractors[label]
            for c in self.classifiers
            if label in c.having(AttractorStatus.CERTAIN)
        ]
        return found[len(found) // 2] if found else listed

    def _follow_branches(self, populations: Any) -> None:
        found = [classifier.attractors for classifier in self.classifiers]
        self.labels = _matched(self.rows, found)
        members: dict[int, dict[int, Attractor]] = {}
        for row, pairs in enumerate(map(zip, self.labels, found)):
            for label, attractor in pairs:
                members.setdefault(label, {})[row] = attractor
        self.typical = tuple([*members[k].values()][len(members[k]) // 2] for k in sorted(members))
        coherence = np.full(
            np.hstack([len(self.rows), len(members), populations]).astype(int), np.nan
        )
        for label, branch in members.items():
            for row, attractor in branch.items():
                coherence[row, label] = attractor.coherence
        params = {name: jnp.asarray(self.rows[:, i]) for i, name in enumerate(self.names)}
        self.branches = Branches(params, jnp.asarray(coherence))

    def _job(self, tasks: Sequence[PyTree], block: int) -> Job:
        """Gives each point to the task of its model, and translates the labels."""

        def job(indices: Indices, report: Report) -> PyTree:
            flat, results = as_array(indices), None
            rows = self._row_of(flat)
            for row in np.unique(rows):
                places = np.flatnonzero(rows == row)
                values = job_of(tasks[row], self.grid, block)(flat[places], report)
                if self.labels is not None:
                    throughout = np.array([*self.labels[row], UNRESOLVED], np.int16)
                    values["labels"] = throughout[values["labels"]]
                results = results or empty_like(values, len(flat))
                fill(results, places, values)
            return results

        return job

    def _distinct_models(self) -> tuple[NDArray, Callable[[NDArray], NDArray]] | None:
        """The model's parameters in rows, and a function from flat indices to their rows."""
        grid = self.grid
        columns = [np.asarray(stop_gradient(grid.as_dict()[name])) for name in self.names]
        dims = [0] if grid.scattered else [grid.names.index(name) for name in self.names]
        shape = [grid.shape[dim] for dim in dims]
        if not grid.scattered:
            if np.prod(shape, dtype=float) > _MOST_MODELS:
                return None
            columns = [column.ravel() for column in np.meshgrid(*columns, indexing="ij")]
        rows, inverse = np.unique(np.transpose(columns), axis=0, return_inverse=True)

        def row_of(flat: NDArray) -> NDArray:
            indices = np.unravel_index(flat, grid.shape)
            return inverse[np.ravel_multi_index([indices[dim] for dim in dims], shape)]

        return (rows, row_of) if len(rows) <= _MOST_MODELS else None


def sample_points(grid: Grid) -> dict[str, Any]:
    """Columns of points in which every value of every axis occurs, in many combinations."""
    if grid.scattered or is_traced(values := stop_gradient(grid.values)):
        return grid.as_dict()
    count = min(max(_POINTS_COMPARED, *map(len, values)), 16 * grid.size)
    shuffled = (
        np.random.default_rng(k).permuted(np.resize(x, count)) for k, x in enumerate(values)
    )
    return dict(zip(grid.names, shuffled, strict=True))


def _matched(rows: NDArray, found: list[tuple[Attractor, ...]]) -> list[list[int]]:
    """Each model inherits labels from the nearest model before it. The rest are new."""
    scaled = rows / np.maximum(np.ptp(rows, axis=0), 1e-300)
    labels, count = [list(range(len(found[0])))], len(found[0])
    for row in range(1, len(rows)):
        nearest = int(np.linalg.norm(scaled[:row] - scaled[row], axis=1).argmin())
        moves = np.array([[_move(old, new) for old in found[nearest]] for new in found[row]])
        moves = np.minimum(moves.reshape(len(found[row]), len(found[nearest])), LARGEST_MOVE)
        # The Hungarian method pairs old and new attractors by the least sum of moves.
        pairs = zip(*scipy.optimize.linear_sum_assignment(moves), strict=True)
        heirs = {new: labels[nearest][old] for new, old in pairs if moves[new, old] < LARGEST_MOVE}
        for new in sorted(set(range(len(found[row]))) - heirs.keys()):
            heirs[new], count = count, count + 1
        labels.append([heirs[new] for new in range(len(found[row]))])
    return labels


def _move(old: Attractor, new: Attractor) -> float:
    """Incoherence, other steady states, cycles, tori and chaos are never matched together."""

    def traits(attractor: Attractor) -> tuple[Hashable, NDArray]:
        z = points_of(attractor)
        # Differences of phase between populations do not change under a common rotation.
        place = z * np.roll(z, 1, axis=1).conj() if old.symmetric or new.symmetric else z
        kind = is_steady(attractor) or attractor.kind, bool(z.any()), attractor.locking
        return kind, np.hstack([attractor.coherence, place.mean(axis=0)])

    (old_kind, old_place), (new_kind, new_place) = traits(old), traits(new)
    return (
        float(np.sqrt(np.mean(abs(new_place - old_place) ** 2))) if old_kind == new_kind else np.inf
    )
