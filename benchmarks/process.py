"""Time and peak memory of a fresh Python process."""

import os
import subprocess
import sys
import time
from pathlib import Path

# A child's peak starts at the size of its parent, so a small parent is put in between.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def measure(*arguments: str, folder: Path) -> tuple[float, float]:
    """Seconds and gigabytes. Compiled code is cached in `folder` and nowhere else."""
    environment = os.environ | {"OSCRED_CACHE": str(folder / "cache")}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    environment["PYTHONPATH"] = str(Path(__file__).parents[1])
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *arguments]
    start = time.perf_counter()
    peak = int(subprocess.check_output(command, cwd=folder, env=environment))
    return time.perf_counter() - start, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
