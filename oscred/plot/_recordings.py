"""Pictures of measured signals, and of their phases."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from oscred._support._checks import as_count
from oscred.plot._angles import mark_in_pi
from oscred.plot._style import COLORS, UNRESOLVED_COLOR, axes_or_new, legend_above, split
from oscred.signals._arrays import evenly
from oscred.signals._even_times import Spacing
from oscred.signals._events import Events
from oscred.signals._phase_series import PhaseSeries
from oscred.signals._recording import Recording

_MOST_ROWS, _MOST_COLUMNS = 600, 3000


def recording(result: Recording, ax: Axes | None = None, *, count: int = 8) -> Axes:
    """So many of the signals, one above the other and each on its own scale."""
    ax, total = axes_or_new(ax, (6.0, 3.6)), len(result.names)
    columns = evenly(np.arange(total), min(as_count("count", count), total))
    ts, values = with_breaks(result.ts, result.values[:, columns])
    for row, signal in enumerate(np.ma.masked_invalid(values.T)):
        ax.plot(ts, row - (signal - signal.mean()) / np.ma.ptp(signal), color=COLORS[0], lw=0.7)
    names = [result.names[k].replace("$", r"\$") for k in columns]
    ax.set_yticks(range(len(columns)), names, fontsize="small")
    ax.set(xlabel=time_label(result.time_unit), ylim=(len(columns), -1), xlim=(ts[0], ts[-1]))
    return ax


def phases(result: PhaseSeries, ax: Axes | None = None) -> Axes:
    """The phases in colour, grey where they are not known, above their coherence.

    `ax` shrinks to the top panel, which is returned.
    """
    top, bottom = split(axes_or_new(ax, (6.0, 4.4)), 2)
    order = np.argsort(result.populations, kind="stable")
    columns = evenly(order, min(len(order), _MOST_ROWS))
    rows = slice(None, None, len(result.ts) // _MOST_COLUMNS + 1)
    ts, shown = with_breaks(result.ts[rows], result.phases[rows, columns] % (2 * np.pi))
    style = {"cmap": "twilight", "vmin": 0, "vmax": 2 * np.pi, "rasterized": True}
    image = top.pcolormesh(ts, np.linspace(1, len(order), len(columns)), shown.T, **style)
    top.set(ylabel="oscillator", facecolor=UNRESOLVED_COLOR, ylim=top.get_ylim()[::-1])
    mark_in_pi(top.figure.colorbar(image, ax=top, label=r"$\varphi$").ax.yaxis)

    lines = bottom.plot(*with_breaks(result.ts, result.coherence))
    for p, line in enumerate(lines):
        line.set(color=COLORS[p % len(COLORS)], label=f"population {p}")
    if 1 < len(lines) <= len(COLORS):
        legend_above(bottom, columns=4)
    for change in result.changes:
        bottom.axvline(change, color="black", lw=0.6, ls=":")
    bottom.set(xlabel=time_label(result.time_unit), ylabel="$|Z_1|$", ylim=(0, 1.02))
    return top


def raster(events: Events, ax: Axes | None = None, *, count: int = 200) -> Axes:
    """A dot for each spike of so many neurons, which are taken evenly from all."""
    if not isinstance(events, Events):
        raise TypeError(f"`events` must be Events, such as `run.spikes`; got {events!r}.")
    ax, total = axes_or_new(ax, (6.0, 3.2)), len(events.times)
    rows = evenly(np.arange(total), min(as_count("count", count), total))
    trains = [events.times[row] for row in rows]
    heights = np.repeat(rows + 1, [*map(len, trains)])
    ax.scatter(np.concatenate(trains), heights, s=1.5, color="black", lw=0, rasterized=True)
    ax.set(xlabel=time_label(events.time_unit), ylabel="neuron", ylim=(0.5, total + 0.5))
    ax.margins(x=0)
    return ax


def time_label(unit: str | None, name: str = "$t$") -> str:
    return name if unit is None else "{} ({})".format(name, unit.replace("$", r"\$"))


def with_breaks(ts: NDArray, values: NDArray) -> tuple[NDArray, NDArray]:
    """With NaN just inside each gap, so that nothing is drawn across it."""
    if len(ts) < 2:
        return ts, values
    step, gaps, _ = Spacing.of(ts)
    inside = np.column_stack([ts[gaps] + 0.7 * step, ts[gaps + 1] - 0.7 * step]).ravel()
    places = np.repeat(gaps + 1, 2)
    return np.insert(ts, places, inside), np.insert(values, places, np.nan, axis=0)
