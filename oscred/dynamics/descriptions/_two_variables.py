"""The (Q, β_n) hierarchy with one β, written for Z_1 and β_1."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from oscred._support._checks import Check
from oscred._support._math import abs2
from oscred.distributions import Distribution, Evolved
from oscred.distributions._series import PowerSeries
from oscred.dynamics._method import Method, holds_state
from oscred.models import Model, Riccati


class MeanAndBeta(NamedTuple):
    Z: Array
    beta: Array

    @property
    def Q(self) -> Array:
        return self.Z - self.beta


class TwoVariables(Method):
    """Z_1' = a + bZ_1 + c(Z_1² − β_1²) and β_1' = (b + 2c(Z_1 − β_1))β_1.

    Exact for states with Z_n = Qⁿ + nβ_1 Q^{n−1}, such as a `Cardioid` or a `ShiftedCauchy` with
    one harmonic. Refuses any other.
    """

    def start(self, state: Distribution) -> MeanAndBeta:
        z1, z2, z3 = state.compute_moments(3)
        # For such a state β² = Z_1² − Z_2. The inner `where` keeps the root's gradient finite.
        square = z1**2 - z2
        beta = jnp.where(square == 0, 0, jnp.sqrt(jnp.where(square == 0, 1, square)))
        twice_cube = z3 - z1 * (z1**2 - 3 * square)  # 2β³, which settles the sign of β
        is_right = abs2(twice_cube - 2 * beta**3) <= abs2(twice_cube + 2 * beta**3)
        return MeanAndBeta(z1, jnp.where(is_right, beta, -beta))

    def rates(self, variables: MeanAndBeta, coefficients: Riccati) -> MeanAndBeta:
        (Z, beta), (a, b, c) = variables, coefficients
        return MeanAndBeta(a + b * Z + c * (Z**2 - beta**2), (b + 2 * c * (Z - beta)) * beta)

    def distribution(self, variables: MeanAndBeta, initial: Distribution) -> Distribution:
        return Evolved(PowerSeries(variables.beta[None]), variables.Q, 1.0, 0.0)

    def checks(self, model: Model, state: Distribution) -> list[Check]:
        return [holds_state(self, state, "of the form Z_n = Qⁿ + nβQⁿ⁻¹")]

    def turning(self, variables: MeanAndBeta) -> tuple[bool, bool]:
        return True, True
