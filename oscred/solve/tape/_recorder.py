"""Fill the tape and go back through it, for several inputs side by side.

The tape has a fixed length, and the input is read through a window of that length, so neither a
longer run nor a finer input compiles anything. A run that needs several tapes keeps a checkpoint
at the start of each, and is repeated from those on the way back.
"""

import enum
from typing import NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree
from numpy.typing import ArrayLike, NDArray

from oscred._compiler import compiled, each_point
from oscred._support._trees import read_row, with_row
from oscred.solve.tape._controlled import Controlled, Fate
from oscred.solve.tape._steps import Plan, Progress, Row, adjoint_step, attempt_step

LANES = 16  # inputs at a time, which fill the SIMD registers
_ROWS = 384  # of the tape

# A lane travels as one row of numbers, which makes calls quick: its `Progress`, then its costate.
_COLUMN = {name: index for index, name in enumerate(Progress._fields)}


class _Return(enum.IntEnum):
    """When to go back through a tape that has just been filled."""

    NEVER, IF_ALL_HAVE_ENDED, ALWAYS = range(3)


class Ends(NamedTuple):
    """For each lane. `miss` is that when the input ends, and `gradient` is shaped like an input."""

    fate: NDArray
    cost: NDArray
    miss: NDArray
    gradient: NDArray


class Recorder:
    """Runs `LANES` inputs side by side, each of shape (pieces, channels, …), for a `duration`."""

    def __init__(self, system: Controlled, duration: float, most_steps: int) -> None:
        self._duration, self._most_tapes = duration, most_steps // _ROWS + 1
        self._start, self._one_tape = np.asarray(_start(system)), _one_tape.given(system)
        variables = (self._start.shape[1] - _COLUMN["y"]) // 2
        self._costate = np.s_[:, _COLUMN["y"] + variables :]

    def __call__(
        self, inputs: NDArray, tolerance: float, fading: ArrayLike, with_gradient: bool
    ) -> Ends:
        """The cost is the integral of the remoteness.

        With `fading` it is the mean miss after the input, with a weight that fades at this rate.
        """
        pieces, dtype, costate = inputs.shape[1], self._start.dtype, self._costate
        padded, gradient = np.zeros((2, LANES, pieces + _ROWS, *inputs.shape[2:]), dtype)
        padded[:, :pieces] = inputs

        def one_tape(lanes: NDArray, when: _Return) -> NDArray:
            firsts = lanes[:, _COLUMN["piece"]].astype(int)
            if firsts.any():
                window = np.arange(LANES)[:, None], firsts[:, None] + np.arange(_ROWS)
            else:
                window = np.s_[:, :_ROWS]  # the same, without a copy
            plan = np.array([self._duration / pieces, pieces, tolerance, when], dtype)
            later, by_window = map(np.array, self._one_tape(plan, lanes, padded[window]))
            if when == _Return.ALWAYS or _have_ended(later):
                gradient[window] += by_window
            else:  # the lanes that have ended will go back with the others
                later[costate] = lanes[costate]
            return later

        last, checkpoints = self._start.copy(), []
        last[:, _COLUMN["fading"]] = fading
        while not _have_ended(last) and len(checkpoints) < self._most_tapes:
            checkpoints.append(last)
            last = one_tape(last, _Return.IF_ALL_HAVE_ENDED if with_gradient else _Return.NEVER)

        if with_gradient:
            if _have_ended(last):
                checkpoints.pop()  # that tape has been gone through already
            later = last
            for checkpoint in reversed(checkpoints):
                lanes = checkpoint.copy()
                lanes[costate] = later[costate]
                later = one_tape(lanes, _Return.ALWAYS)

        fate, cost, miss = (last[:, _COLUMN[x]].astype(float) for x in ("fate", "cost", "miss"))
        fate = np.where(fate > Fate.RUNNING, fate, Fate.FAILED)
        return Ends(fate, cost, miss, gradient[:, :pieces])


def _have_ended(lanes: NDArray) -> bool:
    return bool((lanes[:, _COLUMN["fate"]] != Fate.RUNNING).all())


def _first(system: Controlled) -> tuple[Progress, PyTree]:
    """One lane at the start, with a costate of zero."""
    y, (longest, _) = system.start(), system.limits()
    progress = Progress(*jnp.zeros(_COLUMN["y"]), y)  # pyright: ignore[reportCallIssue]
    return progress._replace(proposed_step=longest / 8), jax.tree.map(jnp.zeros_like, y)


@compiled
def _start(system: Controlled) -> Array:
    return lax.broadcast(ravel_pytree(_first(system))[0], [LANES])


@compiled
def _one_tape(
    system: Controlled, numbers: Array, lanes: Array, windows: Array
) -> tuple[Array, Array]:
    """Fills the tape, and perhaps goes back. `windows` have the inputs from each lane's piece on.

    `numbers` are a `Plan` and a `_Return`. Gives the later progress with the earlier costates, and
    the gradient by the windows.
    """
    *shared, when = numbers
    plan, unravel = Plan(*shared), ravel_pytree(_first(system))[1]

    def of_lane(lane: Array, window: Array) -> tuple[Array, Array]:
        start, costate = unravel(lane)
        end, tape, count = _record(system, plan, start, window)
        all_have_ended = eqxi.unvmap_all(end.fate > Fate.RUNNING)
        goes_back = jnp.where(all_have_ended, when != _Return.NEVER, when == _Return.ALWAYS)

        def go_back(done: Array, carry: tuple[PyTree, Array]) -> tuple[PyTree, Array]:
            row, (costate, gradient) = read_row(tape, count - 1 - done), carry
            costate, by_input = adjoint_step(system, plan, row, costate)
            piece = (row.piece - start.piece).astype(np.int32)
            return costate, gradient.at[piece].add(jnp.stack(by_input), mode="drop")

        rows, blank = jnp.where(goes_back, count, 0), jnp.zeros_like(window)
        costate, gradient = lax.fori_loop(np.int32(0), rows, go_back, (costate, blank))
        return ravel_pytree((end, costate))[0], gradient

    return each_point(of_lane)(lanes, windows)


def _record(
    system: Controlled, plan: Plan, start: Progress, window: Array
) -> tuple[Progress, Row, Array]:
    """The last progress, the tape, and the number of its rows that are filled.

    A run that has ended stays as it is. So on the plain path all lanes can go on until the last has
    ended, and `vmap` need not choose between whole tapes.
    """

    def record(carry: tuple[Progress, Row, Array]) -> tuple[Progress, Row, Array]:
        progress, tape, count = carry
        u = read_row(window, (progress.piece - start.piece).astype(np.int32))
        progress, row = attempt_step(system, plan, progress, tuple(u))
        return progress, with_row(tape, row, count), count + 1

    def goes_on(carry: tuple[Progress, Row, Array]) -> Array:
        progress, _, count = carry
        return (count < _ROWS) & eqxi.unvmap_any(progress.fate == Fate.RUNNING)

    t = start.t
    shaped = Row(t, start.y, tuple(window[0]), t, (t, t), t)
    blank = jax.tree.map(lambda x: jnp.zeros((_ROWS, *x.shape), x.dtype), shaped)
    return lax.while_loop(goes_on, record, (start, blank, jnp.int32(0)))
