"""What `scan` and `basin_map` share: setting up the points, and reporting on them."""

import dataclasses
import json
from typing import Any

import numpy as np

from oscred._checks import as_count, is_traced
from oscred.dynamics._ensemble import Ensemble
from oscred.dynamics._method import Method
from oscred.dynamics._system import System
from oscred.solve._endpoint import Family
from oscred.solve._grid import TRIAL, Axes, Grid, evaluate, is_function
from oscred.solve._integrate import NO_ENSEMBLE_GRADIENT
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
        trials: int | None = None,
    ) -> None:
        self.model, self.state, self.method = model, state, method
        self.grid = axes if isinstance(axes, Grid) else Grid.of(axes, model, state)
        if trials is not None:
            if not isinstance(method, Ensemble):
                raise ValueError("`trials` needs method=oscred.Ensemble(size, key).")
            self.grid = dataclasses.replace(self.grid, trials=as_count("trials", trials))
        if forwards and isinstance(method, Ensemble):
            raise ValueError(NO_ENSEMBLE_GRADIENT)
        example = dict.fromkeys(self.grid.names + (TRIAL,) * bool(self.grid.trials), 0.0)
        self.family = Family(model, state, example, method, settings, forwards)
        self.template = self.family.template

    def settings_json(self, **more: Any) -> str:
        described = {
            "model": _describe(self.model),
            "state": _describe(self.state),
            "method": (self.method or self.template.method).describe(),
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
        point.pop(TRIAL, None)
        try:
            System(evaluate(self.model, point), evaluate(self.state, point), self.method)
        except ValueError as error:
            return f" At {point}: {error}"
        return ""


def _describe(thing: Any) -> Any:
    if is_function(thing):
        return {"function": getattr(thing, "__name__", type(thing).__name__)}
    if isinstance(thing, tuple | list):
        return [_describe(part) for part in thing]
    return thing.describe()
