"""A sparse matrix that multiplies rows as a dense one does."""

from typing import Any

import numpy as np
import scipy
from numpy.typing import DTypeLike, NDArray

_LARGEST_DENSE = 128  # rows. Up to here, SciPy's overhead costs more than the zeros.


class RowMultiplier:
    """For `x @ matrix`, where x may have any leading axes. `np.asarray` gives it whole."""

    __array_ufunc__ = None  # so that NumPy leaves the product to this class

    def __init__(self, matrix: Any) -> None:
        self._transpose = scipy.sparse.csr_array(matrix.T)

    def __rmatmul__(self, x: NDArray) -> NDArray:
        product = (self._transpose @ x.reshape(-1, x.shape[-1]).T).T
        return product.reshape(*x.shape[:-1], self._transpose.shape[0])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray:
        return self._transpose.T.toarray()


def for_rows(matrix: Any) -> Any:
    """One of SciPy's sparse matrices, in its quickest form for `x @ matrix`."""
    return matrix.toarray() if max(matrix.shape) <= _LARGEST_DENSE else RowMultiplier(matrix)


def binary_probes(size: int) -> NDArray:
    """A row of ones, and a row for each binary digit of the indices."""
    digits = np.arange(size) >> np.arange(size.bit_length())[:, None] & 1
    return np.vstack([np.ones(size), digits])


def from_probes(images: NDArray, size: int) -> Any:
    """A sparse matrix of whole numbers with at most one in each column, from `probes @ matrix`."""
    values, *digits = images.round()
    columns = np.flatnonzero(values)
    rows = sum((digit[columns] != 0) << k for k, digit in enumerate(digits))
    return scipy.sparse.csr_array((values[columns], (rows, columns)), (size, len(values)))
