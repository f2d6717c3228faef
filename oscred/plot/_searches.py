"""Pictures of searches for a reset."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from oscred.control._results import CriticalCurve, Descent, MinimalReset
from oscred.maps._results import BasinMap
from oscred.plot._angles import is_angle
from oscred.plot._captions import angles_in, caption, letter
from oscred.plot._maps import basins as draw_basins
from oscred.plot._maps import section
from oscred.plot._style import axes_or_new, label_axis, legend_above


def search(result: MinimalReset, ax: Axes | None = None, *, basins: BasinMap | None = None) -> Axes:
    """The points that `minimal_reset` tried: their cost in turn, or their place on `basins`."""
    history, angles = result.history, angles_in(result.subject)
    best: Any
    if basins is None:
        ax, handles = axes_or_new(ax, (5.5, 3.5)), []
        x, y, best = history.trajectories, history.cost, (result.trajectories, result.cost)
        ax.set(xlabel="trajectories", ylabel="cost")
    else:
        names = basins.grid.names
        if len(names) != 2 or any(np.ndim(history.params.get(name, 0)) != 1 for name in names):
            raise ValueError(f"`basins` must be a map over two numbers of the search, got {names}.")
        ax = draw_basins(basins, axes_or_new(ax, (5.5, 5.0)))
        _trace_boundary(ax, basins)
        handles = list(ax.get_legend().legend_handles)  # pyright: ignore[reportOptionalMemberAccess]
        y, x = (history.params[name] for name in names)
        best = [(result.params or {}).get(name) for name in reversed(names)]
    dots = {
        "ls": "",
        "mew": 0.5,
        "color": "black",
        "scalex": basins is None,
        "scaley": basins is None,
    }
    small: dict[str, Any] = dots | {"ms": 3.5 if basins is None else 2.2}
    handles += ax.plot(x[history.works], y[history.works], "o", mfc="white", label="works", **small)
    handles += ax.plot(x[~history.works], y[~history.works], "x", label="fails", **small)
    if result.params is not None:
        ring = dots | {"ms": 11, "mfc": "none", "mew": 1.3, "clip_on": False, "zorder": 4}
        handles += ax.plot(*best, "o", label="cheapest", **ring)
    legend_above(ax, handles, columns=2 if basins is not None else 3)
    return caption(ax, result, more=_outcome(result, angles))


def _trace_boundary(ax: Axes, basins: BasinMap) -> None:
    """Above the markers, which crowd along it."""
    axes, labels = section(basins, basins.labels)
    if labels.ndim == 2:
        y, x = axes.values()
        for label in np.unique(labels)[1:]:
            ax.contour(
                x, y, 1.0 * (labels == label), [0.5], colors="white", linewidths=0.8, zorder=3
            )


def _outcome(result: MinimalReset, angles: set[str]) -> str:
    if result.params is None:
        return f"no reset was found that reaches {result.target.name}"

    def text(name: str, x: float) -> str:
        in_pi = f" ({x / np.pi:.3f}π)" if is_angle(name, angles=angles) else ""
        return f"{letter(name)} = {x:.4g}{in_pi}"

    numbers = [text(name, float(x)) for name, x in result.params.items() if x.ndim == 0]
    return f"cheapest: cost {result.cost:.6g}" + (f" at {', '.join(numbers)}" if numbers else "")


def descent(result: Descent, ax: Axes | None = None) -> Axes:
    """The loss of each start of `desynchronize`, step by step."""
    ax = axes_or_new(ax, (5.0, 3.2))
    ax.plot(result.history, color="black", lw=1, alpha=0.6)
    ax.set(xlabel="step", ylabel="loss")
    ax.margins(x=0)
    return caption(ax, result)


def critical(result: CriticalCurve, ax: Axes | None = None, *, color: str = "black") -> Axes:
    """A critical curve over one axis. Pass the axes of a basin map to draw it there."""
    if len(result.axes) != 1:
        raise ValueError(f"A curve needs one axis, and this result has {list(result.axes)}.")
    ax, [(name, x)] = axes_or_new(ax, (5.0, 3.2)), result.axes.items()
    ax.plot(x, result.values, color=color)
    label_axis(ax.xaxis, name, x, angles_in(result.subject))
    label_axis(ax.yaxis, result.name, angles=angles_in(result.subject))
    return caption(ax, result)
