"""Attractors as variables of a dataset."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray
from numpy.typing import DTypeLike, NDArray

from oscred.attractors._attractor import Attractor, Branches
from oscred.attractors._chart import Chart
from oscred.dynamics.memory._delay_line import DelayLine
from oscred.io._variables import DataVariables, auxiliary_variables, complex_variables, read_complex
from oscred.models._slots import Slot
from oscred.spreads._classes import Classes

_NUMBERS = ("frequency", "period", "exponent", "radius", "spread", "margin")


def attractor_variables(attractors: Sequence[Attractor], dim: str = "attractor") -> DataVariables:
    """One row for each attractor, with all the orbits laid end to end."""
    if not attractors:
        return {}
    last = ("population",) * (attractors[0].orbit.ndim - 1)
    none = np.full(attractors[0].orbit.shape[1:], np.nan, attractors[0].orbit.dtype)
    saddles = np.array([none if a.saddle is None else a.saddle for a in attractors])
    columns = {
        name: np.array([getattr(attractor, name) for attractor in attractors])
        for name in ("kind", "symmetric", "locking", *_NUMBERS)
    }
    if any(attractor.on_ring for attractor in attractors):
        columns["on_ring"] = np.array([attractor.on_ring for attractor in attractors])
    columns["samples"] = np.array([len(attractor.orbit) for attractor in attractors])
    orbits = np.concatenate([attractor.orbit for attractor in attractors])
    return (
        {f"{dim}_{name}": ((dim,), column) for name, column in columns.items()}
        | {f"{dim}_coherence": ((dim, *last), np.array([a.coherence for a in attractors]))}
        | complex_variables(f"{dim}_saddle", (dim, *last), saddles)
        | complex_variables(f"{dim}_orbit", (f"{dim}_sample", *last), orbits)
        | _stability_variables(attractors, dim)
        | _memory_variables(attractors, dim)
    )


def read_attractors(dataset: xarray.Dataset, dim: str = "attractor") -> tuple[Attractor, ...]:
    if dim not in dataset.dims:
        return ()
    ends = np.cumsum(dataset[f"{dim}_samples"].values)
    orbits = np.split(read_complex(dataset, f"{dim}_orbit"), ends[:-1])
    saddles = read_complex(dataset, f"{dim}_saddle")

    def cell(name: str, row: int) -> Any:
        return dataset[f"{dim}_{name}"].values[row]

    def numbers(row: int) -> dict[str, Any]:
        return {name: jnp.asarray(cell(name, row)) for name in _NUMBERS}

    attractors = tuple(
        Attractor(
            orbit=jnp.asarray(orbit),
            kind=str(cell("kind", row)),  # pyright: ignore[reportArgumentType]
            saddle=None if np.isnan(saddles[row]).any() else jnp.asarray(saddles[row]),
            symmetric=bool(cell("symmetric", row)),
            on_ring=f"{dim}_on_ring" in dataset and bool(cell("on_ring", row)),
            locking=int(cell("locking", row)),
            **numbers(row),
            **_stability(dataset, dim, row),
        )
        for row, orbit in enumerate(orbits)
    )
    return _with_memory(attractors, dataset, dim) if f"{dim}_chart" in dataset else attractors


def _stability_variables(attractors: Sequence[Attractor], dim: str) -> DataVariables:
    """NaN stands for None, and fills short rows."""
    first = attractors[0].orbit
    width = max([1, *(len(a.multipliers) for a in attractors if a.multipliers is not None)])

    def column(name: str, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray:
        rows = np.full((len(attractors), np.prod(shape, dtype=int)), np.nan, dtype)
        for row, attractor in zip(rows, attractors, strict=True):
            if (values := getattr(attractor, name)) is not None:
                row[: values.size] = np.ravel(values)
        return rows.reshape(-1, *shape)

    last, real = ("population",) * (first.ndim - 1), attractors[0].radius.dtype
    return {
        f"{dim}_transverse": ((dim, *last), column("transverse", first.shape[1:], real)),
        f"{dim}_exponent_error": ((dim,), column("exponent_error", (), real)),
    } | complex_variables(
        f"{dim}_multipliers",
        (dim, f"{dim}_multiplier"),
        column("multipliers", (width,), first.dtype),
    )


def _stability(dataset: xarray.Dataset, dim: str, row: int) -> dict[str, Any]:
    """Older files have none of these."""
    if f"{dim}_transverse" not in dataset:
        return {}
    values = {k: dataset[f"{dim}_{k}"].values[row] for k in ("transverse", "exponent_error")}
    multipliers = read_complex(dataset, f"{dim}_multipliers")[row]
    values["multipliers"] = multipliers[np.isfinite(multipliers)]
    if np.isfinite(values["exponent_error"]):
        values["_coherence"] = dataset[f"{dim}_coherence"].values[row]
    return {name: jnp.asarray(x) for name, x in values.items() if np.isfinite(x).any()}


def _memory_variables(attractors: Sequence[Attractor], dim: str) -> DataVariables:
    """The coordinates of each point and then of the saddle, end to end, and how to read them."""
    known: list[Any] = [a for a in attractors if a._coordinates is not None]
    if not known:
        return {}
    rows = [x for a in known for x in (a._coordinates, a._saddle_coordinates) if x is not None]
    errors = [np.nan if a.truncation_error is None else a.truncation_error for a in attractors]
    variables = complex_variables(
        f"{dim}_memory", (f"{dim}_coordinate",), np.hstack([*map(np.ravel, rows)])
    ) | {
        f"{dim}_chart": ((dim,), np.array([_chart_text(a._chart) for a in attractors])),
        f"{dim}_truncation_error": ((dim,), np.array(errors)),
    }
    if len(known) < len(attractors):
        return variables
    values = {
        name: np.concatenate([a.auxiliary[name] for a in known]) for name in known[0].auxiliary
    }
    return variables | auxiliary_variables(values, (f"{dim}_sample",), f"{dim}_auxiliary")


def _with_memory(
    attractors: Sequence[Attractor], dataset: xarray.Dataset, dim: str
) -> tuple[Attractor, ...]:
    numbers, whole = read_complex(dataset, f"{dim}_memory"), []
    columns = (dataset[f"{dim}_{name}"].values for name in ("chart", "truncation_error"))
    for attractor, text, error in zip(attractors, *columns, strict=True):
        if (chart := _read_chart(str(text))) is not None:
            count, has_saddle = len(attractor.orbit), attractor.saddle is not None
            own, numbers = np.split(numbers, [(count + has_saddle) * len(chart.charges)])
            rows = jnp.asarray(own.reshape(count + has_saddle, -1))
            attractor = dataclasses.replace(
                attractor,
                truncation_error=None if np.isnan(error) else jnp.asarray(error),
                _chart=chart,
                _coordinates=rows[:count],
                _saddle_coordinates=rows[count] if has_saddle else None,
            )
        whole.append(attractor)
    return tuple(whole)


def _chart_text(chart: Chart | None) -> str:
    described = chart and {
        "sizes": {name: float(size) for name, size in chart.sizes.items()},
        "line": chart.line and {"span": float(chart.line.span), "terms": chart.line.terms},
        "auxiliary": [*map(dataclasses.asdict, chart.auxiliary)],
        "signals": [*map(dataclasses.asdict, chart.signals)],
        "moments": chart.moments,
        "classes": chart.classes
        and {
            name: [np.real(x).tolist(), np.imag(x).tolist()]
            for name, x in chart.classes._asdict().items()
        },
    }
    return json.dumps(described)


def _read_chart(text: str) -> Chart | None:
    if (described := json.loads(text)) is None:
        return None
    line = described["line"]
    return Chart(
        {name: jnp.asarray(size, float) for name, size in described["sizes"].items()},
        line and DelayLine(jnp.asarray(line["span"], float), line["terms"]),
        *(
            tuple(Slot(**slot | {"shape": tuple(slot["shape"])}) for slot in described[kind])
            for kind in ("auxiliary", "signals")
        ),
        moments=tuple(described.get("moments", (0, 0))),
        classes=_read_classes(described.get("classes")),
    )


def _read_classes(described: dict[str, list[object]] | None) -> Classes | None:
    """Each array is given by its real and its imaginary part."""
    if described is None:
        return None
    parts = {name: jnp.asarray(x, float) for name, x in described.items()}
    classes = Classes(**{name: real + 1j * imaginary for name, (real, imaginary) in parts.items()})
    return classes._replace(scales=jnp.real(classes.scales))


def branch_variables(branches: Branches | None) -> DataVariables:
    """One row for each model of a map over model parameters."""
    if branches is None:
        return {}
    dims = ("model", "attractor", "population")[: branches.coherence.ndim]
    params = {f"model_{name}": (("model",), np.asarray(x)) for name, x in branches.params.items()}
    return params | {"branch_coherence": (dims, np.asarray(branches.coherence))}


def read_branches(dataset: xarray.Dataset) -> Branches | None:
    if "branch_coherence" not in dataset.data_vars:
        return None
    columns = [str(name) for name in dataset if dataset[name].dims == ("model",)]
    params = {name.removeprefix("model_"): jnp.asarray(dataset[name].values) for name in columns}
    return Branches(params, jnp.asarray(dataset["branch_coherence"].values))
