"""The numbers that forces read, by name: mean fields and auxiliary variables."""

import dataclasses
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import as_inexact

Values = dict[str, Array]


@dataclasses.dataclass(frozen=True)
class Slot:
    """Turning all phases by θ multiplies the value by e^{i·charge·θ}, if the model is symmetric."""

    name: str
    shape: tuple[int, ...]
    is_complex: bool
    charge: int

    @property
    def like(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(
            self.shape, jnp.result_type(complex if self.is_complex else float)
        )

    def fits(self, delays: tuple[int, ...]) -> bool:
        """Whether an array of delays of this shape broadcasts against it."""
        pairs = zip(delays[::-1], self.shape[::-1], strict=False)
        return all(one == other or 1 in (one, other) for one, other in pairs)

    def delayed(self, delays: tuple[int, ...]) -> "Slot":
        """As such an array reads it. One that does not fit stays as it is, and may not be read."""
        shape = jnp.broadcast_shapes(delays, self.shape) if self.fits(delays) else self.shape
        return dataclasses.replace(self, shape=shape)

    def fitted(self, what: str, value: ArrayLike) -> Array:
        """`value` in this slot's type, or an error that calls it `what`."""
        value = as_inexact(what, value)
        if value.shape != self.shape:
            raise ValueError(
                f"`{what}` must have the shape of the variable {self.name!r}, {self.shape}; got "
                f"{value.shape}."
            )
        if jnp.iscomplexobj(value) and not self.is_complex:
            raise TypeError(
                f"`{what}` is complex, but the variable {self.name!r} is real. Take the real part, "
                "or start it from a complex value, such as 0j, in the model's `auxiliary`."
            )
        return value.astype(self.like.dtype) if value.dtype != self.like.dtype else value


class Fields(list[Array]):
    """The mean fields, with all else that the forces of a model with memory read.

    `delayed` goes by the name of the delay, and then by that of the signal.
    """

    def __init__(
        self, fields: Sequence[Array], auxiliary: Values, delayed: Mapping[str, Values]
    ) -> None:
        super().__init__(fields)
        self.auxiliary, self.delayed = auxiliary, delayed


def auxiliary_values(auxiliary: object) -> Values:
    if not isinstance(auxiliary, Mapping) or not all(isinstance(k, str) for k in auxiliary):
        raise TypeError(f"`auxiliary` must map names to starting values, got {auxiliary!r}.")
    values = {name: as_inexact(f"auxiliary[{name!r}]", x) for name, x in sorted(auxiliary.items())}
    for name, value in values.items():
        if not value.size:
            raise ValueError(f"`auxiliary[{name!r}]` is empty.")
    return values


def signal_name(auxiliary: str) -> str:
    """Among the signals, an auxiliary variable must not be taken for a mean field."""
    return f"x[{auxiliary!r}]"


def unit_of(signal: str, sizes: Values) -> Array | float:
    """The size of a signal, from those of the auxiliary variables."""
    return {signal_name(name): size for name, size in sizes.items()}.get(signal, 1.0)
