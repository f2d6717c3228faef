"""Call a vectorised function from NumPy on any number of rows, and compile it once."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

BATCH = 64


def in_batches(function: Any, shared: Any, *columns: NDArray, size: int = BATCH) -> Any:
    """`function(shared, *columns)`, which returns a tuple of arrays, on batches of one size."""
    count = len(columns[0])
    rows = np.minimum(np.arange(max(count + -count % size, size)), count - 1)
    columns = tuple(
        c.astype(jnp.result_type(complex if np.iscomplexobj(c) else float)) for c in columns
    )
    bound = function.given(shared)
    batches = [bound(*(c[batch] for c in columns)) for batch in rows.reshape(-1, size)]
    return tuple(np.concatenate(parts)[:count] for parts in zip(*batches, strict=True))
