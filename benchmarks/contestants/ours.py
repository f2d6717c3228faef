"""oscred, called as a user calls it."""

import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import oscred
from benchmarks import other_models as other
from benchmarks.workloads import GAMMA, THETA0, THETA1, R, Workload, axes
from oscred import distributions as dist


def _forces(t: Any, z: Any, params: Any) -> tuple[Any, Any]:
    return 0.0, z[1] * jnp.exp(1j * (THETA0 + THETA1 * jnp.abs(z[1]) ** 2))


def _forced(t: Any, z: Any, params: Any) -> tuple[Any, Any]:
    return 0.0, _forces(t, z, params)[1] + other.FORCE


def _pulsed_neurons(eps: Any, phi0: Any) -> oscred.Model:
    amplitude, duration = other.pulse_at(eps, phi0)
    pulse = oscred.models.Pulse(other.PULSE_START, duration, amplitude)
    return oscred.models.QIF(**other.NEURONS, current=pulse)


def forget_attractors() -> None:
    """Or a timed call would reuse those of the last. Older revisions remember none."""
    if module := sys.modules.get("oscred._compiler._remembered"):
        module.forget()


def solver(
    workload: Workload,
    size: int,
    own_forces: bool = False,
    float32: bool = False,
    searches: bool = True,
) -> Callable[[float, float], list[np.ndarray]]:
    target = dist.HalfUniform if workload.case == "half-uniform" else dist.Delta
    gradient, float64 = workload.wanted == "gradient", not float32
    with jax.enable_x64(float64):
        model = oscred.Model(_forces, GAMMA) if own_forces else oscred.models.Bistable()
        if workload.case == "cycle":
            model = oscred.Model(_forced, GAMMA)
        elif workload.case == "josephson":
            model = oscred.models.Josephson(**other.JOSEPHSON)

    def pulse(eps: Any, phi0: Any) -> oscred.Distribution:
        return oscred.reset(dist.WrappedCauchy(R), eps, target(phi0))

    def compute(tolerance: float, t_final: float) -> list[Any]:
        options = {"rtol": tolerance, "progress": False}
        if workload.wanted == "label":
            if searches:
                forget_attractors()
            return [oscred.basin_map(model, pulse, axes(size), **options).labels]
        if workload.case == "neurons":
            rest = oscred.models.QIF.state(*other.REST)
            return [
                oscred.scan(_pulsed_neurons, rest, axes(size), other.T_NEURONS, **options).coherence
            ]
        scan = oscred.scan(model, pulse, axes(size), t_final, gradient=gradient, **options)
        return [scan.coherence, *(scan.gradient.values() if gradient else [])]

    def solve(tolerance: float, t_final: float) -> list[np.ndarray]:
        with jax.enable_x64(float64):
            return [np.asarray(values).ravel() for values in compute(tolerance, t_final)]

    return solve
