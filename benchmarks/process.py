"""Time and peak memory of a fresh Python process."""

import os
import subprocess
import sys
import time
from pathlib import Path


def measure(*arguments: str, folder: Path) -> tuple[float, float]:
    """Seconds and gigabytes. Compiled code is cached in `folder` and nowhere else."""
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder / "cache")}
    environment["PYTHONPATH"] = str(Path(__file__).parents[1])
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *arguments], cwd=folder, env=environment, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return seconds, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
