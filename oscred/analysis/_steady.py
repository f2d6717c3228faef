"""Fixed points and rotating states, stable or not, by Newton's method."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from oscred.analysis._attractor import Attractor
from oscred.analysis._manifold import Manifold, across, into_disc, to_complex, to_real
from oscred.models import Model

_ITERATIONS = 40
_LONGEST_STEP = 0.25


class Steady(NamedTuple):
    """A state with z' = i·frequency·z, and the largest real part of its eigenvalues."""

    z: NDArray
    frequency: float
    exponent: float


def steady_states(manifold: Manifold, seeds: NDArray, known: list[Steady]) -> list[Steady]:
    """The steady states that Newton's method reaches from `seeds`, but for the `known` ones."""
    z, found = seeds, list(known)
    for _ in range(_ITERATIONS):
        z, before = into_disc(z + _newton_step(manifold, z)), z
        if not (np.abs(z - before) > manifold.accuracy / 1e3).any():
            break
    z = np.where(np.abs(z) < 10 * manifold.accuracy, 0, z)
    residual, jacobian, frequency = _in_turning_frame(manifold, z)
    limit = manifold.accuracy * max(manifold.pace.coupling, manifold.pace.phases / 1e3)
    for row in np.flatnonzero(np.abs(residual).max(axis=1) < limit):
        if all(manifold.gap(z[row], other.z) > 100 * manifold.accuracy for other in found):
            turning = [1j * z[row]] if manifold.symmetric and z[row].any() else []
            basis = across(np.array(turning), manifold.size)
            exponent = np.linalg.eigvals(basis.T @ jacobian[row] @ basis).real.max()
            found.append(Steady(z[row], frequency[row], exponent))
    return found[len(known) :]


def _in_turning_frame(manifold: Manifold, z: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The rates and their Jacobian in the frame that moves least, and that frame's frequency."""
    rates, jacobian, _ = manifold.linearise(z)
    frequency = np.zeros(len(z))
    if manifold.symmetric:
        frequency = np.sum(z.conj() * rates, axis=1).imag / (np.sum(abs(z) ** 2, axis=1) + 1e-300)
    times_i = np.kron([[0, -1], [1, 0]], np.eye(manifold.size))
    turn = frequency[:, None]
    return rates - 1j * turn * z, jacobian - turn[..., None] * times_i, frequency


def _newton_step(manifold: Manifold, z: NDArray) -> NDArray:
    residual, jacobian, _ = _in_turning_frame(manifold, z)
    finite = np.isfinite(jacobian).all(axis=(1, 2)) & np.isfinite(residual).all(axis=1)
    rate = manifold.pace.coupling
    residual, jacobian = to_real(residual[finite]) / rate, jacobian[finite] / rate
    if manifold.symmetric:  # the frequency is one more unknown
        jacobian = np.concatenate([jacobian, -to_real(1j * z[finite])[..., None]], axis=2)
    # The shortest solution, damped so that it exists at folds too.
    gram = jacobian @ jacobian.mT
    damping = 1e-14 * np.trace(gram, axis1=1, axis2=2) + 1e-30
    gram += damping[:, None, None] * np.eye(2 * manifold.size)
    solution = (jacobian.mT @ np.linalg.solve(gram, -residual[..., None]))[..., 0]
    step = np.zeros_like(z, complex)
    step[finite] = to_complex(solution[:, : 2 * manifold.size])
    return step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)


def following(manifold: Manifold, attractor: Attractor, model: Model) -> Attractor:
    """A steady attractor whose state and frequency carry their derivatives by `model`.

    `model` has the values of the manifold's own. One Newton step from the root, with a residual
    whose value is zero, is the implicit function theorem.
    """
    z = np.asarray(attractor.orbit).ravel()
    jacobian = _in_turning_frame(manifold, z[None])[1][0]
    rate = manifold.pace.coupling
    turning = to_real(1j * z) * manifold.symmetric * rate
    # The last row keeps the phase where it is, and the last column lets the frequency change.
    matrix = np.block([[jacobian, -turning[:, None]], [turning, np.zeros(1)]])
    rates = to_real(manifold.rates_under(model, z))
    step = -np.linalg.pinv(matrix)[:, :-1] @ (rates - jax.lax.stop_gradient(rates))
    orbit = attractor.orbit + to_complex(step[:-1]).reshape(attractor.orbit.shape)
    return dataclasses.replace(
        attractor, orbit=orbit, frequency=attractor.frequency + rate * step[-1]
    )
