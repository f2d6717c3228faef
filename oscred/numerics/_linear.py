"""Linear solvers and eigenvalues, for a matrix that is held whole or known only by its products.

A dense n × n matrix costs n² to hold and n³ to factor. An operator only multiplies vectors, and
Krylov methods need some tens or hundreds of those products: GMRES for equations (Saad and Schultz
1986, https://doi.org/10.1137/0907058) and Arnoldi's method, in ARPACK, for eigenvalues.
"""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import numpy as np
import scipy
from jax import Array
from numpy.typing import NDArray

from oscred._support._math import matmul

if TYPE_CHECKING:  # slow to import, and small models never need it
    from scipy.sparse.linalg import LinearOperator

Matrix: TypeAlias = "NDArray | LinearOperator"
Matrices: TypeAlias = "NDArray | Sequence[Matrix]"  # one for each row of a batch

# Tikhonov's damping, as a share of the trace of AAᵀ. It is near rounding, and acts only at a fold.
_DAMPING = 1e-14
# An inexact Newton step gains this factor at most, so two of them reach rounding.
_GMRES_TOLERANCE = 1e-8
# Far from a root an exact step is no better than a rough one, so GMRES is not restarted.
_GMRES_PRODUCTS = 120
# A wide Krylov space separates eigenvalues that crowd, as those of like populations do.
_ARNOLDI_VECTORS, _ARNOLDI_RESTARTS, _ARNOLDI_TOLERANCE = 60, 40, 1e-10
_LARGEST_SVD, _LARGEST_DENSE = 600, 8192
_LEAST_SPARSE = 350
_STEPS_IN_FILTER, _POWER_ITERATIONS = 16, 30


def least_squares(matrices: Matrices, sides: NDArray, equilibrate: bool = False) -> NDArray:
    """For each row, the shortest x that best solves Ax = b. It is 0 where A or b is not finite.

    `equilibrate` scales each equation of a dense A to the size 1, so that the damping treats fast
    and slow equations alike.
    """
    if not isinstance(matrices, np.ndarray):
        return np.array([*map(_by_gmres, matrices, sides)])
    is_finite = np.isfinite(matrices).all(axis=(1, 2)) & np.isfinite(sides).all(axis=1)
    A, b = matrices[is_finite], sides[is_finite]
    if equilibrate:
        sizes = np.linalg.norm(A, axis=2) + 1e-9
        A, b = A / sizes[..., None], b / sizes
    # x = Aᵀ(AAᵀ + λ)⁻¹b. Unlike `lstsq`, this takes a whole batch in one call.
    gram = A @ A.mT
    damping = _DAMPING * np.trace(gram, axis1=1, axis2=2) + 1e-30
    gram += damping[:, None, None] * np.eye(A.shape[1])
    x = np.zeros((len(matrices), matrices.shape[2]))
    x[is_finite] = (A.mT @ np.linalg.solve(gram, b[..., None]))[..., 0]
    return x


def _by_gmres(A: Matrix, b: NDArray) -> NDArray:
    x = np.zeros(len(b))
    if np.isfinite(b).all():
        x, _ = scipy.sparse.linalg.gmres(
            A, b, rtol=_GMRES_TOLERANCE, restart=_GMRES_PRODUCTS, maxiter=1
        )
    return x if np.isfinite(x).all() else np.zeros(len(b))


@functools.cache
def other_sides(size: int) -> NDArray:
    """For a bordered system: room for a Newton step's side, the tangent's, and an arbitrary one.

    The solution for the last is huge if the matrix is almost singular.
    """
    sides = np.zeros((size, 3))
    sides[-1, 1], sides[:, 2] = 1, np.sin(np.arange(size) ** 2 + 1)
    return sides


