"""Random phases from Poisson kernels and from densities."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from oscred._support._checks import slack
from oscred._support._math import cis

_NODES = 8192  # of each of three grids: an even one, and two that crowd around the peak
_CELLS_PER_MOMENT, _SERIES_AT_ONCE = 16, 256


def sample_kernels(z: Array, key: Array) -> Array:
    """One phase from the wrapped Cauchy at each z."""
    # Half a step off zero, so that no draw meets the pole of a kernel with z = −1.
    angles = 2 * jnp.pi * jax.random.uniform(key, z.shape) + 1e-7
    return _mobius_angle(z, angles)


def sample_density(density: Callable[[Array], Array], peak: Array, key: Array, count: int) -> Array:
    """Invert the distribution function on a grid. A negative density gives NaN."""
    even = jnp.linspace(0, 2 * jnp.pi, _NODES + 1)
    # With 1 − |Z_1| = d, a Cauchy peak is d wide and a Gaussian one about √d.
    wider = peak * (1 - jnp.sqrt(jnp.abs(1 - jnp.abs(peak))))
    crowded = [_mobius_angle(z, even[:-1] + 1e-7) % (2 * jnp.pi) for z in (peak, wider)]
    nodes = jax.lax.stop_gradient(jnp.sort(jnp.concatenate([even, *crowded])))
    heights = jax.vmap(density)((nodes[1:] + nodes[:-1]) / 2)
    mass = jnp.concatenate([jnp.zeros(1), jnp.cumsum(jnp.maximum(heights, 0) * jnp.diff(nodes))])
    phases = jnp.interp(mass[-1] * jax.random.uniform(key, (count,)), mass, nodes)
    return jnp.where(heights.min() >= -slack() * heights.max(), phases, jnp.nan)


def sample_series(moments: Callable[[Array], Array], arguments: Array, key: Array) -> Array:
    """For each argument x, a phase from the positive part of the series with the `moments(x)`."""

    def one(row: tuple[Array, Array]) -> Array:
        Z = moments(row[0])
        cells = _CELLS_PER_MOMENT * len(Z)
        heights = jnp.fft.irfft(jnp.conj(jnp.append(1.0, Z)), cells)
        mass = jnp.append(0.0, jnp.cumsum(jnp.maximum(heights, 0)))
        return jnp.interp(
            mass[-1] * row[1], mass, 2 * jnp.pi * (jnp.arange(cells + 1) - 0.5) / cells
        )

    shares = jax.random.uniform(key, arguments.shape)
    return jax.lax.map(one, (arguments, shares), batch_size=_SERIES_AT_ONCE)


def _mobius_angle(z: Array, angles: Array) -> Array:
    """Carry uniform angles to the wrapped Cauchy at z."""
    w = cis(angles)
    return jnp.angle((w + z) * jnp.conj(1 + jnp.conj(z) * w))
