"""Pictures of a stimulus above what it does."""

import functools
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from oscred._support._types import EitherArray
from oscred.control._results import Suppression
from oscred.control._window_means import coherence_of
from oscred.control.rhythms._result import RhythmStimulus
from oscred.control.waveforms._result import OptimalStimulus
from oscred.plot._captions import caption
from oscred.plot._networks import MOST_CURVES, by_population
from oscred.plot._style import COLORS, axes_or_new, legend_above, split, symbol

_UNSTIMULATED: dict[str, Any] = {"color": "#777777", "ls": "--", "lw": 1.2}


def waveform(result: OptimalStimulus | RhythmStimulus, ax: Axes | None = None) -> Axes:
    """The waveform alone; or the one that came nearest, if none works."""
    shown = result.shown if isinstance(result, OptimalStimulus) else result.waveform
    if shown is None:
        raise ValueError(f"There is no waveform to draw. {result.message}")
    ax, values, edges = (
        axes_or_new(ax, (6.0, 2.6)),
        np.asarray(shown.values),
        np.asarray(shown.times),
    )
    name = f"added to {symbol(result.channel)}"
    if values.ndim == 2:
        is_complex, top = np.iscomplexobj(values), abs(values).max() or 1.0
        style = {"cmap": "Reds", "vmin": 0} if is_complex else {"cmap": "RdBu_r", "vmin": -top}
        values, name = (abs(values), f"size {name}") if is_complex else (values, name)
        by_population(ax, (edges[:-1] + edges[1:]) / 2, values, name, result, vmax=top, **style)
    else:
        is_held = len(values) < len(edges)
        draw = (
            functools.partial(ax.stairs, edges=edges)
            if is_held
            else functools.partial(ax.plot, edges)
        )
        draw(np.real(values), color=COLORS[5], lw=1.4, label="real part")
        if np.iscomplexobj(values):
            draw(np.imag(values), color=COLORS[2], lw=1.4, label="imaginary part")
            legend_above(ax)
        ax.axhline(0, color="black", lw=0.5, zorder=0)
        ax.set(xlabel="$t$", ylabel=name)
    outcome = "no waveform within the limits works; this one came nearest"
    if isinstance(result, RhythmStimulus):
        outcome = f"energy {result.energy:.4g}. {result.message}"
    elif result.verified:
        outcome = f"energy {result.energy:.4g} to reach {result.target.name}"
    return caption(ax, result, more=outcome)


def stimulus(
    result: OptimalStimulus, ax: Axes | None = None, *, t_final: float | None = None
) -> Axes:
    """The waveform above the coherence with and without it, and for neurons their rate.

    Args:
        result: What `optimal_stimulus` found.
        ax: Where to draw. It shrinks to the top panel, which is returned.
        t_final: Where the picture ends; by default once the state has settled on the target.
    """
    if result.shown is None:
        raise ValueError(f"There is no waveform to draw. {result.message}")
    duration, runs = float(result.shown.times[-1]), result._shown_runs(t_final)
    series = {"$|Z_1|$": [run.coherence for run in runs]}
    if "rate" in runs[0].outputs:
        series["rate"] = [run.rate for run in runs]
    panels = split(axes_or_new(ax, (6.0, 5.0)), 1 + len(series))
    top = waveform(result, panels[0])
    top.set_xlabel("")
    for panel, (name, curves) in zip(panels[1:], series.items(), strict=True):
        _with_and_without(panel, runs[0].ts, *curves)
        panel.axvspan(0, duration, color="black", alpha=0.06, lw=0)
        panel.set_ylabel(name)
    panels[1].set_ylim(0, 1.02)
    legend_above(panels[1])
    return top


def suppression(result: Suppression, ax: Axes | None = None) -> Axes:
    """The coherence with and without the input, through the window and twice as long again."""
    ax, (start, end) = axes_or_new(ax, (6.0, 3.2)), result.window
    runs = result._shown_runs()
    moments = (run.moment(1).reshape(len(run.ts), -1) for run in runs)
    _with_and_without(ax, runs[0].ts, *(coherence_of(z1, result.pooled) for z1 in moments))
    ax.axvspan(start, end, color="black", alpha=0.06, lw=0, label="window")
    ax.set(ylabel="$|Z_1|$", ylim=(-0.02, 1.02))
    legend_above(ax, columns=3)
    more = f"mean coherence {result.coherence:.3g} in the window and {result.later:.3g} later"
    return caption(ax, result, more=f"{more}; power {result.power:.3g}")


def _with_and_without(
    ax: Axes, ts: EitherArray, bare: EitherArray, stimulated: EitherArray
) -> None:
    if np.ndim(bare) == 2 and bare.shape[1] > MOST_CURVES:
        ax.fill_between(
            ts,
            stimulated.min(axis=1),
            stimulated.max(axis=1),
            color=COLORS[0],
            alpha=0.25,
            lw=0,
            label="range",
        )
        ax.plot(ts, bare.mean(axis=1), **_UNSTIMULATED, label="mean without")
        ax.plot(ts, stimulated.mean(axis=1), color=COLORS[0], label="mean with the stimulus")
        ax.set(xlabel="$t$", xlim=(ts[0], ts[-1]))
        return
    ax.plot(ts, bare, **_UNSTIMULATED)[0].set_label("without")
    lines = ax.plot(ts, stimulated)
    for p, line in enumerate(lines):
        label = "with the stimulus" if len(lines) == 1 else f"population {p}"
        line.set(color=COLORS[p % len(COLORS)], label=label if p < len(COLORS) else None)
    ax.set(xlabel="$t$", xlim=(ts[0], ts[-1]))
