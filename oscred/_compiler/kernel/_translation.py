"""From a jaxpr to a graph: its arguments and results, its calls, loops and branches."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn

from oscred._compiler._jaxprs import interpret, operations
from oscred._compiler.kernel import _indexing, _operations, _rearranging, _reductions
from oscred._compiler.kernel._arrays import (
    LARGEST_IN_REGISTERS,
    Real,
    Stored,
    Value,
    boxed,
    buffer_for,
    constant,
    contents,
    copy,
    each,
    is_whole,
    mapped,
    parts,
    partwise,
    rearranged,
    scalars,
    sliced,
    updated,
    writable,
)
from oscred._compiler.kernel._definitions import DEFINITIONS, traced
from oscred._compiler.kernel._elementary import cos_sin
from oscred._compiler.kernel._graph import BOOL, INDEX, Graph, Scalar, UnsupportedError
from oscred._compiler.kernel._operations import result_of
from oscred._compiler.kernel._runge_kutta import stage_sums

# LLVM takes about a second for 10 000 operations. Beyond these, arrays are what XLA is good at.
# It is slow at the band matrices of an implicit solver, so a batch of those repays more time.
_MOST_OPERATIONS, _MOST_IF_IMPLICIT = 40_000, 100_000
_LONGEST_UNROLLED = 8
_LOOPS = {"while", "scan", "oscred_stages"}
_COS_SIN = "_polynomial_cos_sin"
_RULES = _operations.RULES | _rearranging.RULES | _reductions.RULES | _indexing.RULES


def translate(jaxpr: Jaxpr, batched: Sequence[bool], unrolls_stages: bool) -> Graph:
    """The program of one point. The `batched` arguments differ between points.

    `unrolls_stages` writes out a Runge–Kutta step, so that its slopes can stay in registers. A GPU
    has enough of them. A CPU has not, and compiles a loop sooner.
    """
    for eqn in operations(jaxpr):
        if eqn.primitive.name == "oscred_note" and eqn.params["is_binding"]:
            raise UnsupportedError(eqn.params["path"].reason)
    is_implicit = any(len(eqn.params.get("tableaus", ())) > 1 for eqn in operations(jaxpr))
    graph = Graph(_MOST_IF_IMPLICIT if is_implicit and any(batched) else _MOST_OPERATIONS)

    def held(kind: str, position: int, atom: Any) -> Value:
        dtype, shape = atom.aval.dtype, atom.aval.shape
        return contents(buffer_for(kind, dtype, shape, position), dtype, shape)

    arguments = [
        held("argument" if is_batched else "shared", position, var)
        for position, (var, is_batched) in enumerate(zip(jaxpr.invars, batched, strict=True))
    ]
    for position, result in enumerate(_Translator(graph, unrolls_stages).call(jaxpr, arguments)):
        places: Any = parts(held("result", position, jaxpr.outvars[position]))
        for part, place in zip(parts(result), places, strict=True):
            copy(graph, part, place)
    return graph


class _Translator:
    def __init__(self, graph: Graph, unrolls_stages: bool) -> None:
        self.graph, self._unrolls = graph, unrolls_stages
        self._control: dict[str, Callable[..., list[Value]]] = {
            "while": self._while,
            "scan": self._scan,
            "cond": self._cond,
            "jit": self._cos_sin,  # every other call has been opened
            "remat2": self._inner_call,
            "eval_jaxpr": self._inner_call,
            "oscred_kernel": self._inner_kernel,
            "oscred_stages": self._stages,
        }

    def call(self, program: Any, operands: Sequence[Value]) -> list[Value]:
        jaxpr = getattr(program, "jaxpr", program)
        pairs = zip(getattr(program, "consts", ()), jaxpr.constvars, strict=True)
        inputs = [*(constant(numbers, var.aval.dtype) for numbers, var in pairs), *operands]
        return interpret(jaxpr, inputs, self._apply, constant, {_COS_SIN}, typed=True)

    def _apply(self, eqn: JaxprEqn, operands: list[Value]) -> list[Value]:
        name = eqn.primitive.name
        if name in self._control:
            return self._control[name](eqn, *operands)
        if name in DEFINITIONS:
            return self.call(traced(eqn), operands)
        if name not in _RULES:
            raise UnsupportedError(f"it uses the operation `{name}`")
        results = _RULES[name](self.graph, eqn, *operands)
        return results if isinstance(results, list) else [results]

    def _cos_sin(self, eqn: JaxprEqn, x: Value) -> list[Value]:
        return [
            mapped(self.graph, lambda x, k=k: cos_sin(x)[k], [x], result_of(eqn).dtype)
            for k in (0, 1)
        ]

    def _inner_call(self, eqn: JaxprEqn, *operands: Value) -> list[Value]:
        return self.call(eqn.params.get("jaxpr") or eqn.params["call_jaxpr"], operands)

    def _inner_kernel(self, eqn: JaxprEqn, *operands: Value) -> list[Value]:
        if any(eqn.params["batched"]):
            raise UnsupportedError("each point makes a batch of runs")
        return self.call(eqn.params["jaxpr"], operands)

    def _stages(self, eqn: JaxprEqn, *operands: Value) -> list[Value]:
        field, tableaus = eqn.params["jaxpr"], eqn.params["tableaus"]
        fixed, y0 = operands[: -len(field.outvars)], operands[-len(field.outvars) :]

        def increments(node: Scalar, y: list[Scalar]) -> list[Scalar]:
            return self._flat(self.call(field, [*fixed, boxed([node], ()), *_shaped(y, y0)]))

        sums = stage_sums(self.graph, increments, self._flat(y0), tableaus, self._unrolls)
        return [leaf for numbers in sums for leaf in _shaped(numbers, y0)]

    def _while(self, eqn: JaxprEqn, *operands: Value) -> list[Value]:
        first = eqn.params["cond_nconsts"]
        last = first + eqn.params["body_nconsts"]

        def condition(carry: list[Value]) -> Scalar:
            goes_on = self._flat(self.call(eqn.params["cond_jaxpr"], [*operands[:first], *carry]))
            if len(goes_on) != 1:
                raise UnsupportedError("each point runs a `while_loop` under `vmap`")
            return goes_on[0]

        def body(carry: list[Value]) -> list[Value]:
            return self.call(eqn.params["body_jaxpr"], [*operands[first:last], *carry])

        return self._loop(operands[last:], condition, body)

    def _scan(self, eqn: JaxprEqn, *operands: Value) -> list[Value]:
        graph, program, length = self.graph, eqn.params["jaxpr"], eqn.params["length"]
        # Told from the shapes, since the parameters that say it differ between series of JAX.
        inner = program.jaxpr
        scanned = _with_another_axis(eqn.invars, inner.invars)
        carried = len(eqn.outvars) - _with_another_axis(eqn.outvars, inner.outvars)
        split = len(operands) - scanned
        fixed, xs = operands[: split - carried], operands[split:]
        zero, always = graph.constant(0, INDEX), graph.constant(True, BOOL)

        def turn(state: list[Value]) -> list[Value]:
            """The state is a counter, the carry, and the stacks that are being filled."""
            [count] = self._flat(state[:1])
            index = length - 1 - count if eqn.params["reverse"] else count

            def starts(x: Real) -> list[Scalar]:
                return [index, *[zero] * (len(x.shape) - 1)]

            def read(x: Real) -> Real:
                row = sliced(graph, x, starts(x), (1, *x.shape[1:]))
                return rearranged(graph, lambda row: row[0, ...], row)

            def write(stack: Real, y: Real) -> Real:
                return updated(graph, stack, scalars(graph, y)[None], starts(stack), always)

            carry, stacks = state[1 : 1 + carried], state[1 + carried :]
            results = self.call(program, [*fixed, *carry, *(partwise(read, x) for x in xs)])
            stacks = map(functools.partial(partwise, write), stacks, results[carried:])
            return [boxed([count + 1], ()), *results[:carried], *stacks]

        state = [
            boxed([zero], ()),
            *operands[split - carried : split],
            *map(_zeros, eqn.outvars[carried:]),
        ]
        if length > _longest_unrolled(inner, scanned + len(eqn.outvars) - carried):
            return self._loop(state, lambda state: self._flat(state[:1])[0] < length, turn)[1:]
        for _ in range(length):
            state = turn(state)
        return state[1:]

    def _cond(self, eqn: JaxprEqn, which: Value, *operands: Value) -> list[Value]:
        if eqn.params.get("branches_platforms") is not None:
            raise UnsupportedError("it uses `platform_dependent`")
        [index], like = self._flat([which]), [*map(_zeros, eqn.outvars)]
        results = self._flat(like)

        def pinned(x: Real) -> Real:
            return x if isinstance(x, Stored) else each(self.graph.pinned, x)

        def taken(program: Any) -> list[Scalar]:
            return self._flat(self.call(program, [partwise(pinned, x) for x in operands]))

        for k, program in enumerate(eqn.params["branches"]):
            results = self.graph.branch(index.equals(k), results, functools.partial(taken, program))
        return _shaped(results, like)

    def _loop(
        self,
        start: Sequence[Value],
        condition: Callable[[list[Value]], Scalar],
        body: Callable[[list[Value]], list[Value]],
    ) -> list[Value]:
        """Small arrays are carried as single numbers, and large ones are changed in place."""
        graph = self.graph
        arrays = [part for x in start for part in parts(x)]
        large: dict[int, Stored] = {}
        for k, x in enumerate(arrays):
            if x.size > LARGEST_IN_REGISTERS:
                large[k] = writable(graph, x)
                large[k].buffer.owner = None  # so that a second carry of this array gets a copy

        def small(arrays: list[Real]) -> list[Real]:
            return [x for k, x in enumerate(arrays) if k not in large]

        def carry_of(numbers: list[Scalar]) -> list[Value]:
            for x in large.values():
                x.buffer.owner = graph.scope
            supply = iter(_shaped(numbers, small(arrays)))
            carried = iter(
                Stored.whole(large[k].buffer, x.shape) if k in large else next(supply)
                for k, x in enumerate(arrays)
            )
            return [partwise(lambda _: next(carried), x) for x in start]  # pyright: ignore[reportArgumentType]

        def turn(numbers: list[Scalar]) -> list[Scalar]:
            new = [part for x in body(carry_of(numbers)) for part in parts(x)]
            # All is read before any is written, since a carry may take the place of another.
            numbers = self._flat(small(new))
            moved = {
                k: scalars(graph, new[k])
                for k, x in large.items()
                if not (is_whole(new[k]) and getattr(new[k], "buffer", None) is x.buffer)
            }
            for k, x in moved.items():
                copy(graph, x, large[k])
            return numbers

        starts = self._flat(small(arrays))
        for x in large.values():
            x.buffer.version += 1  # whoever else holds its first value may no longer read it
        results = graph.loop(starts, lambda numbers: condition(carry_of(numbers)), turn)
        return carry_of(results)

    def _flat(self, values: Sequence[Value]) -> list[Scalar]:
        return [n for x in values for part in parts(x) for n in scalars(self.graph, part).flat]


def _longest_unrolled(body: Jaxpr, stacks: int) -> int:
    """For a scan that reads and fills so many stacks."""
    eqns = [*operations(body)]
    if any(eqn.primitive.name in _LOOPS for eqn in eqns):
        return 1
    # Each turn of a loop would search all the registers of every stack, which is no shorter.
    is_scalar = not any(var.aval.shape for eqn in eqns for var in (*eqn.invars, *eqn.outvars))  # pyright: ignore[reportAttributeAccessIssue]
    return LARGEST_IN_REGISTERS if is_scalar and len(eqns) <= 3 * stacks else _LONGEST_UNROLLED


def _shaped(numbers: Sequence[Scalar], like: Sequence[Value]) -> list[Value]:
    """The inverse of `_flat`."""
    supply = iter(numbers)
    return [
        partwise(lambda x: boxed([next(supply) for _ in range(x.size)], x.shape), x) for x in like
    ]


def _with_another_axis(outside: Sequence[Any], inside: Sequence[Any]) -> int:
    return sum(a.aval.ndim > b.aval.ndim for a, b in zip(outside, inside, strict=True))


def _zeros(var: Any) -> Value:
    zero = constant(np.zeros((), var.aval.dtype))
    return partwise(lambda x: Stored(x.buffer, np.broadcast_to(x.offsets, var.aval.shape)), zero)
