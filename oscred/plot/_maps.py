"""Pictures of values over one or two axes."""

from collections.abc import Container, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, ListedColormap, Normalize
from matplotlib.patches import Patch
from numpy.typing import ArrayLike, NDArray

from oscred.maps._results import BasinMap, GridResult, Scan
from oscred.plot._captions import angles_in, caption, letter
from oscred.plot._style import (
    UNRESOLVED_COLOR,
    attractor_colors,
    axes_or_new,
    label_axis,
    legend_above,
    outline_colors,
    symbol,
)


def basins(result: BasinMap, ax: Axes | None = None, *, at: dict[str, float] | None = None) -> Axes:
    """The basins in colour, with the first axis upwards.

    Args:
        result: A map over one or two axes.
        ax: Where to draw.
        at: For more axes, the values at which to hold the others.
    """
    axes, labels = section(result, result.labels, at)
    ax = axes_or_new(ax, (5.0, 4.2 if len(axes) == 2 else 1.8))
    palette = [UNRESOLVED_COLOR, *attractor_colors(result.names)]
    # The labels −1, 0, 1, … each lie in the middle of one colour.
    norm = Normalize(-1.5, len(result.attractors) - 0.5)
    paint(ax, axes, labels, result, cmap=ListedColormap(palette), norm=norm)
    names = ["unresolved", *result.names]
    handles = [Patch(color=color, label=name) for color, name in zip(palette, names, strict=True)]
    shown = handles[1:] + (handles[:1] if (labels < 0).any() else [])
    legend_above(ax, shown, columns=2 if max(map(len, names)) < 34 else 1)
    return caption(ax, result, more=_held(result, axes, at))


def domains(maps: Mapping[str, BasinMap], ax: Axes | None = None, *, attractor: int = 0) -> Axes:
    """The basin of one attractor in several maps over the same two axes, drawn over each other.

    Args:
        maps: The maps, by the names that the legend is to show.
        ax: Where to draw.
        attractor: The label whose domain is drawn; by default the least coherent.
    """
    ax, handles = axes_or_new(ax, (5.0, 4.2)), []
    for (name, result), color in zip(maps.items(), outline_colors(len(maps)), strict=True):
        axes, labels = section(result, result.labels)
        if len(axes) != 2 or result.grid.scattered:
            raise ValueError(f"`maps[{name!r}]` must be a grid over two axes, got {list(axes)}.")
        (y_name, y), (x_name, x) = axes.items()
        label_axis(ax.xaxis, x_name, x, angles_in(result.subject))
        label_axis(ax.yaxis, y_name, y, angles_in(result.subject))
        # Contours end at the outermost centres, so the map is padded out to the edges of its cells.
        x, y = (np.hstack([_cell_edges(v)[0], v, _cell_edges(v)[-1]]) for v in (x, y))
        inside = np.pad(labels == attractor, 1, mode="edge").astype(float)
        ax.contourf(x, y, inside, [0.5, 1.5], colors=[color], alpha=0.15)
        if np.ptp(inside):
            ax.contour(x, y, inside, [0.5], colors=[color], linewidths=1.2)
        handles.append(Patch(facecolor=(color, 0.15), edgecolor=color, label=name))
    legend_above(ax, handles, columns=3)
    aims = dict.fromkeys(name for m in maps.values() for name in m.names[attractor:][:1])
    return caption(ax, *maps.values(), more=f"the basin of {' or '.join(aims)}")


