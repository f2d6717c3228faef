"""Fixed points and rotating states, stable or not, by Newton's method."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from oscred._support._math import matmul
from oscred.attractors._attractor import Attractor
from oscred.attractors._manifold import Linearisation, Manifold, across
from oscred.batch._in_batches import rows_that_fit
from oscred.models import Model

_ITERATIONS, _POLISHING = 40, 6  # the second are only for seeds that move by less than `_ADRIFT`
_ADRIFT = 1e-2
_LONGEST_STEP = 0.25
_QUICK_SIZE, _FEWEST_STARTS = 200, 4
_MOST_DIRECTIONS, _DEPARTURE = 4, 0.01


class Steady(NamedTuple):
    """A state that only turns, at `frequency`, and the largest real part of its eigenvalues."""

    x: NDArray
    frequency: float
    exponent: float
    transverse: NDArray


class Root(NamedTuple):
    """A `Steady` state, with the Jacobian in its turning frame in place of the exponent."""

    x: NDArray
    frequency: float
    jacobian: NDArray
    transverse: NDArray

    def judged(self, manifold: Manifold) -> Steady:
        basis = across(self.x[None][: int(manifold.turns(self.x))] @ manifold.generator)
        exponent = np.linalg.eigvals(basis.T @ self.jacobian @ basis).real.max()
        return Steady(self.x, self.frequency, exponent, self.transverse)


def steady_states(manifold: Manifold, seeds: NDArray, known: list[Steady]) -> list[Steady]:
    """The steady states that Newton's method reaches from `seeds`, but for the `known` ones."""
    found = list(known)
    for _, root in roots(manifold, seeds, lambda x, rows: manifold.linearise(x)):
        others = np.reshape([other.x for other in found], (-1, manifold.size))
        if (manifold.gap(others, root.x) > 100 * manifold.accuracy).all():
            found.append(root.judged(manifold))
    return found[len(known) :]


def newton_starts(size: int, wanted: int) -> int:
    """How many seeds to try at a time. A step costs size³, so a large state relies on runs."""
    return min(wanted, max(round(wanted * (_QUICK_SIZE / size) ** 3), _FEWEST_STARTS))


def departures(manifold: Manifold, steady: Steady) -> NDArray:
    """Starts on either side of an unstable steady state, along its most unstable directions."""
    x = steady.x[None]
    values, vectors = np.linalg.eig(_in_turning_frame(manifold, x, manifold.linearise(x))[1][0])
    grows = (np.real(values) > manifold.least_attraction) & (np.imag(values) >= 0)
    leading = [k for k in np.argsort(-np.real(values)) if grows[k]][:_MOST_DIRECTIONS]
    directions = np.real(vectors[:, leading]).T
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return manifold.confined(x + _DEPARTURE * np.vstack([directions, -directions]))


def roots(
    manifold: Manifold, seeds: NDArray, linearise: Callable[[NDArray, NDArray], Linearisation]
) -> Iterator[tuple[int, Root]]:
    """With the row of each seed that reaches one. `linearise` is given states and their rows."""
    at_once = rows_that_fit(manifold.size**2, most=len(seeds))
    for first in range(0, len(seeds), at_once):
        yield from _roots(manifold, seeds[first : first + at_once], first, linearise).items()


def _roots(
    manifold: Manifold, seeds: NDArray, first: int,
    linearise: Callable[[NDArray, NDArray], Linearisation],
) -> dict[int, Root]:  # fmt: skip
    x, rows = np.array(seeds, float), np.arange(len(seeds))
    is_adrift = np.zeros(len(x), bool)
    for iteration in range(_ITERATIONS + _POLISHING):
        before = x[rows]
        x[rows] = manifold.confined(
            before + _newton_step(manifold, before, linearise(before, first + rows))
        )
        moves = np.abs(x[rows] - before).max(axis=1)
        # Along a slow direction, a small residual alone does not show that a root is near.
        is_adrift[rows] = (moves > _ADRIFT) & (iteration >= _ITERATIONS)
        rows = rows[(moves > manifold.accuracy / 1e3) & ~is_adrift[rows]]
        if not len(rows):
            break
    x = manifold.confined(x, negligible=10 * manifold.accuracy)
    there = linearise(x, first + np.arange(len(x)))
    residual, jacobian, frequency = _in_turning_frame(manifold, x, there)
    limit = manifold.accuracy * max(manifold.pace.coupling, manifold.pace.phases / 1e3)
    return {
        first + int(row): Root(x[row], frequency[row], jacobian[row], there.transverse[row])
        for row in np.flatnonzero((np.abs(residual).max(axis=1) < limit) & ~is_adrift)
    }


