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
from numpy.typing import NDArray

from oscred._checks import is_eager
from oscred._compiler import (
    compiled,
    each_point,
    eagerly,
    fast_path,
    fast_path_is_on,
    on_cpu,
)
from oscred.batch import _processes
from oscred.batch._grid import Grid
from oscred.batch._progress import counting

Task = Callable[[dict[str, Array]], Any]
Indices = range | NDArray
# From flat indices of a grid, and a function that is told of progress, to NumPy arrays.
Job = Callable[[Indices, Callable[[int], Any]], Any]

# A chunk is one compiled call. It is long enough to hide Python and short enough to interrupt.
_BLOCKS_PER_CHUNK = {True: 256, False: 4}
# A block waits for its slowest point, and a tile of this many rows is more alike than one row.
_TILE = 8
MAX_POINTS, _MAX_STORED_POINTS = 100_000_000, 10**11


def sweep(task: Task, grid: Grid, block: int, progress: bool | None = None) -> Any:
    """`task`, a pytree, at every point. Each result has the grid's shape in front of its own."""
    if not is_eager((task, grid)):
        require_fits(grid.size)
        return _sweep_traced(task, grid, min(block, grid.size))
    return collect(job_of(task, grid, block), grid, progress)


def job_of(task: Task, grid: Grid, block: int) -> Job:
    """The job of applying one task, on the cores and devices of this process."""

    def job(indices: Indices, report: Callable[[int], Any]) -> Any:
        results, start = None, 0
        for count, values in _solved_chunks(task, grid, indices, block):
            if results is None:
                results = empty_like(values, len(indices))
            fill(results, slice(start, start + count), values)
            start += count
            report(count)
        return results

    return job


def collect(job: Job, grid: Grid, progress: bool | None, distributed: bool = False) -> Any:
    """Do a job at every point, in memory. Distributed, every process gets all the results."""
    require_fits(grid.size)
    indices = _processes.share(grid.size) if distributed else range(grid.size)
    with counting(len(indices), "points", progress) as report:
        results = job(indices, report)
    if distributed:
        results = _processes.gather(results, grid.size)
    return jax.tree.map(lambda x: jax.device_put(x.reshape(grid.shape + x.shape[1:])), results)


def as_array(indices: Indices) -> NDArray:
    if isinstance(indices, range):
        return np.arange(indices.start, indices.stop, indices.step)
    return indices


def empty_like(values: Any, count: int) -> Any:
    return jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), values)


def fill(results: Any, places: Any, values: Any) -> None:
    for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(values), strict=True):
        whole[places] = part


def require_fits(points: int, is_stored: bool = False) -> None:
    if points > _MAX_STORED_POINTS:
        raise ValueError(f"`axes` hold {points:,} points; a store takes {_MAX_STORED_POINTS:,}.")
    if points > MAX_POINTS and not is_stored:
        raise ValueError(
            f"`axes` hold {points:,} points, and at most {MAX_POINTS:,} fit in memory. Stream "
            "them to disk with store='map.zarr', or -o map.zarr on the command line."
        )


@eqx.filter_jit
def _sweep_traced(task: Task, grid: Grid, block: int) -> Any:
    flat = jnp.minimum(jnp.arange(grid.size + -grid.size % block), grid.size - 1)
    blocks = grid.points(flat.reshape(-1, block))
    results = lax.map(each_point(task), blocks)
    return jax.tree.map(
        lambda x: x.reshape(-1, *x.shape[2:])[: grid.size].reshape(grid.shape + x.shape[2:]),
        results,
    )


