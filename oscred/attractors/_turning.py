"""The turning of all phases that brings one state nearest to another.

Turning by θ multiplies a number of charge q by exp(iqθ). Z_1 has the charge 1, and an auxiliary
variable −1, 0, 1 or 2. The functions take NumPy's or JAX's arrays, and that module as `xp`.
"""

from types import ModuleType
from typing import Any

import numpy as np

from oscred._support._math import abs2


def aligned(z: Any, to: Any, charges: Any, xp: ModuleType, axis: int | None = None) -> Any:
    """z, turned as near to `to` as the symmetry allows. With `axis`, each state along it is."""
    if charges is None:
        return z
    products, kinds = xp.conj(z) * to, np.unique(charges).tolist()
    if kinds == [1]:
        return z * _direction(products.sum(axis, keepdims=True), xp)
    sums = {q: (products * (charges == q)).sum(axis, keepdims=True) for q in kinds}
    first = sums[1] + xp.conj(sums[-1]) if -1 in sums else sums[1]
    turn = best_turn(first, sums.get(2), xp)
    return z * sum(turn**q * (charges == q) for q in kinds)


def best_turn(first: Any, second: Any, xp: ModuleType) -> Any:
    """The exp(iθ) for the largest Re(first·exp(−iθ) + second·exp(−2iθ)). `second` may be None.

    It is exact for two states that a turning makes equal, and right to first order near them.
    """
    turn = _direction(first, xp)
    if second is None:
        return turn
    # At incoherence only `second` is left. Of its two roots, `first` prefers one.
    root = xp.exp(0.5j * xp.angle(_direction(second, xp)))
    root = xp.where((first * xp.conj(root)).real < 0, -root, root)
    turn = xp.where(abs(first) < 4 * abs(second), root, turn)
    once, twice = first * xp.conj(turn), second * xp.conj(turn) ** 2
    curvature = once.real + 4 * twice.real
    newton_step = (once.imag + 2 * twice.imag) / xp.where(curvature > 0, curvature, np.inf)
    return turn * xp.exp(1j * xp.clip(newton_step, -0.5, 0.5))


def _direction(z: Any, xp: ModuleType) -> Any:
    """z/|z|, and 1 at 0."""
    size2 = abs2(z)
    tiny = size2 < xp.finfo(size2.dtype).tiny ** 0.5
    return xp.where(tiny, 1, z / xp.sqrt(xp.where(tiny, 1, size2)))
