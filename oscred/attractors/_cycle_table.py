"""A free cycle as a table of one size, in which the nearest point is found by halving.

A solver that watches for the cycle then compiles once, however many samples its orbit needed.
"""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from oscred._checks import is_traced
from oscred.attractors._attractor import Attractor, points_of

_SIZE = 4096
_QUICK_MARKS, _THOROUGH_MARKS = 16, 64


class CycleTable(Attractor):
    """Its `orbit` is at equal steps of length, and not of time."""

    def nearest(self, distance: Callable[[Array], Array], quick: bool) -> Array:
        """Indices of points that are nearer than their neighbours, by a `distance` from a point.

        The quick search follows only the best of a few marks, and may miss the nearest strand.
        """
        if not quick:
            marks = jnp.arange(0, _SIZE, _SIZE // _THOROUGH_MARKS, dtype=np.int32)
            descend = functools.partial(self._descend, distance, _SIZE // _THOROUGH_MARKS)
            return jax.vmap(descend)(jax.vmap(distance)(self.orbit[marks]), marks)
        stride = _SIZE // _QUICK_MARKS
        tried = ((distance(self.orbit[k]), np.int32(k)) for k in range(0, _SIZE, stride))
        return self._descend(distance, stride, *functools.reduce(_nearer, tried))

    def point(self, index: Array) -> Array:
        at = index & np.int32(_SIZE - 1)
        return lax.dynamic_index_in_dim(
            self.orbit, at, keepdims=False, allow_negative_indices=False
        )

    def _descend(
        self, distance: Callable[[Array], Array], stride: int, least: Array, index: Array
    ) -> Array:
        while stride := stride // 2:
            tried = [(distance(self.point(k)), k) for k in (index - stride, index + stride)]
            least, index = functools.reduce(_nearer, tried, (least, index))
        return index


def _nearer(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
    return jnp.minimum(first[0], second[0]), lax.select(second[0] < first[0], second[1], first[1])


def tabled(attractor: Attractor) -> Attractor:
    """A free cycle as a `CycleTable`, and any other attractor as it is."""
    is_free = len(attractor.orbit) > 1 and not attractor.locking
    if not is_free or isinstance(attractor, CycleTable) or is_traced(attractor.orbit):
        return attractor
    starts = points_of(attractor)
    ends = np.roll(starts, -1, axis=0)
    if attractor.symmetric:
        ends = ends * np.exp(1j * np.angle(np.vecdot(ends, starts)))[:, None]
    lengths = np.append(0, np.linalg.norm(ends - starts, axis=1).cumsum())
    places = np.interp(np.arange(_SIZE) / _SIZE * lengths[-1], lengths, np.arange(len(lengths)))
    chord = np.minimum(places.astype(int), len(starts) - 1)
    orbit = starts[chord] + (places - chord)[:, None] * (ends - starts)[chord]
    fields = {field.name: getattr(attractor, field.name) for field in dataclasses.fields(attractor)}
    orbit = orbit.astype(starts.dtype).reshape(_SIZE, *attractor.orbit.shape[1:])
    return CycleTable(**fields | {"orbit": jax.device_put(orbit)})
