"""What XLA launches for each step of the solver on an H100. It compiles for one without having one.

This needs JAX's plugin for CUDA, as from `pip install '.[cuda]'`, and ptxas.
"""

import importlib.util
import re
from typing import Any

import jax
import numpy as np
from jax.experimental import topologies

import oscred
from benchmarks.report import figure, table, timed
from benchmarks.workloads import T_FINAL, R, axes
from oscred import distributions as dist
from oscred import models

# What XLA would ask the device, from NVIDIA's data for an H100 SXM.
_H100 = {
    "threads_per_block_limit": 1024, "threads_per_warp": 32, "threads_per_core_limit": 2048,
    "shared_memory_per_block": 48 << 10, "shared_memory_per_block_optin": 227 << 10,
    "shared_memory_per_core": 228 << 10, "core_count": 132, "fpus_per_core": 128,
    "block_dim_limit_x": 2**31 - 1, "block_dim_limit_y": 65535, "block_dim_limit_z": 65535,
    "thread_dim_limit_x": 1024, "thread_dim_limit_y": 1024, "thread_dim_limit_z": 64,
    "registers_per_core_limit": 65536, "registers_per_block_limit": 65536,
    "memory_bandwidth": 3_350_000_000_000, "l2_cache_size": 50 << 20, "clock_rate_ghz": 1.98,
    "device_memory_size": 79 << 30, "cuda_compute_capability": "{ major: 9 }",
    "driver_version": '"13.0.0"', "runtime_version": '"13.0.0"',
    "compile_time_toolkit_version": '"13.0.0"',
}  # fmt: skip
_LAUNCH = re.compile(r" (fusion|custom-call|copy)\(")


def _pulse(eps: Any, phi0: Any) -> oscred.Distribution:
    return oscred.reset(dist.WrappedCauchy(R), eps, dist.Delta(phi0))


def _delayed(eps: Any, phi0: Any) -> oscred.Model:
    return models.DelayedKuramoto(coupling=phi0, tau=0.5 + eps)


def _described_device() -> Any:
    fields = " ".join(f"{name}: {value}" for name, value in _H100.items())
    config = f'gpu_device_info {{ {fields} }} platform_name: "CUDA" device_description_str: "H100"'
    jax.devices()  # which loads the plugin
    return topologies.get_topology_desc(
        platform="cuda", target_config=config, topology="1x1x1"
    ).devices[0]


def _launches(program: str) -> tuple[int, int]:
    """In the whole of a compiled program, and in one turn of its busiest innermost loop."""
    bodies = dict(re.findall(r"^(?:ENTRY )?%([\w.-]+) \(.*?\{\n(.*?)^\}", program, re.M | re.S))
    counts = {
        name: len(_LAUNCH.findall(body)) for name, body in bodies.items() if "fused" not in name
    }
    loops = re.findall(r" while\(.*condition=%([\w.-]+), body=%([\w.-]+)", program)
    return sum(counts.values()), max((counts[a] + counts[b] for a, b in loops), default=0)


def run() -> str:
    if importlib.util.find_spec("jax_plugins") is None:
        return "JAX's plugin for CUDA is not installed."
    bistable, start = models.Bistable(), dist.WrappedCauchy(0.5)
    found = oscred.find_attractors(bistable)
    cases = {
        "values": lambda grid: oscred.scan(bistable, _pulse, grid, T_FINAL).z1,
        "gradients": lambda grid: (
            oscred.scan(bistable, _pulse, grid, T_FINAL, gradient=True).z1_gradient
        ),
        "labels": lambda grid: oscred.basin_map(bistable, _pulse, grid, attractors=found).labels,
        "delay": lambda grid: oscred.scan(_delayed, start, grid, 20.0).z1,
    }
    there = jax.sharding.SingleDeviceSharding(_described_device())
    grid = {
        k: jax.ShapeDtypeStruct(x.shape, np.float64, sharding=there) for k, x in axes(8).items()
    }
    rows = []
    for name, case in cases.items():
        for is_on in (True, False):
            with oscred.fast_path(is_on):
                code, seconds = timed(lambda case=case: jax.jit(case).lower(grid).compile())
            rows.append(
                [name, "kernel" if is_on else "plain", *_launches(code.as_text()), figure(seconds)]
            )
    return table(
        ["Workload", "Path", "Launches in the program", "For each step", "Compiling, s"], rows
    )
