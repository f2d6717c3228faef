"""The Ott–Antonsen equation, which holds on the invariant manifold Z_n = Z_1ⁿ.

See Ott and Antonsen, Chaos 18, 037113 (2008), https://doi.org/10.1063/1.2930766.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from oscred._support._checks import Check
from oscred.distributions import Distribution, PoissonKernels
from oscred.distributions._distribution import Kernel
from oscred.dynamics._method import Method, holds_state
from oscred.models import Model, Riccati


class Center(NamedTuple):
    Q: Array


class OttAntonsen(Method):
    """Q' = a + bQ + cQ², with Z_n = Qⁿ. Refuses a state that is not a wrapped Cauchy."""

    def start(self, state: Distribution) -> Center:
        return Center(state._low_moments(1)[0])

    def rates(self, variables: Center, coefficients: Riccati) -> Center:
        return Center(coefficients.rate(variables.Q))

    def distribution(self, variables: Center, initial: Distribution) -> Distribution:
        return PoissonKernels((Kernel(jnp.ones(()), variables.Q),))

    def checks(self, model: Model, state: Distribution) -> list[Check]:
        return [holds_state(self, state, "on the Ott–Antonsen manifold, Z_n = Z_1ⁿ,")]

    def turning(self, variables: Center) -> tuple[bool]:
        return (True,)

    centers = turning
