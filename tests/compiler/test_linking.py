"""A kernel's code reaches its constants by offsets of 32 bits, so both must be loaded together."""

import subprocess
import sys

import pytest

# Free pages are left only singly, and 3 GB apart, as they may be in a long process.
FRAGMENTED = """
import ctypes, mmap
from oscred._compiler.kernel import _cpu

def code(name):
    return _cpu.machine_code(f"define double @{name}() {{ ret double 1.25 }}")

_cpu.load("first", code("first"))
second = code("second")
libc, page = ctypes.CDLL(None), mmap.PAGESIZE
libc.mmap.restype = ctypes.c_void_p

def reserve(size):
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
    return libc.mmap(None, ctypes.c_size_t(size), 0, flags, -1, ctypes.c_long(0))

start = reserve(8 * 3 * 2**30)
while reserve(page) > start:
    pass
for k in range(1, 8):
    libc.munmap(ctypes.c_void_p(start + k * 3 * 2**30), ctypes.c_size_t(page))
_cpu.load("second", second)
print(ctypes.CFUNCTYPE(ctypes.c_double)(_cpu._loaded["second"][1]["second"])())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it knows how Linux places memory")
def test_a_kernel_loads_into_fragmented_memory():
    done = subprocess.run([sys.executable, "-c", FRAGMENTED], capture_output=True, text=True)
    assert done.stdout == "1.25\n", done.stderr
