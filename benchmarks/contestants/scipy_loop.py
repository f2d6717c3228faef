"""One `solve_ivp` for each point, on one core, since a Python loop holds the interpreter."""

from collections.abc import Callable

import numpy as np

from benchmarks.workloads import Workload, coherence, points


def solver(workload: Workload, size: int) -> Callable[[float, float], list[np.ndarray]]:
    columns = [column[:, None] for column in points(size)]

    def solve(tolerance: float, t_final: float) -> list[np.ndarray]:
        rows = zip(*columns, strict=True)
        return [np.hstack([coherence(workload.case, *row, t_final, tolerance) for row in rows])]

    return solve
