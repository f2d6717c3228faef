"""A user's forces as a program, with what can be proved from it."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from oscred._compiler import (
    Staged,
    Timing,
    compiled,
    eagerly,
    has_charges,
    read_timing,
    stage,
    stage_differentiable,
)
from oscred._support._tracing import is_traced
from oscred._support._warnings import warn
from oscred.models._slots import Fields, Slot, Values, signal_name

# The charges that a complex auxiliary variable is tried with, and how many are tried one by one.
_CHARGES, _MOST_TRIED = (1, 0, 2, -1), 3

_Shapes = dict[str, tuple[int, ...]]


class Forces(eqx.Module):
    """A function (t, fields, params) -> (ω, h, the rates of the auxiliary variables).

    Its program reads a pair (mean fields, auxiliary variables) for now, and one for each delay.

    Attributes:
        delays: The parameters that are delays.
        delay_shapes: Their shapes.
        taps: Each delay, with each signal that it reads.
        signals: What it reads with any delay, and a run therefore has to remember.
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
    fields: tuple[Slot, ...] = eqx.field(static=True)
    auxiliary: tuple[Slot, ...] = eqx.field(static=True)
    delays: tuple[str, ...] = eqx.field(static=True)
    delay_shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    taps: tuple[tuple[str, Slot], ...] = eqx.field(static=True)
    signals: tuple[Slot, ...] = eqx.field(static=True)

    def __init__(
        self,
        function: Callable[..., PyTree],
        fields: tuple[Slot, ...],
        auxiliary: tuple[Slot, ...],
        delays: tuple[str, ...],
        params: PyTree,
        span: Staged | None = None,
    ) -> None:
        t = jax.ShapeDtypeStruct((), jnp.result_type(float))
        shapes = {name: params[name].shape for name in delays}
        likes = jax.tree.map(lambda slot: slot.like, _readings(fields, auxiliary, shapes))
        self.staged = staged = stage_differentiable(function, t, likes, params)
        self.delay_shapes = tuple(shapes.values())
        self.fields, self.delays, self.span = fields, delays, span
        self.reads_time = staged.reads(0)
        proved = (x for x in _charged(auxiliary) if _turns(staged, fields, x, shapes))
        charged = next(proved, None)
        self.turns, self.auxiliary = charged is not None, charged or auxiliary
        self.taps = _taps(staged, fields, self.auxiliary, shapes)
        self.signals = tuple(sorted({slot for _, slot in self.taps}, key=lambda slot: slot.name))
        readings: list[Timing] = []
        if self.reads_time:
            # Only the structure of the timing is wanted here, so nothing is computed.
            jax.eval_shape(lambda *args: readings.append(read_timing(*args)), staged, params)
        self.has_single_edges = any(reading.single for reading in readings)
        self.is_switched = self.has_single_edges and readings[0].still_changes is False
        self.hidden = frozenset().union(*(reading.hidden for reading in readings))

    def __call__(
        self, t: Array, fields: list[Array], params: PyTree
    ) -> tuple[Array, Array, Values]:
        if not isinstance(fields, Fields):
            if self.auxiliary or self.delays:
                raise TypeError("A model with memory needs the `fields` that a run hands to it.")
            fields = Fields(fields, {}, {})

        def earlier(delay: str, shape: tuple[int, ...]) -> tuple[list[Array], Values]:
            """What is not a signal is not read, and stands in only for its shape."""
            signals = fields.delayed.get(delay, {})
            values = (
                [signals.get(slot.name, z) for slot, z in zip(self.fields, fields, strict=True)],
                {name: signals.get(signal_name(name), x) for name, x in fields.auxiliary.items()},
            )
            return spread_to(as_delayed(self.fields, self.auxiliary, shape), values)

        delayed = dict(zip(self.delays, map(earlier, self.delays, self.delay_shapes), strict=True))
        return self.staged(t, ((list(fields), fields.auxiliary), delayed), params)

    def signals_of(self, fields: list[Array], auxiliary: Values) -> Values:
        values = {slot.name: z for slot, z in zip(self.fields, fields, strict=True)}
        values |= {signal_name(name): x for name, x in auxiliary.items()}
        return {slot.name: values[slot.name] for slot in self.signals}

    def by_tap(self, read: Callable[[str, Slot], Array]) -> dict[str, Values]:
        """The `delayed` of `Fields`, from a function of the delay's name and the signal."""
        return {
            delay: {slot.name: read(name, slot) for name, slot in self.taps if name == delay}
            for delay in self.delays
        }

    def timing(self, params: PyTree) -> Timing:
        if not self.reads_time:
            return Timing([], [], [], False, set())
        return read_timing(self.staged, params)

    def warn_if_blurred(self, params: PyTree) -> None:
        """Late in time, the two edges of a short pulse keep few of the digits of its length."""
        if not self.has_single_edges or is_traced((self, params)):
            return
        with eagerly():
            edges = np.unique(_single_edges(self, params))
        gaps, rounding = np.diff(edges), np.spacing(np.abs(edges[1:]))
        tolerated = 1e-6 if edges.dtype == np.float64 else 1e-3
        # Edges within a few roundings of each other are meant to be one.
        is_blurred = (gaps > 16 * rounding) & (rounding > gaps * tolerated)
        if is_blurred.any():
            k = is_blurred.argmax()
            warn(
                f"The forces change twice within {gaps[k]:.3g} at t = {edges[k]:.6g}, where the "
                f"rounding of the time is {rounding[k] / gaps[k]:.1g} of that. Move the pulse "
                "nearer to t = 0, or make it longer and weaker."
            )

    def on_clock(
        self, clock: Callable[[Array, PyTree], Array], params: PyTree, span: Staged | None = None
    ) -> "Forces":
        """These forces at the time `clock(t, params)`."""

        def retimed(t: Array, readings: PyTree, params: PyTree) -> PyTree:
            return self.staged(clock(t, params), readings, params)

        return Forces(retimed, self.fields, self.auxiliary, self.delays, params, span)

    def repeated(self, period: Array, params: PyTree) -> "Forces":
        """Switches that come once, such as a pulse, as a train."""

        def extent(params: PyTree) -> tuple[Array, Array]:
            edges = jnp.concatenate(self.timing(params).single)
            return jnp.nan_to_num(jnp.nanmin(edges)), jnp.nan_to_num(jnp.nanmax(edges))

        def clock(t: Array, params: PyTree) -> Array:
            first, last = extent(params)
            # The window that repeats is [0, period] if the switches lie in it, and otherwise starts
            # with them.
            origin = jnp.where((first >= 0) & (last <= period), 0, first)
            return origin + (t - origin) % period

        return self.on_clock(clock, params, stage(lambda p: jnp.ptp(jnp.stack(extent(p))), params))


