"""Changes of variables between the descriptions of a population.

A sequence such as Z_n, β_n, α_n or μ_n is an array [X_0, X_1, …] with X_0 = 1 on its last axis,
as `Distribution.moments` returns it. Other axes broadcast.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import as_complex, as_count, as_real, enforce, in_disc, non_negative
from oscred._support._math import abs2, cis

__all__ = [
    "WSVariables",
    "alpha_from_beta",
    "alpha_from_mu",
    "beta_from_alpha",
    "beta_from_moments",
    "constant_from_generating",
    "from_ws",
    "generating_from_constant",
    "mobius_constants",
    "mobius_phases",
    "moments_from_beta",
    "mu_from_alpha",
    "scaled_variables",
    "to_ws",
    "y_bound",
]

Function = Callable[[ArrayLike], Array]
_MAX_ORDER = 512


def moments_from_beta(beta: ArrayLike, Q: ArrayLike) -> Array:
    """Z_n = Σ_m C(n, m) β_m Q^{n−m}.

    The sum can cancel like (1 + |Q|)ⁿ. For high moments of a run, use `Run.moment`.
    """
    return _binomial_sum(_sequence("beta", beta), as_complex("Q", Q, None), False)


def beta_from_moments(moments: ArrayLike, Q: ArrayLike) -> Array:
    """β_n = Σ_m C(n, m) Z_m (−Q)^{n−m}, the moments about Q."""
    return _binomial_sum(_sequence("moments", moments), -as_complex("Q", Q, None), False)


def beta_from_alpha(alpha: ArrayLike, y: ArrayLike) -> Array:
    """β_n = yⁿ α_n."""
    alpha = _sequence("alpha", alpha)
    return jnp.multiply(*jnp.broadcast_arrays(alpha, _powers(as_complex("y", y, None), alpha)))


def alpha_from_beta(beta: ArrayLike, y: ArrayLike) -> Array:
    """α_n = β_n / yⁿ."""
    return beta_from_alpha(beta, 1 / as_complex("y", y, None))


def mu_from_alpha(alpha: ArrayLike, s: ArrayLike) -> Array:
    """The constants of motion, μ_n = Σ_{m≥n} C(m−1, n−1) α_m s^{m−n}.

    The sum ends with the array, so it is exact for a finite sequence.
    """
    alpha = _sequence("alpha", alpha)
    mu = _binomial_sum(alpha[..., 1:], as_complex("s", s, None), True)
    return jnp.concatenate([jnp.ones_like(mu[..., :1]), mu], axis=-1)


def alpha_from_mu(mu: ArrayLike, s: ArrayLike) -> Array:
    """α_n = Σ_{m≥n} C(m−1, n−1) μ_m (−s)^{m−n}."""
    return mu_from_alpha(mu, -as_complex("s", s, None))


def generating_from_constant(N: Function) -> Function:
    """The function M(k) = k N(−k)."""
    return lambda k: as_complex("k", k, None) * N(-as_complex("k", k, None))


def constant_from_generating(M: Function) -> Function:
    """The function N(k) = −M(−k)/k, with the right value and derivatives at k = 0 too."""
    circle = 0.25 * cis(2 * jnp.pi * jnp.arange(64) / 64)

    def at_one(k: Array) -> Array:
        near = abs2(k) < 0.1**2
        inner, outer = jnp.where(near, k, 0), jnp.where(near, 0.25, k)
        by_cauchy_formula = (-jax.vmap(M)(-circle) / (circle - inner)).mean()
        return jnp.where(near, by_cauchy_formula, -M(-outer) / outer)

    return lambda k: jnp.vectorize(at_one)(as_complex("k", k, None))


def scaled_variables(Q: ArrayLike, y: ArrayLike, s: ArrayLike) -> tuple[Array, Array]:
    """Y = y/(1 − |Q|²) and S = s/Q*. S is NaN at Q = 0, where variant A starts."""
    Q = as_complex("Q", Q, None)
    return as_complex("y", y, None) / (1 - abs2(Q)), as_complex("s", s, None) / jnp.conj(Q)


def y_bound(t: ArrayLike, gamma: ArrayLike, Q0: ArrayLike = 0.0, y0: ArrayLike = 1.0) -> Array:
    """|y(t)| is at most |y0| e^{−γt}/(1 − |Q0|²), with t counted from the start of the run."""
    gamma, Q0 = as_real("gamma", gamma), as_complex("Q0", Q0)
    enforce(non_negative("gamma", gamma), in_disc("Q0", Q0))
    return jnp.abs(as_complex("y0", y0)) * jnp.exp(-gamma * as_real("t", t, None)) / (1 - abs2(Q0))


class WSVariables(NamedTuple):
    """Those of Watanabe and Strogatz: tan((φ − Φ)/2) = √((1 + η)/(1 − η)) tan((ψ − Ψ)/2)."""

    eta: Array
    Phi: Array
    Psi: Array


def to_ws(Q: ArrayLike, theta: ArrayLike) -> WSVariables:
    """(η, Φ, Ψ) from (Q, θ). The angles are arbitrary at Q = 0; their difference is not."""
    Q = as_complex("Q", Q, None)
    Phi = jnp.angle(Q)
    return WSVariables(-2 * jnp.abs(Q) / (1 + abs2(Q)), Phi, Phi - as_real("theta", theta, None))


def from_ws(eta: ArrayLike, Phi: ArrayLike, Psi: ArrayLike) -> tuple[Array, Array]:
    """(Q, θ) from (η, Φ, Ψ)."""
    eta, Phi = as_real("eta", eta, None), as_real("Phi", Phi, None)
    return -eta / (1 + jnp.sqrt(1 - eta**2)) * cis(Phi), Phi - as_real("Psi", Psi, None)


def mobius_phases(psi: ArrayLike, Q: ArrayLike, theta: ArrayLike) -> Array:
    """Where noiseless oscillators that started at `psi` are: e^{iφ} = (w + Q)/(1 + Q*w).

    Here w = e^{i(ψ + θ)}. The result, in (−π, π], has the axes of Q and then those of `psi`.
    """
    psi = as_real("psi", psi, None)
    return _each(lambda Q, theta: _mobius_angle(psi + theta, Q), Q, theta)


def mobius_constants(phases: ArrayLike, Q: ArrayLike, theta: ArrayLike) -> Array:
    """The constants of motion ψ of oscillators at `phases`; undoes `mobius_phases`."""
    phases = as_real("phases", phases, None)
    return _each(lambda Q, theta: _mobius_angle(phases - theta, -Q * cis(-theta)), Q, theta)


def _mobius_angle(angle: Array, Q: Array) -> Array:
    return jnp.angle((cis(angle) + Q) / (1 + jnp.conj(Q) * cis(angle)))


def _each(function: Callable[[Array, Array], Array], Q: ArrayLike, theta: ArrayLike) -> Array:
    Q, theta = jnp.broadcast_arrays(as_complex("Q", Q, None), as_real("theta", theta, None))
    values = jax.vmap(function)(Q.ravel(), theta.ravel())
    return values.reshape(Q.shape + values.shape[1:])


def _sequence(name: str, values: ArrayLike) -> Array:
    array = jnp.atleast_1d(as_complex(name, values, None))
    as_count(f"len({name})", array.shape[-1], least=2, most=_MAX_ORDER + 1)
    return array


def _powers(x: Array, like: Array) -> Array:
    repeated = jnp.repeat(x[..., None], like.shape[-1], axis=-1)
    return jnp.cumprod(repeated.at[..., 0].set(1), axis=-1)


@jax.jit(static_argnums=2)
def _binomial_sum(values: Array, x: Array, transposed: bool) -> Array:
    """The product with the matrix C(n, m) x^{n−m}, or with its transpose."""
    n, m = np.ogrid[: values.shape[-1], : values.shape[-1]]
    powers = _powers(x, values)[..., np.maximum(n - m, 0)]
    matrix = powers * jnp.broadcast_to(scipy.special.binom(n, m), powers.shape)
    return jnp.einsum(
        "...nm,...n->...m" if transposed else "...nm,...m->...n",
        matrix,
        values,
        precision="highest",
    )
