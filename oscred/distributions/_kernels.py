"""Poisson kernels: the uniform, delta and wrapped Cauchy distributions, and their sums.

The kernel with the centre z has Z_n = zⁿ and N(k) = z/(1 + kz). It is uniform at z = 0, and a point
mass at |z| = 1. Cauchy noise and sinusoidal forces keep a kernel a kernel.
"""

import abc
from collections.abc import Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import Check, as_complex, as_real, finite, in_disc
from oscred._support._math import abs2, cis
from oscred.distributions._distribution import Distribution, Kernel
from oscred.distributions._sampling import sample_kernels


class KernelFamily(Distribution):
    """A distribution with Z_n = Σ w_j z_jⁿ."""

    @abc.abstractmethod
    def kernels(self) -> tuple[Kernel, ...]: ...

    def _low_moments(self, order: int) -> list[Array]:
        kernels = self.kernels()
        return [_total([w * z**n for w, z in kernels]) for n in range(1, order + 1)]

    def compute_moments(self, order: int) -> Array:
        return power_sums(*flatten(self.kernels()), order)

    def compute_constant(self, k: Array) -> Array:
        return _total([w * z / (1 + k * z) for w, z in self.kernels()])

    def compute_sample(self, key: Array, count: int) -> Array:
        weights, z = flatten(self.kernels())
        choice_key, phase_key = jax.random.split(key)
        return sample_kernels(jax.random.choice(choice_key, z, (count,), p=weights), phase_key)

    def _spread(self) -> Array:
        [mean] = self._low_moments(1)
        return _total([w * abs2(z - mean) for w, z in self.kernels()])


class Uniform(KernelFamily):
    """Full incoherence: every Z_n is zero."""

    def kernels(self) -> tuple[Kernel, ...]:
        return (Kernel(jnp.ones(()), jnp.zeros((), complex)),)


class Delta(KernelFamily):
    """Every oscillator at one `phase`: Z_n = e^{in·phase}."""

    phase: Array

    _per_population: ClassVar = ("phase",)

    def __init__(self, phase: ArrayLike) -> None:
        self.phase = as_real("phase", phase)

    def kernels(self) -> tuple[Kernel, ...]:
        return (Kernel(jnp.ones(()), cis(self.phase)),)

    def _checks(self) -> list[Check]:
        return [finite("phase", self.phase)]

    def compute_sample(self, key: Array, count: int) -> Array:
        return jnp.full(count, self.phase)


class WrappedCauchy(KernelFamily):
    """The Ott–Antonsen state with Z_n = zⁿ, for complex `z` with |z| ≤ 1."""

    z: Array

    _per_population: ClassVar = ("z",)

    def __init__(self, z: ArrayLike) -> None:
        self.z = as_complex("z", z)

    def kernels(self) -> tuple[Kernel, ...]:
        return (Kernel(jnp.ones(()), self.z),)

    def _checks(self) -> list[Check]:
        return [in_disc("z", self.z)]


class PoissonKernels(KernelFamily):
    """A weighted sum of wrapped Cauchy distributions, as a run by kernels returns it."""

    parts: tuple[Kernel, ...]

    def kernels(self) -> tuple[Kernel, ...]:
        return self.parts

    def is_valid(self) -> Array:
        return jnp.isfinite(self._low_moments(1)[0])


def flatten(kernels: Sequence[Kernel]) -> Kernel:
    """All the weights and all the centres, as two 1-D arrays."""
    return Kernel(*(jnp.hstack(column) for column in zip(*kernels, strict=True)))


@jax.jit(static_argnums=2)
def power_sums(weights: Array, z: Array, order: int) -> Array:
    """Σ w zⁿ for n = 1, …, order, in memory that does not grow with the order."""

    def next_power(terms: Array, _: None) -> tuple[Array, Array]:
        return terms * z, terms.sum()

    return jax.lax.scan(next_power, weights * z, length=order)[1]


def _total(terms: Sequence[Array]) -> Array:
    first, *rest = (term.sum() if term.ndim else term for term in terms)
    return sum(rest, first)
