"""States to start from, and directions in which to perturb them, as rows."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._compiler import compiled
from oscred.attractors._attractor import Attractor, points_of
from oscred.attractors.field._coordinates import Coordinates
from oscred.attractors.field._vector_field import VectorField
from oscred.batch._in_batches import in_batches
from oscred.distributions._memory import carrying, memory_of
from oscred.dynamics._system import State, System, Variables
from oscred.models._slots import Values

# The kind of each start, in turn. The length is prime, so that any stride meets them all.
_KINDS = "scattered", "coherent", "clustered", "scattered", "coherent", "twisted", "scattered"
_ROUGHNESS = 0.02  # keeps a start out of the subspaces in which like populations stay equal


def random_states(
    space: Coordinates, field: VectorField, generator: np.random.Generator, count: int
) -> NDArray:
    """Incoherent, clustered and coherent ones, with any memory that could have come with them."""
    z1 = _first_moments(generator, count, space.populations)
    if field.system.model._is_ring:
        z1[1::2] = _arcs(generator, z1[1::2].shape)
    x = _wrapped_cauchy(space, z1)
    if not field.system.model.has_memory:
        return x
    # Delays let states rotate at several frequencies. One start in four has been at rest.
    frequencies = field.pace.phases * generator.uniform(-1.5, 1.5, count)
    frequencies[::4] = 0
    shares = generator.uniform(-0.5, 1, count).clip(0)
    return in_batches(_with_plausible_memory.given(field), x, frequencies, shares)[0].astype(float)


def with_any_auxiliary(space: Coordinates, generator: np.random.Generator, x: NDArray) -> NDArray:
    """With auxiliary variables of many sizes and either sign, for Newton's method."""
    noise = generator.normal(size=x.shape) * 4.0 ** (np.arange(len(x)) % 4)[:, None]
    if space.chart is None:
        return x
    is_auxiliary = np.append(np.zeros(space.populations), space.chart.is_auxiliary)
    return x + space.at(noise @ space.embedding * is_auxiliary)


def random_directions(space: Coordinates, generator: np.random.Generator, count: int) -> NDArray:
    """Of length 1. They stress the first terms of each series, which matter most."""
    weights = np.append(np.ones(space.populations), space.chart.importance if space.chart else [])
    offsets = generator.normal(size=(count, space.size)) * abs(space.at((1 + 1j) * weights))
    return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)


def origin_of(space: Coordinates, field: VectorField, listed: Attractor) -> NDArray:
    """A row to start from, whatever numbers the user gave for an attractor or a state."""
    chart, x = space.chart, _wrapped_cauchy(space, np.nan_to_num(points_of(listed)[:1]))[0]
    if chart is None or not np.isfinite(listed.orbit).all():
        return space.confined(x)
    state = listed.state
    if not chart.continues(listed._chart):
        # Only its Z_1 and its memory are of use here.
        z1 = jnp.asarray(listed.orbit[0])
        coordinates = jnp.asarray(space.beyond_z1(x), z1.dtype)
        state = carrying(chart.phases_at(z1, coordinates), memory_of(state))
    return space.confined(np.nan_to_num(np.asarray(_row_of(field, state), float)))


def _wrapped_cauchy(space: Coordinates, z1: NDArray) -> NDArray:
    return space.at(
        z1 if space.chart is None else np.hstack([z1, space.chart.of_wrapped_cauchy(z1)])
    )


def _row_of(field: VectorField, state: State) -> Array:
    """With any memory that the state carries. A past that is too short is taken as it is."""
    model, (method, line) = field.system.model, field.truncation
    if zeros := {name: 0 * model.params[name] for name in model._delays}:
        model = eqx.tree_at(lambda m: m.params, model, model.params | zeros)
    system = System(model, state, method).approximated(line)
    if field.system.memory and (sizes := field.system.memory.sizes):
        system = eqx.tree_at(lambda s: s.memory.sizes, system, sizes)
    return _start(VectorField(system))


@compiled
def _start(field: VectorField) -> Array:
    return field.start()


def _first_moments(generator: np.random.Generator, count: int, populations: int) -> NDArray:
    """Z_1 by start and population. Half are even over the disc, and half near the unit circle.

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


def _arcs(generator: np.random.Generator, shape: tuple[int, ...]) -> NDArray:
    """A coherent ring with one arc that is less so, as in a chimera or a bump of activity."""
    ones, places = (shape[0], 1), np.linspace(0, 1, shape[1], endpoint=False)
    inside = generator.uniform(0, 0.7, ones) * np.exp(2j * np.pi * generator.uniform(size=ones))
    outside = 0.95 * np.exp(2j * np.pi * generator.uniform(size=ones))
    z = np.where(places < generator.uniform(0.2, 0.6, ones), inside, outside)
    return z + _ROUGHNESS * np.exp(2j * np.pi * generator.uniform(size=shape))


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
def _with_plausible_memory(
    field: VectorField, x: Array, frequency: Array, share: Array
) -> tuple[Array]:
    """The phases of x, which have been turning at this frequency.

    Auxiliary variables go from their starting values by a share of their sizes, the way that these
    phases drive them. Any other way may lead to values that the model cannot reach.
    """
    system: Any = field.system

    def with_past(variables: Variables) -> Variables:
        def ago(lag: Array) -> Values:
            groups = system.rotated(variables, -frequency * lag).groups
            return system.signals(variables._replace(groups=groups))

        return variables._replace(past=system.line and system.line.fitted(ago, system.memory.sizes))

    variables = with_past(field.variables(x)._replace(auxiliary=system.start().auxiliary))
    drives = system.rates(jnp.zeros(()), variables).auxiliary
    moved = jax.tree.map(
        lambda x, drive: x + share * jnp.nan_to_num(jnp.sign(drive)), variables.auxiliary, drives
    )
    return (field.vector(with_past(variables._replace(auxiliary=moved))),)
