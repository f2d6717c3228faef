"""What a reset costs, as a function of unit coordinates."""

import functools
from collections.abc import Callable

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._compiler import Staged, compiled, stage_differentiable
from oscred._support._checks import as_real
from oscred.batch._box import Box
from oscred.batch._named_arguments import evaluate, require_names


class Cost:
    """Gives the value and the gradient. A search asks for the same point many times."""

    def __init__(self, cost: str | Callable[..., ArrayLike], box: Box) -> None:
        self._box, self._dtype, self._known = box, box.low.dtype, {}
        if isinstance(cost, str) and cost not in box.names:
            raise ValueError(
                f"`cost` must be one of {', '.join(box.names)} or a function, got {cost!r}."
            )
        if isinstance(cost, str):
            is_counted = np.zeros(box.size)
            box.named(is_counted)[cost][...] = 1
            low, high, wraps = jax.device_get((box.low, box.high, box.wraps))
            linear = low @ is_counted, (high - low) * is_counted
            self._compute = functools.partial(_linear, *linear, wraps)
            return
        require_names("cost", cost, box.names)
        staged = stage_differentiable(
            lambda params: as_real("cost", evaluate(cost, params)), box.example, lift_numbers=True
        )
        self._compute = _with_gradient.given(staged, box)

    def __call__(self, x: NDArray) -> tuple[float, NDArray]:
        x = x.astype(self._dtype)
        if (key := x.tobytes()) not in self._known:
            value, gradient = map(np.asarray, self._compute(x))
            if not np.isfinite(value):
                raise ValueError(f"`cost` must be finite, but is {value} at {self._box.at(x)}.")
            self._known[key] = (
                float(value),
                np.where(np.isfinite(gradient), gradient, 0).astype(float),
            )
        return self._known[key]


def _linear(
    offset: float, gradient: NDArray, wraps: NDArray, x: NDArray
) -> tuple[NDArray, NDArray]:
    return offset + gradient @ np.where(wraps, x % 1, np.minimum(np.maximum(x, 0), 1)), gradient


@compiled
def _with_gradient(cost: Staged, box: Box, x: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(lambda x: cost(box.at(x)))(x)
