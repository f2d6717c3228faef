"""Fits to signals with the traits of real ones: how right they are, and how fast.

The signals come from plain NumPy, and not from oscred.
"""

import contextlib
import functools
import io
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import oscred
from benchmarks.report import best_times, figure, log, table
from oscred.cli import main
from tests.experiments import luminescence, tissue

SETS, OMEGA = 100, 2 * np.pi / 24
_BOUNDS = {"coupling": (0, 0.5), "omega": (0.15, 0.4), "sigma": (0, 0.1), "diffusion": (0, 0.05)}
# Hours, cells, coupling, sigma, diffusion, the first width of the phases, and the signals' noise.
_CASES = {
    "locked": (190, 300, 0.03, 0.008, 0.001, 0.5, 0.1),
    "recovering": (190, 300, 0.06, 0.015, 0.003, 1.4, 0.1),
    "five cycles": (120, 300, 0.06, 0.015, 0.003, 1.2, 0.1),
    "falling apart": (144, 300, 0.01, 0.02, 0.008, 0.6, 0.1),
    "three times the noise": (190, 300, 0.06, 0.015, 0.003, 0.7, 0.3),
    "uncoupled wells": (120, 96, 0.0, 0.003, 0.0002, 0.1, 0.1),
}


def _family(coupling: float, omega: float, sigma: float, diffusion: float) -> oscred.Model:
    plain = oscred.models.KuramotoSakaguchi(coupling, 0.0, 0.0, omega)
    return plain.with_spread(oscred.spreads.Normal(sigma)).with_diffusion(diffusion)


def _cauchy(coupling: float, omega: float, gamma: float) -> oscred.Model:
    return oscred.models.KuramotoSakaguchi(coupling, 0.0, gamma, omega)


def _recording(name: str, rng: np.random.Generator, times: int = 1) -> oscred.Recording:
    hours, count, *truth, start, noise = _CASES[name]
    ts = np.arange(float(hours))
    phases = tissue(rng, ts, times * count, *truth, start=start)
    return oscred.Recording(ts, luminescence(ts, phases, rng, noise, harmonic=0.2))


def write(path: Path, ts: NDArray, signals: NDArray) -> str:
    header = ",".join(["time (h)", *(f"cell {k}" for k in range(signals.shape[1]))])
    np.savetxt(path, np.column_stack([ts, signals]), "%.6g", ",", header=header, comments="")
    return str(path)


def command(*arguments: str) -> dict[str, Any]:
    """What it prints with --json, in this process."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()),
        contextlib.suppress(SystemExit),
    ):
        main([*arguments, "--json", "--quiet"])
    return json.loads(out.getvalue() or "{}")


def _coverage(name: str) -> list[Any]:
    log(name)
    coupling, sigma, diffusion = _CASES[name][2:5]
    truth, rngs = np.array([coupling, OMEGA, sigma, diffusion]), _generators(name)
    fits = [oscred.fit(_family, _recording(name, rng).phases(), _BOUNDS) for rng in rngs]
    ends = np.array([[*fit.intervals.values()] for fit in fits])
    covered = ((ends[..., 0] <= truth) & (truth <= ends[..., 1])).sum(axis=0)
    means = np.mean([[*fit.params.values()] for fit in fits], axis=0)
    biases = (f"{x / true - 1:+.0%}" if true else "–" for x, true in zip(means, truth, strict=True))
    failed = sum(bool(fit.check.looks_like) for fit in fits)
    undecided = sum(not fit.adequate for fit in fits) - failed
    return [name, ", ".join(map(str, covered)), ", ".join(biases), failed, undecided]


def _claims(name: str) -> list[Any]:
    log(f"{name}, by the command")
    with tempfile.TemporaryDirectory() as folder:
        recordings = (_recording(name, rng) for rng in _generators(name, 1))
        found = [command("fit", write(Path(folder) / "a.csv", x.ts, x.values)) for x in recordings]
    kinds = found[0]["comparison"]["ingredients"]
    kept = {k: sum(k not in x["comparison"]["dropped"] for x in found) for k in kinds}
    return [name, ", ".join(f"{k} {n}" for k, n in kept.items()), sum(x["adequate"] for x in found)]


def _generators(name: str, *stream: int) -> list[np.random.Generator]:
    return np.random.default_rng([2026, [*_CASES].index(name), *stream]).spawn(SETS)


def _speed() -> str:
    log("speed")
    small, large = (_recording("locked", np.random.default_rng(0), times) for times in (1, 10))
    cauchy = {k: _BOUNDS[k] for k in ("coupling", "omega")} | {"gamma": (0, 0.05)}

    def fitted(recording: oscred.Recording, *arguments: Any) -> None:
        family, bounds = arguments
        oscred.fit(family, recording.phases(), bounds)

    def compared() -> None:
        oscred.compare_models(_family, small.phases(), _BOUNDS, ["coupling", "sigma", "diffusion"])

    contestants = {
        "300 cells": functools.partial(fitted, small, _family, _BOUNDS),
        "3000 cells": functools.partial(fitted, large, _family, _BOUNDS),
        "300 cells, comparing models": compared,
        "300 cells, Cauchy noise alone": functools.partial(fitted, small, _cauchy, cauchy),
    }
    seconds = best_times([*contestants.values()])
    rows = zip(
        contestants, map(figure, seconds), (figure(x / seconds[0]) for x in seconds), strict=True
    )
    return table(["", "seconds", "ratio"], rows)


def run() -> str:
    header = [f"{SETS} sets", "K, ω, σ, D covered", "their bias", "check failed", "could not tell"]
    claims = [*map(_claims, ("uncoupled wells", "locked"))]
    return "\n\n".join([
        _speed(),
        table(header, [*map(_coverage, _CASES)]),
        table([f"{SETS} sets", "the command kept", "check passed"], claims),
    ])  # fmt: skip
