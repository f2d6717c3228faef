"""Scans of the bistable population with a Gaussian spread or Gaussian noise, right to 1e-6."""

import functools
import itertools
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

import oscred
from benchmarks.report import best_times, figure, log, table
from benchmarks.workloads import GAMMA, THETA0, THETA1, R, axes, points, solve_together
from oscred import distributions as dist
from oscred import models, spreads

SIZE, T_FINAL, ACCURACY = 64, 10.0, 1e-6
SIGMA, SPREAD_GAMMA, DIFFUSION = 0.2, 0.05, 0.1
_CHECKED = slice(3, None, 13)  # the cells that SciPy computes too
_TOLERANCES = 10.0 ** -np.arange(3, 12, 0.5)

Solver = Callable[[float], np.ndarray]  # from a tolerance to Z_1 in each cell


def gaussian_grid(count: int, reach: float = 6.0) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoidal rule, out to `reach` standard deviations."""
    x = np.linspace(-reach, reach, count)
    return SIGMA * x, np.exp(-(x**2) / 2) / np.exp(-(x**2) / 2).sum()


def start_moments(order: int, cells: slice = slice(None)) -> np.ndarray:
    (eps, phi0), n = (x[cells] for x in points(SIZE)), np.arange(1, order + 1)[:, None]
    return (1 - eps) * R**n + eps * np.exp(1j * n * phi0)


def _force(z1: np.ndarray) -> np.ndarray:
    return z1 * np.exp(1j * (THETA0 + THETA1 * abs(z1) ** 2))


def _on_grid(nu: np.ndarray, weights: np.ndarray, gamma: float) -> np.ndarray:
    eps, phi0 = (x[_CHECKED] for x in points(SIZE))

    def z1(z: np.ndarray) -> np.ndarray:
        return weights @ ((1 - eps) * z[0] + eps * z[1])

    def rates(z: np.ndarray) -> np.ndarray:
        h = _force(z1(z))
        return h + (1j * nu[:, None] - gamma - h.conj() * z) * z

    start = np.array([R + 0 * eps, np.exp(1j * phi0)])[:, None].repeat(len(nu), axis=1)
    return z1(solve_together(rates, start, T_FINAL, 1e-11))


def _in_moments(order: int) -> np.ndarray:
    n = np.arange(1, order + 1)[:, None]

    def rates(Z: np.ndarray) -> np.ndarray:
        h, padded = _force(Z[0]), np.vstack([1 + 0 * Z[0], Z, 0 * Z[0]])
        return n * (h * padded[:-2] - h.conj() * padded[2:]) - DIFFUSION * n**2 * Z

    return solve_together(rates, start_moments(order, _CHECKED), T_FINAL, 1e-11)[0]


def _pulse(eps: float, phi0: float) -> oscred.Distribution:
    return oscred.reset(dist.WrappedCauchy(R), eps, dist.Delta(phi0))


def _ours(model: oscred.Model, method: oscred.Method | None = None) -> Solver:
    def solve(tolerance: float) -> np.ndarray:
        options: dict[str, Any] = {"progress": False, "rtol": tolerance, "method": method}
        with warnings.catch_warnings(action="ignore"):  # the error is measured, not estimated
            return np.asarray(oscred.scan(model, _pulse, axes(SIZE), T_FINAL, **options).z1).ravel()

    return solve


def _fewest(sizes: Iterable[int], result: Callable[[int], np.ndarray], truth: np.ndarray) -> int:
    return next(size for size in sizes if abs(result(size) - truth).max() < 0.8 * ACCURACY)


def run() -> str:
    from benchmarks.contestants import real_peers as peers

    cauchy = _on_grid(np.zeros(1), np.ones(1), GAMMA)
    spread, noisy = _on_grid(*gaussian_grid(601, 8.0), SPREAD_GAMMA), _in_moments(64)
    nodes = _fewest(
        itertools.count(9, 4), lambda n: _on_grid(*gaussian_grid(n), SPREAD_GAMMA), spread
    )
    order = _fewest(itertools.count(12, 2), _in_moments, noisy)

    def gaussian(tolerance: float) -> tuple[str, Solver, np.ndarray]:
        normal = spreads.Normal(SIGMA, tolerance=tolerance)
        model = models.Bistable(SPREAD_GAMMA).with_spread(normal)
        return f"spread: oscred, {normal.class_count} classes", _ours(model), spread

    diffusing = models.Bistable(0.0).with_diffusion(DIFFUSION)
    cases = [
        ("Cauchy noise: oscred", _ours(models.Bistable()), cauchy),
        *map(gaussian, (1e-6, 1e-9, 1e-12)),
        (f"spread: heyoka, {nodes} real frequencies", peers.heyoka_on_grid(nodes), spread),
        ("diffusion: oscred, by default", _ours(diffusing), noisy),
        (f"diffusion: oscred, {order} moments", _ours(diffusing, oscred.Hierarchy(order)), noisy),
        (f"diffusion: heyoka, {order} moments", peers.heyoka_in_moments(order), noisy),
        (f"diffusion: Numba, {order} moments", peers.numba_in_moments(order), noisy),
    ]
    rows, calls = [], []
    for name, solve, truth in cases:
        log(name)
        for tolerance in _TOLERANCES:  # the loosest that meets the accuracy
            if (error := abs(solve(tolerance)[_CHECKED] - truth).max()) < ACCURACY:
                break
        rows.append([name, f"{tolerance:.0e}", f"{error:.0e}"])
        calls.append(functools.partial(solve, tolerance))
    times = best_times(calls)
    rows = [
        [*row, figure(1e3 * t), figure(t / times[0])] for row, t in zip(rows, times, strict=True)
    ]
    return table(["Scan", "Tolerance", "Error in Z₁", "Milliseconds", "Ratio to the first"], rows)
