"""oscred, called as a user calls it."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

import oscred
from benchmarks.workloads import GAMMA, THETA0, THETA1, R, Workload, axes
from oscred import distributions as dist


def _forces(t: Any, z: Any, params: Any) -> tuple[Any, Any]:
    return 0.0, z[1] * jnp.exp(1j * (THETA0 + THETA1 * jnp.abs(z[1]) ** 2))


def solver(
    workload: Workload, size: int, own_forces: bool = False
) -> Callable[[float, float], list[np.ndarray]]:
    model = oscred.Model(_forces, GAMMA) if own_forces else oscred.models.Bistable()
    target = dist.Delta if workload.reset == "delta" else dist.HalfUniform
    gradient = workload.wanted == "gradient"

    def pulse(eps: Any, phi0: Any) -> oscred.Distribution:
        return oscred.reset(dist.WrappedCauchy(R), eps, target(phi0))

    def solve(tolerance: float, t_final: float) -> list[np.ndarray]:
        scan = oscred.scan(model, pulse, axes(size), t_final, gradient=gradient, rtol=tolerance)
        slopes = scan.gradient.values() if gradient else []
        return [np.ravel(np.asarray(values)) for values in (scan.coherence, *slopes)]

    return solve
