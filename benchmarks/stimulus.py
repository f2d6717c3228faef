"""`optimal_stimulus` on four known optima, beside CasADi with IPOPT; and its growth with pieces."""

import functools
import importlib.util
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import oscred
from benchmarks.report import best_times, figure, log, table, timed
from benchmarks.workloads import R
from oscred.control.waveforms._starts import RandomWaveforms

# By duration and whether the waveform is real: from Pontryagin's principle.
_OPTIMA = {
    (2.0, False): 0.6845156531,
    (10.0, False): 0.6112634928,
    (2.0, True): 1.570496826,
    (10.0, True): 0.765635636,
}
_SEEDS, _STARTS = 20, 16
_SIZES = 0.03, 0.3, 1.0  # of the peer's starts
_MODEL, _SYNC = oscred.models.Bistable(), oscred.distributions.WrappedCauchy(R)


def _ours(duration: float, real: bool, seed: int = 0, **options: Any) -> oscred.OptimalStimulus:
    options |= {"real": real, "seed": seed, "starts": _STARTS, "progress": False}
    return oscred.optimal_stimulus(_MODEL, _SYNC, duration, **options)


def _switches(waveform: Any) -> bool:
    def rates(t: float, z: np.ndarray, u: complex) -> np.ndarray:
        h = z * np.exp(1j * (0.8 * np.pi + 4 * abs(z) ** 2)) + u
        return h - 0.1 * z - np.conj(h) * z**2

    z, lengths = np.array([R], complex), [*np.diff(waveform.edges), 40]
    for length, u in zip(lengths, [*np.asarray(waveform.values), 0], strict=True):
        z = solve_ivp(rates, (0, length), z, "DOP853", args=(u,), rtol=1e-11, atol=1e-12).y[:, -1]
    return abs(z[0]) < 1e-6


def _peer(duration: float, real: bool, pieces: int) -> tuple[float, float]:
    """Its energy and seconds, from the size of starts that gets there soonest."""
    from benchmarks.contestants.casadi_shooting import Shooting

    results = []
    for iterations in (100, 400):
        shooting = Shooting(duration, pieces, 2 - real, iterations)
        for size in _SIZES:
            draw = RandomWaveforms(0, 2 * duration, None, 2 - real, size)
            draw.pieces = pieces
            results.append(timed(shooting.least_energy, draw(_STARTS, decades=0.5)))
        if good := [x for x in results if x[0] <= 1.002 * _OPTIMA[duration, real]]:
            return min(good, key=lambda x: x[1])
    return min(results)


def _optima() -> str:
    rows = []
    for (duration, real), least in _OPTIMA.items():
        log(name := f"{'real' if real else 'complex'}, T = {duration:g}")
        first = timed(_ours, duration, real)[1]
        found, seconds = zip(*(timed(_ours, duration, real, k) for k in range(_SEEDS)), strict=True)
        excess, ours = np.array([x.energy / least - 1 for x in found]), np.median(seconds)
        pieces = int(np.median([len(x.waveform.values) for x in found]))
        row = [name, pieces, f"{np.median(excess):.3%}", f"{excess.max():.3%}"]
        row += [
            f"{sum(_switches(x.waveform) for x in found)} of {_SEEDS}",
            figure(first),
            figure(ours),
        ]
        if importlib.util.find_spec("casadi"):
            energy, theirs = _peer(duration, real, pieces)
            row += [f"{energy / least - 1:.3%}", figure(theirs), figure(theirs / ours)]
        rows.append(row + [""] * (10 - len(row)))
    header = ["Case", "Pieces", "Excess", "Worst", "Switch", "First, s", "Warm, s"]
    return table([*header, "IPOPT: excess", "Warm, s", "÷ ours"], rows)


def _growth() -> str:
    counts = 50, 100, 200, 500
    calls = [functools.partial(_ours, 10.0, True, pieces=count) for count in counts]
    energies, seconds = [call().energy for call in calls], best_times(calls)
    rows = [
        [count, f"{energy:.6f}", figure(t), figure(t / seconds[0])]
        for count, energy, t in zip(counts, energies, seconds, strict=True)
    ]
    return table(["Pieces", "Energy", "Seconds", "÷ that of 50"], rows)


def run() -> str:
    return f"{_optima()}\n\n{_growth()}"
