"""Numba, jitcdde and vbjax on the network with a matrix of delays."""

import contextlib
import functools
import tempfile
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numba
import numpy as np

from benchmarks.networks import COUNT, DELAYS, GAMMA, OMEGA, START, T_FINAL, WEIGHTS

STEPS = np.array([0.05, 0.04, 0.025, 0.02, 0.0125, 0.01, 0.005])


@numba.njit(fastmath=True, error_model="numpy")
def _runge_kutta(rows: np.ndarray, weights: np.ndarray, steps: int, h: float) -> np.ndarray:
    """`rows` and `weights` are those of Hermite's cubic, for the middle and the end of a step."""
    past = rows.max() + 1
    table = np.zeros((COUNT, past + steps + 1, 3), np.complex128)  # Z, and hZ' after and before
    for j in range(COUNT):
        table[j, :, 0] = START[j]
    z, b, forces = START.copy(), 1j * OMEGA - GAMMA, np.empty((3, COUNT), np.complex128)
    forces[2] = (WEIGHTS * START).sum(axis=1) / 2
    k1 = forces[2] + (b - forces[2].conjugate() * z) * z
    for n in range(past, past + steps):
        table[:, n, 1] = h * k1
        for stage in range(2):
            for i in range(COUNT):
                total = 0j
                for j in range(COUNT):
                    m, w = n - rows[stage, i, j], weights[stage, i, j]
                    total += w[0] * table[j, m, 0] + w[1] * table[j, m, 1]
                    total += w[2] * table[j, m + 1, 0] + w[3] * table[j, m + 1, 2]
                forces[stage + 1, i] = total
        middle, end = forces[1], forces[2]
        y = z + h / 2 * k1
        k2 = middle + (b - middle.conjugate() * y) * y
        y = z + h / 2 * k2
        k3 = middle + (b - middle.conjugate() * y) * y
        y = z + h * k3
        z = z + h / 6 * (k1 + 2 * (k2 + k3) + end + (b - end.conjugate() * y) * y)
        k1 = end + (b - end.conjugate() * z) * z
        table[:, n + 1, 0], table[:, n + 1, 2] = z, h * k1
    return z


@functools.cache
def _hermite(h: float) -> tuple[np.ndarray, np.ndarray]:
    lags = DELAYS / h - np.array([0.5, 1.0])[:, None, None]
    rows = np.floor(lags + 1e-9).astype(np.int32) + 1
    s = rows - lags
    basis = (1 + 2 * s) * (1 - s) ** 2, s * (1 - s) ** 2, s**2 * (3 - 2 * s), s**2 * (s - 1)
    return rows, np.stack(basis, axis=-1) * WEIGHTS[..., None] / 2


def by_numba(h: float) -> np.ndarray:
    """The classical Runge–Kutta method at a fixed step, with all weights worked out beforehand."""
    return _runge_kutta(*_hermite(h), round(T_FINAL / h), h)


@functools.cache
def _jitcdde() -> Any:
    """Each distinct delay has one pair of anchors, which all its connections share."""
    import jitcdde
    import symengine

    def rates() -> Any:
        for i in range(COUNT):
            x, y = jitcdde.y(2 * i), jitcdde.y(2 * i + 1)
            u, v = forces[2 * i][0], forces[2 * i + 1][0]
            re, im = -GAMMA - u * x - v * y, OMEGA[i] - u * y + v * x
            yield from (u + re * x - im * y, v + re * y + im * x)

    def force(i: int, part: int) -> Any:
        sources = np.flatnonzero(WEIGHTS[i])
        late = (jitcdde.y(2 * int(j) + part, jitcdde.t - round(DELAYS[i, j], 2)) for j in sources)
        return symengine.Add(*(w / 2 * z for w, z in zip(WEIGHTS[i, sources], late, strict=True)))

    forces = [(symengine.Symbol(f"h{k}"), force(*divmod(k, 2))) for k in range(2 * COUNT)]
    delays = np.unique(DELAYS.round(2)).tolist()
    integrator = jitcdde.jitcdde(
        rates,
        n=2 * COUNT,
        helpers=forces,
        delays=delays,
        automatic_anchor_helpers=True,
        verbose=False,
    )
    # Elsewhere, setuptools would take this project for the one to build.
    with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):
        integrator.compile_C(simplify=False, chunk_size=10)
    return integrator


def by_jitcdde(tolerance: float) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        integrator = _jitcdde()
        integrator.purge_past()
        integrator.constant_past(START.view(float))
        integrator.set_integration_parameters(atol=tolerance, rtol=tolerance, first_step=0.01)
        integrator.adjust_diff(1e-8)
        return integrator.integrate(T_FINAL).view(complex)


@functools.cache
def _vbjax(dt: float) -> Callable[[], jax.Array]:
    import vbjax

    lags, sources = np.round(DELAYS / dt).astype(int), np.arange(COUNT)

    def rates(past: jax.Array, z: jax.Array, step: jax.Array, _: None) -> jax.Array:
        h = (WEIGHTS / 2 * past[step - lags, sources]).sum(axis=1)
        return h + (1j * OMEGA - GAMMA - h.conj() * z) * z

    _, loop = vbjax.make_dde(dt, lags.max(), rates, unroll=1)
    rows = lags.max() + 1 + round(T_FINAL / dt)
    return functools.partial(jax.jit(lambda z: loop(jnp.tile(z, (rows, 1)), None)[1][-1]), START)


def by_vbjax(dt: float) -> np.ndarray:
    """Heun's method, which is all that it has."""
    return np.asarray(_vbjax(dt)())
