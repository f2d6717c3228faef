"""Independent noise other than Cauchy noise."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import Check, as_real, between, enforce, non_negative
from oscred._support._warnings import warn
from oscred.models import Model, Neurons

# An increment beyond this has lost its digits modulo 2π, and is as good as uniform.
_MANY_TURNS = 1e4


class StableNoise(eqx.Module):
    """Symmetric α-stable white noise in each phase, which adds −D n^α Z_n to Z_n'.

    It acts in addition to the model's γ. Set that to zero to replace Cauchy noise.

    Args:
        strength: D.
        alpha: From 0.1 to 2. 1 is Cauchy noise, and 2 is Gaussian.
    """

    strength: Array
    alpha: float = eqx.field(static=True)

    def __init__(self, strength: ArrayLike, alpha: float) -> None:
        self.strength, self.alpha = as_real("strength", strength), float(as_real("alpha", alpha))
        enforce(*self.checks(), between("alpha", self.alpha, 0.1, 2))

    def checks(self) -> list[Check]:
        return [non_negative("strength", self.strength)]

    def decay(self, n: Array) -> Array:
        """D n^α."""
        return self.strength * n**self.alpha

    def increments(self, key: Array, count: int, dt: Array) -> Array:
        """Draws with <e^{inx}> = exp(−D n^α dt).

        By the method of Chambers, Mallows and Stuck (1976),
        https://doi.org/10.1080/01621459.1976.10480344.
        """
        alpha, scale = self.alpha, (self.strength * dt) ** (1 / self.alpha)
        if alpha == 2:
            return 2**0.5 * scale * jax.random.normal(key, (count,))
        u, w, turn = jax.random.uniform(key, (3, count))
        u, w = jnp.pi * (u - 0.5), -jnp.log1p(-w)
        x = scale * jnp.sin(alpha * u) / jnp.cos(u) ** (1 / alpha)
        x = x * (jnp.cos((1 - alpha) * u) / w) ** ((1 - alpha) / alpha)
        return jnp.where(jnp.abs(x) < _MANY_TURNS, x, 2 * jnp.pi * turn * (scale > 0))


class GaussianNoise(StableNoise):
    """Phase diffusion with <Δφ²> = 2DΔt, where D is `strength`."""

    def __init__(self, strength: ArrayLike) -> None:
        super().__init__(strength, alpha=2.0)


def require_noise(noise: object) -> StableNoise | None:
    if noise is not None and not isinstance(noise, StableNoise):
        raise TypeError(f"`noise` must be a StableNoise or a GaussianNoise, got {noise!r}.")
    return noise


def warn_if_not_in_voltage(model: Model, noise: object) -> None:
    if isinstance(model, Neurons) and isinstance(noise, StableNoise):
        warn(
            f"`{type(noise).__name__}` spreads the phase φ = 2 arctan V evenly. For neurons that "
            "is not noise in the voltage or the current, which would be weakest at the spike."
        )
