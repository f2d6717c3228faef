"""Densities with jumps, whose constant functions hold logarithms."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from oscred._support._checks import Check, as_real, finite
from oscred._support._math import abs2, cis, real_series
from oscred.distributions._distribution import Distribution

# Within this radius the closed forms are 0/0 or lose their derivatives to cancellation.
_SERIES_RADIUS = 0.25
_SERIES_TERMS = 16


class _Piecewise(Distribution):
    phase: Array

    def __init__(self, phase: ArrayLike) -> None:
        self.phase = as_real("phase", phase)

    def _harmonics(self, order: int, parity: int) -> Array:
        """Z_n = 2i·e^{in·phase}/(πn) for the n of this parity, and 0 for the others."""
        n = jnp.arange(1, order + 1)
        return jnp.where(n % 2 == parity, 2j * cis(n * self.phase) / (jnp.pi * n), 0)

    def _checks(self) -> list[Check]:
        return [finite("phase", self.phase)]


class HalfUniform(_Piecewise):
    """Uniform on the half circle from `phase` to `phase` + π."""

    _per_population: ClassVar = ("phase",)

    def compute_moments(self, order: int) -> Array:
        return self._harmonics(order, parity=1)

    def compute_constant(self, k: Array) -> Array:
        """N(k) = (2i/π)·artanh(u)/k, with u = k·e^{i·phase}."""
        turn = cis(self.phase)
        artanh_over_u = _even_function(
            turn * k,
            closed_form=lambda u: _artanh(u) / u,
            series=[1 / (2 * n + 1) for n in range(_SERIES_TERMS)],
        )
        return 2j / jnp.pi * turn * artanh_over_u

    def compute_density(self, phase: Array) -> Array:
        return ((phase - self.phase) % (2 * jnp.pi) < jnp.pi) / jnp.pi

    def compute_sample(self, key: Array, count: int) -> Array:
        return self.phase + jnp.pi * jax.random.uniform(key, (count,))


class Sawtooth(_Piecewise):
    """Two teeth that start at `phase` and `phase` + π, each falling from 1/π to zero."""

    _per_population: ClassVar = ("phase",)

    def compute_moments(self, order: int) -> Array:
        return self._harmonics(order, parity=0)

    def compute_constant(self, k: Array) -> Array:
        """N(k) = (i/π)·log(1 − u²)/k, with u = k·e^{i·phase}."""
        turn = cis(self.phase)
        log_over_u2 = _even_function(
            turn * k,
            closed_form=lambda u: -jnp.log(1 - u**2) / u**2,
            series=[1 / (n + 1) for n in range(_SERIES_TERMS)],
        )
        return -1j / jnp.pi * turn**2 * k * log_over_u2

    def compute_density(self, phase: Array) -> Array:
        return (1 - (phase - self.phase) / jnp.pi % 1) / jnp.pi

    def compute_sample(self, key: Array, count: int) -> Array:
        tooth, position = jnp.divmod(2 * jax.random.uniform(key, (count,)), 1)
        return self.phase + jnp.pi * (tooth + 1 - jnp.sqrt(1 - position))


def _artanh(u: Array) -> Array:
    """Half the logarithm of (1 + u)/(1 − u), without the complex division."""
    ratio = abs2(1 + u) / abs2(1 - u)
    return lax.complex(jnp.log(ratio) / 4, jnp.arctan2(2 * u.imag, 1 - abs2(u)) / 2)


def _even_function(
    u: Array, closed_form: Callable[[Array], Array], series: Sequence[float]
) -> Array:
    """An even function of u, from its series in u² near zero and its closed form elsewhere."""
    near = abs2(u) < _SERIES_RADIUS**2
    # The unused branch must be finite too, or it would put NaN into gradients.
    return jnp.where(near, real_series(series, u**2), closed_form(jnp.where(near, 0.5, u)))
