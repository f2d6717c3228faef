"""Attractors as variables of a dataset."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray

from oscred.attractors._attractor import Attractor, Branches

_NUMBERS = ("frequency", "period", "exponent", "radius", "spread", "margin")


def complex_variables(name: str, dims: Sequence[str], values: Any) -> dict[str, Any]:
    """NetCDF has no complex numbers."""
    return {f"{name}_real": (dims, np.real(values)), f"{name}_imag": (dims, np.imag(values))}


def read_complex(dataset: xarray.Dataset, name: str) -> np.ndarray:
    return dataset[f"{name}_real"].values + 1j * dataset[f"{name}_imag"].values


def attractor_variables(attractors: Sequence[Attractor], dim: str = "attractor") -> dict[str, Any]:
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
    columns["samples"] = np.array([len(attractor.orbit) for attractor in attractors])
    orbits = np.concatenate([attractor.orbit for attractor in attractors])
    return (
        {f"{dim}_{name}": ((dim,), column) for name, column in columns.items()}
        | {f"{dim}_coherence": ((dim, *last), np.array([a.coherence for a in attractors]))}
        | complex_variables(f"{dim}_saddle", (dim, *last), saddles)
        | complex_variables(f"{dim}_orbit", (f"{dim}_sample", *last), orbits)
    )


def read_attractors(dataset: xarray.Dataset, dim: str = "attractor") -> tuple[Attractor, ...]:
    if dim not in dataset.dims:
        return ()
    ends = np.cumsum(dataset[f"{dim}_samples"].values)
    orbits = np.split(read_complex(dataset, f"{dim}_orbit"), ends[:-1])
    saddles = read_complex(dataset, f"{dim}_saddle")

    def cell(name: str, row: int) -> Any:
        return dataset[f"{dim}_{name}"].values[row]

    return tuple(
        Attractor(
            orbit=jnp.asarray(orbit),
            kind=str(cell("kind", row)),  # pyright: ignore[reportArgumentType]
            saddle=None if np.isnan(saddles[row]).any() else jnp.asarray(saddles[row]),
            symmetric=bool(cell("symmetric", row)),
            locking=int(cell("locking", row)),
            **{name: jnp.asarray(cell(name, row)) for name in _NUMBERS},
        )
        for row, orbit in enumerate(orbits)
    )


def branch_variables(branches: Branches | None) -> dict[str, Any]:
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
