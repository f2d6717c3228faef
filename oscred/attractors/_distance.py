"""The distance of a place from an attractor, after turning it as near as the symmetry allows.

Each kind of motion is a `Shape` that knows its own distance. Most are taken at every step of a run,
inside the solver, and so have a quick form that may be too large but is never too small.
"""

import abc
import dataclasses
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from oscred._support._math import abs2, modulus
from oscred._support._tracing import is_traced
from oscred.attractors._attractor import (
    Attractor,
    charges_of,
    geometry_of,
    is_aperiodic,
    points_of,
    whole,
)
from oscred.attractors._ring import RingPlaces
from oscred.dynamics._rotation import Charges, aligned

# A free cycle is a table of this one size in a solver, which then compiles once for any cycle.
_TABLE_SIZE = 4096
# Searches of the table start from so many evenly spaced marks. More of them find more strands.
_QUICK_MARKS, _THOROUGH_MARKS = 16, 64
# A run on a torus or on chaos soon comes near one of so few of its points.
_LANDMARKS = 32
# The width to which each point of a cloud is blurred, about the gap between two landmarks.
_BLUR = 0.2


class CycleTable(Attractor):
    """A free cycle whose `orbit` is at equal steps of length, and not of time."""


class Shape(eqx.Module):
    """The places of an attractor in rows, and how they turn; None if there is no symmetry."""

    orbit: Array
    charges: Charges | None
    ring: RingPlaces | None

    @abc.abstractmethod
    def distance2(self, t: ArrayLike, z: Array) -> Array:
        """The squared distance of the place z at the time t."""

    def quick_distance2(self, t: ArrayLike, z: Array) -> Array:
        """For the end of a run. If it is small, `distance2` is too."""
        return self.distance2(t, z)

    def running_distance2(self, t: ArrayLike, z: Array) -> Array:
        """For every step of a run. On the attractor it is small at least now and then."""
        return self.quick_distance2(t, z)

    def stroboscopic_distance2(self, z: Array) -> Array:
        """`running_distance2` at whole periods of the forcing, if there is one."""
        return self.running_distance2(0.0, z)

    def smooth_distance2(self, t: ArrayLike, z: Array) -> Array:
        """`running_distance2` as an integrand, which must have few kinks."""
        return self.running_distance2(t, z)

    def to_point(self, point: Array, z: Array) -> Array:
        z = self._shifted(z.reshape(point.shape), point)
        if self.charges is not None and z.size == 1:
            return ((modulus(z) - modulus(point)) ** 2).sum()
        return abs2(aligned(z, point, self.charges, jnp) - point).sum()

    def to_chord(self, start: Array, end: Array, z: Array) -> Array:
        offset = (
            aligned(self._shifted(z.reshape(start.shape), start), start, self.charges, jnp) - start
        )
        chord = aligned(end, start, self.charges, jnp) - start
        along = (jnp.conj(chord) * offset).real.sum() / (abs2(chord).sum() + 1e-30)
        return abs2(offset - jnp.clip(along, 0, 1) * chord).sum()

    def _shifted(self, z: Array, to: Array) -> Array:
        return z if self.ring is None else self.ring.aligned(z, to, self.charges is not None, jnp)


def shape_of(attractor: Attractor) -> Shape:
    attractor = whole(attractor)
    chart, ring = attractor._chart, None
    if attractor.on_ring:
        ring = RingPlaces.of(attractor.orbit.shape[1] - len(chart.charges if chart else ()), chart)
    parts = attractor.orbit, charges_of(attractor), ring
    if len(attractor.orbit) == 1:
        return _Point(*parts)
    if is_aperiodic(attractor):
        return _Cloud(*parts)
    if attractor.locking:
        return _ForcedCycle(*parts, attractor.period, attractor.locking)
    return _TabledCycle(*parts) if isinstance(attractor, CycleTable) else _Polygon(*parts)


class _Point(Shape):
    """A fixed point or a rotating state."""

    def distance2(self, t: ArrayLike, z: Array) -> Array:
        return self.to_point(self.orbit[0], z)


