"""The models that a recording is compared with, as a function of unit coordinates."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred.batch._box import Box
from oscred.batch._family import Family, Point
from oscred.batch._named_arguments import GivenModel, GivenState, evaluate
from oscred.dynamics._system import State, require_model
from oscred.dynamics.memory._delay_line import DelayLine
from oscred.models import Model
from oscred.solve._integrate import Variational
from oscred.solve._settings import Settings

# A start that needs more steps than this between two measurements is of no use.
_MOST_STEPS = 2**14


class AtUnit(eqx.Module):
    family: Family[tuple[Model, State | None]]
    box: Box

    def __call__(self, unit: Array) -> tuple[Model, State | None]:
        return self.family.build(self.box.at(unit))


class Candidates:
    """`model` and any initial `state` are functions of the names in `box` and in `held`.

    Attributes:
        build: The model and the state at unit coordinates, as a pytree that can be traced.
        template: A model with shapes in place of numbers.
        settings: Solver options under which `derivatives` can differentiate a run.
    """

    def __init__(
        self, model: GivenModel, state: GivenState | None, box: Box, held: Mapping[str, Any]
    ) -> None:
        self.size, self._box, self._model, self._held = box.size, box, model, held

        def build(point: Point) -> tuple[Model, State | None]:
            point = {**held, **point}
            return require_model(evaluate(model, point)), evaluate(state, point)

        self._family = Family(build, box.example, forwards=True)
        self.build = AtUnit(self._family, box)
        self.template, self.has_state = self._family.template[0], state is not None
        if self.template.common_noise is not None:
            raise ValueError(
                "`model` has common noise, whose path in the data is not known. Fit it without; "
                "the intervals allow for what all oscillators share."
            )
        settings = Settings(adjoint=Variational(), max_steps=_MOST_STEPS)
        self.settings = settings.forwards() if self._family.has_breakpoints else settings
        for corner in (1e-9, 1 - 1e-9):
            self.at(np.full(self.size, corner))

    def at(self, unit: NDArray) -> tuple[Model, State | None]:
        def by_hand(**values: ArrayLike) -> Model:
            return evaluate(self._model, {**self._held, **values})

        return self._family.require(self._box.at(unit), by_hand)

    @functools.cached_property
    def line(self) -> DelayLine | None:
        """One that is long enough for the delays of all the models."""
        if not self.template._forces.signals:
            return None
        # Where all rates are near 0, the line that a model would choose is far too long.
        line: Any = DelayLine.longest([self.at(np.full(self.size, x))[0] for x in (0.5, 1 - 1e-9)])
        corners = np.vstack([np.eye(self.size), 1 - np.eye(self.size), np.zeros(self.size)])
        models = (self.at(corner.clip(1e-9, 1 - 1e-9))[0] for corner in corners)
        delays = [model._longest_delay for model in models]
        return DelayLine(jnp.asarray(max(map(float, [line.span, *delays]))), line.terms)


def derivatives(function: Callable[[Array], Array], unit: Array) -> tuple[Array, Array]:
    """The value, and on a last axis its derivatives. Each direction is solved by itself."""

    def along(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(function, (unit,), (direction,))

    values, tangents = jax.vmap(along)(jnp.eye(len(unit)))
    return values[0], jnp.moveaxis(tangents, 0, -1)
