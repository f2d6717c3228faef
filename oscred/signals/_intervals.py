"""Which intervals between the events of one oscillator are a turn of its phase."""

from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import NDArray

_FEWEST_EVENTS, _FEWEST_BURSTS = 3, 4
# Intervals that vary by more than this share of their median are no rhythm. Chance gives 0.7.
_MOST_IRREGULAR = 0.45
# A turn takes between these multiples of the nearest intervals. A missed event gives 2, and a stray
# one leaves at most 1/2. A jump of the phase by up to π stays within them, or nearly.
_SHORTEST_TURN, _LONGEST_TURN, _NEAREST = 0.55, 1.7, 21
# Bursts stand apart by at least so many of their own intervals, and by this share of their cycle.
_LEAST_SILENCE, _SILENT_SHARE = 2.0, 0.3
_TWO_KINDS = 5.0  # the ratio of long to short intervals in bursts; chance gives 2.4
_BURST_JITTER = 0.2  # most of their cycles are within this share of the median


def phases_between(events: NDArray, ts: NDArray) -> NDArray:
    """Growing evenly from 0 to 2π over each turn, and NaN elsewhere."""
    if len(events) < 2:
        return np.full(len(ts), np.nan)
    turns = np.interp(ts, events, np.arange(len(events)), np.nan, np.nan)
    intervals = np.clip(np.searchsorted(events, ts, side="right") - 1, 0, len(events) - 2)
    return np.where(are_turns(events)[intervals], 2 * np.pi * (turns % 1), np.nan)


def are_turns(events: NDArray) -> NDArray:
    """For each interval. Either end of an odd one may be at fault, so its neighbours go too."""
    intervals = np.diff(events)

    def nearby(percentile: float) -> NDArray:
        if len(intervals) <= _NEAREST:
            return np.percentile(intervals, percentile, keepdims=True)
        return scipy.ndimage.percentile_filter(intervals, percentile, _NEAREST, mode="reflect")

    # Each stray makes two short intervals, so a few of them would drag the median down.
    is_odd = (intervals < _SHORTEST_TURN * nearby(70)) | (intervals > _LONGEST_TURN * nearby(50))
    return ~scipy.ndimage.binary_dilation(is_odd)


def is_regular(events: NDArray) -> bool:
    if len(events) < _FEWEST_EVENTS:
        return False
    usual = np.median(intervals := np.diff(events))
    is_steady = np.median(np.abs(intervals - usual)) <= _MOST_IRREGULAR * usual
    # A pause or two may be of any length. Irregular bursts leave little time in turns.
    in_turns, outside = intervals[are_turns(events)], np.sort(intervals[~are_turns(events)])
    return bool(is_steady and in_turns.sum() > outside[:-2].sum())


def silence_before_bursts(events: NDArray) -> float | None:
    """A time that parts the intervals within bursts from those between, if there are such."""
    intervals = np.diff(events)
    if len(intervals) < 2 * _FEWEST_BURSTS - 1:
        return None
    silence = _LEAST_SILENCE * np.quantile(intervals, 0.3)
    while len(burst_onsets(events, silence)) >= _FEWEST_BURSTS:
        if has_regular_bursts(events, silence):
            between = np.median(intervals[intervals > silence])
            return float(np.sqrt(between * np.median(intervals[intervals <= silence])))
        silence *= _LEAST_SILENCE
    return None


def has_regular_bursts(events: NDArray, silence: float) -> bool:
    """The few longest intervals of a random train may recur by chance, but over little of it."""
    intervals, cycles = np.diff(events), np.diff(burst_onsets(events, silence))
    if len(cycles) < 2:
        return False
    usual = np.median(cycles)
    on_time = np.count_nonzero(np.abs(cycles - usual) < _BURST_JITTER * usual)
    keeps_time = on_time > 0.6 * len(cycles) and on_time * usual > np.ptp(events) / 5
    return bool(keeps_time and np.median(intervals[intervals > silence]) > _SILENT_SHARE * usual)


def burst_onsets(events: NDArray, silence: float) -> NDArray:
    """The first event is none, since the recording may have begun within a burst."""
    return burst_starts(events, silence, fewest=1)[1:]


def burst_starts(events: NDArray, silence: float, fewest: int) -> NDArray:
    """The first event of each run of at least so many."""
    firsts = np.flatnonzero(np.diff(events, prepend=-np.inf) > silence)
    return events[firsts[np.diff(firsts, append=len(events)) >= fewest]]


def usual_silence(trains: Sequence[NDArray]) -> float:
    """Most spikes are within bursts, and most of the time is between them.

    So this is the geometric mean of the median interval, and of the median by the time they take.
    """
    intervals = np.concatenate([*map(np.diff, trains)])
    if len(intervals):
        short = np.median(intervals)
        long = np.quantile(intervals, 0.5, weights=intervals, method="inverted_cdf")
        if long > _TWO_KINDS * short:
            return float(np.sqrt(short * long))
    raise ValueError(
        "The intervals do not fall into short and long ones. Give the least pause between bursts "
        "as `silence`."
    )
