"""Dormand–Prince 5(4) in Numba, with the points spread over all cores."""

from collections.abc import Callable

import numba
import numpy as np
from scipy.integrate import RK45

from benchmarks.workloads import GAMMA, R_SADDLE, THETA0, THETA1, R, Workload, points

_A = np.ascontiguousarray(np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B]))
_E = np.ascontiguousarray(RK45.E)
_compiled = numba.njit(fastmath=True, error_model="numpy", inline="always")


@_compiled
def _abs2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


def solver(
    workload: Workload, size: int, turning: bool = False
) -> Callable[[float, float], list[np.ndarray]]:
    is_delta, stops_early = workload.case == "delta", workload.wanted == "label"
    count = 2 if is_delta else 3

    @_compiled
    def z1(v: np.ndarray, eps: float, turn: complex) -> complex:
        if is_delta:
            return (1 - eps) * v[0] + eps * v[1]
        u = turn * v[2]
        ratio = 1 + u * u / 3 if _abs2(u) < 1e-8 else np.log((1 + u) / (1 - u)) / (2 * u)
        return v[0] + v[1] * ((1 - eps) * R / (1 + R * v[2]) + eps * 2j / np.pi * turn * ratio)

    @_compiled
    def rates(v: np.ndarray, eps: float, turn: complex, out: np.ndarray) -> None:
        z = z1(v, eps, turn)
        angle = THETA0 + THETA1 * _abs2(z)
        h = z * complex(np.cos(angle), np.sin(angle))
        c = -h.conjugate()
        first = h + (c * v[0] - GAMMA) * v[0]
        second = h + (c * v[1] - GAMMA) * v[1] if is_delta else (2 * c * v[0] - GAMMA) * v[1]
        if turning:
            momentum = (v[0].conjugate() * first + v[1].conjugate() * second).imag
            spin = 1j * (momentum / (_abs2(v[0]) + _abs2(v[1]) + 1e-4))
            first, second = first - spin * v[0], second - spin * v[1]
        out[0], out[1] = first, second
        if not is_delta:
            out[2] = -c * v[1]

    @_compiled
    def has_settled(v: np.ndarray, eps: float, turn: complex) -> bool:
        r, spread = np.sqrt(_abs2(z1(v, eps, turn))), eps * (1 - eps) * _abs2(v[0] - v[1])
        return spread < 0.02 and (r < 0.02 or abs(r - R) < 0.02)

    @numba.njit(parallel=True, fastmath=True, error_model="numpy")
    def run(eps: np.ndarray, phi0: np.ndarray, tol: float, t_final: float) -> np.ndarray:
        result = np.empty(len(eps))
        for lane in numba.prange(64):
            y, v, k = (
                np.zeros(3, np.complex128),
                np.zeros(3, np.complex128),
                np.zeros((7, 3), np.complex128),
            )
            for p in range(lane, len(eps), 64):
                turn, t, dt = np.exp(1j * phi0[p]), 0.0, 0.1
                y[0], y[1], y[2] = R if is_delta else 0, turn if is_delta else 1, 0
                rates(y, eps[p], turn, k[0])
                while t < t_final and not (stops_early and has_settled(y, eps[p], turn)):
                    dt, error = min(dt, t_final - t), 1e-30
                    for stage in range(1, 7):
                        for i in range(count):
                            total = 0j
                            for j in range(stage):
                                total += _A[stage, j] * k[j, i]
                            v[i] = y[i] + dt * total
                        rates(v, eps[p], turn, k[stage])
                    for i in range(count):
                        total = 0j
                        for j in range(7):
                            total += _E[j] * k[j, i]
                        error = max(error, _abs2(total) * (dt / tol) ** 2)
                    if error < 1:
                        t += dt
                        for i in range(count):
                            y[i], k[0, i] = v[i], k[6, i]
                    dt *= min(max(0.9 * error**-0.1, 0.2), 6.0)
                result[p] = abs(z1(y, eps[p], turn))
        return result

    def solve(tolerance: float, t_final: float) -> list[np.ndarray]:
        coherence = run(*points(size), tolerance, t_final)
        return [coherence > R_SADDLE if stops_early else coherence]

    return solve
