"""The Watanabe–Strogatz reduction of identical oscillators without noise.

The Möbius map then keeps the unit circle, which leaves it three real parameters. See Watanabe and
Strogatz, Physica D 74, 197 (1994), https://doi.org/10.1016/0167-2789(94)90196-1.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from oscred._support._checks import Check
from oscred._support._math import abs2, cis
from oscred._support._tracing import known
from oscred.distributions import Distribution, Evolved
from oscred.dynamics._method import Method
from oscred.dynamics.descriptions._three_variables import ThreeVariables
from oscred.models import Model, Riccati


class CenterAndAngle(NamedTuple):
    Q: Array
    theta: Array

    @property
    def y(self) -> Array:
        return (1 - abs2(self.Q)) * cis(self.theta)

    @property
    def s(self) -> Array:
        return jnp.conj(self.Q) * cis(self.theta)


class WatanabeStrogatz(Method):
    """Q' = a + bQ + cQ² and θ' = Im(b + 2cQ), from Q = θ = 0. Refuses γ > 0.

    The initial phases are the constants of motion. `oscred.transforms` maps them to the present
    phases, and converts `run.variables` to (η, Φ, Ψ).
    """

    tolerated_error = ThreeVariables.tolerated_error
    truncation_advice = ThreeVariables.truncation_advice

    def start(self, state: Distribution) -> CenterAndAngle:
        return CenterAndAngle(jnp.zeros((), complex), jnp.zeros(()))

    def rates(self, variables: CenterAndAngle, coefficients: Riccati) -> CenterAndAngle:
        Q, (_, b, c) = variables.Q, coefficients
        return CenterAndAngle(coefficients.rate(Q), (b + 2 * c * Q).imag)

    def distribution(self, variables: CenterAndAngle, initial: Distribution) -> Distribution:
        return Evolved(initial, variables.Q, variables.y, variables.s)

    def checks(self, model: Model, state: Distribution) -> list[Check]:
        if model._spread is not None:
            raise ValueError("`method` WatanabeStrogatz needs identical oscillators, not a spread.")
        expected = "0 for `method` WatanabeStrogatz, since noise destroys its constants of motion"
        return [Check("gamma", known(model.gamma) == 0, expected, model.gamma)]
