"""Fixed points and rotating states, stable or not, by Newton's method."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from oscred._math import matmul
from oscred.attractors._attractor import Attractor
from oscred.attractors._manifold import Manifold, across
from oscred.models import Model

_ITERATIONS = 40
_LONGEST_STEP = 0.25


class Steady(NamedTuple):
    """A state that only turns, at `frequency`, and the largest real part of its eigenvalues."""

    x: NDArray
    frequency: float
    exponent: float


def steady_states(manifold: Manifold, seeds: NDArray, known: list[Steady]) -> list[Steady]:
    """The steady states that Newton's method reaches from `seeds`, but for the `known` ones."""
    x, found, rows = np.array(seeds, float), list(known), np.arange(len(seeds))
    for _ in range(_ITERATIONS):
        before = x[rows]
        x[rows] = manifold.confined(before + _newton_step(manifold, before))
        rows = rows[(np.abs(x[rows] - before) > manifold.accuracy / 1e3).any(axis=1)]
        if not len(rows):
            break
    x = manifold.confined(x, negligible=10 * manifold.accuracy)
    residual, jacobian, frequency = _in_turning_frame(manifold, x)
    limit = manifold.accuracy * max(manifold.pace.coupling, manifold.pace.phases / 1e3)
    for row in np.flatnonzero(np.abs(residual).max(axis=1) < limit):
        if all(manifold.gap(x[row], other.x) > 100 * manifold.accuracy for other in found):
            basis = across(x[[row] if manifold.turns(x[row]) else []] @ manifold.generator)
            exponent = np.linalg.eigvals(basis.T @ jacobian[row] @ basis).real.max()
            found.append(Steady(x[row], frequency[row], exponent))
    return found[len(known) :]


def _in_turning_frame(manifold: Manifold, x: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The rates and their Jacobian in the frame that moves least, and that frame's frequency."""
    rates, jacobian, _ = manifold.linearise(x)
    turning = x.astype(float) @ manifold.generator * manifold.symmetric
    frequency = np.vecdot(turning, rates) / (np.vecdot(turning, turning) + 1e-300)
    turn = frequency[:, None]
    return rates - turn * turning, jacobian - turn[..., None] * manifold.generator.T, frequency


def _newton_step(manifold: Manifold, x: NDArray) -> NDArray:
    residual, jacobian, _ = _in_turning_frame(manifold, x)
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
    jacobian = _in_turning_frame(manifold, x[None])[1][0]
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
