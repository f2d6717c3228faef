"""The stiff linear part of a vector field."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree


class Damping(eqx.Module):
    """The real matrix L of a term −Ly in y'. It acts along the last axis of each leaf of y.

    `bands` are its diagonals as in `numerics/_banded.py`, each a tree like y.

    Steps at the limit of stability leave noise of about the tolerance in every variable. `summed`
    is how many of them an output adds up, and the control of the steps is stricter by that factor.
    """

    bands: tuple[PyTree, ...]
    summed: int = eqx.field(static=True, default=1)

    def map(self, arrange: Callable[[PyTree], PyTree]) -> "Damping":
        """For the state `arrange(y)`."""
        return Damping(tuple(map(arrange, self.bands)), self.summed)


def real_zeros(y: PyTree) -> PyTree:
    """A band for variables that are not damped."""
    return jax.tree.map(lambda x: jnp.zeros(jnp.shape(x)), y)
