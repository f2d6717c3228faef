"""A program of single numbers: arithmetic, memory, branches and bounded loops.

It is optimised as it is built. Operations on constants are done at once (constant folding), an
operation that exists already is reused (value numbering), and each is placed in the outermost loop
in which its operands are known (loop-invariant code motion). No rule here changes a result, not
even a NaN or the sign of a zero.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

BOOL, INDEX = np.dtype(bool), np.dtype(np.int32)
COMPARISONS = {"eq", "ne", "lt", "le"}

_COMMUTATIVE = {"add", "mul", "and", "or", "xor", "eq", "ne", "maximum", "minimum"}
_ON_CONSTANTS: dict[str, Callable[..., Any]] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "neg": np.negative,
    "abs": np.abs, "sqrt": np.sqrt, "floor": np.floor, "ceil": np.ceil, "rint": np.rint,
    "and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor, "copysign": np.copysign,
    "eq": np.equal, "ne": np.not_equal, "lt": np.less, "le": np.less_equal,
    "remainder": np.fmod, "quotient": lambda x, y: (x - np.fmod(x, y)) // y,
}  # fmt: skip

_REGISTERS = 32

Operand: TypeAlias = "Scalar | float"


class UnsupportedError(Exception):
    """A kernel cannot hold this program. The message ends a sentence that begins with "because"."""


class Scalar:
    """One number of one point, and the operation that gives it.

    Python's operators build further operations. `==` stays identity: use `equals`.
    """

    __slots__ = ("args", "detail", "dtype", "graph", "number", "op", "scope")
    __array_ufunc__ = None  # so that NumPy's numbers leave the operators to this class

    def __init__(
        self,
        graph: "Graph",
        op: str,
        args: tuple["Scalar", ...],
        dtype: np.dtype,
        scope: "Scope",
        detail: Any = None,
    ) -> None:
        self.graph, self.op, self.args, self.dtype = graph, op, args, dtype
        self.scope, self.detail, self.number = scope, detail, graph.count()

    @property
    def value(self) -> Any:
        """That of a constant, and otherwise None."""
        return self.detail if self.op == "constant" else None

    def like(self, x: Operand) -> "Scalar":
        return x if isinstance(x, Scalar) else self.graph.constant(x, self.dtype)

    def apply(self, op: str, *others: Operand) -> "Scalar":
        return self.graph.operation(op, self, *map(self.like, others))

    def equals(self, other: Operand) -> "Scalar":
        return self.apply("eq", other)

    def differs(self, other: Operand) -> "Scalar":
        """True for a NaN too, unlike every other comparison."""
        return self.apply("ne", other)

    def __add__(self, other: Operand) -> "Scalar":
        return self.apply("add", other)

    def __sub__(self, other: Operand) -> "Scalar":
        return self.apply("sub", other)

    def __rsub__(self, other: Operand) -> "Scalar":
        return self.like(other) - self

    def __mul__(self, other: Operand) -> "Scalar":
        return self.apply("mul", other)

    def __truediv__(self, other: Operand) -> "Scalar":
        return self.apply("div", other)

    def __rtruediv__(self, other: Operand) -> "Scalar":
        return self.like(other) / self

    def __neg__(self) -> "Scalar":
        return self.apply("neg") if self.dtype.kind == "f" else 0 - self

    def __abs__(self) -> "Scalar":
        return self.apply("abs") if self.dtype.kind == "f" else where(self < 0, -self, self)

    def __and__(self, other: Operand) -> "Scalar":
        return self.apply("and", other)

    def __or__(self, other: Operand) -> "Scalar":
        return self.apply("or", other)

    def __xor__(self, other: Operand) -> "Scalar":
        return self.apply("xor", other)

    def __invert__(self) -> "Scalar":
        return self ^ ~self.dtype.type(0)

    def __lshift__(self, other: Operand) -> "Scalar":
        return self.apply("shl", other)

    def __rshift__(self, other: Operand) -> "Scalar":
        return self.apply("ashr", other)

    def __lt__(self, other: Operand) -> "Scalar":
        return self.apply("lt", other)

    def __le__(self, other: Operand) -> "Scalar":
        return self.apply("le", other)

    def __gt__(self, other: Operand) -> "Scalar":
        return self.like(other) < self

    def __ge__(self, other: Operand) -> "Scalar":
        return self.like(other) <= self

    def __bool__(self) -> bool:
        raise TypeError("A Scalar has no value until the kernel runs; use `where`.")

    __radd__, __rmul__ = __add__, __mul__


def where(condition: Scalar, yes: Operand, no: Operand) -> Scalar:
    """At least one of `yes` and `no` must be a `Scalar`, which gives the type."""
    typed: Any = yes if isinstance(yes, Scalar) else no
    yes, no = typed.like(yes), typed.like(no)
    assert isinstance(yes, Scalar) and isinstance(no, Scalar) and yes.dtype == no.dtype
    if condition.value is not None:
        return yes if condition.value else no
    return yes if yes is no else condition.graph.node("select", (condition, yes, no), yes.dtype)


@dataclasses.dataclass(eq=False)
class Scope:
    """The statements of a loop or a branch, in order."""

    depth: int
    statements: list["Statement"] = dataclasses.field(default_factory=list)


@dataclasses.dataclass(eq=False)
class Buffer:
    """An array in memory. All kinds but "shared" and "constant" have `size` numbers for each point.

    Attributes:
        formula: From an index to the number, for a "computed" buffer, which takes no memory.
        position: Among the kernel's arguments or its results.
        version: Counts the writes, so that a value which has been overwritten is noticed.
        owner: The scope that may write to a scratch buffer in place.
        is_temporary: Nothing reads it after its scope, so lanes that are idle may write to it too.
    """

    kind: Literal["shared", "argument", "constant", "scratch", "result", "computed"]
    dtype: np.dtype
    size: int
    position: int = 0
    numbers: NDArray | None = None
    formula: Callable[[Scalar], Scalar] | None = None
    version: int = 0
    owner: Scope | None = None
    is_temporary: bool = False


@dataclasses.dataclass(eq=False)
class Store:
    """buffer[offset + index] = value, if `condition` holds."""

    buffer: Buffer
    offset: int
    index: Scalar
    value: Scalar
    condition: Scalar


@dataclasses.dataclass(eq=False)
class Loop:
    """The first `head` statements lead to the `condition`, and the rest to the `updates`.

    `counters` are the carries that go up or down by one in each turn.
    """

    scope: Scope
    head: int
    condition: Scalar
    carries: list[Scalar]
    starts: list[Scalar]
    updates: list[Scalar]
    counters: set[Scalar]
    results: list[Scalar] = dataclasses.field(default_factory=list)


@dataclasses.dataclass(eq=False)
class Branch:
    """Its results are the `updates` if the `condition` holds, and otherwise the `starts`."""

    scope: Scope
    condition: Scalar
    starts: list[Scalar]
    updates: list[Scalar]
    results: list[Scalar] = dataclasses.field(default_factory=list)


Statement: TypeAlias = Scalar | Store | Loop | Branch


def inputs_of(statement: Statement) -> Iterator[Scalar]:
    """The numbers that it reads, with those that are read within a loop or a branch."""
    if isinstance(statement, Scalar):
        yield from statement.args
    elif isinstance(statement, Store):
        yield from (statement.index, statement.value, statement.condition)
    else:
        yield from (statement.condition, *statement.starts, *statement.updates)
        for inner in statement.scope.statements:
            yield from inputs_of(inner)


class Graph:
    """`setup` runs once for each call, and `point` for each point."""

    def __init__(self, most_operations: int) -> None:
        self.setup, self.point = Scope(0), Scope(1)
        self.scope, self.size, self._most = self.point, 0, most_operations
        self._most_carried = 0
        self._known: dict[Hashable, Any] = {}

    @property
    def is_large(self) -> bool:
        """Whether a loop carries more numbers than a processor has registers."""
        return self._most_carried > _REGISTERS

    def count(self) -> int:
        """The number of a new operation. Raises once the program has grown too long."""
        self.size += 1
        if self.size > self._most:
            raise UnsupportedError(f"it takes more than {self._most} operations on single numbers")
        return self.size

    def constant(self, value: Any, dtype: DTypeLike) -> Scalar:
        number = np.dtype(dtype).type(value)
        key = number.dtype.char, number.tobytes()
        if (known := self._known.get(key)) is None:
            known = self._known[key] = Scalar(
                self, "constant", (), number.dtype, self.setup, number
            )
        return known

    def node(
        self,
        op: str,
        args: tuple[Scalar, ...],
        dtype: np.dtype,
        detail: Hashable = None,
        scope: Scope | None = None,
    ) -> Scalar:
        """An operation as it is given, in `scope` or else as far out as possible."""
        key = op, args, dtype, detail, scope
        if (known := self._known.get(key)) is None:
            scope = scope or _innermost(args)
            known = self._known[key] = Scalar(self, op, args, dtype, scope, detail)
            scope.statements.append(known)
        return known

    def pinned(self, x: Scalar) -> Scalar:
        """A new name for x. What is computed from it stays in this scope, and is not shared."""
        return self.node("copy", (x,), x.dtype, self.count(), self.scope)

    def operation(self, op: str, *args: Scalar) -> Scalar:
        """An operation on numbers of one type, simplified where that is exact."""
        dtype = BOOL if op in COMPARISONS else args[0].dtype
        assert args[0].dtype == args[-1].dtype, f"{op} of {args[0].dtype} and {args[-1].dtype}"
        if op in _ON_CONSTANTS and all(x.op == "constant" for x in args):
            with np.errstate(all="ignore"):
                return self.constant(_ON_CONSTANTS[op](*(x.value for x in args)), dtype)
        # One order of the operands lets x + y and y + x be the same operation.
        if op in _COMMUTATIVE:
            args = tuple(sorted(args, key=lambda x: (x.op == "constant", x.number)))
        simpler = _simplified(op, *args[:2])
        return self.node(op, args, dtype) if simpler is None else simpler

    def load(self, buffer: Buffer, offset: int, index: Scalar | None = None) -> Scalar:
        """buffer[offset + index], which must exist even in a lane that is idle."""
        if buffer.formula is not None:
            if (key := (buffer, offset, index, self.scope)) not in self._known:
                self._known[key] = buffer.formula((self._zero if index is None else index) + offset)
            return self._known[key]
        if index is None or index.value is not None:
            offset, index = offset + (0 if index is None else int(index.value)), self._zero
            if buffer.numbers is not None:
                return self.constant(buffer.numbers[offset], buffer.dtype)
        # Only scratch memory changes, so any other load may move out as far as its index can.
        scope = self.scope if buffer.kind == "scratch" else index.scope
        if buffer.kind == "argument" and scope is self.setup:
            scope = self.point
        return self.node("load", (index,), buffer.dtype, (buffer, offset, buffer.version), scope)

    def store(
        self,
        buffer: Buffer,
        offset: int,
        index: Scalar | None,
        value: Scalar,
        condition: Scalar | None = None,
    ) -> None:
        self.count()
        index = self._zero if index is None else index
        condition = self.constant(True, BOOL) if condition is None else condition
        self.scope.statements.append(Store(buffer, offset, index, value, condition))
        buffer.version += 1

    def loop(
        self,
        starts: Sequence[Scalar],
        condition: Callable[[list[Scalar]], Scalar],
        body: Callable[[list[Scalar]], Sequence[Scalar]],
    ) -> list[Scalar]:
        """`lax.while_loop`, if the condition shows that it ends."""
        self._most_carried = max(self._most_carried, len(starts))
        with self._within(Scope(self.scope.depth + 1)) as scope:
            carries = [Scalar(self, "carry", (), x.dtype, scope) for x in starts]
            goes_on, head = condition(carries), len(scope.statements)
            updates = list(body(carries))
        pairs = [*zip(carries, updates, strict=True)]
        fixed = {carry for carry, update in pairs if update is carry}
        steps = {carry: step for carry, update in pairs if (step := _step(carry, update))}
        # A kernel cannot be interrupted, so a loop must be certain to end.
        if not _is_bounded(goes_on, steps, lambda x: x.scope is not scope or x in fixed):
            raise UnsupportedError("a `while_loop` in it has no counter that limits its turns")
        return self._placed(Loop(scope, head, goes_on, carries, [*starts], updates, {*steps}))

    def counted(
        self,
        first: Operand,
        end: Operand,
        starts: Sequence[Scalar],
        body: Callable[[Scalar, list[Scalar]], Sequence[Scalar]],
    ) -> list[Scalar]:
        """`lax.fori_loop`."""
        return self.loop(
            [self._zero.like(first), *starts],
            lambda carries: carries[0] < end,
            lambda carries: [carries[0] + 1, *body(carries[0], carries[1:])],
        )[1:]

    def branch(
        self, condition: Scalar, otherwise: Sequence[Scalar], body: Callable[[], Sequence[Scalar]]
    ) -> list[Scalar]:
        """`body()` where the condition holds. It is skipped if that is in no lane."""
        if condition.value is not None:
            return list(body() if condition.value else otherwise)
        with self._within(Scope(self.scope.depth + 1)) as scope:
            updates = list(body())
        return self._placed(Branch(scope, condition, [*otherwise], updates))

    def mended(
        self,
        usual: Sequence[Scalar],
        is_wrong: Scalar,
        careful: Callable[..., Sequence[Scalar]],
        *args: Scalar,
    ) -> list[Scalar]:
        """The results of a quick formula, or in the rare case that it fails, `careful(*args)`."""

        def body() -> Sequence[Scalar]:
            return careful(*map(self.pinned, args))

        if (key := (careful, args)) not in self._known:
            with self._within(_innermost(args)):
                self._known[key] = self.branch(is_wrong, usual, body)
        return self._known[key]

    @property
    def _zero(self) -> Scalar:
        return self.constant(0, INDEX)

    def _placed(self, statement: Loop | Branch) -> list[Scalar]:
        statement.results = [
            Scalar(self, "result", (), start.dtype, self.scope) for start in statement.starts
        ]
        self.scope.statements.append(statement)
        return statement.results

    @contextlib.contextmanager
    def _within(self, scope: Scope) -> Iterator[Scope]:
        outer, self.scope = self.scope, scope
        yield scope
        self.scope = outer


def _innermost(args: Sequence[Scalar]) -> Scope:
    """The first scope in which all these numbers are known."""
    return max([x.scope for x in args], key=lambda scope: scope.depth)


def _simplified(op: str, x: Scalar, y: Scalar | None = None) -> Scalar | None:
    """A constant comes second. x·0 and x + 0 stay: they matter if x is infinite, or is −0."""
    if y is None:
        return x.args[0] if op == x.op == "neg" else None
    value, is_float = y.value, x.dtype.kind == "f"
    if value is None:
        if op in ("add", "sub") and y.op == "neg":
            return x - y.args[0] if op == "add" else x + y.args[0]
        return x if x is y and op in ("and", "or", "maximum", "minimum") else None
    if op in ("mul", "div", "quotient") and abs(value) == 1:
        return x if value == 1 else -x
    # Among floats, only x + (−0) and x − (+0) are x for every x.
    if op in ("add", "sub") and value == 0 and (not is_float or np.signbit(value) == (op == "add")):
        return x
    if x.dtype == BOOL and op in ("and", "or"):
        return x if value == (op == "and") else y
    if x.dtype == BOOL and op == "xor" and not value:
        return x
    return None


def _step(carry: Scalar, update: Scalar) -> int:
    """±1 for a counter, and otherwise 0."""
    if carry.dtype.kind != "i" or update.op not in ("add", "sub") or update.args[0] is not carry:
        return 0
    step = update.args[1].value
    return int(step) * (1 if update.op == "add" else -1) if step in (1, -1) else 0


def _is_bounded(
    condition: Scalar, steps: dict[Scalar, int], is_fixed: Callable[[Scalar], bool]
) -> bool:
    """Whether it requires that a counter has not reached a number which the loop cannot change."""
    if condition.op == "and":
        return any(_is_bounded(part, steps, is_fixed) for part in condition.args)
    if condition.op not in ("lt", "le"):
        return condition.op == "constant" and not condition.value
    for step, (counter, limit) in ((1, condition.args), (-1, condition.args[::-1])):
        if steps.get(counter) == step and is_fixed(limit):
            # With ≤, a counter would wrap around before it passed the largest integer.
            largest = np.iinfo(counter.dtype).max
            is_reachable = limit.value is not None and abs(int(limit.value)) < largest
            return condition.op == "lt" or is_reachable
    return False
