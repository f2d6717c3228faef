"""A user's forces as a program, with what can be proved from it."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from oscred._checks import is_traced
from oscred._compiler import (
    Staged,
    Timing,
    compiled,
    eagerly,
    is_rotation_symmetric,
    read_timing,
    stage,
    stage_differentiable,
)
from oscred._warnings import warn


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
    has_single_edges: bool = eqx.field(static=True)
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
        self.staged = staged = stage_differentiable(function, t, list(moments), params)
        self.moments, self.span = moments, span
        self.reads_time = staged.reads(0)
        self.turns = is_rotation_symmetric(staged, len(moments))
        readings: list[Timing] = []
        if self.reads_time:
            jax.eval_shape(lambda *args: readings.append(read_timing(*args)), staged, params)
        self.has_single_edges = any(reading.single for reading in readings)
        self.is_switched = self.has_single_edges and readings[0].restless is False
        self.hidden = frozenset().union(*(reading.hidden for reading in readings))

    def __call__(self, t: Array, moments: list[Array], params: Any) -> tuple[Array, Array]:
        return self.staged(t, moments, params)

    def timing(self, params: Any) -> Timing:
        if not self.reads_time:
            return Timing([], [], [], False, set())
        return read_timing(self.staged, params)

    def warn_if_blurred(self, params: Any) -> None:
        """Late in time, the two edges of a short pulse keep few of the digits of its length."""
        if not self.has_single_edges or is_traced((self, params)):
            return
        with eagerly():
            edges = np.unique(_single_edges(self, params))
        gaps, rounding = np.diff(edges), np.spacing(np.abs(edges[1:]))
        tolerated = 1e-6 if edges.dtype == np.float64 else 1e-3
        # Edges within a few roundings of each other are meant to be one.
        is_blurred = (gaps > 16 * rounding) & (rounding > gaps * tolerated)
        for k in np.flatnonzero(is_blurred)[:1]:
            warn(
                f"The forces change twice within {gaps[k]:.3g} at t = {edges[k]:.6g}, where the "
                f"rounding of the time is {rounding[k] / gaps[k]:.1g} of that. Move the pulse "
                "nearer to t = 0, or make it longer and weaker."
            )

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


@compiled
def _single_edges(forces: Forces, params: Any) -> Array:
    return jnp.concatenate(forces.timing(params).single)
