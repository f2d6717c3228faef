"""`python -m benchmarks.revision REVISION` times this checkout against a commit, turn by turn."""

import argparse
import functools
import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.report import figure, hardware, table, timed
from benchmarks.workloads import T_FINAL, WORKLOADS, R

_ROOT, _TURNS = Path(__file__).parents[1], 7


@functools.cache
def _cases() -> dict[str, Callable[[], Any]]:
    """Imports oscred only now, from the tree that this process was given."""
    import jax

    import oscred
    from benchmarks import diagrams
    from benchmarks.contestants.ours import forget_attractors, solver
    from oscred import distributions as dist
    from oscred import models

    def pulse(eps: Any, phi0: Any) -> oscred.Distribution:
        return oscred.reset(dist.WrappedCauchy(R), eps, dist.Delta(phi0))

    def run(model: oscred.Model, state: Any, method: oscred.Method | None = None) -> Any:
        return oscred.simulate(model, state, [0, 20], method=method).coherence[-1]

    bistable, array, half = models.Bistable(), models.Josephson(), dist.HalfUniform(0.0)
    network = models.KuramotoNetwork(np.random.default_rng(0).uniform(size=(100, 100)) / 50)
    forced, bounds = models.ForcedKuramoto(5.0, 3.2, 3.4), {"eps": (0, 1), "phi0": (0, 2 * np.pi)}
    slope = jax.jit(jax.grad(lambda eps: run(bistable, pulse(eps, 2.0))))
    cases = {w.name: functools.partial(solver(w, 256), 1e-10, T_FINAL) for w in WORKLOADS} | {
        "one run": lambda: run(array, half),
        "`jax.grad` of a run": lambda: slope(0.05),
        "a hierarchy": lambda: run(array, half, oscred.Hierarchy(64)),
        "an ensemble": lambda: run(array, half, oscred.Ensemble(1000, 0)),
        "100 populations": lambda: run(network, (dist.WrappedCauchy(0.5),) * 100),
        "finding a cycle": lambda: (forget_attractors(), oscred.find_attractors(forced)),
        "a spectrum": lambda: oscred.lyapunov(array, half, 1000.0, transient=100.0, interval=1.0),
        "the cheapest reset": lambda: oscred.minimal_reset(bistable, pulse, bounds, "eps"),
    }
    cases |= diagrams.searches()
    return {name: lambda f=f: jax.block_until_ready(f()) for name, f in cases.items()}


def _names(tree: Path) -> list[str]:
    sys.path.insert(0, str(tree))
    names = list(_cases())
    assert Path(sys.modules["oscred"].__file__ or "").is_relative_to(tree)
    return names


def _seconds(name: str) -> float:
    return timed(_cases()[name])[1]


def compare(revision: str, only: str) -> str:
    os.environ["OSCRED_CACHE"] = "0"  # or a first call would depend on what has run before
    spawn, rows = multiprocessing.get_context("spawn"), []
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, spawn) as ours,
        ProcessPoolExecutor(1, spawn) as theirs,
    ):
        archive = subprocess.check_output(["git", "archive", revision, "oscred"], cwd=_ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        theirs.submit(_names, Path(folder)).result()
        for name in (x for x in ours.submit(_names, _ROOT).result() if only in x):
            turns = [
                [pool.submit(_seconds, name).result() for pool in (ours, theirs)]
                for _ in range(1 + _TURNS)
            ]
            first, warm = turns[0], np.min(turns[1:], axis=0)
            numbers = first[0], first[0] / first[1], 1e3 * warm[0], warm[0] / warm[1]
            rows.append([name, *map(figure, numbers)])
    header = ["Workload", "First call, s", f"÷ {revision}", "Later calls, ms", f"÷ {revision}"]
    return table(header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    parser.add_argument("--only", default="", help="a word in the names of the workloads to run")
    print(compare(**vars(parser.parse_args())), hardware(), sep="\n\n")
