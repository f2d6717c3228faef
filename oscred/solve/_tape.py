"""Runs under a piecewise constant input, with the gradient of a cost by all of its pieces.

The classical Runge–Kutta steps are written on a tape, and taken back one by one. So the gradient
costs about three runs, whatever the number of pieces or of variables, and both ways are loops in
one kernel, which diffrax's adjoints cannot be.
"""

import abc
import enum
from typing import Any, NamedTuple

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from numpy.typing import NDArray

from oscred._compiler import compiled, each_point
from oscred.models._forcing import Edges
from oscred.solve.steppers._clock import Clock

LANES = 16
_ROWS = 384  # of the tape. A longer run is repeated from checkpoints on the way back.


class Fate(enum.IntEnum):
    RUNNING, ARRIVED, ELSEWHERE, FAILED = range(4)


class Look(NamedTuple):
    """`remoteness` vanishes wherever a run can end, and `miss` only where it should."""

    remoteness: Array
    miss: Array
    has_arrived: Array
    is_elsewhere: Array


class Steered(eqx.Module):
    """y' = rates(t, y, u), for a pytree y and a tuple u of real numbers."""

    @abc.abstractmethod
    def start(self) -> Any: ...

    @abc.abstractmethod
    def rates(self, t: Array, y: Any, u: tuple[Array, ...]) -> Any: ...

    @abc.abstractmethod
    def watch(self, t: Array, y: Any) -> Look: ...

    @abc.abstractmethod
    def edges(self) -> tuple[Edges, ...]: ...

    @abc.abstractmethod
    def limits(self) -> tuple[Array, Array]:
        """The longest step, and how long a run is followed after the input."""


class _Course(NamedTuple):
    width: Array
    pieces: Array
    tolerance: Array
    turns_back: Array  # 1 if the run has ended, and 2 in any case


class _Walker(NamedTuple):
    """`step` is the next to try, and `last` the last that counted for the cost."""

    fate: Array
    cost: Array
    miss: Array
    piece: Array
    fading: Array
    t: Array
    step: Array
    last: Array
    y: Any


class _Row(NamedTuple):
    """A refused step has the length 0. `weights` are those of the remoteness and the miss."""

    t: Array
    y: Any
    u: tuple[Array, ...]
    step: Array
    weights: tuple[Array, Array]
    piece: Array


class Ends(NamedTuple):
    """For each lane. `miss` is that when the input ends."""

    fate: NDArray
    cost: NDArray
    miss: NDArray
    gradient: NDArray


