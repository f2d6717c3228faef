"""Each contestant on each workload, at the loosest tolerance that meets the accuracy."""

import functools
import importlib
import importlib.util
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks.report import best_times, figure, log, table, time_against_error, timed
from benchmarks.truth import truth
from benchmarks.workloads import GRADIENT_ACCURACY, T_FINAL, T_GRADIENT, WORKLOADS, Workload

LADDER = tuple(float(f"{10 ** (-n / 2):.0e}") for n in range(4, 25))
_ALL = tuple(workload.name for workload in WORKLOADS)
_BISTABLE, _OTHERS = _ALL[:4], _ALL[4:]
_LABELLED = tuple(workload.name for workload in WORKLOADS if workload.wanted == "label")


@dataclass(frozen=True)
class Contestant:
    """`size` is the side of its grid: a slow contestant gets a smaller one."""

    name: str
    module: str
    workloads: tuple[str, ...] = _ALL
    options: dict[str, Any] = field(default_factory=dict)
    size: int = 256
    tolerances: tuple[float, ...] = LADDER
    needs: str = "jax"


_TURNING, _NO_GRADIENT = {"turning": True}, ("values", "general", "labels")
CONTESTANTS = (
    Contestant("oscred", "ours"),
    Contestant("oscred, default tolerance", "ours", tolerances=(1e-10,)),
    Contestant("oscred, forces with `jnp.exp`", "ours", ("values",), {"own_forces": True}),
    Contestant(
        "oscred, float32", "ours", ("values", "labels"), {"float32": True}, tolerances=LADDER[:10]
    ),
    Contestant("oscred, attractors already found", "ours", _LABELLED, {"searches": False}),
    Contestant("plain", "plain", _ALL[:3], size=32, tolerances=LADDER[6:]),
    Contestant("SciPy loop", "scipy_loop", ("values",), size=8, tolerances=LADDER[4:]),
    Contestant("Numba", "numba_dopri", _NO_GRADIENT, needs="numba"),
    Contestant("Numba, turning frame", "numba_dopri", _NO_GRADIENT, _TURNING, needs="numba"),
    Contestant("heyoka", "heyoka_taylor", _BISTABLE, needs="heyoka"),
    Contestant("heyoka, turning frame", "heyoka_taylor", _BISTABLE, _TURNING, needs="heyoka"),
    Contestant("heyoka", "heyoka_others", _OTHERS, needs="heyoka"),
)


class Entry:
    """A contestant that has been compiled and has found its tolerance."""

    def __init__(self, contestant: Contestant, workload: Workload) -> None:
        self.contestant, self.workload = contestant, workload
        is_labels = workload.wanted == "label"
        self.size = workload.size if is_labels else contestant.size
        tolerances = [t for t in contestant.tolerances if is_labels or t <= 1e-4]
        module = importlib.import_module(f"benchmarks.contestants.{contestant.module}")
        build = functools.partial(module.solver, workload, self.size, **contestant.options)
        self.solve, building = timed(build)
        self.first_call = building + timed(self.solve, tolerances[0], T_FINAL)[1]
        for tolerance in tolerances:
            self.tolerance = tolerance
            self.error, self.is_accurate = self._check()
            log(f"{workload.name}, {contestant.name}: tolerance {tolerance:g}, error {self.error}")
            if self.is_accurate:
                break

    def __call__(self) -> list[np.ndarray]:
        return self.solve(self.tolerance, T_FINAL)

    def curve(self) -> list[tuple[float, float]]:
        """The error in the coherence and the µs for each point, over a range of tolerances."""
        points = []
        for tolerance in (t for t in (1e-4, 1e-6, 1e-8, 1e-10) if t in self.contestant.tolerances):
            solve = functools.partial(self.solve, tolerance, T_FINAL)
            points.append((self._miss(solve()[0]), 1e6 * best_times([solve], 1)[0] / self.size**2))
        return points

    def _miss(self, coherence: np.ndarray) -> float:
        return np.abs(coherence - truth("coherence", self.workload.case, self.size)).max()

    def _check(self) -> tuple[str, bool]:
        wanted, text = self.workload.wanted, ""
        if wanted == "label":
            wrong = self()[0] != truth(wanted, self.workload.case, self.size)
            return f"{wrong.sum()} cells", wrong.mean() <= self.workload.accuracy
        if wanted == "gradient":
            exact = truth(wanted, "delta", self.size)
            miss = np.array(self.solve(self.tolerance, T_GRADIENT)[1:]) - exact
            relative = (np.linalg.norm(miss, axis=0) / np.linalg.norm(exact, axis=0)).max()
            text = f"; gradient {relative:.0e}"
            if not relative <= GRADIENT_ACCURACY:
                return text[2:], False
        error = self._miss(self()[0])
        return f"{error:.0e}{text}", error <= self.workload.accuracy


def run() -> str:
    rows = []
    for workload in WORKLOADS:
        entered = [c for c in CONTESTANTS if workload.name in c.workloads]
        missing = [c for c in entered if importlib.util.find_spec(c.needs) is None]
        entries = [Entry(c, workload) for c in entered if c not in missing]
        seconds = zip(best_times(entries, 5), entries, strict=True)
        times = [1e6 * total / entry.size**2 for total, entry in seconds]
        for entry, time in zip(entries, times, strict=True):
            error = entry.error if entry.is_accurate else f"**missed**: {entry.error}"
            speed = figure(time), figure(time / times[0]), f"{entry.first_call:.1f}"
            rows.append(
                [workload.name, entry.contestant.name, f"{entry.tolerance:.0e}", error, *speed]
            )
        rows += [
            [workload.name, c.name, "", f"{c.needs} is not installed", "", "", ""] for c in missing
        ]
        if workload.name == "values":
            drawn = [entry for entry in entries if entry.contestant not in CONTESTANTS[1:3]]
            curves = {entry.contestant.name: entry.curve() for entry in drawn}
            time_against_error(curves, "µs for each point", "scans.png")
    header = ["Workload", "Contestant", "Tolerance", "Largest error", "µs a point"]
    return table([*header, "Time ÷ oscred's", "First call, s"], rows)
