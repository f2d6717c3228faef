"""The results of the searches."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._result import Drawable
from oscred._support._checks import plain, short_text
from oscred._support._console import printable
from oscred._support._tracing import is_traced
from oscred.attractors._attractor import Attractor
from oscred.batch._grid import Grid
from oscred.distributions._resets import Numbers
from oscred.maps._estimate import Estimate
from oscred.models import Model
from oscred.solve._run import Run


class Descent(Drawable):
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

    def to_dict(self) -> dict[str, Any]:
        """The outcome as plain Python objects, ready for JSON."""
        numbers = {"loss": plain(self.loss), "coherence": plain(self.coherence)}
        return {"params": _plain(self.params), **numbers, "vanished": self.vanished}

    def __repr__(self) -> str:
        remark = "; the gradient vanished" if self.vanished else ""
        return f"Descent(coherence {short_text(self.coherence)} at {_listed(self.params)}{remark})"


class Suppression(Drawable):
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
        model: The model with these parameters.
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

    def simulate(self, ts: Numbers, *, stimulated: bool = True) -> Run[Any]:
        """The run from the initial state at t = 0, with the inputs or without them."""
        return self._simulate(self.model if stimulated else self.model.without_inputs(), ts)

    def to_dict(self) -> dict[str, Any]:
        """The outcome as plain Python objects, ready for JSON."""
        names = "loss coherence power later verified sensitive message trajectories window"
        outcome = {"params": _plain(self.params)} | {k: getattr(self, k) for k in names.split()}
        return outcome | ({"later": None} if np.isnan(self.later) else {})

    def __repr__(self) -> str:
        text = f"coherence {self.coherence:.4g}, power {self.power:.4g} at {_listed(self.params)}"
        verdict = "verified" if self.verified else f"not verified, later {self.later:.4g}"
        return f"Suppression({text}; {verdict}{'; gradients mislead' * self.sensitive})"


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


class MinimalReset(Drawable):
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

    def to_dict(self) -> dict[str, Any]:
        """The outcome as plain Python objects, ready for JSON."""
        return {
            "cost": self.cost,
            "params": self.params and _plain(self.params),
            "verified": self.verified,
            "message": self.message,
            "trajectories": self.trajectories,
            "target": self.target.name,
            "success": self.success and self.success.to_dict(),
        }

    def __repr__(self) -> str:
        if self.params is None:
            return f"MinimalReset({self.message})"
        text = f"cost {self.cost:.7g} at {_listed(self.params)}; verified"
        text += success_in_words(self.success)
        return f"MinimalReset({text}; {self.trajectories} trajectories)"


class CriticalCurve(Drawable):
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


def success_in_words(success: Estimate | None) -> str:
    return (
        "; succeeds in {:.0%} of ensembles ({:.0%} to {:.0%})".format(*success) if success else ""
    )


def _plain(params: dict[str, Array]) -> dict[str, Any]:
    return {name: plain(x) for name, x in params.items()}


def _listed(params: dict[str, Array]) -> str:
    return printable(", ".join(f"{name}={short_text(value)}" for name, value in params.items()))
