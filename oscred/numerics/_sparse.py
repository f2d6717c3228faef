"""A sparse matrix that multiplies rows as a dense one does."""

from typing import Any

import scipy
from numpy.typing import DTypeLike, NDArray

_LARGEST_DENSE = 128  # rows. Up to here, SciPy's overhead costs more than the zeros.


class RowMultiplier:
    """For `x @ matrix`, where x may have any leading axes. `np.asarray` gives it whole."""

    __array_ufunc__ = None  # so that NumPy leaves the product to this class

    def __init__(self, matrix: NDArray) -> None:
        self._transpose = scipy.sparse.csr_array(matrix.T)

    def __rmatmul__(self, x: NDArray) -> NDArray:
        product = (self._transpose @ x.reshape(-1, x.shape[-1]).T).T
        return product.reshape(*x.shape[:-1], self._transpose.shape[0])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray:
        return self._transpose.T.toarray()


def for_rows(matrix: NDArray) -> Any:
    """A matrix with few entries that are not zero, in its quickest form for `x @ matrix`."""
    return matrix if max(matrix.shape) <= _LARGEST_DENSE else RowMultiplier(matrix)
