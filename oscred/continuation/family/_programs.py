"""The compiled parts of a continuation. Each row has a state and parameters of its own."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._compiler import compiled, each_point, in_kernel
from oscred._support._math import abs2, matmul, modulus
from oscred.attractors.equations._steady import rates_in_slice
from oscred.attractors.field._vector_field import Variation, VectorField, transverse_rates
from oscred.batch._box import Box
from oscred.batch._family import Family
from oscred.dynamics._system import System, Variables
from oscred.models import Model
from oscred.numerics._householder import solved_by_reflections
from oscred.numerics._linear import other_sides
from oscred.solve._linearised import Change
from oscred.solve._settings import Settings
from oscred.solve._status import Status

_ITERATIONS = 5  # of a compiled corrector. A guess that needs more is left to the careful one.


class Fields(eqx.Module):
    """The vector field at any unit coordinates of the parameters.

    All share the sizes of their auxiliary variables and their delay line, so a row means the same
    state everywhere. `frame` is such a field without its model. A kernel holds the Jacobian of one
    that `is_small`.
    """

    models: Family[Model]
    box: Box
    frame: VectorField
    size: int = eqx.field(static=True)
    symmetric: bool = eqx.field(static=True)
    is_ring: bool = eqx.field(static=True)
    is_small: bool = eqx.field(static=True)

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
def linearised(fields: Fields, rows: Array) -> tuple[Array]:
    """A row is a state, the parameters and the time. Gives its rates, derivatives and `marks`."""

    def of_row(row: Array) -> Array:
        x, unit, t = row[: fields.size], row[fields.size : -1], row[-1]
        field = fields(unit)
        # Taken together, each direction of the state would carry a copy of all the model's numbers.
        by_state, values = jax.jacfwd(lambda x: (field(t, x),) * 2, has_aux=True)(x)
        by_parameters = jax.jacfwd(lambda unit: fields(unit)(t, x))(unit)
        marked = marks(fields, field.system, t, field.variables(x))
        return jnp.concatenate([values, jnp.hstack([by_state, by_parameters]).ravel(), *marked])

    return ((each_point if fields.is_small else jax.vmap)(of_row)(rows),)


class _Iterate(NamedTuple):
    """Of Newton's method. The last three belong to the iterate before `u`."""

    count: Array
    u: Array
    tangent: Array
    last_step: Array
    magnification: Array
    frequency: Array
    jacobian: Array
    previous: Array


@compiled
def stepped(fields: Fields, generator: Array, row: Array) -> Array:
    """The corrector of a step along a branch of steady states, as one kernel.

    A row is a guess u, the direction along which it may not move, the normal of its slice, the
    origin and the course of its line in the box, the model's rate, and the tolerance. Gives an
    `_Iterate` without its count, and with the marks in place of `previous`.
    """
    size, t = fields.size, jnp.zeros(())

    def corrected(row: Array, generator: Array) -> Array:
        ends = np.cumsum([size + 1, size + 1, size, fields.box.size, fields.box.size])
        guess, direction, normal, origin, course, (rate, tolerance) = jnp.split(row, ends)
        normal = normal if fields.symmetric else None

        def sliced(u: Array) -> tuple[Array, tuple[Array, Array]]:
            resting = fields(origin + u[size] * course)(t, u[:size]) / rate
            residual, frequency = rates_in_slice(resting, u[:size], generator, normal)
            return residual, (residual, frequency * rate)

        def improved(last: _Iterate) -> _Iterate:
            jacobian, (residual, frequency) = jax.jacfwd(sliced, has_aux=True)(last.u)
            sides = jnp.column_stack([jnp.append(-residual, 0), other_sides(size + 1)[:, 1:]])
            step, tangent, probe = solved_by_reflections(jnp.vstack([jacobian, direction]), sides).T
            length = jnp.linalg.norm(step) / jnp.maximum(abs(last.u).max(), 1)
            found = last.u + step, tangent, length, jnp.linalg.norm(probe), frequency, jacobian
            return _Iterate(last.count + 1, *found, last.u)

        def goes_on(last: _Iterate) -> Array:
            return (last.count < _ITERATIONS) & (last.last_step >= tolerance)

        unknown = jnp.ones(()), jnp.zeros(()), jnp.zeros(()), jnp.zeros((size, size + 1))
        first = _Iterate(jnp.int32(0), guess, direction, *unknown, guess)
        _, *found, u = jax.lax.while_loop(goes_on, improved, first)
        field = fields(origin + u[size] * course)
        marked = marks(fields, field.system, t, field.variables(u[:size]))
        return jnp.concatenate([x.ravel() for x in (*found, *marked)])

    return in_kernel("a step of a branch", corrected, row, generator)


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
