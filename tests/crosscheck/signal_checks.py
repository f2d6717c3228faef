"""Signals and spike trains with known phases, of any length, waveform, sampling and gaps."""

import dataclasses
import itertools
import re

import numpy as np

import oscred
from crosscheck.checks import Outcome

TAU = 2 * np.pi
# Each is even in φ, so that its fundamental has the phase φ.
WAVEFORMS = {
    "cosine": np.cos,
    "peaked": lambda phi: 2 * np.exp(5 * (np.cos(phi) - 1)),
    "narrow": lambda phi: 4 * np.exp(15 * (np.cos(phi) - 1)),
    "square": lambda phi: np.tanh(4 * np.cos(phi)),
}
FORMS = [
    *itertools.product(WAVEFORMS, ["even", "jittered", "slowing", "gap", "dropouts"]),
    *itertools.product(["spikes", "bursts"], ["even", "gap", "dropouts", "strays"]),
]
_COUNT = 12
_ACCURACY = 0.25  # radians: the limit for 99 of 100 phases. Twice that is the limit for all.


@dataclasses.dataclass(frozen=True)
class Problem:
    """`samples` counts those in one period. `gap` is its start and its length, in periods."""

    waveform: str
    sampling: str
    period: float
    cycles: float
    samples: float
    noise: float
    gap: tuple
    gives_periods: bool
    seed: int


def draw(seed, form=None):
    rng = np.random.default_rng(seed)
    waveform, sampling = form or FORMS[seed % len(FORMS)]

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    cycles = spread(10 if sampling == "gap" else 3 if waveform in WAVEFORMS else 6, 40)
    gap = float(rng.uniform(0.3, 0.5) * cycles), spread(0.05, 0.3 * cycles)
    samples, noise = spread(48 if waveform == "narrow" else 24, 150), spread(1e-3, 0.1)
    period, gives_periods = spread(1e-4, 1e5), bool(rng.integers(2))
    return Problem(waveform, sampling, period, cycles, samples, noise, gap, gives_periods, seed)


def check(problem):
    rng = np.random.default_rng(problem.seed)
    offsets = rng.uniform(0, 1) + rng.normal(0, rng.choice([0.05, 1]), _COUNT)
    speeds = 1 + rng.normal(0, 0.01, _COUNT)
    try:
        measure = _from_signals if problem.waveform in WAVEFORMS else _from_events
        series, length = measure(problem, offsets, speeds, rng)
    except ValueError as error:
        if "too short" in str(error) and problem.cycles < 4:
            return Outcome("stated", ["the filter leaves nothing of so few cycles"])
        return Outcome("flagged", [str(error)])

    kept, turns = np.array([*map(int, series.names)]) - 1, series.ts / problem.period
    if _COUNT in kept:
        return Outcome("wrong", ["noise was given phases"])
    true = TAU * (turns[:, None] * speeds[kept] + offsets[kept])
    errors = np.abs(np.angle(np.exp(1j * (series.phases - true))))
    faults = []
    if np.nanquantile(errors, 0.99) > _ACCURACY or np.nanmax(errors) > 2 * _ACCURACY:
        faults.append(f"phases are off by up to {np.nanmax(errors):.2f}")
    ends = np.concatenate([[0], turns, [length]])
    said = np.array(re.findall(r"(\S+) to ([^\s,;]+)", _note(series, "no phases")), float)
    for start, end in itertools.pairwise(ends):
        middle, room = (start + end) / 2 * problem.period, 3.5 if start * (length - end) == 0 else 1
        is_named = any(a < middle < b for a, b in said) or "more" in _note(series, "no phases")
        if end - start > room and not is_named:
            faults.append(f"nothing is said of the periods {start:.1f} to {end:.1f}")
    if faults:
        return Outcome("wrong", [*faults, repr(series)])
    if len(kept) < _COUNT:
        return Outcome("flagged", [f"a rhythm was left out: {series!r}"])
    return Outcome("right", [])


def _note(series, words):
    return "".join(note for note in series.notes if note.startswith(words))


def _from_signals(problem, offsets, speeds, rng):
    """Damped, on a falling baseline. The last signal is only noise."""
    step, (start, length) = 1 / problem.samples, problem.gap
    turns = np.arange(0, problem.cycles, step)
    if problem.sampling == "jittered":
        turns = turns + step * rng.uniform(0, 0.8, len(turns))
    elif problem.sampling == "slowing":
        slow = np.arange(start, problem.cycles, step * rng.uniform(1.2, 2.5))
        turns = np.concatenate([turns[turns < start - step / 2], slow])
    elif problem.sampling == "gap":
        turns = turns[(turns < start) | (turns > start + length)]
    t = turns[:, None]
    rhythms = WAVEFORMS[problem.waveform](TAU * (t * speeds + offsets)) * np.exp(-t / 30)
    signals = np.hstack([rhythms, 0 * t]) + 10 + rng.uniform(0, 4, _COUNT + 1) * np.exp(-t / 8)
    signals += problem.noise * rng.standard_normal(signals.shape)
    if problem.sampling == "dropouts":
        signals[rng.uniform(size=signals.shape) < 0.02] = np.nan
    periods = (problem.period / 1.5, problem.period * 1.5) if problem.gives_periods else None
    return oscred.Recording(problem.period * turns, signals).phases(periods), turns[-1]


def _from_events(problem, offsets, speeds, rng):
    """A burst starts at the phase 0. The last train is random."""
    (start, length), trains = problem.gap, []
    burst = np.linspace(0, rng.uniform(0.05, 0.3), rng.integers(2, 9))
    for offset, speed in zip(offsets % 1, speeds, strict=True):
        turns = (np.arange(problem.cycles + 1) - offset) / speed
        turns += problem.noise / 20 * rng.standard_normal(len(turns))
        if problem.sampling == "dropouts":
            turns = np.delete(turns, rng.integers(len(turns), size=len(turns) // 15))
        if problem.waveform == "bursts":
            turns = np.add.outer(turns, burst).ravel()
        if problem.sampling == "strays":
            # A stray spike shortly before a burst cannot be told from the start of that burst.
            latest = 0.5 if problem.waveform == "bursts" else 1.0
            strays = rng.choice(turns[:: len(burst) if latest < 1 else 1], int(problem.cycles / 15))
            turns = np.append(turns, strays + rng.uniform(0, latest, len(strays)))
        elif problem.sampling == "gap":
            # No pause of under two periods can be told from a burst that starts late.
            turns = turns[(turns < start) | (turns > start + length + 2)]
        trains.append(turns[(turns >= 0) & (turns <= problem.cycles)])
    trains.append(rng.uniform(0, problem.cycles, 200))
    return oscred.Events([problem.period * turns for turns in trains]).phases(), problem.cycles
