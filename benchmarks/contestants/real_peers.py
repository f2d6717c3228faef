"""heyoka and Numba on a grid of real frequencies, and on the moments under Gaussian noise."""

from typing import Any

import heyoka
import numba
import numpy as np

from benchmarks import real
from benchmarks.contestants.heyoka_taylor import Pair, force, in_batches, kernels, times
from benchmarks.contestants.numba_threads import E3, E5, A, B
from benchmarks.workloads import THETA0, THETA1, R, points

_DIFFUSION, _T_FINAL = real.DIFFUSION, real.T_FINAL  # Numba takes constants from its own module


def _pairs(count: int) -> list[Pair]:
    return [tuple(heyoka.make_vars(f"x{k}", f"y{k}")) for k in range(count)]


def _as_real(z: np.ndarray) -> np.ndarray:
    return np.stack([z.real, z.imag], axis=1).reshape(2 * len(z), -1)


def heyoka_on_grid(count: int) -> real.Solver:
    """Two kernels for each frequency."""
    (nu, weights), (eps, phi0), z = real.gaussian_grid(count), points(real.SIZE), _pairs(2 * count)

    def mean(part: list[Pair]) -> Pair:
        return tuple(
            heyoka.sum([w * x[k] for w, x in zip(weights, part, strict=True)]) for k in (0, 1)
        )

    h, system = force(kernels(mean(z[:count]), mean(z[count:]), heyoka.par[0])), []
    for w, frequency in zip(z, np.tile(nu, 2), strict=True):
        cw = times((-h[0], h[1]), w)
        product = times((cw[0] - real.SPREAD_GAMMA, cw[1] + frequency), w)
        system += [(w[0], h[0] + product[0]), (w[1], h[1] + product[1])]
    integrate = in_batches(system, is_large=True)
    start = _as_real(np.repeat([R + 0 * eps, np.exp(1j * phi0)], count, axis=0))

    def solve(tolerance: float) -> np.ndarray:
        end = integrate(tolerance, start, [(eps[None], _T_FINAL)])
        kept, reset = np.split(end[::2] + 1j * end[1::2], 2)
        return weights @ ((1 - eps) * kept + eps * reset)

    return solve


def heyoka_in_moments(order: int) -> real.Solver:
    Z: list[Any] = [(1.0, 0.0), *_pairs(order), (0.0, 0.0)]
    h, system = force(Z[1]), []
    for n in range(1, order + 1):
        # h·Z_{n−1} − h*·Z_{n+1} in four products.
        gap, total = ([Z[n - 1][k] + sign * Z[n + 1][k] for k in (0, 1)] for sign in (-1.0, 1.0))
        chain = h[0] * gap[0] - h[1] * total[1], h[0] * gap[1] + h[1] * total[0]
        system += [(Z[n][k], n * chain[k] - _DIFFUSION * n**2 * Z[n][k]) for k in (0, 1)]
    integrate, start = in_batches(system, is_large=True), _as_real(real.start_moments(order))
    pieces = [(np.empty((0, start.shape[1])), _T_FINAL)]
    return lambda tolerance: [1, 1j] @ integrate(tolerance, start, pieces)[:2]


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def _chain(Z: np.ndarray, dt: float, out: np.ndarray) -> None:
    """Rows are the real and the imaginary parts, with Z_0 before them and a zero behind."""
    angle = THETA0 + THETA1 * (Z[0, 1] ** 2 + Z[1, 1] ** 2)
    h = dt * complex(Z[0, 1], Z[1, 1]) * complex(np.cos(angle), np.sin(angle))
    for n in range(1, Z.shape[1] - 1):
        x = h.real * (Z[0, n - 1] - Z[0, n + 1]) - h.imag * (Z[1, n - 1] + Z[1, n + 1])
        y = h.real * (Z[1, n - 1] - Z[1, n + 1]) + h.imag * (Z[0, n - 1] + Z[0, n + 1])
        out[0, n] = n * (x - dt * _DIFFUSION * n * Z[0, n])
        out[1, n] = n * (y - dt * _DIFFUSION * n * Z[1, n])


@numba.njit(parallel=True, fastmath=True, error_model="numpy")
def _dop853(starts: np.ndarray, tolerance: float) -> np.ndarray:
    result, size = np.empty(len(starts), np.complex128), starts[0].size
    for lane in numba.prange(64):
        k, stage = np.zeros((12, size)), np.empty(size)
        for p in range(lane, len(starts), 64):
            y, t, dt = starts[p].ravel().copy(), 0.0, 0.01
            while t < _T_FINAL:
                dt = min(dt, _T_FINAL - t)
                for s in range(13):
                    for i in range(size):
                        stage[i] = y[i]
                    for j in range(s):
                        if (weight := A[s, j] if s < 12 else B[j]) != 0:
                            for i in range(size):
                                stage[i] += weight * k[j, i]
                    if s < 12:
                        _chain(stage.reshape(2, -1), dt, k[s].reshape(2, -1))
                norm5, norm3 = 0.0, 0.0
                for i in range(size):
                    e5, e3 = 0.0, 0.0
                    for j in range(12):
                        e5, e3 = e5 + E5[j] * k[j, i], e3 + E3[j] * k[j, i]
                    norm5, norm3 = norm5 + e5 * e5, norm3 + e3 * e3
                error = norm5 / np.sqrt(norm5 + 0.01 * norm3 + 1e-300) / tolerance + 1e-30
                if error < 1:
                    t += dt
                    for i in range(size):
                        y[i] = stage[i]
                dt *= min(max(0.9 * error**-0.125, 0.2), 6.0)
            result[p] = complex(y[1], y[size // 2 + 1])
    return result


def numba_in_moments(order: int) -> real.Solver:
    """DOP853, with SIMD along the chain."""
    Z = np.pad(real.start_moments(order).T, ((0, 0), (1, 1)), constant_values=((0, 0), (1, 0)))
    starts = np.ascontiguousarray(np.stack([Z.real, Z.imag], axis=1))
    return lambda tolerance: _dop853(starts, tolerance)
