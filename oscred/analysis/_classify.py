"""Which attractor, if any, one state has settled on."""

import dataclasses
import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from oscred._math import abs2
from oscred.analysis._attractor import Attractor, as_attractors
from oscred.dynamics._system import System, Variables

UNRESOLVED = -1


class Classifier(eqx.Module):
    """Labels states by their distance from attractors."""

    attractors: tuple[Attractor, ...]

    @staticmethod
    def of(attractors: Any, system: System) -> "Classifier":
        """An ensemble never comes to rest, so its neighbourhoods are as wide as it wanders."""
        found, wander = as_attractors(attractors, system.model), 6 * system.method.sampling_error

        def widened(attractor: Attractor) -> Attractor:
            radius = jnp.maximum(attractor.radius, jnp.minimum(wander, attractor.margin / 2))
            spread = jnp.maximum(attractor.spread, wander)
            return dataclasses.replace(attractor, radius=radius, spread=spread)

        return Classifier(tuple(map(widened, found)) if wander else found)

    def label(self, system: System, t: Array, variables: Variables) -> Array:
        """The index of the attractor that the state has settled on, or −1."""
        z, spread = _position(system, variables)
        label, nearest = jnp.asarray(UNRESOLVED, jnp.int16), jnp.inf
        for index, attractor in enumerate(self.attractors):
            distance = distance2(attractor, t, z)
            inside = _has_settled(attractor, distance, spread) & (distance < nearest)
            label, nearest = jnp.where(inside, index, label), jnp.where(inside, distance, nearest)
        return label

    def __call__(self, system: System, t: Array, variables: Variables) -> Array:
        """Whether to stop: on an attractor, or so near a saddle that rounding would decide."""
        z, spread = _position(system, variables)
        noise2 = (1e-6 if spread.dtype == jnp.float64 else 1e-5) ** 2
        verdicts = [_has_settled(a, distance2(a, t, z, True), spread) for a in self.attractors]
        verdicts += [
            (_to_point(a.saddle, z, a.symmetric) < noise2) & (spread < noise2)
            for a in self.attractors
            if a.saddle is not None
        ]
        return functools.reduce(jnp.logical_or, verdicts, jnp.asarray(False))


def distance2(attractor: Attractor, t: Any, z: Array, quick: bool = False) -> Array:
    """The squared distance of Z_1 at time t from an attractor.

    With `quick`, only the likeliest stretch of a long cycle is tried, which may overestimate it.
    """
    orbit, symmetric = attractor.orbit, attractor.symmetric
    if len(orbit) == 1:
        return _to_point(orbit[0], z, symmetric)
    following = jax.vmap(_aligned, (0, 0, None))(jnp.roll(orbit, -1, axis=0), orbit, symmetric)
    if not attractor.locking:
        if quick and len(orbit) >= 256:
            stride = math.isqrt(len(orbit) // 2)
            marks = jax.vmap(_to_point, (0, None, None))(orbit[::stride], z, symmetric)
            stretch = (stride * marks.argmin() + jnp.arange(-stride, stride)) % len(orbit)
            orbit, following = orbit[stretch], following[stretch]
        return jax.vmap(_to_chord, (0, 0, None, None))(orbit, following, z, symmetric).min()

    # A forced cycle passes each point at its own time, give or take whole periods of the forcing.
    def after(cycles: Array) -> Array:
        index, fraction = jnp.divmod(cycles % 1 * len(orbit), 1)
        index = index.astype(int) % len(orbit)
        return _to_point(orbit[index] * (1 - fraction) + following[index] * fraction, z, symmetric)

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


def _to_point(point: Array, z: Array, symmetric: bool) -> Array:
    return abs2(_aligned(z, point, symmetric) - point).sum()


def _to_chord(start: Array, end: Array, z: Array, symmetric: bool) -> Array:
    offset, chord = _aligned(z, start, symmetric) - start, end - start
    along = (jnp.conj(chord) * offset).real.sum() / (abs2(chord).sum() + 1e-30)
    return abs2(offset - jnp.clip(along, 0, 1) * chord).sum()


def _position(system: System, variables: Variables) -> tuple[Array, Array]:
    """Z_1, and the distance from the manifold: a small |Z_1| alone does not show settling."""
    spread = system.measure(system.method.spread, variables)
    return system.first_moment(variables), spread.max()


def _has_settled(attractor: Attractor, distance: Array, spread: Array) -> Array:
    return (distance < attractor.radius**2) & (spread < attractor.spread)
