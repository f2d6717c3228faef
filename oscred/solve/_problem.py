"""An initial-value problem, and how it ended."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from oscred._compiler import noted_as_plain
from oscred._support._packing import as_vector
from oscred.dynamics._damping import Damping
from oscred.models._forcing import Edges
from oscred.solve._tangents import Field, OfFirst, WithTangents
from oscred.solve.steppers._splitting import Splitting


class DelayArray(NamedTuple):
    """Entries of the signals that have a delay each, as `History.entries` takes them."""

    delays: Array
    columns: Array


class Late(NamedTuple):
    """A row of all the signals for each single delay, and the real parts of each `DelayArray`."""

    rows: Array
    entries: tuple[list[Array], ...] = ()


class Lag(eqx.Module):
    """What makes a problem one with delays.

    Its y is then a pair of the variables and a `History`, and its field is a function of the time
    and a pair of the variables and the `Late` signals. `signal` gives their present values from
    the variables, and `units` their sizes. With a `forcing_period`, the problem's
    `stop` is asked only at multiples of it. `arrays_move` if those delays are differentiated.
    """

    signal: Callable[[PyTree], Array]
    delays: Array
    units: Array
    forcing_period: Array | None
    arrays: tuple[DelayArray, ...] = ()
    arrays_move: bool = eqx.field(static=True, default=False)


class Problem(eqx.Module):
    """y' = field(t, y) from t0 to t1, or until `stop(t, y)`. The callables are pytrees.

    `speed` is a rate that y does not exceed at first. `damping` is the stiff linear part of the
    field, if there is one.
    """

    field: Field
    y0: PyTree
    t0: Array
    t1: Array
    speed: Array
    edges: tuple[Edges, ...] = ()
    stop: Field | None = None
    damping: Damping | None = None
    splitting: Splitting | None = None
    lag: Lag | None = None

    def with_tangents(self, directions: Sequence[PyTree], tangents: Sequence[PyTree]) -> "Problem":
        """For (y, its tangents), given those of the field's parameters and those of y0."""
        return dataclasses.replace(
            self,
            field=WithTangents(self.field, tuple(directions)),
            y0=(self.y0, tuple(tangents)),
            stop=self.stop and OfFirst(self.stop),
            damping=self.damping and self.damping.map(lambda d: (d, (d,) * len(tangents))),
        )

    @property
    def damping_of_parts(self) -> Damping | None:
        """The damping, for the real and for the imaginary part of each variable."""
        if self.damping is None:
            return None
        y0 = self.y0 if self.lag is None else self.y0[0]

        def for_both(d: Array, y: Array) -> Array:
            return jax.lax.complex(d, d) if jnp.iscomplexobj(y) else d

        return self.damping.map(lambda band: jax.tree.map(for_both, band, y0))

    @property
    def damping_with_probe(self) -> Damping | None:
        """For one real vector that holds y and a tangent of it."""
        damping = self.damping_of_parts
        return damping and damping.map(lambda d: as_vector((d, d))[0])


class Outcome(NamedTuple):
    """The state y at the time t where the solve ended, and its `Status`."""

    y: PyTree
    t: Array
    status: Array

    def plain_because(self, reason: str, is_binding: bool = False) -> "Outcome":
        """With a note for `record_paths`. If it `is_binding`, no kernel may hold the solve."""
        return self._replace(status=noted_as_plain(self.status, "the solver", reason, is_binding))
