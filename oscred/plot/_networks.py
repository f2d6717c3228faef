"""Pictures of many populations: space against time, profiles, and costs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from oscred.attractors._attractor import Attractor, is_steady
from oscred.control._ranking import Ranking
from oscred.distributions import Distribution, PerPopulation
from oscred.dynamics._system import State
from oscred.plot._captions import caption
from oscred.plot._maps import paint
from oscred.plot._style import COLORS, axes_or_new, legend_above, split
from oscred.solve._run import Run
from oscred.solve._saved_run import SavedRun

MOST_CURVES = 8  # populations that are drawn as a curve each
_MOST_NAMED = 100


def spacetime(
    run: Run[Any] | SavedRun,
    ax: Axes | None = None,
    *,
    quantity: str | None = None,
    labels: Sequence[str] | None = None,
) -> Axes:
    """A quantity in colour, with the populations upwards and time across.

    Args:
        run: A `Run` or a `SavedRun` of several populations.
        ax: Where to draw.
        quantity: "coherence", "phase", or one of the run's outputs or auxiliary variables. By
            default the rate of neurons, and otherwise the coherence.
        labels: A name for each population; by default those of the run's study.
    """
    z1 = np.asarray(run.moment(1))
    if z1.ndim != 2:
        raise ValueError("`run` must be one run of several populations.")
    auxiliary = {k: x for k, x in run.auxiliary.items() if np.shape(x) == z1.shape}
    known = {"coherence": abs(z1), "phase": np.angle(z1)} | auxiliary | run.outputs
    quantity = quantity or ("rate" if "rate" in known else "coherence")
    if quantity not in known:
        raise ValueError(f"`quantity` must be one of {', '.join(known)}; got {quantity!r}.")
    labels, values = labels or run.settings.get("labels"), np.asarray(known[quantity])
    values = abs(values) if np.iscomplexobj(values) else values
    top = np.quantile(np.nan_to_num(values), 0.998)  # short of the few spikes of a rate
    name, style = {
        "coherence": ("$|Z_1|$", {"cmap": "cividis", "vmin": 0, "vmax": 1}),
        "phase": (r"$\arg Z_1$", {"cmap": "twilight", "vmin": -np.pi, "vmax": np.pi}),
    }.get(quantity, (quantity, {"cmap": "cividis", "vmax": top}))
    is_named = labels and len(labels) <= _MOST_NAMED
    ax = axes_or_new(ax, (6.0, max(3.4, 0.085 * z1.shape[1] + 1) if is_named else 3.4))
    return caption(by_population(ax, run.ts, values, name, run, labels, **style), run)


def by_population(
    ax: Axes,
    ts: ArrayLike,
    values: ArrayLike,
    name: str,
    result: Any,
    labels: Sequence[str] | None = None,
    **style: Any,
) -> Axes:
    """Values by time and population, in colour."""
    ts, values = np.asarray(ts), np.asarray(values)
    axes = {"population": np.arange(values.shape[1]), "t": ts}
    extend = "max" if (values > style.get("vmax", np.inf) + 1e-6).any() else "neither"
    image = paint(ax, axes, values.T, result, **style)
    ax.figure.colorbar(image, ax=ax, label=name, extend=extend)
    _name_populations(ax.yaxis, values.shape[1], labels)
    return ax


def profile(
    state: State | Attractor, ax: Axes | None = None, *, labels: Sequence[str] | None = None
) -> Axes:
    """|Z_1| of each population above its mean phase. Of a cycle or chaos, the range of |Z_1| too.

    Args:
        state: The state of several populations, or an attractor of theirs.
        ax: Where to draw. It shrinks to the top panel, which is returned.
        labels: A name for each population.
    """
    orbit = np.asarray((state if isinstance(state, Attractor) else Attractor.at(state)).orbit)
    if isinstance(state, Distribution) or orbit.ndim != 2:
        raise ValueError("`state` must be that of several populations.")
    top, bottom = split(axes_or_new(ax, (6.0, 3.8)), 2)
    count = orbit.shape[1]
    places, dots = np.arange(count), {"ms": 4 if count <= 64 else 2, "color": COLORS[0]}
    top.plot(places, abs(orbit[0]), "o", **dots, label="at one time")
    if isinstance(state, Attractor) and not is_steady(state):
        ends = abs(orbit).min(axis=0), abs(orbit).max(axis=0)
        top.vlines(places, *ends, color=COLORS[0], alpha=0.3, label="range")
        legend_above(top)
    bottom.plot(places, np.where(abs(orbit[0]) > 1e-9, np.angle(orbit[0]), np.nan), "o", **dots)
    top.set(ylabel="$|Z_1|$", ylim=(-0.03, 1.03))
    bottom.set(ylabel=r"$\arg Z_1$", ylim=(-3.4, 3.4))
    bottom.set_yticks([-np.pi, 0, np.pi], [r"$-\pi$", "0", r"$\pi$"])
    _name_populations(bottom.xaxis, count, labels)
    if isinstance(state, Attractor | PerPopulation):
        top.set_title(getattr(state, "name", ""), fontsize="small", loc="right")
    return top


def ranking(result: Ranking, ax: Axes | None = None) -> Axes:
    """The cost of the switch through each population. A cross marks one that cannot make it."""
    costs = np.asarray(result.costs)
    is_named = result.labels and len(costs) <= _MOST_NAMED
    ax = axes_or_new(ax, (max(6.0, 0.09 * len(costs) + 1) if is_named else 6.0, 3.4))
    order, failed = np.asarray(result.order), np.flatnonzero(np.isinf(costs))
    ax.bar(order[1:], costs[order[1:]], color=COLORS[0])
    if len(order):
        ax.bar(order[0], costs[order[0]], color=COLORS[5], label=f"cheapest: {result.names[0]}")
    if len(failed):
        ax.plot(failed, np.ones(len(failed)), "x", color="#777777", ms=4, label="none found")
    ax.set(ylabel=result.measure, ylim=(0, 1.05), xlim=(-1, len(costs)))
    _name_populations(ax.xaxis, len(costs), result.labels)
    legend_above(ax)
    return caption(ax, result, more=f"to reach {result.target.name}")


def _name_populations(axis: Axis, count: int, labels: Sequence[str] | None) -> None:
    if labels is not None and len(labels) != count:
        raise ValueError(f"`labels` must have {count} names, got {len(labels)}.")
    if labels is None or count > _MOST_NAMED:
        axis.set_major_locator(MaxNLocator(integer=True))
        axis.set_label_text("population")
        return
    turn = 90 if axis is axis.axes.xaxis and count > MOST_CURVES else 0
    size = "small" if count <= 24 else 5
    axis.set_ticks(range(count), labels, fontsize=size, rotation=turn, parse_math=False)
    axis.set_label_text("")