def solve_dense(A: NDArray, sides: NDArray) -> NDArray:
    """`np.linalg.solve`; by sparse factors if A is large and mostly 0, as in multiple shooting."""
    if len(A) < _LEAST_SPARSE or np.count_nonzero(is_held := A != 0) > 0.06 * A.size:
        return np.linalg.solve(A, sides)
    rows, columns = np.divmod(np.flatnonzero(is_held), len(A))
    sparse = scipy.sparse.csc_array((A[rows, columns], (rows, columns)), A.shape)
    try:
        return scipy.sparse.linalg.splu(sparse).solve(sides)
    except RuntimeError as singular:
        raise np.linalg.LinAlgError from singular


def solved(A: Matrix, b: NDArray) -> NDArray | None:
    """x with Ax = b, by GMRES; None if that does not converge."""
    x, failure = scipy.sparse.linalg.gmres(
        A, b, rtol=_GMRES_TOLERANCE, restart=_GMRES_PRODUCTS, maxiter=3
    )
    return None if failure or not np.isfinite(x).all() else x


def as_operator(times: Callable[[NDArray], NDArray], rows: int, columns: int) -> Matrix:
    return scipy.sparse.linalg.LinearOperator(
        (rows, columns),
        matvec=lambda v: times(v.ravel().astype(float)),  # pyright: ignore[reportCallIssue]
        dtype=float,
    )


def square_part(A: Matrix) -> Matrix:
    """Without the columns that it has more than rows."""
    rows, columns = A.shape
    if isinstance(A, np.ndarray):
        return A[:, :rows]
    return as_operator(lambda v: A @ np.append(v, np.zeros(columns - rows)), rows, rows)  # pyright: ignore[reportArgumentType]


def least_singular(A: Matrix, count: int) -> tuple[NDArray, NDArray]:
    """The last `count` singular values, and their right vectors in rows, or all if A is small.

    A wide matrix has a zero for each column that it has more than rows.
    """
    A = as_dense(A)
    if len(A) <= _LARGEST_SVD:
        _, values, vectors = np.linalg.svd(A)
        return np.pad(values, (0, len(vectors) - len(values))), vectors
    # Five times as quick. The values come from the vectors, as roots would lose half the digits.
    vectors = scipy.linalg.eigh(A.conj().T @ A, subset_by_index=(0, count - 1))[1][:, ::-1]
    return np.linalg.norm(A @ vectors, axis=0), vectors.conj().T


def truncated_solution(A: NDArray, b: NDArray, negligible: float) -> tuple[NDArray, bool]:
    """For a wide A, without its singular values that are `negligible`; and whether it has any."""
    if len(A) <= _LARGEST_SVD:
        left, values, right = np.linalg.svd(A, full_matrices=False)
        is_kept = values > negligible
        return (b @ left[:, is_kept] / values[is_kept]) @ right[is_kept], not is_kept.all()
    gram = A @ A.T
    dropped = scipy.linalg.eigh(gram, subset_by_value=(-1.0, negligible**2))[1]
    kept = b - dropped @ (b @ dropped)
    return np.linalg.solve(gram + dropped @ dropped.T, kept) @ A, bool(dropped.size)


def as_dense(A: Matrix) -> NDArray:
    return A if isinstance(A, np.ndarray) else np.asarray(A @ np.eye(A.shape[1]))


def require_dense(size: int, what: str) -> None:
    if size > _LARGEST_DENSE:
        raise ValueError(
            f"{what} needs a dense Jacobian. That is made for at most {_LARGEST_DENSE} real "
            f"numbers in a state, and `model` has {size}."
        )


def eigenvalues(A: Matrix, count: int, is_stiff: bool = False) -> NDArray:
    """By falling real part: all those of a dense matrix, or `count` of an operator.

    Each that Arnoldi's method gives is an eigenvalue, but it may overlook one further right.
    An operator that `is_stiff` gives only the first, since the next may lie in a dense crowd.
    """
    values = (
        np.linalg.eigvals(A) if isinstance(A, np.ndarray) else eigenpairs(A, count, is_stiff)[0]
    )
    return values[_falling(values)].astype(complex)


