"""The points of a scan, and how they reach the user's functions."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from oscred._checks import as_count, as_real, enforce, finite, is_traced
from oscred.distributions import Distribution
from oscred.models import Model

TRIAL = "#trial"  # its key in a point, which no parameter can have


class Points(eqx.Module):
    """Scattered points for a scan: one 1-D array for each name, all of the same length.

    Examples:
        >>> oscred.Points(eps=[0.1, 0.3], phi0=[3.0, 2.0]).columns["eps"].shape
        (2,)
    """

    columns: dict[str, Array]

    def __init__(self, **columns: ArrayLike | Sequence[ArrayLike]) -> None:
        self.columns = {name: as_real(name, values, ndim=1) for name, values in columns.items()}
        lengths = {name: len(values) for name, values in self.columns.items()}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"Scattered points need arrays of one length, got {lengths}.")


Axes = Mapping[str, Any] | Sequence[Mapping[str, Any]] | Points


class Grid(eqx.Module):
    """Named values: the axes of a product grid, or the columns of scattered points.

    With `trials`, each point is repeated that many times along a last dimension.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    values: tuple[Array, ...]
    scattered: bool = eqx.field(static=True)
    trials: int | None = eqx.field(static=True, default=None)

    @staticmethod
    def of(axes: Axes, *functions: Any) -> "Grid":
        """Check `axes`, and order them like the parameters of `functions`."""
        if isinstance(axes, Sequence):
            axes = _points_from_rows(axes)
        if not isinstance(axes, Mapping | Points):
            raise TypeError(f"`axes` must map names to 1-D arrays or list points, got {axes!r}.")
        columns = axes.columns if isinstance(axes, Points) else axes
        names = order_names("axes", list(columns), functions)
        values = tuple(as_real(f"axes[{name!r}]", columns[name], ndim=1) for name in names)
        for name, axis in zip(names, values, strict=True):
            if not len(axis):
                raise ValueError(f"`axes[{name!r}]` is empty; it needs at least one value.")
            enforce(finite(f"axes[{name!r}]", axis))
        return Grid(names, values, scattered=isinstance(axes, Points))

    @property
    def dims(self) -> tuple[str, ...]:
        return (("point",) if self.scattered else self.names) + ("trial",) * bool(self.trials)

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(axis.shape[-1] for axis in self.values)
        return (lengths[:1] if self.scattered else lengths) + (self.trials or 0,) * bool(
            self.trials
        )

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def as_dict(self) -> dict[str, Array]:
        return dict(zip(self.names, self.values, strict=True))

    def points(self, flat: Any) -> dict[str, Any]:
        """The points with these flat indices, as NumPy arrays unless something is traced."""
        xp: Any = jnp if is_traced((self.values, flat)) else np
        indices = xp.unravel_index(flat, self.shape)
        points = {
            name: xp.asarray(axis)[indices[0 if self.scattered else position]]
            for position, (name, axis) in enumerate(self.as_dict().items())
        }
        return points | ({TRIAL: indices[-1].astype(self.values[0].dtype)} if self.trials else {})


def any_names(**anything: Any) -> None:
    """Stands for the model and the state where only some of their names are being checked."""


def is_function(candidate: Any) -> bool:
    return callable(candidate) and not isinstance(candidate, Model | Distribution)


def evaluate(candidate: Any, point: Mapping[str, Any]) -> Any:
    """A model or a state as it is, or what a function makes of the names that it takes."""
    if not is_function(candidate):
        return candidate
    return candidate(**{name: point[name] for name in taken_names(candidate, list(point))})


def taken_names(function: Callable[..., Any], names: Sequence[str]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    taken = [p.name for p in parameters if p.name in names and p.kind != p.VAR_KEYWORD]
    if any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters):
        taken += sorted(set(names) - set(taken))
    return taken


def require_names(argument: str, function: Any, names: Sequence[str]) -> None:
    """`function`, unless it is None, must need nothing but some of `names`."""
    if function is None:
        return
    try:
        inspect.signature(function).bind(**dict.fromkeys(taken_names(function, names)))
    except TypeError as error:
        raise TypeError(
            f"`{argument}` must be a function of some of the names {', '.join(names)}: {error}."
        ) from None


def order_names(argument: str, names: Sequence[str], functions: Sequence[Any]) -> tuple[str, ...]:
    """`names` in the order in which the functions take them, each taken and none missing."""
    as_count(f"len({argument})", len(names))
    functions = [function for function in functions if is_function(function)]
    parameters = [p for f in functions for p in inspect.signature(f).parameters.values()]
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    ordered = tuple(dict.fromkeys(name for f in functions for name in taken_names(f, names)))
    for name in names:
        if name not in ordered:
            offered = ", ".join(p.name for p in named) or "none, since neither is a function"
            raise ValueError(
                f"`{argument}` has the name {name!r}, which neither the model nor the state takes. "
                f"Their parameters are: {offered}."
            )
    for parameter in named:
        if parameter.default is parameter.empty and parameter.name not in names:
            raise ValueError(f"`{argument}` has no entry for the parameter {parameter.name!r}.")
    return ordered


def _points_from_rows(rows: Sequence[Mapping[str, Any]]) -> Points:
    if not rows or any(not isinstance(r, Mapping) or r.keys() != rows[0].keys() for r in rows):
        raise ValueError("`axes` as a list must hold at least one dict, all with the same names.")
    return Points(**{name: [row[name] for row in rows] for name in rows[0]})
