"""Whether the reset of a fitted study switches the cells that the signals came from.

Each set is two dishes of a bistable population in plain NumPy. One falls apart, and the other
stays together until it gets the reset that `oscred fit` and `oscred optimize` have found.
"""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.recordings import OMEGA, SETS, command, write
from benchmarks.report import log, table
from tests.experiments import evolve, kuramoto, luminescence, tissue

_HOURS, _CELLS, _AFTERWARDS = np.arange(300.0), 300, 500.0
_COUPLING, _SIGMA, _DIFFUSION = 0.05, 0.004, 0.002
_LAG = {"alpha": -0.8 * np.pi, "nonlinearity": -4.0}


def _dish(seed: list[int], start: float) -> tuple[np.ndarray, np.ndarray]:
    """The phases, and the cells' own frequencies, which are the first numbers that it draws."""
    own = _SIGMA * np.random.default_rng(seed).standard_normal((2, _CELLS))[0]
    numbers = _CELLS, _COUPLING, _SIGMA, _DIFFUSION
    return tissue(np.random.default_rng(seed), _HOURS, *numbers, start=start, **_LAG), own


def one_set(index: int) -> tuple[bool, bool, float]:
    """Whether the check passed, whether the cells switched, and the share that was reset."""
    rng = np.random.default_rng([2026, index])
    dishes = [_dish([2026, index, k + 1], start) for k, start in enumerate((0.9, 0.45))]
    with tempfile.TemporaryDirectory() as folder:
        files = [
            write(
                Path(folder) / f"{k}.csv", _HOURS, luminescence(_HOURS, x, rng, 0.1, harmonic=0.2)
            )
            for k, (x, _) in enumerate(dishes)
        ]
        fit = command("fit", *files, "--model", "nonlinear_kuramoto")
        (study := Path(folder) / "fit.toml").write_text(fit["study"], "utf-8")
        reset = command("optimize", str(study))
    if not reset.get("verified"):
        return fit["adequate"], False, np.nan
    (*_, phases), own = dishes[-1]
    eps, phi0 = reset["params"]["eps"], reset["params"]["phi0"]
    is_moved = rng.permutation(_CELLS) < round(eps * _CELLS)
    phases = np.where(is_moved, np.angle(np.exp(1j * phases).mean()) + phi0, phases)
    speed = kuramoto(_COUPLING, omega=OMEGA + own, **_LAG)
    last = evolve(speed, phases, [0, _AFTERWARDS], rng, diffusion=_DIFFUSION, step=0.5)[-1]
    return fit["adequate"], bool(abs(np.exp(1j * last).mean()) < 0.5), eps


def run() -> str:
    results = []
    for index in range(SETS):
        results.append(one_set(index))
        log(f"set {index}: {results[-1]}")
    passed, switched, shares = np.transpose(results)
    share = f"{np.nanmean(shares):.3f} ± {np.nanstd(shares):.3f}"
    header = ["sets", "check passed", "a reset was found", "the cells switched", "its ε"]
    found = int(np.isfinite(shares).sum())
    return table(header, [[SETS, int(passed.sum()), found, int(switched.sum()), share]])
