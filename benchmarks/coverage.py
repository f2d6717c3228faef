"""How often the intervals of `fit` cover the truth, and how often its check fails.

The data come from plain NumPy, and not from oscred.
"""

import collections
from collections.abc import Callable
from typing import Any

import numpy as np

import oscred
from benchmarks.report import log, table
from tests.experiments import evolve, kuramoto, luminescence, peak_times, scattered

_COUNT = 300
_FAST = {"coupling": 0.9, "gamma": 0.15, "omega": 1.3}
_CELLS = {"coupling": 0.06, "gamma": 0.01, "omega": 2 * np.pi / 24}
_Truth = dict[str, float]


def _family(coupling: float, gamma: float, omega: float) -> oscred.Model:
    return oscred.models.KuramotoSakaguchi(coupling, 0.0, gamma, omega)


def _true_phases(truth: _Truth, ts: Any, rng: np.random.Generator, kind: str) -> Any:
    """The `kind` of disorder has the strength gamma."""
    coupling, gamma, omega = truth.values()
    noise = {"Cauchy": {"gamma": gamma}, "Gaussian": {"diffusion": gamma}, "spread": {}}[kind]
    if kind == "spread":
        omega += gamma * rng.standard_cauchy(_COUNT).clip(-20, 20)
    start, step = scattered(rng, _COUNT), 0.03 / coupling
    return evolve(kuramoto(coupling, 0, omega), start, ts, rng, step=step, **noise)


def _phases(truth: _Truth, rng: np.random.Generator, kind: str = "Cauchy") -> oscred.PhaseSeries:
    ts = np.arange(41) / 2
    return oscred.PhaseSeries(ts, _true_phases(truth, ts, rng, kind))


def _signals(
    truth: _Truth, rng: np.random.Generator, kind: str = "Cauchy", noise: float = 0.2
) -> oscred.PhaseSeries:
    ts = np.arange(400.0)
    signals = luminescence(ts, _true_phases(truth, ts, rng, kind), rng, noise, harmonic=0.2)
    return oscred.Recording(ts, signals).phases((16, 36))


def _peaks(truth: _Truth, rng: np.random.Generator) -> oscred.PhaseSeries:
    ts = np.arange(0, 400, 0.5)
    return oscred.Events(peak_times(ts, _true_phases(truth, ts, rng, "Cauchy"))).phases()


_CASES: dict[str, tuple[int, _Truth, Callable[..., oscred.PhaseSeries], dict[str, Any]]] = {
    "phases": (200, _FAST, _phases, {}),
    "phases, Gaussian noise": (200, _FAST, _phases, {"kind": "Gaussian"}),
    "phases, spread of frequencies": (200, _FAST, _phases, {"kind": "spread"}),
    "signals": (40, _CELLS, _signals, {}),
    "signals, three times the noise": (20, _CELLS, _signals, {"noise": 0.6}),
    "signals, fast coupling": (20, _CELLS | {"coupling": 0.15, "gamma": 0.02}, _signals, {}),
    "signals, Gaussian noise": (20, _CELLS, _signals, {"kind": "Gaussian"}),
    "signals, spread of frequencies": (20, _CELLS, _signals, {"kind": "spread"}),
    "times of peaks": (20, _CELLS, _peaks, {}),
}


def _is_silently_off(fit: oscred.Fit, truth: _Truth) -> bool:
    """Whether an estimate is off by more than 10%, and the summary does not say that it may be."""
    doubts = " ".join(x for x in fit.caveats if "more than" in x)
    off = [name for name, x in truth.items() if abs(fit.params[name] / x - 1) > 0.1]
    is_told = "far more than" in doubts or all(x in doubts or x in fit.undetermined for x in off)
    return fit.adequate and not is_told


def _row(name: str) -> list[Any]:
    log(name)
    sets, truth, measured, options = _CASES[name]
    bounds = {k: (0, 4 * x) for k, x in truth.items()} | {"omega": (0, 1.5 * truth["omega"])}
    data = (measured(truth, rng, **options) for rng in np.random.default_rng(0).spawn(sets))
    fits = [oscred.fit(_family, each, bounds, seed=k) for k, each in enumerate(data)]
    causes = collections.Counter(cause for fit in fits for cause in fit.check.looks_like)
    failed = f"{np.mean([not fit.adequate for fit in fits]):.1%}"
    if "kind" in options:
        return [name, sets, failed + "".join(f"; {k}: {n}" for k, n in causes.items()), "", "", ""]
    errors = np.array([[fit.params[k] / x - 1 for k, x in truth.items()] for fit in fits])
    ends = np.array([[fit.intervals[k] for k in truth] for fit in fits])
    covered = ((ends[..., 0] <= [*truth.values()]) & (ends[..., 1] >= [*truth.values()])).mean(0)
    spreads = zip(errors.mean(axis=0), errors.std(axis=0), strict=True)
    return [
        name, sets, failed, ", ".join(f"{x:.1%}" for x in covered),
        ", ".join(f"{mean:+.1%} ± {spread:.1%}" for mean, spread in spreads),
        sum(_is_silently_off(fit, truth) for fit in fits),
    ]  # fmt: skip


def run() -> str:
    header = ["data", "sets", "check failed", "K, γ, ω covered", "their errors", "silently off"]
    return table(header, [*map(_row, _CASES)])
