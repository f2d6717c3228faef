"""What makes forces jump in time: named edges, and common noise."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array


class Edges(eqx.Module):
    """Times at which forces jump. With a `period`, or one for each, they repeat.

    NaN stands for no edge. `named` tells those that the user gave from those that were derived.
    """

    times: Array
    period: Array | None
    named: bool = eqx.field(static=True, default=True)

    def after(self, t: Array) -> Array:
        """The first edge later than t, or infinity."""
        times = self.times
        if self.period is not None:
            times = times + self.period * (jnp.floor((t - times) / self.period) + 1)
            times = jnp.where(times > t, times, times + self.period)  # rounding may fall short
        return jnp.where(times > t, times, jnp.inf).min()


def next_edge(edges: tuple[Edges, ...], t: Array) -> Array:
    return functools.reduce(jnp.minimum, [each.after(t) for each in edges])


class CommonNoise(eqx.Module):
    """Gaussian white noise in ω and h, held constant over each interval of length `dt`."""

    key: Array
    omega: Array
    h: Array
    dt: Array

    def __call__(self, t: Array) -> tuple[Array, Array]:
        interval = jnp.floor(t / self.dt).astype(jnp.int32)
        xi = jax.random.normal(jax.random.fold_in(self.key, interval), (1 + len(self.h),))
        xi = xi / jnp.sqrt(self.dt)
        return self.omega * xi[0], (self.h * xi[1:]).sum()

    @property
    def edges(self) -> Edges:
        return Edges(jnp.zeros(1), self.dt)
