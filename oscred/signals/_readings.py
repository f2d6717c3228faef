"""What a recording says about each oscillator's true phase, once in each cycle.

Smoothed phases at neighbouring times share their errors. A reading has an error of its own, since
it comes from the samples or events of one interval alone:

    reading = Σ_n weight_n·φ(t_n) + error.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from oscred.signals._demodulation import Demodulated
from oscred.signals._intervals import phases_between

_STEPS_IN_CYCLE, _STEPS_BETWEEN_PHASES = 6, 2
_LONGEST_GAP = 4  # in measurements, across which the turns of a phase can still be counted
_LEAST_COVERED = 0.35  # the share of a cycle that a reading needs
_LARGEST_ERROR = 0.6  # radians
_AT_ENDS = 1.4  # the variance of a reading there, where the baseline is known less well
_DEEP_DENT = 4.0  # the factor by which a reading's variance exceeds the usual one
# The blur of a path, as a share of the interval: for the demodulation, and for a line between two
# exact phases, about which a random walk is a Brownian bridge.
_DEMODULATED_BLUR, _INTERPOLATED_BLUR = 0.085, 1 / 6


class Readings(NamedTuple):
    """The last axis counts the oscillators, and the first the intervals.

    Attributes:
        ts: The times t_n, with axes (interval, node). An interval ends where the next begins.
        path: Smooth phases at those times, not wrapped; NaN where they are not known.
        weights: Those of the nodes in each reading. They sum to 1.
        values: The readings, which count turns as the path does; NaN if there is none.
        variances: Those of the errors, up to a common factor.
        blur: A phase that diffuses with D strays from its path by the variance 2D·blur.
        has_rough_ends: Whether the first and the last reading may have larger errors.
        amplitudes: The times of the samples and the amplitudes there, if these are signals.
    """

    ts: NDArray
    path: NDArray
    weights: NDArray
    values: NDArray
    variances: NDArray
    blur: float
    has_rough_ends: bool
    amplitudes: tuple[NDArray, NDArray] | None = None


def of_signals(ts: NDArray, fitted: Demodulated, interval: float) -> Readings:
    """A signal A cos φ changes by −A sin φ·δφ, so each sample counts with (A sin φ)²."""
    period = 2 * np.pi * (ts[1] - ts[0]) / float(np.nanmedian(np.diff(fitted.phases, axis=0)))
    nodes = _whole_cycles(ts[0], ts[-1], period, interval)
    is_there = ~np.isnan(fitted.residuals + fitted.phases)
    slopes = np.where(is_there, -fitted.amplitudes * np.sin(fitted.phases), 0)
    residuals = np.where(is_there, fitted.residuals, 0)
    firsts = np.searchsorted(ts, nodes[:, 0])
    rows = map(slice, firsts, [*firsts[1:], len(ts)])
    weights = np.array([_hats(x, ts[k]) @ slopes[k] ** 2 for x, k in zip(nodes, rows, strict=True)])
    totals = np.maximum(weights.sum(axis=1), 1e-300)
    seen = np.where(is_there, slopes**2 * fitted.phases + slopes * residuals, 0)
    sums, squares, counts = (
        np.add.reduceat(x, firsts, dtype=float) for x in (seen, residuals**2, is_there)
    )
    variances = _pooled(np.ma.masked_where(counts == 0, squares / np.maximum(counts, 1) / totals))
    variances[[0, -1]] *= _AT_ENDS
    is_read = (counts > _LEAST_COVERED * len(ts) / len(nodes)) & (variances < _LARGEST_ERROR**2)
    return Readings(
        nodes,
        _interpolated(nodes, ts, fitted.phases),
        weights / totals[:, None],
        np.where(is_read, sums / totals, np.nan),
        np.where(is_read, variances, 0),
        _DEMODULATED_BLUR * period,
        has_rough_ends=True,
        amplitudes=(ts, np.where(np.isnan(fitted.phases), np.nan, fitted.amplitudes)),
    )


def of_events(trains: Sequence[NDArray], period: float, phase: float, interval: float) -> Readings:
    """An event shows the phase at its own time. Between events the path is a line."""
    every = np.concatenate(trains)
    nodes = _whole_cycles(every.min(), every.max(), period, interval)
    times = np.append(nodes[:, :-1], nodes[-1, -1])
    path = np.full((*nodes.shape, len(trains)), np.nan)
    weights, sums = np.zeros(path.shape), np.zeros((len(nodes), len(trains)))
    for column, events in enumerate(trains):
        if len(events) < 2:
            continue
        # The first and the last interval go on to the ends, if those are within a cycle.
        reach = np.clip(times, events[0] - period, events[-1] + period) == times
        inside = np.clip(times, events[0], events[-1])
        speeds = 2 * np.pi / np.diff(events)[np.where(times < events[0], 0, -1)]
        turns = np.interp(inside, events, 2 * np.pi * np.arange(len(events)))
        is_turn = ~np.isnan(phases_between(events, inside))
        own = np.where(reach & is_turn, phase + turns + speeds * (times - inside), np.nan)
        path[..., column] = np.interp(nodes, times, own)
        places = np.interp(events, times, np.arange(len(times))).clip(max=len(times) - 1 - 1e-9)
        row, node = np.divmod(places.astype(int), nodes.shape[1] - 1)
        np.add.at(sums[:, column], row, phase + 2 * np.pi * np.arange(len(events)))
        np.add.at(weights[..., column], (row, node), 1 - places % 1)
        np.add.at(weights[..., column], (row, node + 1), places % 1)
    counts = weights.sum(axis=1)
    shares = 1 / np.maximum(counts, 1e-300)
    return Readings(
        nodes,
        path,
        weights * shares[:, None],
        np.where(counts > 0, sums * shares, np.nan),
        np.where(counts > 0, shares, 0),
        _INTERPOLATED_BLUR * period,
        has_rough_ends=False,
    )


def of_phases(ts: NDArray, phases: NDArray) -> Readings:
    """Each phase is read at the end of its interval. The first interval has no length."""
    steps, points = np.diff(ts), np.exp(1j * phases)
    usual = np.quantile(steps, 0.5, method="lower") if len(steps) else 1.0
    turn = np.angle(np.nansum((points[1:] * points[:-1].conj())[abs(steps / usual - 1) < 0.25]))
    # In the frame that turns with the population, each phase takes the shorter way round.
    frame, path = turn / usual * (ts - ts[0]), np.full(phases.shape, np.nan)
    for column, own in enumerate(phases.T):
        if len(rows := np.flatnonzero(~np.isnan(own))) > 1:
            turned = np.unwrap(own[rows] - frame[rows])
            path[:, column] = frame + np.interp(ts, ts[rows], turned, np.nan, np.nan)
            for k in np.flatnonzero(np.diff(rows) > _LONGEST_GAP):
                path[rows[k] + 1 : rows[k + 1], column] = np.nan
    nodes = np.linspace(np.append(ts[0], ts[:-1]), ts, _STEPS_BETWEEN_PHASES + 1, axis=1)
    shares = np.linspace(0, 1, _STEPS_BETWEEN_PHASES + 1)[:, None]
    path = np.vstack([path[:1], path])[:, None]
    path = path[:-1] * (1 - shares) + path[1:] * shares
    return Readings(
        nodes,
        path,
        np.broadcast_to(shares == 1, path.shape),
        np.where(np.isnan(phases), np.nan, path[:, -1]),
        np.ones(phases.shape),
        _INTERPOLATED_BLUR * float(usual),
        has_rough_ends=False,
    )


def _pooled(variances: np.ma.MaskedArray) -> NDArray:
    """A factor for each interval, times one for each oscillator as far as those truly differ.

    A single reading shows its error too poorly. And a jump of the phase dents the amplitude, but
    must not pass for an error on that account. So only a deep dent counts.
    """
    logs = np.ma.log(variances + 1e-300)
    of_intervals = np.ma.median(logs - np.ma.median(logs, axis=0), axis=1, keepdims=True)
    own = (logs - of_intervals).mean(axis=0)
    by_chance = ((logs - of_intervals - own) ** 2).mean() / max(len(logs) - 1, 1)
    own = own.mean() + (own - own.mean()) * max(1 - by_chance / (own.var() + 1e-300), 0)
    return np.ma.filled(np.ma.maximum(np.ma.exp(of_intervals + own), variances / _DEEP_DENT), 1.0)


def _whole_cycles(first: float, last: float, period: float, interval: float) -> NDArray:
    """The nodes of intervals of about one cycle, or of as many as fill `interval`."""
    cycles = max(round(interval / period), 1)
    bounds = np.linspace(first, last, max(round((last - first) / (cycles * period)), 1) + 1)
    return np.linspace(bounds[:-1], bounds[1:], cycles * _STEPS_IN_CYCLE + 1, axis=1)


def _hats(nodes: NDArray, ts: NDArray) -> NDArray:
    """The share of each node in a linear interpolation at each time."""
    return np.maximum(1 - abs(ts - nodes[:, None]) / (nodes[1] - nodes[0]), 0)


def _interpolated(at: NDArray, ts: NDArray, values: NDArray) -> NDArray:
    return scipy.interpolate.make_interp_spline(ts, values, k=1, check_finite=False)(at)
