"""What makes forces jump in time: named edges, and common noise."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array


class Edges(eqx.Module):
    """Times at which forces jump. With a `period`, each one repeats."""

    times: Array
    period: Array | None

    def after(self, t: Array) -> Array:
        """The first edge later than t, or infinity."""
        times = self.times
        if self.period is not None:
            times = times + self.period * (jnp.floor((t - times) / self.period) + 1)
        return jnp.where(times > t, times, jnp.inf).min()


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