def scan(
    result: Scan,
    ax: Axes | None = None,
    *,
    gradient: str | None = None,
    population: int = 0,
    attractor: int = 0,
    auxiliary: str | None = None,
    at: dict[str, float] | None = None,
) -> Axes:
    """The final coherence, or with `gradient` its derivative along that axis.

    A scan with trials shows the probability of reaching `attractor` instead. `auxiliary` names a
    variable whose final value is shown: its modulus if it is complex, its mean if it is an array.
    """
    interval, color = [], "black"
    if auxiliary is not None:
        if auxiliary not in result.auxiliary:
            raise ValueError(
                f"`auxiliary` must be one of {list(result.auxiliary)}, got {auxiliary!r}."
            )
        values, label = np.asarray(result.auxiliary[auxiliary]), symbol(auxiliary)
        values, label = (abs(values), f"|{label}|") if np.iscomplexobj(values) else (values, label)
        values = values.mean(
            axis=tuple(range(len(result.dims) - bool(result.grid.trials), values.ndim))
        )
    elif result.grid.trials:
        values, *interval = result.probability(attractor)
        label = f"probability of {result.attractors[attractor].name}"
        color = attractor_colors([a.name for a in result.attractors])[attractor]
    else:
        values = np.asarray(result.coherence if gradient is None else result.gradient[gradient])
        values = values[..., population] if values.ndim > len(result.dims) else values
        label = "$|Z_1|$" if gradient is None else rf"$\partial|Z_1|/\partial${symbol(gradient)}"
    axes, values = section(result, values, at)
    ax = axes_or_new(ax)
    if len(axes) == 1:
        [(name, x)] = axes.items()
        ax.plot(x, values, "." if result.grid.scattered else "-", color=color)
        if interval:
            low, high = (section(result, end, at)[1] for end in interval)
            ax.vlines(x, low, high, color=color)
        label_axis(ax.xaxis, name, x, angles_in(result.subject))
        ax.set_ylabel(label)
        return caption(ax, result, more=_held(result, axes, at))
    style: dict[str, Any] = {"cmap": "cividis"} | ({} if auxiliary else {"vmin": 0, "vmax": 1})
    if gradient is not None:  # it is unbounded at a basin boundary
        style = {
            "cmap": "RdBu_r",
            "norm": CenteredNorm(halfrange=float(np.nanquantile(abs(values), 0.98))),
        }
    image = paint(ax, axes, values, result, **style)
    ax.figure.colorbar(image, ax=ax, label=label, extend="neither" if gradient is None else "both")
    return caption(ax, result, more=_held(result, axes, at))


def section(
    result: GridResult, values: ArrayLike, at: dict[str, float] | None = None
) -> tuple[dict[str, NDArray], NDArray]:
    """The one or two axes to draw, in rising order, and the values over them."""
    axes = {name: np.asarray(axis) for name, axis in result.axes.items()}
    values, at = np.asarray(values), at or {}
    if unknown := at.keys() - (set() if result.grid.scattered else axes.keys()):
        raise ValueError(f"`at` names {sorted(unknown)}, which are not axes of a grid.")
    if not result.grid.scattered:
        # From the last axis, so that dropping one does not move those still to come.
        for position, (name, axis) in reversed(list(enumerate(axes.items()))):
            if name in at or (len(axis) == 1 and len(axes) > 1):
                index = np.abs(axes.pop(name) - at.get(name, 0)).argmin()
            else:
                index = np.argsort(axis)
                axes[name] = axis[index]
            values = values.take(index, axis=position)
    if len(axes) not in (1, 2):
        raise ValueError(
            f"A picture needs one or two axes, and this result has {list(axes)}. Hold the others "
            "with `at={name: value}`."
        )
    return axes, values


def paint(ax: Axes, axes: dict[str, NDArray], values: NDArray, result: Any, **style: Any) -> Any:
    *vertical, (x_name, x) = axes.items()
    scattered, angles = (
        isinstance(result, GridResult) and result.grid.scattered,
        angles_in(result.subject),
    )
    label_axis(ax.xaxis, x_name, x, angles)
    if vertical:
        label_axis(ax.yaxis, *vertical[0], angles)
    else:
        ax.set_yticks([])
    y = vertical[0][1] if vertical else np.zeros(len(x) if scattered else 1)
    if scattered:
        return ax.scatter(x, y, c=values, s=12, linewidths=0, **style)
    return ax.pcolormesh(
        _cell_edges(x), _cell_edges(y), np.atleast_2d(values), rasterized=True, **style
    )


def _held(result: GridResult, shown: Container[str], at: dict[str, float] | None) -> str:
    """The values of the axes that a section does not show."""
    at = at or {}
    axes = {name: np.asarray(x) for name, x in result.axes.items() if name not in shown}
    values = [f"{letter(k)} = {x[abs(x - at.get(k, 0)).argmin()]:.4g}" for k, x in axes.items()]
    return f"at {', '.join(values)}" if values else ""


def _cell_edges(centers: NDArray) -> NDArray:
    if len(centers) == 1:
        return centers + np.array([-0.5, 0.5])
    padded = np.pad(centers, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2
