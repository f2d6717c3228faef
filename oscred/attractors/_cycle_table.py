"""A free cycle as a table of one size, in which the nearest point is found by halving.

A solver that watches for the cycle then compiles once, however many samples its orbit needed.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from oscred._support._tracing import is_traced
from oscred.attractors._attractor import Attractor, charges_of, geometry_of, is_aperiodic, points_of
from oscred.attractors._turning import aligned

_SIZE = 4096
_QUICK_MARKS, _THOROUGH_MARKS = 16, 64


# A quick search follows only the best of a few marks, and may miss the nearest strand. In a solver
# it is the same, and a cloud is known by a few of its points.
Search = Literal["thorough", "quick", "in solver"]
_Tried = tuple[Array, Any]  # a distance and an index


class CycleTable(Attractor):
    """Its `orbit` is at equal steps of length, and not of time."""

    def least(
        self, to_point: Callable[[Array], Array], to_chord: Callable[[Array], Array], search: Search
    ) -> Array:
        """The least distance `to_chord` at an index whose point is nearer than its neighbours."""
        stride = _SIZE // (_THOROUGH_MARKS if search == "thorough" else _QUICK_MARKS)
        strides = np.int32(stride) >> np.arange(1, stride.bit_length(), dtype=np.int32)

        def halve(best: _Tried, stride: Any) -> tuple[_Tried, None]:
            tried = [(to_point(self.point(k)), k) for k in (best[1] - stride, best[1] + stride)]
            return functools.reduce(_nearer, tried, best), None

        def descend(best: _Tried) -> Array:
            return to_chord(lax.scan(halve, best, strides)[0][1])

        if search == "thorough":
            marks = np.arange(0, _SIZE, stride, dtype=np.int32)
            return lax.map(lambda k: descend((to_point(self.point(k)), k)), marks).min()
        distances = jax.vmap(to_point)(self.orbit[::stride])
        return descend((distances.min(), stride * distances.argmin().astype(np.int32)))

    def point(self, index: Array) -> Array:
        at = index & np.int32(_SIZE - 1)
        return lax.dynamic_index_in_dim(
            self.orbit, at, keepdims=False, allow_negative_indices=False
        )


def _nearer(first: _Tried, second: _Tried) -> _Tried:
    return jnp.minimum(first[0], second[0]), lax.select(second[0] < first[0], second[1], first[1])


def tabled(attractor: Attractor) -> Attractor:
    """A free cycle as a `CycleTable`, and any other attractor as it is; all `whole`."""
    attractor = geometry_of(attractor)
    is_free = len(attractor.orbit) > 1 and not attractor.locking and not is_aperiodic(attractor)
    if not is_free or isinstance(attractor, CycleTable) or is_traced(attractor.orbit):
        return attractor
    starts = points_of(attractor)
    ends = aligned(np.roll(starts, -1, axis=0), starts, charges_of(attractor), np, axis=1)
    lengths = np.append(0, np.linalg.norm(ends - starts, axis=1).cumsum())
    places = np.interp(np.arange(_SIZE) / _SIZE * lengths[-1], lengths, np.arange(len(lengths)))
    chord = np.minimum(places.astype(int), len(starts) - 1)
    orbit = starts[chord] + (places - chord)[:, None] * (ends - starts)[chord]
    fields = {field.name: getattr(attractor, field.name) for field in dataclasses.fields(attractor)}
    orbit = orbit.astype(starts.dtype).reshape(_SIZE, *attractor.orbit.shape[1:])
    return CycleTable(**fields | {"orbit": jax.device_put(orbit)})
