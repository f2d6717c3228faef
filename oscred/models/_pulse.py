"""Rectangular pulses."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._checks import as_real, enforce, finite, non_negative


class Pulse(eqx.Module):
    """Rectangular pulses as a function of time. Arrays describe several, which add up.

    A model finds their edges by itself, and repeats them if it has a `period`.
    """

    start: Array
    duration: Array
    amplitude: Array

    def __init__(self, start: ArrayLike, duration: ArrayLike, amplitude: ArrayLike) -> None:
        given = {"start": start, "duration": duration, "amplitude": amplitude}
        arrays = {name: as_real(name, value, ndim=None) for name, value in given.items()}
        enforce(*(finite(*item) for item in arrays.items()), non_negative("duration", duration))
        if len({array.shape for array in arrays.values()} - {()}) > 1:
            raise ValueError(
                "`start`, `duration` and `amplitude` must be of one length or numbers."
            )
        self.start, self.duration, self.amplitude = arrays.values()

    def __call__(self, t: Array) -> Array:
        return (self.amplitude * ((t >= self.start) & (t < self.start + self.duration))).sum()

    @property
    def edges(self) -> Array:
        """The times at which a pulse starts or ends."""
        return jnp.append(self.start, self.start + self.duration)
