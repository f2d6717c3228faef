"""The exact reduction to three complex variables.

The flow of z' = a + bz + cz² is a Möbius map, z(t) = Q + y·z₀/(1 + s·z₀), whose three coefficients
obey closed equations. Any initial distribution is carried along by that map. See Cestnik and
Pikovsky, Chaos 32, 113126 (2022), https://doi.org/10.1063/5.0106171.
"""

from typing import ClassVar, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import Check, as_complex, enforce, in_disc
from oscred.distributions import Distribution, Evolved
from oscred.dynamics._method import Method
from oscred.models import Model, Riccati


class Mobius(NamedTuple):
    """The map T(z) = Q + yz/(1 + sz)."""

    Q: Array
    y: Array
    s: Array

    @staticmethod
    def translation(Q: ArrayLike) -> "Mobius":
        return Mobius(jnp.asarray(Q, complex), jnp.ones((), complex), jnp.zeros((), complex))

    def rates(self, coefficients: Riccati) -> "Mobius":
        _, b, c = coefficients
        Q, y, _ = self
        return Mobius(Q=coefficients.rate(Q), y=(b + 2 * (c * Q)) * y, s=-c * y)


class ThreeVariables(Method):
    """Q' = a + bQ + cQ², y' = (b + 2cQ)y and s' = −cy. Exact for every initial state.

    Args:
        variant: "A" starts at Q = 0 and "B" at Q = `center`; both start at y = 1, s = 0. They
            give the same moments.
        center: The R of variant B. By default the initial Z_1.
    """

    variant: Literal["A", "B"] = eqx.field(static=True)
    center: Array | None

    tolerated_error: ClassVar[float] = 1e-3
    truncation_advice: ClassVar[str] = "Raise the `compress` of Samples or the `order` of a shift."

    def __init__(self, variant: Literal["A", "B"] = "A", center: ArrayLike | None = None) -> None:
        if variant not in ("A", "B"):
            raise ValueError(f'`variant` must be "A" or "B", got {variant!r}.')
        if variant == "A" and center is not None:
            raise ValueError('`center` belongs to variant "B"; variant "A" starts at Q = 0.')
        self.variant = variant
        self.center = None if center is None else as_complex("center", center)
        enforce(*self._center_checks())

    def reference(self, state: Distribution) -> Distribution:
        """The object whose moments are the constants μ_n, and whose N enters the equations."""
        if self.variant == "A":
            return state
        return Evolved(state, *Mobius.translation(-self.start(state).Q))

    def start(self, state: Distribution) -> Mobius:
        if self.variant == "A":
            return Mobius.translation(0)
        return Mobius.translation(state._low_moments(1)[0] if self.center is None else self.center)

    def rates(self, variables: Mobius, coefficients: Riccati) -> Mobius:
        return variables.rates(coefficients)

    def distribution(self, variables: Mobius, initial: Distribution) -> Distribution:
        return Evolved(self.reference(initial), *variables)

    def checks(self, model: Model, state: Distribution) -> list[Check]:
        return self._center_checks()

    def turning(self, variables: Mobius) -> tuple[bool, ...]:
        return True, True, False

    def _center_checks(self) -> list[Check]:
        return [] if self.center is None else [in_disc("center", self.center)]
