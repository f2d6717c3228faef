"""How the names of a point reach the user's functions for the model and the state."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jax.typing import ArrayLike

from oscred._support._checks import as_count
from oscred.distributions import Distribution
from oscred.dynamics._system import State
from oscred.models import Model

# What a user may give for a model or a state: itself, or a function of some names that makes one.
GivenModel = Model | Callable[..., Model]
GivenState = State | Callable[..., State]


def any_names(**anything: object) -> None:
    """Stands for the model and the state where only some of their names are being checked."""


def is_function(candidate: object) -> bool:
    return callable(candidate) and not isinstance(candidate, Model | Distribution)


def evaluate(candidate: Any, point: Mapping[str, ArrayLike]) -> Any:
    """A model or a state as it is, or what a function makes of the names that it takes."""
    if not is_function(candidate):
        return candidate
    return candidate(**{name: point[name] for name in taken_names(candidate, list(point))})


def taken_names(function: Any, names: Sequence[str]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    taken = [p.name for p in parameters if p.name in names and p.kind != p.VAR_KEYWORD]
    if any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters):
        taken += sorted(set(names) - set(taken))
    return taken


def require_names(
    argument: str, function: Callable[..., object] | None, names: Sequence[str]
) -> None:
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
