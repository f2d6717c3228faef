"""Complex arrays and auxiliary variables as variables of a dataset."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray
from jax import Array
from jax.typing import ArrayLike

# As xarray takes them: by name, the dimensions, the values and perhaps the attributes.
DataVariables = dict[str, tuple[Any, ...]]


def complex_variables(name: str, dims: Sequence[str], values: ArrayLike) -> DataVariables:
    """NetCDF has no complex numbers."""
    return {f"{name}_real": (dims, np.real(values)), f"{name}_imag": (dims, np.imag(values))}


def read_complex(dataset: xarray.Dataset, name: str) -> np.ndarray:
    return dataset[f"{name}_real"].values + 1j * dataset[f"{name}_imag"].values


def entry_dims(shape: Sequence[int]) -> list[str]:
    """Names for axes that have no meaning of their own. Any two of one name have one length."""
    return [f"entry_{axis}_of_{size}" for axis, size in enumerate(shape)]


def auxiliary_variables(
    values: Mapping[str, ArrayLike], dims: Sequence[str], prefix: str = "auxiliary"
) -> DataVariables:
    """`dims` are those in front of each variable's own. An attribute holds its name."""
    variables = {}
    for name, value in values.items():
        value, stored = np.asarray(value), f"{prefix}_{name}"
        own = entry_dims(value.shape[len(dims) :])
        parts = {stored: ((*dims, *own), value)}
        if np.iscomplexobj(value):
            parts = complex_variables(stored, (*dims, *own), value)
        if shared := sorted(parts.keys() & variables.keys()):
            raise ValueError(f"Two auxiliary variables would be saved as {shared[0]}. Rename one.")
        variables |= {key: (*part, {prefix: name}) for key, part in parts.items()}
    return variables


def read_auxiliary(dataset: xarray.Dataset) -> dict[str, Array]:
    values = {}
    for stored, variable in dataset.data_vars.items():
        if (name := variable.attrs.get("auxiliary")) is not None:
            is_real = stored == f"auxiliary_{name}"
            values[name] = (
                variable.values if is_real else read_complex(dataset, f"auxiliary_{name}")
            )
    return {name: jnp.asarray(value) for name, value in sorted(values.items())}
