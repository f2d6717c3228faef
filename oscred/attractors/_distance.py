"""The distance of a state from an attractor, up to the symmetry."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from oscred._math import abs2, modulus
from oscred.attractors._attractor import Attractor
from oscred.attractors._cycle_table import CycleTable


def distance2(attractor: Attractor, t: Any, z: Array, quick: bool = False) -> Array:
    """The squared distance of Z_1 at time t from an attractor.

    With `quick`, only the likeliest stretch of a `CycleTable` is tried, which may overestimate it,
    and a forced cycle is taken at whole periods of the forcing.
    """
    orbit, symmetric = attractor.orbit, attractor.symmetric
    if len(orbit) == 1:
        return to_point(orbit[0], z, symmetric)
    if quick and attractor.locking:
        points = orbit[:: len(orbit) // attractor.locking]
        return functools.reduce(jnp.minimum, [to_point(x, z, symmetric) for x in points])
    if isinstance(attractor, CycleTable):

        def to_chord(index: Array) -> Array:
            start, end = attractor.point(index - 1), attractor.point(index + 1)
            return _to_chord(start, _aligned(end, start, symmetric), z, symmetric)

        fixed = jax.lax.stop_gradient(z)
        nearest = attractor.nearest(lambda point: to_point(point, fixed, symmetric), quick)
        return to_chord(nearest) if quick else jax.vmap(to_chord)(nearest).min()
    following = jax.vmap(_aligned, (0, 0, None))(jnp.roll(orbit, -1, axis=0), orbit, symmetric)
    if not attractor.locking:
        return jax.vmap(_to_chord, (0, 0, None, None))(orbit, following, z, symmetric).min()

    # A forced cycle passes each point at its own time, give or take whole periods of the forcing.
    def after(cycles: Array) -> Array:
        index, fraction = jnp.divmod(cycles % 1 * len(orbit), 1)
        index = index.astype(int) % len(orbit)
        return to_point(orbit[index] * (1 - fraction) + following[index] * fraction, z, symmetric)

    shifts = jnp.arange(attractor.locking) / attractor.locking
    return jax.vmap(after)(t / attractor.period + shifts).min()


def _aligned(z: Array, to: Array, symmetric: bool) -> Array:
    """z, turned as near to `to` as the symmetry allows."""
    if not symmetric:
        return z
    overlap = (jnp.conj(z) * to).sum()
    size2 = abs2(overlap)
    tiny = size2 < jnp.finfo(size2.dtype).tiny ** 0.5
    return z * jnp.where(tiny, 1, overlap / jnp.sqrt(jnp.where(tiny, 1, size2)))


def to_point(point: Array, z: Array, symmetric: bool) -> Array:
    if symmetric and z.ndim == 0:
        return (modulus(z) - modulus(point)) ** 2
    return abs2(_aligned(z, point, symmetric) - point).sum()


def _to_chord(start: Array, end: Array, z: Array, symmetric: bool) -> Array:
    offset, chord = _aligned(z, start, symmetric) - start, end - start
    along = (jnp.conj(chord) * offset).real.sum() / (abs2(chord).sum() + 1e-30)
    return abs2(offset - jnp.clip(along, 0, 1) * chord).sum()
