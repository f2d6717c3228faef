"""Distributions given by a finite Fourier series."""

import abc
import math
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import (
    Check,
    as_complex,
    as_count,
    as_real,
    between,
    enforce,
    finite,
    in_disc,
    non_negative,
    positive,
)
from oscred._support._math import cis, matmul, power_series
from oscred._support._tracing import is_traced, known
from oscred.distributions._distribution import MAX_MOMENT, Distribution

_MAX_KAPPA = 1e6


class FiniteSeries(Distribution):
    """A distribution whose moments vanish beyond some order."""

    @abc.abstractmethod
    def _coefficients(self) -> Array:
        """Z_1, Z_2, …, up to the last that is not zero."""

    def compute_moments(self, order: int) -> Array:
        coefficients = self._coefficients()[:order]
        return jnp.pad(coefficients, (0, order - len(coefficients)))

    def compute_constant(self, k: Array) -> Array:
        return power_series(self._coefficients(), -k)


class Fourier(FiniteSeries):
    """The distribution with moments [Z_1, Z_2, …] and none beyond.

    A cut series is accepted even where its density is negative; only `sample` refuses it.
    """

    coefficients: Array

    def __init__(self, moments: ArrayLike | list[ArrayLike]) -> None:
        self.coefficients = as_complex("moments", moments, ndim=1)
        as_count("len(moments)", len(self.coefficients), most=MAX_MOMENT)

    def _coefficients(self) -> Array:
        return self.coefficients

    def _checks(self) -> list[Check]:
        return [in_disc("moments", self.coefficients)]


class PowerSeries(FiniteSeries):
    """Coefficients that a description has computed, and that need not be those of a density."""

    coefficients: Array

    def _coefficients(self) -> Array:
        return self.coefficients

    def is_valid(self) -> Array:
        return jnp.isfinite(self.coefficients).all()


class Cardioid(FiniteSeries):
    """The density (1 + 2c cos(φ − phase))/2π, for |c| ≤ 1/2."""

    c: Array
    phase: Array

    _per_population: ClassVar = ("c", "phase")

    def __init__(self, c: ArrayLike, phase: ArrayLike) -> None:
        self.c = as_real("c", c)
        self.phase = as_real("phase", phase)

    def _coefficients(self) -> Array:
        return self.compute_constant(jnp.zeros((), complex))[None]

    def compute_constant(self, k: Array) -> Array:
        return self.c * cis(self.phase)

    def _checks(self) -> list[Check]:
        return [between("c", self.c, -0.5, 0.5), finite("phase", self.phase)]


class FreeForm(FiniteSeries):
    """A smooth density with the relative `heights` at n evenly spaced phases, from 0 on.

    It is a sum of Fejér kernels, so it is non-negative wherever the heights are. Optimise them
    within bounds of 0 and 1 to search over shapes.
    """

    heights: Array

    def __init__(self, heights: ArrayLike | list[ArrayLike]) -> None:
        self.heights = as_real("heights", heights, ndim=1)
        as_count("len(heights)", len(self.heights), least=2, most=1024)

    def _coefficients(self) -> Array:
        count = len(self.heights)
        n, j = np.ogrid[1:count, :count]
        kernels = jnp.asarray((1 - n / count) * np.exp(2j * np.pi * n * j / count))
        return matmul(kernels, self.heights / self.heights.sum())

    def _checks(self) -> list[Check]:
        total = known(self.heights).sum()
        return [non_negative("heights", self.heights), positive("sum(heights)", total)]


class VonMises(FiniteSeries):
    """The density proportional to exp(kappa cos(φ − phase)).

    Args:
        kappa: The concentration, from 0 to 1e6.
        phase: The mean phase.
        max_kappa: Sets the length of the series when `kappa` is traced, as in a scan. A traced
            `kappa` beyond it fails with a status.
    """

    kappa: Array
    phase: Array
    terms: int = eqx.field(static=True)

    _per_population: ClassVar = ("kappa", "phase")

    def __init__(self, kappa: ArrayLike, phase: ArrayLike, *, max_kappa: float = 200.0) -> None:
        self.kappa = as_real("kappa", kappa)
        self.phase = as_real("phase", phase)
        enforce(
            between("kappa", self.kappa, 0, _MAX_KAPPA),
            between("max_kappa", max_kappa, 0, _MAX_KAPPA),
        )
        largest = max_kappa if is_traced(self.kappa) else max(max_kappa, self.kappa.item())
        # Z_n ≈ exp(−n²/2κ) is below 1e-17 from n² = 80κ on.
        self.terms = 2 ** math.ceil(math.log2(max(80 * largest, 64**2)) / 2)

    def _coefficients(self) -> Array:
        def lower_ratio(ratio: Array, n: Array) -> tuple[Array, Array]:
            ratio = self.kappa / (2 * n + self.kappa * ratio)  # I_n/I_{n−1}, stable downwards
            return ratio, ratio

        n = jnp.arange(1.0, self.terms + 1)
        _, ratios = jax.lax.scan(lower_ratio, jnp.zeros_like(self.kappa), n, reverse=True)
        return jnp.cumprod(ratios) * cis(n * self.phase)

    def compute_density(self, phase: Array) -> Array:
        height = jnp.exp(self.kappa * (jnp.cos(phase - self.phase) - 1))
        return height / (2 * jnp.pi * jax.scipy.special.i0e(self.kappa))

    def _checks(self) -> list[Check]:
        return [between("kappa", self.kappa, 0, self.terms**2 / 80), finite("phase", self.phase)]
