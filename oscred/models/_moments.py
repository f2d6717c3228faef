"""The `z` that forces receive."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from oscred._checks import is_traced


class MomentError(IndexError, ValueError):
    """Forces read a moment that the model does not supply."""


class Moments:
    """Z_0, …, Z_order. Unlike a JAX array, it refuses an index that is out of range."""

    def __init__(self, moments: Sequence[Array]) -> None:
        self._moments = [jnp.ones_like(moments[0]), *moments]

    def __getitem__(self, index: Any) -> Array:
        n, *rest = index if isinstance(index, tuple) else (index,)
        if is_traced(n):
            stacked = jnp.stack(self._moments)
            selected = stacked.at[n].get(
                mode="fill", fill_value=jnp.nan, wrap_negative_indices=False
            )
        elif isinstance(n, slice):
            self._require([n.start or 0, (n.stop or 1) - 1])
            selected = jnp.stack(self._moments[n])
        elif np.ndim(n) == 0:
            self._require(n)
            selected = self._moments[n]
        else:
            self._require(n)
            selected = jnp.stack(self._moments)[np.asarray(n)]
        if not rest:
            return selected
        if isinstance(rest[0], int) and not -selected.shape[-1] <= rest[0] < selected.shape[-1]:
            raise MomentError(f"`forces` reads population {rest[0]} of {selected.shape[-1]}.")
        return selected[(..., *rest)]

    def __len__(self) -> int:
        return len(self._moments)

    def __iter__(self) -> Iterator[Array]:
        return iter(self._moments)

    def __jax_array__(self) -> Array:
        return jnp.stack(self._moments)

    def _require(self, indices: Any) -> None:
        low, high, order = np.min(indices), np.max(indices), len(self) - 1
        if high > order:
            raise MomentError(
                f"`forces` reads z[{high}], but `order` is {order}. Pass order={high} to Model."
            )
        if low < 0:
            raise MomentError(f"`forces` reads z[{low}]. Write jnp.conj(z[{-low}]) for Z_{low}.")
