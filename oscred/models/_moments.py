"""The `z` and the `x` that forces receive."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NoReturn, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from oscred._support._tracing import is_traced
from oscred.models._slots import Slot, Values

# From the name of a delay to the mean fields and the auxiliary variables at that earlier time.
Recall = Callable[[str], tuple[Sequence[Array], Values]]


class MomentError(IndexError, ValueError):
    """Forces read a moment that the model does not supply."""


class UnknownVariableError(KeyError, ValueError):
    """Forces read an auxiliary variable that the model does not have."""

    __str__ = ValueError.__str__


def _no_past(name: str) -> NoReturn:
    raise ValueError(
        "A delayed value cannot be delayed again. Make the sum a parameter of its own."
    )


class Auxiliary(Mapping[str, Array]):
    """The auxiliary variables by name."""

    def __init__(self, values: Values, recall: Recall = _no_past) -> None:
        self._values, self._recall = values, recall

    def delayed(self, name: str) -> "Auxiliary":
        """The variables at t − params[name]."""
        return Auxiliary(self._recall(name)[1])

    def __getitem__(self, name: str) -> Array:
        if name not in self._values:
            raise UnknownVariableError(
                f"The model reads x[{name!r}], but its `auxiliary` has {', '.join(self) or 'none'}."
            )
        return self._values[name]

    def __len__(self) -> int:
        return len(self._values)

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)


class Moments:
    """Z_0, …, Z_order. Unlike a JAX array, it refuses an index that is out of range."""

    def __init__(self, fields: Sequence[Array], recall: Recall = _no_past) -> None:
        self._fields, self._recall = list(fields), recall
        self._moments = [jnp.ones_like(fields[0]), *fields]

    @staticmethod
    def slots(order: int, shape: tuple[int, ...]) -> tuple[Slot, ...]:
        """The fields that this is made from."""
        return tuple(Slot(f"z[{n}]", shape, True, n) for n in range(1, max(order, 1) + 1))

    def delayed(self, name: str) -> Self:
        """The same at t − params[name]."""
        return type(self)(self._recall(name)[0])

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
                f"`forces` reads z[{high}], but `order` is {order}. Pass order={high} to the model."
            )
        if low < 0:
            raise MomentError(f"`forces` reads z[{low}]. Write jnp.conj(z[{-low}]) for Z_{low}.")
