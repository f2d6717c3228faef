"""DOP853 written by hand in Numba for two Poisson kernels, with one GPU thread for each point.

It works in the turning frame, keeps every stage in registers, and stops a label's run once it has
settled. Without a GPU, the same function runs on the CPU's cores.
"""

import math
from collections.abc import Callable

import jax
import numba
import numpy as np
from numba import cuda
from scipy.integrate import DOP853

from benchmarks.workloads import GAMMA, R_SADDLE, THETA0, THETA1, R, Workload, axes

A, B, E3, E5 = (np.ascontiguousarray(x) for x in (DOP853.A, DOP853.B, DOP853.E3, DOP853.E5))
_THREADS_PER_BLOCK, _MOST_STEPS = 64, 100_000

Pair = tuple[complex, complex]


def point_function(inlined: Callable, stops_early: bool) -> Callable[..., float]:
    """From ε, φ₀, the tolerance and the time to |Z_1|. `inlined` compiles for a device."""

    @inlined
    def abs2(z: complex) -> float:
        return z.real * z.real + z.imag * z.imag

    @inlined
    def plus(y: Pair, w: float, k: Pair) -> Pair:
        u, v = y[0], y[1]
        return (
            complex(u.real + w * k[0].real, u.imag + w * k[0].imag),
            complex(v.real + w * k[1].real, v.imag + w * k[1].imag),
        )

    @inlined
    def plus2(y: Pair, w: float, k: Pair, w2: float, k2: Pair) -> Pair:
        return plus(plus(y, w, k), w2, k2)

    @inlined
    def mean(y: Pair, eps: float) -> complex:
        u, v = y[0], y[1]
        return complex(u.real + eps * (v.real - u.real), u.imag + eps * (v.imag - u.imag))

    @inlined
    def slope(y: Pair, eps: float, dt: float) -> Pair:
        u, v, z = y[0], y[1], mean(y, eps)
        angle = THETA0 + THETA1 * abs2(z)
        h = z * complex(math.cos(angle), math.sin(angle))
        du, dv = h - (h.conjugate() * u + GAMMA) * u, h - (h.conjugate() * v + GAMMA) * v
        spin = (u.conjugate() * du + v.conjugate() * dv).imag / (abs2(u) + abs2(v) + 1e-4)
        return (
            complex(dt * (du.real + spin * u.imag), dt * (du.imag - spin * u.real)),
            complex(dt * (dv.real + spin * v.imag), dt * (dv.imag - spin * v.real)),
        )

    @inlined
    def closing(y: Pair, w: np.ndarray, k: tuple[Pair, ...]) -> Pair:
        y = plus2(plus2(y, w[0], k[0], w[5], k[1]), w[6], k[2], w[7], k[3])
        return plus2(plus2(y, w[8], k[4], w[9], k[5]), w[10], k[6], w[11], k[7])

    @inlined
    def step(y: Pair, eps: float, dt: float) -> tuple[Pair, float]:
        k0 = slope(y, eps, dt)
        k1 = slope(plus(y, A[1, 0], k0), eps, dt)
        k2 = slope(plus2(y, A[2, 0], k0, A[2, 1], k1), eps, dt)
        k3 = slope(plus2(y, A[3, 0], k0, A[3, 2], k2), eps, dt)
        k4 = slope(plus(plus2(y, A[4, 0], k0, A[4, 2], k2), A[4, 3], k3), eps, dt)

        def early(i: int) -> Pair:
            return plus(plus2(y, A[i, 0], k0, A[i, 3], k3), A[i, 4], k4)

        k5 = slope(early(5), eps, dt)
        k6 = slope(plus(early(6), A[6, 5], k5), eps, dt)

        def middle(i: int) -> Pair:
            return plus2(early(i), A[i, 5], k5, A[i, 6], k6)

        k7 = slope(middle(7), eps, dt)
        k8 = slope(plus(middle(8), A[8, 7], k7), eps, dt)

        def late(i: int) -> Pair:
            return plus2(middle(i), A[i, 7], k7, A[i, 8], k8)

        k9 = slope(late(9), eps, dt)
        k10 = slope(plus(late(10), A[10, 9], k9), eps, dt)
        k11 = slope(plus2(late(11), A[11, 9], k9, A[11, 10], k10), eps, dt)
        k = k0, k5, k6, k7, k8, k9, k10, k11
        e5, e3 = closing((0j, 0j), E5, k), closing((0j, 0j), E3, k)
        norm5, norm3 = abs2(e5[0]) + abs2(e5[1]), abs2(e3[0]) + abs2(e3[1])
        return closing(y, B, k), norm5 / math.sqrt(norm5 + 0.01 * norm3 + 1e-300)

    @inlined
    def coherence(eps: float, phi0: float, tolerance: float, t_final: float) -> float:
        y, t, dt, last = (complex(R), complex(math.cos(phi0), math.sin(phi0))), 0.0, 0.1, 0.0
        for _ in range(_MOST_STEPS):
            r, spread = math.sqrt(abs2(mean(y, eps))), eps * (1 - eps) * abs2(y[0] - y[1])
            if t >= t_final or (stops_early and spread < 0.02 and (r < 0.02 or abs(r - R) < 0.02)):
                return r
            dt = min(dt, t_final - t)
            end, error = step(y, eps, dt)
            level = excess = math.log(error / tolerance + 1e-30)
            if level < 0:  # a PI controller, which fails fewer steps once a run has settled
                y, t, excess, last = end, t + dt, 0.9 * level - 0.3 * last, max(level, -2.3)
            dt *= min(0.9 * math.exp(-excess / 8), 6.0) if excess < 12 else 0.2
        return math.nan

    return coherence


