"""Wait for the other processes of `jax.distributed`, for which JAX has no public call."""

import itertools
from typing import Any

from jax._src.distributed import global_state

_A_YEAR = 365 * 24 * 3600 * 1000  # in milliseconds
_numbers = itertools.count()


def wait_for_all_processes() -> None:
    """However long that takes: a collective call would give up after half an hour."""
    client: Any = global_state.client
    client.wait_at_barrier(f"oscred {next(_numbers)}", _A_YEAR)
