"""The moment hierarchy: the fractional Fokker–Planck equation in Fourier space."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from oscred._support._checks import Check, as_count
from oscred.distributions import Distribution
from oscred.distributions._series import PowerSeries
from oscred.dynamics._method import Method
from oscred.dynamics._noise import StableNoise, require_noise
from oscred.models import Model, Riccati


class MomentChains(NamedTuple):
    """Z_1, …, Z_order, and a `shorter` chain under the same forces."""

    Z: Array
    shorter: Array


class Hierarchy(Method):
    """Z_n'/n = aZ_{n−1} + bZ_n + cZ_{n+1}, closed by Z_{order+1} = 0.

    A chain of three quarters the length runs beside it, and a run warns if their Z_1 part by more
    than 1e-6. Noise with α > 1 makes the equations stiff, and is integrated implicitly.

    Args:
        order: The last moment that is kept; from 4 to 16384.
        noise: A `StableNoise` or `GaussianNoise` that acts beside the model's γ.
    """

    order: int = eqx.field(static=True)
    noise: StableNoise | None

    def __init__(self, order: int = 128, noise: StableNoise | None = None) -> None:
        self.order = as_count("order", order, least=4, most=2**14)
        self.noise = require_noise(noise)

    def start(self, state: Distribution) -> MomentChains:
        Z = state.compute_moments(self.order)
        return MomentChains(Z, Z[: 3 * self.order // 4])

    def rates(self, variables: MomentChains, coefficients: Riccati) -> MomentChains:
        a, b, c = coefficients

        def chain(Z: Array) -> Array:
            n = jnp.arange(1.0, len(Z) + 1)
            lower, higher = jnp.pad(Z[:-1], (1, 0), constant_values=1), jnp.pad(Z[1:], (0, 1))
            return n * (a * lower + b * Z + c * higher) - self._decay(Z) * Z

        return MomentChains(*map(chain, variables))

    def distribution(self, variables: MomentChains, initial: Distribution) -> Distribution:
        return PowerSeries(variables.Z)

    def checks(self, model: Model, state: Distribution) -> list[Check]:
        expected = f"at least the model's, {model.order}"
        enough = Check("order", self.order >= model.order, expected, self.order)
        return [enough, *(self.noise.checks() if self.noise else [])]

    def damping(self, variables: MomentChains) -> MomentChains | None:
        if self.noise is None or self.noise.alpha <= 1:
            return None
        return MomentChains(*map(self._decay, variables))

    def truncation_error(
        self, variables: MomentChains, initial: Distribution, coefficients: Riccati
    ) -> Array:
        return jnp.abs(variables.Z[0] - variables.shorter[0])

    def spread(self, state: Distribution) -> Array:
        return state._spread() if self.is_cauchy else jnp.zeros(())

    @property
    def is_cauchy(self) -> bool:
        return self.noise is None

    def _decay(self, Z: Array) -> Array:
        n = jnp.arange(1.0, len(Z) + 1)
        return jnp.zeros_like(n) if self.noise is None else self.noise.decay(n)
