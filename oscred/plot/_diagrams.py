"""Bifurcation diagrams."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from oscred.batch._box import WIDEST_EVEN
from oscred.continuation._diagram import Branch, Diagram
from oscred.maps._results import BasinMap, Fractions
from oscred.plot._captions import angles_in, caption
from oscred.plot._planes import draw_curves, draw_regions
from oscred.plot._style import (
    COLORS,
    UNRESOLVED_COLOR,
    attractor_colors,
    axes_or_new,
    label_axis,
    legend_above,
    symbol,
)

_COLORS = {
    "fixed point": COLORS[2],
    "rotating": COLORS[1],
    "cycle": COLORS[3],
    "incoherence": COLORS[0],
}
# For each kind of special point: its marker, the tag beside it, and its name in the legend.
_MARKS = {
    "fold": ("o", "F", "fold"),
    "hopf": ("s", "H", "Hopf"),
    "branch": ("P", "B", "branch point"),
    "cycle fold": ("D", "FC", "cycle fold"),
    "period doubling": ("^", "PD", "period doubling"),
    "torus": ("v", "T", "torus"),
    "homoclinic": ("*", "Hom", "homoclinic"),
    "cusp": ("^", "C", "cusp"),
    "takens-bogdanov": ("D", "TB", "Takens–Bogdanov"),
    "bautin": ("s", "GH", "Bautin"),
}
_CROWDED = 0.035  # of the axes: a tag that would come nearer to a like one is left out
# Where a tag may stand, in points, and about how many of those the axes measure.
_SIDES = np.array(
    [(0, 10), (15, 0), (-15, 0), (0, -11), (15, 10), (-15, 10), (15, -10), (-15, -10)]
)
_POINTS = np.array([380, 240])
_MOST_DRAWN = 4  # populations or entries, unless `index` picks one


def diagram(
    result: Diagram,
    ax: Axes | None = None,
    *,
    quantity: str | None = None,
    index: int | None = None,
    fractions: Fractions | BasinMap | None = None,
    log: bool | Sequence[str] | None = None,
) -> Axes:
    """Branches against one parameter, or curves in two, with their special points.

    Stable branches are solid and unstable ones dashed. A cycle is drawn by its least and greatest
    values, with a shade between them where it is stable. In a plane, each region is shaded by its
    attractors, and subcritical Hopf curves are dashed.

    Args:
        result: The diagram.
        ax: The axes to draw on.
        quantity: "coherence", an output such as "rate", or an auxiliary variable. By default the
            rate if there is one, or else the coherence.
        index: Which population, or which entry of an auxiliary variable. By default up to four.
        fractions: Basin fractions or a basin map along the same parameter, to lie beneath.
        log: Whether the parameters get logarithmic axes, or the names of those that do. By default
            those whose range spans a factor of 100.
    """
    name, *second = result.bounds
    if second and (quantity or fractions is not None):
        raise ValueError("`quantity` and `fractions` need a diagram in one parameter.")
    quantity = result.quantity(quantity)
    ax = axes_or_new(ax, (6.0, 5.8) if second or fractions is not None else (6.0, 4.4))
    marks: dict[str, list[tuple[float, float]]] = {}
    if second:
        handles = [*draw_curves(ax, result), *draw_regions(ax, result)]
    else:
        handles = _branch_handles(result)
        for branch in result.branches:
            _draw_branch(ax, branch, quantity, index)
    for point in result.points:
        heights = (
            [point.params[second[0]]] if second else _entries(point.high[quantity][None], index)[0]
        )
        marks.setdefault(point.kind, []).extend((point.params[name], y) for y in heights)

    ax.set(xlim=result.bounds[name], xscale=_scale(result, name, log))
    angles = angles_in(result.subject)
    if second:
        ax.set(ylim=result.bounds[second[0]], yscale=_scale(result, second[0], log))
        label_axis(ax.yaxis, second[0], result.bounds[second[0]], angles)
    else:
        ax.set_ylabel("$|Z_1|$" if quantity == "coherence" else symbol(quantity))
    handles = [*handles, *_draw_marks(ax, marks), *_draw_gaps(ax, result)]
    lowest = ax if fractions is None else _draw_fractions(ax, fractions, name)
    label_axis(lowest.xaxis, name, result.bounds[name], angles)
    legend_above(
        ax, handles, columns=2 if max(len(str(x.get_label())) for x in handles) > 26 else 3
    )
    return caption(ax, result)


def _entries(values: NDArray, index: int | None) -> NDArray:
    columns = values.reshape(len(values), -1)
    if index is None:
        return columns[:, :_MOST_DRAWN]
    if not -columns.shape[1] <= index < columns.shape[1]:
        raise ValueError(f"`index` must be below {columns.shape[1]}, got {index}.")
    return columns[:, [index]]


def _scale(result: Diagram, name: str, log: bool | Sequence[str] | None) -> str:
    low, high = result.bounds[name]
    if log is None:
        return "log" if 0 < WIDEST_EVEN * low < high else "linear"
    if isinstance(log, bool):
        chosen = list(result.bounds) if log else []
    else:
        chosen = np.atleast_1d(log).tolist()
    if not set(chosen) <= result.bounds.keys():
        raise ValueError(f"`log` must name some of {', '.join(result.bounds)}; got {log!r}.")
    if name in chosen and low <= 0:
        raise ValueError(f"`{name}` starts at {low:g}, so it cannot have a logarithmic axis.")
    return "log" if name in chosen else "linear"


def _kind(branch: Branch) -> str:
    is_incoherent = branch.high["coherence"].max() < 1e-6
    return "incoherence" if is_incoherent else branch.kind


def _draw_branch(ax: Axes, branch: Branch, quantity: str, index: int | None) -> None:
    [x], color = branch.params.values(), _COLORS[_kind(branch)]
    low, high = (_entries(ends[quantity], index) for ends in (branch.low, branch.high))
    first = 0
    # One line for each run of segments that share their stability and their direction.
    kinds = zip(branch.stable[:-1] | branch.stable[1:], np.diff(x) > 0, strict=True)
    for (is_stable, rises), stretches in itertools.groupby(kinds):
        last = first + len(list(stretches))
        rows, first = slice(first, last + 1), last  # neighbours share a point, and so join
        style: Any = {"lw": 1.8, "zorder": 2.2} if is_stable else {"lw": 1.0, "ls": (0, (4, 3))}
        # Twins lie on each other, and their dashes must not fill each other's gaps.
        way = slice(None, None, 1 if rises else -1)
        for ends in (low, high) if branch.kind == "cycle" else (low,):
            ax.plot(x[rows][way], ends[rows][way], color=color, **style)
        if is_stable and branch.kind == "cycle":
            for below, above in zip(low[rows].T, high[rows].T, strict=True):
                ax.fill_between(x[rows], below, above, color=color, alpha=0.12, lw=0)


def _branch_handles(result: Diagram) -> list[Line2D]:
    kinds = dict.fromkeys(map(_kind, result.branches))
    handles = [Line2D([], [], color=_COLORS[kind], lw=1.8, label=kind) for kind in kinds]
    return [*handles, Line2D([], [], color="0.4", lw=1, ls=(0, (4, 3)), label="unstable")]


def _draw_marks(ax: Axes, marks: dict[str, list[tuple[float, float]]]) -> list[Line2D]:
    ax.margins(y=0.08)  # room for the tags
    ax.autoscale_view()
    to_axes = ax.transData + ax.transAxes.inverted()
    taken = [to_axes.transform(place) for places in marks.values() for place in places]
    handles, tagged = [], []
    for kind, places in marks.items():
        marker, tag, name = _MARKS[kind]
        style = {"marker": marker, "ms": 8 if marker == "*" else 5, "mfc": "white", "mew": 1}
        handles += ax.plot(
            *np.transpose(places), ls="", color="k", zorder=3, label=f"{tag}: {name}", **style
        )
        for place in places:
            here = to_axes.transform(place)
            if any(other == tag and np.linalg.norm(at - here) < _CROWDED for other, at in tagged):
                continue
            # The first side that is free, or else the freest.
            room = np.linalg.norm((here + _SIDES / _POINTS)[:, None] - taken, axis=2).min(axis=1)
            side = _SIDES[np.minimum(room, _CROWDED).argmax()]
            ax.annotate(
                tag,
                place,
                tuple(side),
                textcoords="offset points",
                ha="center",
                va="center",
                size=8,
            )
            tagged.append((tag, here))
            taken.append(here + side / _POINTS)
    return handles


def _draw_gaps(ax: Axes, result: Diagram) -> list[Line2D]:
    """Where the diagram is not all that there is: in a plane, or else along the lower edge."""
    (name, *second), handles = result.bounds, []
    if second and result.lost:
        places = np.transpose([[*gap.params.values()] for gap in result.lost])
        return ax.plot(*places, "x", color="#B2182B", label="curve lost", zorder=3)
    gaps = [("no stable branch reached", "|", result.unexplained)]
    gaps += [("branch lost", "x", [gap.params[name] for gap in result.lost])]
    for label, marker, values in gaps:
        if len(values):
            style: Any = {"transform": ax.get_xaxis_transform(), "marker": marker, "label": label}
            handles += ax.plot(values, np.full(len(values), 0.025), ls="", color="#B2182B", **style)
    return handles


def _draw_fractions(ax: Axes, fractions: Fractions | BasinMap, name: str) -> Axes:
    """In a panel beneath, which it returns."""
    if isinstance(fractions, BasinMap):
        fractions = fractions.fractions_along(name)
    if [*fractions.axes] != [name]:
        raise ValueError(f"`fractions` must have the one axis {name!r}, got {[*fractions.axes]}.")
    below, x = ax.inset_axes((0, -0.36, 1, 0.32), sharex=ax), np.asarray(fractions.axes[name])
    order, shares = np.argsort(x), np.array([*fractions.values.values()])
    names, colors = (
        [*fractions.names, "unresolved"],
        [*attractor_colors(fractions.names), UNRESOLVED_COLOR],
    )
    areas = below.stackplot(
        x[order], shares[:, order], colors=colors, labels=names, step="mid", lw=0
    )
    below.set(ylim=(0, 1), ylabel="basins", xlim=ax.get_xlim())
    shown = [area for area, share in zip(areas, shares, strict=True) if share.any()]
    placing = {"loc": "upper left", "bbox_to_anchor": (0, -0.42), "borderaxespad": 0}
    below.legend(handles=shown, ncols=2, frameon=False, fontsize="small", **placing)
    ax.tick_params(labelbottom=False)
    return below
