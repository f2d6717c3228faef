"""The eigenvalues of a long product of matrices, some of which may be 1e30 and others 1e-30."""

import numpy as np
from numpy.typing import NDArray

_MOST_SPREAD = 1e6
_LARGEST_CYCLIC_MATRIX = 128
_TINY = 1e-300


def log_multipliers(factors: NDArray, keep_small: bool = False) -> NDArray:
    """The complex logarithms for factors[-1] @ ... @ factors[0], the largest first.

    Factors are multiplied only while that spoils no multiplier of size 1, or with `keep_small` none
    at all. The k that are left fill a cyclic matrix, whose eigenvalues are the k-th roots.
    """
    size = factors.shape[-1]
    if not size:
        return np.zeros(0, complex)
    factors, scales = _normalised(factors, np.zeros(len(factors)))
    while len(factors) > 1:
        if len(factors) % 2:
            factors, scales = np.concatenate([factors, np.eye(size)[None]]), np.append(scales, 0)
        paired = _normalised(factors[1::2] @ factors[::2], scales[1::2] + scales[::2])
        if len(factors) * size <= _LARGEST_CYCLIC_MATRIX and (
            paired[1].max() > np.log(_MOST_SPREAD)
            or (keep_small and np.linalg.cond(paired[0]).max() > _MOST_SPREAD)
        ):
            break
        factors, scales = paired
    count, blocks = len(factors), np.arange(len(factors))
    cyclic = np.zeros((count, size, count, size))
    cyclic[(blocks + 1) % count, :, blocks] = factors
    roots = np.linalg.eigvals(cyclic.reshape(count * size, -1))
    logs = count * np.log(np.where(roots == 0, _TINY, roots).astype(complex))
    # One root of each lies in this sector, which is turned a little to hold the negative ones.
    logs = logs[abs(np.imag(logs) - 1e-6) < np.pi] + scales.sum()
    logs = np.append(logs, np.full(size, np.log(_TINY)))
    return logs[np.lexsort((-np.imag(logs), -np.real(logs)))][:size]


def with_neutral(logs: NDArray, neutral: int) -> NDArray:
    """The multipliers themselves, with so many that are 1, by falling modulus."""
    values = np.append(np.ones(neutral), np.exp(np.real(logs).clip(max=700) + 1j * np.imag(logs)))
    values = np.where(abs(np.imag(values)) < 1e-12 * abs(values), np.real(values), values)
    return values[np.argsort(-abs(values), kind="stable")]


def _normalised(factors: NDArray, scales: NDArray) -> tuple[NDArray, NDArray]:
    norms = np.linalg.norm(factors, axis=(1, 2)) + _TINY
    return factors / norms[:, None, None], scales + np.log(norms)
