"""How time and memory grow with the size of a problem. Each case runs in a fresh process."""

import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.process import measure
from benchmarks.report import figure, log, table


def _scan_on_cores(cores: int) -> Callable[[], Any]:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    from benchmarks.contestants.ours import solver
    from benchmarks.workloads import WORKLOADS

    solve = solver(WORKLOADS[0], 512)
    return lambda: solve(1e-10, 60.0)


def _streamed_map(points: int) -> Callable[[], Any]:
    import oscred
    from oscred.cli._shared import template

    study = oscred.Study(template())
    return lambda: study.basin_map(size=round(points**0.5), store=f"{time.time_ns()}.zarr")


def _ensemble(size: int) -> Callable[[], Any]:
    import oscred

    model, state = oscred.models.Josephson(), oscred.distributions.HalfUniform(0.0)
    return lambda: oscred.simulate(model, state, [0, 0.5, 1], method=oscred.Ensemble(size, 0))


def _populations(count: int) -> Callable[[], Any]:
    import numpy as np

    import oscred

    model = oscred.models.KuramotoNetwork(
        np.random.default_rng(0).uniform(size=(count, count)) / count
    )
    states = [oscred.distributions.Cardioid(0.3, float(phase)) for phase in range(count)]
    return lambda: oscred.simulate(model, states, [0, 5])


def _samples(count: int) -> Callable[[], Any]:
    import numpy as np

    import oscred
    from benchmarks.workloads import axes

    measured = oscred.distributions.Samples(np.random.default_rng(0).vonmises(0, 8, count))

    def pulse(eps: Any, phi0: Any) -> Any:
        return oscred.reset(measured, eps, oscred.distributions.Delta(phi0))

    return lambda: oscred.scan(oscred.models.Bistable(), pulse, axes(64), 20.0)


def _moments(order: int) -> Callable[[], Any]:
    import oscred

    run = oscred.simulate(oscred.models.Josephson(), oscred.distributions.HalfUniform(0.0), [0, 5])
    return lambda: run.moment(range(1, order + 1)).block_until_ready()


_CASES = {
    "cores for a scan": (_scan_on_cores, (1, 2) if hasattr(os, "sched_setaffinity") else ()),
    "points of a streamed map": (_streamed_map, (10**5, 10**6, 10**7)),
    "oscillators, for 50 steps": (_ensemble, (10**4, 10**5, 10**6)),
    "populations": (_populations, (10, 100)),
    "measured phases in a scan": (_samples, (100, 10**6)),
    "moments of a run": (_moments, (50,)),
}


def run() -> str:
    rows = []
    for name, (_, sizes) in _CASES.items():
        warm = []
        for size in sizes:
            log(f"{name}: {size}")
            with tempfile.TemporaryDirectory() as folder:
                peak = measure("-m", __name__, name, str(size), folder=Path(folder))[1]
                first, best = map(float, (Path(folder) / "seconds").read_text().split())
            warm.append(best)
            rows.append(
                [
                    name,
                    f"{size:,}",
                    f"{first:.1f}",
                    figure(best),
                    figure(best / warm[0]),
                    f"{peak:.2f}",
                ]
            )
    return table(
        ["What grows", "Size", "First call, s", "Later calls, s", "÷ smallest", "Peak memory, GB"],
        rows,
    )


if __name__ == "__main__":
    from benchmarks.report import best_times, timed

    call = _CASES[sys.argv[1]][0](int(sys.argv[2]))
    first_call = timed(call)[1]
    Path("seconds").write_text(f"{first_call} {best_times([call], 1 if first_call > 15 else 3)[0]}")
