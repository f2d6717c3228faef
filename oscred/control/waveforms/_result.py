"""The result of `optimal_stimulus`."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Self

import equinox as eqx
import numpy as np
from numpy.typing import NDArray

from oscred._result import Finding, no_forces, summary_of
from oscred._support._console import printable
from oscred.attractors._attractor import Attractor
from oscred.control._results import compared_runs, success_in_words
from oscred.distributions._resets import Numbers
from oscred.dynamics._channel import Channel
from oscred.maps._estimate import Estimate
from oscred.models import Model, Waveform
from oscred.solve._run import Run
from oscred.solve._saved_run import SavedRun


class NearMiss(eqx.Module):
    """The waveform that came nearest, where none within the limits works.

    Attributes:
        waveform: That waveform.
        distance: How far from the target it leaves the state, in Z_1 and any memory.
        unstimulated: The same without a stimulus.
        amplitude: The least `max_amplitude` that was found to do, or None.
    """

    waveform: Waveform
    distance: float
    unstimulated: float
    amplitude: float | None

    def _summarised(self) -> dict[str, Any]:
        return summary_of(vars(self))


class OptimalStimulus(Finding):
    """What `optimal_stimulus` found.

    Attributes:
        waveform: The cheapest that works, constant on equal pieces; None if none was found. With
            `separate`, its values have a second axis for the populations.
        verified: Whether a separate run of `model` at a tighter tolerance reached the target. There
            is no waveform without it.
        message: The outcome in words.
        error: An estimate of the share of the cost that finer pieces would save; None if `pieces`
            was given.
        arrival: When that run had settled on the target.
        near_miss: How near the search came, if the limits allow no switch.
        trajectories: The work done, with a gradient counted as three.
        target: The attractor that was aimed for.
        success: The share of finite ensembles that reached it, if `ensemble` was given.
    """

    waveform: Waveform | None
    verified: bool
    message: str
    error: float | None
    arrival: float | None
    near_miss: NearMiss | None
    trajectories: int
    target: Attractor
    success: Estimate | None
    _model: Model
    _channel: Channel = eqx.field(static=True)
    _simulate: Callable[[Model, Numbers], Run[Any]]
    _saved_runs: tuple[SavedRun, ...] | None = None

    _summary = (
        "energy", "charge", "verified", "message", "error", "arrival", "trajectories", "channel",
        "target", "success", "waveform", "near_miss",
    )  # fmt: skip

    @property
    def channel(self) -> str:
        """Where the waveform goes: "h", "omega" or "current"."""
        return self._channel.name

    @property
    def energy(self) -> float | None:
        """∫|u|² dt, summed over the populations if each has a waveform of its own."""
        return self._integral(2)

    @property
    def charge(self) -> float | None:
        """∫|u| dt, likewise."""
        return self._integral(1)

    @property
    def charges(self) -> NDArray | None:
        """∫|u| dt for each population. None unless each has a waveform of its own."""
        if self.waveform is None or self.waveform.values.ndim == 1:
            return None
        return np.diff(self.waveform.times) @ np.abs(np.asarray(self.waveform.values))

    @property
    def shown(self) -> Waveform | None:
        """The waveform, or else the one that came nearest."""
        return self.waveform or (self.near_miss and self.near_miss.waveform)

    @property
    def model(self) -> Model:
        """The model with the waveform that is `shown`, if there is one."""
        if self._saved_runs is not None:
            no_forces()
        return self._channel.into(self._model, self.shown) if self.shown else self._model

    def simulate(self, ts: Numbers, *, stimulated: bool = True) -> Run[Any]:
        """The run from the initial state at t = 0, with the waveform or without it."""
        model = self.model  # which refuses a result from a file
        return self._simulate(model if stimulated else self._model, ts)

    def _shown_runs(self, t_final: float | None = None) -> Sequence[Run[Any] | SavedRun]:
        """Without the waveform and with it; by default until the state has settled."""
        if self._saved_runs is not None and t_final is None:
            return self._saved_runs
        if self.shown is None:
            return []
        usual = max(1.5 * float(self.shown.times[-1]), self.arrival or 0)
        return compared_runs(self.simulate, t_final or usual)

    def _for_file(self) -> Self:
        runs = tuple(SavedRun.of(run, order=1) for run in self._shown_runs())
        return dataclasses.replace(self, _model=None, _simulate=None, _saved_runs=runs)

    def __repr__(self) -> str:
        if self.waveform is None:
            return printable(f"OptimalStimulus({self.message})")
        values = np.asarray(self.waveform.values)
        text = f"energy {self.energy:.4g}, charge {self.charge:.4g}, peak {abs(values).max():.4g}"
        text += f"; {len(values)} pieces; verified"
        return f"OptimalStimulus({text}{success_in_words(self.success)})"

    def _integral(self, power: int) -> float | None:
        if self.waveform is None:
            return None
        sizes = np.abs(np.asarray(self.waveform.values))
        return float((np.diff(self.waveform.times) @ sizes**power).sum())
