"""The position of a special point, as a function of the model's other numbers."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from oscred._support._tracing import is_traced, stop_gradient
from oscred.continuation.atlas._specials import Special, critical
from oscred.continuation.equations._steady import within_slice


def traced_position(special: Special) -> dict[str, Array]:
    """One Newton step with a residual of zero is the implicit function theorem.

    Only a fold or a Hopf point along one parameter has a derivative here. The others' is NaN.
    """
    family, unit = special.point.equations.family, special.point.unit
    if family.count > 1 or (posed := critical(special)) is None:
        traced = [jnp.sum(x).real for x in jax.tree.leaves(family.traced) if is_traced(x)]
        return family.ranges.named(unit + _unknown(sum(traced)))
    equations, u = posed
    x, v, k, _ = equations.parts(u)
    field = family.traced(jnp.asarray(unit))

    def rates(x: Array) -> Array:
        rates, normal = field(jnp.zeros(()), x) / family.rate, equations.normal
        return (
            rates
            if normal is None
            else within_slice(rates, x, family.manifold.generator, normal)[0]
        )

    values, apply = jax.linearize(rates, jnp.asarray(x))
    residual = jnp.append(values, equations.condition(apply, jnp.asarray(v), k))
    weights = np.linalg.solve(equations.evaluate(u).jacobian.T, np.eye(len(u))[-1])
    return family.ranges.named(
        unit - weights[: len(residual)] @ (residual - stop_gradient(residual))
    )


@jax.custom_jvp
def _unknown(x: Array) -> Array:
    return jnp.zeros_like(x)


@_unknown.defjvp
def _unknown_change(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return _unknown(*primals), jnp.nan * tangents[0]
