"""Call a vectorised function from NumPy on any number of rows, and compile it once."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.dtypes import canonicalize_dtype
from numpy.typing import NDArray

from oscred._compiler import Call

BATCH = 64
_NUMBERS_AT_ONCE = 2**22  # in the results of one batch; its work takes some ten times as many
_BATCHES_UNDER_WAY = 4


def rows_that_fit(numbers: int, most: int = BATCH) -> int:
    """The size of a batch whose rows each give so many numbers: a power of two, at least 1."""
    return min(most, 2 ** (max(_NUMBERS_AT_ONCE // numbers, 1).bit_length() - 1))


def in_batches(call: Callable[..., Any], *columns: NDArray, size: int = BATCH) -> Any:
    """`call(*columns)`, which returns a tuple of arrays, on batches of one size."""
    if len(columns[0]) == size:  # the quick way, for a caller who comes very often
        return tuple(map(np.array, call(*map(_typed, columns))))
    results: list[Any] = []
    for batch in _batches(columns, size):
        results.append(call(*batch))
        # A call returns before its work is done, and each that waits holds its working memory.
        if len(results) > _BATCHES_UNDER_WAY:
            jax.block_until_ready([*results[-1 - _BATCHES_UNDER_WAY]])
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
