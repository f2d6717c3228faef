"""Cycles as roots, by shooting.

Knots x_0, …, x_{m−1} lie on a cycle if the run from each ends on the next: Φ_k(x_k) − x_{k+1} = 0,
with x_m = x_0. In a symmetric model the runs are seen from a frame that turns, so that the cycle
need only close up to a rotation.

Moving all knots along the flow gives the same cycle, and so does rotating them. Each such neutral
direction brings one unknown, the period or the frame's frequency, and one phase condition: the
knots must not move along it. A forced cycle has a fixed period, and no freedom along the flow.
See Kuznetsov, Elements of Applied Bifurcation Theory (2004), chapter 10,
https://doi.org/10.1007/978-1-4757-3978-7.

The search shoots from one knot, since it starts on the cycle. Continuation has to follow unstable
cycles too, and takes many.
"""

import numpy as np
from numpy.typing import NDArray

from oscred.numerics._linear import orthogonal_complement


def shooting_matrix(jacobians: NDArray, columns: NDArray, conditions: NDArray) -> NDArray:
    """The Jacobian of the misses and the phase conditions, by the knots and further unknowns.

    Args:
        jacobians: ∂Φ_k/∂x_k for each segment.
        columns: In each row, the derivative of all the misses by one further unknown.
        conditions: In each row, a direction in which the knots must not move.
    """
    count, size, _ = jacobians.shape
    total, blocks = count * size, np.arange(count)
    by_knots = np.zeros((count, size, count, size))
    by_knots[blocks, :, blocks] = jacobians
    by_knots[blocks, :, (blocks + 1) % count] -= np.eye(size)
    matrix = np.zeros((total + len(conditions), total + len(columns)))
    matrix[:total, :total] = by_knots.reshape(total, total)
    matrix[:total, total:] = columns.T
    matrix[total:, :total] = conditions
    return matrix


def floquet_factors(jacobians: NDArray, neutral: NDArray) -> NDArray:
    """Matrices whose product has the Floquet multipliers, but for those that are 1.

    Each is the Jacobian of a segment across the `neutral` directions, which are given by knot and
    direction. A multiplier of 1e-100 then keeps its digits beside those that are 1.
    """
    if not neutral.size:
        return jacobians
    bases = orthogonal_complement(neutral)
    return np.roll(bases, -1, axis=0).mT @ jacobians @ bases
