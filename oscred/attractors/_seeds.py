"""The starting states of a search: their Z_1, and any memory that goes with it."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._compiler import compiled
from oscred._support._math import cis
from oscred.attractors._vector_field import VectorField
from oscred.dynamics._system import System, Variables
from oscred.dynamics.descriptions._kernels import Kernels

# The kind of each start, in turn. The length is prime, so that any stride meets them all.
_KINDS = "scattered", "coherent", "clustered", "scattered", "coherent", "twisted", "scattered"
_ROUGHNESS = 0.02  # keeps a start out of the subspaces in which like populations stay equal


def first_moments(generator: np.random.Generator, count: int, populations: int) -> NDArray:
    """Z_1 by start and population. Half are even over the disc, and half near its rim.

    Populations that are each drawn alone have a mean field of about 1/√populations, and never
    start near synchrony. So in most starts they share their values: all of them ("coherent"), in
    two or three groups ("clustered"), or but for a phase that winds along them ("twisted").
    """
    shape = count, populations
    radius = generator.uniform(size=shape) ** generator.choice([0.5, 0.05], shape)
    z = radius * np.exp(2j * np.pi * generator.uniform(size=shape))
    if populations == 1:
        return z
    places = np.arange(populations) / populations
    for row, kind in enumerate(np.resize(_KINDS, count)):
        if kind == "scattered":
            continue
        if kind == "coherent":
            shared = z[row, :1]
        elif kind == "twisted":
            winding = generator.choice([-1, 1]) * min(generator.geometric(0.5), populations // 2)
            shared = z[row, 0] * np.exp(2j * np.pi * winding * places)
        else:
            shared = _clusters(generator, z[row])
        z[row] = (1 - _ROUGHNESS) * shared + _ROUGHNESS * z[row] * generator.uniform()
    return z


def _clusters(generator: np.random.Generator, z: NDArray) -> NDArray:
    """Groups of neighbours, as in a chimera on a ring, or groups that are mixed at random."""
    count = len(z)
    borders = generator.choice(count, min(generator.integers(2, 4), count), replace=False)
    groups = np.searchsorted(np.sort(borders), np.arange(count), side="right") % len(borders)
    values = z[: len(borders)].copy()
    values[0] *= generator.choice([0.2, 1.0])  # one group is often nearly incoherent
    return values[groups if generator.uniform() < 0.7 else generator.permutation(groups)]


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
