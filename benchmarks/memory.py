"""Models with a synapse or a delay against their best peers, and the memory of long runs."""

import functools
import importlib
import importlib.util
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import oscred
from benchmarks import with_memory as work
from benchmarks.contestants.ours import forget_attractors
from benchmarks.process import measure
from benchmarks.report import best_times, figure, log, table
from benchmarks.scans import LADDER
from oscred import distributions as dist
from oscred import models

Solver = Callable[[float], NDArray]

_LONG_RUN = """
import sys, oscred
model, state = oscred.models.DelayedKuramoto(), oscred.distributions.WrappedCauchy(0.9)
assert oscred.simulate(model, state, [0, float(sys.argv[1])], max_steps=10**8).status == 0
"""


def _synapse(size: int) -> Solver:
    def model(tau: Any, eta: Any) -> oscred.Model:
        return models.SynapticQIF(eta, tau=tau, **work.SYNAPSE)

    problem = model, models.QIF.state(*work.REST), work.synapse_axes(size), work.T_SYNAPSE
    return lambda tolerance: np.ravel(oscred.scan(*problem, rtol=tolerance, progress=False).z1)


def _basins(size: int) -> Solver:
    def state(rate: Any, voltage: Any) -> oscred.Distribution:
        return oscred.with_auxiliary(models.QIF.state(rate, voltage), s=rate)

    problem = models.SynapticQIF(**work.BISTABLE), state, work.basin_axes(size)

    def solve(tolerance: float) -> NDArray:
        forget_attractors()
        return np.ravel(oscred.basin_map(*problem, rtol=tolerance, progress=False).labels) == 0

    return solve


def _delay(size: int) -> Solver:
    def model(tau: Any, coupling: Any) -> oscred.Model:
        return models.DelayedKuramoto(coupling, tau, **work.DELAYED)

    problem = model, dist.WrappedCauchy(work.START), work.delay_axes(size), work.T_DELAYED
    return lambda tolerance: np.ravel(oscred.scan(*problem, rtol=tolerance, progress=False).z1)


class Race(NamedTuple):
    """`peer` names a function in `contestants`, which needs the package `needs`."""

    name: str
    size: int
    truth: Callable[[int], NDArray]
    ours: Callable[[int], Solver]
    needs: str
    peer: str


RACES = (
    Race("synapse", 256, work.synapse, _synapse, "heyoka", "heyoka_others.synapse"),
    Race("synapse, basins", 512, work.basins, _basins, "heyoka", "heyoka_others.synapse_basins"),
    Race("delay", 48, work.delayed, _delay, "jitcdde", "jitcdde_pool.solver"),
)


def _loosest(solve: Solver, exact: NDArray) -> tuple[float, str]:
    """The tolerance that gives Z_1 to 1e-6, or at most one wrong label in 10 000; and the error."""
    for tolerance in LADDER if exact.dtype == bool else LADDER[6:]:
        values = solve(tolerance)
        if exact.dtype == bool and (wrong := values != exact).mean() <= 1e-4:
            return tolerance, f"{wrong.sum()} cells"
        if exact.dtype != bool and (error := np.abs(values - exact).max()) <= 1e-6:
            return tolerance, f"{error:.0e}"
    return LADDER[-1], "**missed**"


def _rows(race: Race) -> list[list[Any]]:
    log(f"SciPy is computing {race.name}")
    exact, solvers, missing = race.truth(race.size), {"oscred": race.ours(race.size)}, []
    if importlib.util.find_spec(race.needs) is None:
        missing = [[race.name, race.needs, "", "not installed", "", ""]]
    else:
        module, function = race.peer.split(".")
        build = getattr(importlib.import_module(f"benchmarks.contestants.{module}"), function)
        solvers[race.needs] = build(race.size)
    found = {name: _loosest(solve, exact) for name, solve in solvers.items()}
    times = best_times(
        [functools.partial(solve, found[name][0]) for name, solve in solvers.items()]
    )
    return missing + [
        [
            race.name,
            name,
            f"{tolerance:.0e}",
            error,
            figure(1e6 * time / len(exact)),
            figure(time / times[0]),
        ]
        for (name, (tolerance, error)), time in zip(found.items(), times, strict=True)
    ]


def run() -> str:
    header = [
        "Workload",
        "Contestant",
        "Tolerance",
        "Largest error",
        "µs a point",
        "Time ÷ oscred's",
    ]
    races, lengths = table(header, [row for race in RACES for row in _rows(race)]), []
    with tempfile.TemporaryDirectory() as folder:
        measure("-c", _LONG_RUN, "1", folder=Path(folder))  # compiling would hide the rest
        for delays in (10, 1000, 100_000):
            seconds, peak = measure("-c", _LONG_RUN, str(delays), folder=Path(folder))
            lengths.append([f"{delays:,}", f"{seconds:.1f}", f"{peak:.3f}"])
    return (
        f"{races}\n\n{table(['Length of a run, in delays', 'Seconds', 'Peak memory, GB'], lengths)}"
    )
