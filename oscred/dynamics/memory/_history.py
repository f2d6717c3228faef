"""The past of the delayed signals, as one polynomial for each step that a solver took.

The steps lie in a ring of fixed size, so memory does not grow with a run. A history has a clock of
its own, which reads 0 where the first step starts. Step 0 stands for all that came before.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree
from numpy.polynomial import chebyshev

from oscred._compiler import Staged, read_timing
from oscred._support._math import cis
from oscred.models._forcing import Edges
from oscred.models._slots import Slot, Values

SAMPLES = 9  # of each step, at equal distances and with both ends
JUMP, KINK, SMOOTH = 0, 1, 99  # which derivative of the signals may jump
HEADER = 3  # a row of the table begins with a step's end, scale and order
# From the samples of a step to the coefficients of its Chebyshev series.
_FIT = np.linalg.inv(chebyshev.chebvander(np.linspace(-1, 1, SAMPLES), SAMPLES - 1))
_LONG_AGO = -1e30


class Step(NamedTuple):
    """The signals are Chebyshev series in 1 + scale·(time − end). `order` is that at the end."""

    end: Array
    scale: Array
    order: Array
    series: Array  # by signal and degree

    @staticmethod
    def of(row: Array) -> "Step":
        series = row[..., HEADER:].reshape(*row.shape[:-1], -1, SAMPLES)
        return Step(row[..., 0], row[..., 1], row[..., 2], series)

    @property
    def row(self) -> Array:
        return jnp.concatenate([jnp.stack(self[:HEADER]), self.series.ravel()])

    def __call__(self, time: Array) -> Array:
        return chebyshev_sum(list(self.series.T), 1 + self.scale * (time - self.end))


def fitted_series(samples: Array) -> Array:
    """Through the samples of a step, which are in rows."""
    # Fitting the differences from the first sample keeps a constant signal exactly constant.
    first, fit = samples[0], _FIT.astype(samples.dtype)
    terms = ((samples[k] - first)[:, None] * fit[None, :, k] for k in range(1, SAMPLES))
    return sum(terms, constant_series(first))


def constant_series(signals: Array) -> Array:
    return jnp.pad(signals[:, None], ((0, 0), (0, SAMPLES - 1)))


def chebyshev_sum(coefficients: list[Array], x: Array) -> Array:
    """Σ c_n T_n(x), by Clenshaw's recurrence."""
    x = jnp.where(abs(x) < 2, x, jnp.sign(x))  # a step of a few roundings has no inside
    last, before = coefficients[-1], 0
    for coefficient in coefficients[-2:0:-1]:
        last, before = coefficient + 2 * x * last - before, last
    return coefficients[0] + x * last - before


def up_to_zero(time: Array) -> Array:
    """A given past is never asked about a time that it may not know."""
    return time - lax.stop_gradient(jnp.maximum(time, 0))


def as_numbers(slots: tuple[Slot, ...], signals: Values) -> Array:
    """All the real numbers of the signals, in one vector."""
    values = ((slot, signals[slot.name].ravel()) for slot in slots)
    return jnp.concatenate(
        [x for s, z in values for x in ((z.real, z.imag) if s.is_complex else [z])]
    )


def as_signals(slots: tuple[Slot, ...], numbers: Array) -> Values:
    """The inverse of `as_numbers`."""
    signals, first = {}, 0
    for slot in slots:
        size, parts = math.prod(slot.shape), []
        for _ in range(1 + slot.is_complex):
            parts.append(lax.slice_in_dim(numbers, first, first + size).reshape(slot.shape))
            first += size
        signals[slot.name] = lax.complex(*parts) if slot.is_complex else parts[0]
    return signals


def tap_of(slots: tuple[Slot, ...], slot: Slot, delays: Array) -> tuple[Array, Array]:
    """The delay of each entry of a signal, and its columns in `as_numbers`, by real part."""
    sizes = [math.prod(x.shape) * (1 + x.is_complex) for x in slots]
    index, shape = [x.name for x in slots].index(slot.name), slot.delayed(delays.shape).shape
    columns = sum(sizes[:index]) + np.arange(sizes[index], dtype=np.int32)
    columns = columns.reshape(-1, *[1] * (len(shape) - len(slot.shape)), *slot.shape)
    return jnp.broadcast_to(delays, shape), jnp.asarray(columns)


