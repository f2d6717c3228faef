"""The models that a recording is compared with, as a function of unit coordinates."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._compiler import Staged, compiled, stage_differentiable
from oscred.batch._box import Box
from oscred.batch._named_arguments import evaluate
from oscred.dynamics._system import require_model
from oscred.dynamics.memory._delay_line import DelayLine
from oscred.models import Model
from oscred.solve._integrate import Variational
from oscred.solve._settings import Settings, forward_mode

# A start that needs more steps than this between two measurements is of no use.
_MOST_STEPS = 2**14


class Family:
    """`model` and any initial `state` are functions of the names in `box` and in `held`.

    Attributes:
        build: The model and the state at a point.
        template: A model with shapes in place of numbers.
        settings: For `derivatives`.
    """

    def __init__(self, model: Any, state: Any, box: Box, held: Mapping[str, Any]) -> None:
        self.size, self._box, self._model, self._held = box.size, box, model, held
        may_jump = []

        def build(unit: Array) -> tuple[Model, Any]:
            point = {**held, **box.at(unit)}
            built = require_model(evaluate(model, point))
            may_jump.append(bool(built.jumps() or built._delays))
            return built, evaluate(state, point)

        with forward_mode(True):
            unit = jax.ShapeDtypeStruct((box.size,), np.float64)
            self.build = stage_differentiable(build, unit, lift_numbers=True)
        self.template, self.has_state = self.build.shapes[0], state is not None
        if self.template.common_noise is not None:
            raise ValueError(
                "`model` has common noise, whose path in the data is not known. Fit it without; "
                "the intervals allow for what all oscillators share."
            )
        # Jumps may move with the parameters, which no variational equation knows.
        settings = Settings(adjoint=Variational(), max_steps=_MOST_STEPS)
        self.settings = settings.forwards() if may_jump[0] else settings
        self._built = _built.given(self.build)
        for corner in (1e-9, 1 - 1e-9):
            self.at(np.full(self.size, corner))

    def at(self, unit: NDArray) -> tuple[Model, Any]:
        model, state, is_valid = self._built(unit)
        if not is_valid:
            values = {name: x.tolist() for name, x in self._box.at(unit.round(6)).items()}
            evaluate(self._model, {**self._held, **values})  # let it name what is wrong
            raise ValueError(f"`model` is not valid at {values}. Narrow `bounds`.")
        return model, state

    @functools.cached_property
    def line(self) -> DelayLine | None:
        """One that is long enough for the delays of all the models."""
        if not self.template._forces.signals:
            return None
        # Where all rates are near 0, the line that a model would choose is far too long.
        line: Any = DelayLine.longest([self.at(np.full(self.size, x))[0] for x in (0.5, 1 - 1e-9)])
        corners = np.vstack([np.eye(self.size), 1 - np.eye(self.size), np.zeros(self.size)])
        models = (self.at(corner.clip(1e-9, 1 - 1e-9))[0] for corner in corners)
        delays = [delay for model in models for delay in model._delays.values()]
        return DelayLine(jnp.asarray(max(map(float, [line.span, *delays]))), line.terms)


def derivatives(function: Callable[[Array], Array], unit: Array) -> tuple[Array, Array]:
    """The value, and on a last axis its derivatives. Each direction is solved by itself."""

    def along(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(function, (unit,), (direction,))

    values, slopes = jax.vmap(along)(jnp.eye(len(unit)))
    return values[0], jnp.moveaxis(slopes, 0, -1)


@compiled
def _built(build: Staged, unit: Array) -> tuple[Model, Any, Array]:
    model, state = build(unit)
    return model, state, model.is_valid()
