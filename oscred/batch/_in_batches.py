"""Call a vectorised function from NumPy on any number of rows, and compile it once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax.dtypes import canonicalize_dtype
from numpy.typing import NDArray

from oscred._compiler import Call

BATCH = 64


def in_batches(call: Callable[..., Any], *columns: NDArray, size: int = BATCH) -> Any:
    """`call(*columns)`, which returns a tuple of arrays, on batches of one size."""
    if len(columns[0]) == size:  # the quick way, for a caller who comes very often
        return tuple(map(np.array, call(*map(_typed, columns))))
    results = [call(*batch) for batch in _batches(columns, size)]
    count = len(columns[0])
    return tuple(np.concatenate([*map(np.asarray, x)])[:count] for x in zip(*results, strict=True))


def prepare_batches(call: Call[Any], *columns: NDArray, size: int = BATCH) -> None:
    """Have `in_batches` for such columns compiled, while the caller does something else."""
    call.prepare(*_batches(columns, size)[0])


def _batches(columns: tuple[NDArray, ...], size: int) -> list[list[NDArray]]:
    count = len(columns[0])
    rows = np.minimum(np.arange(max(count + -count % size, size)), count - 1)
    typed = [*map(_typed, columns)]
    return [[column[batch] for column in typed] for batch in rows.reshape(-1, size)]


def _typed(column: NDArray) -> NDArray:
    return column.astype(canonicalize_dtype(np.result_type(column, float)))
