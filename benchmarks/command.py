"""The `oscred` command from start to exit."""

import tempfile
from pathlib import Path

from benchmarks.process import measure
from benchmarks.report import table

_BASIN = ("-m", "oscred", "basin", "--force", "--quiet")
_FIRST_SCAN = (
    "from benchmarks.contestants.ours import solver; from benchmarks.workloads import WORKLOADS;"
    "solver(WORKLOADS[0], 256)(1e-10, 60.0)"
)
_CASES = {
    "`oscred --help`": ("-m", "oscred", "--help"),
    "`oscred basin`, 256 × 256, cold": _BASIN,
    "the same again, from the cache": _BASIN,
    "1024 × 1024, from the cache": (*_BASIN, "--size", "1024"),
    "`oscred optimize --json`, cold": ("-m", "oscred", "optimize", "--json", "--quiet"),
    "Python: import and a first scan of 256 × 256, cold": ("-c", _FIRST_SCAN),
}


def run() -> str:
    with tempfile.TemporaryDirectory() as folder:
        results = {name: measure(*case, folder=Path(folder)) for name, case in _CASES.items()}
    rows = [[name, f"{seconds:.1f}", f"{peak:.2f}"] for name, (seconds, peak) in results.items()]
    return table(["Command", "Seconds", "Peak memory, GB"], rows)
