"""Runs over a grid: set up, carried out in memory or into a store, and reported on."""

import contextlib
import dataclasses
import itertools
import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from oscred._compiler import is_eager
from oscred._result import Result, about
from oscred._support._checks import as_count
from oscred._support._tracing import is_traced, stop_gradient
from oscred._support._types import Report
from oscred._support._warnings import warn
from oscred.batch._grid import TRIAL, Axes, Grid, Piece, as_array, count
from oscred.batch._named_arguments import GivenModel, GivenState, evaluate, is_function, taken_names
from oscred.batch._processes import Team
from oscred.batch._progress import counting
from oscred.batch._sweep import Indices, Job, collect, fill, job_of, require_fits, sweep
from oscred.batch._system_family import SystemFamily
from oscred.batch._trouble import Trouble
from oscred.dynamics._method import Method
from oscred.dynamics._system import System
from oscred.dynamics.descriptions._ensemble import Ensemble
from oscred.dynamics.descriptions._hierarchy import UsualHierarchy
from oscred.models import Model
from oscred.solve._enough_moments import warn_if_truncated
from oscred.solve._settings import Settings, require_gradient, with_settings
from oscred.solve.delays._history_length import Rows, with_enough_history

_MOST_CORNERS = 16


class Plan(NamedTuple):
    """What to compute at each point, and how the values make a result over a grid.

    If `task` is a list, `make_job` shares the points among its members. `explain` puts
    into words why points have no label, from the counts of the task's `reasons` and of all points.
    `revise` sees the values of a result in memory, and may give a better plan to start anew with.
    """

    task: PyTree
    block: int
    result: Callable[..., Any]
    explain: Callable[[Counter[int], int], str] | None = None
    make_job: Callable[[PyTree, int], Job] | None = None
    revise: Callable[[dict[str, PyTree]], "Plan | None"] | None = None


class PieceStore(Protocol):
    """Where a grid is written piece by piece. Every process makes every call but `write`."""

    def claim(self, runs: "GridRuns", plan: Plan, sample: Result, team: Team) -> None:
        """Make the store, or refuse if it holds another job. `sample` is one point's result."""

    def pieces(self) -> Iterator[Piece]: ...

    def has(self, piece: Piece) -> bool: ...

    def write(self, piece: Piece, result: Result) -> None: ...

    def close(self, team: Team) -> Any:
        """What the user gets in place of a result."""


class Delivery(NamedTuple):
    """Where the work is done, where its result goes, and what is noted in its settings.

    A caller that accounts for unresolved points itself turns off the warning with `explains`.
    """

    progress: bool | None = None
    store: PieceStore | None = None
    distributed: bool = False
    notes: Mapping[str, object] | None = None
    explains: bool = True


