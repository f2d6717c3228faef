"""`fit` beside the same likelihood in NumPy, and its growth with the recording."""

import functools
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

import oscred
from benchmarks.contestants.numpy_likelihood import Likelihood
from benchmarks.process import measure
from benchmarks.report import best_times, figure, log, table, timed
from tests.experiments import evolve, kuramoto, scattered

_STEP, _STARTS = 0.5, 8
_BOUNDS = {"coupling": (0, 2), "gamma": (0, 1), "omega": (0, 2)}
_SIZES = (300, 400), (3000, 400), (300, 4000), (3000, 4000)
_ALONE = "import numpy, benchmarks.fit as b; b.ours(numpy.load('phases.npy'))"


def _family(coupling: float, gamma: float, omega: float) -> oscred.Model:
    return oscred.models.KuramotoSakaguchi(coupling, 0.0, gamma, omega)


def _phases(count: int, times: int) -> NDArray:
    rng, ts = np.random.default_rng(0), _STEP * np.arange(times)
    return evolve(kuramoto(0.9, 0, 1.3), scattered(rng, count), ts, rng, gamma=0.15, step=0.1)


def ours(phases: NDArray) -> oscred.Fit:
    series = oscred.PhaseSeries(_STEP * np.arange(len(phases)), phases)
    return oscred.fit(_family, series, _BOUNDS, starts=_STARTS, progress=False)


def _peer(phases: NDArray, starts: int, has_gradient: bool) -> NDArray:
    bounds = np.array([*_BOUNDS.values()]) + np.array([1e-6, 0])
    points = qmc.scale(qmc.Sobol(3, rng=0).random(starts), *bounds.T)
    return Likelihood(_STEP, phases).best(points, bounds, has_gradient)


def _against_numpy() -> str:
    phases = _phases(*_SIZES[0])
    fit, first = timed(ours, phases)
    values, errors = np.array([*fit.params.values()]), np.sqrt(np.diag(fit.covariance))
    peers = {
        f"{gradient}, {starts} start{'s' * (starts > 1)}": functools.partial(
            _peer, phases, starts, gradient != "finite differences"
        )
        for starts in (_STARTS, 1)
        for gradient in ("finite differences", "a gradient derived by hand")
    }
    own, *others = best_times([lambda: ours(phases), *peers.values()])
    rows = [[f"oscred, {_STARTS} starts; first call {figure(first)} s", figure(own), 1, ""]]
    for (name, peer), seconds in zip(peers.items(), others, strict=True):
        miss = np.abs((peer() - values) / errors).max()
        rows.append([f"NumPy with {name}", figure(seconds), figure(seconds / own), f"{miss:.2f}"])
    return table(["", "seconds", "ratio", "standard errors apart"], rows)


def _growth() -> str:
    samples = [_phases(*size) for size in _SIZES]
    seconds = best_times([functools.partial(ours, phases) for phases in samples])
    peers = [timed(_peer, phases, _STARTS, True)[1] for phases in samples]
    with tempfile.TemporaryDirectory() as name:
        peaks = []
        for phases in (samples[0], *samples):  # the first fills the cache
            np.save(Path(name) / "phases.npy", phases)
            peaks.append(measure("-c", _ALONE, folder=Path(name))[1])
    rows = [
        [count, times, figure(time), figure(time / seconds[0]), figure(peak), figure(peer / time)]
        for (count, times), time, peak, peer in zip(_SIZES, seconds, peaks[1:], peers, strict=True)
    ]
    header = ["oscillators", "times", "seconds", "ratio", "peak memory, GB"]
    return table([*header, "NumPy with the gradient ÷ oscred"], rows)


def run() -> str:
    log("against NumPy")
    against = _against_numpy()
    log("growth")
    return f"## A warm fit of 300 oscillators × 400 times\n\n{against}\n\n## Growth\n\n{_growth()}"
