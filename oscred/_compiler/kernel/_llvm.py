"""A graph as LLVM's instructions, with each number as a vector of lanes.

A loop runs until its last lane has ended, and the others keep their values meanwhile. So no lane
can affect another. What is the same in all lanes, such as a parameter or a loop's counter, is
*uniform* and stays a single number. With one lane everything is, and no masks are needed.
"""

import itertools
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oscred._compiler.kernel._graph import (
    BOOL,
    Branch,
    Buffer,
    Graph,
    Loop,
    Scalar,
    Statement,
    Store,
)
from oscred._compiler.kernel._liveness import needed_in
from oscred._compiler.kernel._order import in_order_of_use

# `contract` lets LLVM fuse a product with a sum, as XLA does.
_ON_FLOATS = {
    "add": "fadd contract", "sub": "fsub contract", "mul": "fmul contract", "div": "fdiv",
    "eq": "fcmp oeq", "ne": "fcmp une", "lt": "fcmp olt", "le": "fcmp ole",
}  # fmt: skip
_ON_INTEGERS = {
    "eq": "icmp eq", "ne": "icmp ne", "lt": "icmp {}lt", "le": "icmp {}le",
    "quotient": "{}div", "remainder": "{}rem",
}  # fmt: skip
_INTRINSICS = {"abs", "sqrt", "floor", "ceil", "rint", "fma", "copysign", "maximum", "minimum"}
_SLOT = 8  # bytes of scratch memory for one number of one lane


class Code(NamedTuple):
    """Instructions, for a target to put into a function.

    The target defines `%argument0`, … and `%result0`, … and `%scratch`. Before `point` it defines
    `%first`, the index of the first lane's point, and with several lanes `%count`, that of all.

    Attributes:
        setup: To be run once. Like `point`, it continues a block, and leaves its last one open.
        globals: Tables and declarations.
        scratch: The bytes of scratch memory for each lane.
    """

    setup: str
    point: str
    globals: str
    scratch: int


def write(graph: Graph, lanes: int, threads: int | None = None) -> Code:
    """Each of a GPU's `threads` has scratch memory of its own. A CPU's lanes reuse theirs."""
    writer = _Writer(needed_in(graph), lanes, threads, graph.is_large)
    writer.begin("setup")
    writer.statements(graph.setup.statements, None)
    split = len(writer.lines)
    writer.begin("point")
    writer.statements(graph.point.statements, writer.mask_of_points())
    setup, point = "\n".join(writer.lines[:split]), "\n".join(writer.lines[split:])
    return Code(setup, point, "\n".join(writer.globals), writer.scratch)


def _element(dtype: np.dtype) -> str:
    if dtype.kind == "f":
        return "double" if dtype.itemsize == 8 else "float"
    return "i1" if dtype == BOOL else f"i{8 * dtype.itemsize}"


def _in_memory(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.uint8) if dtype == BOOL else dtype


def _literal(number: np.generic) -> str:
    if number.dtype.kind == "f":  # a float too is written as the bits of a double
        return "0x" + struct.pack(">d", number.item()).hex()
    return str(int(number.item()))