def as_delayed(
    fields: tuple[Slot, ...], auxiliary: tuple[Slot, ...], shape: tuple[int, ...]
) -> PyTree:
    """What the program reads with delays of this shape, with slots in place of numbers."""
    return [x.delayed(shape) for x in fields], {x.name: x.delayed(shape) for x in auxiliary}


def spread_to(slots: PyTree, values: PyTree) -> PyTree:
    return jax.tree.map(lambda slot, x: jnp.broadcast_to(x, slot.shape), slots, values)


def _readings(fields: tuple[Slot, ...], auxiliary: tuple[Slot, ...], delays: _Shapes) -> PyTree:
    """All that it reads: now, and with each delay."""
    earlier = {name: as_delayed(fields, auxiliary, shape) for name, shape in delays.items()}
    return as_delayed(fields, auxiliary, ()), earlier


def _charged(auxiliary: tuple[Slot, ...]) -> Iterator[tuple[Slot, ...]]:
    """The ways in which the auxiliary variables might turn with the phases."""
    choices = [
        [dataclasses.replace(slot, charge=charge * slot.is_complex) for charge in _CHARGES]
        for slot in auxiliary
    ]
    if sum(slot.is_complex for slot in auxiliary) > _MOST_TRIED:
        return zip(*choices, strict=True)
    return itertools.product(*map(dict.fromkeys, choices))


def _turns(
    staged: Staged, fields: tuple[Slot, ...], auxiliary: tuple[Slot, ...], delays: _Shapes
) -> bool:
    """Whether the forces are proved symmetric, with these charges of the auxiliary variables."""
    charges = [0, *(slot.charge for slot in jax.tree.leaves(_readings(fields, auxiliary, delays)))]
    charges += [0] * (len(staged.arguments) - len(charges))
    return has_charges(staged, charges, [0, 1, *(slot.charge for slot in auxiliary)])


def _taps(
    staged: Staged, fields: tuple[Slot, ...], auxiliary: tuple[Slot, ...], delays: _Shapes
) -> tuple[tuple[str, Slot], ...]:
    """The mean fields and auxiliary variables that the program reads with each delay."""
    slots = [*fields, *(dataclasses.replace(x, name=signal_name(x.name)) for x in auxiliary)]
    arguments = enumerate(itertools.product(delays, slots), start=1 + len(slots))
    taps = tuple(tap for index, tap in arguments if staged.reads(index))
    for name, slot in taps:
        if not slot.fits(delays[name]):
            raise ValueError(
                f"The delays {name!r} have the shape {delays[name]}, which does not broadcast "
                f"against that of {slot.name}, {slot.shape}."
            )
    return taps


@compiled
def _single_edges(forces: Forces, params: PyTree) -> Array:
    return jnp.concatenate(forces.timing(params).single)
