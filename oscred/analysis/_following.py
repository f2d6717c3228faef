"""Attractors along axes that change the model, matched from one model to the next."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
from numpy.typing import NDArray

from oscred._checks import is_traced
from oscred.analysis._attractor import Attractor, Branches, as_attractors
from oscred.analysis._classify import UNRESOLVED
from oscred.analysis._search import attractors_for
from oscred.analysis._survey import Survey
from oscred.solve._grid import evaluate, taken_names
from oscred.solve._sweep import Indices, Job, as_array, empty_like, job_of

_MOST_MODELS = 1000
# Attractors of neighbouring models that are further apart than this are different ones.
_LARGEST_MOVE = 0.35


class Followed:
    """The attractors of each model on a grid, and the label that each has throughout."""

    def __init__(self, survey: Survey, finder: Callable[..., Any] | None) -> None:
        self.grid = grid = survey.grid
        if is_traced(grid):
            raise ValueError("Traced `axes` need a list of `attractors`.")
        self.names = taken_names(survey.model, grid.names)
        self.rows, self._row_of = self._distinct_models()
        self.found = []
        for row in self.rows:
            model = evaluate(survey.model, dict(zip(self.names, row, strict=True)))
            self.found.append(as_attractors(attractors_for(model, survey.method, finder), model))
        self.labels = _matched(self.rows, self.found)

        members: dict[int, dict[int, Attractor]] = {}
        for row, pairs in enumerate(map(zip, self.labels, self.found)):
            for label, attractor in pairs:
                members.setdefault(label, {})[row] = attractor
        self.typical = tuple([*members[k].values()][len(members[k]) // 2] for k in sorted(members))
        populations = survey.template.model.populations or ()
        coherence = np.full(
            np.hstack([len(self.rows), len(members), populations]).astype(int), np.nan
        )
        for label, branch in members.items():
            for row, attractor in branch.items():
                coherence[row, label] = np.abs(np.asarray(attractor.orbit)).mean(axis=0)
        params = {name: jnp.asarray(self.rows[:, i]) for i, name in enumerate(self.names)}
        self.branches = Branches(params, jnp.asarray(coherence))

    def job(self, tasks: Sequence[Any], block: int) -> Job:
        """Gives each point to the task of its model, and translates the labels."""

        def job(indices: Indices, report: Callable[[int], Any]) -> Any:
            flat, results = as_array(indices), None
            rows = self._row_of(flat)
            for row in np.unique(rows):
                places = np.flatnonzero(rows == row)
                values = job_of(tasks[row], self.grid, block)(flat[places], report)
                values["labels"] = np.int16([*self.labels[row], UNRESOLVED])[values["labels"]]  # pyright: ignore[reportIndexIssue, reportArgumentType]
                results = results or empty_like(values, len(flat))
                jax.tree.map(lambda whole, part, at=places: whole.put(at, part), results, values)
            return results

        return job

    def _distinct_models(self) -> tuple[NDArray, Callable[[NDArray], NDArray]]:
        """The model's parameters in rows, and a function from flat indices to their rows."""
        grid = self.grid
        columns = [np.asarray(grid.as_dict()[name]) for name in self.names]
        dims = [0] if grid.scattered else [grid.names.index(name) for name in self.names]
        shape = [grid.shape[dim] for dim in dims]
        table = np.empty((1, 0))
        if columns and not grid.scattered:
            _require_few(int(np.prod(shape)))
            columns = [column.ravel() for column in np.meshgrid(*columns, indexing="ij")]
        rows, inverse = np.unique(
            np.transpose(columns) if columns else table, axis=0, return_inverse=True
        )
        _require_few(len(rows))

        def row_of(flat: NDArray) -> NDArray:
            if not columns:
                return np.zeros_like(flat)
            indices = np.unravel_index(flat, grid.shape)
            return inverse[np.ravel_multi_index([indices[dim] for dim in dims], shape)]

        return rows, row_of


def _require_few(models: int) -> None:
    if models > _MOST_MODELS:
        raise ValueError(
            f"`axes` give {models:,} different models, and attractors are searched in at most "
            f"{_MOST_MODELS}. Use fewer values of the model's parameters, or list `attractors`."
        )


def _matched(rows: NDArray, found: list[tuple[Attractor, ...]]) -> list[list[int]]:
    """Each model inherits labels from the nearest model before it. The rest are new."""
    scaled = rows / np.maximum(np.ptp(rows, axis=0), 1e-300)
    labels, count = [list(range(len(found[0])))], len(found[0])
    for row in range(1, len(rows)):
        nearest = int(np.linalg.norm(scaled[:row] - scaled[row], axis=1).argmin())
        moves = np.array([[_move(old, new) for old in found[nearest]] for new in found[row]])
        moves = np.minimum(moves.reshape(len(found[row]), len(found[nearest])), _LARGEST_MOVE)
        pairs = zip(*scipy.optimize.linear_sum_assignment(moves), strict=True)
        heirs = {new: labels[nearest][old] for new, old in pairs if moves[new, old] < _LARGEST_MOVE}
        for new in sorted(set(range(len(found[row]))) - heirs.keys()):
            heirs[new], count = count, count + 1
        labels.append([heirs[new] for new in range(len(found[row]))])
    return labels


def _move(old: Attractor, new: Attractor) -> float:
    """Incoherence, other steady states and cycles are never matched with each other."""

    def traits(attractor: Attractor) -> tuple[Any, NDArray]:
        z = np.asarray(attractor.orbit).reshape(len(attractor.orbit), -1)
        place = z * np.roll(z, 1, axis=1).conj() if old.symmetric or new.symmetric else z
        kind = attractor.kind == "cycle", bool(z.any()), attractor.locking
        return kind, np.hstack([np.abs(z).mean(axis=0), place.mean(axis=0)])

    (old_kind, old_place), (new_kind, new_place) = traits(old), traits(new)
    return (
        float(np.sqrt(np.mean(abs(new_place - old_place) ** 2))) if old_kind == new_kind else np.inf
    )
