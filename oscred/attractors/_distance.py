"""The distance of a state from an attractor, up to the symmetry."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from oscred._support._math import abs2, modulus
from oscred.attractors._attractor import Attractor, charges_of, is_aperiodic, whole
from oscred.attractors._cycle_table import CycleTable, Search
from oscred.attractors._turning import aligned

# Of a cloud. A run on it soon comes near one of so few points.
_LANDMARKS = 32
_BLUR = 0.2


def distance2(attractor: Attractor, t: Any, z: Array, search: Search = "thorough") -> Array:
    """The squared distance of a place at time t from an attractor.

    Any but a thorough `search` may overestimate the distance from a `CycleTable` or a cloud.
    """
    attractor = whole(attractor)
    orbit, charges = attractor.orbit, charges_of(attractor)
    z = z.reshape(orbit.shape[1:])
    if len(orbit) == 1:
        return to_point(orbit[0], z, charges)
    if is_aperiodic(attractor):
        points = orbit[:_LANDMARKS] if search == "in solver" else orbit
        return jax.vmap(lambda point: to_point(point, z, charges))(points).min()
    if isinstance(attractor, CycleTable):

        def to_chord(index: Array) -> Array:
            start, end = attractor.point(index - 1), attractor.point(index + 1)
            return _to_chord(start, aligned(end, start, charges, jnp), z, charges)

        fixed = jax.lax.stop_gradient(z)
        return attractor.least(lambda point: to_point(point, fixed, charges), to_chord, search)
    if not attractor.locking:
        following = jax.vmap(lambda x, to: aligned(x, to, charges, jnp))(
            jnp.roll(orbit, -1, 0), orbit
        )
        return jax.vmap(lambda x, to: _to_chord(x, to, z, charges))(orbit, following).min()

    # A forced cycle passes each point at its own time, give or take whole periods of the forcing.
    def after(cycles: Array) -> Array:
        return to_point(_interpolated(orbit, cycles % 1 * len(orbit), charges), z, charges)

    shifts = jnp.arange(attractor.locking) / attractor.locking
    return jax.vmap(after)(t / attractor.period + shifts).min()


def smooth_distance2(attractor: Attractor, t: Any, z: Array) -> Array:
    """`distance2` as an integrand. A cloud is blurred, or each of its points would add kinks."""
    if not is_aperiodic(attractor):
        return distance2(attractor, t, z, "in solver")
    points, charges = whole(attractor).orbit[: _LANDMARKS // 4], charges_of(whole(attractor))
    nearness = sum(1 / (to_point(x, z.reshape(x.shape), charges) + _BLUR**2) for x in points)
    return jnp.asarray(1 / nearness)


def distance2_on_beat(attractor: Attractor, z: Array) -> Array:
    """`distance2` in a solver, at whole periods of the forcing if there is one."""
    if not attractor.locking or is_aperiodic(attractor):
        return distance2(attractor, 0.0, z, "in solver")
    points = attractor.orbit[:: max(len(attractor.orbit) // attractor.locking, 1)]
    return functools.reduce(jnp.minimum, [to_point(x, z, charges_of(attractor)) for x in points])


def to_point(point: Array, z: Array, charges: Any) -> Array:
    if charges is not None and z.size == 1:
        return ((modulus(z) - modulus(point)) ** 2).sum()
    return abs2(aligned(z, point, charges, jnp) - point).sum()


def _interpolated(orbit: Array, place: Array, charges: Any) -> Array:
    """By a cubic. The kinks of a polygon would each cost a solver several steps."""
    index, s = jnp.divmod(place, 1)
    points = [orbit[(index.astype(int) + k) % len(orbit)] for k in (-1, 0, 1, 2)]
    a, b, c, d = (aligned(point, points[1], charges, jnp) for point in points)
    return b + s * ((c - a) + s * ((2 * a - 5 * b + 4 * c - d) + s * (3 * (b - c) + d - a))) / 2


def _to_chord(start: Array, end: Array, z: Array, charges: Any) -> Array:
    offset, chord = aligned(z, start, charges, jnp) - start, end - start
    along = (jnp.conj(chord) * offset).real.sum() / (abs2(chord).sum() + 1e-30)
    return abs2(offset - jnp.clip(along, 0, 1) * chord).sum()
