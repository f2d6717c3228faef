"""Scans of models with memory, and their right answers by SciPy."""

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from benchmarks.workloads import solve_together

DELAYED = {"gamma": 0.1, "omega": 3.0}
START, T_DELAYED = 0.9, 20.0

# Inhibitory neurons, from their steady state, by the synapse's time constant and the current.
SYNAPSE = {"delta": 0.3, "coupling": -21.0}
REST, T_SYNAPSE = (0.178838845, -0.266980493), 10.0

# Excitatory neurons that rest or fire, by the rate and the voltage that they start with.
BISTABLE = {"eta": -5.0, "delta": 1.0, "coupling": 15.0, "tau": 0.5}
RATE_BETWEEN = 0.4729803407
T_BASINS = 2.5  # for a peer: the shortest, in steps of 0.5, at which the labels are right enough


def _grid(size: int, **ends: tuple[float, float]) -> dict[str, NDArray]:
    centers = (np.arange(size) + 0.5) / size
    return {name: low + (high - low) * centers for name, (low, high) in ends.items()}


def delay_axes(size: int) -> dict[str, NDArray]:
    return _grid(size, tau=(0.5, 2.0), coupling=(1.0, 4.0))


def synapse_axes(size: int) -> dict[str, NDArray]:
    return _grid(size, tau=(0.1, 2.0), eta=(2.0, 6.0))


def basin_axes(size: int) -> dict[str, NDArray]:
    return _grid(size, rate=(0.0, 2.0), voltage=(-3.0, 3.0))


def columns(axes: dict[str, NDArray]) -> list[NDArray]:
    return [x.ravel() for x in np.meshgrid(*axes.values(), indexing="ij")]


def delayed(size: int) -> NDArray:
    """By the method of steps, with all the couplings of one delay as one system."""
    taus, couplings = delay_axes(size).values()

    def final(tau: float) -> NDArray:
        z, past = np.full(size, START + 0j), lambda t: START
        for start in np.arange(0, T_DELAYED, tau):

            def rates(t: float, z: NDArray, past: object = past) -> NDArray:
                h = couplings / 2 * past(t - tau)
                return h + (1j * DELAYED["omega"] - DELAYED["gamma"] - h.conj() * z) * z

            span = start, min(start + tau, T_DELAYED)
            piece = solve_ivp(rates, span, z, "DOP853", dense_output=True, rtol=1e-12, atol=1e-12)
            z, past = piece.y[:, -1], piece.sol
        return z

    return np.concatenate([*map(final, taus)])


def _neurons(start: NDArray, t: float, tolerance: float, **p: NDArray) -> NDArray:
    def rates(y: NDArray) -> NDArray:
        r, v, s = y
        voltage = v**2 - (np.pi * r) ** 2 + p["eta"] + p["coupling"] * s
        return np.array([p["delta"] / np.pi + 2 * r * v, voltage, (r - s) / p["tau"]])

    return solve_together(rates, start, t, tolerance)


def first_moment(rate: NDArray, voltage: NDArray) -> NDArray:
    w = np.pi * rate - 1j * voltage
    return (1 - w) / (1 + w)


def synapse(size: int) -> NDArray:
    tau, eta = columns(synapse_axes(size))
    start = np.add.outer([*REST, 0.0], 0 * tau)
    return first_moment(*_neurons(start, T_SYNAPSE, 1e-13, tau=tau, eta=eta, **SYNAPSE)[:2])


def basins(size: int) -> NDArray:
    """Whether the neurons end up firing. Each row is solved alone, as some have sharp spikes."""
    rates, voltages = basin_axes(size).values()
    starts = (np.array([r + 0 * voltages, voltages, r + 0 * voltages]) for r in rates)
    return np.concatenate([_neurons(y, 60.0, 1e-10, **BISTABLE)[2] for y in starts]) > RATE_BETWEEN
