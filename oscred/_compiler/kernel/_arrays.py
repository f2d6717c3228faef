"""Arrays in a kernel: as single numbers, or in memory.

Operations that only rearrange an array cost nothing, since they move the names of its numbers.
An array is read from memory only when a number of it is needed, so a table may be large.
Arithmetic on a large array waits in the same way: it gives a formula for the number at any index.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from oscred._compiler.kernel import _real as real
from oscred._compiler.kernel._complex import Complex
from oscred._compiler.kernel._graph import INDEX, Buffer, Graph, Scalar, UnsupportedError, where

# A larger array stays in memory while a loop carries it or writes to it.
LARGEST_IN_REGISTERS = 256
_LARGEST_SEARCHED = 8  # among so few registers, comparing each index is quicker than memory
_LARGEST_COMPUTED = 2048  # an array that is written out number by number; more compile too slowly
_LARGEST_STORED = 2**22  # in memory, for each point
_TYPES = {"?", *np.typecodes["AllInteger"], *"fdFD"}


@dataclasses.dataclass(frozen=True)
class Stored:
    """The numbers at these `offsets` of a buffer, as they were at this `version`."""

    buffer: Buffer
    offsets: NDArray
    version: int = 0

    @staticmethod
    def whole(buffer: Buffer, shape: tuple[int, ...]) -> "Stored":
        return Stored(buffer, np.arange(buffer.size).reshape(shape), buffer.version)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.offsets.shape

    @property
    def size(self) -> int:
        return self.offsets.size

    def read(self, graph: Graph, offset: int, index: Scalar | None = None) -> Scalar:
        if self.version != self.buffer.version:
            raise UnsupportedError("it reads a large array again after changing it")
        return graph.load(self.buffer, int(offset), index)


Real: TypeAlias = NDArray | Stored  # the array holds `Scalar`s


class Parts(NamedTuple):
    """A complex array, as its real and its imaginary part."""

    re: Real
    im: Real


Value: TypeAlias = Real | Parts


def parts(x: Value) -> tuple[Real, ...]:
    return x if isinstance(x, Parts) else (x,)


def partwise(function: Callable[..., Real], *arrays: Value) -> Value:
    """For a function that treats real and imaginary parts alike."""
    if isinstance(arrays[0], Parts):
        return Parts(*map(function, *map(parts, arrays)))
    return function(*arrays)


def part_type(dtype: Any) -> np.dtype:
    """That of a number, or of its parts if it is complex."""
    if not isinstance(dtype, np.dtype) or dtype.char not in _TYPES:
        raise UnsupportedError(f"it holds numbers of the type {dtype}")
    return np.dtype(dtype.char.lower()) if dtype.kind == "c" else dtype


def buffer_for(kind: Any, dtype: np.dtype, shape: tuple[int, ...], position: int = 0) -> Buffer:
    """A complex number takes two places."""
    real = part_type(dtype)
    size = math.prod(shape) * (2 if dtype.kind == "c" else 1)
    if size > _LARGEST_STORED:
        raise UnsupportedError(f"it holds an array of {size} numbers")
    return Buffer(kind, real, size, position)


def contents(buffer: Buffer, dtype: np.dtype, shape: tuple[int, ...]) -> Value:
    """A buffer as an array. The parts of complex numbers alternate in it, as in XLA."""
    if dtype.kind != "c":
        return Stored.whole(buffer, shape)
    offsets = Stored.whole(buffer, (*shape, 2)).offsets
    return Parts(Stored(buffer, offsets[..., 0]), Stored(buffer, offsets[..., 1]))


def constant(numbers: Any, dtype: Any = None) -> Value:
    dtype = numbers.dtype if dtype is None else dtype
    buffer = buffer_for("constant", dtype, np.shape(numbers))
    buffer.numbers = np.ascontiguousarray(numbers, dtype).ravel().view(buffer.dtype)
    return contents(buffer, dtype, np.shape(numbers))


def boxed(numbers: Sequence[Scalar | Complex], shape: tuple[int, ...]) -> NDArray:
    """An array of objects. `np.array` would look inside each of them."""
    return np.fromiter(numbers, object, len(numbers)).reshape(shape)


def scalars(graph: Graph, x: Value) -> NDArray:
    """Every number of x, as a `Scalar` or a `Complex`."""
    if isinstance(x, Parts):
        return each(Complex, scalars(graph, x.re), scalars(graph, x.im))
    if isinstance(x, Stored):
        _require_small(x.size)
        return boxed([x.read(graph, offset) for offset in x.offsets.flat], x.shape)
    return x


def as_value(numbers: NDArray, dtype: np.dtype) -> Value:
    """The inverse of `scalars`."""
    if dtype.kind != "c":
        return numbers
    return Parts(each(lambda z: z.re, numbers), each(lambda z: z.im, numbers))


def each(function: Callable[..., Any], *arrays: NDArray) -> NDArray:
    """A function of single numbers, applied to arrays of them that broadcast."""
    if any(x.shape != arrays[0].shape for x in arrays):
        arrays = tuple(np.broadcast_arrays(*arrays))
    _require_small(arrays[0].size)
    return boxed([*map(function, *(x.flat for x in arrays))], arrays[0].shape)


def mapped(
    graph: Graph, function: Callable[..., Any], operands: Sequence[Value], dtype: np.dtype
) -> Value:
    """A function of single numbers, applied to arrays that broadcast."""
    shapes = {parts(x)[0].shape for x in operands}
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    if math.prod(shape) <= LARGEST_IN_REGISTERS:
        return as_value(each(function, *(scalars(graph, x) for x in operands)), dtype)
    widen = functools.partial(rearranged, graph, lambda x: np.broadcast_to(x, shape))
    readers = [reader(graph, partwise(widen, addressable(graph, x))) for x in operands]
    return computed(lambda index: function(*(read(index) for read in readers)), dtype, shape)


def addressable(graph: Graph, x: Value) -> Value:
    """For a formula to read. More than a few single numbers are put into memory."""

    def stored(x: Real) -> Real:
        if isinstance(x, Stored) or _unbroadcast(x).size <= _LARGEST_SEARCHED:
            return x
        copied = writable(graph, _unbroadcast(x))
        copied.buffer.owner = None
        return dataclasses.replace(copied, offsets=np.broadcast_to(copied.offsets, x.shape))

    return partwise(stored, x)


def are_in_registers(*arrays: Value) -> bool:
    """Whether no large one is in memory, or a formula."""
    large = (part for x in arrays for part in parts(x) if part.size > LARGEST_IN_REGISTERS)
    return all(isinstance(part, np.ndarray) for part in large)


def _unbroadcast(x: NDArray) -> NDArray:
    """x with length 1 along the axes on which it only repeats."""
    return x[*(slice(None) if stride else slice(1) for stride in x.strides), ...]


def computed(formula: Callable[[Scalar], Any], dtype: np.dtype, shape: tuple[int, ...]) -> Value:
    """An array whose number at a flat index is worked out wherever it is read."""

    def part(formula: Callable[[Scalar], Scalar]) -> Stored:
        buffer = buffer_for("computed", part_type(dtype), shape)
        buffer.formula = formula
        return Stored.whole(buffer, shape)

    if dtype.kind != "c":
        return part(formula)
    return Parts(part(lambda index: formula(index).re), part(lambda index: formula(index).im))


def reader(graph: Graph, x: Value) -> Callable[[Scalar], Any]:
    """From a flat index, which must lie within x, to the number there."""
    if isinstance(x, Parts):
        re, im = (reader(graph, part) for part in x)
        return lambda index: Complex(re(index), im(index))
    # Evenly spaced offsets need only a product, and no unravelling of the index.
    if isinstance(x, Stored) and x.size > 1 and not np.ptp(steps := np.diff(x.offsets.ravel())):
        return lambda index: x.read(graph, x.offsets.flat[0], index * int(steps[0]))
    return lambda index: number_at(graph, x, unravelled(index, x.shape))


def number_at(graph: Graph, x: Value, place: Sequence[Scalar]) -> Any:
    """A place outside x reads the nearest one inside."""

    def read(x: Real) -> Real:
        return sliced(
            graph, x if isinstance(x, Stored) else _unbroadcast(x), place, [1] * len(place)
        )

    return scalars(graph, partwise(read, x)).item()


def unravelled(index: Scalar, shape: Sequence[int]) -> list[Scalar]:
    """`np.unravel_index`."""
    place = []
    for length in shape[:0:-1]:
        quotient = index.apply("quotient", length)
        place, index = [index - quotient * length, *place], quotient
    return [index, *place][: len(shape)]


def _require_small(size: int) -> None:
    if size > _LARGEST_COMPUTED:
        raise UnsupportedError(f"it computes with an array of {size} numbers")


def rearranged(graph: Graph, function: Callable[[NDArray], NDArray], x: Real) -> Real:
    """For a function of NumPy that only moves, repeats or drops entries."""
    if not isinstance(x, Stored):
        return function(x)
    view = dataclasses.replace(x, offsets=function(x.offsets))
    # What may be overwritten later is read now.
    is_fleeting = x.buffer.kind == "scratch" and view.size <= LARGEST_IN_REGISTERS
    return scalars(graph, view) if is_fleeting else view


def clamped(start: Scalar, last: int) -> Scalar:
    """As an index from 0 to `last`."""
    last = min(last, np.iinfo(start.dtype).max)
    inside = real.minimum(real.maximum(start, 0), last) if last else start.like(0)
    return real.convert(inside, INDEX)


def _window(starts: Sequence[int], sizes: Sequence[int]) -> Any:
    return (*(slice(k, k + size) for k, size in zip(starts, sizes, strict=True)), ...)


def sliced(graph: Graph, x: Real, starts: Sequence[Scalar], sizes: Sequence[int]) -> Real:
    """`lax.dynamic_slice`."""
    moving: dict[int, Scalar] = {}
    index: list[Any] = [slice(None)] * len(sizes)
    for axis, (start, size) in enumerate(zip(starts, sizes, strict=True)):
        start = clamped(start, x.shape[axis] - size)
        if start.value is None:
            moving[axis] = start
        else:
            index[axis] = slice(start.value, start.value + size)
    if not moving:
        return rearranged(graph, lambda x: x[*index, ...], x)

    first = _window([0] * len(sizes), sizes)
    if isinstance(x, Stored):
        offsets = x.offsets[*index, ...]
        strides = {axis: np.diff(offsets, axis=axis) for axis in moving}
        # Along evenly spaced offsets, a moving start is one shift of every address.
        if all(np.ptp(stride) == 0 for stride in strides.values()):
            terms = (start * int(strides[axis].flat[0]) for axis, start in moving.items())
            shift = functools.reduce(Scalar.__add__, terms)
            return each(lambda offset: x.read(graph, offset, shift), offsets[first])

    # Registers have no addresses, so every place is tried.
    numbers = scalars(graph, x)[*index, ...]
    for axis, start in moving.items():
        places = range(numbers.shape[axis] - sizes[axis] + 1)
        numbers, *others = (numbers.take(range(k, k + sizes[axis]), axis) for k in places)
        for k, other in enumerate(others, start=1):
            numbers = each(functools.partial(where, start.equals(k)), other, numbers)
    return numbers


def updated(graph: Graph, x: Real, update: Real, starts: Sequence[Scalar], when: Scalar) -> Real:
    """`lax.dynamic_update_slice` if `when` holds, and otherwise x."""
    new = scalars(graph, update)
    lasts = [whole - part for whole, part in zip(x.shape, new.shape, strict=True)]
    starts = [*map(clamped, starts, lasts)]
    if x.size > LARGEST_IN_REGISTERS:
        x = writable(graph, x)
        strides = (math.prod(x.shape[axis + 1 :]) for axis in range(len(starts)))
        shift = functools.reduce(Scalar.__add__, map(Scalar.__mul__, starts, strides))
        offsets = x.offsets[_window([0] * new.ndim, new.shape)]
        for offset, number in zip(offsets.flat, new.flat, strict=True):
            graph.store(x.buffer, int(offset), shift, number, when)
        return dataclasses.replace(x, version=x.buffer.version)

    # In registers, the update is offered to every place where it might start.
    numbers = scalars(graph, x).copy()
    pairs = zip(starts, lasts, strict=True)
    for place in itertools.product(
        *(range(n + 1) if k.value is None else [k.value] for k, n in pairs)
    ):
        is_here = functools.reduce(Scalar.__and__, map(Scalar.equals, starts, place), when)
        window = _window(place, new.shape)
        numbers[window] = each(functools.partial(where, is_here), new, numbers[window])
    return numbers


def writable(graph: Graph, x: Real) -> Stored:
    """x in a scratch buffer that the present scope may change: its own, or else a copy."""
    if is_whole(x) and isinstance(x, Stored) and x.buffer.owner is graph.scope:
        return x
    dtype = x.buffer.dtype if isinstance(x, Stored) else x.flat[0].dtype
    buffer = buffer_for("scratch", dtype, x.shape)
    buffer.owner = graph.scope
    copy(graph, x, Stored.whole(buffer, x.shape))
    return Stored.whole(buffer, x.shape)


def is_whole(x: Real) -> bool:
    """Whether x is all that its buffer now holds, in order."""
    if not isinstance(x, Stored) or x.version != x.buffer.version:
        return False
    return np.array_equal(x.offsets.ravel(), np.arange(x.buffer.size))


def copy(graph: Graph, x: Real, to: Stored) -> None:
    """Into evenly spaced places. A large array is copied by a loop."""
    places = to.offsets.ravel()
    if x.size > LARGEST_IN_REGISTERS and (isinstance(x, Stored) or not any(x.strides)):
        read = reader(graph, x)

        def copy_one(index: Scalar, _: list[Scalar]) -> list[Scalar]:
            stride = int(places[1] - places[0])
            graph.store(to.buffer, int(places[0]), index * stride, read(index))
            return []

        graph.counted(0, x.size, [], copy_one)
        return
    for place, number in zip(places, scalars(graph, x).flat, strict=True):
        graph.store(to.buffer, int(place), None, number)
