"""The scans that are timed, and the equations of the bistable population for SciPy."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

GAMMA, THETA0, THETA1 = 0.1, 0.8 * np.pi, 4.0
R, R_SADDLE = 0.9478540525, 0.7845801629
T_FINAL, T_GRADIENT = 60.0, 5.0


class Workload(NamedTuple):
    """`case` is a reset of the synchronous bistable population, or the name of another model."""

    name: str
    case: str
    wanted: str
    accuracy: float
    size: int = 256


WORKLOADS = (
    Workload("values", "delta", "coherence", 1e-6),
    Workload("general", "half-uniform", "coherence", 1e-6),
    Workload("gradients", "delta", "gradient", 1e-6),
    Workload("labels", "delta", "label", 1e-4, 1024),
    Workload("Josephson", "josephson", "coherence", 1e-6),
    Workload("neurons", "neurons", "coherence", 1e-6),
    Workload("cycle", "cycle", "label", 1e-4),
)
GRADIENT_ACCURACY = 1e-4


def axes(size: int) -> dict[str, NDArray]:
    centers = (np.arange(size) + 0.5) / size
    return {"eps": centers, "phi0": 2 * np.pi * centers}


@functools.cache
def points(size: int) -> tuple[NDArray, NDArray]:
    eps, phi0 = np.meshgrid(*axes(size).values(), indexing="ij")
    return eps.ravel(), phi0.ravel()


def solve_together(
    rates: Callable[[NDArray], NDArray], start: NDArray, t: float, tol: float
) -> NDArray:
    def flat(_: float, y: NDArray) -> NDArray:
        return rates(y.reshape(start.shape)).ravel()

    end = solve_ivp(flat, (0, t), start.ravel(), "DOP853", [t], rtol=tol, atol=tol).y
    return end.reshape(start.shape)


def _twist(z: NDArray) -> NDArray:
    return np.exp(1j * (THETA0 + THETA1 * (z.real**2 + z.imag**2)))


def coherence(reset: str, eps: NDArray, phi0: NDArray, t: float, tol: float = 1e-12) -> NDArray:
    """|Z_1| at time t, with all the points as one system."""
    turn = np.exp(1j * phi0)

    def z1(v: NDArray) -> NDArray:
        if reset == "delta":
            return (1 - eps) * v[0] + eps * v[1]
        Q, y, s = v
        s = s + 1e-100
        return Q + y * ((1 - eps) * R / (1 + R * s) + eps * 2j / np.pi * np.arctanh(turn * s) / s)

    def rates(v: NDArray) -> NDArray:
        z = z1(v)
        h = z * _twist(z)
        c = -h.conj()
        if reset == "delta":
            return h + (c * v - GAMMA) * v
        Q, y, _ = v
        return np.array([h + (c * Q - GAMMA) * Q, (2 * c * Q - GAMMA) * y, -c * y])

    zero = 0 * turn
    start = np.array([zero + R, turn] if reset == "delta" else [zero, zero + 1, zero])
    return abs(z1(solve_together(rates, start, t, tol)))


def gradient(eps: NDArray, phi0: NDArray) -> NDArray:
    """By variational equations, since differences fail next to the basin boundary."""

    def mean_field(state: NDArray) -> tuple[NDArray, NDArray]:
        z, *dz = (1 - eps) * state[:, 0] + eps * state[:, 1]
        return z, np.array([dz[0] + state[0, 1] - state[0, 0], dz[1]])

    def rates(state: NDArray) -> NDArray:
        (z, dz), v, dv = mean_field(state), state[0], state[1:]
        h, dh = z * _twist(z), ((dz + 2j * THETA1 * z * (z.conj() * dz).real) * _twist(z))[:, None]
        tangents = dh - GAMMA * dv - dh.conj() * v**2 - 2 * h.conj() * v * dv
        return np.array([h - GAMMA * v - h.conj() * v**2, *tangents])

    turn, zero = np.exp(1j * phi0), 0j * eps
    start = np.array([[zero + R, turn], [zero, zero], [zero, 1j * turn]])
    z, dz = mean_field(solve_together(rates, start, T_GRADIENT, 1e-13))
    return (z.conj() * dz).real / abs(z)
