"""Timing, tables and the description of the machine."""

import os
import platform
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def timed(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """The result and the seconds taken. `function` must wait for its result."""
    start = time.perf_counter()
    result = function(*args)
    return result, time.perf_counter() - start


def best_times(functions: Sequence[Callable[[], Any]], rounds: int = 3) -> list[float]:
    """The contestants take turns, so that a busy spell of the machine falls on all of them."""
    best = [float("inf")] * len(functions)
    for _ in range(rounds):
        for index, function in enumerate(functions):
            spent = 0.0
            while spent < 0.5:
                seconds = timed(function)[1]
                best[index], spent = min(best[index], seconds), spent + seconds
    return best


def figure(value: float) -> str:
    """Three significant digits, without an exponent."""
    return f"{float(f'{value:.3g}'):,g}"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def time_against_error(curves: dict[str, list[tuple[float, float]]], unit: str, name: str) -> None:
    from matplotlib.figure import Figure

    from oscred.plot._style import COLORS

    ax = Figure(figsize=(6.8, 3.8), layout="constrained").subplots()
    for (label, points), color, marker in zip(curves.items(), COLORS, "osD^v<>p", strict=False):
        ax.loglog(*zip(*points, strict=True), marker=marker, ms=5, color=color, label=label)
    ax.set(xlabel="largest error", ylabel=unit)
    ax.grid(alpha=0.3)
    ax.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    ax.figure.savefig(RESULTS / name, dpi=130)


def log(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def hardware() -> str:
    import jax

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    devices = f"{jax.device_count()} × {jax.devices()[0].device_kind}"
    versions = ", ".join(f"{name} {version(name)}" for name in ("jax", "diffrax"))
    return f"{CORES} cores of {processor}; JAX devices: {devices}; {versions}."
