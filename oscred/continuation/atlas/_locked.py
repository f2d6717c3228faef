"""The cycles that are locked to a forcing in given ratios, along a line across a plane.

A wide tongue catches some of the runs. A narrow one lies where the rotation number, the cycles of
the rhythm in each period of the forcing, passes its ratio between two runs.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oscred.attractors.orbits._cycles import repetitions
from oscred.attractors.response._locking import Ratio
from oscred.continuation.atlas._atlas import Atlas
from oscred.continuation.atlas._closing import closed_orbit
from oscred.continuation.atlas._survey import KnownStable, Survey, runs_to_start
from oscred.continuation.equations._equations import Point
from oscred.continuation.family._family import FieldFamily, Member

_TRANSIENT, _FEWEST_PERIODS = 100.0, 40  # in the model's time scale, and of the forcing
_WATCHED = 16  # cycles of the slowest rhythm, for a rotation number
_NEAR_RETURN = 0.02
_FINER = 32  # values between two runs


def add_locked(atlas: Atlas, survey: Survey, ratios: Sequence[Ratio]) -> None:
    """As far as they are stable."""
    family, atlas.lockings = atlas.family, {periods for _, periods in ratios}
    values, x, owners = runs_to_start(atlas, survey, survey.values_for(atlas))
    x, known = _settled(family, x, values[owners]), KnownStable(atlas, values)
    for periods in sorted(atlas.lockings):
        gaps = family.space.gap(family.flow(x, values[owners, None], 0, periods, rtol=1e-6), x)
        for row in np.argsort(gaps)[: (gaps < _NEAR_RETURN).sum()]:
            if len(known.without_settled(x[[row]], owners[[row]])[0]):
                start = _locked(family, x[row], float(values[owners[row]]), periods, may_move=False)
                if start and start.is_stable and _is_wanted(start, ratios):
                    atlas.add(start)
                    atlas.branch_out()

    values, rows = np.unique(values[owners], return_index=True)
    # The ends of the line come too, since a tongue may lie beyond the last value.
    ends = _settled(family, x[rows[[0, -1]]], np.array([0.0, 1.0]))
    values, x = np.r_[0, values, 1], np.vstack([ends[0], x[rows], ends[1]])
    numbers = _rotation_numbers(family, x, values, ratios)[0]
    for ratio in ratios:
        is_above = numbers > ratio[0] / ratio[1]
        for k in np.flatnonzero(is_above[:-1] != is_above[1:]):
            if not _is_known(atlas, ratio[1], *values[k : k + 2]):
                _add_resonance(atlas, x[k], values[k : k + 2], ratio, ratios)


def ratio_of(point: Point) -> Ratio:
    """By the strongest harmonic. A cycle that has doubled has such a ratio as 2:2."""
    cycles: Any = point.equations
    family, count = cycles.family, 32 * max(cycles.locking, 2)
    shares = np.arange(count) / count
    knots = np.searchsorted(cycles.shares, shares, side="right") - 1
    times = cycles.locking * cycles.shares[knots], cycles.locking * shares
    samples = family.flow(point.states[knots], point.unit, *times, rtol=1e-6)
    return int(_powers(family, samples, np.ones(count)).argmax()), cycles.locking


def _is_wanted(point: Point, ratios: Sequence[Ratio]) -> bool:
    """Under a strong forcing, the strongest harmonic of a long cycle too is the forcing's own."""
    cycles, periods = ratio_of(point)
    return (cycles, periods) in ratios or cycles == 0 or cycles == periods > 1


def _is_known(atlas: Atlas, periods: int, low: float, high: float) -> bool:
    """Whether a branch of that period lies between two values."""
    spans = ([x.unit[0] for x in path.points] for path in atlas.paths if path.key[1] == periods)
    return any(min(span) <= high and max(span) >= low for span in spans)


def _add_resonance(
    atlas: Atlas, x: NDArray, ends: NDArray, ratio: Ratio, ratios: Sequence[Ratio]
) -> None:
    family, values, aim = atlas.family, np.linspace(ends[0], ends[1], _FINER), ratio[0] / ratio[1]
    runs = _settled(family, np.tile(x, (_FINER, 1)), values)
    numbers, runs = _rotation_numbers(family, runs, values, ratios)
    row = np.nan_to_num(abs(numbers - aim), nan=np.inf).argmin()
    if abs(numbers[row] - aim) < 0.02 * aim:  # or else the strongest frequency has only jumped
        start = _locked(family, runs[row], values[row], ratio[1], may_move=True)
        if start and _is_wanted(start, ratios):
            atlas.add(start)
            atlas.branch_out()


def _locked(
    family: FieldFamily, x: NDArray, value: float, periods: int, may_move: bool
) -> Point | None:
    member = Member(family, np.array([value]))
    point = closed_orbit(member, x, periods * (member.forcing_period or 0), may_move)
    if point is None or not point.is_proper:
        return None
    # A cycle of a shorter period closes after this one too.
    there = Member(family, point.unit)
    return point if repetitions(there, point.states[0], point.reading.period) == 1 else None


def _settled(family: FieldFamily, x: NDArray, values: NDArray) -> NDArray:
    periods = max(_TRANSIENT / family.rate / (family.space.forcing_period or 1), _FEWEST_PERIODS)
    return family.flow(x, values[:, None], 0, round(periods), rtol=1e-6)


def _rotation_numbers(
    family: FieldFamily, x: NDArray, values: NDArray, ratios: Sequence[Ratio]
) -> tuple[NDArray, NDArray]:
    """The strongest frequency of each run, in that of the forcing; and where the runs end."""
    numbers = [cycles / periods for cycles, periods in ratios]
    periods, each = int(np.ceil(_WATCHED / min(*numbers, 1))), int(np.ceil(4 * max(*numbers, 1)))
    samples = [x]
    for k in range(periods * each):
        samples.append(family.flow(samples[-1], values[:, None], k / each, (k + 1) / each, 1e-6))
    padding, window = 32, np.hanning(len(samples))[:, None]
    powers = _powers(family, np.array(samples), window, padding * periods * each)
    return powers.argmax(axis=0) / (padding * periods), samples[-1]


def _powers(
    family: FieldFamily, samples: NDArray, window: NDArray, length: int | None = None
) -> NDArray:
    """The spectrum of Z_1 along the first axis, for all populations and both senses together."""
    z = family.space.z1(samples)
    signals = (
        abs(z) if family.space.symmetric else np.concatenate([np.real(z), np.imag(z)], axis=-1)
    )
    signals = (signals - signals.mean(axis=0)) * window[..., None]
    return (abs(np.fft.rfft(signals, length, axis=0)) ** 2).sum(axis=-1)
