"""Fixed points and rotating states as roots.

A rotating state has f(x) = Ω·g(x), where g(x) = xG is the direction in which a rotation of all
phases moves x. Each rotation of it is another, so it is sought within a slice: the plane through 0
with a normal n that is about g. The motion within the slice is

    F(x) = f − Ωg − (n·x)n,    Ω = n·f / n·g.

The second term takes the rotation out, and the third draws x to the slice at the rate 1. A rotating
state is an isolated zero of F, and the eigenvalues of ∂F/∂x across n are those of its stability.
With n = 0, F is f. This is the method of slices: Rowley and Marsden (2000),
https://doi.org/10.1016/S0167-2789(00)00042-7.

Rates are in units of the model's own, so that the rate 1 is a natural one.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from oscred._support._types import EitherArray
from oscred.attractors.field._phase_space import PhaseSpace
from oscred.numerics._linear import (
    Matrices,
    Matrix,
    as_operator,
    eigenvalues,
    orthogonal_complement,
    square_part,
)

_TINY = 1e-300  # keeps Ω at 0 where n is 0
_FAR_LEFT = 20.0
_NO_PATTERN = 1e-5  # the slope of a state that is the same all round a ring


class Sliced(NamedTuple):
    """For each row: F, ∂F/∂x with any further columns for parameters, and Ω."""

    rates: NDArray
    jacobian: Any
    frequency: NDArray


def slice_normal(space: PhaseSpace, x: NDArray) -> NDArray | None:
    """That of the slice through one state, of length 1; None if no symmetry moves the state."""
    return slice_normals(space, x) if space.turns(x) else None


def slice_normals(space: PhaseSpace, x: NDArray) -> NDArray:
    """For each row, with zeros in place of None."""
    tangent = x @ space.generator if space.symmetric else np.zeros(x.shape)
    return tangent / (np.linalg.norm(tangent, axis=-1, keepdims=True) + _TINY)


def rates_in_slice(
    rates: EitherArray, x: EitherArray, generator: EitherArray, normal: EitherArray | None
) -> tuple[Any, Any]:
    """F and Ω from f, in NumPy's arrays or in JAX's."""
    if normal is None:
        return rates, 0 * rates[..., 0]
    tangent = x @ generator
    frequency = (rates * normal).sum(-1) / ((tangent * normal).sum(-1) + _TINY)
    offset = (x * normal).sum(-1)
    return rates - frequency[..., None] * tangent - offset[..., None] * normal, frequency


def in_slice(
    space: PhaseSpace, x: NDArray, rates: NDArray, jacobians: Matrices, normals: NDArray | None
) -> Sliced:
    """From f and its Jacobian at each row, in the model's own unit of time.

    With J' = J − ΩGᵀ, the Jacobian of F is J' − g(nᵀJ')/(n·g) − nnᵀ. One normal may serve all rows.
    """
    rate, generator = space.pace.coupling, space.generator
    residual, frequency = rates_in_slice(rates / rate, x, generator, normals)
    if not isinstance(jacobians, np.ndarray):
        normals = np.broadcast_to(0.0 if normals is None else normals, x.shape)
        rows = zip(jacobians, x, frequency, normals, strict=True)
        return Sliced(residual, [_operator_in_slice(space, *row) for row in rows], frequency * rate)
    matrices: NDArray = jacobians / np.float64(rate)
    if normals is not None:
        tangent, n = x @ generator, normals[..., None, :]
        along = tangent / (np.vecdot(tangent, normals)[:, None] + _TINY)
        matrices[..., : space.size] -= frequency[:, None, None] * np.asarray(generator).T
        matrices -= along[..., None] * (n @ matrices)
        matrices[..., : space.size] -= n.mT * n
    for k in range(len(x)) if space.ring else ():
        normal = np.broadcast_to(0.0 if normals is None else normals, x.shape)[k]
        by_state = matrices[k, :, : space.size]
        slide = _slide(space, x[k], normal, by_state)
        by_state -= np.outer(slide, slide)
    return Sliced(residual, matrices, frequency * rate)


def _slide(space: PhaseSpace, x: NDArray, normal: NDArray, jacobian: Matrix) -> NDArray:
    """The unit vector v along which x slides round a ring, within the slice; or else zeros.

    It has Jv = λv with a λ below `least_pinning`. J − vvᵀ has λ − 1 in place of that eigenvalue,
    and the same others (Brauer's theorem).
    """
    v, tangent = space.sliding_direction(x), x @ space.generator
    v = v - tangent * (normal @ v) / (tangent @ normal + _TINY)
    if not (size := np.linalg.norm(v)) > _NO_PATTERN:
        return 0 * v
    mode = v = v / size
    if isinstance(jacobian, np.ndarray) and np.isfinite(jacobian).all():
        # Two steps of inverse iteration. The shift keeps the matrix regular.
        factors = scipy.linalg.lu_factor(jacobian - 1e-9 * np.eye(len(v)))
        mode = scipy.linalg.lu_solve(factors, scipy.linalg.lu_solve(factors, v))
        mode /= np.linalg.norm(mode)
    return mode * (abs(mode @ v) > 0.9 and np.linalg.norm(jacobian @ mode) < space.least_pinning)


def _operator_in_slice(
    space: PhaseSpace, jacobian: Matrix, x: NDArray, frequency: float, normal: NDArray
) -> Matrix:
    tangent, (size, columns) = x @ space.generator, jacobian.shape
    along = tangent / (tangent @ normal + _TINY)

    def times(v: NDArray) -> NDArray:
        change = jacobian @ v / space.pace.coupling - frequency * (v[:size] @ space.generator)
        return change - along * (normal @ change) - normal * (normal @ v[:size])

    sliced = as_operator(times, size, columns)
    if space.ring is None:
        return sliced
    slide = _slide(space, x, normal, square_part(sliced))
    return as_operator(lambda v: times(v) - slide * (slide @ v[:size]), size, columns)


def stability(
    jacobian: Matrix, normal: NDArray | None, count: int = 6, is_stiff: bool = False
) -> NDArray:
    """The eigenvalues of a state from ∂F/∂x, by falling real part, without that of the symmetry.

    An operator gives the first `count`. Among them may be a −1 that belongs to the normal, unless
    the operator `is_stiff`, where it does no harm to move that far to the left.
    """
    if normal is not None and isinstance(jacobian, np.ndarray):
        basis = orthogonal_complement(normal[None])
        jacobian = basis.T @ jacobian @ basis
    if normal is not None and is_stiff:
        plain: Any = jacobian
        jacobian = as_operator(
            lambda v: plain @ v - _FAR_LEFT * normal * (normal @ v), *plain.shape
        )
    return eigenvalues(jacobian, count, is_stiff)
