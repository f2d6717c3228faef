"""Pictures of results that are curves."""

import numpy as np
from matplotlib.axes import Axes

from oscred.analysis._lyapunov import Spectrum
from oscred.analysis._phase_response import PhaseResponse
from oscred.plot._style import COLORS, axes_or_new, colors, label_axis


def response(result: PhaseResponse, ax: Axes | None = None) -> Axes:
    """A phase response curve, with gaps where the population does not come back."""
    ax = axes_or_new(ax, (5.0, 3.2))
    order = np.argsort(result.phases)
    phases, shifts = np.asarray(result.phases)[order], np.asarray(result.shifts)[order]
    wraps = np.flatnonzero(np.abs(np.diff(shifts)) > np.pi) + 1
    ax.axhline(0, color="0.7", lw=0.8)
    ax.plot(*(np.insert(x, wraps, np.nan) for x in (phases, shifts)), ".-", color=COLORS[0])
    label_axis(ax.xaxis, "phase", phases)
    ax.set(xlabel="collective phase", ylabel="phase advance")
    return ax


def spectrum(result: Spectrum, ax: Axes | None = None) -> Axes:
    """The estimates of the Lyapunov exponents against the time of averaging."""
    ax = axes_or_new(ax, (5.0, 3.2))
    history = np.asarray(result.history)
    for estimates, color in zip(history.T, colors(history.shape[1]), strict=True):
        ax.semilogx(result.times, estimates, color=color, lw=1)
    ax.set(xlabel="time of averaging", ylabel="Lyapunov exponents")
    return ax
