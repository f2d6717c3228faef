"""All that compiled code depends on besides its own program: software, settings and hardware."""

import functools
import hashlib
import importlib.metadata
import os
import platform
import re
import sys
from pathlib import Path

import jax
from numpy._core._multiarray_umath import __cpu_features__  # pyright: ignore[reportMissingImports]

import oscred
from oscred._compiler._fast_path import chosen_device

# The packages whose code may run while a function is traced.
LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "optimistix", "lineax", "optax", "numpy")
_SOURCE = Path(__file__).parents[1]
_PROCESSOR_LINES = {"model name", "cpu family", "model", "flags", "Features", "CPU part"}
_HARMLESS_OPTIONS = ("cache", "log", "dump", "traceback")


def of_compiling() -> str:
    """What turns a lowered program into machine code."""
    options = {
        name: value
        for name, value in sorted(jax.config.values.items())
        if not any(word in name.split("_") for word in _HARMLESS_OPTIONS)
    }
    devices = [(d.id, d.device_kind, d.client.platform_version) for d in jax.local_devices()]
    backend = jax.__version__, jax.default_backend(), devices, chosen_device()
    return repr((_installation(), backend, options, os.environ.get("XLA_FLAGS")))


def of_tracing() -> str | None:
    """What turns a call into a program. None if oscred's files may not be those that it runs."""
    from jax._src.config import trace_context

    files = sorted(_SOURCE.rglob("*.py"))
    try:
        if not files or max(file.stat().st_ctime for file in files) > oscred._IMPORTED_AT:  # pyright: ignore[reportAttributeAccessIssue]
            return None
        context = re.sub(r" at 0x\w+", "", repr(trace_context()))
        return repr((_digest(*files), context, of_compiling()))
    except OSError:
        return None


@functools.cache
def _digest(*files: Path) -> str:
    digest = hashlib.sha256()
    for file in files:
        digest.update(f"{file.relative_to(_SOURCE)}\0".encode() + file.read_bytes())
    return digest.hexdigest()


@functools.cache
def _installation() -> tuple[object, ...]:
    versions = [importlib.metadata.version(name) for name in (*LIBRARIES, "llvmlite")]
    return sys.version, versions, _processor()


def _processor() -> tuple[object, ...]:
    """Machines of a cluster share a home folder, but not always their instructions."""
    info = Path("/proc/cpuinfo")
    lines = []
    if info.exists():
        with info.open() as file:
            lines = [*iter(lambda: file.readline().strip(), "")]  # those of the first core
    described = [line for line in lines if line.split(":")[0].strip() in _PROCESSOR_LINES]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return sys.platform, platform.machine(), described, __cpu_features__, cores
