"""Read from the program of the forces when they jump, and whether they come to rest.

Time is followed through each operation for as long as it stays a straight line, which a remainder
makes repeat. Where a line is compared with a number, the forces have an edge. The edges are
therefore functions of the parameters, and follow them. An operation that is not known here ends
the line: its jumps must be named by the user, and the forces count as changing for ever.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import JaxprEqn
from jax.typing import ArrayLike
from jaxtyping import PyTree

from oscred._compiler._jaxprs import bind, inner_programs, interpret
from oscred._compiler._staging import Staged

_COMPARISONS = {"lt", "le", "gt", "ge"}
_STAIRS = {"floor": 0.0, "ceil": 0.0, "round": 0.5}  # with where the first step lies
_RESHAPES = {"broadcast_in_dim", "reshape", "squeeze", "slice", "copy", "stop_gradient"}
_KNOWN_CALLS = {"remainder", "searchsorted"}  # the second looks up the time in a table
# Smooth, but the centre of a bump or of a ramp is a time that no step should pass over.
_CENTRED = {"square", "integer_pow", "tanh", "logistic", "erf"}


class Timing(NamedTuple):
    """What the program shows. An edge that does not exist for these parameters is NaN.

    Attributes:
        single: The edges that come once.
        repeating: The edges that repeat, each with one of the `periods`.
        still_changes: Whether the forces still change after the last single edge. It is Python's
            False if they read the time only to compare it with single edges.
        hidden: The leaves of the parameters that move a jump which could not be located.
    """

    single: list[Array]
    repeating: list[Array]
    periods: list[Array]
    still_changes: Array | bool
    hidden: set[int]


class _Line(NamedTuple):
    """slope·t + offset, with t less some whole `period`s if there is one."""

    slope: Array
    offset: Array
    period: Array | None = None


@dataclasses.dataclass(frozen=True)
class _Value:
    """`late` is the value long after every edge; None if it is unknown or depends on the state."""

    late: Any
    timed: bool = False
    still_changes: Array | bool = False
    lines: tuple[_Line, ...] = ()  # at any time, the value lies on one of these or is constant
    params: frozenset[int] = frozenset()
    stateful: bool = False

    @property
    def is_constant(self) -> bool:
        return not self.timed and not self.stateful


def read_timing(forces: Staged, params: PyTree) -> Timing:
    """For staged `forces(t, readings, params)`."""
    jaxpr, leaves = forces.program.jaxpr, jax.tree.leaves(params)
    # A time after every edge, whose cube still does not overflow.
    late = jnp.asarray(jnp.finfo(jnp.result_type(float)).max ** 0.25, jnp.result_type(float))
    inputs = [
        *map(_Value, forces.constants),
        _Value(late, True, True, (_Line(jnp.ones_like(late), jnp.zeros_like(late)),)),
        *[_Value(None, stateful=True)] * (len(forces.arguments) - len(leaves) - 1),
        *(_Value(leaf, params=frozenset([index])) for index, leaf in enumerate(leaves)),
    ]
    reader = _Reader()
    results = interpret(jaxpr, inputs, reader.apply, _Value, whole=_KNOWN_CALLS)
    return reader.timing._replace(still_changes=_any(result.still_changes for result in results))


class _Reader:
    """Interprets the forces on `_Value`s, and collects the edges that it meets in `timing`."""

    def __init__(self) -> None:
        self.timing = Timing([], [], [], False, set())

    def apply(self, eqn: JaxprEqn, operands: list[_Value]) -> list[_Value]:
        value = _Value(
            None,
            timed=any(x.timed for x in operands),
            still_changes=_any(x.still_changes for x in operands),
            params=frozenset().union(*(x.params for x in operands)),
            stateful=any(x.stateful for x in operands),
        )
        name = eqn.params["name"] if eqn.primitive.name == "jit" else eqn.primitive.name
        is_opaque = bool(inner_programs(eqn)) and name not in _KNOWN_CALLS
        lates = [None] * len(eqn.outvars)
        if all(x.late is not None for x in operands) and not (value.timed and is_opaque):
            lates = bind(eqn, [x.late for x in operands])
        if value.timed and len(lates) == 1:
            value = dataclasses.replace(value, late=lates[0])
            if (followed := self._along_lines(name, eqn, operands, value)) is not None:
                return [followed]
        may_jump = is_opaque or name in (*_COMPARISONS, *_STAIRS, "sign", "rem", *_KNOWN_CALLS)
        if may_jump and value.timed and not value.stateful:
            self.timing.hidden.update(value.params)
        value = dataclasses.replace(
            value, still_changes=_unless_masked(name, operands, value.still_changes)
        )
        return [dataclasses.replace(value, late=late) for late in lates]

    def _along_lines(
        self, name: str, eqn: JaxprEqn, operands: list[_Value], value: _Value
    ) -> _Value | None:
        """The result of an operation on lines and constants, or None if there is no rule."""
        if not all(x.lines or x.is_constant for x in operands):
            return None
        first, last = operands[0], operands[-1]
        lines = first.lines or last.lines
        comes_once = all(line.period is None for x in operands for line in x.lines)

        def on(lines: Sequence[_Line], **changes: Any) -> _Value | None:
            return dataclasses.replace(value, lines=tuple(lines), **changes) if lines else None

        def mapped(function: Callable[..., PyTree]) -> _Value | None:
            return on([_Line(function(x.slope), function(x.offset), x.period) for x in lines])

        def switched() -> _Value:
            return dataclasses.replace(value, still_changes=False) if comes_once else value

        if name == "convert_element_type":
            kind = jnp.dtype(eqn.params["new_dtype"]).kind
            if kind not in "iu":
                return on(lines) if kind == "f" else None
            name = "floor"
        if name in _RESHAPES:
            return mapped(lambda x: _reshaped(eqn, x, first.late))
        if name == "neg":
            return mapped(operator.neg)
        if name in ("add", "sub"):
            return on(_sum(first, last, 1 if name == "add" else -1))
        if name == "mul" and (first.is_constant or last.is_constant):
            return mapped(lambda x: _paired(operator.mul, x, (last if first.lines else first).late))
        if name == "div" and last.is_constant:
            return mapped(lambda x: _paired(operator.truediv, x, last.late))
        if name in ("rem", "remainder") and last.is_constant and comes_once:
            return on(self._repeat(lines, last.late))
        # floor(x) jumps where x mod 1 is zero.
        if name in _STAIRS and comes_once:
            self._repeat([x._replace(offset=x.offset - _STAIRS[name]) for x in lines], 1.0)
            return value
        if name in (*_COMPARISONS, "max", "min") and (differences := _sum(first, last, -1)):
            self._cross(differences)
            if name in _COMPARISONS:
                return switched()
            # A max or min comes to rest if its constant side wins in the end.
            is_held = functools.partial(_all_equal, value.late)
            held = _any(is_held(x.late) for x in operands if x.is_constant and comes_once)
            still_changes = value.still_changes if held is False else value.still_changes & ~held
            return on(first.lines + last.lines, still_changes=still_changes)
        if name == "searchsorted" and first.is_constant and not jnp.ndim(operands[1].late):
            self._cross(_sum(operands[1], first, -1))
            return switched()
        if name == "ne" and first is last:  # a test for NaN
            return switched()
        if name in (*_CENTRED, "abs", "sign", "mul"):
            self._cross(lines)
        if name == "abs":
            return on([*lines, *(_Line(-x.slope, -x.offset, x.period) for x in lines)])
        return switched() if name == "sign" else None

    def _cross(self, lines: Sequence[_Line]) -> None:
        """Note the times at which these lines are zero."""
        for slope, offset, period in lines:
            exists = _paired(operator.and_, slope != 0, jnp.isfinite(offset))
            times = -_paired(operator.truediv, offset, jnp.where(slope != 0, slope, 1))
            times = jnp.where(exists, times, jnp.nan)
            if period is None:
                self.timing.single.append(times.ravel())
            else:
                times, period = jnp.broadcast_arrays(times, period)
                self.timing.repeating.append(times.ravel())
                self.timing.periods.append(period.ravel())

    def _repeat(self, lines: Sequence[_Line], modulus: ArrayLike) -> list[_Line]:
        """The lines modulo a number. They jump once in each period, which is noted."""

        def period(slope: Array) -> Array:
            return jnp.abs(_paired(operator.truediv, modulus, jnp.where(slope != 0, slope, 1)))

        repeating = [line._replace(period=period(line.slope)) for line in lines]
        self._cross(repeating)
        return repeating


def _sum(first: _Value, last: _Value, sign: int) -> list[_Line]:
    """The lines of first + sign·last; none if both repeat or only one of two lines does."""
    if first.lines and last.lines and any(x.period is not None for x in first.lines + last.lines):
        return []
    left, right = (x.lines or [_Line(jnp.zeros(()), x.late)] for x in (first, last))
    return [
        _Line(
            _paired(operator.add, x.slope, sign * y.slope),
            _paired(operator.add, x.offset, sign * y.offset),
            y.period if x.period is None else x.period,
        )
        for x in left
        for y in right
    ]


def _unless_masked(name: str, operands: list[_Value], still_changes: Array | bool) -> Array | bool:
    """A factor that rests at zero, or a choice that rests, shuts out what still changes."""
    if still_changes is False:
        return False
    if name in ("mul", "and"):
        for factor in operands:
            if factor.late is not None and factor.still_changes is not True:
                still_changes &= factor.still_changes | ~_all_equal(factor.late, 0)
    if name == "select_n" and (choice := operands[0]).late is not None:
        cases = (x.still_changes & jnp.any(choice.late == k) for k, x in enumerate(operands[1:]))
        return _any([choice.still_changes, *cases])
    return still_changes


def _reshaped(eqn: JaxprEqn, part: Array, like: Array) -> Array:
    return bind(eqn, [jnp.broadcast_to(part, like.shape)])[0]


def _paired(function: Callable[..., Array], x: ArrayLike, y: ArrayLike) -> Array:
    """For operands of different ranks, which JAX may have been told not to broadcast."""
    return function(*jnp.broadcast_arrays(x, y))


def _all_equal(x: ArrayLike, y: ArrayLike) -> Array:
    return _paired(operator.eq, x, y).all()


def _any(flags: Iterable[Array | bool]) -> Array | bool:
    """Python's True or False where that is certain without looking at any number."""
    flags = [flag for flag in flags if flag is not False]
    if not flags or any(flag is True for flag in flags):
        return bool(flags)
    return functools.reduce(operator.or_, flags)
