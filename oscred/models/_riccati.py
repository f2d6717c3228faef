"""The equation that every oscillator, and every Poisson kernel, obeys.

With z = e^{iφ}, a force that is sinusoidal in the phase is the Riccati equation z' = a + bz + cz².
Cauchy noise only changes its coefficients, and draws z into the disc.
"""

from typing import NamedTuple

from jax import Array


class Riccati(NamedTuple):
    """The coefficients of z' = a + bz + cz², which are all that a description needs."""

    a: Array
    b: Array
    c: Array

    def rate(self, z: Array) -> Array:
        """a + bz + cz²."""
        return self.a + (self.b + self.c * z) * z

    @property
    def coupling(self) -> Array:
        """The size of the terms that change the shape of a state: |h| + γ."""
        return (abs(self.a) + abs(self.c)) / 2 + abs(self.b.real)

    @property
    def speed(self) -> Array:
        """A bound on |z'| in the unit disc."""
        return abs(self.a) + abs(self.b) + abs(self.c)
