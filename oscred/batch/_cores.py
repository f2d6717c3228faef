"""Compiled calls side by side on the cores of this process. They release Python's lock."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from oscred._compiler import chosen_device, eagerly, fast_path, fast_path_is_on

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_threads(
    function: Callable[[_Item], _Result], items: Iterable[_Item], threads: int
) -> Iterator[_Result]:
    """`map`, in order. Few items are under way at a time, which bounds the memory in use."""
    device, is_fast, is_double = (
        chosen_device(),
        fast_path_is_on(),
        jnp.result_type(float) == np.float64,
    )

    # JAX's settings belong to a thread, so each worker is given the caller's.
    def as_in_this_thread(item: _Item) -> _Result:
        with jax.enable_x64(is_double), jax.default_device(device), fast_path(is_fast), eagerly():
            return function(item)

    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[_Result]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(as_in_this_thread, item))
                if len(pending) > 2 * threads:
                    yield pending.popleft().result()
            yield from (future.result() for future in pending)
        finally:
            pool.shutdown(cancel_futures=True)
