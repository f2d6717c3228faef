"""Distributions whose constant function has a single pole."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import Check, as_complex, as_count, in_disc
from oscred._support._tracing import known
from oscred.distributions._distribution import Distribution


class KatoJones(Distribution):
    """The skewed wrapped Cauchy with Z_n = c·muⁿ, for complex `c` and |mu| ≤ 1."""

    c: Array
    mu: Array

    _per_population: ClassVar = ("c", "mu")

    def __init__(self, c: ArrayLike, mu: ArrayLike) -> None:
        self.c = as_complex("c", c)
        self.mu = as_complex("mu", mu)

    def compute_moments(self, order: int) -> Array:
        return self.c * jnp.cumprod(jnp.full(order, self.mu))

    def compute_constant(self, k: Array) -> Array:
        return self.c * self.mu / (1 + self.mu * k)

    def _peak(self) -> Array:
        return self.mu

    def _checks(self) -> list[Check]:
        return [in_disc("mu", self.mu), in_disc("c * mu", known(self.c) * known(self.mu))]


class Binomial(Distribution):
    """The distribution with Z_n = C(n, m)·muⁿ, for a whole number m ≥ 1 and complex `mu`."""

    m: int = eqx.field(static=True)
    mu: Array

    _per_population: ClassVar = ("mu",)

    def __init__(self, m: int, mu: ArrayLike) -> None:
        self.m = as_count("m", m, most=100)
        self.mu = as_complex("mu", mu)

    def compute_moments(self, order: int) -> Array:
        n = jnp.arange(1, order + 1)
        # C(n, m)/C(n − 1, m) = n/(n − m), which keeps the factors from overflowing.
        growth = jnp.where(n > self.m, n / jnp.maximum(n - self.m, 1), 1)
        return jnp.where(n >= self.m, jnp.cumprod(growth * self.mu), 0)

    def compute_constant(self, k: Array) -> Array:
        return self.mu * (-self.mu * k) ** (self.m - 1) / (1 + self.mu * k) ** (self.m + 1)

    def _peak(self) -> Array:
        return self.mu

    def _checks(self) -> list[Check]:
        radius = abs(known(self.mu))
        inside = radius < 1
        peak = self.m // (1 - radius * inside)  # the n of the largest moment
        largest = (radius * inside) ** peak
        for j in range(self.m):
            largest = largest * (peak - j) / (j + 1)
        return [Check("mu", inside & (largest <= 1), "small enough that every |Z_n| ≤ 1", self.mu)]
