"""Call a vectorised function from NumPy on any number of rows, and compile it once."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from jax.dtypes import canonicalize_dtype
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._compiler import Call
from oscred._support._activity import working_time
from oscred.batch._cores import cores, on_threads

BATCH = 64
_NUMBERS_AT_ONCE = 2**22  # in the results of one batch; its work takes some ten times as many
_MOST_THREADS = 4  # each holds the working memory of a batch
_WORTH_THREADS = 2e-3  # seconds for one batch, of which starting threads costs a tenth


def rows_that_fit(numbers: int, most: int = BATCH) -> int:
    """The size of a batch whose rows each give so many numbers: a power of two, at least 1."""
    return min(most, 2 ** (max(_NUMBERS_AT_ONCE // numbers, 1).bit_length() - 1))


def in_batches(
    call: Callable[..., Iterable[ArrayLike]], *columns: NDArray, size: int = BATCH
) -> Any:
    """`call(*columns)`, which returns a tuple of arrays, on batches of one size."""
    if len(columns[0]) == size:  # the quick way, for a caller who comes very often
        return tuple(map(np.array, call(*map(_typed, columns))))

    def result_of(batch: list[NDArray]) -> list[NDArray]:
        return [*map(np.asarray, call(*batch))]

    # The time of the first batch decides whether the others are worth threads.
    (first, *others), start = _batches(columns, size), working_time()
    results, threads = [result_of(first)], min(cores(), _MOST_THREADS, len(others))
    if threads > 1 and working_time() - start > _WORTH_THREADS:
        results += on_threads(result_of, others, threads)
    else:
        results += map(result_of, others)
    return tuple(np.concatenate(parts)[: len(columns[0])] for parts in zip(*results, strict=True))


def named_in_batches(
    call: Callable[..., dict[str, Any]], *columns: NDArray, size: int = BATCH
) -> dict[str, NDArray]:
    """`in_batches`, for a call that returns a dictionary of arrays."""
    names = []

    def values(*batch: NDArray) -> Iterable[ArrayLike]:
        names[:] = (named := call(*batch))
        return named.values()

    results = in_batches(values, *columns, size=size)
    return dict(zip(names, results, strict=True))


def prepare_batches(call: Call[Any], *columns: NDArray, size: int = BATCH) -> None:
    """Have `in_batches` for such columns compiled, while the caller does something else."""
    call.prepare(*_batches(columns, size)[0])


def _batches(columns: tuple[NDArray, ...], size: int) -> list[list[NDArray]]:
    """The columns cut into batches. The last row is repeated to fill the last batch."""
    count = len(columns[0])
    rows = np.minimum(np.arange(max(count + -count % size, size)), count - 1)
    typed = [*map(_typed, columns)]
    return [[column[batch] for column in typed] for batch in rows.reshape(-1, size)]


def _typed(column: NDArray) -> NDArray:
    return column.astype(canonicalize_dtype(np.result_type(column, float)))
