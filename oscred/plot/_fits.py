"""The picture of a fit: data against model, above the model check."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from oscred.fitting._evidence import Evidence
from oscred.fitting._result import Fit
from oscred.fitting.terms._trajectory import with_gain
from oscred.plot._angles import mark_in_pi
from oscred.plot._captions import caption
from oscred.plot._recordings import time_label, with_breaks
from oscred.plot._style import COLORS, axes_or_new, cell_of, colors, legend_above, split
from oscred.signals._mean_field import MeanField
from oscred.signals._phase_series import PhaseSeries
from oscred.solve._run import Run
from oscred.solve._saved_run import SavedRun

_BINS = 18
_LABELS = {"z1": "$|Z_1|$", "coherence": "$|Z_1|$", "signal": r"$\mathrm{Re}\,Z_1$"}
_MODEL: dict[str, Any] = {"color": "black", "lw": 1.1, "label": "model"}


class _Curve(NamedTuple):
    """One quantity of one population in one recording."""

    label: str
    group: int
    ts: NDArray
    data: NDArray
    model: NDArray


def fit(result: Fit, ax: Axes | None = None) -> Axes:
    """The data against the fitted model's run, above the model check.

    The check of phases shows how far each step strays from the model's prediction, and whether the
    same oscillators lead throughout. That of a mean field shows what the model misses. `ax`
    shrinks to the top panel, which is returned.
    """
    runs, evidence = result._shown()
    curves = [*_curves(result, runs)]
    labels = [*dict.fromkeys(curve.label for curve in curves)]
    top = axes_or_new(ax, (6.4, 3.8 + 1.5 * len(labels)))
    if evidence:
        grid = cell_of(top).subgridspec(2, 2, height_ratios=[0.3 + len(labels), 1])
        top.set_subplotspec(grid[0, :])
        _steps(top.figure.add_subplot(grid[1, 0]), evidence)
        _leads(top.figure.add_subplot(grid[1, 1]), evidence)
    panels = split(top, len(labels) + (not evidence))
    shades = colors(max(curve.group for curve in curves) + 2)
    for label, group, ts, data, model in curves:
        style = {"color": shades[group], "lw": 0.9}
        panels[labels.index(label)].plot(*with_breaks(ts, data), **style, label="data")
        panels[labels.index(label)].plot(*with_breaks(ts, model), **_MODEL)
        if not evidence:
            panels[-1].plot(*with_breaks(ts, data - model), **style)
    for panel, label in zip(panels, [*labels, "data − model"], strict=False):
        panel.set(xlabel=time_label(result.data[0].time_unit), ylabel=label)
        panel.margins(x=0)
    if _LABELS["z1"] in labels:
        panel = panels[labels.index(_LABELS["z1"])]
        for each in (each for each in evidence if each.expected):
            _measured_alike(panel, each)
        panel.set_ylim(0, max(1.02, panel.get_ylim()[1]))
    handles, names = top.get_legend_handles_labels()
    legend_above(top, [handles[names.index(name)] for name in dict.fromkeys(names)], columns=3)
    return caption(top, result, more=_outcome(result))


def _outcome(result: Fit) -> str:
    causes, free = " and ".join(result.check.looks_like), ", ".join(result.undetermined)
    check = f"FAILED: the data look like {causes}" if causes else "could not tell"
    return f"model check {'passed' if result.adequate else check}" + (
        f"; undetermined: {free}" if free else ""
    )


def _curves(result: Fit, runs: Sequence[Run[Any] | SavedRun]) -> Iterator[_Curve]:
    """Populations have colours of their own, and so have recordings that overlap in time."""
    group, end = 0, -np.inf
    for data, run in zip(result.data, runs, strict=True):
        z1 = np.asarray(run.moment(1))
        count = z1[0].size
        known = {"z1": abs(z1), "coherence": abs(z1), "signal": np.real(z1)} | run.outputs
        if isinstance(data, MeanField) and "potential" in data.quantities:
            source = np.reshape(known.get("voltage", known["signal"]), (len(z1), -1))
            measured = data.quantities["potential"].reshape(len(z1), -1)
            known["potential"] = with_gain(source, measured)[0]
        measured = {"z1": data.moment(1)} if isinstance(data, PhaseSeries) else data.quantities
        group, end = group + (count if data.ts[0] < end else 0), data.ts[-1]
        rows = len(data.ts)
        for name, values in measured.items():
            model = np.full((rows, count), np.nan)
            model[-len(run.ts) :] = np.reshape(known[name], (-1, count))
            pair = abs(values) if name == "z1" else values, model
            columns = zip(*(np.reshape(x, (rows, -1)).T for x in pair), strict=True)
            for p, (seen, model) in enumerate(columns):
                yield _Curve(_LABELS.get(name, name), group + p, data.ts, seen, model)


def _measured_alike(ax: Axes, evidence: Evidence) -> None:
    """Smoothing hides jumps, so the data should follow this band and not the model's own run."""
    runs = evidence.coherence.reshape(*evidence.coherence.shape[:2], -1)
    for low, high in zip(runs.min(axis=0).T, runs.max(axis=0).T, strict=True):
        look = {"color": "black", "alpha": 0.15, "lw": 0, "label": "model, measured like the data"}
        ax.fill_between(evidence.ts, low, high, **look)


def _steps(ax: Axes, evidence: Sequence[Evidence]) -> None:
    """The histogram of the residuals of single steps, in a band of two Poisson deviations."""
    edges = np.linspace(-np.pi, np.pi, _BINS + 1)

    def counts(residuals: list[NDArray]) -> NDArray:
        return np.histogram(np.hstack([np.angle(u[u != 0]) for u in residuals]), edges)[0]

    seen, expected = np.zeros(_BINS), np.zeros(_BINS)
    for each in evidence:
        seen += (own := counts(each.measured))
        shares = counts(each.expected) if each.expected else np.ones(_BINS)
        expected += shares * own.sum() / shares.sum()
    scale, scatter = 1 / seen.mean(), 2 * np.sqrt(expected)
    low, high = (scale * (expected + side * scatter) for side in (-1, 1))
    ax.stairs(high, edges, baseline=low, fill=True, color="black", alpha=0.15, lw=0, label="model")
    ax.stairs(scale * seen, edges, baseline=None, color=COLORS[0], lw=1.4, label="data")
    ax.set(xlabel=r"residual of a step ($\pm\pi$: a far jump)", ylabel="relative frequency")
    ax.set(xlim=(-np.pi, np.pi), ylim=(0, 1.25 * max(high.max(), scale * seen.max())))
    mark_in_pi(ax.xaxis)
    legend_above(ax)


def _leads(ax: Axes, evidence: Sequence[Evidence]) -> None:
    """Noise gives a round cloud, and a spread of frequencies a slanting one."""
    halves = [np.array_split(u, 2) for each in evidence for u in each.measured]
    leads = [[np.imag(u).sum(0) / np.maximum((u != 0).sum(0), 1) for u in x] for x in halves]
    early, late = np.hstack([x - np.mean(x, axis=1, keepdims=True) for x in leads])
    size = 1.1 * max(np.abs(early).max(), np.abs(late).max(), 1e-3)
    ax.scatter(early, late, s=5, color=COLORS[0], alpha=0.7, lw=0, rasterized=True)
    ax.axhline(0, color="black", lw=1.1, label="noise")
    ax.axline((0, 0), slope=1, color=COLORS[5], lw=0.9, ls="--", label="spread of frequencies")
    ax.set(xlabel="an oscillator's lead in the first half", ylabel="in the second half")
    ax.set(xlim=(-size, size), ylim=(-size, size))
    legend_above(ax)
