"""Reverse mode for the method of steps, in which a step's cost does not grow with the history.

equinox's loop would copy the history and its costate at every attempt. Here a tape holds what each
attempt started from, and the row that it overwrote. The way back restores that row, repeats the
attempt without the probe, and adds to the costate of the history in place.

A solve may fill many tapes, of which only the last is kept. The others are made again from
checkpoints: before tape k, those of the numbers that k gives as its lowest bits are cleared. For n
tapes that takes about ½·log₂ n more runs. See Griewank, Achieving logarithmic growth of temporal
and spatial complexity (1992), https://doi.org/10.1080/10556789208805505.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from oscred._support._trees import read_row, with_row
from oscred.solve._tangents import or_zeros
from oscred.solve.delays._method_of_steps import Progress

_LENGTH = 256  # attempts on one tape

Carry = tuple[Progress, Array]  # with the table of the history


class Walk(eqx.Module):
    """A loop with the probe, and its attempts without.

    Attributes:
        retrace: From (progress, table, the progress after it) to that progress and the new row.
        unravel: From the first half of the probed y to the y without a probe.
    """

    goes_on: Callable[[Carry], Array]
    step: Callable[[Carry], Carry]
    retrace: Callable[[Progress, Array, Progress], tuple[Progress, Array]]
    unravel: Callable[[Array], PyTree] = eqx.field(static=True)
    width: int = eqx.field(static=True)
    most: int = eqx.field(static=True)

    def without_probe(self, progress: Progress) -> Progress:
        y, draft = (jnp.split(x, 2)[0] for x in (progress.y, progress.draft))
        return progress._replace(y=self.unravel(y), draft=draft, recalled=())


class _Tape(NamedTuple):
    """All is without the probe, and `after` and `table` are those at the end."""

    before: Progress
    overwritten: Array
    count: Array
    after: Progress
    table: Array


def reversible(walk: Walk, start: Carry) -> Carry:
    """The end of the loop. Its probe has no derivative."""
    progress, table = walk.without_probe(start[0]), start[1][:, : walk.width]
    explicit = (
        eqx.filter_closure_convert(walk.goes_on, start),
        eqx.filter_closure_convert(walk.step, start),
        eqx.filter_closure_convert(walk.retrace, progress, table, progress),
    )
    end = _walked((Walk(*explicit, walk.unravel, walk.width, walk.most), start))
    # A custom rule gives even counts and flags a tangent. `stop_gradient` keeps it; `|` does not.
    return jax.tree.map(lambda x: x if eqx.is_inexact_array(x) else x | x, end)


def _repeated(item: PyTree, count: int) -> PyTree:
    return jax.tree.map(lambda x: lax.broadcast(x, [count]), item)


def _record(walk: Walk, carry: Carry, most: int | Array) -> tuple[Carry, _Tape]:
    """Goes on for at most so many attempts. Each tape is written over the one before."""

    def noted(carry: Carry) -> tuple[Progress, Array]:
        progress, table = carry
        return walk.without_probe(progress), read_row(table, progress.count % len(table))[
            : walk.width
        ]

    def step(state: tuple[Array, Carry, PyTree, PyTree]) -> tuple[Array, Carry, PyTree, PyTree]:
        count, carry, note, notes = state
        carry = walk.step(carry)
        # The note is read after the step. One before it would make XLA copy the table.
        return count + 1, carry, noted(carry), with_row(notes, note, count % _LENGTH)

    count, (progress, table), (after, _), (before, overwritten) = lax.while_loop(
        lambda state: eqxi.unvmap_any(walk.goes_on(state[1])) & (state[0] < most),
        step,
        (jnp.int32(0), carry, noted(carry), _repeated(noted(carry), _LENGTH)),
    )
    return (progress, table), _Tape(before, overwritten, count, after, table[:, : walk.width])


@eqx.filter_custom_vjp
def _walked(arguments: tuple[Walk, Carry]) -> Carry:
    walk, start = arguments
    return _record(walk, start, walk.most)[0]


@_walked.def_fwd
def _forwards(_: PyTree, arguments: tuple[Walk, Carry]) -> tuple[Carry, _Tape]:
    walk, start = arguments
    return _record(walk, start, walk.most)


@_walked.def_bwd
def _backwards(
    last: _Tape, cotangent: Carry, perturbed: tuple[Walk, Carry], arguments: tuple[Walk, Carry]
) -> tuple[PyTree, PyTree]:
    walk, start = arguments
    moving, fixed = eqx.partition(walk.retrace, perturbed[0].retrace)
    reals, others = eqx.partition(start, eqx.is_inexact_array)

    def narrowed(reals: Carry) -> Carry:
        progress, table = eqx.combine(reals, others)
        return _reals(walk.without_probe(progress)), table[:, : walk.width]

    _, widened = jax.vjp(narrowed, reals)

    def one_tape(state: tuple[Array, _Tape, Carry, PyTree]) -> tuple[Array, _Tape, Carry, PyTree]:
        k, tape, checkpoints, costates = state
        costates = _go_back(moving, fixed, tape, costates)

        def again(index: Array, state: tuple[Carry, _Tape]) -> tuple[Carry, _Tape]:
            checkpoints, ones = state[0], lax.population_count
            later, tape = _record(walk, read_row(checkpoints, ones(index)), _LENGTH)
            is_needed = index + 1 < k  # the last slot takes what is not
            return with_row(
                checkpoints, later, jnp.where(is_needed, ones(index + 1), slots - 1)
            ), tape

        first = jnp.where(k == tapes - 1, 0, k & (k - 1))
        checkpoints, tape = lax.fori_loop(first, k, again, (checkpoints, tape))
        return k - 1, tape, checkpoints, costates

    tapes, slots = -(-last.count // _LENGTH), (walk.most // _LENGTH).bit_length() + 1
    costates = *narrowed(or_zeros(cotangent, reals)), jax.tree.map(jnp.zeros_like, moving)
    state = tapes - 1, last, _repeated(start, slots), costates
    *by_start, by_moving = lax.while_loop(lambda state: state[0] >= 0, one_tape, state)[-1]
    nothing = jax.tree.map(lambda _: None, walk)
    by_walk = eqx.tree_at(lambda x: x.retrace, nothing, by_moving, is_leaf=lambda x: x is None)
    return by_walk, eqx.filter(widened(tuple(by_start))[0], perturbed[1])


def _go_back(moving: PyTree, fixed: PyTree, tape: _Tape, costates: PyTree) -> PyTree:
    """The costates of the progress, the table and the `moving` parameters, before this tape."""
    count = (tape.count - 1) % _LENGTH + 1

    def step(done: Array, state: tuple[Progress, Array, PyTree]) -> tuple[Progress, Array, PyTree]:
        after, table, (by_progress, by_table, by_moving) = state
        before, overwritten = read_row((tape.before, tape.overwritten), count - 1 - done)
        place = before.count % len(table)
        table = with_row(table, overwritten, place)

        def attempt(reals: Progress, table: Array, moving: PyTree) -> tuple[Progress, Array, Array]:
            progress, row = eqx.combine(moving, fixed)(eqx.combine(reals, before), table, after)
            # The table is passed through, so that XLA adds to its costate in place.
            return _reals(progress), row, table

        _, pullback = jax.vjp(attempt, _reals(before), table, moving)
        by_row = read_row(by_table, place)
        by_table = with_row(by_table, by_row - by_row, place)
        by_progress, by_table, more = pullback((by_progress, by_row, by_table))
        return before, table, (by_progress, by_table, jax.tree.map(jnp.add, by_moving, more))

    return lax.fori_loop(np.int32(0), count, step, (tape.after, tape.table, costates))[-1]


def _reals(progress: Progress) -> Any:
    return eqx.filter(progress, eqx.is_inexact_array)
