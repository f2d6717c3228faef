"""Gradients of a run by few parameters or by many."""

from collections.abc import Callable
from typing import Any

import diffrax
import jax
from jax import Array

from oscred.dynamics._method import Method
from oscred.solve._integrate import NO_ENSEMBLE_GRADIENT
from oscred.solve._settings import Settings, SolverOptions

# Forward mode compiles in half the time, and runs about as fast up to this many directions.
_MOST_FORWARDS = 64


def settings_for(parameters: int, method: Method | None, options: SolverOptions) -> Settings:
    """The user's options, with the adjoint that suits this many parameters."""
    if isinstance(method, Method) and method.sampling_error:
        raise ValueError(NO_ENSEMBLE_GRADIENT)
    forwards: Any = {"adjoint": diffrax.ForwardMode()} if parameters <= _MOST_FORWARDS else {}
    return Settings(**(forwards | options))


def is_forwards(settings: Settings) -> bool:
    return isinstance(settings.adjoint, diffrax.ForwardMode)


def value_and_gradient(
    function: Callable[[Array], tuple[Array, Any]], x: Array, settings: Settings
) -> tuple[tuple[Array, Any], Array]:
    """Like `jax.value_and_grad` with `has_aux`, in the mode that `settings` support."""
    if not is_forwards(settings):
        return jax.value_and_grad(function, has_aux=True)(x)

    def twice(x: Array) -> tuple[Array, tuple[Array, Any]]:
        value, extra = function(x)
        return value, (value, extra)

    gradient, results = jax.jacfwd(twice, has_aux=True)(x)
    return results, gradient
