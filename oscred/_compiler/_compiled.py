"""`eqx.filter_jit`, with oscred's options for XLA and a memory that outlives the process."""

import functools
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, Generic, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.core import Tracer
from jaxtyping import PyTree

from oscred._compiler._executables import Executable, executable_for
from oscred._compiler._fast_path import compiler_options
from oscred._compiler._paths import record
from oscred._compiler._staging import is_debugging, is_tracing

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_ARRAYS = (jax.Array, np.ndarray, np.generic)
_MOST_KEPT = 1024  # programs in memory; the one that has been unused longest goes first
_lock = threading.RLock()


class compiled(Generic[_Arguments, _Result]):
    """Compiles a function of a module, whose result must follow from its arguments alone.

    Arrays in the arguments are traced, and all else is held static.
    """

    def __init__(self, function: Callable[_Arguments, _Result]) -> None:
        functools.update_wrapper(self, function)
        self._function, self.traceable = function, eqx.filter_jit(function)
        self._name = function.__module__, function.__qualname__

    def __call__(self, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        return self.given(*args, **kwargs)()

    def given(self, *first: PyTree) -> "Call[_Result]":
        """With its first arguments fixed. They are taken apart once, which makes calls quick."""
        return Call(self, first)

    def compile(self, forms: tuple[Any, Any], kinds: Hashable, arrays: list[Array]) -> Executable:
        """Trace and compile for flat `arrays`.

        `forms` put the first and the other arguments together again, and `kinds` are the arrays'
        types.
        """
        result_forms = []

        def flat(*arrays: Array) -> list[Array]:
            supply = iter(arrays)
            args = [arg for form in forms for arg in _put_together(supply, form)]
            results, form = _take_apart(self._function(*args))  # pyright: ignore[reportCallIssue]
            result_forms.append(form)
            return results

        def trace() -> tuple[Any, Any]:
            # Without all its arguments, the text would not say which of them the code reads.
            return jax.jit(flat, keep_unused=True).trace(*arrays), result_forms[-1]

        flat.__name__ = self._name[1]
        return executable_for((self._name, forms, kinds), trace, compiler_options())


class Call(Generic[_Result]):
    """A compiled function with its first arguments."""

    def __init__(self, function: compiled[..., _Result], first: tuple[PyTree, ...]) -> None:
        self._function, self._first = function, first
        self._arrays, self._form = _take_apart(first)
        self._kinds = tuple(map(_kind, self._arrays))
        self._key, self._is_traced = _Hashed((self._form, self._kinds)), Tracer in self._kinds

    def __call__(self, *rest: PyTree) -> _Result:
        arrays, executable = self.prepare(*rest)
        if executable is None:
            return self._function.traceable(*self._first, *rest)
        record(executable.paths)
        return _put_together(iter(executable.run(*arrays)), executable.form)

    def prepare(self, *rest: PyTree) -> tuple[list[Array], Executable | None]:
        """Start to compile for such arguments, unless the call is being traced or debugged."""
        arrays, form = _take_apart(rest)
        kinds, arrays = tuple(map(_kind, arrays)), [*self._arrays, *arrays]
        if self._is_traced or Tracer in kinds or is_tracing() or is_debugging():
            return arrays, None
        key, kept = (self._function, self._key, form, kinds), table_for_settings()
        with _lock:
            # Taking it out and putting it back keeps the table in the order of use.
            executable = kept.pop(key, None)
            if executable is None or (executable.code.done() and executable.code.exception()):
                forms = self._form, form
                executable = self._function.compile(forms, (self._kinds, kinds), arrays)
            kept[key] = executable
            if len(kept) > _MOST_KEPT:
                del kept[next(iter(kept))]
        return arrays, executable


class _Hashed(tuple[Any, ...]):
    """A key that is hashed only once."""

    @functools.cached_property
    def _hash(self) -> int:
        return super().__hash__()

    def __hash__(self) -> int:
        return self._hash


@jax.tree_util.register_static  # pyright: ignore[reportArgumentType]
class _Table(dict[Any, Any]):
    """A dictionary that passes through `jax.jit` as itself, so that JAX's own cache holds it."""

    __hash__, __eq__ = object.__hash__, object.__eq__  # pyright: ignore[reportAssignmentType]


@jax.jit
def table_for_settings() -> _Table:
    """One table for each set of JAX's settings, such as the precision, until `clear_caches`."""
    return _Table()


def _take_apart(tree: PyTree) -> tuple[list[Any], Any]:
    """The arrays, and the form: the structure and the other leaves, each with its type."""
    leaves, structure = jax.tree.flatten(tree)
    arrays = [leaf for leaf in leaves if isinstance(leaf, _ARRAYS)]
    others = tuple(None if isinstance(leaf, _ARRAYS) else (type(leaf), leaf) for leaf in leaves)
    return arrays, (structure, others)


def _put_together(arrays: Iterator[Array], form: Any) -> PyTree:
    """The inverse of `_take_apart`. It takes its arrays from an iterator."""
    structure, others = form
    return structure.unflatten([next(arrays) if other is None else other[1] for other in others])


def _kind(array: Any) -> Hashable:
    """What JAX compiles anew for: an array's shape, type, weakness and device."""
    if isinstance(array, Tracer):
        return Tracer
    if not isinstance(array, jax.Array):
        return array.shape, _dtype_name(array.dtype), False, None
    place = array.sharding if array.committed else None
    return array.shape, _dtype_name(array.dtype), array.aval.weak_type, place


_dtype_name = functools.cache(str)
