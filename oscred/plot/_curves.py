"""Pictures of results that are curves."""

import numpy as np
from matplotlib.axes import Axes

from oscred.attractors._lyapunov import Spectrum
from oscred.attractors.response._infinitesimal import InfinitesimalResponse
from oscred.attractors.response._phase_response import PhaseResponse
from oscred.maps._results import Fractions
from oscred.maps._uncertainty import Uncertainty
from oscred.plot._angles import mark_in_pi
from oscred.plot._captions import angles_in, caption, letter
from oscred.plot._style import (
    COLORS,
    UNRESOLVED_COLOR,
    attractor_colors,
    axes_or_new,
    colors,
    label_axis,
    legend_above,
    split,
)


def response(result: PhaseResponse, ax: Axes | None = None) -> Axes:
    """A phase response curve, with gaps where the population does not come back."""
    ax = axes_or_new(ax, (5.0, 3.2))
    order = np.argsort(result.phases)
    phases, shifts = np.asarray(result.phases)[order], np.asarray(result.shifts)[order]
    # The line is broken where the shift wraps from π to −π.
    wraps = np.flatnonzero(np.abs(np.diff(shifts)) > np.pi) + 1
    [color] = attractor_colors([result.attractor.name])
    ax.axhline(0, color="0.7", lw=0.8)
    ax.plot(*(np.insert(x, wraps, np.nan) for x in (phases, shifts)), ".-", color=color)
    mark_in_pi(ax.xaxis)
    mark_in_pi(ax.yaxis)
    ax.set(xlabel="collective phase", ylabel="phase advance")
    return caption(ax, result, more=f"the rhythm: {result.attractor.name}")


def infinitesimal(result: InfinitesimalResponse, ax: Axes | None = None) -> Axes:
    """A response curve, above the rate or the coherence of a cycle. It returns the upper panel."""
    is_cycle, order = result.attractor.kind == "cycle", np.argsort(result.phases)
    top, *lower = split(axes_or_new(ax, (5.5, 4.6 if is_cycle else 3.2)), 1 + is_cycle)
    phases = np.asarray(result.phases)[order]
    top.axhline(0, color="0.7", lw=0.8)
    top.plot(phases, np.asarray(result.shifts)[order], ".-", color=COLORS[5], label="real $u$")
    if result.imaginary_shifts is not None:
        shifts = np.asarray(result.imaginary_shifts)[order]
        top.plot(phases, shifts, ".-", color=COLORS[2], label="imaginary $u$")
        legend_above(top)
    top.set_ylabel(r"advance per $\int u\,dt$")
    for panel in lower:
        name = "rate" if "rate" in result.outputs else "coherence"
        curves = result.outputs[name].reshape(len(order), -1)[order].T
        for p, (curve, color) in enumerate(zip(curves, colors(len(curves)), strict=True)):
            panel.plot(phases, curve, color=color, lw=1.2, label=f"population {p}")
        panel.set_ylabel("rate" if name == "rate" else "$|Z_1|$")
        if 1 < len(curves) <= 4:
            legend_above(panel, columns=4)
    mark_in_pi((lowest := [top, *lower][-1]).xaxis)
    lowest.set_xlabel("collective phase")
    chosen = result._channel.populations
    whose = "" if chosen is None else f" of population {', '.join(map(str, chosen))}"
    more = f"u is added to {letter(result.channel)}{whose}"
    return caption(top, result, more=more)


def spectrum(result: Spectrum, ax: Axes | None = None) -> Axes:
    """The estimates of the Lyapunov exponents against the time of averaging."""
    ax = axes_or_new(ax, (5.0, 3.2))
    history = np.asarray(result.history)
    for estimates, color in zip(history.T, colors(history.shape[1]), strict=True):
        ax.semilogx(result.times, estimates, color=color, lw=1)
    ax.set(xlabel="time of averaging", ylabel="Lyapunov exponents")
    return caption(ax, result)


def uncertainty(result: Uncertainty, ax: Axes | None = None) -> Axes:
    """The share of uncertain points against the distance, with the power law that was fitted."""
    ax, sizes = axes_or_new(ax, (5.0, 3.6)), result.distances
    law = sizes**result.exponent * result.shares.sum() / (sizes**result.exponent).sum()
    label = f"exponent {result.exponent:.2f} ({result.low:.2f} to {result.high:.2f})"
    ax.loglog(sizes, law, color=COLORS[1], label=label)
    ax.loglog(sizes, np.where(result.shares > 0, result.shares, np.nan), "o", color=COLORS[0])
    ax.set(xlabel="distance, as a share of the bounds", ylabel="share of pairs that part")
    legend_above(ax)
    return caption(ax, result)


def fractions(result: Fractions, ax: Axes | None = None) -> Axes:
    """Basin fractions against one axis, or as bars; sampled ones with their 95% intervals."""
    if len(result.axes) > 1:
        raise ValueError(f"A picture needs at most one axis, and this has {list(result.axes)}.")
    ax, count = axes_or_new(ax, (5.5, 3.8)), len(result.names)
    palette, names = (
        [*attractor_colors(result.names), UNRESOLVED_COLOR],
        [*result.names, "unresolved"],
    )
    for label, share in result.values.items():
        if label < 0 and not np.any(share):
            continue
        _, low, high = (
            (share,) * 3 if label < 0 or result.points is None else result.estimate(label)
        )
        style = {"color": palette[label], "label": names[label]}
        if result.axes:
            [(name, x)] = result.axes.items()
            ax.plot(x, share, ".-", clip_on=False, **style)
            ax.fill_between(x, low, high, color=palette[label], alpha=0.25, lw=0)
            label_axis(ax.xaxis, name, x, angles_in(result.subject))
        else:
            ax.bar(label % (count + 1), share, yerr=[[share - low], [high - share]], **style)
            ax.set_xticks([])
    ax.set(ylabel="basin fraction", ylim=(0, 1))
    legend_above(ax, columns=2 if max(map(len, names)) < 34 else 1)
    return caption(ax, result)
