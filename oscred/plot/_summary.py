"""The picture of a recording's summary."""

import numpy as np
from matplotlib.axes import Axes

from oscred.plot._angles import mark_in_pi
from oscred.plot._recordings import time_label, with_breaks
from oscred.plot._style import axes_or_new, cell_of, colors, legend_above, split
from oscred.signals._summary import PartSummary, Summary

_BINS, _MOST_LABELS = 30, 12


def summary(result: Summary, ax: Axes | None = None) -> Axes:
    """The coherence, some offsets and the amplitude over time, above the oscillators' periods.

    Each part, population or group has a colour. `ax` shrinks to the top panel, which is returned.
    """
    parts = result.parts
    is_many = max(part.oscillators for part in parts) > 1
    names = ["$|Z_1|$", "offset"] if is_many else []
    names += ["amplitude"] if any(part.curves.amplitude for part in parts) else []
    top = axes_or_new(ax, (6.4, 1.2 + 1.45 * (len(names) + is_many)))
    histogram = None
    if is_many:
        grid = cell_of(top).subgridspec(2, 1, height_ratios=[len(names), 0.8])
        top.set_subplotspec(grid[0])
        histogram = top.figure.add_subplot(grid[1])
    panels = dict(zip(names, split(top, len(names)) if names[1:] else [top], strict=False))
    periods = np.concatenate([part.curves.periods for part in parts])
    periods = periods[np.isfinite(periods)]
    for part, color in zip(parts, colors(max(len(parts), 2)), strict=False):
        coherence, (ts, offsets), amplitude, own = part.curves
        if amplitude is not None:
            panels["amplitude"].plot(*amplitude, color=color, lw=1.1)
        if histogram is None or part.oscillators == 1:
            continue
        panels["$|Z_1|$"].plot(*with_breaks(*coherence), color=color, label=_label(part))
        # No line is drawn where an offset wraps round.
        is_wrapping = abs(np.diff(offsets, axis=0, prepend=offsets[:1])) > np.pi
        panels["offset"].plot(ts, np.where(is_wrapping, np.nan, offsets), color=color, lw=0.5)
        if len(periods):
            edges = np.histogram_bin_edges(
                periods, _BINS, tuple(np.quantile(periods, [0.01, 0.99]))
            )
            histogram.stairs(np.histogram(own, edges)[0], edges, color=color, lw=1.2)
    for name, panel in panels.items():
        panel.set(ylabel=name, xlim=(min(x.start for x in parts), max(x.end for x in parts)))
        if name != "offset":
            panel.set_ylim(0, 1.02 if name == "$|Z_1|$" else None)
        elif max(map(abs, panel.get_ylim())) > np.pi / 2:
            panel.set_ylim(-np.pi, np.pi)
            mark_in_pi(panel.yaxis)
    [top, *panels.values()][-1].set_xlabel(time_label(result.time_unit))
    if histogram is not None:
        histogram.set(xlabel=time_label(result.time_unit, "period"), ylabel="oscillators")
        if 1 < len(parts) <= _MOST_LABELS:
            legend_above(top, columns=4)
    return top


def _label(part: PartSummary) -> str:
    population = "" if part.population is None else f"population {part.population}"
    label = ", ".join(filter(None, [part.group, population])) or f"from {part.start:.4g}"
    return label.replace("$", r"\$")
