"""Results to and from xarray datasets, which is the saved format."""

import dataclasses
import json
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray

from oscred import __version__
from oscred._result import about
from oscred._support._tracing import is_traced
from oscred.batch._grid import Grid
from oscred.continuation._diagram import Diagram
from oscred.io._attractor_table import (
    attractor_variables,
    branch_variables,
    read_attractors,
    read_branches,
)
from oscred.io._diagram_dataset import diagram_dataset, read_diagram
from oscred.io._fields import RESULTS, fields_dataset, read_fields
from oscred.io._variables import (
    DataVariables,
    auxiliary_variables,
    complex_variables,
    read_auxiliary,
    read_complex,
)
from oscred.maps._results import BasinMap, Scan
from oscred.solve._run import Run
from oscred.solve._saved_run import SavedRun
from oscred.solve._status import Status

FORMAT_VERSION = 1
_KINDS = {SavedRun: "run", Scan: "scan", BasinMap: "basin_map", Diagram: "diagram"}
_KINDS |= {kind: name for name, kind in RESULTS.items()}


def to_dataset(result: Any) -> xarray.Dataset:
    if is_traced(result):
        raise ValueError("This result is being traced. Save one from outside `grad` and `jit`.")
    if np.ndim(getattr(result, "status", 0)) > len(getattr(result, "dims", ())):
        raise ValueError("This result came out of `jax.vmap`. Save its members one by one.")
    if isinstance(result, Diagram):
        return _stamped(diagram_dataset(result), result)
    if type(result) in RESULTS.values():
        return _stamped(fields_dataset(result._for_file()), result)
    if isinstance(result, Run):
        result = SavedRun.of(result)
    dataset = _run_dataset(result) if isinstance(result, SavedRun) else _grid_dataset(result)
    dataset["status"].attrs["codes"] = ", ".join(f"{s.value}: {s.name}" for s in Status)
    return _stamped(dataset, result)


def _stamped(dataset: xarray.Dataset, result: Any) -> xarray.Dataset:
    return dataset.assign_attrs(
        format_version=FORMAT_VERSION,
        oscred_version=__version__,
        result=_KINDS[type(result)],
        settings=getattr(result, "settings_json", "{}"),
        subject=json.dumps(getattr(result, "subject", {}), default=str),
    )


def from_dataset(dataset: xarray.Dataset, source: str) -> Any:
    require_known_format(dataset.attrs, source)
    try:
        readers = {"run": _run, "scan": _scan, "basin_map": _basin_map, "diagram": read_diagram}
        readers |= dict.fromkeys(RESULTS, read_fields)
        read = readers[dataset.attrs["result"]]
        return about(read(dataset), json.loads(dataset.attrs.get("subject", "{}")))
    except KeyError as error:
        raise ValueError(f"{source} is incomplete: {error}") from error
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(f"{source} is damaged: {error}") from error


def require_known_format(attributes: Any, source: str) -> None:
    version = attributes.get("format_version")
    if version is None or "oscred_version" not in attributes:
        raise ValueError(f"{source} was not written by oscred: it lacks a `format_version`.")
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{source} has format version {version}, and this oscred reads version "
            f"{FORMAT_VERSION}. Upgrade oscred."
        )


def axis_variables(dataset: Any) -> dict[str, str]:
    """The variable that holds each axis. Its name differs where the format uses the axis's own."""
    names = json.loads(dataset.attrs["axes"])
    return dict(
        zip(names, json.loads(dataset.attrs.get("axis_variables", "0")) or names, strict=True)
    )


def _run_dataset(run: SavedRun) -> xarray.Dataset:
    last = ("population",) * (run.moments.ndim - 2)
    variables = complex_variables("z", ("t", "n", *last), np.asarray(run.moments)) | {
        "coherence": (("t", *last), np.asarray(run.coherence)),
        "status": ((), np.asarray(run.status)),
        "truncation_error": ((), np.asarray(run.truncation_error)),
    }
    variables |= {f"output_{k}": (("t", *last), np.asarray(v)) for k, v in run.outputs.items()}
    variables |= auxiliary_variables(run.auxiliary, ("t",))
    coordinates = {"t": np.asarray(run.ts), "n": np.arange(1, run.moments.shape[1] + 1)}
    return xarray.Dataset(variables, coordinates)


