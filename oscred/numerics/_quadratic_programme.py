"""The quadratic model of sequential quadratic programming (SQP): its minimum and its update.

See Nocedal and Wright, Numerical Optimization (2006), ch. 18,
https://doi.org/10.1007/978-0-387-40065-5.
"""

import numpy as np
import scipy
from numpy.typing import NDArray


def minimise(hessian: NDArray, gradient: NDArray, rows: NDArray, least: NDArray) -> NDArray:
    """The p that minimises g·p + p·Hp/2 with rows·p ≥ least, where p = 0 is allowed.

    With H = LLᵀ and q = Lᵀp + L⁻¹g, this asks for the shortest q within linear constraints. That is
    solved by non-negative least squares, as in Lawson and Hanson, Solving Least Squares Problems
    (1974), ch. 23.
    """
    inverse = np.linalg.inv(np.linalg.cholesky(hessian))
    shift, normals = inverse @ gradient, inverse @ rows.T
    size = np.linalg.norm(shift) + 1e-300
    matrix = np.vstack([normals, (least + shift @ normals) / size])
    matrix /= np.linalg.norm(matrix, axis=0) + 1e-300
    unit = np.eye(len(matrix))[-1]
    residual = matrix @ scipy.optimize.nnls(matrix, unit, maxiter=30 * len(least))[0] - unit
    nearest = -size * residual[:-1] / residual[-1]
    return inverse.T @ (nearest - shift)


def updated(hessian: NDArray, step: NDArray, change: NDArray) -> NDArray:
    """The BFGS update for a `change` of gradient, with Powell's damping to keep it positive."""
    image = hessian @ step
    expected, found = step @ image, step @ change
    if expected <= 0:
        return hessian
    if found < 0.2 * expected:
        weight = 0.8 * expected / (expected - found)
        change = weight * change + (1 - weight) * image
    hessian = (
        hessian - np.outer(image, image) / expected + np.outer(change, change) / (step @ change)
    )
    # Gradients near a boundary are noisy, and could spoil the condition number.
    values, vectors = np.linalg.eigh(hessian)
    return vectors * np.clip(values, 1e-5, 1e5) @ vectors.T