def _solved_chunks(
    task: Task, grid: Grid, indices: Indices, block: int
) -> Iterator[tuple[int, Any]]:
    devices = tuple(jax.local_devices())
    threads = max(_cores() // len(devices), 1) if on_cpu() else 2
    capacity = _BLOCKS_PER_CHUNK[on_cpu()]
    stride = block * len(devices)
    length = stride * min(capacity, math.ceil(len(indices) / (stride * threads * 8)))
    band = _TILE * grid.shape[-1] if len(grid.shape) > 1 and isinstance(indices, range) else 0
    if 0 < band <= min(capacity * stride, len(indices) // threads):
        length = max(length // band, 1) * band
    chunks = [indices[i : i + length] for i in range(0, len(indices), length)]

    is_on = fast_path_is_on()
    if len(devices) > 1:
        arrays, static = eqx.partition(task, eqx.is_array)
        everywhere = jax.NamedSharding(_mesh(devices), PartitionSpec())
        task = eqx.combine(jax.device_put(arrays, everywhere), static)
    solve_chunk = _solve_chunk.given(task, devices)
    host_grid = jax.tree.map(np.asarray, grid)
    float64 = jnp.result_type(float) == np.float64

    def solve(chunk: Indices) -> tuple[int, Any]:
        count = math.ceil(len(chunk) / stride)
        is_tiled = band and len(chunk) % band == 0
        flat = _swapped(as_array(chunk), _TILE, band // _TILE) if is_tiled else as_array(chunk)
        flat = np.append(flat, flat[-1:].repeat(-len(chunk) % stride))
        points = {}
        for name, values in host_grid.points(flat).items():
            points[name] = np.zeros((capacity, stride), values.dtype)
            points[name][:count] = values.reshape(count, stride)
        # These are local to the calling thread.
        with jax.enable_x64(float64), fast_path(is_on), eagerly():
            values = solve_chunk(points, np.int32(count))

        def in_order(x: Array) -> NDArray:
            rows = np.asarray(x).reshape(-1, *x.shape[2:])[: len(chunk)]
            return _swapped(rows, band // _TILE, _TILE) if is_tiled else rows

        return len(chunk), jax.tree.map(in_order, values)

    if len(chunks) == 1:
        yield solve(chunks[0])
        return
    solve(indices[:0])  # compiled here, where an interrupt can reach it
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[Any]] = deque()
        try:
            for chunk in chunks:
                pending.append(pool.submit(solve, chunk))
                if len(pending) > 2 * threads:
                    yield pending.popleft().result()
            yield from (future.result() for future in pending)
        finally:
            pool.shutdown(cancel_futures=True)


def _swapped(rows: NDArray, outer: int, inner: int) -> NDArray:
    """Each table of `outer` × `inner` consecutive rows, transposed."""
    tables = rows.reshape(len(rows) // (outer * inner), outer, inner, *rows.shape[1:])
    return tables.swapaxes(1, 2).reshape(rows.shape)


@compiled
def _solve_chunk(task: Task, devices: tuple[Any, ...], points: Any, count: Array) -> Any:
    """Solves the first `count` blocks of a chunk, so one compilation serves every grid."""
    arrays, static = eqx.partition(task, eqx.is_array)

    def solve_chunk(arrays: Any, points: dict[str, Array], count: Array) -> Any:
        task = eqx.combine(arrays, static)
        solve_block = jax.jit(each_point(task))
        capacity = len(next(iter(points.values())))

        def solve_one(index: Array, results: Any) -> Any:
            values = solve_block(jax.tree.map(lambda x: x[index], points))
            return jax.tree.map(lambda whole, part: whole.at[index].set(part), results, values)

        shapes = solve_block.eval_shape(jax.tree.map(lambda x: x[0], points))
        empty = jax.tree.map(lambda x: jnp.zeros((capacity, *x.shape), x.dtype), shapes)
        return lax.fori_loop(np.int32(0), count, solve_one, empty)

    if len(devices) == 1:
        return solve_chunk(arrays, points, count)
    shared, split = PartitionSpec(), PartitionSpec(None, "points")
    specs = {"in_specs": (shared, split, shared), "out_specs": split}
    return jax.shard_map(solve_chunk, mesh=_mesh(devices), check_vma=False, **specs)(
        arrays, points, count
    )


def _mesh(devices: tuple[Any, ...]) -> Mesh:
    return Mesh(np.array(devices), ("points",))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
