"""What makes forces jump in time: named edges, and common noise."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array


class Edges(eqx.Module):
    """Times at which forces jump. With a `period`, or one for each, they repeat.

    NaN stands for no edge. `named` tells those that the user gave from those that were derived.
    There is none after the time `until`.
    """

    times: Array
    period: Array | None
    named: bool = eqx.field(static=True, default=True)
    until: Array | None = None

    def after(self, t: Array) -> Array:
        """The first edge later than t, or infinity."""
        times = self.times
        if self.period is not None:
            times = times + self.period * (jnp.floor((t - times) / self.period) + 1)
            times = jnp.where(times > t, times, times + self.period)  # rounding may fall short
        is_ahead = times > t if self.until is None else (times > t) & (times < self.until)
        return jnp.where(is_ahead, times, jnp.inf).min()


def next_edge(edges: tuple[Edges, ...], t: Array) -> Array:
    return functools.reduce(jnp.minimum, [each.after(t) for each in edges])


class CommonNoise(eqx.Module):
    """Gaussian white noise in ω and h, held constant over each interval of length `dt`.

    `shared` is what one more noise adds to both, as a current of neurons does. An amplitude may
    have a last axis for the populations. `paths` is their shape if each has a path of its own.
    """

    key: Array
    omega: Array
    h: Array
    dt: Array
    shared: tuple[Array, Array] | None = None
    paths: tuple[int, ...] = eqx.field(static=True, default=())

    def __call__(self, t: Array) -> tuple[Array, Array]:
        interval = jnp.floor(t / self.dt).astype(jnp.int32)
        count = 1 + len(self.h) + (self.shared is not None)
        xi = jax.random.normal(jax.random.fold_in(self.key, interval), (count, *self.paths))
        xi = xi / jnp.sqrt(self.dt)
        amplitudes = self.h[:, None] if self.h.ndim < xi.ndim else self.h
        omega, h = self.omega * xi[0], (amplitudes * xi[1 : 1 + len(self.h)]).sum(axis=0)
        if self.shared is None:
            return omega, h
        return omega + self.shared[0] * xi[-1], h + self.shared[1] * xi[-1]

    @property
    def diffusion(self) -> Array:
        """Half the sum of the squares of all the amplitudes, where that is largest."""
        squares = (abs(x) ** 2 for x in (self.omega, *(self.shared or ())))
        return sum(squares, (abs(self.h) ** 2).sum(axis=0)).max() / 2

    @property
    def edges(self) -> Edges:
        return Edges(jnp.zeros(1), self.dt)
