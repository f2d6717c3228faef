"""A kernel across the SIMD lanes of this processor, called through XLA's foreign functions.

LLVM writes the whole handler, so no C compiler is needed.
"""

import contextlib
import contextvars
import ctypes
import functools
import hashlib
import platform
import threading
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import jax

from oscred._compiler.kernel._graph import Graph
from oscred._compiler.kernel._llvm import Code, write

# Places in the structures of jaxlib's xla/ffi/api/c_api.h, in bytes, at version 0.3 of that API.
_FRAME = {"extension": 8, "argument": 72, "result": 112}
_EXTENSION_TYPE, _EXTENSION_METADATA, _METADATA_VERSION = 8, 24, 24
_BUFFER_DATA, _BUFFER_DIMENSIONS = 24, 40
_ASKS_FOR_METADATA, _API_VERSION = 1, (0, 3)
_WIDEST = '"min-legal-vector-width"="512" "prefer-vector-width"="512"'
# Without this LLVM cannot align the stack, and a register that it spills straddles two cache lines.
_ALIGNED = '"frame-pointer"="all"'

_lock = threading.Lock()
_loaded: dict[str, tuple[bytes, object]] = {}  # the machine code, and what keeps it in memory
_deferred = contextvars.ContextVar[dict[str, str] | None]("deferred kernels", default=None)


def kernel_for(graph: Graph, arguments: int, results: int, lanes: int) -> tuple[str, int]:
    """Its name, and the bytes of scratch memory that it takes as a last result."""
    code = write(graph, lanes)
    return registered(handler(code, arguments, results, lanes)), code.scratch * lanes


def registered(source: str) -> str:
    """The name under which XLA knows a handler: at once, or within `deferring`, after `load`."""
    name = "oscred_kernel_" + hashlib.sha256(source.encode()).hexdigest()[:32]
    source = source.replace("@handler(", f"@{name}(")
    if (deferred := _deferred.get()) is None:
        load(name, source)
    else:
        deferred[name] = source
    return name


def is_tested() -> bool:
    """Whether oscred's tests run on such a machine."""
    return (platform.system(), platform.machine()) == ("Linux", "x86_64")


def lanes_for(points: int, itemsize: int, is_large: bool) -> int:
    """No more than the points fill."""
    features = _features()
    # The bytes in one SIMD register.
    register = 64 if "+avx512f" in features else 32 if "+avx" in features else 16
    # With two registers for each number, one is worked on while the other waits for its last
    # result. A large state has enough to do meanwhile, and would outgrow the cache.
    registers = 1 if is_large else 2
    return min(registers * register // itemsize, 1 << (points - 1).bit_length())


@contextlib.contextmanager
def deferring() -> Iterator[dict[str, str]]:
    """Gathers the sources of kernels by name, for a caller who may have their code already."""
    token = _deferred.set(sources := {})
    try:
        yield sources
    finally:
        _deferred.reset(token)


def load(name: str, program: str | bytes) -> bytes:
    """Make a kernel known to XLA, from its source or its machine code. Gives the latter."""
    import llvmlite.binding as llvm

    with _lock:
        if name not in _loaded:
            code = program if isinstance(program, bytes) else machine_code(program)
            builder = llvm.JITLibraryBuilder().add_object_img(code).add_current_process()
            library = builder.export_symbol(name).link(_linker(), name)
            function = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)(library[name])
            jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(function), platform="cpu")
            _loaded[name] = code, library
        return _loaded[name][0]


def machine_code(source: str, triple: str | None = None, processor: str = "generic") -> bytes:
    """For this machine, unless another is named. The graph needs none of LLVM's optimisers."""
    llvm = initialised_llvm()
    host = llvm.get_process_triple(), llvm.get_host_cpu_name(), ",".join(_features())
    triple, processor, features = host if triple is None else (triple, processor, "")
    machine = llvm.Target.from_triple(triple).create_target_machine(
        processor, features, opt=1, reloc="pic", codemodel="small"
    )
    return machine.emit_object(parsed(source, machine))


def parsed(source: str, machine: Any) -> Any:
    llvm = initialised_llvm()
    module = llvm.parse_assembly(source, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()  # LLVM would abort the process on what this raises for
    return module


@functools.cache
def initialised_llvm() -> ModuleType:
    """Imported late, since many commands compile nothing."""
    import llvmlite.binding as llvm

    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm


@functools.cache
def _linker() -> Any:
    """The older linker may put code and its constants over 2 GB apart, and then aborts."""
    return initialised_llvm().create_lljit_compiler(use_jit_link=True)


@functools.cache
def _features() -> list[str]:
    """The instruction sets of this processor, as LLVM names them."""
    return sorted(initialised_llvm().get_host_cpu_features().flatten().split(","))


def handler(code: Code, arguments: int, results: int, lanes: int) -> str:
    """The function that XLA calls: first to ask for its version, and then with the buffers."""

    def read(name: str, structure: str, offset: int, kind: str = "ptr") -> str:
        address = f"%{name}.at = getelementptr i8, ptr %{structure}, i64 {offset}"
        return f"{address}\n%{name} = load {kind}, ptr %{name}.at"

    # Give each argument and result a name. The last result is the scratch memory.
    buffers = [read(f"{kind}s", "frame", _FRAME[kind]) for kind in ("argument", "result")]
    for kind, count in (("argument", arguments), ("result", results + 1)):
        for k in range(count):
            name = "scratch" if (kind, k) == ("result", results) else f"{kind}{k}"
            buffers += [
                read(f"{name}.buffer", f"{kind}s", 8 * k),
                read(name, f"{name}.buffer", _BUFFER_DATA),
            ]
    all_buffers = "\n".join(buffers)
    return f"""
define ptr @handler(ptr %frame) nounwind {_WIDEST} {_ALIGNED} {{
  {read("extension", "frame", _FRAME["extension"])}
  %is_extended = icmp ne ptr %extension, null
  br i1 %is_extended, label %extended, label %run
extended:
  {read("type", "extension", _EXTENSION_TYPE, "i32")}
  %asks = icmp eq i32 %type, {_ASKS_FOR_METADATA}
  br i1 %asks, label %answer, label %run
answer:
  {read("metadata", "extension", _EXTENSION_METADATA)}
  %version = getelementptr i8, ptr %metadata, i64 {_METADATA_VERSION}
  store <2 x i32> <i32 {_API_VERSION[0]}, i32 {_API_VERSION[1]}>, ptr %version, align 4
  ret ptr null
run:
  {all_buffers}
  {read("shape", "result0.buffer", _BUFFER_DIMENSIONS)}
  %count = load i64, ptr %shape
  {code.setup}
  br label %start
start:
  br label %group
group:
  %first = phi i64 [0, %start], [%next, %onwards]
  {code.point}
  br label %onwards
onwards:
  %next = add i64 %first, {lanes}
  %is_more = icmp slt i64 %next, %count
  br i1 %is_more, label %group, label %end
end:
  ret ptr null
}}
{code.globals}
"""
