"""Apply a task to many points: in blocks, and when called eagerly, on every core and device."""

import functools
import math
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from oscred._checks import is_traced
from oscred.solve import _tuning
from oscred.solve._grid import Grid
from oscred.solve._progress import progress_bar

Task = Callable[[dict[str, Array]], Any]

# A chunk is one compiled call. It is long enough to hide Python and short enough to interrupt.
_BLOCKS_PER_CHUNK = {True: 64, False: 4}
MAX_POINTS = 100_000_000


def sweep(task: Task, grid: Grid, block: int, progress: bool | None = None) -> Any:
    """`task`, a pytree, at every point. Each result has the grid's shape in front of its own."""
    if grid.size > MAX_POINTS:
        raise ValueError(
            f"`axes` hold {grid.size:,} points, and at most {MAX_POINTS:,} fit in memory."
        )
    if is_traced((task, grid)) or _inside_jit():
        return _sweep_traced(task, grid, min(block, grid.size))
    with progress_bar(grid.size, "point", progress) as bar:
        results = sweep_range(task, grid, range(grid.size), block, bar.update)
    return jax.tree.map(lambda x: jax.device_put(x.reshape(grid.shape + x.shape[1:])), results)


def sweep_range(
    task: Task, grid: Grid, indices: range, block: int, report: Callable[[int], Any]
) -> Any:
    """`task` at the points with these flat indices, as NumPy arrays."""
    results = None
    for chunk, values in _solved_chunks(task, grid, indices, block):
        if results is None:
            results = jax.tree.map(
                lambda x: np.empty((len(indices), *x.shape[1:]), x.dtype), values
            )
        start = chunk.start - indices.start
        for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(values), strict=True):
            whole[start : start + len(chunk)] = part[: len(chunk)]
        report(len(chunk))
    return results


def _inside_jit() -> bool:
    return is_traced(lax.add(np.int32(0), np.int32(0)))


@eqx.filter_jit
def _sweep_traced(task: Task, grid: Grid, block: int) -> Any:
    flat = jnp.minimum(jnp.arange(grid.size + -grid.size % block), grid.size - 1)
    blocks = grid.points(flat.reshape(-1, block))
    results = lax.map(jax.vmap(lambda point: task(point)), blocks)
    return jax.tree.map(
        lambda x: x.reshape(-1, *x.shape[2:])[: grid.size].reshape(grid.shape + x.shape[2:]),
        results,
    )


def _solved_chunks(
    task: Task, grid: Grid, indices: range, block: int
) -> Iterator[tuple[range, Any]]:
    devices = tuple(jax.local_devices())
    threads = max(_cores() // len(devices), 1) if _tuning.on_cpu() else 2
    capacity = _BLOCKS_PER_CHUNK[_tuning.on_cpu()]
    stride = block * len(devices)
    blocks = min(capacity, math.ceil(len(indices) / (stride * threads * 8)))
    chunks = [indices[i : i + blocks * stride] for i in range(0, len(indices), blocks * stride)]

    arrays, static = eqx.partition(task, eqx.is_array)
    leaves, structure = jax.tree.flatten(static)
    compiled = _chunk_function((tuple(leaves), structure), devices)
    arrays = jax.device_put(arrays, jax.NamedSharding(_mesh(devices), PartitionSpec()))
    host_grid = jax.tree.map(np.asarray, grid)
    float64 = jnp.result_type(float) == np.float64

    def solve(chunk: range) -> Any:
        count = math.ceil(len(chunk) / stride)
        flat = np.minimum(np.arange(chunk.start, chunk.start + count * stride), chunk.stop - 1)
        points = {}
        for name, values in host_grid.points(flat).items():
            points[name] = np.zeros((capacity, stride), values.dtype)
            points[name][:count] = values.reshape(count, stride)
        with jax.enable_x64(float64):  # the setting may be local to the calling thread
            values = compiled(arrays, points, np.int32(count))
        return jax.tree.map(lambda x: np.asarray(x).reshape(-1, *x.shape[2:]), values)

    yield chunks[0], solve(chunks[0])  # alone, so that it is compiled once
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[tuple[range, Future[Any]]] = deque()
        try:
            for chunk in chunks[1:]:
                pending.append((chunk, pool.submit(solve, chunk)))
                if len(pending) > 2 * threads:
                    done, future = pending.popleft()
                    yield done, future.result()
            yield from ((done, future.result()) for done, future in pending)
        finally:
            pool.shutdown(cancel_futures=True)


@functools.lru_cache(maxsize=64)
def _chunk_function(static: tuple[Any, Any], devices: tuple[Any, ...]) -> Callable[..., Any]:
    """Solves the first `count` blocks of a chunk, so one compilation serves every grid."""
    leaves, structure = static

    def solve_chunk(arrays: Any, points: dict[str, Array], count: Array) -> Any:
        task = eqx.combine(arrays, structure.unflatten(leaves))
        solve_block = jax.jit(jax.vmap(lambda point: task(point)))
        capacity = len(next(iter(points.values())))

        def fill(index: Array, results: Any) -> Any:
            values = solve_block(jax.tree.map(lambda x: x[index], points))
            return jax.tree.map(lambda whole, part: whole.at[index].set(part), results, values)

        shapes = solve_block.eval_shape(jax.tree.map(lambda x: x[0], points))
        empty = jax.tree.map(lambda x: jnp.zeros((capacity, *x.shape), x.dtype), shapes)
        return lax.fori_loop(np.int32(0), count, fill, empty)

    function = solve_chunk
    if len(devices) > 1:
        shared, split = PartitionSpec(), PartitionSpec(None, "points")
        function = jax.shard_map(
            solve_chunk,
            mesh=_mesh(devices),
            in_specs=(shared, split, shared),
            out_specs=split,
            check_vma=False,
        )
    return jax.jit(function, compiler_options=_tuning.compiler_options())


def _mesh(devices: tuple[Any, ...]) -> Mesh:
    return Mesh(np.array(devices), ("points",))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
