"""Lane utilisation in a GPU's blocks. It does not depend on the device, so a CPU can count it."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax

from benchmarks.contestants.ours import solver
from benchmarks.report import table
from benchmarks.workloads import T_FINAL, WORKLOADS
from oscred.solve import _loops

_BLOCK = 32_768
_CASES = (
    ("values", 256, 1e-6),
    ("values", 256, 1e-10),
    ("labels", 256, 1e-2),
    ("labels", 256, 1e-10),
)


@contextlib.contextmanager
def _as_on_a_gpu(regroups: bool, note: Callable[[int, int], None]) -> Iterator[None]:
    """The program for a GPU, which notes the active lanes and all lanes of each step."""
    in_lanes = _loops.Stepping.in_lanes

    def counted(self: Any, axes: Any, states: Any, active: Any) -> Any:
        jax.debug.callback(lambda count: note(int(count), active.size), active.sum())
        return in_lanes(self, axes, states, active)

    with (
        mock.patch.dict("os.environ", OSCRED_CACHE="off"),
        mock.patch.object(jax, "default_backend", lambda: "gpu"),
        mock.patch.object(_loops.Stepping, "in_lanes", counted),
        mock.patch.object(_loops, "_NARROWINGS", _loops._NARROWINGS * regroups),
    ):
        jax.clear_caches()
        try:
            yield
        finally:
            jax.clear_caches()


def run() -> str:
    workloads, steps, shares = {w.name: w for w in WORKLOADS}, [], []
    for regroups in (False, True):
        with _as_on_a_gpu(regroups, lambda *counts: steps.append(counts)):
            for name, size, tolerance in _CASES:
                steps.clear()
                solver(workloads[name], size)(tolerance, T_FINAL)
                # The search for attractors runs in blocks of 64.
                needed, ran = map(sum, zip(*(step for step in steps if step[1] > 64), strict=True))
                assert max(width for _, width in steps) == _BLOCK
                shares.append(f"{needed / ran:.0%}")
    pairs = zip(_CASES, shares, shares[len(_CASES) :], strict=False)
    rows = [[name, f"{tolerance:.0e}", *both] for (name, _, tolerance), *both in pairs]
    return table(["Workload", "Tolerance", "Waiting for the slowest", "Regrouped"], rows)