class _Cloud(Shape):
    """A torus or chaos, known by points in no order."""

    def distance2(self, t: ArrayLike, z: Array) -> Array:
        return jax.vmap(self.to_point, (0, None))(self.orbit, z).min()

    def running_distance2(self, t: ArrayLike, z: Array) -> Array:
        return jax.vmap(self.to_point, (0, None))(self.orbit[:_LANDMARKS], z).min()

    def smooth_distance2(self, t: ArrayLike, z: Array) -> Array:
        points = self.orbit[: _LANDMARKS // 4]
        return jnp.asarray(1 / sum(1 / (self.to_point(x, z) + _BLUR**2) for x in points))


class _ForcedCycle(Shape):
    """It passes each point at its own time, give or take whole periods of the forcing."""

    period: Array
    locking: int

    def distance2(self, t: ArrayLike, z: Array) -> Array:
        def after(cycles: Array) -> Array:
            return self.to_point(self._interpolated(cycles % 1 * len(self.orbit)), z)

        return jax.vmap(after)(jnp.arange(self.locking) / self.locking + t / self.period).min()

    def stroboscopic_distance2(self, z: Array) -> Array:
        points = self.orbit[:: max(len(self.orbit) // self.locking, 1)]
        return functools.reduce(jnp.minimum, [self.to_point(x, z) for x in points])

    def _interpolated(self, position: Array) -> Array:
        """By the Catmull–Rom cubic. The kinks of a polygon would each cost a solver some steps."""
        index, s = jnp.divmod(position, 1)
        points = [self.orbit[(index.astype(int) + k) % len(self.orbit)] for k in (-1, 0, 1, 2)]
        a, b, c, d = (aligned(point, points[1], self.charges, jnp) for point in points)
        cubic = (c - a) + s * ((2 * a - 5 * b + 4 * c - d) + s * (3 * (b - c) + d - a))
        return b + s * cubic / 2


class _Polygon(Shape):
    """A free cycle, by the chords between its samples."""

    def distance2(self, t: ArrayLike, z: Array) -> Array:
        return jax.vmap(self.to_chord, (0, 0, None))(
            self.orbit, jnp.roll(self.orbit, -1, 0), z
        ).min()


_Tried = tuple[Array, Array]  # a distance and an index


class _TabledCycle(Shape):
    """A `CycleTable`. From a mark, steps that halve each time lead to the nearest point."""

    def distance2(self, t: ArrayLike, z: Array) -> Array:
        stride = _TABLE_SIZE // _THOROUGH_MARKS

        def from_mark(index: Array) -> Array:
            distance = self.to_point(self._point(index), lax.stop_gradient(z))
            return self._descended((distance, index), stride, z)

        return lax.map(from_mark, np.arange(0, _TABLE_SIZE, stride, dtype=np.int32)).min()

    def quick_distance2(self, t: ArrayLike, z: Array) -> Array:
        """It follows only the best mark, and may miss the nearest strand of a tangled cycle."""
        stride = _TABLE_SIZE // _QUICK_MARKS
        distances = jax.vmap(self.to_point, (0, None))(self.orbit[::stride], lax.stop_gradient(z))
        best = distances.min(), stride * distances.argmin().astype(np.int32)
        return self._descended(best, stride, z)

    def _descended(self, start: _Tried, stride: int, z: Array) -> Array:
        fixed = lax.stop_gradient(z)  # only the last chord has a derivative

        def halve(best: _Tried, step: Array) -> tuple[_Tried, None]:
            sides = best[1] - step, best[1] + step
            tried = [(self.to_point(self._point(k), fixed), k) for k in sides]
            return functools.reduce(_nearer, tried, best), None

        steps = np.int32(stride) >> np.arange(1, stride.bit_length(), dtype=np.int32)
        (_, index), _ = lax.scan(halve, start, jnp.asarray(steps))
        return self.to_chord(self._point(index - 1), self._point(index + 1), z)

    def _point(self, index: Array) -> Array:
        wrapped = index & np.int32(_TABLE_SIZE - 1)
        return lax.dynamic_index_in_dim(
            self.orbit, wrapped, keepdims=False, allow_negative_indices=False
        )


def _nearer(first: _Tried, second: _Tried) -> _Tried:
    return jnp.minimum(first[0], second[0]), lax.select(second[0] < first[0], second[1], first[1])


def tabled(attractor: Attractor) -> Attractor:
    """A free cycle as a `CycleTable`, and any other attractor as it is; all `whole`."""
    attractor = geometry_of(attractor)
    if not isinstance(shape_of(attractor), _Polygon) or is_traced(attractor.orbit):
        return attractor
    starts = points_of(attractor)
    ends = aligned(np.roll(starts, -1, axis=0), starts, charges_of(attractor), np, axis=1)
    lengths = np.append(0, np.linalg.norm(ends - starts, axis=1).cumsum())
    wanted = np.arange(_TABLE_SIZE) / _TABLE_SIZE * lengths[-1]
    positions = np.interp(wanted, lengths, np.arange(len(lengths)))
    chord = np.minimum(positions.astype(int), len(starts) - 1)
    orbit = starts[chord] + (positions - chord)[:, None] * (ends - starts)[chord]
    fields = {field.name: getattr(attractor, field.name) for field in dataclasses.fields(attractor)}
    orbit = orbit.astype(starts.dtype).reshape(_TABLE_SIZE, *attractor.orbit.shape[1:])
    return CycleTable(**fields | {"orbit": jax.device_put(orbit)})
