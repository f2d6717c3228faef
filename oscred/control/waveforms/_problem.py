"""One switch to be made: its scenarios, as quick runs for the search and as exact ones."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._support._checks import as_real
from oscred._support._types import EitherArray, Report
from oscred.attractors._attractor import AttractorLike
from oscred.attractors.search._listed import GivenAttractors
from oscred.batch._box import Box
from oscred.control._lingering import Lingering
from oscred.control._scenarios import Errors, Scenarios
from oscred.control.waveforms._driven import Driven, replayed
from oscred.control.waveforms._trials import Trials
from oscred.distributions import Distribution, PerPopulation
from oscred.dynamics._channel import Channel
from oscred.dynamics._method import Method
from oscred.dynamics._system import State
from oscred.models import Model, Waveform
from oscred.models._pace import pace
from oscred.numerics._bisection import Bracket, bisect
from oscred.solve._enough_moments import require_accuracy
from oscred.solve._settings import Settings
from oscred.solve._status import Status
from oscred.solve.tape._recorder import Recorder

# The errors that every stimulus can have, beside those of the model.
_OWN_ERRORS = {"amplitude": (0.0, 0.0), "phase": (0.0, 0.0)}
_DEEPEST = 0.1  # of its scale; a waveform that must grow by more is no longer near the optimum


class Problem:
    """Waveforms are arrays by piece and channel, in multiples of `unit`."""

    def __init__(
        self,
        model: Model,
        state: State,
        channel: Channel,
        duration: float,
        unit: float,
        margin: Mapping[str, float],
        aim: tuple[GivenAttractors, int | AttractorLike, ArrayLike | None],
        method: Method | None,
        settings: Settings,
        report: Report,
    ) -> None:
        """`aim` is the user's `attractors`, `target` and `t_max`."""
        _require_known_errors(model, margin)

        def turned(amplitude: EitherArray, phase: EitherArray) -> State:
            if "phase" not in margin:
                return state
            if isinstance(state, Distribution | PerPopulation):
                return state.rotate(phase)
            return tuple(population.rotate(phase) for population in state)

        box = Box(_OWN_ERRORS, (), turned)
        self.cases = Scenarios(model, turned, box, margin, *aim, method, settings)
        self.channel, self.duration, self.unit = channel, duration, unit
        self._populations = model.populations
        self.trajectories, self.status, self._report = 0, Status.OK, report
        self.end = duration  # like the status, that of the last exact run
        self._point = {name: as_real(name, x) for name, x in box.example.items()}
        self._built: dict[Any, Any] = {}

    def trials(self, widening: float) -> Trials:
        """For the extreme errors. `widening` is that of the attractors' neighbourhoods."""
        steps, rate = self.cases.settings.max_steps, pace(self.cases.model).coupling
        recorders = [Recorder(x.widened(widening), self.duration, steps) for x in self._corners]
        return Trials(recorders, rate, self._count, self.channel.sites)

    def waveform(self, u: NDArray) -> Waveform:
        values = u[:, 0] if u.shape[1] == 1 else u[:, 0] + 1j * u[:, 1]
        if (sites := self.channel.sites) > 1:
            values = self.channel.for_all(values.reshape(sites, -1).T, self._populations)
        return Waveform(np.linspace(0, self.duration, len(values) + 1), self.unit * values)

    def works(self, u: NDArray, cases: list[Errors]) -> bool:
        """By exact runs."""
        for errors in cases:
            waveform = self.waveform(u * (1 + errors.get("amplitude", 0.0)))
            scenario = self._under(errors)
            works, t, status, error = replayed(scenario, self._point, self.channel, waveform)
            self._count(1)
            self.status, self.end = Status(int(status)), float(t)
            if not works:
                return False
        require_accuracy(scenario.settle.family.template, error)  # pyright: ignore[reportPossiblyUnboundVariable]
        return True

    def verified(
        self, scaled: Callable[[float], NDArray], scale: float, depth: float
    ) -> NDArray | None:
        """`scaled` at `depth` inside the basin, whose boundary the search has put at `scale`.

        None if no scale near that works.
        """
        corners, offsets = self.cases.corners(), depth * 4.0 ** np.arange(20)
        offsets = offsets[offsets <= max(_DEEPEST, depth)]

        def works(scale: float) -> bool:
            return self.works(scaled(scale), corners)

        # Exact runs put the boundary a little elsewhere, so it is bracketed anew in growing steps.
        if (high := next(filter(works, scale + offsets), None)) is None:
            return None
        below = high - 2 * offsets
        low = next((s for s in below if not works(s)), below[-1])
        bracket = Bracket(np.array([[high]]), np.array([[low]]))
        high = bisect(lambda s, rows: np.array(works(s.item())), bracket, 3 * depth).inside.item()
        lattice = self.cases.lattice()
        return next((u for u in map(scaled, high + offsets) if self.works(u, lattice)), None)

    @functools.cached_property
    def _corners(self) -> list[Driven]:
        def driven(errors: Errors) -> Driven:
            gain = self.unit * (1 + errors.get("amplitude", 0.0))
            return Driven.of(self._under(errors), self._point, gain, self.channel, self.duration)

        return [*map(driven, self.cases.corners())]

    def _count(self, trajectories: int) -> None:
        self.trajectories += trajectories
        self._report(trajectories)

    def _under(self, errors: Errors) -> Lingering:
        errors = {name: x for name, x in errors.items() if name != "amplitude" and x}
        if (key := tuple(errors.items())) not in self._built:
            self._built[key] = self.cases.under(errors)
        return self._built[key]


def _require_known_errors(model: Model, margin: Mapping[str, float]) -> None:
    own = model.params if isinstance(model.params, dict) else {}
    for name in margin:
        if name in own and name in _OWN_ERRORS:
            raise ValueError(
                f"`margin[{name!r}]` could mean the model's parameter or the {name} of the "
                "stimulus. Give the parameter another name."
            )
    for name in margin:
        if name not in _OWN_ERRORS and not hasattr(model, name):
            raise ValueError(
                f"`margin` names {name!r}. It can name {', '.join([*_OWN_ERRORS, 'gamma', *own])}."
            )
    if not margin.get("amplitude", 0) < 1:
        raise ValueError(
            f"`margin['amplitude']` is a share, such as 0.1 for 10%; got {margin['amplitude']}."
        )