class Recorder:
    """Runs `LANES` inputs side by side, each of shape (pieces, channels) over the `duration`."""

    def __init__(self, steered: Steered, duration: float, most_steps: int) -> None:
        self._duration, self._most_calls = duration, most_steps // _ROWS + 1
        self._start, self._stretch = np.asarray(_start(steered)), _stretch.given(steered)

    def __call__(self, inputs: NDArray, tolerance: float, fading: Any, with_gradient: bool) -> Ends:
        """The cost is the integral of the remoteness.

        With `fading` it is the mean miss after the input, with a weight that fades at this rate.
        """
        pieces, dtype = inputs.shape[1], self._start.dtype
        padded, gradient = np.zeros((2, LANES, pieces + _ROWS, inputs.shape[2]), dtype)
        padded[:, :pieces] = inputs
        costate = np.s_[:, (self._start.shape[1] + len(_Walker._fields) - 1) // 2 :]

        def stretch(numbers: NDArray, turns_back: int) -> NDArray:
            firsts = numbers[:, _Walker._fields.index("piece")].astype(int)
            window = np.arange(LANES)[:, None], firsts[:, None] + np.arange(_ROWS)
            window = window if firsts.any() else np.s_[:, :_ROWS]
            course = np.array([self._duration / pieces, pieces, tolerance, turns_back], dtype)
            later, pulls = map(np.array, self._stretch(course, numbers, padded[window]))
            if turns_back == 2 or later[:, 0].all():
                gradient[window] += pulls
            else:  # the lanes that have ended will go back with the others
                later[costate] = numbers[costate]
            return later

        checkpoints = [self._start.copy()]
        checkpoints[0][:, _Walker._fields.index("fading")] = fading
        while not checkpoints[-1][:, 0].all() and len(checkpoints) <= self._most_calls:
            checkpoints.append(stretch(checkpoints[-1], with_gradient))
        later = last = checkpoints.pop()
        fate, cost, miss = last[:, :3].T.astype(float)
        for numbers in reversed(checkpoints[: len(checkpoints) - fate.all()] * with_gradient):
            numbers = numbers.copy()
            numbers[costate] = later[costate]
            later = stretch(numbers, 2)
        return Ends(np.where(fate > 0, fate, Fate.FAILED), cost, miss, gradient[:, :pieces])


def _runge_kutta(steered: Steered, clock: Clock, row: _Row) -> tuple[Any, Any]:
    """The end of a step, and its distance from that of an embedded method of third order."""
    t, y, u, h = row[:4]

    def rates(share: float, slope: Any) -> Any:
        time = t + share * h
        time = jnp.clip(time, *clock.inside(t, t + h)) if clock.edges else time
        there = y if slope is None else jax.tree.map(lambda y, k: y + share * h * k, y, slope)
        return steered.rates(time, there, u)

    k1 = rates(0.0, None)
    k2 = rates(0.5, k1)
    k3 = rates(0.5, k2)
    k4 = rates(1.0, k3)
    mean = jax.tree.map(lambda a, b, c, d: (a + d) / 6 + (b + c) / 3, k1, k2, k3, k4)
    # Its extra stage lies at three quarters, where it also sees forces that only time changes.
    blend = jax.tree.map(lambda a, b, c, d: (5 * a + 7 * b + 13 * c - d) / 24, k1, k2, k3, k4)
    error = jax.tree.map(
        lambda a, b, c, d, e: h * (2 / 3 * a - 2 * (b + c + d) + 16 / 3 * e),
        *(k1, k2, k3, k4, rates(0.75, blend)),
    )
    return jax.tree.map(lambda y, k: y + h * k, y, mean), error


def _attempt(
    steered: Steered, course: _Course, walker: _Walker, u: tuple[Array, ...]
) -> tuple[_Walker, _Row]:
    t, y, piece, fading = walker.t, walker.y, walker.piece, walker.fading
    clock, (longest, patience) = Clock.of(steered.edges(), course.width), steered.limits()
    is_driven, since = piece < course.pieces, t - course.pieces * course.width
    remoteness, miss, has_arrived, is_elsewhere = steered.watch(t, y)
    is_over = is_elsewhere | (since >= patience)
    fate = jnp.where(has_arrived, 1.0 * Fate.ARRIVED, is_over * (1.0 * Fate.ELSEWHERE))
    fate = jnp.where((walker.fate > 0) | is_driven, walker.fate, fate)

    turn = jnp.where(is_driven, (piece + 1) * course.width, jnp.inf)
    limit = jnp.minimum(turn, clock.next_edge(t)) if clock.edges else turn
    tried = jnp.minimum(walker.step, longest)
    is_cut = t + tried >= limit - clock.time_tolerance(t)
    h = jnp.where(is_cut, limit - t, tried)
    end, error = _runge_kutta(steered, clock, _Row(t, y, u, h, (t, t), piece))
    error = sum((e**2).sum() for e in jax.tree.leaves(error)) / course.tolerance**2
    is_kept = (error < 1) & (fate == 0)
    growth = jnp.where(error < 1e5, 0.85 / jnp.sqrt(jnp.sqrt(jnp.sqrt(error + 1e-6))), 0.2)
    step = jnp.where(is_kept & is_cut, jnp.maximum(tried, h * growth), h * growth)

    taken = jnp.where(is_kept, h, 0)
    share = jnp.where(is_kept, (h + walker.last) / 2, 0)
    # A run that ends elsewhere is taken to stay there.
    rest = (walker.fate == 0) & (fate == Fate.ELSEWHERE) & (fading > 0)
    urgency = ~is_driven * jnp.exp(-fading * jnp.maximum(since, 0))
    weights = share * (fading == 0), (share * fading + rest) * urgency
    after = walker._replace(
        t=jnp.where(is_kept & is_cut, limit, t + taken),
        y=jax.tree.map(lambda new, old: jnp.where(is_kept, new, old), end, y),
        piece=piece + (is_kept & is_cut & (limit >= turn - clock.time_tolerance(limit))),
        step=step,
        last=jnp.where(is_kept & ~(is_driven & (fading > 0)), h, walker.last),
        cost=walker.cost + weights[0] * remoteness + weights[1] * miss,
        miss=jnp.where(since <= clock.time_tolerance(t), miss, walker.miss),
        fate=jnp.where((fate == 0) & (step < clock.time_tolerance(t)), 1.0 * Fate.FAILED, fate),
    )
    return after, _Row(t, y, u, taken, weights, piece)


def _retreat(steered: Steered, course: _Course, row: _Row, costate: Any) -> tuple[Any, Any]:
    """The derivatives of the cost by y before a step and by its input, from that by y after it."""
    clock = Clock.of(steered.edges(), course.width)

    def step(y: Any, u: tuple[Array, ...]) -> tuple[Any, Any]:
        end = _runge_kutta(steered, clock, row._replace(y=y, u=u))[0]
        return end, steered.watch(row.t, y)[:2]

    return jax.vjp(step, row.y, row.u)[1]((costate, row.weights))


def _first(steered: Steered) -> tuple[_Walker, Any]:
    """One walker and its costate. They travel as one row of numbers, which makes calls quick."""
    y = steered.start()
    walker = _Walker(*jnp.zeros(len(_Walker._fields) - 1), y)  # pyright: ignore[reportCallIssue]
    return walker._replace(step=steered.limits()[0] / 8), jax.tree.map(jnp.zeros_like, y)


@compiled
def _start(steered: Steered) -> Array:
    return lax.broadcast(ravel_pytree(_first(steered))[0], [LANES])


@compiled
def _stretch(steered: Steered, plan: Array, numbers: Array, window: Array) -> tuple[Array, Array]:
    """Fills the tape, and perhaps goes back. `window` has the inputs from each walker's piece on.

    Gives the later walkers with the earlier costates, and the gradient by the window.
    """
    course, unravel = _Course(*plan), ravel_pytree(_first(steered))[1]

    def of_lane(numbers: Array, window: Array) -> tuple[Array, Array]:
        start, costate = unravel(numbers)
        end, tape, count = _record(steered, course, start, window)
        turns_back = course.turns_back + eqxi.unvmap_all(end.fate > 0) >= 2

        def go_back(done: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
            row = _read(tape, count - 1 - done)
            costate, pulls = _retreat(steered, course, row, carry[0])
            piece = (row.piece - start.piece).astype(np.int32)
            return costate, carry[1].at[piece].add(jnp.stack(pulls), mode="drop")

        rows, blank = jnp.where(turns_back, count, 0), jnp.zeros_like(window)
        costate, gradient = lax.fori_loop(np.int32(0), rows, go_back, (costate, blank))
        return ravel_pytree((end, costate))[0], gradient

    return each_point(of_lane)(numbers, window)


def _record(
    steered: Steered, course: _Course, start: _Walker, window: Array
) -> tuple[_Walker, _Row, Array]:
    """The last walker, the tape, and the number of its rows that are filled.

    A walker that has ended stays as it is. So on the plain path all lanes can go on until the last
    has ended, and `vmap` need not choose between whole tapes.
    """

    def record(carry: tuple[_Walker, _Row, Array]) -> tuple[_Walker, _Row, Array]:
        walker, tape, count = carry
        u = _read(window, (walker.piece - start.piece).astype(np.int32))
        walker, row = _attempt(steered, course, walker, tuple(u))
        return walker, _written(tape, row, count), count + 1

    def goes_on(carry: tuple[_Walker, _Row, Array]) -> Array:
        return (carry[2] < _ROWS) & eqxi.unvmap_any(carry[0].fate == 0)

    t = start.t
    row = _Row(t, start.y, tuple(window[0]), t, (t, t), t)
    blank = jax.tree.map(lambda x: jnp.zeros((_ROWS, *x.shape), x.dtype), row)
    return lax.while_loop(goes_on, record, (start, blank, jnp.int32(0)))


def _read(tape: Any, index: Array) -> Any:
    return jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, index, 0, keepdims=False), tape)


def _written(tape: Any, row: Any, index: Array) -> Any:
    return jax.tree.map(lambda x, new: lax.dynamic_update_index_in_dim(x, new, index, 0), tape, row)
