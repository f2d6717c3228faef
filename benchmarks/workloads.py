"""The scans that are timed, and their right answers by SciPy."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

GAMMA, THETA0, THETA1 = 0.1, 0.8 * np.pi, 4.0
R, R_SADDLE = 0.9478540525, 0.7845801629
T_FINAL, T_GRADIENT = 60.0, 5.0


class Workload(NamedTuple):
    """A reset of the synchronous bistable population, and what is wanted of each point."""

    name: str
    reset: str
    wanted: str
    accuracy: float


WORKLOADS = (
    Workload("values", "delta", "coherence", 1e-6),
    Workload("general", "half-uniform", "coherence", 1e-6),
    Workload("gradients", "delta", "gradient", 1e-6),
)
GRADIENT_ACCURACY = 1e-4


def axes(size: int) -> dict[str, NDArray]:
    centers = (np.arange(size) + 0.5) / size
    return {"eps": centers, "phi0": 2 * np.pi * centers}


@functools.cache
def points(size: int) -> tuple[NDArray, NDArray]:
    eps, phi0 = np.meshgrid(*axes(size).values(), indexing="ij")
    return eps.ravel(), phi0.ravel()


def coherence(reset: str, eps: NDArray, phi0: NDArray, t: float, **options: float) -> NDArray:
    """|Z_1| at time t, with all the points as one system."""
    turn = np.exp(1j * phi0)

    def z1(v: NDArray) -> NDArray:
        if reset == "delta":
            return (1 - eps) * v[0] + eps * v[1]
        Q, y, s = v
        s = s + 1e-100
        return Q + y * ((1 - eps) * R / (1 + R * s) + eps * 2j / np.pi * np.arctanh(turn * s) / s)

    def rates(_: float, flat: NDArray) -> NDArray:
        v = flat.reshape(-1, len(eps))
        z = z1(v)
        h = z * np.exp(1j * (THETA0 + THETA1 * (z.real**2 + z.imag**2)))
        c = -h.conj()
        if reset == "delta":
            return (h + (c * v - GAMMA) * v).ravel()
        Q, y, _ = v
        return np.concatenate([h + (c * Q - GAMMA) * Q, (2 * c * Q - GAMMA) * y, -c * y])

    zero = 0 * turn
    start = np.concatenate([zero + R, turn] if reset == "delta" else [zero, zero + 1, zero])
    options = options or {"rtol": 1e-13, "atol": 1e-13}
    end = solve_ivp(rates, (0, t), start, "DOP853", [t], **options).y
    return abs(z1(end.reshape(-1, len(eps))))


@functools.cache
def true_coherence(reset: str, size: int) -> NDArray:
    return coherence(reset, *points(size), T_FINAL)


@functools.cache
def true_gradient(size: int, step: float = 1e-5) -> NDArray:
    """Fourth-order central differences, from one solve so that they share its steps."""
    eps, phi0 = points(size)
    shifts = step * np.array([-2, -1, 1, 2])[:, None]
    shifted = np.concatenate(
        [[eps + shifts, phi0 + 0 * shifts], [eps + 0 * shifts, phi0 + shifts]], 1
    )
    values = coherence("delta", *shifted.reshape(2, -1), T_GRADIENT).reshape(2, 4, -1)
    return np.array([1, -8, 8, -1]) @ values / (12 * step)
