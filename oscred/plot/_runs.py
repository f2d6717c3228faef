"""Pictures of one run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from oscred.plot._style import axes_or_new, colors, legend_above


def moments(
    run: Any,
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
    return ax


def _curves(run: Any, orders: Sequence[int] | None, pattern: str) -> dict[str, Any]:
    several = run.moment(1).ndim == 2
    curves = {}
    for n in orders or ((1,) if several else (1, 2)):
        name, z = f"${pattern.format(n=n)}$", np.asarray(run.moment(n))
        curves |= (
            {f"{name}, population {p}": z[:, p] for p in range(z.shape[1])}
            if several
            else {name: z}
        )
    return curves
