"""What becomes of a result whose truncation error is too large: a longer chain, or a warning."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np
from jax.typing import ArrayLike

from oscred._support._tracing import is_traced
from oscred._support._warnings import warn
from oscred.dynamics._method import Method
from oscred.dynamics._system import System

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class _TooFewMomentsError(Exception):
    def __init__(self, longer: Method) -> None:
        self.longer = longer


def with_enough_moments(call: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """For a call with a keyword `method`, which starts anew when `require_accuracy` says so."""

    @functools.wraps(call)
    def repeated(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        while True:
            try:
                return call(*args, **kwargs)
            except _TooFewMomentsError as shortfall:
                kwargs["method"] = shortfall.longer

    return repeated


def require_accuracy(system: System, error: ArrayLike) -> None:
    """Within `with_enough_moments`. Warns where the system has no more moments to give."""
    is_short = not is_traced(error) and system.is_too_coarse(error).any()
    if is_short and (longer := system.with_more_moments()):
        raise _TooFewMomentsError(longer.method)
    warn_if_truncated(system, error)


def warn_if_truncated(system: System, error: ArrayLike) -> None:
    if is_traced(error) or not system.is_too_coarse(error).any():
        return
    warn(
        f"The truncation is too coarse: it may have moved Z_1 by {np.nanmax(error):.1e}. "
        + system.method.truncation_advice
    )
