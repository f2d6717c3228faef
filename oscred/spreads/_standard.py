"""The Gaussian, uniform and Cauchy spreads."""

import functools
import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from oscred.spreads._classes import StandardClasses, fitted_classes
from oscred.spreads._spread import Numbers, ScaledSpread, as_tolerance, judged

_NORMAL_RANGE = 9.0  # standard deviations, beyond which lies a mass of 2e-19


class Normal(ScaledSpread):
    """A Gaussian spread.

    Args:
        sigma: The standard deviation, or one for each population.
        center: The mean, likewise.
        tolerance: The largest `error`; 1e-9 by default. That takes 11 classes, and 1e-6 takes 8.

    Examples:
        >>> free = oscred.Model(lambda t, z, p: (0.0, 0.0), 0.0).with_spread(spreads.Normal(1.0))
        >>> print(f"{oscred.simulate(free, dist.Delta(0.0), [0, 2]).coherence[-1]:.8f}")  # exp(−2)
        0.13533528
    """

    _width_name: ClassVar[str] = "sigma"

    def __init__(
        self, sigma: Numbers, center: Numbers = 0.0, *, tolerance: float | None = None
    ) -> None:
        tolerance = as_tolerance(tolerance, 1e-9)
        self._build(sigma, center, judged(_normal_classes(tolerance), tolerance))

    def _standard_density(self, x: Array) -> Array:
        return jnp.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)

    def _standard_draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jax.random.normal(key, shape)


class Uniform(ScaledSpread):
    """An even spread between two edges.

    Args:
        half_width: The distance of each edge from the middle, or one for each population.
        center: The middle, likewise.
        tolerance: The largest `error`; 1e-6 by default. That takes about 40 classes, since the
            edges are sharp, and 1e-4 about 20.
    """

    _width_name: ClassVar[str] = "half_width"

    def __init__(
        self, half_width: Numbers, center: Numbers = 0.0, *, tolerance: float | None = None
    ) -> None:
        tolerance = as_tolerance(tolerance, 1e-6)
        self._build(half_width, center, judged(_uniform_classes(tolerance), tolerance))

    def _standard_density(self, x: Array) -> Array:
        return jnp.where(abs(x) <= 1, 0.5, 0.0)

    def _standard_draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jax.random.uniform(key, shape, minval=-1.0, maxval=1.0)


class Cauchy(ScaledSpread):
    """A Lorentzian spread, which one class holds exactly.

    An infinite population behaves as if the half-width were added to γ.

    Args:
        half_width: At half of the maximum, or one for each population.
        center: The median, likewise.
    """

    _width_name: ClassVar[str] = "half_width"

    def __init__(self, half_width: Numbers, center: Numbers = 0.0) -> None:
        self._build(half_width, center, StandardClasses((1j,), (1 + 0j,), error=0.0))

    def _standard_density(self, x: Array) -> Array:
        return 1 / (math.pi * (1 + x**2))

    def _standard_draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jax.random.cauchy(key, shape)


@functools.cache
def _normal_classes(tolerance: float) -> StandardClasses:
    return fitted_classes(
        lambda x: np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi),
        -_NORMAL_RANGE,
        _NORMAL_RANGE,
        tolerance,
    )


@functools.cache
def _uniform_classes(tolerance: float) -> StandardClasses:
    return fitted_classes(lambda x: 0.5 * (abs(x) < 1), -1.0, 1.0, tolerance)