def gpu_kernel(stops_early: bool) -> Callable[..., None]:
    coherence = point_function(cuda.jit(device=True), stops_early)

    def kernel(
        eps: np.ndarray, phi0: np.ndarray, tolerance: float, t: float, out: np.ndarray
    ) -> None:
        k = cuda.grid(1)
        if k < out.size:
            out[k] = coherence(eps[k // phi0.size], phi0[k % phi0.size], tolerance, t)

    return kernel


def _on_the_gpu(stops_early: bool) -> Callable[..., np.ndarray]:
    kernel = cuda.jit(gpu_kernel(stops_early))

    def run(eps: np.ndarray, phi0: np.ndarray, tolerance: float, t: float) -> np.ndarray:
        out = cuda.device_array(eps.size * phi0.size)
        blocks = math.ceil(out.size / _THREADS_PER_BLOCK)
        kernel[blocks, _THREADS_PER_BLOCK](
            cuda.to_device(eps), cuda.to_device(phi0), tolerance, t, out
        )
        return out.copy_to_host()

    return run


def _on_the_cpu(stops_early: bool) -> Callable[..., np.ndarray]:
    coherence = point_function(numba.njit(fastmath={"contract"}, error_model="numpy"), stops_early)

    @numba.njit(parallel=True)
    def run(eps: np.ndarray, phi0: np.ndarray, tolerance: float, t: float) -> np.ndarray:
        out = np.empty((eps.size, phi0.size))
        for column in numba.prange(phi0.size):
            for row in range(eps.size):
                out[row, column] = coherence(eps[row], phi0[column], tolerance, t)
        return out.ravel()

    return run


def solver(workload: Workload, size: int) -> Callable[[float, float], list[np.ndarray]]:
    is_label = workload.wanted == "label"
    run = (_on_the_gpu if jax.default_backend() == "gpu" else _on_the_cpu)(is_label)

    def solve(tolerance: float, t_final: float) -> list[np.ndarray]:
        coherence = run(*axes(size).values(), tolerance, t_final)
        return [coherence > R_SADDLE if is_label else coherence]

    return solve
