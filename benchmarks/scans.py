"""Each contestant on each workload, at the loosest tolerance that meets the accuracy."""

import functools
import importlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks import workloads
from benchmarks.report import best_times, figure, log, table, timed
from benchmarks.workloads import GRADIENT_ACCURACY, T_FINAL, T_GRADIENT, WORKLOADS, Workload

_LADDER = tuple(float(f"{10 ** (-n / 2):.0e}") for n in range(8, 25))


@dataclass(frozen=True)
class Contestant:
    """`size` is the side of its grid: a slow contestant gets a smaller one."""

    name: str
    module: str
    size: int
    workloads: tuple[str, ...] = ("values", "general", "gradients")
    tolerances: tuple[float, ...] = _LADDER
    options: dict[str, Any] = field(default_factory=dict)


CONTESTANTS = (
    Contestant("plain", "plain", 48),
    Contestant("oscred", "ours", 192),
    Contestant("oscred, default tolerance", "ours", 192, tolerances=(1e-10,)),
    Contestant(
        "oscred, forces with `jnp.exp`", "ours", 192, ("values",), options={"own_forces": True}
    ),
)


class Entry:
    """A contestant that has been compiled and has found its tolerance."""

    def __init__(self, contestant: Contestant, workload: Workload) -> None:
        self.contestant, self.workload = contestant, workload
        module = importlib.import_module(f"benchmarks.contestants.{contestant.module}")
        build = functools.partial(module.solver, workload, contestant.size, **contestant.options)
        self.solve, building = timed(build)
        self.first_call = building + timed(self.solve, contestant.tolerances[0], T_FINAL)[1]
        for tolerance in contestant.tolerances:
            self.tolerance = tolerance
            self.error, self.is_accurate = self._check()
            log(f"{workload.name}, {contestant.name}: tolerance {tolerance:g}, error {self.error}")
            if self.is_accurate:
                break

    def __call__(self) -> list[np.ndarray]:
        return self.solve(self.tolerance, T_FINAL)

    def _check(self) -> tuple[str, bool]:
        size, text = self.contestant.size, ""
        if self.workload.wanted == "gradient":
            truth = workloads.true_gradient(size)
            miss = np.array(self.solve(self.tolerance, T_GRADIENT)[1:]) - truth
            relative = (np.linalg.norm(miss, axis=0) / np.linalg.norm(truth, axis=0)).max()
            text = f"; gradient {relative:.0e}"
            if not relative <= GRADIENT_ACCURACY:
                return text[2:], False
        error = np.abs(self()[0] - workloads.true_coherence(self.workload.reset, size)).max()
        return f"{error:.0e}{text}", error <= self.workload.accuracy


def run() -> str:
    rows = []
    for workload in WORKLOADS:
        entries = [Entry(c, workload) for c in CONTESTANTS if workload.name in c.workloads]
        seconds = zip(best_times(entries), entries, strict=True)
        times = [1e6 * total / entry.contestant.size**2 for total, entry in seconds]
        for entry, time in zip(entries, times, strict=True):
            error = entry.error if entry.is_accurate else f"**missed**: {entry.error}"
            speed = figure(time), figure(times[0] / time), f"{entry.first_call:.1f}"
            rows.append(
                [workload.name, entry.contestant.name, f"{entry.tolerance:.0e}", error, *speed]
            )
    header = ["Workload", "Contestant", "Tolerance", "Largest error", "µs a point", "× plain"]
    return table([*header, "First call, s"], rows)
