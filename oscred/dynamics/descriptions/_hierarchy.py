"""The moment hierarchy: the fractional Fokker–Planck equation in Fourier space."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from oscred._support._checks import as_count
from oscred._support._tracing import is_traced
from oscred.distributions import Distribution
from oscred.distributions._series import PowerSeries
from oscred.dynamics._method import Method
from oscred.dynamics._noise import StableNoise, require_noise
from oscred.dynamics.descriptions._moments import (
    MomentEquations,
    diffused,
    fewest_moments,
    first_below,
    longest_explicit,
    orders,
)
from oscred.models import Model, Neurons, Riccati

USUAL_ORDER = 128
_LEEWAY = 10.0  # by which `first_below` overrates the error of a run
_LONGEST = {False: 1024, True: 400}  # for phases, and for neurons, whose steps cost more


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
        self.noise, self._longest_explicit = require_noise(noise), 0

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


class UsualHierarchy(Hierarchy):
    """The default under diffusion. It starts short, and runs that miss its tolerance get `longer`.

    Attributes:
        tolerance: That of the model's diffusion.
        has_rate: Whether the model is of neurons, whose firing rate depends on every moment.
    """

    tolerance: float = eqx.field(static=True)
    has_rate: bool = eqx.field(static=True)

    truncation_advice: ClassVar[str] = "Pass method=oscred.Hierarchy(order), with a high order."

    def __init__(self, models: Sequence[Model]) -> None:
        """One that is likely to serve all these models."""
        self.tolerance, self.has_rate = models[0]._moment_tolerance, isinstance(models[0], Neurons)
        if is_traced(models):
            super().__init__(max(USUAL_ORDER, models[0].order))
            return
        # An error at the end of the chain shrinks on its way down to Z_1 as the moments do on the
        # way up. So this is about right even after a reset to one phase, where they start at 1.
        orders = [first_below(_LEEWAY * self.tolerance, model, None) for model in models]
        super().__init__(_rounded_up(max(*orders, fewest_moments(models[0]))))
        # The limit is rounded down to an order that can occur, so that like models share code.
        order, limit = self.order, min(map(longest_explicit, models))
        while order <= limit:
            self._longest_explicit, order = order, _next_order(order)

    @property
    def tolerated_error(self) -> float:
        return self.tolerance

    def longer(self) -> Self | None:
        order = _next_order(self.order)
        return self._with(order=order) if order <= _LONGEST[self.has_rate] else None

    def truncation_error(
        self, variables: MomentChains, initial: Distribution, coefficients: Riccati
    ) -> Array:
        error = super().truncation_error(variables, initial, coefficients)
        if not self.has_rate:
            return error
        whole, shorter = (((-1.0) ** orders(Z) * Z).sum() for Z in variables)
        return jnp.maximum(error, abs(whole - shorter))

    def fitted_to(self, model: Model) -> Self:
        return self

    def describe(self) -> dict[str, Any]:
        return Hierarchy(self.order).describe()


def _next_order(order: int) -> int:
    return _rounded_up(4 * order / 3)


def _rounded_up(order: float) -> int:
    """Each order is compiled anew, so few are used."""
    return 8 * math.ceil(order / 8)
