"""Tell a user whether a computation ran as a kernel, and if it did not, why."""

import contextlib
import contextvars
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir


class Path(NamedTuple):
    """How one part of a call was compiled.

    Attributes:
        part: "the solver", or what lies around it too: "each point" of a batch, or "the run".
        is_kernel: Whether it is one function of machine code. Otherwise it is plain XLA.
        reason: Why it is no kernel, or else how the kernel shares out the points.
    """

    part: str
    is_kernel: bool
    reason: str

    def __str__(self) -> str:
        return (
            f"{self.part}: {'a kernel' if self.is_kernel else 'no kernel, because'} {self.reason}"
        )


_records = contextvars.ContextVar[tuple[list[Path], ...]]("records of paths", default=())


@contextlib.contextmanager
def record_paths() -> Iterator[list[Path]]:
    """A context that lists which path the calls within it take, each `Path` once.

    If "each point" or "the run" is no kernel, the solver inside it may still be one, and is listed
    next. Under your own `jit`, `vmap` or `grad`, a call is listed only when JAX compiles it.

    Examples:
        >>> with oscred.record_paths() as paths:
        ...     run = oscred.simulate(models.Josephson(), dist.HalfUniform(0.0), [0, 5])
        >>> print(*paths)
        the run: a kernel with 1 lane on the CPU
    """
    paths: list[Path] = []
    token = _records.set((*_records.get(), paths))
    try:
        yield paths
    finally:
        _records.reset(token)


def record(paths: Iterable[Path]) -> None:
    for known in _records.get():
        known.extend(path for path in paths if path not in known)


def noted_as_plain(status: Array, part: str, reason: str, is_binding: bool) -> Array:
    """The integer `status`, with a note that is made when the program is lowered.

    A kernel around it makes none, or if the reason `is_binding`, is refused.
    """
    return _note.bind(status, path=Path(part, False, reason), is_binding=is_binding)


def _lower_note(
    context: mlir.LoweringRuleContext, status: Any, *, path: Path, is_binding: bool
) -> list[Any]:
    record([path])
    return [status]


_note = Primitive("oscred_note")
_note.def_impl(lambda status, *, path, is_binding: (record([path]), status)[1])
_note.def_abstract_eval(lambda status, *, path, is_binding: status)
batching.defvectorized(_note)
mlir.register_lowering(_note, _lower_note)
