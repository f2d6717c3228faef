"""Bifurcation diagrams to and from datasets. The points of all branches lie end to end."""

import functools
import json
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
import xarray
from numpy.typing import NDArray

from oscred.continuation._diagram import NUMBERS, Branch, BranchPoint, Diagram, Gap
from oscred.continuation._regions import Region
from oscred.io._variables import DataVariables, complex_variables, entry_dims, read_complex

_NAMED = "params", "low", "mean", "high"
_OWN_DIMS = {
    "eigenvalues": "mode",
    "multipliers": "mode",
    "transverse": "population",
    "z1": "population",
}


def diagram_dataset(diagram: Diagram) -> xarray.Dataset:
    branches, points = diagram.branches, diagram.points
    variables = {
        "branch_kind": ("branch", np.array([x.kind for x in branches], str)),
        "branch_samples": ("branch", np.array([*map(len, branches)], int)),
        "branch_ends": (
            ("branch", "end"),
            np.array([x.ends for x in branches], str).reshape(-1, 2),
        ),
        "branch_ratio": ("branch", np.array([x.ratio or "" for x in branches], str)),
        "special_kind": ("special", np.array([x.kind for x in points], str)),
        "special_branch": ("special", np.array([x.branch for x in points], int)),
        "unexplained_value": ("unexplained", diagram.unexplained),
    }
    variables |= _variables(branches, np.concatenate, "", "sample")
    variables |= _variables(points, np.stack, "special_", "special")
    attributes = {"bounds": json.dumps(diagram.bounds), "lost": json.dumps(diagram.lost)}
    return xarray.Dataset(variables, attrs=attributes | {"regions": json.dumps(diagram.regions)})


def read_diagram(dataset: xarray.Dataset) -> Diagram:
    def column(name: str) -> list[Any]:
        return dataset[name].values.tolist()

    bounds = {name: tuple(ends) for name, ends in json.loads(dataset.attrs["bounds"]).items()}
    ends, counts = np.cumsum(column("branch_samples")), column("branch_samples")

    table = functools.cache(lambda prefix: _numbers(dataset, prefix))

    def rows(prefix: str, index: int | slice) -> dict[str, Any]:
        numbers = jax.tree.map(lambda x: x[index], table(prefix))
        params = numbers["params"]
        return numbers | {"params": {k: float(params[k]) if prefix else params[k] for k in bounds}}

    # Files of earlier releases have no ratios, regions or Lyapunov coefficients.
    ratios = column("branch_ratio") if "branch_ratio" in dataset else [""] * len(counts)
    regions = json.loads(dataset.attrs.get("regions", "[]"))
    branches = zip(column("branch_kind"), column("branch_ends"), ratios, ends, counts, strict=True)
    points = enumerate(zip(column("special_kind"), column("special_branch"), strict=True))
    return Diagram(
        bounds,
        tuple(
            Branch(kind, **rows("", slice(end - n, end)), ends=tuple(why), ratio=ratio or None)
            for kind, why, ratio, end, n in branches
        ),
        tuple(BranchPoint(kind, **rows("special_", k), branch=on) for k, (kind, on) in points),
        tuple(Gap(*gap) for gap in json.loads(dataset.attrs["lost"])),
        dataset["unexplained_value"].values,
        dataset.attrs["settings"],
        tuple(Region(params, tuple(attractors)) for params, attractors in regions),
    )


def _variables(
    parts: Sequence[Any], join: Callable[..., NDArray], prefix: str, dim: str
) -> DataVariables:
    """Attributes say which field and which name a variable holds."""
    if not parts:
        return {}
    variables = {}
    for field, values in jax.tree.map(lambda *x: join(x), *(x.numbers() for x in parts)).items():
        for name, x in values.items() if field in _NAMED else [(None, values)]:
            own = entry_dims(x.shape[1:])
            dims = (dim, _OWN_DIMS[field]) if field in _OWN_DIMS and own else (dim, *own)
            if name is not None:
                variables[f"{prefix}{field}_{name}"] = (
                    dims,
                    x,
                    {"field": prefix + field, "name": name},
                )
            elif np.iscomplexobj(x):
                variables |= complex_variables(prefix + field, dims, x)
            else:
                variables[prefix + field] = dims, x
    return variables


def _numbers(dataset: xarray.Dataset, prefix: str) -> dict[str, Any]:
    def read(field: str) -> Any:
        if field.removeprefix(prefix) in _NAMED:
            own = (x for x in dataset.data_vars.values() if x.attrs.get("field") == field)
            return {x.attrs["name"]: x.values for x in own}
        if field == prefix + "first_lyapunov" and field not in dataset:
            return np.full(len(dataset[prefix + "period"]), np.nan)
        return dataset[field].values if field in dataset else read_complex(dataset, field)

    return {field: read(prefix + field) for field in NUMBERS}
