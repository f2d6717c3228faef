"""Values, gradients and labels on the device that JAX finds: checked against SciPy, and timed.

Without a GPU it runs on the CPU, with smaller grids.
"""

import functools
import importlib
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.report import best_times, figure, log, table, timed
from benchmarks.scans import LADDER
from benchmarks.workloads import (
    GRADIENT_ACCURACY,
    R_SADDLE,
    T_FINAL,
    T_GRADIENT,
    WORKLOADS,
    Workload,
    coherence,
    gradient,
)

os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # Numba needs some memory too

_MODULES = {
    "oscred": "ours",
    "`jit(vmap(diffeqsolve))`": "plain",
    "Numba, by hand": "numba_threads",
}
# The side of each contestant's grid on a GPU, where it has to fill the device, and on a CPU.
_SIDES = {
    "values": ((2048, 256), (512, 32), (2048, 256)),
    "gradients": ((2048, 256), (256, 16), None),
    "labels": ((4096, 1024), (512, 32), (4096, 1024)),
}
_LARGEST_MAP = 10_000, 2048
_CHECKED = {"values": 2000, "gradients": 2000, "labels": 20_000}  # cells, drawn at random


@functools.cache
def _truth(workload: Workload, side: int) -> tuple[NDArray, NDArray, NDArray | None]:
    """Some cells, their final coherence, and their gradient at a time before that vanishes."""
    count = min(_CHECKED[workload.name], side**2)
    cells = np.random.default_rng(0).choice(side**2, count, replace=False)
    eps, phi0 = (np.array(divmod(cells, side)) + 0.5) / side * [[1], [2 * np.pi]]
    final = coherence("delta", eps, phi0, T_FINAL, 1e-9 if workload.wanted == "label" else 1e-12)
    return cells, final, gradient(eps, phi0) if workload.wanted == "gradient" else None


def _check(workload: Workload, side: int, solve: Any, tolerance: float) -> tuple[str, bool]:
    cells, final, slopes = _truth(workload, side)
    found = solve(tolerance, T_FINAL)[0][cells]
    if workload.wanted == "label":
        labels = found > R_SADDLE if found.dtype.kind == "f" else found
        wrong = labels != (final > R_SADDLE)
        return f"{wrong.sum()} of {len(cells)} cells", wrong.mean() <= workload.accuracy
    error = np.abs(found - final).max()
    if slopes is None:
        return f"{error:.0e}", error <= workload.accuracy
    miss = np.array([x[cells] for x in solve(tolerance, T_GRADIENT)[1:]]) - slopes
    relative = (np.linalg.norm(miss, axis=0) / np.linalg.norm(slopes, axis=0)).max()
    is_right = error <= workload.accuracy and relative <= GRADIENT_ACCURACY
    return f"{error:.0e}; gradient {relative:.0e}", is_right


def _entry(workload: Workload, module: str, side: int) -> list[Any]:
    """The loosest tolerance that is accurate enough, its error, and the times."""
    build = importlib.import_module(f"benchmarks.contestants.{module}").solver
    solve = build(workload, side, **({"searches": False} if module == "ours" else {}))
    is_loose = workload.wanted == "label"
    ladder = [t for t in LADDER if (t <= 1e-5 or is_loose) and t >= 1e-10]
    first = timed(solve, ladder[0], T_FINAL)[1]
    for tolerance in ladder:
        error, is_right = _check(workload, side, solve, tolerance)
        log(f"{workload.name}, {module}: tolerance {tolerance:g}, error {error}")
        if is_right:
            break
    [seconds] = best_times([functools.partial(solve, tolerance, T_FINAL)])
    return [
        f"{tolerance:.0e}",
        error if is_right else f"**missed**: {error}",
        first,
        seconds / side**2,
    ]


def run() -> str:
    import jax

    import oscred

    on_cpu, rows, notes = jax.default_backend() == "cpu", [], []
    workloads = {workload.name: workload for workload in WORKLOADS}
    with oscred.record_paths() as paths:
        for name, all_sides in _SIDES.items():
            ours = None
            for (contestant, module), sides in zip(_MODULES.items(), all_sides, strict=True):
                if sides is None:
                    continue
                try:
                    *checked, first, each = _entry(workloads[name], module, sides[on_cpu])
                except Exception as failure:  # a peer that cannot run must not cost the other rows
                    if module == "ours":
                        raise
                    notes.append(f"{contestant} did not run {name}: {failure!r}")
                    continue
                ours = ours or each
                times = figure(1e9 * each), figure(each / ours), f"{first:.1f}"
                rows.append([name, contestant, f"{sides[on_cpu]}²", *checked, *times])

        side, labels = _LARGEST_MAP[on_cpu], workloads["labels"]
        solve = importlib.import_module("benchmarks.contestants.ours").solver(
            labels, side, searches=False
        )
        error, _ = _check(labels, side, solve, LADDER[0])
        seconds = timed(solve, LADDER[0], T_FINAL)[1]
    notes.append(f"{side**2:,} labels took {seconds:.1f} s at rtol {LADDER[0]}; {error} wrong.")
    notes.append(f"Paths: {'; '.join(map(str, paths))}.")
    header = ["Workload", "Contestant", "Grid", "Tolerance", "Error against SciPy", "ns a point"]
    return "\n\n".join([table([*header, "Time ÷ oscred's", "First call, s"], rows), *notes])
