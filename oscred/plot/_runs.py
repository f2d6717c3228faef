"""Pictures of one run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from oscred.plot._captions import caption
from oscred.plot._maps import paint
from oscred.plot._style import axes_or_new, colors, legend_above, symbol
from oscred.solve._run import Frame, Run, is_turning, mean_phase
from oscred.solve._saved_run import SavedRun
from oscred.transforms import y_bound

_DASHES = ("-", "--", ":", "-.")


def moments(
    run: Run[Any] | SavedRun,
    ax: Axes | None = None,
    *,
    orders: Sequence[int] | None = None,
    label: str = "",
    **style: Any,
) -> Axes:
    """|Z_n| against time.

    Args:
        run: A `Run` or a `SavedRun`.
        ax: Where to draw.
        orders: The moments to show: by default 1 and 2, or only 1 for several populations.
        label: Added to the entries of the legend.
        **style: Passed to matplotlib's `plot`.
    """
    ax = axes_or_new(ax, (6.0, 3.2))
    curves = _curves(run, orders, "|Z_{{{n}}}|")
    for (name, z), color in zip(curves.items(), colors(len(curves)), strict=True):
        ax.plot(run.ts, np.abs(z), label=f"{name} {label}".strip(), **({"color": color} | style))
    ax.set(xlabel="$t$", ylabel="$|Z_n|$", ylim=(0, 1.02))
    ax.margins(x=0)
    if len(curves) <= 8:
        legend_above(ax, columns=4 if not label else 2)
    return caption(ax, run)


def trajectory(
    run: Run[Any] | SavedRun,
    ax: Axes | None = None,
    *,
    orders: Sequence[int] | None = None,
    label: str = "",
    frame: Frame = "resting",
    **style: Any,
) -> Axes:
    """Z_n in the complex plane. `frame` is as in `density`, and the rest as in `moments`."""
    ax = axes_or_new(ax, (4.2, 4.4))
    curves = _curves(run, orders, "Z_{{{n}}}", is_turning(frame))
    for (name, z), color in zip(curves.items(), colors(len(curves)), strict=True):
        ax.plot(z.real, z.imag, label=f"{name} {label}".strip(), **({"color": color} | style))
    ax.set(xlabel=r"$\mathrm{Re}\,Z_n$", ylabel=r"$\mathrm{Im}\,Z_n$", aspect="equal")
    if len(curves) <= 8:
        legend_above(ax)
    return caption(ax, run, more="in the frame that turns with Z₁" if is_turning(frame) else "")


def outputs(
    run: Run[Any] | SavedRun, ax: Axes | None = None, *, label: str = "", **style: Any
) -> Axes:
    """What the model measures, such as the rate and voltage of neurons, against time."""
    ax = axes_or_new(ax, (6.0, 3.2))
    for (name, values), color in zip(run.outputs.items(), colors(len(run.outputs)), strict=True):
        for p, column in enumerate(np.reshape(values, (len(run.ts), -1)).T):
            text = f"{name}, population {p}" if np.ndim(values) > 1 else name
            look = {"color": color, "linestyle": _DASHES[p % len(_DASHES)]} | style
            ax.plot(
                run.ts,
                column,
                label=f"{text} {label}".strip() if p < len(_DASHES) else None,
                **look,
            )
    ax.set(xlabel="$t$", ylabel=", ".join(run.outputs))
    ax.margins(x=0)
    legend_above(ax, columns=4 if run.coherence.ndim == 1 else 2)
    return caption(ax, run)


def auxiliary(
    run: Run[Any] | SavedRun,
    ax: Axes | None = None,
    *,
    names: Sequence[str] | None = None,
    **style: Any,
) -> Axes:
    """Auxiliary variables against time; of a complex one, the real and the imaginary part.

    Args:
        run: A `Run` or a `SavedRun`.
        ax: Where to draw.
        names: The variables to show; by default all. If their sizes differ widely or are far
            from 1, each is divided by a power of ten, which the legend gives.
        **style: Passed to matplotlib's `plot`.
    """
    values = run.auxiliary
    if not values or set(names or ()) - values.keys():
        raise ValueError(
            f"`names` must be among the run's auxiliary variables: {', '.join(values) or 'none'}."
        )
    values = {name: np.asarray(values[name]) for name in names or values}
    sizes = {name: np.abs(np.nan_to_num(x)).max() or 1.0 for name, x in values.items()}
    least, most = min(sizes.values()), max(sizes.values())
    is_scaled = most > 100 * least or not 1e-3 < most < 1e4
    ax = axes_or_new(ax, (6.0, 3.2))
    for (name, x), color in zip(values.items(), colors(len(values)), strict=True):
        power = int(np.floor(np.log10(sizes[name]))) if is_scaled else 0
        unit, curves = (f" / $10^{{{power}}}$" if power else ""), {}
        for index in np.ndindex(x.shape[1:]):
            entry = x[:, *index] / 10.0**power
            text = symbol(name) + (str(list(index)) if index else "") + unit
            if np.iscomplexobj(x):
                curves |= {f"Re {text}": entry.real, f"Im {text}": entry.imag}
            else:
                curves[text] = entry
        is_few = len(curves) <= len(_DASHES)
        for k, (text, curve) in enumerate(curves.items()):
            if is_few:
                look = {"linestyle": _DASHES[k], "label": text}
            else:  # thin lines, with one entry in the legend for all
                look = {"lw": 0.6, "label": symbol(name) + unit if k == 0 else None}
            ax.plot(run.ts, curve, **{"color": color} | look | style)
    ax.set(xlabel="$t$", ylabel="auxiliary variables")
    ax.margins(x=0)
    legend_above(ax, columns=4)
    return caption(ax, run)


def density(
    run: Run,
    ax: Axes | None = None,
    *,
    population: int = 0,
    cells: int = 256,
    frame: Frame = "resting",
) -> Axes:
    """P(φ, t) in colour. The scale stops short of the few highest values, which may be spikes.

    With `frame="turning"`, phases count from the mean phase, so the population stays in the middle.
    """
    if not isinstance(run, Run):
        raise TypeError(
            f"`run` must be a Run; a {type(run).__name__} holds no density. Simulate again, or use "
            "`plot.trajectory`."
        )
    phases = 2 * np.pi * (np.arange(cells) + 0.5) / cells - np.pi * is_turning(frame)
    values = np.asarray(run.density(phases, frame))
    shown = f"the density of population {population}" if values.ndim == 3 else ""
    values = values[..., population] if values.ndim == 3 else values
    ax = axes_or_new(ax, (6.0, 3.2))
    top = max(float(np.quantile(np.nan_to_num(values), 0.995)), 1 / np.pi)
    image = paint(
        ax,
        {"phi": phases, "t": np.asarray(run.ts)},
        values.T,
        run,
        vmin=0,
        vmax=top,
        cmap="cividis",
    )
    ax.set_xlim(float(run.ts[0]), max(float(run.ts[-1]), float(run.ts[0]) + 1e-9))
    ax.figure.colorbar(image, ax=ax, label=r"$P(\varphi, t)$", extend="max")
    if is_turning(frame):
        ax.set_ylabel(r"$\varphi - \arg Z_1$")
    return caption(ax, run, more=shown)


def decay(runs: Run | Sequence[Run], ax: Axes | None = None) -> Axes:
    """|y| against time for runs of one population by `ThreeVariables`, each under its bound."""
    runs = [runs] if isinstance(runs, Run) else runs
    ax = axes_or_new(ax, (6.0, 3.2))
    for index, (run, color) in enumerate(zip(runs, colors(len(runs)), strict=True)):
        gamma, name = run.model.gamma, "bound" if index == len(runs) - 1 else None
        ax.semilogy(run.ts, np.abs(run.y), color=color, lw=0.8, label=rf"$\gamma = {gamma:g}$")
        bound = y_bound(run.ts - run.ts[0], gamma, run.Q[0], run.y[0])
        ax.semilogy(run.ts, bound, "k--", lw=1, label=name, zorder=3)
    ax.set(xlabel="$t$", ylabel="$|y|$")
    ax.margins(x=0)
    legend_above(ax, columns=4)
    return caption(ax, *runs)


def _curves(
    run: Run[Any] | SavedRun, orders: Sequence[int] | None, pattern: str, turning: bool = False
) -> dict[str, NDArray[np.complex128]]:
    several = run.moment(1).ndim == 2
    curves = {}
    for n in orders or ((1,) if several else (1, 2)):
        name, z = f"${pattern.format(n=n)}$", np.asarray(run.moment(n))
        if turning:
            z = z * np.exp(-1j * n * np.asarray(mean_phase(run.moment(1))))
        if several:
            curves |= {f"{name}, population {p}": z[:, p] for p in range(z.shape[1])}
        else:
            curves[name] = z
    return curves
