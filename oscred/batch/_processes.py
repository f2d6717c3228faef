"""Share a job between the processes of `jax.distributed`."""

from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import multihost_utils
from jaxtyping import PyTree

from oscred._compiler import wait_for_all_processes


class Team(NamedTuple):
    """The processes that share a job, and the number of this one among them."""

    rank: int
    size: int

    @staticmethod
    def of(distributed: bool) -> "Team":
        return Team(jax.process_index(), jax.process_count()) if distributed else Team(0, 1)

    def wait(self) -> None:
        if self.size > 1:
            wait_for_all_processes()


def share(size: int) -> range:
    """This process's points. They are interleaved, so that all get as much of the hard work."""
    if size < jax.process_count():
        raise ValueError(
            f"`axes` hold {size} points, fewer than the {jax.process_count()} processes."
        )
    return range(jax.process_index(), size, jax.process_count())


def gather(results: PyTree, size: int) -> PyTree:
    """Every process's `share` of the results, in the order of the points."""
    longest = -(-size // jax.process_count())

    def gather_array(x: np.ndarray) -> np.ndarray:
        # All processes must send one shape, so a shorter share repeats its last row.
        parts = multihost_utils.process_allgather(x[np.minimum(np.arange(longest), len(x) - 1)])
        # From (process, point) to (point, process), which undoes the interleaving of `share`.
        return np.swapaxes(parts, 0, 1).reshape(-1, *x.shape[1:])[:size]

    Team.of(distributed=True).wait()
    return jax.tree.map(gather_array, results)
