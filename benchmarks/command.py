"""Whole processes from start to exit, beside two that do the least that could be asked."""

import tempfile
from pathlib import Path

from benchmarks.process import measure
from benchmarks.report import figure, log, table

_ROUNDS = 5
_IMPORTS = "import jax, diffrax, xarray, matplotlib.pyplot; jax.devices()"
_PLAIN = """
import jax, diffrax, jax.numpy as jnp
jax.config.update("jax_enable_x64", True)

def rates(t, x, eps):
    Q, y, s = x[:3] + 1j * x[3:]
    z = Q + y * ((1 - eps) * 0.95 / (1 + 0.95 * s) + eps * 1j / (1 + 1j * s))
    h = z * jnp.exp(1j * (2.5 + 4 * (z.real**2 + z.imag**2)))
    c = -jnp.conj(h)
    rate = jnp.array([h + (c * Q - 0.1) * Q, (2 * c * Q - 0.1) * y, -c * y])
    return jnp.concatenate([rate.real, rate.imag])

def solve(eps):
    term, control = diffrax.ODETerm(rates), diffrax.PIDController(1e-8, 1e-8)
    start = jnp.array([0.0, 1, 0, 0, 0, 0])
    return diffrax.diffeqsolve(
        term, diffrax.Tsit5(), 0, 60, None, start, eps, stepsize_controller=control
    ).ys

print(jax.jit(jax.vmap(solve))(jnp.linspace(0, 1, 8)))
"""
_OWN_MODEL = """
import sys, jax.numpy as jnp, numpy as np, oscred
from oscred import distributions as dist

def forces(t, z, params):
    return 0.0, z[1] * jnp.exp(1j * (params["lag"] + 4 * jnp.abs(z[1]) ** 2))

def pulse(eps, phi0):
    return oscred.reset(dist.WrappedCauchy(0.9478), eps, dist.Delta(phi0))

model = oscred.Model(forces, gamma=0.1, params={"lag": float(sys.argv[1])})
cells = (np.arange(256) + 0.5) / 256
print(oscred.basin_map(model, pulse, {"eps": cells, "phi0": 2 * np.pi * cells}))
"""
# Each with its arguments when cold, and when run again.
_CASES = {
    "`oscred basin`": [("-m", "oscred", "basin", "--force")] * 2,
    "`oscred optimize --json`": [("-m", "oscred", "optimize", "--json")] * 2,
    "a script with its own model": [("-c", _OWN_MODEL, "2.5"), ("-c", _OWN_MODEL, "2.55")],
}


def run() -> str:
    best: dict[tuple[str, int], tuple[float, float]] = {}
    for _ in range(_ROUNDS):
        for name, calls in ({"yardsticks": [("-c", _PLAIN), ("-c", _IMPORTS)]} | _CASES).items():
            with tempfile.TemporaryDirectory() as folder:
                for turn, call in enumerate(calls):
                    result = measure(*call, folder=Path(folder))
                    best[name, turn] = min(result, best.get((name, turn), result))
                    log(f"{name}: {result[0]:.1f} s")
    (plain, _), (imports, _) = best["yardsticks", 0], best["yardsticks", 1]
    rows = [["*plain* and *imports*", f"{plain:.1f}", 1, f"{imports:.1f}", 1, ""]]
    for name in _CASES:
        (cold, peak), (again, _) = best[name, 0], best[name, 1]
        ratios = f"{cold:.1f}", figure(cold / plain), f"{again:.1f}", figure(again / imports)
        rows.append([name, *ratios, f"{peak:.2f}"])
    return table(["Process", "Cold, s", "÷ plain", "Again, s", "÷ imports", "Peak, GB"], rows)
