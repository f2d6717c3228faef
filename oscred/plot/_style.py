"""Colours, labels and ticks that all pictures share."""

import re
from collections.abc import Container, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, pyplot
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.gridspec import SubplotSpec
from numpy.typing import ArrayLike

from oscred.plot._angles import is_angle, mark_in_pi

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLORS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")
UNRESOLVED_COLOR = "#BBBBBB"

_SYMBOLS = {"eps": "varepsilon", "epsilon": "varepsilon", "phi": "varphi", "phase": "varphi"}
_SYMBOLS |= {
    name: name
    for name in ("alpha", "beta", "gamma", "eta", "theta", "kappa", "omega", "psi", "tau")
}


_SHADES = {
    "incoherence": (COLORS[0], COLORS[4]),
    "rotating": (COLORS[1], COLORS[5], COLORS[6], "#8C6D31"),
    "fixed point": (COLORS[2], "#A6DBA0", "#00544A", "#999933"),
    "cycle": (COLORS[3], "#7B3294", "#F4C8E0", "#882255"),
    "torus": ("#44AA99", "#332288", "#88CCEE"),
    "chaotic": ("#B2182B", "#4D0A12", "#F4A582"),
}


def attractor_colors(names: Sequence[str]) -> list[Any]:
    """Each kind has its own shades, which go by the names and not by the labels."""
    free, chosen = {kind: iter(shades) for kind, shades in _SHADES.items()}, {}
    for index in sorted(range(len(names)), key=names.__getitem__):
        shades = free.get(names[index].partition(",")[0], iter(()))
        # Past its own shades a kind takes every seventh of 20 colours, so neighbours differ.
        chosen[index] = next(shades, colormaps["tab20b"](len(chosen) * 7 % 20))
    return [chosen[index] for index in range(len(names))]


def outline_colors(count: int) -> list[Any]:
    """For several outlines of one basin: none is the first shade of a kind of attractor."""
    more = (colormaps["tab20b"](k * 7 % 20) for k in range(count))
    return [COLORS[5], COLORS[4], "#7B3294", "#999933", "#000000", *more][:count]


def colors(count: int) -> list[Any]:
    if count <= len(COLORS):
        return list(COLORS[:count])
    return list(colormaps["cividis"](np.linspace(0, 1, count)))


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (5.0, 4.0)) -> Axes:
    return pyplot.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def cell_of(ax: Axes) -> SubplotSpec:
    if (cell := ax.get_subplotspec()) is None:
        raise ValueError("`ax` must be a subplot, so that it can be split into panels.")
    return cell


def split(top: Axes, rows: int) -> list[Axes]:
    """Panels over one time axis, in the place of `top`."""
    first, *others = cell_of(top).subgridspec(rows, 1)
    top.set_subplotspec(first)
    panels = [top, *(top.figure.add_subplot(other, sharex=top) for other in others)]
    for panel in panels[:-1]:
        panel.tick_params(labelbottom=False)
        panel.xaxis.label.set_visible(False)
    return panels


def symbol(name: str) -> str:
    """`phi0` as φ₀, `eps` as ε, and other names as they are."""
    if len(name) == 1 and name.isalpha():
        return f"${name}$"
    match = re.fullmatch(r"([a-z]+)_?(\d*)", name)
    if match is None or match[1] not in _SYMBOLS:
        return name.replace("$", r"\$")
    return rf"$\{_SYMBOLS[match[1]]}" + (f"_{{{match[2]}}}$" if match[2] else "$")


def label_axis(axis: Axis, name: str, values: ArrayLike = (), angles: Container[str] = ()) -> None:
    """Name an axis. One that holds an angle is marked in π."""
    axis.set_label_text(symbol(name))
    if is_angle(name, values, angles):
        mark_in_pi(axis)


def legend_above(ax: Axes, handles: Any = None, columns: int = 2) -> None:
    placing = {"loc": "lower left", "bbox_to_anchor": (0, 1.01), "borderaxespad": 0}
    ax.legend(handles=handles, ncols=columns, frameon=False, fontsize="small", **placing)
