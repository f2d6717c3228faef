"""Whether a store belongs to the job that is about to resume it.

Within one version of the software the fingerprints must agree. Across versions the settings must.
In both cases a spread of the stored points is computed again, since a fingerprint cannot see into
a callback, and settings cannot see into a function.
"""

import json
from typing import Any

import jax
import numpy as np
import xarray
from jaxtyping import PyTree
from numpy.typing import NDArray

from oscred.attractors.settling._classifier import UNRESOLVED
from oscred.batch._grid_runs import GridRuns, Plan
from oscred.io._attractor_table import read_attractors
from oscred.io._datasets import axis_variables
from oscred.io._fingerprint import agree, are_comparable
from oscred.io.store._store import Store
from oscred.solve._settings import Settings, with_settings

_PIECES_SAMPLED = 32  # the most that are read for the comparison
# What says how a job was written down, and not what it computes.
_WORDING = {"study", "sources", "source", "function"}


def require_own(store: Store, runs: GridRuns, plan: Plan, frame: xarray.Dataset) -> None:
    """`frame` is what this job would write beside the values at its points."""
    old, new = store.group.attrs.get("fingerprint", {}), frame.attrs["fingerprint"]
    is_same_software = store.group.attrs["oscred_version"] == frame.attrs["oscred_version"]
    is_same_software = is_same_software and are_comparable(old, new)
    if is_same_software:
        difference = None if agree(old, new) else "its model, state, axes or options differ"
    else:
        difference = _difference_in_settings(store, frame)
    points = plan.block * (1 if is_same_software else 8)
    difference = difference or _difference_in_values(store, runs, plan, max(points, 8))
    if difference:
        raise ValueError(
            f"{store.path} belongs to a different study: {difference}. Choose another name, or "
            "delete it."
        )


def _difference_in_settings(store: Store, frame: xarray.Dataset) -> str | None:
    """In words, the first recorded setting in which the store and the job differ, or None."""
    if not store.has_frame():
        return "its axes or attractors are damaged, and another version of oscred or JAX wrote it"
    stored = store.open()
    for name in ("result", "axes"):
        if stored.attrs[name] != frame.attrs[name]:
            return f"it has other `{name}`"
    if store.variables != frame.attrs["variables"] or list(store.shape) != frame.attrs["shape"]:
        return "it holds other quantities, or another number of points"
    old, new = (json.loads(dataset.attrs["settings"]) for dataset in (stored, frame))
    for name in (old.keys() | new.keys()) - _WORDING:
        # For `t_max` None is no default value: it lets each point choose its own.
        only_one_is_set = name == "t_max" and (old[name] is None) != (new[name] is None)
        if only_one_is_set or not _same(old.get(name, ""), new.get(name, "")):
            return f"it has another `{name}`"
    for name in axis_variables(frame).values():
        if not np.allclose(stored[name], frame[name], rtol=1e-11, atol=0):
            return f"it has other values of {name!r}"
    pairs = read_attractors(stored), read_attractors(frame)
    if len(pairs[0]) != len(pairs[1]) or any(
        np.abs(a.coherence - b.coherence).max() > max(a.radius, b.radius, 1e-3)
        for a, b in zip(*pairs, strict=True)
        if np.isfinite(a.exponent)  # a listed state may have been stored as it was given
    ):
        return "it has other attractors"
    return None


def _same(old: object, new: object) -> bool:
    """For plain settings. None is a default, and keys that only one version writes are left out."""
    if old is None or new is None or old == new:
        return True
    if isinstance(old, dict) and isinstance(new, dict):
        shared = old.keys() & new.keys()
        return bool(shared) and all(_same(old[key], new[key]) for key in shared - _WORDING)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    return _same_number(old, new)


def _same_number(old: Any, new: Any) -> bool:
    try:
        return abs(complex(old) - complex(new)) <= 1e-9 * abs(complex(old))
    except (TypeError, ValueError):
        return False


def _difference_in_values(store: Store, runs: GridRuns, plan: Plan, points: int) -> str | None:
    """In words, how many stored points come out differently when run again, if too many do."""
    indices, stored = _spread(store, points)
    if not len(indices):
        return None
    settings, noise = runs.family.settings, runs.template.method.sampling_error
    tolerance = max(1e3 * float(settings.tolerance), 10 * noise)

    def computed(plan: Plan) -> dict[str, NDArray]:
        return _as_stored(runs.job(plan)(indices, lambda _: None))

    fresh = computed(plan)
    differs = _differs(stored, fresh, tolerance)
    if differs.any() and not noise:
        # Near a boundary or in chaos, a point does not agree with itself at a tighter tolerance.
        tight = with_settings(plan.task, Settings.tightened)
        differs &= ~_differs(fresh, computed(plan._replace(task=tight)), tolerance / 30)
    # Other random numbers, or a loose tolerance, move the labels along a boundary.
    allowed = 0.5 if noise else min(10 * tolerance, 0.1)
    if differs.mean() <= allowed:
        return None
    return f"{differs.sum()} of {len(indices)} stored points came out differently this time"


def _spread(store: Store, points: int) -> tuple[NDArray, dict[str, NDArray]]:
    """Flat indices, and the values there. Half lie where labels change, and a model shows most."""
    whole = [piece for piece in store.pieces() if store.has(piece)]
    chosen = [whole[k] for k in _evenly(np.arange(len(whole)), min(_PIECES_SAMPLED, points))]
    indices, columns = [], []
    for piece in chosen:
        values, each = store.read(piece), max(points // len(chosen) // 2, 1)
        labels = values.get("labels", values["status"])
        steps = np.flatnonzero(np.diff(labels))
        places = _evenly(np.arange(len(labels)), each), _evenly(np.union1d(steps, steps + 1), each)
        places = np.union1d(*places)
        indices.append(store.first_index(piece) + places)
        columns.append({name: column[places] for name, column in values.items()})
    if not chosen:
        return np.empty(0, int), {}
    return np.concatenate(indices), jax.tree.map(lambda *parts: np.concatenate(parts), *columns)


def _evenly(values: NDArray, count: int) -> NDArray:
    """A few of the values, in step with no row of a grid."""
    if len(values) <= count:
        return values
    return np.sort(np.random.default_rng(values[0] + count).choice(values, count, replace=False))


def _as_stored(values: dict[str, PyTree]) -> dict[str, NDArray]:
    numbers = {f"z1_gradient_{name}": x for name, x in (values.get("z1_gradient") or {}).items()}
    if "z1" in values:
        numbers["z1"] = values["z1"]
    stored = {name: values[name] for name in ("status", "labels") if values[name] is not None}
    for name, column in numbers.items():
        stored |= {f"{name}_real": column.real, f"{name}_imag": column.imag}
    return stored


def _differs(old: dict[str, NDArray], new: dict[str, NDArray], tolerance: float) -> NDArray:
    """A point that was unresolved claimed nothing, so any label agrees with it."""
    differs = old["status"] != new["status"]
    for name in new.keys() - {"status"}:
        if name == "labels":
            differs |= (old[name] != new[name]) & (old[name] != UNRESOLVED)
        else:
            is_far = np.abs(old[name] - new[name]) > tolerance * (1 + np.abs(new[name]))
            differs |= is_far.reshape(len(differs), -1).any(axis=1)
    return differs
