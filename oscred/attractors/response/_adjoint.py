"""The gradient q of a rhythm's asymptotic phase, from the adjoint equation.

On a cycle of x' = f(x) with the frequency Ω, it is the periodic solution of

    q' = −Df(x)ᵀ·q,    q·f = Ω,

and a weak input u advances the phase at the rate q·∂f/∂u·u. Over a segment whose flow has the
Jacobian J, the solution is q(start) = Jᵀ·q(end). It is followed backwards, in which direction all
others decay. A symmetry of the model leaves the phase of a cycle alone, so q is normal to it.

A rotating state is steady in a turning frame, where q is a left null vector of the Jacobian.
"""

from collections.abc import Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._compiler import compiled
from oscred.attractors.field._flow_derivative import by_tangents
from oscred.attractors.field._vector_field import VectorField
from oscred.attractors.response._rhythm import Rhythm
from oscred.batch._in_batches import in_batches, rows_that_fit
from oscred.dynamics._channel import Channel
from oscred.numerics._linear import as_dense, require_dense

_FEWEST_SEGMENTS = 64


class Adjoint:
    """`error` is by how much q·f/Ω has differed from 1, at the phases that were asked for."""

    def __init__(self, rhythm: Rhythm) -> None:
        self.rhythm, self.space, self.error = rhythm, rhythm.space, 0.0
        require_dense(self.space.size, "An infinitesimal response")
        self._first = self._of_rotating_state() if rhythm.period is None else self._of_cycle()

    def response(self, phases: NDArray, channel: Channel) -> NDArray:
        """The advance for a unit of real u, plus i times that for a unit of imaginary u."""
        x, gradients = self._at(phases)
        [pushes] = in_batches(_pushes.given(self.space.field, channel), x)
        terms = pushes * gradients
        # Where the terms cancel, as when all phases of a cycle are turned, only errors are left.
        noise = 10 * max(self.space.accuracy, self.error) * abs(terms).sum(axis=1).max()
        return terms.sum(axis=1) * (abs(terms.sum(axis=1)).max() > noise)

    def _at(self, phases: NDArray) -> tuple[NDArray, NDArray]:
        """The states, and q there."""
        rhythm, space = self.rhythm, self.space
        if rhythm.period is None:
            gradients = space.turned(np.tile(self._first, (len(phases), 1)), phases[:, None])
            return rhythm.at(phases), gradients
        wanted = phases / (2 * np.pi) % 1 % 1  # the first may round up to 1
        shares = np.union1d(wanted, np.linspace(0, 1, _FEWEST_SEGMENTS + 1))
        x = rhythm.at(2 * np.pi * shares[:-1])
        q, gradients = space.turned(self._first, self._turn()), []
        for jacobian in self._jacobians_backwards(x, shares):
            gradients.append(q := q @ jacobian)
        gradients = np.array(gradients[::-1])
        misses = np.vecdot(gradients, space.motion(x).rates) / rhythm.frequency - 1
        self.error = max(self.error, float(np.nan_to_num(abs(misses).max(), nan=np.inf)))
        rows = np.searchsorted(shares, wanted)
        return x[rows], gradients[rows]

    def _of_cycle(self) -> NDArray:
        """q at the phase 0 is the left eigenvector of the monodromy matrix for the multiplier 1."""
        space, shares = self.space, np.linspace(0, 1, _FEWEST_SEGMENTS + 1)
        x, identity = self.rhythm.at(2 * np.pi * shares[:-1]), np.eye(space.size)
        monodromy = space.turned(identity, self._turn())  # which undoes the turn of one period
        for jacobian in self._jacobians_backwards(x, shares):
            monodromy = monodromy @ jacobian
        # The first of the neutral directions is f, in units of the model's rate.
        along = self.rhythm.frequency / space.pace.coupling
        return along * _left_null_vector(monodromy - identity, space.neutral_directions(x[:1])[0])

    def _of_rotating_state(self) -> NDArray:
        space, x = self.space, self.rhythm.orbit[:1]
        jacobian = as_dense(space.linearise(x).jacobian[0])
        jacobian = jacobian - self.rhythm.frequency * np.asarray(space.generator).T
        neutral = space.neutral_directions(x, is_steady=True)[0]
        return _left_null_vector(jacobian / space.pace.coupling, neutral)

    def _turn(self) -> float:
        """The angle up to which a cycle closes."""
        if not self.space.turns(self.rhythm.orbit[0]):
            return 0.0
        return float(self.rhythm.attractor.frequency) * (self.rhythm.period or 0)

    def _jacobians_backwards(self, x: NDArray, shares: NDArray) -> Iterator[NDArray]:
        """Of the segments from these states, a few at a time, since they may be large."""
        times, count = shares * (self.rhythm.period or 0), rows_that_fit(self.space.size**2, 1024)
        for first in reversed(range(0, len(x), count)):
            part = by_tangents(self.space, x[first:][:count], times[first:][: count + 1])
            yield from part.jacobians[::-1]


def _left_null_vector(matrix: NDArray, neutral: NDArray) -> NDArray:
    """qᵀA = 0, with q·n = 1 for the first of the `neutral` rows n, and 0 for the others.

    Those are the right null vectors of A, so the bordered matrix is regular.
    """
    count = len(neutral)
    bordered = np.block([[matrix.T, neutral.T], [neutral, np.zeros((count, count))]])
    side = np.zeros(len(bordered))
    side[-count] = 1
    return np.linalg.solve(bordered, side)[:-count]


@compiled
@eqx.filter_vmap(in_axes=(None, None, 0))
def _pushes(field: VectorField, channel: Channel, x: Array) -> tuple[Array]:
    """∂f/∂(Re u) + i·∂f/∂(Im u)."""

    def rates(parts: Array) -> Array:
        u = jax.lax.complex(*parts) if channel.name == "h" else parts[0]
        return VectorField(channel.driving(field.system, lambda t: u))(jnp.zeros(()), x)

    return (jax.lax.complex(*jax.jacfwd(rates)(jnp.zeros(2)).T),)
