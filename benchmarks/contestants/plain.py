"""What a JAX user writes first: `jit(vmap(diffeqsolve))` on the complex state (Q, y, s)."""

import warnings
from collections.abc import Callable

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from benchmarks.workloads import GAMMA, THETA0, THETA1, R, Workload, points

jax.config.update("jax_enable_x64", True)
warnings.filterwarnings("ignore", "Complex dtype support")


def solver(workload: Workload, size: int) -> Callable[[float, float], list[np.ndarray]]:
    def z1(state: Array, eps: Array, phi0: Array) -> Array:
        Q, y, s = state
        turn = jnp.exp(1j * phi0)
        if workload.case == "delta":
            target = turn / (1 + turn * s)
        else:
            s = jnp.where(s == 0, 1e-8, s)
            target = 2j / jnp.pi * jnp.arctanh(turn * s) / s
        return Q + y * ((1 - eps) * R / (1 + R * s) + eps * target)

    def rates(t: Array, state: Array, point: tuple[Array, Array]) -> Array:
        Q, y, _ = state
        z = z1(state, *point)
        h = z * jnp.exp(1j * (THETA0 + THETA1 * jnp.abs(z) ** 2))
        c = -jnp.conj(h)
        return jnp.stack([h - GAMMA * Q + c * Q**2, (2 * c * Q - GAMMA) * y, -c * y])

    def coherence(eps: Array, phi0: Array, tolerance: Array, t_final: Array) -> Array:
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(rates),
            diffrax.Tsit5(),
            t0=0.0,
            t1=t_final,
            dt0=None,
            y0=jnp.array([0, 1, 0], complex),
            args=(eps, phi0),
            stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance),
            throw=False,
        )
        return jnp.abs(z1(solution.ys[0], eps, phi0))

    function = jax.value_and_grad(coherence, (0, 1)) if workload.wanted == "gradient" else coherence
    compiled = jax.jit(jax.vmap(function, in_axes=(0, 0, None, None)))
    return lambda *settings: list(
        map(np.asarray, jax.tree.leaves(compiled(*points(size), *settings)))
    )