class _Writer:
    """Writes the statements that are needed as lines of LLVM's text.

    A number is `wide` if it is written as a vector of all lanes.
    See https://llvm.org/docs/LangRef.html.
    """

    def __init__(
        self, needed: set[object], lanes: int, threads: int | None, reorders: bool
    ) -> None:
        self._reorders = reorders
        self.needed, self.lanes, self.threads = needed, lanes, threads
        self.lines: list[str] = []
        self.globals: dict[str, None] = {}  # a set that keeps its order
        self.scratch, self._block, self._count = 0, "", itertools.count()
        self._names: dict[Scalar, str] = {}
        self._varying: set[Scalar] = set()
        self._splats: dict[Scalar, str] = {}  # those of the present block
        self._buffers: dict[Buffer, str | int] = {}
        self._lane_numbers = f"<{', '.join(f'i64 {k}' for k in range(lanes))}>"

    def begin(self, block: str) -> None:
        self.lines += [f"br label %{block}", f"{block}:"]
        self._block, self._splats = block, {}

    def mask_of_points(self) -> str | None:
        """The lanes beyond the last point are idle, and read what that one reads."""
        if self.lanes == 1:
            return None
        kind = self._type(np.dtype(np.int64))
        first, count = (self._splat("i64", name) for name in ("%first", "%count"))
        points = self._emit(f"add {kind} {first}, {self._lane_numbers}")
        self.lines.append(f"%exists = icmp slt {kind} {points}, {count}")
        self.lines.append(
            f"%points = select {self._type(BOOL)} %exists, {kind} {points}, {kind} {first}"
        )
        return "%exists"

    def statements(self, statements: Sequence[Statement], mask: str | None) -> None:
        """`mask` names the lanes that are at work, unless all are."""
        needed = [x for x in statements if x in self.needed]
        for statement in in_order_of_use(needed) if self._reorders else needed:
            match statement:
                case Scalar():
                    self._names[statement] = self._operation(statement)
                case Store():
                    self._store(statement, mask)
                case Loop():
                    self._loop(statement, mask)
                case Branch():
                    self._branch(statement, mask)

    def _emit(self, instruction: str) -> str:
        name = f"%v{next(self._count)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def _type(self, dtype: np.dtype, wide: bool = True) -> str:
        return f"<{self.lanes} x {_element(dtype)}>" if wide and self.lanes > 1 else _element(dtype)

    def _splat(self, element: str, name: str) -> str:
        """One number, repeated in every lane."""
        kind = f"<{self.lanes} x {element}>"
        first = self._emit(f"insertelement {kind} poison, {element} {name}, i32 0")
        return self._emit(
            f"shufflevector {kind} {first}, {kind} poison, <{self.lanes} x i32> zeroinitializer"
        )

    def _name(self, x: Scalar, wide: bool = True) -> str:
        """x as an operand. A uniform number is splatted where a wide one is wanted."""
        wide = wide and self.lanes > 1
        if x.value is not None:
            return f"splat ({_element(x.dtype)} {_literal(x.value)})" if wide else _literal(x.value)
        if not wide or x in self._varying:
            return self._names[x]
        if x not in self._splats:
            self._splats[x] = self._splat(_element(x.dtype), self._names[x])
        return self._splats[x]

    def _typed(self, x: Scalar, wide: bool = True) -> str:
        return f"{self._type(x.dtype, wide)} {self._name(x, wide)}"

    def _define(self, x: Scalar, name: str) -> None:
        """As a number that may differ between lanes."""
        self._names[x] = name
        if self.lanes > 1:
            self._varying.add(x)

    def _call(self, result: str, name: str, *arguments: tuple[str, str]) -> str:
        """The call of one of LLVM's intrinsics, which is declared on the way."""
        kinds = ", ".join(kind for kind, _ in arguments)
        self.globals[f"declare {result} @llvm.{name}({kinds})"] = None
        return f"call {result} @llvm.{name}({', '.join(map(' '.join, arguments))})"

    def _suffix(self, dtype: np.dtype, wide: bool = True) -> str:
        letter = "f" if dtype.kind == "f" else "i"
        return f"{f'v{self.lanes}' if wide and self.lanes > 1 else ''}{letter}{8 * dtype.itemsize}"

    def _operation(self, x: Scalar) -> str:
        """Write the instruction for x, and give the name of its result."""
        if x.op == "load":
            return self._load(x)
        if wide := not self._varying.isdisjoint(x.args):
            self._varying.add(x)
        first, kind = x.args[0], self._type(x.dtype, wide)
        if x.op == "copy":
            return self._name(first, wide)
        if x.op in _INTRINSICS:
            name = f"{'fabs' if x.op == 'abs' else x.op}.{self._suffix(x.dtype, wide)}"
            return self._emit(
                self._call(kind, name, *((kind, self._name(a, wide)) for a in x.args))
            )
        if x.op == "larger_bits":
            bits = np.dtype(f"u{x.dtype.itemsize}")
            integer = self._type(bits, wide)
            both = [self._emit(f"bitcast {self._typed(a, wide)} to {integer}") for a in x.args]
            larger = self._call(
                integer, f"umax.{self._suffix(bits, wide)}", *((integer, a) for a in both)
            )
            return self._emit(f"bitcast {integer} {self._emit(larger)} to {kind}")
        if x.op == "select":
            return self._emit(f"select {', '.join(self._typed(a, wide) for a in x.args)}")
        if x.op in ("convert", "bitcast"):
            word = "bitcast" if x.op == "bitcast" else _conversion(first.dtype, x.dtype)
            return self._emit(f"{word} {self._typed(first, wide)} to {kind}")
        if x.op == "neg":
            return self._emit(f"fneg {self._typed(first, wide)}")
        if first.dtype.kind == "f":
            word = _ON_FLOATS[x.op]
        else:
            word = _ON_INTEGERS.get(x.op, x.op).format("s" if first.dtype.kind == "i" else "u")
        return self._emit(f"{word} {self._typed(first, wide)}, {self._name(x.args[1], wide)}")

    def _base(self, buffer: Buffer) -> str:
        """The address at which a buffer begins. Scratch and tables get theirs on first use."""
        if buffer.kind == "scratch":
            if buffer not in self._buffers:
                self._buffers[buffer] = self.scratch
                self.scratch += _SLOT * buffer.size
            offset = int(self._buffers[buffer]) * (self.threads or self.lanes)
            return self._emit(f"getelementptr i8, ptr %scratch, i64 {offset}")
        if buffer.numbers is None:
            return f"%{'result' if buffer.kind == 'result' else 'argument'}{buffer.position}"
        if buffer not in self._buffers:
            self._buffers[buffer] = name = f"@table{len(self._buffers)}"
            data = "".join(f"\\{byte:02x}" for byte in buffer.numbers.tobytes())
            table = f'{name} = private constant [{buffer.numbers.nbytes} x i8] c"{data}", align 8'
            self.globals[table] = None
        return str(self._buffers[buffer])

    def _address(self, buffer: Buffer, offset: int, index: Scalar) -> tuple[str, str]:
        """Where the lanes' numbers are: "one" for all, in a "row", or "scattered".

        Arguments and results go by point and then by entry. Scratch goes by entry and then by
        lane, so that lanes which are at the same entry read neighbouring places.
        """
        element, wide = _element(_in_memory(buffer.dtype)), index in self._varying
        is_own, is_scratch = buffer.kind in ("argument", "result"), buffer.kind == "scratch"
        stride = (self.threads or self.lanes) if is_scratch else 1
        pointer, kind = self._base(buffer), "ptr"

        def move(entries: int, steps: str) -> None:
            nonlocal pointer, kind
            pointer = self._emit(
                f"getelementptr [{entries} x {element}], {kind} {pointer}, {steps}"
            )
            kind = f"<{self.lanes} x ptr>" if steps.startswith("<") else kind

        move(stride, f"i64 {offset}")
        if index.value != 0:
            move(stride, self._typed(index, wide))
        is_row = not wide and (is_scratch or (is_own and buffer.size == 1))
        if is_scratch and self.threads:
            move(1, "i64 %first")
        elif is_scratch and wide:
            move(1, f"<{self.lanes} x i64> {self._lane_numbers}")
        elif is_own:
            move(
                buffer.size,
                "i64 %first" if is_row or self.lanes == 1 else f"<{self.lanes} x i64> %points",
            )
        if kind != "ptr":
            return "scattered", pointer
        return "row" if is_row and self.lanes > 1 else "one", pointer

    def _masked(
        self, verb: str, dtype: np.dtype, pointer: str, mask: str | None
    ) -> tuple[str, list[tuple[str, str]]]:
        """The name of a masked access, and the arguments that all four of them have."""
        is_scattered = verb in ("gather", "scatter")
        name = f"masked.{verb}.{self._suffix(dtype)}.{f'v{self.lanes}' if is_scattered else ''}p0"
        return name, [
            (f"<{self.lanes} x ptr>" if is_scattered else "ptr", pointer),
            ("i32", str(dtype.itemsize)),
            (self._type(BOOL), mask or "splat (i1 1)"),
        ]

    def _load(self, x: Scalar) -> str:
        (buffer, offset, _), dtype = x.detail, _in_memory(x.dtype)
        spread, pointer = self._address(buffer, offset, x.args[0])
        kind = self._type(dtype, wide := spread != "one")
        if spread == "one" or (spread == "row" and buffer.kind == "scratch"):
            value = self._emit(f"load {kind}, ptr {pointer}, align {dtype.itemsize}")
        else:
            verb, mask = ("load", "%exists") if spread == "row" else ("gather", None)
            name, arguments = self._masked(verb, dtype, pointer, mask)
            value = self._emit(self._call(kind, name, *arguments, (kind, "zeroinitializer")))
        if wide:
            self._varying.add(x)
        return self._emit(f"icmp ne {kind} {value}, zeroinitializer") if x.dtype == BOOL else value

    def _store(self, store: Store, mask: str | None) -> None:
        buffer, dtype = store.buffer, _in_memory(store.buffer.dtype)
        spread, pointer = self._address(buffer, store.offset, store.index)
        kind, value = self._type(dtype), self._name(store.value)
        if buffer.dtype == BOOL:
            value = self._emit(f"zext {self._type(BOOL)} {value} to {kind}")
        mask = None if buffer.is_temporary else mask
        if store.condition.value is None or not store.condition.value:
            mask = self._both(mask, store.condition)
        if spread == "scattered" or (spread == "row" and buffer.kind == "result"):
            name, arguments = self._masked(
                "store" if spread == "row" else "scatter", dtype, pointer, mask
            )
            self.lines.append(self._call("void", name, (kind, value), *arguments))
            return
        if mask:
            # The idle lanes write back what was there.
            old = self._emit(f"load {kind}, ptr {pointer}, align {dtype.itemsize}")
            value = self._chosen(mask, dtype, value, old)
        self.lines.append(f"store {kind} {value}, ptr {pointer}, align {dtype.itemsize}")

    def _both(self, mask: str | None, condition: Scalar) -> str:
        """The mask of the lanes that are at work and meet the condition."""
        if mask is None:
            return self._name(condition)
        return self._emit(f"and {self._typed(condition)}, {mask}")

    def _chosen(self, mask: str, dtype: np.dtype, yes: str, no: str) -> str:
        kind = self._type(dtype)
        return self._emit(f"select {self._type(BOOL)} {mask}, {kind} {yes}, {kind} {no}")

    def _enter(self, condition: Scalar, mask: str | None, body: str, done: str) -> str | None:
        """Go on to `body` if any lane has to, and give the mask for it."""
        if condition in self._varying:
            mask, bits = self._both(mask, condition), f"i{self.lanes}"
            packed = self._emit(f"bitcast {self._type(BOOL)} {mask} to {bits}")
            is_any = self._emit(f"icmp ne {bits} {packed}, 0")
        else:
            is_any = self._name(condition, wide=False)
        self.lines += [f"br i1 {is_any}, label %{body}, label %{done}", f"{body}:"]
        self._block, self._splats = body, {}
        return mask

    def _branch(self, branch: Branch, mask: str | None) -> None:
        """The body is skipped if no lane takes it. The lanes that do not keep their old values."""
        kept = [k for k, result in enumerate(branch.results) if result in self.needed]
        body, done = (f"{name}{next(self._count)}" for name in ("then", "after"))
        starts, before = [self._name(branch.starts[k]) for k in kept], self._block
        mask = self._enter(branch.condition, mask, body, done)
        self.statements(branch.scope.statements, mask)
        updates = [self._name(branch.updates[k]) for k in kept]
        if mask and branch.condition in self._varying:
            dtypes = (branch.results[k].dtype for k in kept)
            updates = [self._chosen(mask, *x) for x in zip(dtypes, updates, starts, strict=True)]
        last = self._block
        self.begin(done)
        for k, start, update in zip(kept, starts, updates, strict=True):
            kind = self._type(branch.results[k].dtype)
            self._define(
                branch.results[k],
                self._emit(f"phi {kind} [{start}, %{before}], [{update}, %{last}]"),
            )

    def _loop(self, loop: Loop, mask: str | None) -> None:
        """A `phi` at the head gives each carry its start, or its update from the last turn."""
        head, body, done = (f"{name}{next(self._count)}" for name in ("head", "body", "done"))
        # A counter is uniform among the lanes that go on. Its result is not, so that has a vector.
        carried: list[tuple[int, bool, str, str]] = []
        for k, carry in enumerate(loop.carries):
            is_uniform = carry in loop.counters and loop.starts[k] not in self._varying
            is_uniform &= self.lanes > 1
            if carry in self.needed and (not is_uniform or loop.results[k] in self.needed):
                carried.append((k, True, f"%{head}.{k}", self._name(loop.starts[k])))
                self._define(loop.results[k], f"%{head}.{k}")
                if not is_uniform:
                    self._define(carry, f"%{head}.{k}")
            if carry in self.needed and is_uniform:
                self._names[carry] = f"%{head}.{k}.uniform"
                carried.append((k, False, self._names[carry], self._name(loop.starts[k], False)))
        before = self._block
        self.begin(head)
        # The phis come first but name the updates, so a line is left free for them.
        phis = len(self.lines)
        self.lines.append("")

        self.statements(loop.scope.statements[: loop.head], mask)
        diverges = loop.condition in self._varying
        active = self._enter(loop.condition, f"%{head}.active" if diverges else mask, body, done)
        self.statements(loop.scope.statements[loop.head :], active)

        def phi(name: str, kind: str, start: str, update: str) -> str:
            return f"{name} = phi {kind} [{start}, %{before}], [{update}, %{self._block}]"

        lines = []
        for k, wide, name, start in carried:
            dtype, update = loop.carries[k].dtype, self._name(loop.updates[k], wide)
            if wide and diverges and active:
                update = self._chosen(active, dtype, update, name)
            lines.append(phi(name, self._type(dtype, wide), start, update))
        if diverges and active:
            lines.append(phi(f"%{head}.active", self._type(BOOL), mask or "splat (i1 1)", active))
        self.lines[phis] = "\n".join(lines)
        self.lines += [f"br label %{head}", f"{done}:"]
        self._block, self._splats = done, {}


def _conversion(source: np.dtype, target: np.dtype) -> str:
    """The instruction that converts between these types."""
    grows, sign = target.itemsize > source.itemsize, "s" if source.kind == "i" else "u"
    if source.kind == "f" and target.kind == "f":
        return "fpext" if grows else "fptrunc"
    if source.kind == "f":
        return "fptosi" if target.kind == "i" else "fptoui"
    if target.kind == "f":
        return f"{sign}itofp"
    if grows or source == BOOL:
        return "sext" if sign == "s" else "zext"
    return "trunc" if target.itemsize < source.itemsize else "bitcast"
