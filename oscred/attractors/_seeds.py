"""Starting states of a search, for a model with memory."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from oscred._compiler import compiled
from oscred._math import cis
from oscred.attractors._vector_field import VectorField
from oscred.dynamics._system import System, Variables
from oscred.dynamics.descriptions._kernels import Kernels


@compiled
@eqx.filter_vmap(in_axes=(None, 0, 0, 0))
def with_plausible_memory(
    field: VectorField, x: Array, frequency: Array, share: Array
) -> tuple[Array]:
    """The phases of x, which have been turning at this frequency.

    Auxiliary variables go from their starting values by a share of their sizes, the way that these
    phases drive them. Any other way may lead to values that the model cannot reach.
    """
    system: Any = field.system

    def with_past(variables: Variables) -> Variables:
        def ago(lag: Array) -> Any:
            groups = jax.tree.map(lambda z: z * cis(-frequency * lag), variables.groups)
            return system.signals(variables._replace(groups=groups))

        return variables._replace(past=system.line and system.line.fitted(ago, system.memory.sizes))

    variables = with_past(field.variables(x)._replace(auxiliary=system.start().auxiliary))
    drives = system.rates(jnp.zeros(()), variables).auxiliary
    moved = jax.tree.map(
        lambda x, drive: x + share * jnp.nan_to_num(jnp.sign(drive)), variables.auxiliary, drives
    )
    return (field.vector(with_past(variables._replace(auxiliary=moved))),)


def row_of(field: VectorField, state: Any) -> Array:
    """Of wrapped Cauchy states with any memory. A past that is too short is taken as it is."""
    model = field.system.model
    zeros = {name: 0 * model.params[name] for name in model._delays}
    model = eqx.tree_at(lambda m: m.params, model, model.params | zeros) if zeros else model
    system = System(model, state, Kernels()).approximated(field.system.line)
    sizes = field.system.memory.sizes  # pyright: ignore[reportOptionalMemberAccess]
    return _start(
        VectorField(eqx.tree_at(lambda s: s.memory.sizes, system, sizes) if sizes else system)
    )


@compiled
def _start(field: VectorField) -> Array:
    return field.start()
