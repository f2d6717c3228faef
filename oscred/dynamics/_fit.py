"""Whether a small description can hold a given state."""

import jax
import jax.numpy as jnp
from jax import Array

from oscred._compiler import compiled
from oscred._support._checks import Check, slack
from oscred._support._math import cis
from oscred._support._tracing import known
from oscred.distributions import Distribution
from oscred.dynamics._method import Method


def fits(method: Method, state: Distribution, requirement: str) -> Check:
    """The variables that `method` starts from must give `state` back."""
    misfit, limit = known(_misfit(method, state)), 10 * slack()
    expected = (
        f"{requirement} for `method` {type(method).__name__}, while ThreeVariables takes any "
        f"state. Its distance from that form must be below {limit:g}"
    )
    return Check("state", misfit < limit, expected, misfit)


@compiled
def _misfit(method: Method, state: Distribution) -> Array:
    # N near the rim is sensitive to all moments, and not only to the first few.
    k = 0.9 * cis(jnp.arange(7.0))
    described = method.distribution(method.start(state), state)
    return jnp.abs(
        jax.vmap(described.compute_constant)(k) - jax.vmap(state.compute_constant)(k)
    ).max()
