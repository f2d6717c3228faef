"""A small program that uses every part of a kernel, to be compared with plain XLA on a device."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from oscred._compiler._stages import Tableau, stage_sums

_HEUN = Tableau((0.0, 1.0), ((), ((0, 1.0),)), (((0, 0.5), (1, 0.5)),))
_MEMORY = 300  # too long for registers


def points() -> NDArray:
    """More than one block of threads, and no whole number of blocks or of lanes."""
    return 0.9 * np.exp((1j - 0.02) * np.arange(67))


def run(z: Array) -> Array:
    """Steps of a delay equation, whose number differs from point to point."""
    table = np.linspace(0.1, 0.2, 8)

    def step(carry: tuple[Array, list[Array], Array]) -> tuple[Array, list[Array], Array]:
        count, y, past = carry

        def increment(c: Array, y: list[Array]) -> list[Array]:
            z, damping = lax.complex(*y), jnp.asarray(table)[count % len(table)]
            h = (
                z * jnp.exp(1j * (jnp.cos(c) + abs(z)))
                + jnp.log(2 + z) / (9 + z)
                + past[count // 2]
            )
            rate = 0.05 * (h - damping * z - jnp.conj(h) * z**2)
            return [rate.real, rate.imag]

        [change] = stage_sums(increment, y, _HEUN)
        return count + 1, [*map(jnp.add, y, change)], past.at[count].set(y[0])

    start = jnp.int32(0), [z.real, z.imag], jnp.zeros(_MEMORY)
    steps = (20 * abs(z)).astype(np.int32)
    return lax.complex(*lax.while_loop(lambda carry: carry[0] < steps, step, start)[1])
