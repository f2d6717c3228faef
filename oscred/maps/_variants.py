"""A model that is a function of parameters: which of them matter in the long run."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._compiler import compiled, eagerly
from oscred._support._checks import slack
from oscred._support._tracing import is_traced, stop_gradient
from oscred.batch._family import Family
from oscred.batch._in_batches import in_batches
from oscred.batch._named_arguments import evaluate, is_function, taken_names
from oscred.models import Model
from oscred.models._regime import signature


class Variants:
    """The models at some points, which are given as columns with one row for each point.

    Attributes:
        names: The names that the model takes.
        is_known: Whether the models are free of traced numbers.
    """

    def __init__(self, model: Any, columns: Mapping[str, Any]) -> None:
        self.names = taken_names(model, list(columns)) if is_function(model) else []
        self._columns = stop_gradient({name: columns[name] for name in self.names})
        if is_function(model):
            example = {name: np.zeros(values.shape[1:]) for name, values in self._columns.items()}
            model = Family(functools.partial(evaluate, model), example, forwards=False)
        self._model: Model | Family[Model] = stop_gradient(model)
        self.is_known = not is_traced((self._model, self._columns))

    @property
    def first(self) -> dict[str, NDArray]:
        return {name: np.asarray(values)[0] for name, values in self._columns.items()}

    def at(self, values: Mapping[str, ArrayLike]) -> Model | None:
        """The model at the first point, but for these values. None if it is not valid."""
        if not isinstance(self._model, Family):
            return self._model
        point = {
            k: np.asarray(x, jnp.result_type(float)) for k, x in (self.first | {**values}).items()
        }
        with eagerly():
            return self._model.at(point)

    def single(self) -> Model | None:
        """A model whose attractors are those at every point, or None if there is none."""
        if not isinstance(self._model, Family):
            return self._model
        return self.at({}) if self.is_known and not self.moving() else None

    def moving(self) -> list[str]:
        """The names that change what the model becomes. A single pulse's parameters do not."""
        columns = {name: np.asarray(values) for name, values in self._columns.items()}
        varied = [name for name, values in columns.items() if (values != values[0]).any()]
        if not varied or isinstance(self._model, Model) or self._model.template.autonomous:
            return varied
        with eagerly():
            everywhere = self._signatures(columns, [])
            moving = [k for k in varied if _differ(everywhere, self._signatures(columns, [k]))]
            held = [name for name in varied if name not in moving]
            if len(held) > 1 and _differ(everywhere, self._signatures(columns, held)):
                return varied
        return moving

    def _signatures(self, columns: dict[str, NDArray], held: list[str]) -> tuple[NDArray, ...]:
        values = (np.broadcast_to(x[:1], x.shape) if k in held else x for k, x in columns.items())
        return in_batches(_signatures.given((self._model, self.names)), *values, size=256)


def _differ(first: tuple[NDArray, ...], second: tuple[NDArray, ...]) -> bool:
    def differ(x: NDArray, y: NDArray) -> bool:
        size = np.abs(x) + np.abs(y)
        allowed = slack() / 10 * (size + np.nanmedian(np.nan_to_num(size), axis=1, keepdims=True))
        return bool((np.abs(x - y) > allowed).any())

    return any(map(differ, first, second))


@compiled
def _signatures(shared: tuple[Family[Model], list[str]], *columns: Array) -> tuple[Array, ...]:
    """Numbers that characterise the forces which remain after the last edge, for each row."""

    def of_point(*values: Array) -> tuple[Array, ...]:
        model = shared[0].build(dict(zip(shared[1], values, strict=True)))
        # An invalid point fails by itself, and says nothing about the others.
        return tuple(jnp.where(model.is_valid(), x, jnp.nan) for x in signature(model))

    return jax.vmap(of_point)(*columns)
