"""What `scan` and `basin_map` share: setting up the points, and reporting on them."""

import json
from typing import Any

import numpy as np

from oscred._checks import is_traced
from oscred.dynamics._method import Method
from oscred.dynamics._system import System
from oscred.solve._endpoint import Family
from oscred.solve._grid import Axes, Grid, evaluate, is_function
from oscred.solve._settings import Settings
from oscred.solve._simulate import warn_if_truncated
from oscred.solve._status import Status, count_failures, warn


class Survey:
    """A model and a state, or functions for them, over a grid of points."""

    def __init__(
        self,
        model: Any,
        state: Any,
        axes: Axes | Grid,
        method: Method | None,
        settings: Settings,
        forwards: bool = False,
    ) -> None:
        self.model, self.state = model, state
        self.grid = axes if isinstance(axes, Grid) else Grid.of(axes, model, state)
        example = dict.fromkeys(self.grid.names, 0.0)
        self.family = Family(model, state, example, method, settings, forwards)
        self.template = self.family.template

    def settings_json(self, **more: Any) -> str:
        described = {
            "model": _describe(self.model),
            "state": _describe(self.state),
            "method": type(self.template.method).__name__,
        }
        return json.dumps(described | more | self.family.settings.describe())

    def warn_of_trouble(self, status: Any, truncation_error: Any, first: int = 0) -> None:
        """In an eager call, say how many points failed and why."""
        if is_traced(status):
            return
        if failures := count_failures(status):
            causes = [f"{count} because {code.message}" for code, count in failures.items()]
            message = (
                f"{sum(failures.values())} of {status.size} points failed: {'; '.join(causes)}."
            )
            if Status.INVALID_INPUT in failures:
                invalid = np.argmax(np.asarray(status).ravel() == Status.INVALID_INPUT)
                message += self._why_invalid(first + int(invalid))
            warn(message)
        warn_if_truncated(self.template.method, truncation_error)

    def _why_invalid(self, index: int) -> str:
        """Build the point again, now that its values can raise."""
        point = {name: float(value) for name, value in self.grid.points(index).items()}
        try:
            System(evaluate(self.model, point), evaluate(self.state, point), self.template.method)
        except ValueError as error:
            return f" At {point}: {error}"
        return ""


def _describe(thing: Any) -> Any:
    if is_function(thing):
        return {"function": getattr(thing, "__name__", type(thing).__name__)}
    if isinstance(thing, tuple | list):
        return [_describe(part) for part in thing]
    return thing.describe()
