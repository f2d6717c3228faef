"""Scans of models that have no turning frame, and their right answers by SciPy."""

import numpy as np
from numpy.typing import NDArray

from benchmarks.workloads import GAMMA, T_FINAL, THETA0, THETA1, R, solve_together

JOSEPHSON = {"a": -0.7, "coupling": 1.5, "gamma": 0.02}

NEURONS = {"eta": -5.0, "delta": 1.0, "coupling": 15.0}
REST = 0.0811344420, -1.9616199886  # their rate and voltage
PULSE_START, T_NEURONS = 1.0, 10.0

# A constant force turns the bistable population's synchronous state into a limit cycle.
FORCE, T_CYCLE, R_BETWEEN = 0.02, 20.0, 0.5


def pulse_at(eps: NDArray, phi0: NDArray) -> tuple[NDArray, NDArray]:
    """The amplitudes, up to 6, and the durations, up to π, that stand in for a reset's axes."""
    return 6 * eps, phi0 / 2


def josephson(eps: NDArray, phi0: NDArray) -> NDArray:
    def rates(v: NDArray) -> NDArray:
        omega = 1 + JOSEPHSON["coupling"] * ((1 - eps) * v[0] + eps * v[1]).imag
        return -JOSEPHSON["a"] / 2 * (1 - v**2) + (1j * omega - JOSEPHSON["gamma"]) * v

    v = solve_together(rates, np.array([R + 0j * eps, np.exp(1j * phi0)]), T_FINAL, 1e-12)
    return abs((1 - eps) * v[0] + eps * v[1])


def neurons(eps: NDArray, phi0: NDArray) -> NDArray:
    """By the equations of Montbrió, Pazó and Roxin for w = πr + iv, each piece scaled to 1."""
    amplitude, duration = pulse_at(eps, phi0)
    w = np.full(eps.shape, np.pi * REST[0] + 1j * REST[1])
    for current, length in [
        (0, PULSE_START),
        (amplitude, duration),
        (0, T_NEURONS - PULSE_START - duration),
    ]:

        def rates(w: NDArray, current: NDArray = current, length: NDArray = length) -> NDArray:
            drive = NEURONS["eta"] + NEURONS["coupling"] * w.real / np.pi + current
            return length * (NEURONS["delta"] + 1j * (drive - w**2))

        w = solve_together(rates, w, 1.0, 1e-13)
    return abs((1 - w) / (1 + w))


def on_cycle(eps: NDArray, phi0: NDArray) -> NDArray:
    def rates(v: NDArray) -> NDArray:
        z = (1 - eps) * v[0] + eps * v[1]
        h = z * np.exp(1j * (THETA0 + THETA1 * (z.real**2 + z.imag**2))) + FORCE
        return h - (h.conj() * v + GAMMA) * v

    v = solve_together(rates, np.array([R + 0j * eps, np.exp(1j * phi0)]), 30.0, 1e-9)
    return abs((1 - eps) * v[0] + eps * v[1]) > R_BETWEEN
