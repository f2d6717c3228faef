"""Poisson kernels on the unit circle, where there is little or no noise.

The circle is invariant at γ = 0, but it may repel. A solver's error of 1e-10 would then carry a
point mass away from it. So each kernel's depth d = 1 − |z|² is integrated too. Its equation is
linear in d, which keeps 0 at exactly 0 and a tiny depth at its relative accuracy.
"""

import jax
import jax.numpy as jnp
from jax import Array

from oscred._support._math import abs2
from oscred.distributions import ByFrequency, Distribution, Evolved, Mixture
from oscred.models import Riccati

# Depths are held in this unit, so that an absolute tolerance resolves small ones.
_UNIT = 1e-6
_NEAR = 0.01


def depth(z: Array) -> Array:
    d = 1 - abs2(z)
    rounding = jnp.where(d < 8 * jnp.finfo(d.dtype).eps, d, 0)
    return (d - jax.lax.stop_gradient(rounding)) / _UNIT


def depth_rate(z: Array, depth: Array, coefficients: Riccati) -> Array:
    a, b, c = coefficients
    noise = b.real + (jnp.conj(z) * (a + jnp.conj(c))).real
    return -2 * (depth * (jnp.conj(z) * a).real + abs2(z) * noise / _UNIT)


def stretch(z: Array, depth: Array) -> Array:
    """Near the unit circle, the factor that gives z the modulus that its depth says."""
    near = depth * _UNIT < _NEAR
    return jnp.sqrt(jnp.where(near, 1 - depth * _UNIT, 1) / jnp.where(near, abs2(z), 1))


def strain(state: Distribution) -> Array:
    """How much Z_1 magnifies an error in the Möbius map that carries the state.

    It grows without bound when a point mass stays at the one phase that the map repels from.
    """
    if isinstance(state, ByFrequency):
        return state._largest(strain)
    if isinstance(state, Mixture):
        return state._average(strain)
    return (
        jnp.abs(state.base.compute_constant(state.s))
        if isinstance(state, Evolved)
        else jnp.zeros(())
    )
