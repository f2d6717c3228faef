"""The compiled parts of a continuation. Each row has a state and parameters of its own."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._compiler import compiled, each_point
from oscred._support._math import abs2, matmul, modulus
from oscred.attractors.field._vector_field import Variation, VectorField, transverse_rates
from oscred.batch._box import Box
from oscred.batch._family import Family
from oscred.dynamics._system import System, Variables
from oscred.models import Model
from oscred.solve._linearised import Change
from oscred.solve._settings import Settings
from oscred.solve._status import Status


class Fields(eqx.Module):
    """The vector field at any unit coordinates of the parameters.

    All share the sizes of their auxiliary variables and their delay line, so a row means the same
    state everywhere. `frame` is such a field without its model.
    """

    models: Family[Model]
    box: Box
    frame: VectorField
    size: int = eqx.field(static=True)
    symmetric: bool = eqx.field(static=True)
    is_ring: bool = eqx.field(static=True)

    def __call__(self, unit: Array) -> VectorField:
        model = self.models.build(self.box.beyond(unit))
        return eqx.tree_at(lambda f: f.system.model, self.frame, model, is_leaf=lambda x: x is None)


def marks(fields: Fields, system: System, t: Array, variables: Variables) -> tuple[Array, ...]:
    """Λ, how fast each Z_1 sweeps round, and more numbers whose means tell orbits apart.

    None changes under the symmetries. The first 2·populations + 1 are rates.
    """
    z, rate = (system.first_moment(v).ravel() for v in (variables, system.rates(t, variables)))
    symmetric = fields.symmetric
    place = z * jnp.conj(jnp.append(z[1:], z[:1])) if symmetric else z
    area, product = _pattern(z, rate)
    slots = system.model._forces.auxiliary
    held = [variables.auxiliary[x.name] for x in slots if not (symmetric and x.charge)]  # pyright: ignore[reportOptionalSubscript]
    own = (jnp.conj(z) * rate).imag, area, abs2(z), place.real, place.imag
    own = (*own, *(x.real.ravel() for x in held), product)
    if fields.is_ring:
        own = tuple(_unshifted(x) if len(x) == len(z) else 0 * x for x in own)
    return transverse_rates(system, t, variables).ravel(), *own


def _unshifted(values: Array) -> Array:
    """Their mean, and the sizes of their other Fourier modes, which no shift changes."""
    spectrum = jnp.fft.fft(values, norm="ortho")
    return jnp.append(spectrum[0].real, modulus(spectrum[1:]))


def _pattern(z: Array, rate: Array) -> tuple[Array, Array]:
    """What tells a state of several populations from its copies under their permutations.

    A wave 1→2→3 and the wave 1→3→2 may agree in every population's own means. With two arbitrary
    weighted sums a and b of the Z_1, they differ in the means of |a|²·d|b|²/dt and of a·b*.
    """
    weights = np.random.default_rng(0).normal(size=(2, len(z))) / np.sqrt(len(z))
    (a, b), (_, b_rate) = matmul(weights, z), matmul(weights, rate)
    product, area = a * jnp.conj(b), 2 * abs2(a) * (jnp.conj(b) * b_rate).real
    return area[None], jnp.stack([product.real, product.imag]) * (len(z) > 1)


@compiled
@eqx.filter_vmap(in_axes=(None, 0))
def linearised(fields: Fields, row: Array) -> tuple[Array]:
    """A row is a state, the parameters and the time. Gives its rates, `marks` and derivatives."""
    x, unit, t = row[: fields.size], row[fields.size : -1], row[-1]
    field = fields(unit)
    # Taken together, each direction of the state would carry a copy of all the model's numbers.
    by_state, values = jax.jacfwd(lambda x: (field(t, x),) * 2, has_aux=True)(x)
    by_parameters = jax.jacfwd(lambda unit: fields(unit)(t, x))(unit)
    marked = marks(fields, field.system, t, field.variables(x))
    return (jnp.concatenate([values, jnp.hstack([by_state, by_parameters]).ravel(), *marked]),)


@compiled
@eqx.filter_vmap(in_axes=(None, 0))
def marked(fields: Fields, row: Array) -> tuple[Array, Array]:
    """`linearised`, without the derivatives."""
    x, field, t = row[: fields.size], fields(row[fields.size : -1]), row[-1]
    return field(t, x), jnp.concatenate(marks(fields, field.system, t, field.variables(x)))


@compiled
def jacobian_times(fields: Fields, row: Array, change: Array) -> Array:
    """The change of the rates, from that of the state and the parameters."""

    def rates(u: Array) -> Array:
        return fields(u[fields.size :])(row[-1], u[: fields.size])

    return jax.jvp(rates, (row[:-1],), (change,))[1]


@compiled
@eqx.filter_vmap(in_axes=(None, 0))
def rates(fields: Fields, row: Array) -> tuple[Array]:
    """A row is a state, the parameters and the time, which under a forcing counts its periods."""
    field = fields(row[fields.size : -1])
    return (field(_times(field, row)[-1], row[: fields.size]),)


@compiled
def flowed(fields: Fields, settings: Settings, rows: Array) -> tuple[Array, Array]:
    """A row is a state, the parameters, and the times at which its run starts and ends."""
    size = fields.size

    def end(row: Array) -> tuple[Array, Array]:
        field = fields(row[size:-2])
        t0, t1 = _times(field, row)
        return field.exact_flow(row[:size], t0, t1, settings)

    return each_point(end)(rows)


@compiled
def varied(fields: Fields, settings: Settings, rows: Array) -> tuple[Array]:
    """A row is a state, the parameters, the frame's frequency, the start and the end.

    Gives the end, the rates there, the Jacobian with last columns for the parameters, the duration,
    and the integrals of `marks`.
    """
    size = fields.size

    def integrand(*arguments: Any) -> tuple[Array, ...]:
        return marks(fields, *arguments)

    def segment(row: Array) -> Array:
        field, frequency = fields(row[size:-3]), row[-3] if fields.symmetric else None
        t0, t1 = _times(field, row)
        changes = tuple(_change(fields, row[size:-3], way) for way in np.eye(fields.box.size))
        start = Variation(row[:size], jnp.eye(size + len(changes), size), jnp.int8(Status.OK))
        end = field.vary(start, t0, t1, settings, integrand, frequency, changes)
        parts = end.x, field(t1, end.x), end.tangents.T.ravel(), (t1 - t0)[None], *end.total
        # A guess may lie a little beyond the unit circle.
        has_ended = (end.status == Status.OK) | (end.status == Status.LEFT_DISC)
        return jnp.where(has_ended, jnp.concatenate(parts), jnp.nan)

    return (each_point(segment)(rows),)


@compiled
@eqx.filter_vmap(in_axes=(None, 0))
def measured(fields: Fields, row: Array) -> dict[str, Array]:
    """A row is a state and its parameters."""
    return fields(row[fields.size :]).quantities(row[: fields.size])


def _change(fields: Fields, unit: Array, direction: NDArray) -> Change:
    """Times count the periods of a forcing, and so stretch with it."""
    field, change = eqx.filter_jvp(fields, (unit,), (jnp.asarray(direction),))
    period, growth = field.system.model.period, change.system.model.period
    return Change(change.system, None if growth is None else growth / period)


def _times(field: VectorField, row: Array) -> Array:
    """The last two numbers. Under a forcing they count its periods, which may be a parameter."""
    return row[-2:] if (period := field.system.model.period) is None else row[-2:] * period
