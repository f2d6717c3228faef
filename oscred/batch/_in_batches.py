"""Call a vectorised function from NumPy on any number of rows, and compile it once."""

from typing import Any

import numpy as np
from jax.dtypes import canonicalize_dtype
from numpy.typing import NDArray

from oscred._compiler import Call

BATCH = 64


def in_batches(call: Call[Any], *columns: NDArray, size: int = BATCH) -> Any:
    """`call(*columns)`, which returns a tuple of arrays, on batches of one size."""
    results = [call(*batch) for batch in _batches(columns, size)]
    count = len(columns[0])
    return tuple(np.concatenate([*map(np.asarray, x)])[:count] for x in zip(*results, strict=True))


def prepare_batches(call: Call[Any], *columns: NDArray, size: int = BATCH) -> None:
    """Have `in_batches` for such columns compiled, while the caller does something else."""
    call.prepare(*_batches(columns, size)[0])


def _batches(columns: tuple[NDArray, ...], size: int) -> list[list[NDArray]]:
    count = len(columns[0])
    rows = np.minimum(np.arange(max(count + -count % size, size)), count - 1)
    typed = [c.astype(canonicalize_dtype(np.result_type(c, float))) for c in columns]
    return [[column[batch] for column in typed] for batch in rows.reshape(-1, size)]
