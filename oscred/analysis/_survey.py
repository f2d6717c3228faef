"""What `scan` and `basin_map` share: setting up the points, and reporting on them."""

import dataclasses
import json
from collections import Counter
from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from oscred._checks import as_count, is_traced
from oscred._warnings import warn
from oscred.analysis._unresolved import Reason, count_reasons, explain
from oscred.dynamics._ensemble import Ensemble
from oscred.dynamics._method import Method
from oscred.dynamics._system import System
from oscred.solve._endpoint import Family
from oscred.solve._grid import TRIAL, Axes, Grid, evaluate, is_function
from oscred.solve._integrate import NO_ENSEMBLE_GRADIENT
from oscred.solve._settings import Settings
from oscred.solve._simulate import warn_if_truncated
from oscred.solve._status import Status, count_failures
from oscred.solve._sweep import Job, collect, job_of, require_fits, sweep


class Plan(NamedTuple):
    """What to compute at each point, and how the values make a result over a grid.

    If `task` is a list, `make_job` shares the points among its members. `horizon` names the
    argument that ends a run.
    """

    task: Any
    block: int
    result: Callable[..., Any]
    horizon: str
    make_job: Callable[[Any], Job] | None = None

    def job(self, grid: Grid) -> Job:
        return self.make_job(self.task) if self.make_job else job_of(self.task, grid, self.block)


class Delivery(NamedTuple):
    """Where the work is done, where its result goes, and what is noted in its settings.

    A caller that accounts for unresolved points itself turns off the warning with `explains`.
    """

    progress: bool | None = None
    store: str | PathLike[str] | None = None
    distributed: bool = False
    notes: Mapping[str, Any] | None = None
    explains: bool = True


class Trouble:
    """A tally of what has gone wrong, over one piece of a grid after another."""

    def __init__(self) -> None:
        self.points, self.truncation_error = 0, 0.0
        self.failures: Counter[Status] = Counter()
        self.reasons: Counter[Reason] = Counter()
        self.invalid: int | None = None

    def note(self, values: dict[str, Any], first: int = 0) -> None:
        """Takes from a task's values those that are no part of a result."""
        status, truncation_error = values["status"], values.pop("truncation_error")
        reasons = values.pop("reasons")
        if is_traced(status):
            return
        self.reasons += count_reasons(reasons)
        self.points += status.size
        self.failures.update(count_failures(status))
        largest = np.fmax.reduce(np.asarray(truncation_error), axis=None)
        self.truncation_error = float(np.fmax(self.truncation_error, largest))
        if self.invalid is None and Status.INVALID_INPUT in self.failures:
            self.invalid = first + int(np.argmax(np.asarray(status) == Status.INVALID_INPUT))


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
        delivery: Delivery = Delivery(),  # noqa: B008
    ) -> None:
        self.model, self.state, self.method = model, state, method
        self.grid = axes if isinstance(axes, Grid) else Grid.of(axes, model, state)
        if trials is not None:
            if not isinstance(method, Ensemble):
                raise ValueError("`trials` needs method=oscred.Ensemble(size, key).")
            self.grid = dataclasses.replace(self.grid, trials=as_count("trials", trials))
        self.delivery = delivery
        require_fits(self.grid.size, is_stored=delivery.store is not None)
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
        return json.dumps(
            described | more | self.family.settings.describe() | dict(self.delivery.notes or {})
        )

    def carry_out(self, plan: Plan) -> Any:
        """The result in memory, or the store that it has been streamed to."""
        delivery = self.delivery
        if (delivery.store or delivery.distributed) and is_traced((plan.task, self.grid)):
            raise ValueError("`store` and `distributed` cannot be used under jit, vmap or grad.")
        if delivery.store is not None:
            from oscred.io._stream import stream

            return stream(self, plan)
        if plan.make_job is None and not delivery.distributed:
            values = sweep(plan.task, self.grid, plan.block, delivery.progress)
        else:
            values = collect(
                plan.job(self.grid), self.grid, delivery.progress, delivery.distributed
            )
        trouble = Trouble()
        trouble.note(values)
        self.warn_of(trouble, plan.horizon)
        return plan.result(self.grid, **values)

    def warn_of(self, trouble: Trouble, horizon: str) -> None:
        """In an eager call, say how many points failed or have no label, and why."""
        if failures := trouble.failures:
            causes = [f"{count} because {code.message}" for code, count in failures.items()]
            message = f"{failures.total()} of {trouble.points} points failed: {'; '.join(causes)}."
            warn(message + ("" if trouble.invalid is None else self._why_invalid(trouble.invalid)))
        if trouble.reasons and self.delivery.explains:
            warn(explain(trouble.reasons, trouble.points, horizon))
        warn_if_truncated(self.template.method, trouble.truncation_error)

    def _why_invalid(self, index: int) -> str:
        """Build the point again, now that its values can raise."""
        point = {name: np.float64(value) for name, value in self.grid.points(index).items()}
        point.pop(TRIAL, None)
        try:
            System(evaluate(self.model, point), evaluate(self.state, point), self.method)
        except ValueError as error:
            return f" At { {name: float(value) for name, value in point.items()} }: {error}"
        return ""


def _describe(thing: Any) -> Any:
    if is_function(thing):
        return {"function": getattr(thing, "__name__", type(thing).__name__)}
    if isinstance(thing, tuple | list):
        return [_describe(part) for part in thing]
    return thing.describe()
