"""Variational equations: a vector field together with derivatives along given directions.

For y' = f(t, y; p), the tangent v = ∂y/∂p·δp obeys v' = (∂f/∂y)·v + (∂f/∂p)·δp.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from oscred._support._tracing import stop_gradient

Field = Callable[[Array, Any], Any]


class WithTangents(eqx.Module):
    """The field for the state (y, tangents of y).

    Each direction is a tangent of the field's own parameters, with None for those it leaves
    alone. Tangents in the state are under the solver's error control, like y itself.
    """

    field: Field
    directions: tuple[PyTree, ...]

    def __call__(
        self, t: Array, state: tuple[PyTree, tuple[PyTree, ...]]
    ) -> tuple[PyTree, tuple[PyTree, ...]]:
        y, tangents = state
        return self.field(t, y), tuple(
            derivative(lambda field, y: field(t, y), (self.field, y), (direction, tangent))
            for direction, tangent in zip(self.directions, tangents, strict=True)
        )


class WithProbe(eqx.Module):
    """The field for the state (y, one generic tangent that is not itself differentiated).

    Where y is at rest, as in full incoherence, its error allows steps of any length, and the
    derivative of such steps is wrong. The probe moves as the true derivative does, and so keeps
    the steps short enough for it.
    """

    field: Field
    direction: PyTree

    def __call__(self, t: Array, state: tuple[PyTree, PyTree]) -> tuple[PyTree, PyTree]:
        field, t_fixed, (y, probe) = stop_gradient((self.field, t, state))
        rate = derivative(lambda field, y: field(t_fixed, y), (field, y), (self.direction, probe))
        return self.field(t, state[0]), rate


class OfFirst(eqx.Module):
    """A function of (t, y), applied to a state (y, anything)."""

    function: Field

    def __call__(self, t: Array, state: tuple[PyTree, PyTree]) -> PyTree:
        return self.function(t, state[0])


def derivative(
    function: Callable[..., PyTree], primals: tuple[PyTree, ...], tangents: PyTree
) -> PyTree:
    """`jax.jvp`, where None in `tangents` marks what is held fixed."""
    leaves, structure = jax.tree.flatten(primals)
    changes = {
        i: t for i, t in enumerate(structure.flatten_up_to(tuple(tangents))) if t is not None
    }

    def of_moving(moving: dict[int, Array]) -> PyTree:
        return function(*structure.unflatten(moving.get(i, leaf) for i, leaf in enumerate(leaves)))

    return jax.jvp(of_moving, ({i: leaves[i] for i in changes},), (changes,))[1]


def generic_direction(tree: PyTree) -> PyTree:
    """Small numbers shaped like `tree`, with no special relation to anything."""
    generator = np.random.default_rng(0)

    def draw(leaf: Array) -> Array:
        size = 0.04 * generator.uniform(0.5, 1.5, leaf.shape)
        turn = np.exp(2j * np.pi * generator.uniform(size=leaf.shape))
        return jnp.asarray(
            size * (turn if jnp.iscomplexobj(leaf) else np.sign(np.real(turn))), leaf.dtype
        )

    return jax.tree.map(draw, tree)


def or_zeros(tangent: PyTree, primal: PyTree) -> PyTree:
    """`tangent`, with zeros like `primal` in place of None."""
    return jax.tree.map(lambda p, t: jnp.zeros_like(p) if t is None else t, primal, tangent)
