"""Any result to and from a dataset, by walking its fields.

Each array becomes a variable that is named by its path, such as `history.cost`. All else goes into
the attribute `fields` as JSON, in which a container is an object with one key that names its kind.
Only the classes of `PARTS` are ever built from a file, and no text in it is evaluated.

Runs, scans, maps and diagrams have writers of their own, which give them named axes.
"""

import dataclasses
import json
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray

from oscred.attractors._attractor import Attractor
from oscred.attractors._lyapunov import Spectrum
from oscred.attractors.response._infinitesimal import InfinitesimalResponse
from oscred.attractors.response._phase_response import PhaseResponse
from oscred.attractors.search._edge_state import EdgeState
from oscred.batch._grid import Grid
from oscred.control._ranking import Ranking
from oscred.control._results import (
    CriticalCurve,
    Descent,
    MinimalReset,
    SearchHistory,
    Suppression,
)
from oscred.control.rhythms._result import RhythmStimulus
from oscred.control.waveforms._result import NearMiss, OptimalStimulus
from oscred.dynamics._channel import Channel
from oscred.fitting._evidence import Evidence
from oscred.fitting._result import Fit
from oscred.fitting.checks._verdict import ModelCheck
from oscred.io._attractor_table import attractor_variables, read_attractors
from oscred.io._variables import DataVariables, complex_variables, entry_dims, read_complex
from oscred.maps._estimate import Estimate
from oscred.maps._results import Fractions
from oscred.maps._uncertainty import Uncertainty
from oscred.models import Waveform
from oscred.signals._mean_field import MeanField
from oscred.signals._phase_series import PhaseSeries
from oscred.signals._summary import Curves, PartSummary, Summary
from oscred.solve._saved_run import SavedRun

# These names, and those of the classes' fields, are part of the format. A field that is added later
# needs a default.
RESULTS: dict[str, type] = {
    "attractor": Attractor,
    "critical_curve": CriticalCurve,
    "descent": Descent,
    "edge_state": EdgeState,
    "fit": Fit,
    "fractions": Fractions,
    "infinitesimal_response": InfinitesimalResponse,
    "minimal_reset": MinimalReset,
    "optimal_stimulus": OptimalStimulus,
    "phase_response": PhaseResponse,
    "ranking": Ranking,
    "rhythm_stimulus": RhythmStimulus,
    "spectrum": Spectrum,
    "summary": Summary,
    "suppression": Suppression,
    "uncertainty": Uncertainty,
}
PARTS: dict[str, type] = RESULTS | {
    "channel": Channel,
    "curves": Curves,
    "estimate": Estimate,
    "evidence": Evidence,
    "grid": Grid,
    "mean_field": MeanField,
    "model_check": ModelCheck,
    "near_miss": NearMiss,
    "part_summary": PartSummary,
    "phase_series": PhaseSeries,
    "run": SavedRun,
    "search_history": SearchHistory,
    "waveform": Waveform,
}
_NAMES = {kind: name for name, kind in PARTS.items()}


def fields_dataset(result: object) -> xarray.Dataset:
    variables: DataVariables = {}
    tree = _written(result, (), variables)
    return xarray.Dataset(variables, attrs={"fields": json.dumps(tree)})


def read_fields(dataset: xarray.Dataset) -> Any:
    result = _read(json.loads(dataset.attrs["fields"]), dataset)
    if type(result) is not RESULTS[dataset.attrs["result"]]:
        raise ValueError(f"its fields are not those of a {dataset.attrs['result']}.")
    return result


def _written(value: object, path: tuple[str, ...], variables: DataVariables) -> object:
    """The JSON for a value, whose arrays are added to `variables`."""

    def each(items: Iterable[tuple[Any, object]]) -> dict[str, object]:
        return {key: _written(x, (*path, str(key).lstrip("_")), variables) for key, x in items}

    if isinstance(value, jax.Array | np.ndarray | np.generic):
        name, array = _free_name(path, variables), np.asarray(value)
        if np.iscomplexobj(array):
            variables |= complex_variables(name, entry_dims(array.shape), array)
        else:
            variables[name] = entry_dims(array.shape), array
        return {"jax" if isinstance(value, jax.Array) else "numpy": name}
    if isinstance(value, Attractor):
        name = _free_name(path or ("attractor",), variables)
        variables |= attractor_variables([value], name)
        return {_NAMES[type(value)]: name}
    if type(value) in _NAMES:
        return {_NAMES[type(value)]: each(_fields_of(value).items())}
    if isinstance(value, dict):
        return {"dict": each(value.items())}
    if isinstance(value, tuple | list):
        return {"tuple" if isinstance(value, tuple) else "list": [*each(enumerate(value)).values()]}
    return value


def _read(node: Any, dataset: xarray.Dataset) -> Any:
    if not isinstance(node, dict):
        return node
    [(kind, content)] = node.items()
    if kind in ("jax", "numpy"):
        array = dataset[content].values if content in dataset else read_complex(dataset, content)
        return jnp.asarray(array) if kind == "jax" else array[()]
    if kind in ("tuple", "list"):
        items = [_read(x, dataset) for x in content]
        return tuple(items) if kind == "tuple" else items
    if isinstance(content, str):
        [attractor] = read_attractors(dataset, content)
        return _built(PARTS[kind], _fields_of(attractor))
    fields = {name: _read(x, dataset) for name, x in content.items()}
    return fields if kind == "dict" else _built(PARTS[kind], fields)


def _fields_of(value: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return value._asdict() if isinstance(value, tuple) else vars(value)  # pyright: ignore[reportAttributeAccessIssue]


def _built(kind: type, fields: dict[str, Any]) -> Any:
    """Without its constructor, whose arguments need not be its fields."""
    if issubclass(kind, tuple):
        return kind(**fields)
    if dataclasses.is_dataclass(kind):
        fields = {
            field.name: fields[field.name]
            if field.default is dataclasses.MISSING
            else fields.get(field.name, field.default)
            for field in dataclasses.fields(kind)
        }
    value = object.__new__(kind)
    vars(value).update(fields)
    return value


def _free_name(path: tuple[str, ...], variables: DataVariables) -> str:
    """A user's parameter may be called `z_real`, beside a complex `z`."""
    name = ".".join(path)
    while any(taken in variables for taken in (name, f"{name}_real", f"{name}_imag")):
        name += "_"
    return name
