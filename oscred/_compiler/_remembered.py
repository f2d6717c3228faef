"""Results that are kept by the values of their arguments."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from oscred._compiler._call_key import call_key
from oscred._compiler._compiled import table_for_settings

_Function = TypeVar("_Function", bound=Callable[..., Any])
_MOST_RESULTS = 16


def remembered(function: _Function) -> _Function:
    """For an eager function of pytrees of numbers, whose result no caller changes.

    A user's own subclass may read anything, so a call that holds one is not remembered.
    """

    @functools.wraps(function)
    def recall(*args: Any, **kwargs: Any) -> Any:
        leaves, structure = jax.tree.flatten((args, kwargs))
        key = structure, *((x.dtype, x.shape, x.tobytes()) for x in map(np.asarray, leaves))
        results = table_for_settings().setdefault(remembered, {}).setdefault(function, {})
        if (result := results.get(key)) is None:
            result = function(*args, **kwargs)
            if call_key(structure):
                results[key] = result
            for old in list(results)[:-_MOST_RESULTS]:
                results.pop(old, None)
        return result

    return recall  # pyright: ignore[reportReturnType]


def forget() -> None:
    """Every result, but no compiled code."""
    table_for_settings().pop(remembered, None)
