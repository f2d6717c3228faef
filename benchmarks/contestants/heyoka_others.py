"""heyoka on the other models, each in the fewest real equations."""

from collections.abc import Callable
from typing import Any

import heyoka
import numpy as np

from benchmarks import other_models as other
from benchmarks import with_memory as memory
from benchmarks.contestants.heyoka_taylor import Pair, force, in_batches, kernels, times
from benchmarks.workloads import GAMMA, R, Workload, points

Solver = Callable[[float, float], list[np.ndarray]]


def _josephson(z: Pair, w: Pair) -> Pair:
    h, gamma = -other.JOSEPHSON["a"] / 2, other.JOSEPHSON["gamma"]
    product = times((-gamma - h * w[0], 1 + other.JOSEPHSON["coupling"] * z[1] - h * w[1]), w)
    return h + product[0], product[1]


def _forced(z: Pair, w: Pair) -> Pair:
    h = force(z)
    h = h[0] + other.FORCE, h[1]
    cw = times((-h[0], h[1]), w)
    product = times((cw[0] - GAMMA, cw[1]), w)
    return h[0] + product[0], h[1] + product[1]


def _reset(rate: Callable[[Pair, Pair], Pair], size: int, is_label: bool) -> Solver:
    x, (eps, phi0) = heyoka.make_vars("x0", "x1", "x2", "x3"), points(size)
    z = kernels(x[:2], x[2:], heyoka.par[0])
    integrate = in_batches(list(zip(x, [*rate(z, x[:2]), *rate(z, x[2:])], strict=True)))
    start = np.array([R + 0 * eps, 0 * eps, np.cos(phi0), np.sin(phi0)])

    def solve(tolerance: float, t_final: float) -> list[np.ndarray]:
        end = integrate(tolerance, start, [(eps[None], other.T_CYCLE if is_label else t_final)])
        coherence = np.hypot(*kernels(end[:2], end[2:], eps))
        return [coherence > other.R_BETWEEN if is_label else coherence]

    return solve


def _neurons(size: int) -> Solver:
    r, v = heyoka.make_vars("r", "v")
    eta, delta, coupling = other.NEURONS.values()
    voltage = v**2 + eta + coupling * r + heyoka.par[0] - np.pi**2 * r**2
    integrate = in_batches([(r, delta / np.pi + 2 * r * v), (v, voltage)])
    amplitude, duration = other.pulse_at(*points(size))
    start, off = np.add.outer(other.REST, 0 * duration), 0 * amplitude[None]
    pieces = [
        (off, other.PULSE_START),
        (amplitude[None], other.PULSE_START + duration),
        (off, other.T_NEURONS),
    ]

    def solve(tolerance: float, t_final: float) -> list[np.ndarray]:
        w = [np.pi, 1j] @ integrate(tolerance, start, pieces)
        return [abs((1 - w) / (1 + w))]

    return solve


def _with_synapse(decay: Any, eta: Any, delta: float, coupling: float) -> Callable[..., np.ndarray]:
    r, v, s = heyoka.make_vars("r", "v", "s")
    voltage = v**2 + eta + coupling * s - np.pi**2 * r**2
    return in_batches([(r, delta / np.pi + 2 * r * v), (v, voltage), (s, (r - s) * decay)])


def synapse(size: int) -> Callable[[float], np.ndarray]:
    integrate = _with_synapse(heyoka.par[0], heyoka.par[1], **memory.SYNAPSE)
    tau, eta = memory.columns(memory.synapse_axes(size))
    start, pieces = (
        np.add.outer([*memory.REST, 0.0], 0 * tau),
        [(np.array([1 / tau, eta]), memory.T_SYNAPSE)],
    )
    return lambda tolerance: memory.first_moment(*integrate(tolerance, start, pieces)[:2])


def synapse_basins(size: int) -> Callable[[float], np.ndarray]:
    eta, delta, coupling, tau = memory.BISTABLE.values()
    integrate = _with_synapse(1 / tau, eta, delta, coupling)
    rate, voltage = memory.columns(memory.basin_axes(size))
    start, pieces = np.array([rate, voltage, rate]), [(np.empty((0, len(rate))), memory.T_BASINS)]
    return lambda tolerance: integrate(tolerance, start, pieces)[2] > memory.RATE_BETWEEN


def solver(workload: Workload, size: int) -> Solver:
    if workload.case == "neurons":
        return _neurons(size)
    is_cycle = workload.case == "cycle"
    return _reset(_forced if is_cycle else _josephson, size, is_cycle)
