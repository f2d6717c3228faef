"""Turning all phases by a common angle θ, and the angle that brings one state nearest to another.

The rotation multiplies a number of charge q by exp(iqθ). The moment Z_n has the charge n, and an
auxiliary variable −1, 0, 1 or 2. Where it is a symmetry of the model, states that differ only by it
have the same fate, so distances are taken after aligning them.

Functions that serve NumPy's arrays as well as JAX's are given that module as `xp`.
"""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._support._math import abs2
from oscred._support._types import EitherArray

Charges = int | NDArray  # one for a whole array, or one for each entry
_Tree = TypeVar("_Tree")
_Array = TypeVar("_Array", Array, NDArray)


def rotated(z: _Array, turn: EitherArray, charges: Charges, xp: ModuleType) -> _Array:
    """z·turn^q, for turn = exp(iθ)."""
    if isinstance(charges, int):
        return z * turn**charges
    if (charges < 0).any():
        turn = xp.where(charges < 0, xp.conj(turn), turn)
    # By repeated squaring, since a kernel has no complex power.
    for bit in range(int(abs(charges).max()).bit_length()):
        z = z * xp.where(abs(charges) // 2**bit % 2 == 1, turn, 1)
        turn = turn * turn
    return z


def map_charged(
    charges: Sequence[Charges], function: Callable[..., Array], tree: _Tree, *others: _Tree
) -> _Tree:
    """`function(charge, leaf, *other leaves)` in place of each leaf of `tree` that has a charge."""
    leaves, structure = jax.tree.flatten(tree)
    rows = zip(charges, leaves, *map(jax.tree.leaves, others), strict=False)
    return structure.unflatten(function(q, *row) if np.any(q) else row[0] for q, *row in rows)


def aligned(
    z: _Array, to: _Array, charges: Charges | None, xp: ModuleType, axis: int | None = None
) -> _Array:
    """z, turned as near to `to` as it can be; as it is, if `charges` is None for no symmetry.

    With `axis`, each state along it is turned by itself.
    """
    if charges is None:
        return z
    return rotated(z, best_turn(z, to, charges, xp, axis), charges, xp)


def best_turn(
    z: _Array, to: _Array, charges: Charges, xp: ModuleType, axis: int | None = None
) -> _Array:
    """The exp(iθ) for the largest overlap Re Σ z̄·to·exp(−iqθ), which is the least distance.

    It is exact for two states that a rotation makes equal, and right to first order near them.
    """
    products = xp.conj(z) * to

    def total(weights: EitherArray, terms: EitherArray = products) -> Any:
        return (terms * weights).sum(axis, keepdims=True)

    if isinstance(charges, int):
        return _direction(products.sum(axis, keepdims=True), xp)
    first = total(charges == 1)
    if charges.min() < 0:
        first = first + xp.conj(total(charges == -1))
    turn = _direction(first, xp)
    if charges.max() < 2:
        return turn

    # At incoherence only the charge 2 may be left. Of its two roots, `first` prefers one.
    second = total(charges == 2)
    root = xp.exp(0.5j * xp.angle(_direction(second, xp)))
    root = xp.where((first * xp.conj(root)).real < 0, -root, root)
    turn = xp.where(abs(first) < 4 * abs(second), root, turn)
    # One Newton step in θ then weighs all the charges together.
    terms = rotated(products, xp.conj(turn), charges, xp)
    slope, curvature = total(charges, terms.imag), total(charges**2, terms.real)
    step = slope / xp.where(curvature > 0, curvature, np.inf)
    return turn * xp.exp(1j * xp.clip(step, -0.5, 0.5))


def _direction(z: Any, xp: ModuleType) -> Any:
    """z/|z|, and 1 at 0."""
    size2 = abs2(z)
    tiny = size2 < xp.finfo(size2.dtype).tiny ** 0.5
    return xp.where(tiny, 1, z / xp.sqrt(xp.where(tiny, 1, size2)))
