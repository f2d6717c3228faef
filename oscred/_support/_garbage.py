"""Importing and tracing make many objects and little garbage, which Python keeps looking for."""

import contextlib
import gc
from collections.abc import Iterator

_THRESHOLD = 200_000


@contextlib.contextmanager
def rare_collections() -> Iterator[None]:
    usual = gc.get_threshold()
    if not 0 < usual[0] < _THRESHOLD:
        yield
        return
    gc.set_threshold(_THRESHOLD)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
