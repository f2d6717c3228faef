"""Eighty populations with a matrix of delays, and the growth from 100 to 1000 sparse ones."""

import functools
import importlib.util
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
import scipy

import oscred
from benchmarks.process import measure
from benchmarks.report import best_times, figure, log, table
from oscred import distributions as dist
from oscred import models

COUNT, GAMMA, T_FINAL, ACCURACY = 80, 0.1, 10.0, 1e-6
_I, _J = np.indices((COUNT, COUNT))
WEIGHTS, DELAYS = (1 + np.cos(_I * _J)) / 40 * (_I != _J), 0.1 + 0.01 * ((7 * _I + 3 * _J) % 140)
OMEGA, START = 2 + 0.3 * np.sin(_J[0]), 0.6 * np.exp(0.02j * _J[0])
_TOLERANCES = 10.0 ** -np.arange(4, 10, 0.25)

Solver = Callable[[float], np.ndarray]  # from a tolerance or a step to Z_1 of each population


def _ours(tolerance: float, weights: jax.typing.ArrayLike = WEIGHTS) -> jax.Array:
    model, state = _network().replace(coupling=weights), dist.WrappedCauchy(START)
    return oscred.simulate(model, state, [0, T_FINAL], rtol=tolerance).moment(1)[-1]


@functools.cache
def _network() -> oscred.Model:
    return models.KuramotoNetwork(WEIGHTS, 0.0, GAMMA, OMEGA, delays=DELAYS)


def _race() -> str:
    from benchmarks.contestants import network_peers as peers

    truth, rows, calls, found = np.asarray(_ours(1e-11)), [], [], []
    cases = [("oscred", _ours, _TOLERANCES), ("Numba", peers.by_numba, peers.STEPS)]
    # vbjax would need a quarter of its step, and minutes.
    for name, solve, settings in (
        ("jitcdde", peers.by_jitcdde, _TOLERANCES),
        ("vbjax", peers.by_vbjax, np.array([0.002])),
    ):
        cases += [(name, solve, settings)] if importlib.util.find_spec(name) else []
    for name, solve, settings in cases:
        log(name)
        for setting in settings:  # the loosest that meets the accuracy
            if (error := abs(solve(setting) - truth).max()) < ACCURACY:
                break
        rows.append([name, f"{setting:.1e}", f"{error:.0e}"])
        calls.append(functools.partial(lambda *x: np.asarray(x[0](x[1])), solve, setting))
        found.append(setting)
    gradient = jax.jit(jax.grad(lambda weights: abs(_ours(found[0], weights).mean())))
    rows.append(["oscred, with the gradient by all weights", rows[0][1], ""])
    calls.append(lambda: np.asarray(gradient(WEIGHTS)))
    calls[-1]()
    times = best_times(calls)
    rows = [[*x, figure(1e3 * t), figure(t / times[0])] for x, t in zip(rows, times, strict=True)]
    return table(["Run", "Tolerance or step", "Error in Z₁", "Milliseconds", "Ratio"], rows)


def _task(name: str, count: int) -> Callable[[], object]:
    """Each population receives from about ten others. Synchrony is born near k = 0.4."""
    generator = np.random.default_rng(0)
    matrix = scipy.sparse.random_array((count, count), density=10 / count, rng=generator) / 5
    model = models.KuramotoNetwork(matrix, gamma=0.2, omega=0.1 * generator.normal(size=count))
    state = dist.WrappedCauchy(0.5 * np.exp(1j * generator.normal(size=count)))
    return {
        "run": lambda: np.asarray(oscred.simulate(model, state, [0, 100]).coherence),
        "attractors": lambda: oscred.find_attractors(model),
        "diagram": lambda: oscred.bifurcations(
            lambda k: model.replace(coupling=k * model.coupling), {"k": (0.1, 1)}, cycles=False
        ),
    }[name]


def _growth() -> str:
    rows = []
    for name in ("run", "attractors", "diagram"):
        log(name)
        with tempfile.TemporaryDirectory() as folder:
            arguments = (("-m", "benchmarks.networks", name, str(n)) for n in (100, 1000))
            pairs = [measure(*each, folder=Path(folder)) for each in arguments]
        seconds, gigabytes = zip(*pairs, strict=True)
        rows.append([f"{name}, as a whole process", *_with_ratio(seconds), *_with_ratio(gigabytes)])
    runs = [_task("run", count) for count in (100, 1000)]
    for call in runs:
        call()
    rows.insert(0, ["run, once compiled", *_with_ratio(tuple(best_times(runs))), "", "", ""])
    sizes = ["100", "1000", "Ratio"]
    return table(["Call", *(f"{x}: {unit}" for unit in ("s", "GB") for x in sizes)], rows)


def _with_ratio(pair: tuple[float, ...]) -> list[str]:
    return [*map(figure, pair), figure(pair[1] / pair[0])]


def run() -> str:
    return f"{_race()}\n\n{_growth()}"


if __name__ == "__main__":
    _task(sys.argv[1], int(sys.argv[2]))()