def eigenpairs(A: Matrix, count: int, is_stiff: bool = False) -> tuple[NDArray, NDArray]:
    """`eigenvalues`, and their eigenvectors in rows."""
    found = _by_decay(A) if is_stiff else _by_arnoldi(A, count)
    if found is None:
        require_dense(A.shape[0], "The leading eigenvalue lies in a crowd of others, and so it")
    values, vectors = found or np.linalg.eig(as_dense(A))
    order = _falling(values)
    return values[order], vectors.T[order]


def _by_arnoldi(A: Matrix, count: int) -> tuple[NDArray, NDArray] | None:
    """None for a matrix that is dense or small, and if the method does not converge."""
    size = A.shape[0]
    if isinstance(A, np.ndarray) or size <= count + 2:
        return None
    with contextlib.suppress(scipy.sparse.linalg.ArpackError):
        # ARPACK's tolerance is relative, and would be out of reach for an eigenvalue near 0.
        values, vectors = _arpack(lambda v: A @ v + v, size, count, "LR")  # pyright: ignore[reportArgumentType]
        return values - 1, vectors
    return None


def _by_decay(A: Any) -> tuple[NDArray, NDArray] | None:
    """Arnoldi's method on Runge–Kutta steps of v' = Av, in which the stiff modes die.

    The steps are a polynomial in A and have its eigenvectors, of which the slowest grow most.
    """
    v = np.random.default_rng(0).normal(size=A.shape[0])
    for _ in range(_POWER_ITERATIONS):
        v = A @ (v / np.linalg.norm(v))
    h = 1.5 / np.linalg.norm(v)  # they are stable up to 2.6 over the largest eigenvalue

    def later(v: NDArray) -> NDArray:
        for _ in range(_STEPS_IN_FILTER):
            v = v + h * (A @ (v + h / 2 * (A @ (v + h / 3 * (A @ (v + h / 4 * (A @ v)))))))
        return v

    with contextlib.suppress(scipy.sparse.linalg.ArpackError):
        _, vectors = _arpack(later, len(v), 1, "LM")
        images = A @ vectors.real + 1j * (A @ vectors.imag)
        value = (vectors.conj() * images).sum(axis=0)
        return (value, vectors) if value.imag >= 0 else (value.conj(), vectors.conj())
    return None


def _arpack(times: Callable[[NDArray], NDArray], size: int, count: int, which: str) -> Any:
    """Eigenvalues and vectors: "LR" for the largest real parts, "LM" for the largest moduli."""
    return scipy.sparse.linalg.eigs(
        as_operator(times, size, size),
        count,
        which=which,
        v0=np.random.default_rng(0).normal(size=size),
        ncv=min(_ARNOLDI_VECTORS, size),
        maxiter=_ARNOLDI_RESTARTS,
        tol=_ARNOLDI_TOLERANCE,  # pyright: ignore[reportArgumentType]
    )


def _falling(values: NDArray) -> NDArray:
    return np.lexsort((-np.imag(values), -np.real(values)))


def orthogonal_complement(directions: NDArray) -> NDArray:
    """Orthonormal columns that span all but these rows. Leading axes are a batch."""
    if directions.shape[-2] == 1:  # one reflection, which is several times as quick
        v = directions[..., 0, :].copy()
        v[..., 0] += np.copysign(np.sqrt(np.vecdot(v, v)) + 1e-150, v[..., 0])
        scaled = v[..., 1:] * (2 / np.vecdot(v, v))[..., None]
        return np.eye(v.shape[-1])[:, 1:] - v[..., None] * scaled[..., None, :]
    return np.linalg.qr(directions.mT, mode="complete").Q[..., directions.shape[-2] :]


def implicit_change(jacobian: NDArray, residual: Array) -> Array:
    """Zeros that carry the derivative of a root: du = −(∂F/∂u)⁻¹ dF, where F(u) = 0.

    This is the implicit function theorem, written as one Newton step from the root. `residual` is
    F there, as a traced function of the parameters. Equations beyond its length do not hold them.
    """
    inverse = np.linalg.pinv(jacobian)[:, : len(residual)]
    return -matmul(inverse, residual - jax.lax.stop_gradient(residual))
