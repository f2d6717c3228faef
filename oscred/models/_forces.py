"""A user's forces as a program, with what can be proved from it."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from oscred._staging import Staged, stage
from oscred.models._symmetry import is_rotation_symmetric
from oscred.models._timing import Timing, read_timing


class Forces(eqx.Module):
    """A function (t, moments, params) -> (ω, h).

    Attributes:
        reads_time: Whether it depends on t.
        turns: Whether it is proved symmetric under rotation.
        is_switched: Whether it reads t only to compare it with edges that come once.
        hidden: The leaves of the parameters that move jumps which its program does not locate.
        span: For switches that were made to repeat: their extent, as a function of the parameters.
    """

    staged: Staged
    span: Staged | None
    reads_time: bool = eqx.field(static=True)
    turns: bool = eqx.field(static=True)
    is_switched: bool = eqx.field(static=True)
    hidden: frozenset[int] = eqx.field(static=True)
    moments: tuple[Any, ...] = eqx.field(static=True)

    def __init__(
        self,
        function: Callable[..., Any],
        moments: tuple[Any, ...],
        params: Any,
        span: Staged | None = None,
    ) -> None:
        t = jax.ShapeDtypeStruct((), jnp.result_type(float))
        self.staged = staged = stage(function, t, list(moments), params)
        self.moments, self.span = moments, span
        self.reads_time = staged.reads(0)
        self.turns = is_rotation_symmetric(staged, len(moments))
        readings: list[Timing] = []
        if self.reads_time:
            jax.eval_shape(lambda *args: readings.append(read_timing(*args)), staged, params)
        self.is_switched = any(r.restless is False and bool(r.single) for r in readings)
        self.hidden = frozenset().union(*(reading.hidden for reading in readings))

    def __call__(self, t: Array, moments: list[Array], params: Any) -> tuple[Array, Array]:
        return self.staged(t, moments, params)

    def timing(self, params: Any) -> Timing:
        if not self.reads_time:
            return Timing([], [], [], False, set())
        return read_timing(self.staged, params)

    def on_clock(
        self, clock: Callable[[Array, Any], Array], params: Any, span: Staged | None = None
    ) -> "Forces":
        """These forces at the time `clock(t, params)`."""
        return Forces(lambda t, z, p: self(clock(t, p), z, p), self.moments, params, span)

    def repeated(self, period: Array, params: Any) -> "Forces":
        """Switches that come once, such as a pulse, as a train."""

        def extent(params: Any) -> tuple[Array, Array]:
            edges = jnp.concatenate(self.timing(params).single)
            return jnp.nan_to_num(jnp.nanmin(edges)), jnp.nan_to_num(jnp.nanmax(edges))

        def clock(t: Array, params: Any) -> Array:
            first, last = extent(params)
            origin = jnp.where((first >= 0) & (last <= period), 0, first)
            return origin + (t - origin) % period

        return self.on_clock(clock, params, stage(lambda p: jnp.ptp(jnp.stack(extent(p))), params))
