"""The results of the searches."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Self

import equinox as eqx
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._result import Finding, Result, no_forces
from oscred._support._checks import short_text
from oscred._support._console import printable
from oscred._support._tracing import is_traced
from oscred.attractors._attractor import Attractor
from oscred.batch._grid import Grid
from oscred.distributions._resets import Numbers
from oscred.maps._estimate import Estimate
from oscred.models import Model
from oscred.solve._run import Run
from oscred.solve._saved_run import SavedRun

_TIMES_SHOWN = 1200


class Descent(Finding):
    """What `desynchronize` found.

    Attributes:
        params: The best parameters.
        loss: Their loss, penalty included.
        coherence: Their final |Z_1|, one for each population if there are several.
        history: The loss at each step (rows) of each start (columns).
        paths: The parameters at each step of each start.
        vanished: Whether the gradient was too small everywhere to learn from.
    """

    params: dict[str, Array]
    loss: Array
    coherence: Array
    history: Array
    paths: dict[str, Array]
    vanished: bool

    _summary = "params", "loss", "coherence", "vanished"

    def __repr__(self) -> str:
        remark = "; the gradient vanished" if self.vanished else ""
        return f"Descent(coherence {short_text(self.coherence)} at {_listed(self.params)}{remark})"


class Suppression(Finding):
    """What `suppress_synchrony` found.

    Attributes:
        params: The best parameters.
        loss: coherence + price·power.
        coherence: The mean coherence over the window.
        power: The mean of |u|² over the window, summed over the inputs.
        later: The mean coherence over the following window, which is ten times longer.
        verified: Whether that is about as low.
        sensitive: Whether gradients mislead at these parameters.
        message: The outcome in words.
        trajectories: The number of runs made.
        window: Its start and end.
        pooled: Whether the coherence is that of all populations together.
        model: The model with these parameters; None in a result from a file.
    """

    params: dict[str, Array]
    loss: float
    coherence: float
    power: float
    later: float
    verified: bool
    sensitive: bool
    message: str
    trajectories: int
    window: tuple[float, float]
    pooled: bool
    model: Model
    _simulate: Callable[[Model, Numbers], Run[Any]]
    _saved_runs: tuple[SavedRun, ...] | None = None

    _summary = (
        "params", "loss", "coherence", "power", "later", "verified", "sensitive", "message",
        "trajectories",
    )  # fmt: skip

    def simulate(self, ts: Numbers, *, stimulated: bool = True) -> Run[Any]:
        """The run from the initial state at t = 0, with the inputs or without them."""
        if self._saved_runs:
            no_forces()
        return self._simulate(self.model if stimulated else self.model.without_inputs(), ts)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"window": self.window}

    def _shown_runs(self) -> Sequence[Run[Any] | SavedRun]:
        """Without the inputs and with them, through the window and twice as long again."""
        start, end = self.window
        return self._saved_runs or compared_runs(self.simulate, end + 2 * (end - start))

    def _for_file(self) -> Self:
        runs = tuple(SavedRun.of(run, order=1) for run in self._shown_runs())
        return dataclasses.replace(self, model=None, _simulate=None, _saved_runs=runs)

    def __repr__(self) -> str:
        text = f"coherence {self.coherence:.4g}, power {self.power:.4g} at {_listed(self.params)}"
        verdict = "verified" if self.verified else f"not verified, later {self.later:.4g}"
        return f"Suppression({text}; {verdict}{'; gradients mislead' if self.sensitive else ''})"


class SearchHistory(eqx.Module):
    """Every point that a search tried, in order.

    Attributes:
        params: The parameters, with the points on the first axis.
        cost: The cost of each.
        works: Whether each reached the target.
        trajectories: How many trajectories had been run by then.
    """

    params: dict[str, NDArray]
    cost: NDArray
    works: NDArray
    trajectories: NDArray


class MinimalReset(Finding):
    """What `minimal_reset` found.

    Attributes:
        params: The cheapest parameters that work, or None if none were found.
        cost: Their cost, or None.
        verified: Whether a separate run at a tighter tolerance took them to the target. There are
            no parameters without it.
        message: The outcome in words.
        trajectories: The work done, with a gradient counted as three.
        target: The attractor that was aimed for.
        success: The share of finite ensembles that reached it, if `ensemble` was given.
        history: Every point that was tried.
    """

    params: dict[str, Array] | None
    cost: float | None
    verified: bool
    message: str
    trajectories: int
    target: Attractor
    success: Estimate | None
    history: SearchHistory

    _summary = "cost", "params", "verified", "message", "trajectories", "target", "success"

    def __repr__(self) -> str:
        if self.params is None:
            return f"MinimalReset({self.message})"
        text = f"cost {self.cost:.7g} at {_listed(self.params)}; verified"
        text += success_in_words(self.success)
        return f"MinimalReset({text}; {self.trajectories} trajectories)"


class CriticalCurve(Result):
    """The least value of one parameter that reaches the target, at each point of the others.

    Attributes:
        name: That parameter.
        values: Its least values; NaN where none works.
    """

    grid: Grid
    name: str = eqx.field(static=True)
    values: Array

    @property
    def axes(self) -> dict[str, Array]:
        """The values of the other parameters."""
        return self.grid.as_dict()

    def __repr__(self) -> str:
        heading = printable(f"{self.name} over {', '.join(self.grid.names)}")
        if is_traced(self) or np.isnan(self.values).all():
            return f"CriticalCurve({heading})"
        return f"CriticalCurve({heading}, least {np.nanmin(self.values):.7g})"


def compared_runs(simulate: Callable[..., Run[Any]], t_final: float) -> list[Run[Any]]:
    """For a picture: a result's run without its stimulus, and with it."""
    ts = np.linspace(0, t_final, _TIMES_SHOWN)
    return [simulate(ts, stimulated=False), simulate(ts, stimulated=True)]


def success_in_words(success: Estimate | None) -> str:
    return (
        "; succeeds in {:.0%} of ensembles ({:.0%} to {:.0%})".format(*success) if success else ""
    )


def _listed(params: dict[str, Array]) -> str:
    return printable(", ".join(f"{name}={short_text(value)}" for name, value in params.items()))
