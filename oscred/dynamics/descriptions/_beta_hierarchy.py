"""The hierarchy of the moments β_n about a moving centre Q."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import Check, as_complex, as_count, enforce, in_disc
from oscred.distributions import Distribution, Evolved
from oscred.distributions._series import PowerSeries
from oscred.dynamics._method import Method
from oscred.dynamics.descriptions._three_variables import Mobius, ThreeVariables
from oscred.models import Model, Riccati
from oscred.transforms import beta_from_moments


class Betas(NamedTuple):
    """`beta` is [β_0, …, β_order]. y and s do not act on it; they give the error and μ_n."""

    beta: Array
    Q: Array
    y: Array
    s: Array


class BetaHierarchy(Method):
    """Q' = a + bQ + cQ² and β_n'/n = (b + 2cQ)β_n + cβ_{n+1}, with Z_n = Σ C(n, m) β_m Q^{n−m}.

    A β_n that starts at zero with all later ones stays there, so the cut is exact for such states.
    For others a run warns if it is too short.

    Args:
        order: The last β_n that is kept; at most 512.
        center: The initial Q.
    """

    order: int = eqx.field(static=True)
    center: Array

    def __init__(self, order: int, center: ArrayLike = 0.0) -> None:
        self.order, self.center = as_count("order", order, most=512), as_complex("center", center)
        enforce(in_disc("center", self.center))

    def start(self, state: Distribution) -> Betas:
        beta = beta_from_moments(state.moments(self.order), self.center)
        return Betas(beta, *Mobius.translation(self.center))

    def rates(self, variables: Betas, coefficients: Riccati) -> Betas:
        (beta, Q, y, s), (_, b, c) = variables, coefficients
        n, following = jnp.arange(self.order + 1.0), jnp.pad(beta[1:], (0, 1))
        return Betas(
            n * ((b + 2 * c * Q) * beta + c * following), *Mobius(Q, y, s).rates(coefficients)
        )

    def distribution(self, variables: Betas, initial: Distribution) -> Distribution:
        return Evolved(PowerSeries(variables.beta[1:]), variables.Q, 1.0, 0.0)

    def checks(self, model: Model, state: Distribution) -> list[Check]:
        return [in_disc("center", self.center)]

    def truncation_error(
        self, variables: Betas, initial: Distribution, coefficients: Riccati
    ) -> Array:
        """The distance of Z_1 from the exact one, which Q, y and s give."""
        beta, *mobius = variables
        uncut = ThreeVariables("B", self.center).distribution(Mobius(*mobius), initial)
        return jnp.abs(uncut._low_moments(1)[0] - variables.Q - beta[1])