def _in_turning_frame(
    manifold: Manifold, x: NDArray, there: Linearisation
) -> tuple[NDArray, NDArray, NDArray]:
    """The rates and their Jacobian in the frame that moves least, and that frame's frequency."""
    rates, jacobian = there.rates, there.jacobian
    turning = x.astype(float) @ manifold.generator * manifold.symmetric
    frequency = np.vecdot(turning, rates) / (np.vecdot(turning, turning) + 1e-300)
    turn = frequency[:, None]
    return rates - turn * turning, jacobian - turn[..., None] * manifold.generator.T, frequency


def _newton_step(manifold: Manifold, x: NDArray, there: Linearisation) -> NDArray:
    residual, jacobian, _ = _in_turning_frame(manifold, x, there)
    finite = np.isfinite(jacobian).all(axis=(1, 2)) & np.isfinite(residual).all(axis=1)
    rate = manifold.pace.coupling
    residual, jacobian = residual[finite] / rate, jacobian[finite] / rate
    if manifold.symmetric:  # the frequency is one more unknown
        jacobian = np.concatenate([jacobian, -(x[finite] @ manifold.generator)[..., None]], axis=2)
    if manifold.chart is not None:  # its equations may be far faster or slower than the others
        sizes = np.linalg.norm(jacobian, axis=2) + 1e-9
        residual, jacobian = residual / sizes, jacobian / sizes[..., None]
    # The shortest solution, damped so that it exists at folds too.
    gram = jacobian @ jacobian.mT
    damping = 1e-14 * np.trace(gram, axis1=1, axis2=2) + 1e-30
    gram += damping[:, None, None] * np.eye(manifold.size)
    solution = (jacobian.mT @ np.linalg.solve(gram, -residual[..., None]))[..., 0]
    step = np.zeros_like(x, float)
    step[finite] = solution[:, : manifold.size]
    lengths = np.abs(step) / (_LONGEST_STEP * np.maximum(np.abs(x), 1))
    return step / np.maximum(lengths.max(axis=1, keepdims=True), 1)


def following(manifold: Manifold, attractor: Attractor, model: Model) -> Attractor:
    """A steady attractor whose state and frequency carry their derivatives by `model`.

    `model` has the values of the manifold's own. One Newton step from the root, with a residual
    whose value is zero, is the implicit function theorem.
    """
    x = manifold.rows(attractor)[0]
    jacobian = _in_turning_frame(manifold, x[None], manifold.linearise(x[None]))[1][0]
    rate = manifold.pace.coupling
    turning = x @ manifold.generator * manifold.symmetric * rate
    # The last row keeps the phase where it is, and the last column lets the frequency change.
    matrix = np.block([[jacobian, -turning[:, None]], [turning, np.zeros(1)]])
    rates = eqx.tree_at(lambda f: f.system.model, manifold.field, model)(
        jnp.zeros(()), jnp.asarray(x)
    )
    step = matmul(-np.linalg.pinv(matrix)[:, :-1], rates - jax.lax.stop_gradient(rates))
    z, memory = jnp.split(matmul(step[:-1], manifold.embedding), [manifold.populations])
    return dataclasses.replace(
        attractor,
        orbit=attractor.orbit + z.reshape(attractor.orbit.shape),
        frequency=attractor.frequency + rate * step[-1],
        _memory=None if attractor._memory is None else attractor._memory + memory[None],
    )