def as_signal(slot: Slot, parts: Sequence[Array]) -> Array:
    return lax.complex(parts[0], parts[1]) if slot.is_complex else parts[0]


class SteadyPast(eqx.Module):
    """Signals that have always had these values, or have turned towards them at a `frequency`."""

    signals: Values
    frequency: Array | None
    slots: tuple[Slot, ...] = eqx.field(static=True)

    def __call__(self, time: Array) -> Array:
        signals = dict(self.signals)
        for slot in self.slots:
            if slot.charge and self.frequency is not None:
                signals[slot.name] *= cis(slot.charge * self.frequency * time)
        return as_numbers(self.slots, signals)


def edges_of_past(earlier: PyTree, lags: Array) -> tuple[Edges, ...]:
    """When a solver, whose time is ahead of a given past by these `lags`, reads the edges in it."""
    if not isinstance(earlier, Staged):
        return ()
    single, repeating, periods, *_ = read_timing(earlier, ())
    kinds = [(single, None), (repeating, jnp.concatenate(periods) if periods else None)]
    return tuple(
        Edges(jnp.concatenate(times) + lag, period, named=False, until=lag)
        for times, period in kinds
        if times
        for lag in lags
    )


class History(eqx.Module):
    """Counts are held as floats, so that all of it can be differentiated.

    Attributes:
        earlier: The numbers of the signals at a time up to 0.
        table: A row for each step, with step k in row k mod len(table). The next row is free.
        count: How many steps there have been.
        since: The earliest time at which the signals are still known.
    """

    earlier: Callable[[Array], Array]
    table: Array
    count: Array
    now: Array
    since: Array
    slots: tuple[Slot, ...] = eqx.field(static=True)

    @staticmethod
    def after(earlier: Callable[[Array], Array], slots: tuple[Slot, ...]) -> "History":
        """A history without steps, in which all of the past is `earlier`."""
        numbers = sum(math.prod(slot.shape) * (1 + slot.is_complex) for slot in slots)
        table, count, now, since = (
            jnp.asarray(x, float)
            for x in (np.zeros((2, HEADER + numbers * SAMPLES)), 1, 0, _LONG_AGO)
        )
        return History(earlier, table, count, now, since, slots)

    def continued(self, samples: Array, length: Array) -> "History":
        """A history without steps, followed by equal ones. Nothing before these is known."""
        ends = length * jnp.arange(1.0, len(samples) + 1)

        def row(end: Array, samples: Array) -> Array:
            return Step(end, 2 / length, jnp.asarray(SMOOTH, float), fitted_series(samples)).row

        table = jnp.vstack([self.table[:1], jax.vmap(row)(ends, samples), self.table[1:]])
        count = self.count + len(samples)
        return History(self.earlier, table, count, ends[-1], jnp.zeros_like(self.since), self.slots)

    @property
    def steps(self) -> Array:
        return lax.stop_gradient(self.count).astype(np.int32)

    def with_rows(self, rows: int) -> "History":
        """With room for at least so many steps."""
        if rows <= len(self.table):
            return self
        last = self.steps - 1
        # The step that belongs in each row of the longer ring.
        index = last - (last - np.arange(rows, dtype=np.int32)) % rows
        unused = jnp.asarray(_LONG_AGO * (np.arange(self.table.shape[1]) == 0), float)
        table = jnp.where((index >= self.oldest)[:, None], self.rows(index), unused[None])
        return dataclasses.replace(self, table=table)

    def broken(self, order: int, when: Array | bool = True) -> "History":
        """With a note that this derivative of the signals may jump now."""
        rows, columns = np.indices(self.table.shape, np.int32, sparse=True)
        is_noted = (rows == (self.steps - 1) % len(self.table)) & (columns == HEADER - 1)
        table = jnp.where(is_noted & (self.table > order) & when, order, self.table)
        return dataclasses.replace(self, table=table)

    def unbroken(self, when: Array) -> "History":
        """With a kink in place of a jump that has been noted for now."""
        place = (self.steps - 1) % len(self.table), HEADER - 1
        order = jnp.where(when, jnp.maximum(self.table[place], KINK), self.table[place])
        return dataclasses.replace(self, table=self.table.at[place].set(order))

    @property
    def oldest(self) -> Array:
        return jnp.maximum(self.steps - len(self.table) + 1, 0)

    @property
    def headers(self) -> Array:
        """By a gather, whose derivative is added in place. That of a slice fills a whole table."""
        return self.table[np.arange(len(self.table), dtype=np.int32), :HEADER]

    def rows(self, index: Array) -> Array:
        return self.table.at[index % len(self.table)].get(mode="promise_in_bounds")

    def index_at(self, time: Array, among: tuple[Array, Array] | None = None) -> Array:
        """For each time, the first step that ends after it, or else the last.

        `among` shortens the search: the earliest step that it can be, and how many it can be.
        """
        first, count = among or (self.oldest, self.steps - self.oldest)
        ends, time = lax.stop_gradient((self.table[:, 0], time))

        def halved(_: Array, range_: tuple[Array, Array]) -> tuple[Array, Array]:
            low, count = range_
            middle = jnp.minimum(low + (count >> 1), self.steps - 1)
            is_over = _at(ends, self.place_of(jnp.maximum(middle - 1, 0))) <= time
            return jnp.where(is_over, middle, low), count - (count >> 1)

        start = jnp.broadcast_to(first, time.shape), count
        most = len(self.table).bit_length()
        halvings = jnp.sum(count > 2 ** np.arange(most, dtype=np.int32)) if among else most
        return lax.fori_loop(0, halvings, halved, start)[0]

    def place_of(self, index: Array) -> Array:
        """The row of a step. Unlike `%`, this does not allow for a negative index."""
        return lax.rem(index, np.int32(len(self.table)))

    def in_order(self) -> tuple[Array, Array]:
        """The end and the order of each step, from the oldest on. The last end is infinite."""
        index = self.oldest + np.arange(len(self.table), dtype=np.int32)
        header = _at(self.headers, self.place_of(index))
        return jnp.where(index < self.steps, header[:, 0], jnp.inf), header[:, HEADER - 1]

    def entries(self, times: Array, index: Array, columns: Array) -> list[Array]:
        """The numbers in these `columns` of the signals, each at a time and in a step of its own.

        The first axis of `columns` is for real parts, and the rest broadcast against the times. The
        parts stay apart, since XLA is slow at stacking them, and at summing along so short an axis.
        """
        rows = self.place_of(index)
        end, scale = (_at(self.headers[:, k], rows) for k in (0, 1))
        x = 1 + scale * (times - end)
        layout = lax.GatherDimensionNumbers((rows.ndim,), (0,), (0, 1))

        def part(columns: Array) -> Array:
            starts = jnp.stack(jnp.broadcast_arrays(rows, HEADER + SAMPLES * columns), axis=-1)
            series = lax.gather(self.table, starts, layout, (1, SAMPLES), mode="promise_in_bounds")
            return chebyshev_sum(list(jnp.unstack(series, axis=-1)), x)

        return [*map(part, columns)]

    def with_earlier(
        self, values: list[Array], times: Array, index: Array, columns: Array
    ) -> list[Array]:
        """`entries` with the first past in place of those of step 0."""

        def earlier(time: Array, column: Array) -> Array:
            return self.earlier(up_to_zero(time))[column]

        columns = jnp.broadcast_to(columns, (len(values), *times.shape)).reshape(len(values), -1)
        given = jax.vmap(earlier, (0, 1), 1)(times.ravel(), columns)
        is_first = (index == 0) & (self.since < 0)
        return [
            jnp.where(is_first, x.reshape(times.shape), y)
            for x, y in zip(given, values, strict=True)
        ]

    def delayed(self, slot: Slot, delays: Array) -> Array:
        """One signal, so long before now."""
        if not delays.ndim:
            return self.ago(delays)[slot.name]
        delays, columns = tap_of(self.slots, slot, delays)
        times = jnp.maximum(self.now - delays, self.since)
        place = times, self.index_at(times), columns
        return as_signal(slot, self.with_earlier(self.entries(*place), *place))

    def ago(self, lag: Array) -> Values:
        """The signals so long before now, or as long as is known."""
        time = self.now - lag
        time = jnp.where(time < self.since, self.since, time)
        index = self.index_at(time)
        is_first = (index == 0) & (self.since < 0)
        index = jnp.where(is_first, 0, jnp.maximum(index, 1))
        numbers = jnp.where(
            is_first, self.earlier(up_to_zero(time)), Step.of(self.rows(index))(time)
        )
        return as_signals(self.slots, numbers)


def _at(array: Array, index: Array) -> Array:
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


class Forgotten(eqx.Module):
    """Stands for the past of a state from the middle of a run."""
