"""Pictures of searches for a reset."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from oscred.control._results import CriticalCurve, Descent, MinimalReset
from oscred.maps._results import BasinMap
from oscred.plot._maps import basins as draw_basins
from oscred.plot._style import COLORS, axes_or_new, label_axis, legend_above, symbol


def search(result: MinimalReset, ax: Axes | None = None, *, basins: BasinMap | None = None) -> Axes:
    """The points that `minimal_reset` tried: their cost in turn, or their place on `basins`."""
    history = result.history
    best: Any
    if basins is None:
        ax, handles = axes_or_new(ax, (5.5, 3.5)), []
        x, y, best = history.trajectories, history.cost, (result.trajectories, result.cost)
        ax.set(xlabel="trajectories", ylabel="cost")
    else:
        names = basins.grid.names
        if len(names) != 2 or any(np.ndim(history.params.get(name, 0)) != 1 for name in names):
            raise ValueError(f"`basins` must be a map over two numbers of the search, got {names}.")
        ax = draw_basins(basins, ax)
        handles = list(ax.get_legend().legend_handles)  # pyright: ignore[reportOptionalMemberAccess]
        y, x = (history.params[name] for name in names)
        best = [(result.params or {}).get(name) for name in reversed(names)]
    dots = {
        "ls": "",
        "ms": 3.5,
        "mew": 0.7,
        "color": "black",
        "scalex": basins is None,
        "scaley": basins is None,
    }
    handles += ax.plot(x[history.works], y[history.works], "o", mfc="white", label="works", **dots)
    handles += ax.plot(x[~history.works], y[~history.works], "x", label="fails", **dots)
    if result.cost is not None:
        star = dots | {"ms": 13, "mfc": COLORS[6], "clip_on": False}
        handles += ax.plot(*best, "*", label=f"cheapest: {result.cost:.6g}", **star)
    legend_above(ax, handles, columns=3)
    return ax


def descent(result: Descent, ax: Axes | None = None) -> Axes:
    """The loss of each start of `desynchronize`, step by step."""
    ax = axes_or_new(ax, (5.0, 3.2))
    ax.plot(result.history, color=COLORS[0], lw=1, alpha=0.7)
    ax.set(xlabel="step", ylabel="loss")
    ax.margins(x=0)
    return ax


def critical(result: CriticalCurve, ax: Axes | None = None, *, color: str = "black") -> Axes:
    """A critical curve over one axis. Pass the axes of a basin map to draw it there."""
    if len(result.axes) != 1:
        raise ValueError(f"A curve needs one axis, and this result has {list(result.axes)}.")
    ax, [(name, x)] = axes_or_new(ax, (5.0, 3.2)), result.axes.items()
    ax.plot(x, result.values, color=color)
    label_axis(ax.xaxis, name, x)
    ax.set_ylabel(symbol(result.name))
    return ax