def _run(dataset: xarray.Dataset) -> SavedRun:
    ts, status, error = (_array(dataset, name) for name in ("t", "status", "truncation_error"))
    names = [str(name) for name in dataset if str(name).startswith("output_")]
    outputs = {name.removeprefix("output_"): _array(dataset, name) for name in names}
    moments = jnp.asarray(read_complex(dataset, "z"))
    return SavedRun(
        ts, status, error, outputs, moments, dataset.attrs["settings"], read_auxiliary(dataset)
    )


def _grid_dataset(result: Any) -> xarray.Dataset:
    grid = result.grid
    # The axes stand under their numbers until it is known which names are free.
    dims = dataclasses.replace(grid, names=tuple(map(str, range(len(grid.names))))).dims
    variables: DataVariables = {"status": (dims, np.asarray(result.status))}
    if result.labels is not None:
        meaning = {"meaning": "index along `attractor`; -1 is unresolved"}
        variables["labels"] = (dims, np.asarray(result.labels), meaning)
    if isinstance(result, BasinMap):
        variables["times"] = (dims, np.asarray(result.times))
        variables |= branch_variables(result.branches)
    else:
        variables |= auxiliary_variables(result.auxiliary, dims)
        dims = dims + ("population",) * (result.z1.ndim - len(dims))
        variables["coherence"] = (dims, np.asarray(result.coherence))
        variables |= complex_variables("z1", dims, np.asarray(result.z1))
        for name, gradient in (result.gradient if result.z1_gradient else {}).items():
            variables[f"gradient_{name}"] = (dims, np.asarray(gradient))
            variables |= complex_variables(
                f"z1_gradient_{name}", dims, np.asarray(result.z1_gradient[name])
            )
    variables |= attractor_variables(result.attractors)
    taken = {*variables, "point", "trial", "attractor", "attractor_sample", "population", "model"}
    stored = {}
    for number, name in enumerate(grid.names):
        while name in taken or (name != grid.names[number] and name in grid.names):
            name += "_axis"
        stored[str(number)] = name
    variables = {k: ([stored.get(d, d) for d in x[0]], *x[1:]) for k, x in variables.items()}
    coordinates = {
        name: ("point" if grid.scattered else name, np.asarray(values))
        for name, values in zip(stored.values(), grid.values, strict=True)
    }
    attributes = {"axes": json.dumps(grid.names)}
    if tuple(stored.values()) != grid.names:
        attributes["axis_variables"] = json.dumps([*stored.values()])
    return xarray.Dataset(variables, coordinates, attributes)


def _common_fields(dataset: xarray.Dataset) -> dict[str, Any]:
    axes = axis_variables(dataset)
    return {
        "grid": Grid(
            tuple(axes),
            tuple(_array(dataset, name) for name in axes.values()),
            "point" in dataset.dims,
            dataset.sizes.get("trial"),
        ),
        "status": _array(dataset, "status"),
        "labels": _array(dataset, "labels") if "labels" in dataset.data_vars else None,
        "attractors": read_attractors(dataset),
        "settings_json": dataset.attrs["settings"],
    }


def _scan(dataset: xarray.Dataset) -> Scan:
    fields = _common_fields(dataset)
    gradient = {
        name: jnp.asarray(read_complex(dataset, f"z1_gradient_{name}"))
        for name in fields["grid"].names
        if f"gradient_{name}" in dataset.data_vars
    }
    fields["auxiliary"] = read_auxiliary(dataset)
    return Scan(z1=jnp.asarray(read_complex(dataset, "z1")), z1_gradient=gradient or None, **fields)


def _basin_map(dataset: xarray.Dataset) -> BasinMap:
    fields = _common_fields(dataset) | {"labels": _array(dataset, "labels")}
    return BasinMap(times=_array(dataset, "times"), branches=read_branches(dataset), **fields)


def _array(dataset: xarray.Dataset, name: str) -> Any:
    return jnp.asarray(dataset[name].values)
