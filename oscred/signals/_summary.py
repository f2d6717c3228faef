"""What a recording shows without any model."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred._result import Finding, summary_of
from oscred._support._console import counted, printable
from oscred.signals._arrays import evenly
from oscred.signals._readings import Readings

_WIDTH = 96
_DEVIATION = 1.4826  # of a Gaussian, in units of its median absolute deviation
_FEWEST_OSCILLATORS = 4  # for a correlation between them
_SHOWN_OSCILLATORS, _SHOWN_TIMES = 24, 400
_KEPT, _HALF_KEPT = 0.6, 0.3  # correlations of the offsets
_STEADY = 0.05  # a coherence, or an amplitude as a share of itself, that changes by less
_BURSTING = 0.4  # the amplitude's scatter about its trend, in its logarithm; noise alone gives 0.64
_MANY_JUMPS = 0.02  # of the steps lie beyond three deviations; a Gaussian has 0.003 there


class Curves(NamedTuple):
    """For the picture: the coherence, some offsets, the median amplitude, and all the periods.

    The first three are pairs of times and values.
    """

    coherence: tuple[NDArray, NDArray]
    offsets: tuple[NDArray, NDArray]
    amplitude: tuple[NDArray, NDArray] | None
    periods: NDArray


class PartSummary(NamedTuple):
    """Of one population between two changes. What cannot be told is NaN.

    An oscillator's offset is its phase less the mean phase.

    Attributes:
        start: The first time.
        end: The last.
        population: Its index, if there are several.
        oscillators: How many there are.
        period: The median of their mean periods.
        period_spread: The standard deviation of those, judged by the middle half.
        amplitude: The median, in the unit of the signals.
        damping: The rate at which it decays.
        waxing: How much a signal's amplitude scatters about that trend, in its logarithm.
        coherence: The mean of |Z_1|.
        course: That over each eighth of the time.
        offset_correlation: That between the oscillators' mean offsets in the two halves.
        wander: The standard deviation of an offset's change over `step`, less its steady drift.
        step: A cycle, or the time between two phases.
        jumps: The share of those changes that exceed three deviations.
        drift: The standard deviation of the mean frequency between cycles, as a share of it.
        curves: What the picture shows.
        group: The name of the group that the oscillators form, if any.
    """

    start: float
    end: float
    population: int | None
    oscillators: int
    period: float
    period_spread: float
    amplitude: float
    damping: float
    waxing: float
    coherence: float
    course: tuple[float, ...]
    offset_correlation: float
    wander: float
    step: float
    jumps: float
    drift: float
    curves: Curves
    group: str = ""

    @property
    def turns(self) -> bool:
        """Whether the phases have a period, unlike those in a frame that turns with them."""
        return self.period < 100 * (self.end - self.start)

    @property
    def in_bursts(self) -> bool:
        """Whether it is one signal whose rhythm comes and goes."""
        return self.oscillators == 1 and self.waxing > _BURSTING

    def to_dict(self) -> dict[str, Any]:
        """Without the curves."""
        return {name: summary_of(x) for name, x in self._asdict().items() if name != "curves"}


class Summary(Finding):
    """What `PhaseSeries.summary` found. Printing it says so in words, and `plot` draws it.

    Attributes:
        parts: A `PartSummary` for each span between the changes, and each population.
        time_unit: That of the series.
    """

    parts: tuple[PartSummary, ...]
    time_unit: str | None

    _summary = ("parts", "time_unit")

    def __repr__(self) -> str:
        unit = f" {self.time_unit}" if self.time_unit else ""
        texts = (" ".join(_sentences(part, unit)) for part in self.parts)
        return printable("\n".join(textwrap.fill(x, _WIDTH, subsequent_indent="  ") for x in texts))


def joined(summaries: Sequence[Summary], groups: Sequence[str] = ()) -> Summary:
    """One for several recordings, which may be named groups."""
    pairs = zip(summaries, groups or [""] * len(summaries), strict=True)
    parts = (part._replace(group=name) for each, name in pairs for part in each.parts)
    return Summary(tuple(parts), summaries[0].time_unit)


def described(
    readings: Readings,
    count: int,
    coherence: tuple[NDArray, NDArray],
    population: int | None,
) -> PartSummary:
    """From the readings of some of `count` oscillators. `coherence` is times and values."""
    # What is missing is masked, and a statistic of nothing is then NaN without a warning.
    ts = np.append(readings.ts[:, 0], readings.ts[-1, -1])
    path = np.ma.masked_invalid(np.concatenate([readings.path[:, 0], readings.path[-1:, -1]]))
    has_length = np.diff(ts) > 0
    steps = np.diff(ts)[has_length, None]
    speeds = np.ma.diff(path, axis=0)[has_length] / steps
    inner = slice(1, -1) if readings.has_rough_ends and len(speeds) > 3 else slice(None)
    # Between its bursts, a lone signal has the phase of its noise.
    weights = np.ma.divide(1, readings.variances[has_length]) if count == 1 else steps
    turning = (speeds * weights)[inner].sum(axis=0) / (0 * speeds + weights)[inner].sum(axis=0)
    periods = (2 * np.pi / abs(turning)).compressed()
    common = speeds.mean(axis=1, keepdims=True)
    changes = (speeds - common)[inner]
    is_many = path.shape[1] >= _FEWEST_OSCILLATORS and len(changes) > 2
    # Taking each oscillator's mean away leaves the share 1 − 1/n of the variance.
    changes = (
        (changes - changes.mean(axis=0)) * steps[inner] / np.sqrt(1 - 1 / max(len(changes), 2))
    )
    wander = _deviation(changes) if is_many else math.nan
    period = _number(np.ma.median(periods)) if len(periods) else math.nan
    # The mean frequency over whole cycles, where the phases are given more often than that.
    in_cycle = max(round(np.nan_to_num(period / np.median(steps))), 1) if len(steps) else 1
    cycles = common[inner][: len(changes) // in_cycle * in_cycle].reshape(-1, in_cycle).mean(axis=1)

    nodes = readings.ts[:, 1:].ravel()
    points = np.exp(1j * np.ma.masked_invalid(readings.path[:, 1:].reshape(len(nodes), -1)))
    points = points * np.exp(-1j * np.ma.angle(points.mean(axis=1, keepdims=True)))
    rows = evenly(np.arange(len(nodes)), min(len(nodes), _SHOWN_TIMES))
    columns = evenly(np.arange(points.shape[1]), min(points.shape[1], _SHOWN_OSCILLATORS))
    offsets = nodes[rows], np.ma.filled(np.ma.angle(points[np.ix_(rows, columns)]), np.nan)
    radii = coherence[1][~np.isnan(coherence[1])]
    eighths = [float(x.mean()) for x in np.array_split(radii, min(8, len(radii)) or 1) if len(x)]
    amplitude, damping, waxing, curve = _amplitude(readings.amplitudes)
    return PartSummary(
        float(ts[0]),
        float(ts[-1]),
        population,
        count,
        period,
        _deviation(periods) if len(periods) >= _FEWEST_OSCILLATORS else math.nan,
        amplitude,
        damping,
        waxing,
        float(radii.mean()) if len(radii) else math.nan,
        tuple(eighths),
        _offset_correlation(points),
        wander,
        float(np.median(steps)) if len(steps) else math.nan,
        _number((abs(changes) > 3 * wander).mean()) if is_many else math.nan,
        _number(cycles.std() * period / (2 * np.pi)) if len(cycles) > 2 else math.nan,
        Curves(coherence, offsets, curve, periods),
    )


def _amplitude(
    amplitudes: tuple[NDArray, NDArray] | None,
) -> tuple[float, float, float, tuple[NDArray, NDArray] | None]:
    """Its median, its damping, its waxing, and the median at each time."""
    if amplitudes is None:
        return math.nan, math.nan, math.nan, None
    rows = slice(None, None, len(amplitudes[0]) // (8 * _SHOWN_TIMES) + 1)
    ts, logs = amplitudes[0][rows], np.ma.log(np.ma.masked_invalid(amplitudes[1][rows]))
    own = np.ma.median(logs, axis=0)
    shared = np.ma.median(logs - own, axis=1)
    line = np.ma.polyfit(ts - ts[0], shared, 1)
    waxing = np.ma.median((logs - np.polyval(line, ts - ts[0])[:, None]).std(axis=0))
    size = math.exp(_number(np.ma.median(own)))
    return size, -float(line[0]), _number(waxing), (ts, size * np.exp(shared.filled(np.nan)))


def _offset_correlation(points: np.ma.MaskedArray) -> float:
    halves = [np.sin(np.ma.angle(half.mean(axis=0))) for half in np.array_split(points, 2)]
    early, late = both = np.ma.filled(np.ma.vstack(halves), np.nan)
    early, late = both[:, ~np.isnan(early + late)]
    if len(early) < _FEWEST_OSCILLATORS or min(early.std(), late.std()) < 1e-9:
        return math.nan
    return float(np.corrcoef(early, late)[0, 1])


def _deviation(values: NDArray) -> float:
    return _DEVIATION * _number(np.ma.median(abs(values - np.ma.median(values))))


def _number(value: Any) -> float:
    return float(np.ma.filled(value, np.nan))


def _sentences(part: PartSummary, unit: str) -> Iterator[str]:
    which = "" if part.population is None else f" of population {part.population}"
    size = counted(part.oscillators, "oscillator") if part.oscillators > 1 else "one signal"
    heading = f"From {part.start:.4g} to {part.end:.4g}{unit}, {size}{which}"
    heading += f" in {part.group}" if part.group else ""
    if not part.turns:
        yield f"{heading}: the phases do not turn."
    else:
        spread = "" if math.isnan(part.period_spread) else f" ± {part.period_spread:.2g}"
        fast = {" seconds": 1.0, " milliseconds": 1e3}.get(unit, 0) / part.period
        hertz = f" ({fast:.3g} Hz)" if fast > 1 else ""
        drift = (
            f", which drifts by {part.drift:.1%} between cycles"
            if part.drift > 5e-4 and not part.in_bursts
            else ""
        )
        yield f"{heading}: period {part.period:.3g}{spread}{unit}{hertz}{drift}."
    if not math.isnan(part.amplitude):
        halving = math.log(2) / max(abs(part.damping), 1e-300)
        trend = f", {'halving' if part.damping > 0 else 'doubling'} in {halving:.3g}{unit}"
        is_steady = abs(part.damping) * (part.end - part.start) < 2 * _STEADY
        trend = ", steady" if is_steady else trend
        if part.waxing > _BURSTING:
            trend = ", in bursts" if part.in_bursts else ", waxing and waning"
        yield f"Amplitude {part.amplitude:.3g}{trend}."
    if part.oscillators > 1 and part.course:
        first, *_, last = (*part.course, part.course[-1])
        is_between = [
            min(first, last) - _STEADY < x < max(first, last) + _STEADY for x in part.course
        ]
        furthest = max(part.course, key=lambda x: abs(2 * x - first - last))
        course = (
            f"from {first:.2f}{'' if all(is_between) else f' over {furthest:.2f}'} to {last:.2f}"
        )
        is_steady = np.ptp(part.course) < _STEADY
        yield f"Coherence {part.coherence:.2f}, {'steady' if is_steady else course}."
    if not math.isnan(correlation := part.offset_correlation):
        how = "keep" if correlation > _KEPT else "partly keep" if correlation > _HALF_KEPT else None
        yield (
            f"The oscillators {how or 'do not keep'} their offsets (correlation "
            f"{correlation:.2f} between the halves)."
        )
    if not math.isnan(part.wander):
        jumps = f", and {part.jumps:.0%} of the steps are jumps" if part.jumps > _MANY_JUMPS else ""
        yield f"They wander by {part.wander:.2g} rad in {part.step:.3g}{unit}{jumps}."
