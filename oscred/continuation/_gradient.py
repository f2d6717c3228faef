"""The position of a special point, as a function of the model's other numbers."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from oscred._support._tracing import is_traced
from oscred.attractors.equations._steady import rates_in_slice
from oscred.continuation.atlas._specials import Special, critical
from oscred.numerics._linear import implicit_change


def traced_position(special: Special) -> dict[str, Array]:
    """The parameter at the point, with its derivatives by the implicit function theorem.

    Only a fold or a Hopf point along one parameter has a derivative here, and only if its Jacobian
    is dense. The others' is NaN.
    """
    family, unit = special.point.equations.family, special.point.unit
    if family.count > 1 or family.space.is_matrix_free or (posed := critical(special)) is None:
        traced = [jnp.sum(x).real for x in jax.tree.leaves(family.traced) if is_traced(x)]
        return family.box.beyond(unit + _unknown(sum(traced)))
    equations, u = posed
    x, v, k, _ = equations.parts(u)
    field = family.traced(jnp.asarray(unit))

    def rates(x: Array) -> Array:
        resting = field(jnp.zeros(()), x) / family.rate
        return rates_in_slice(resting, x, np.asarray(family.space.generator), equations.normal)[0]

    values, apply = jax.linearize(rates, jnp.asarray(x))
    residual = jnp.append(values, equations.condition(apply, jnp.asarray(v), k))
    change = implicit_change(equations.evaluate(u).jacobian, residual)
    return family.box.beyond(unit + change[-1])


@jax.custom_jvp
def _unknown(x: Array) -> Array:
    return jnp.zeros_like(x)


@_unknown.defjvp
def _unknown_change(primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    return _unknown(*primals), jnp.nan * tangents[0]
