"""The Fokker–Planck equation in Fourier space, which is a chain of equations for the moments Z_n.

An oscillator at z = exp(iφ) obeys z' = a + bz + cz², so (zⁿ)' = n(az^{n−1} + bzⁿ + cz^{n+1}). The
mean of that is linear in the moments:

    Z_n' = (GZ)_n = n(aZ_{n−1} + bZ_n + cZ_{n+1}),    Z_0 = 1.

Gaussian noise of strength D along a field with such a generator adds D·G²Z. In the phase that is
−Dn²Z_n. See Risken, The Fokker–Planck Equation (1989), https://doi.org/10.1007/978-3-642-61544-3.
"""

import copy
import math
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from jaxtyping import PyTree
from numpy.typing import NDArray

from oscred._support._checks import Check
from oscred._support._tracing import is_traced
from oscred._support._types import EitherArray
from oscred.distributions import Distribution
from oscred.distributions._series import PowerSeries
from oscred.dynamics._method import Method
from oscred.dynamics._noise import StableNoise
from oscred.models import Model, Neurons, Riccati
from oscred.models._pace import pace

# The first order that is tried for attractors. It is doubled where their last moments prove large.
_FEWEST, _FEWEST_FOR_NEURONS, _MOST_AT_FIRST = 16, 64, 128
# The explicit solver is of a higher order. So it is kept while
# DN² < 2N·(rate of the phases) + `_STIFF`·(rate of the coupling).
_STIFF, _EXPLICIT_AT_MOST = 100.0, 2**14


def transported(Z: Array, field: Riccati, zeroth: float = 1.0) -> Array:
    """GZ for [Z_1, …, Z_N], closed by Z_{N+1} = 0."""
    a, b, c = field
    lower, higher = jnp.pad(Z[:-1], (1, 0), constant_values=zeroth), jnp.pad(Z[1:], (0, 1))
    return (a * lower + b * Z + c * higher) * orders(Z)


def diffused(Z: Array, direction: Riccati) -> Array:
    """G²Z. The first G leaves Z_0 as it is, so the second finds 0 in its place."""
    if not (direction.a or direction.c):
        return Z * (orders(Z) * direction.b) ** 2
    return transported(transported(Z, direction), direction, zeroth=0.0)


def damping_bands(units: NDArray, direction: Riccati) -> list[Array]:
    """The diagonals of −G² for the variables Z_n/units_n: one in the phase, five in the voltage."""
    size, diagonal = len(units), scipy.sparse.diags_array
    neighbours = diagonal(direction, offsets=(-1, 0, 1), shape=(size, size))
    G = diagonal(orders(units) / units) @ neighbours @ diagonal(units)
    offsets, L = range(-2, 3) if direction.a or direction.c else [0], -(G @ G).real
    return [jnp.asarray(np.pad(L.diagonal(k), (max(-k, 0), max(k, 0))), float) for k in offsets]


def orders(Z: EitherArray) -> NDArray:
    """n = 1, …, N."""
    return np.arange(1, Z.shape[-1] + 1)


class MomentEquations(Method):
    """What the descriptions by moments share. Each of their variables is a chain over n."""

    order: int = eqx.field(static=True)
    noise: StableNoise | None
    # Up to this order the diffusion is hardly stiff, and is left to the explicit solver.
    _longest_explicit: int = eqx.field(static=True, default=0, kw_only=True, repr=False)

    _takes_diffusion: ClassVar[bool] = True

    def checks(self, model: Model, state: Distribution) -> list[Check]:
        expected = f"at least the model's, {model.order}"
        enough = Check("order", self.order >= model.order, expected, self.order)
        return [enough, *(self.noise.checks() if self.noise else [])]

    def fitted_to(self, model: Model) -> Self:
        if model._diffusion is None or is_traced(model):
            return self
        # Only the choice is kept, so that models which differ in their numbers share their code.
        is_explicit = self.order <= longest_explicit(model)
        return self._with(_longest_explicit=self.order if is_explicit else 0)

    def describe(self) -> dict[str, Any]:
        return {name: x for name, x in super().describe().items() if name != "_longest_explicit"}

    def _with(self, **fields: object) -> Self:
        method = copy.copy(self)
        vars(method).update(fields)
        return method

    def turning(self, variables: PyTree) -> PyTree:
        return jax.tree.map(orders, variables)

    def damping(self, variables: PyTree) -> PyTree:
        if self.noise is None or self.noise.alpha <= 1:
            return None
        return jax.tree.map(self._decay, variables)

    def spread(self, state: Distribution) -> Array:
        return state._spread() if self.is_cauchy else jnp.zeros(())

    @property
    def is_cauchy(self) -> bool:
        return self.noise is None

    def _chain_rates(self, Z: Array, coefficients: Riccati) -> Array:
        return transported(Z, coefficients) - self._decay(Z) * Z

    def _decay(self, Z: Array) -> Array:
        n = jnp.asarray(orders(Z), float)
        return jnp.zeros_like(n) if self.noise is None else self.noise.decay(n)

    def _diffusion_damping(self, variables: PyTree, direction: Riccati) -> list[PyTree] | None:
        if self.order <= self._longest_explicit:
            return None
        chains, structure = jax.tree.flatten(variables)
        bands = (damping_bands(self._units(Z), direction) for Z in chains)
        return [structure.unflatten(band) for band in zip(*bands, strict=True)]

    def _units(self, chain: Array) -> NDArray:
        """What its entries are multiplied by to give the moments."""
        return np.ones(len(chain))

    def _stiffness(self, model: Model) -> float:
        """A bound on the rate at which the last moment turns and decays."""
        rate = self.order * pace(model).phases
        if self.noise is not None:
            rate += float(self.noise.strength) * self.order**self.noise.alpha
        if model._diffusion is not None:
            rate += float(model._diffusion) * (self.order * model._noise_direction.speed) ** 2
        return float(rate)

    def _for_attractors(self, model: Model) -> Method | None:
        return ScaledMoments.for_noise(model, self.noise)