class GridRuns:
    """A model and a state, or functions for them, over a grid of points."""

    def __init__(
        self,
        model: GivenModel,
        state: GivenState,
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
        if forwards:
            require_gradient(method)
        example = dict.fromkeys(self.grid.names + ((TRIAL,) if self.grid.trials else ()), 0.0)
        self.family = SystemFamily(model, state, example, method, settings, forwards)
        if isinstance(self.family.template.method, UsualHierarchy) and (ends := self._end_models()):
            chain = UsualHierarchy(ends)
            self.family = SystemFamily(model, state, example, chain, settings, forwards)
        self._example = {name: jnp.zeros(()) for name in example}
        self.template, self.subject = self.family.template, self.family.subject(example)

    def _end_models(self) -> list[Model]:
        """Those at the corners of the grid, if the model varies and is known there."""
        columns = stop_gradient(self.grid.as_dict())
        if not is_function(self.model) or is_traced(columns):
            return []
        names, models = taken_names(self.model, list(columns)), []
        ends = ((np.min(np.asarray(columns[k])), np.max(np.asarray(columns[k]))) for k in names)
        for corner in itertools.islice(itertools.product(*ends), _MOST_CORNERS):
            with contextlib.suppress(ValueError):  # an invalid point fails by itself
                models.append(evaluate(self.model, dict(zip(names, corner, strict=True))))
        return [] if is_traced(models := stop_gradient(models)) else models

    def settings_json(self, **more: object) -> str:
        """What a saved result records of how it was computed."""
        described = {
            "model": _describe(self.model),
            "state": _describe(self.state),
            "method": (self.method or self.template.method).describe(),
        }
        return json.dumps(
            described | more | self.family.settings.describe() | dict(self.delivery.notes or {})
        )

    def point(self, index: int) -> dict[str, np.float64]:
        """The arguments of the model and the state at a flat index."""
        return {k: np.float64(x) for k, x in self.grid.points(index).items() if k != TRIAL}

    def carry_out(self, plan: Plan) -> Any:
        """The result in memory, or the store that it has been streamed to."""
        delivery = self.delivery
        if (delivery.store or delivery.distributed) and is_traced((plan.task, self.grid)):
            raise ValueError("`store` and `distributed` cannot be used under jit, vmap or grad.")
        is_now = is_eager((plan.task, self.grid))
        if delivery.store is not None:
            return self._stream(plan, delivery.store)
        # Under jit, vmap or grad the whole grid becomes part of the traced program.
        if not is_now and plan.make_job is None and not delivery.distributed:
            values = sweep(plan.task, self.grid, plan.block, delivery.progress)
        else:
            values = collect(self.job(plan), self.grid, delivery.progress, delivery.distributed)
        if is_now and plan.revise and (better := plan.revise(values)):
            return self.carry_out(better)
        trouble = Trouble()
        trouble.note(values)
        self._warn_of(trouble, plan)
        # Only now, so that what `trouble` has taken need not travel to a GPU and back.
        values = jax.tree.map(lambda x: x if is_traced(x) else jax.device_put(x), values)
        return about(plan.result(self.grid, **values), self.subject)

    def job(self, plan: Plan) -> Job:
        """The work of a plan. Points whose chain of moments is too short run again."""
        first = self._job(plan)
        if self.template.with_more_moments() is None:
            return first

        def lengthened(node: PyTree) -> PyTree:
            return node.with_more_moments(self._example) if _is_family(node) else node

        def job(indices: Indices, report: Report) -> dict[str, PyTree]:
            values, task, system = first(indices, report), plan.task, self.template
            while (is_short := system.is_too_coarse(values["truncation_error"])).any():
                if (system := system.with_more_moments()) is None:
                    break
                rows, task = (
                    np.flatnonzero(is_short),
                    jax.tree.map(lengthened, task, is_leaf=_is_family),
                )
                again = self._job(plan._replace(task=task))(as_array(indices)[rows], lambda _: None)
                fill(values, rows, again)
            return values

        return job

    def _job(self, plan: Plan) -> Job:
        """Points whose history is too short for their delay run again."""
        family = self.family

        def job(indices: Indices, report: Report) -> dict[str, PyTree]:
            def attempt(settings: Settings, rows: Rows) -> dict[str, PyTree]:
                task, block, tell = plan.task, plan.block, report
                if (settings.past_steps or 0) > family.past_steps:  # these have been counted
                    task, tell = with_settings(task, lambda _: settings), lambda _: None
                    block = min(block, family.block_size(past_steps=settings.past_steps))
                some = indices if isinstance(rows, slice) else as_array(indices)[rows]
                if plan.make_job:
                    return plan.make_job(task, block)(some, tell)
                return job_of(task, self.grid, block)(some, tell)

            return with_enough_history(
                attempt, lambda values: values["status"], family.settings, self.template
            )

        return job

    def _stream(self, plan: Plan, store: PieceStore) -> Any:
        """Compute the pieces that a store lacks, taking turns with the other processes."""
        grid, job, team = self.grid, self.job(plan), Team.of(self.delivery.distributed)

        def compute(piece: Piece, report: Report, trouble: Trouble) -> Result:
            first = int(np.ravel_multi_index([side.start for side in piece], grid.shape))
            values, part = job(range(first, first + count(piece)), report), grid.part(piece)
            trouble.note(values, first)
            values = jax.tree.map(lambda x: x.reshape(part.shape + x.shape[1:]), values)
            return about(plan.result(part, **values), self.subject)

        team.wait()
        # One point shows the names, shapes and types of the arrays that the store needs.
        sample = compute((slice(0, 1),) * len(grid.shape), lambda _: None, Trouble())
        store.claim(self, plan, sample, team)
        mine, trouble = itertools.islice(store.pieces(), team.rank, None, team.size), Trouble()
        missing = [piece for piece in mine if not store.has(piece)]
        with counting(sum(map(count, missing)), "points", self.delivery.progress) as report:
            for piece in missing:
                if store.has(piece):  # another process is at the same job
                    report(count(piece))
                else:
                    store.write(piece, compute(piece, report, trouble))
        team.wait()
        self._warn_of(trouble, plan)
        return store.close(team)

    def _warn_of(self, trouble: Trouble, plan: Plan) -> None:
        """In an eager call, say how many points failed or have no label, and why."""
        if failures := trouble.failures:
            causes = [f"{n} because {code.message}" for code, n in failures.items()]
            message = f"{failures.total()} of {trouble.points} points failed: {'; '.join(causes)}."
            warn(message + ("" if trouble.invalid is None else self._why_invalid(trouble.invalid)))
        if trouble.reasons and plan.explain and self.delivery.explains:
            warn(plan.explain(trouble.reasons, trouble.points))
        warn_if_truncated(self.template, trouble.truncation_error)

    def _why_invalid(self, index: int) -> str:
        """Build the point again, now that its values can raise."""
        point = self.point(index)
        try:
            System(evaluate(self.model, point), evaluate(self.state, point), self.method)
        except ValueError as error:
            return f" At { {name: float(value) for name, value in point.items()} }: {error}"
        return ""


def _is_family(node: object) -> bool:
    return isinstance(node, SystemFamily)


def _describe(thing: Any) -> object:
    if is_function(thing):
        return {"function": getattr(thing, "__name__", type(thing).__name__)}
    if isinstance(thing, tuple | list):
        return [_describe(part) for part in thing]
    return thing.describe()
