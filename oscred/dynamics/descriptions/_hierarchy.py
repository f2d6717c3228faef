"""The moment hierarchy: the fractional Fokker–Planck equation in Fourier space."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from oscred._support._checks import as_count
from oscred.distributions import Distribution
from oscred.distributions._series import PowerSeries
from oscred.dynamics._method import Method
from oscred.dynamics._noise import StableNoise, require_noise
from oscred.dynamics.descriptions._moments import MomentEquations, diffused
from oscred.models import Model, Riccati

USUAL_ORDER = 128


class MomentChains(NamedTuple):
    """Z_1, …, Z_order, and a `shorter` chain under the same forces."""

    Z: Array
    shorter: Array


class Hierarchy(MomentEquations):
    """Z_n'/n = aZ_{n−1} + bZ_n + cZ_{n+1}, closed by Z_{order+1} = 0.

    A chain of three quarters the length runs beside it, and a run warns if their Z_1 part by more
    than 1e-6. Noise with α > 1 makes the equations stiff, and is integrated implicitly.

    Args:
        order: The last moment that is kept; from 4 to 16384.
        noise: A `StableNoise` or `GaussianNoise` that acts beside the model's γ.
    """

    def __init__(self, order: int = USUAL_ORDER, noise: StableNoise | None = None) -> None:
        self.order = as_count("order", order, least=4, most=2**14)
        self.noise = require_noise(noise)

    def start(self, state: Distribution) -> MomentChains:
        Z = state.compute_moments(self.order)
        return MomentChains(Z, Z[: 3 * self.order // 4])

    def rates(self, variables: MomentChains, coefficients: Riccati) -> MomentChains:
        return MomentChains(*(self._chain_rates(Z, coefficients) for Z in variables))

    def distribution(self, variables: MomentChains, initial: Distribution) -> Distribution:
        return PowerSeries(variables.Z)

    def truncation_error(
        self, variables: MomentChains, initial: Distribution, coefficients: Riccati
    ) -> Array:
        return jnp.abs(variables.Z[0] - variables.shorter[0])

    def turning(self, variables: MomentChains) -> MomentChains | None:
        return None if self._has_other_rates else super().turning(variables)

    def _diffusion_rates(self, variables: MomentChains, direction: Riccati) -> MomentChains:
        return MomentChains(*(diffused(Z, direction) for Z in variables))

    def _for_attractors(self, model: Model) -> Method | None:
        return None if self._has_other_rates else super()._for_attractors(model)

    @property
    def _has_other_rates(self) -> bool:
        """A subclass with terms of its own may have no symmetry, and has other attractors."""
        return type(self).rates is not Hierarchy.rates
