"""The curves and the regions of a diagram in two parameters."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from oscred.batch._box import Box
from oscred.continuation._diagram import Diagram
from oscred.continuation._regions import PIXELS, Partition, pixels_of
from oscred.plot._style import COLORS

_CURVES = {
    "fold": (COLORS[0], "fold"),
    "hopf": (COLORS[5], "Hopf"),
    "branch": (COLORS[2], "branch point"),
    "cycle fold": ("#7B3294", "cycle fold"),
    "period doubling": ("#8C6D31", "period doubling"),
    "torus": (COLORS[3], "torus"),
    "homoclinic": ("black", "homoclinic"),
}
_SHADES = (
    "#D5E8F5", "#FCE8BE", "#CFEBDD", "#F3D9E8", "#DDD8F0", "#F8D2C0", "#EEF0B4", "#B5DDE0",
    "#E3D3BE", "#B9C6EA", "#BFDFA8", "#E8B9C0",
)  # fmt: skip
_NO_ATTRACTOR, _UNKNOWN = "white", "#DDDDDD"


def draw_curves(ax: Axes, result: Diagram) -> list[Line2D]:
    """Gives one line of each kind, for the legend."""
    handles = {}
    for branch in result.branches:
        (color, name), (x, y) = _CURVES[branch.kind], branch.params.values()
        # A homoclinic curve may run along a fold, which is to show beneath it.
        width, order = (0.9, 2.1) if branch.kind == "homoclinic" else (1.7, 2)
        is_hard = np.fmax(branch.first_lyapunov[:-1], branch.first_lyapunov[1:]) > 0
        for rows in np.split(np.arange(len(is_hard)), np.flatnonzero(np.diff(is_hard)) + 1):
            label, dashes = ("subcritical Hopf", (0, (3, 2))) if is_hard[rows[0]] else (name, "-")
            rows = np.append(rows, rows[-1] + 1)
            [handles[label]] = ax.plot(
                x[rows], y[rows], color=color, lw=width, ls=dashes, zorder=order, label=label
            )
    return [*handles.values()]


def draw_regions(ax: Axes, result: Diagram) -> list[Patch]:
    """Each set of attractors has a shade. A region whose attractors are not known is grey.

    One that lacks a curve is hatched, and each place in it gets the shade of the nearest sample.
    """
    if not result.regions:
        return []
    box = Box(result.bounds, ()).geometric_where_wide()
    curves = [box.unit(np.transpose([*branch.params.values()])) for branch in result.branches]
    places = box.unit(np.array([[*region.params.values()] for region in result.regions]))
    sets = sorted({region.attractors for region in result.regions}, key=lambda x: (len(x), x))
    shades = [_SHADES[k % len(_SHADES)] if x else _NO_ATTRACTOR for k, x in enumerate(sets)]
    # The index −1, of a pixel that has no place, picks the last entry.
    indices = np.array([*(sets.index(region.attractors) for region in result.regions), len(sets)])
    edges = np.asarray(box.values(np.linspace([0, 0], [1, 1], PIXELS + 1)))
    partition = Partition(curves)
    ax.pcolormesh(
        *edges.T,
        indices[partition.nearest(places)].T,
        cmap=ListedColormap([*shades, _UNKNOWN]),
        vmin=-0.5,
        vmax=len(sets) + 0.5,
        rasterized=True,
        zorder=0,
    )
    pairs = zip(sets, shades, strict=True)
    handles = [Patch(fc=shade, ec="0.6", lw=0.5, label=result.in_words(x)) for x, shade in pairs]
    labels, counts = np.unique(partition.labels[pixels_of(places)], return_counts=True)
    if (is_doubtful := np.isin(partition.labels, labels[counts > 1])).any():
        centres = (edges[:-1] + edges[1:]).T / 2
        hatched = ax.contourf(*centres, is_doubtful.T, [0.5, 2], colors="none", hatches=["/"])
        hatched.set(edgecolor="0.6", linewidth=0, zorder=0.5)
        handles.append(Patch(fc="white", ec="0.6", lw=0.5, hatch="//", label="borders in doubt"))
    return handles
