"""Colours, labels and ticks that all pictures share."""

import re
from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib import colormaps, pyplot
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MultipleLocator

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLORS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")
UNRESOLVED_COLOR = "#BBBBBB"

_SYMBOLS = {"eps": "varepsilon", "epsilon": "varepsilon", "phi": "varphi", "phase": "varphi"}
_SYMBOLS |= {
    name: name
    for name in ("alpha", "beta", "gamma", "eta", "theta", "kappa", "omega", "psi", "tau")
}
_ANGLE = re.compile(r"(phi|theta|psi|alpha|.*phase|.*angle)_?\d*")


def colors(count: int) -> list[Any]:
    if count <= len(COLORS):
        return list(COLORS[:count])
    return list(colormaps["cividis"](np.linspace(0, 1, count)))


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (5.0, 4.0)) -> Axes:
    return pyplot.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def symbol(name: str) -> str:
    """`phi0` as φ₀, `eps` as ε, and other names as they are."""
    if len(name) == 1 and name.isalpha():
        return f"${name}$"
    match = re.fullmatch(r"([a-z]+)_?(\d*)", name)
    if match is None or match[1] not in _SYMBOLS:
        return name.replace("$", r"\$")
    return rf"$\{_SYMBOLS[match[1]]}" + (f"_{{{match[2]}}}$" if match[2] else "$")


def label_axis(axis: Axis, name: str, values: Any) -> None:
    """Name an axis. One that holds an angle gets ticks at fractions of π."""
    axis.set_label_text(symbol(name))
    half_turns = np.ptp(np.asarray(values)) / np.pi
    if _ANGLE.fullmatch(name) and 0.2 < half_turns < 16:
        axis.set_major_locator(MultipleLocator(np.pi * 2.0 ** np.round(np.log2(half_turns / 4))))
        axis.set_major_formatter(FuncFormatter(_in_half_turns))


def legend_above(ax: Axes, handles: Any = None, columns: int = 2) -> None:
    placing = {"loc": "lower left", "bbox_to_anchor": (0, 1.01), "borderaxespad": 0}
    ax.legend(handles=handles, ncols=columns, frameon=False, fontsize="small", **placing)


def _in_half_turns(angle: float, _: Any) -> str:
    fraction = Fraction(angle / np.pi).limit_denominator(64)
    if fraction == 0:
        return "$0$"
    numerator = {1: "", -1: "-"}.get(fraction.numerator, str(fraction.numerator))
    return rf"${numerator}\pi" + ("$" if fraction.denominator == 1 else f"/{fraction.denominator}$")
