"""Who receives from whom, and the sum of what each population receives."""

import abc
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import as_count, as_inexact, as_real, enforce, finite, non_negative
from oscred._support._math import matmul
from oscred._support._tracing import is_traced

MOST_POPULATIONS = 100_000
_LARGEST_WITHOUT_FFT = 24  # a small matrix is as quick, and fits into a kernel


class Connections(abc.ABC):
    """The pattern of a matrix K, whose row i receives from the column j."""

    count: int

    @staticmethod
    def of(name: str, matrix: Any) -> "Connections":
        shape = (
            np.shape(matrix) if scipy.sparse.issparse(matrix) else as_real(name, matrix, 2).shape
        )
        if len(shape) != 2 or shape[0] != shape[1]:
            raise ValueError(f"`{name}` must be a square matrix, got shape {shape}.")
        as_count(f"len({name})", shape[0], most=MOST_POPULATIONS)
        return _Sparse(matrix) if scipy.sparse.issparse(matrix) else _Dense(shape[0])

    def values(self, name: str, given: Any) -> Array:
        """One number for all, or from a matrix, one for each connection."""
        shape = given.shape if scipy.sparse.issparse(given) else as_real(name, given, None).shape
        if shape not in ((), (self.count,) * 2):
            raise ValueError(
                f"`{name}` must be a number or of shape {(self.count,) * 2}, got {shape}."
            )
        return as_real(name, self._taken(name, given) if shape else given, ndim=None)

    def delays(self, given: Any) -> Array:
        """As a parameter whose last axis is that of the sources."""
        values = self.values("delays", given)
        return self._by_source(values) if values.ndim else values

    @abc.abstractmethod
    def total(self, weights: Array, signals: Array) -> Array:
        """Σ_j K_ij s_j, for one signal of each population or for what `delays` reads of them."""

    @abc.abstractmethod
    def _taken(self, name: str, matrix: Any) -> ArrayLike: ...

    def _by_source(self, values: Array) -> Array:
        return values


class _Dense(Connections):
    def __init__(self, count: int) -> None:
        self.count = count

    def total(self, weights: Array, signals: Array) -> Array:
        return matmul(weights, signals) if signals.ndim == 1 else (weights * signals).sum(axis=1)

    def _taken(self, name: str, matrix: Any) -> ArrayLike:
        return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


class _Sparse(Connections):
    """Its values are in the order of SciPy's CSR format.

    Delays are held in a table, whose column j lists the connections that leave the source j.
    """

    def __init__(self, matrix: Any) -> None:
        pattern = scipy.sparse.coo_array(scipy.sparse.csr_array(matrix), copy=True)
        pattern.sum_duplicates()
        self.count, (self._targets, self._sources) = matrix.shape[0], pattern.coords
        if not pattern.nnz:
            raise ValueError("A sparse `coupling` must hold at least one connection.")
        order = np.argsort(self._sources, kind="stable")
        firsts = np.searchsorted(self._sources[order], self._sources[order])
        self._rows = np.empty(len(order), np.int32)  # of each connection in that table
        self._rows[order] = np.arange(len(order)) - firsts

    def total(self, weights: Array, signals: Array) -> Array:
        sent = signals[self._sources] if signals.ndim == 1 else signals[self._rows, self._sources]
        return jax.ops.segment_sum(
            weights * sent, self._targets, self.count, indices_are_sorted=True
        )

    def _taken(self, name: str, matrix: Any) -> ArrayLike:
        if scipy.sparse.issparse(matrix):
            matrix = scipy.sparse.csr_array(matrix)
        elif not is_traced(matrix):
            matrix = np.asarray(matrix)
        values = matrix[self._targets, self._sources]
        # Checked here, where the row and the column of a bad value are known.
        check = (non_negative if name == "delays" else finite)(name, values)
        if not is_traced(values) and not np.all(check.holds):
            k = np.argmin(check.holds)
            place = f"{self._targets[k]}, {self._sources[k]}"
            raise ValueError(
                f"`{name}` must be {check.expected}, got {values[k]} at index {place}."
            )
        return values

    def _by_source(self, values: Array) -> Array:
        index = np.zeros((self._rows.max() + 1, self.count), np.int32)  # the rest repeat the first
        index[self._rows, self._sources] = np.arange(len(self._rows))
        return as_real(
            "delays", values[index] if is_traced(values) else np.asarray(values)[index], 2
        )


def ring_kernel(name: str, kernel: Callable[[Array], ArrayLike] | ArrayLike, size: int) -> Array:
    """Its values at the distances 2πk/size, each taken between −π and π."""
    if callable(kernel):
        x = 2 * np.pi * np.fft.fftfreq(size)
        values = as_inexact(f"{name}(x)", kernel(x))  # pyright: ignore[reportArgumentType]
        values = values if values.ndim else jnp.full(size, values)
    else:
        values = as_inexact(name, kernel)
    if values.shape != (size,):
        raise ValueError(
            f"`{name}` must give one value for each of the {size} distances, got shape "
            f"{values.shape}."
        )
    enforce(finite(name, values))
    return values


def around_ring(kernel: Array, signals: Array) -> Array:
    """Σ_j kernel(x_i − x_j)·s_j / size."""
    size = len(kernel)
    if size <= _LARGEST_WITHOUT_FFT:
        return matmul(kernel[np.subtract.outer(*[np.arange(size)] * 2) % size] / size, signals)
    total = jnp.fft.ifft(jnp.fft.fft(kernel / size) * jnp.fft.fft(signals))
    return total if jnp.iscomplexobj(kernel) or jnp.iscomplexobj(signals) else total.real
