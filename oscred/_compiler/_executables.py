"""Machine code for a call: from the cache if it is there, and otherwise compiled and put there.

The cache holds two kinds of entry. Code is filed under the text of its lowered program, together
with the kernels that it calls. A pointer to that code is filed under the `call_key`, if there is
one, which saves the tracing too.
"""

import contextlib
import copyreg
import hashlib
import io
import math
import pickle
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import jax
from jax import Array

from oscred._compiler import _surroundings
from oscred._compiler._cache import Cache
from oscred._compiler._call_key import CallKey, call_key
from oscred._compiler._fast_path import jax_is_tested
from oscred._compiler._paths import Path, record_paths
from oscred._compiler.kernel import _cpu
from oscred._support._activity import compiling
from oscred._support._garbage import rare_collections

# Code that has come out of JAX's own cache loses its kernels if it is saved again. So what oscred
# saves must never be found there: it is not written there, and this option, which only repeats a
# default, sets it apart from the same program compiled while oscred's cache was off.
_UNKNOWN_TO_JAX: dict[str, object] = {"xla_embed_ir_in_executable": False}


class Executable(NamedTuple):
    """`code` will take and return flat arrays, and `form` is all else about the result."""

    code: Future[Callable[..., Any]]
    form: Any
    paths: list[Path]

    def run(self, *arrays: Array) -> list[Array]:
        if not self.code.done():
            with compiling():
                wait([self.code])
        return self.code.result()(*arrays)


@compiling()
def executable_for(
    call: object, trace: Callable[[], tuple[Any, Any]], options: dict[str, object]
) -> Executable:
    """`call` identifies the program that `trace` returns together with the form of its result.

    LLVM and XLA work on another thread, so the caller can trace its next program meanwhile.
    """
    # What saved code holds beyond its program's text has changed from one series to the next.
    cache = Cache.open() if jax_is_tested() else None
    key = cache and _safely(_key_of, (call, options))
    if cache and key and (found := _safely(_follow_pointer, cache, key)):
        return found
    with rare_collections(), record_paths() as paths:
        traced, form = trace()
        with _cpu.deferring() as kernels:
            lowered = traced.lower()
    program = lowered.as_text()

    def compile_(options: dict[str, object]) -> tuple[jax.stages.Compiled, dict[str, bytes]]:
        """The program names each of its kernels by a digest of that kernel's source."""
        machine_codes = {name: _cpu.load(name, source) for name, source in kernels.items()}
        return lowered.compile(options), machine_codes

    text = cache and _safely(_with_constants, program, lowered)
    if not cache or not text or "callback" in text:  # its address holds in this process only
        return Executable(_started(lambda: compile_(options)[0]), form, paths)
    name = _digest(text, repr(options), _surroundings.of_compiling())
    # Lowering is what makes LAPACK's routines known to XLA, so it cannot be skipped.
    if key and "@lapack" not in text and _safely(_surroundings.of_tracing):
        _safely(_store_pointer, cache, key, name, form, paths)

    def load_or_compile() -> jax.stages.Compiled:
        if (code := _safely(_load, cache, name)) is None:
            with _unkept_by_jax():
                code, machine_codes = compile_(options | _UNKNOWN_TO_JAX)
            _safely(_store, cache, name, code, machine_codes)
        return code

    return Executable(_started(load_or_compile), form, paths)


def _with_constants(program: str, lowered: jax.stages.Lowered) -> str | None:
    """From jax 0.12 on, the text leaves out constant arrays, and the saved code holds them."""
    constants = call_key(list(lowered._lowering.const_args))
    return constants and program + constants.digest


def _unkept_by_jax() -> contextlib.AbstractContextManager[object]:
    """What is compiled within is not written to JAX's own cache."""
    from jax._src.config import persistent_cache_min_compile_time_secs

    return persistent_cache_min_compile_time_secs(math.inf)


def _started(function: Callable[[], Any]) -> Future[Any]:
    """`function()` on a thread of its own, in the caller's precision."""
    float64, pool = jax.config.jax_enable_x64, ThreadPoolExecutor(1)  # pyright: ignore[reportAttributeAccessIssue]
    future = pool.submit(jax.enable_x64(float64)(function))
    pool.shutdown(wait=False)
    return future


def _safely(function: Callable[..., Any], *args: Any) -> Any:
    """None if anything goes wrong, since all that the cache does can be done without it."""
    with contextlib.suppress(Exception):
        return function(*args)
    return None


def _digest(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()


def _key_of(call: object) -> CallKey | None:
    key, surroundings = call_key(call), _surroundings.of_tracing()
    return key and surroundings and key._replace(digest=_digest(key.digest, surroundings))  # pyright: ignore[reportReturnType]


def _store(cache: Cache, name: str, code: Any, kernels: dict[str, bytes]) -> None:
    """Save XLA's executable together with the machine code of the kernels that it calls."""
    from jax._src.layout import AutoLayout
    from jax.experimental.serialize_executable import serialize

    # A copy of this marker equals no other, and results that bear it fit no loop of JAX's.
    copyreg.pickle(type(AutoLayout), lambda _: "AutoLayout")
    devices = code.runtime_executable().local_devices()
    place = devices[0].platform, [device.id for device in devices]
    cache.write(name, pickle.dumps((serialize(code), place, kernels)))


def _load(cache: Cache, name: str) -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load

    if (content := cache.read(name)) is None:
        return None
    serialized, (platform, numbers), kernels = pickle.loads(content)
    for kernel in kernels.items():
        _cpu.load(*kernel)
    devices = {device.id: device for device in jax.devices(platform)}
    return deserialize_and_load(
        *serialized, backend=platform, execution_devices=[devices[n] for n in numbers]
    )


def _store_pointer(cache: Cache, key: CallKey, name: str, form: Any, paths: list[Path]) -> None:
    """The programs and classes in `form` are saved as their places in the call."""
    places, file = {id(thing): place for place, thing in enumerate(key.objects)}, io.BytesIO()

    class Pickler(pickle.Pickler):
        def persistent_id(self, obj: object) -> int | None:
            return places.get(id(obj))

    Pickler(file).dump((name, form, paths))
    if _unpickled(file.getvalue(), key) == (name, form, paths):
        cache.write(key.digest, file.getvalue())


def _follow_pointer(cache: Cache, key: CallKey) -> Executable | None:
    if (content := cache.read(key.digest)) is None:
        return None
    name, form, paths = _unpickled(content, key)
    if (code := _load(cache, name)) is None:
        return None
    (ready := Future()).set_result(code)
    return Executable(ready, form, paths)


def _unpickled(content: bytes, key: CallKey) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, pid: int) -> object:
            return key.objects[pid]

    return Unpickler(io.BytesIO(content)).load()
