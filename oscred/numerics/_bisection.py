"""Bisection between a point that has a property and one that lacks it.

The property is that a run reaches some attractor, so each test is costly, and many can be made side
by side for the price of one. A bracket is therefore cut into as many parts as there is room for.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray


class Bracket(NamedTuple):
    """The boundary lies between each row of `inside` and the same row of `outside`."""

    inside: NDArray
    outside: NDArray

    @property
    def widths(self) -> NDArray:
        return np.linalg.norm(self.outside - self.inside, axis=1)


def bisect(
    is_inside: Callable[[NDArray, NDArray], NDArray], bracket: Bracket, width: float, cuts: int = 1
) -> Bracket:
    """Narrow each row to `width`, around the first boundary that is met on the way outwards.

    `is_inside(points, rows)` is given `cuts` points for each of the rows that are still too wide,
    with the axes (row, cut, coordinate). It gives a verdict on each, in any shape.
    """
    bracket = Bracket(np.array(bracket.inside, float), np.array(bracket.outside, float))
    shares = np.linspace(0, 1, cuts + 2)[:, None]
    while len(rows := np.flatnonzero(bracket.widths > width)):
        points = (1 - shares) * bracket.inside[rows, None] + shares * bracket.outside[rows, None]
        verdicts = np.reshape(is_inside(points[:, 1:-1], rows), (len(rows), cuts))
        last_inside = np.cumprod(verdicts, axis=1).sum(axis=1)  # counts up to the first failure
        bracket.inside[rows] = points[np.arange(len(rows)), last_inside]
        bracket.outside[rows] = points[np.arange(len(rows)), last_inside + 1]
    return bracket


def least_inside(is_inside: Callable[[Array], Array], samples: int, width: float) -> Array:
    """Within a traced program: the least x from 0 to 1 that is inside, or NaN if none is.

    x rises in `samples` equal steps until it is inside, and the last step is then halved down to
    `width`. One loop does both, so that `is_inside` is compiled once.
    """

    def is_unfinished(bracket: tuple[Array, Array]) -> Array:
        outside, inside = bracket
        return (outside < 1) & (inside > 0) & (inside - outside > width)

    def narrowed(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        outside, inside = bracket
        onward = jnp.minimum(outside + 1 / samples, 1)
        x = jnp.where(jnp.isinf(inside), onward, (outside + inside) / 2)
        verdict = is_inside(x)
        return jnp.where(verdict, outside, x), jnp.where(verdict, x, inside)

    start = jnp.full((), -1 / samples, float), jnp.full((), jnp.inf, float)
    inside = jax.lax.while_loop(is_unfinished, narrowed, start)[1]
    return jnp.where(jnp.isinf(inside), jnp.nan, inside)
