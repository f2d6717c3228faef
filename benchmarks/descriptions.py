"""Time against error for the reduction, the hierarchy and the ensemble, on the Josephson array."""

import functools
from typing import Any

import equinox as eqx
import numpy as np
from scipy.integrate import solve_ivp

import oscred
from benchmarks.report import best_times, figure, table, time_against_error

_TIMES = np.linspace(0, 50, 11)


def _truth() -> np.ndarray:
    """One Riccati equation for each Gauss–Legendre node of the half-uniform density."""
    nodes, weights = np.polynomial.legendre.leggauss(200)

    def rates(_: float, z: np.ndarray) -> np.ndarray:
        return 0.35 * (1 - z**2) + (1j * (1 + 0.75 * (weights @ z).imag) - 0.02) * z

    start = np.exp(0.5j * np.pi * (nodes + 1))
    return (
        weights @ solve_ivp(rates, (0, 50), start, "DOP853", _TIMES, rtol=1e-13, atol=1e-13).y / 2
    )


@eqx.filter_jit
def _compiled(options: dict[str, Any]) -> Any:
    model, state = oscred.models.Josephson(), oscred.distributions.HalfUniform(0.0)
    return oscred.simulate(model, state, _TIMES, **options).moment(1)


def _z1(**options: Any) -> np.ndarray:
    return np.asarray(_compiled(options))


def run() -> str:
    cases = {
        "three variables": {
            f"rtol {t:g}": {"rtol": np.array(t)} for t in (1e-3, 1e-6, 1e-9, 1e-12)
        },
        "hierarchy": {f"order {n}": {"method": oscred.Hierarchy(n)} for n in (4, 8, 16, 32)},
        "ensemble": {
            f"N = {n:,}": {"method": oscred.Ensemble(n, 0)} for n in (10**2, 10**3, 10**4, 10**5)
        },
    }
    truth, curves, rows = _truth(), {}, []
    for name, settings in cases.items():
        calls = [functools.partial(_z1, **options) for options in settings.values()]
        errors = [np.abs(call() - truth).max() for call in calls]
        curves[name] = list(zip(errors, 1e3 * np.array(best_times(calls, 1)), strict=True))
        rows += [
            [name, s, f"{e:.0e}", figure(t)]
            for s, (e, t) in zip(settings, curves[name], strict=True)
        ]
    time_against_error(curves, "milliseconds", "descriptions.png")
    return table(["Description", "Setting", "Largest error in Z₁", "Milliseconds"], rows)