class ScaledMoments(MomentEquations):
    """The chain in the variables Z_n/n, in which attractors are sought under any other noise.

    Σ|ΔZ_n/n|² is the mean squared gap between two cumulative distributions of phases. So the plain
    distance of these variables has a meaning however many are kept, and hardly depends on the last.
    """

    truncation_advice: ClassVar[str] = "Pass a Hierarchy of a higher `order` as the method."

    @staticmethod
    def for_noise(model: Model, noise: StableNoise | None) -> "ScaledMoments | None":
        """None if all noise is Cauchy noise."""
        if noise is None and model._diffusion is None:
            return None
        return ScaledMoments(moments_needed(model, noise), noise)

    def finer(self) -> Self:
        return self._with(order=2 * self.order)

    def start(self, state: Distribution) -> Array:
        Z = state.compute_moments(self.order)
        return Z / orders(Z)

    def rates(self, variables: Array, coefficients: Riccati) -> Array:
        n = orders(variables)
        return self._chain_rates(variables * n, coefficients) / n

    def distribution(self, variables: Array, initial: Distribution) -> Distribution:
        return PowerSeries(variables * orders(variables))

    def truncation_error(
        self, variables: Array, initial: Distribution, coefficients: Riccati
    ) -> Array:
        return self.order * jnp.abs(variables[-1])

    def _diffusion_rates(self, variables: Array, direction: Riccati) -> Array:
        n = orders(variables)
        return diffused(variables * n, direction) / n

    def _units(self, chain: Array) -> NDArray:
        return orders(chain).astype(float)


def moments_needed(model: Model, noise: StableNoise | None) -> int:
    """A power of two, for the sharpest steady state that the forces are likely to hold."""
    order = (
        1 if is_traced((model, noise)) else first_below(model._moment_tolerance / 10, model, noise)
    )
    return 2 ** (max(order, fewest_moments(model)) - 1).bit_length()


def fewest_moments(model: Model) -> int:
    """Noise in the voltage vanishes at the spike, so it leaves a far longer tail of moments."""
    is_in_voltage = isinstance(model, Neurons) and model._diffusion is not None
    return max(model.order, _FEWEST_FOR_NEURONS if is_in_voltage else _FEWEST)


def longest_explicit(model: Any) -> int:
    """The order N at which the damping DN² comes to limit the steps far more than the motion."""
    if (diffusion := float(model._diffusion) * float(model._noise_direction.speed) ** 2) == 0:
        return _EXPLICIT_AT_MOST
    coupling, phases = pace(model)
    order = (phases + math.sqrt(phases**2 + _STIFF * diffusion * coupling)) / diffusion
    return int(min(order, _EXPLICIT_AT_MOST))


def first_below(size: float, model: Model, noise: StableNoise | None) -> int:
    """About the first n at which a steady |Z_n| is below `size`, but at most `_MOST_AT_FIRST`.

    Under a steady force h, the ratio ρ = Z_n/Z_{n−1} has |h|(1/ρ − ρ) = γ + Dn^{α−1}.
    """
    n = np.arange(1.0, _MOST_AT_FIRST)
    loss = np.full(len(n), np.min(np.asarray(model.gamma)))
    if noise is not None:
        loss += float(noise.strength) * n ** (noise.alpha - 1)
    if model._diffusion is not None:
        loss += float(model._diffusion) * n
    logarithms = np.arcsinh(loss / (2 * pace(model).coupling)).cumsum()
    return 1 + int(np.searchsorted(logarithms, -math.log(size)))
