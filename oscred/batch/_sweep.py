"""Apply a task to many points: in blocks, and when called eagerly, on every core and device.

A block is a set of points that advance together under `vmap`, and waits for its slowest point.
A chunk is a row of blocks that one compiled call works through. A job is a list of chunks, which
threads take in turn. Shapes depend on the block alone, so every grid shares one compilation.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import PyTree
from numpy.typing import NDArray

from oscred._compiler import (
    chosen_device,
    compiled,
    each_point,
    eagerly,
    is_eager,
    on_cpu,
)
from oscred._support._types import Report
from oscred.batch import _processes
from oscred.batch._cores import cores, on_threads
from oscred.batch._grid import Grid
from oscred.batch._progress import counting

Task = Callable[[dict[str, Array]], PyTree]
Indices = range | NDArray
# From flat indices of a grid, and a function that is told of progress, to NumPy arrays.
Job = Callable[[Indices, Report], PyTree]

# A chunk is one compiled call. It is long enough to hide Python and short enough to interrupt.
_BLOCKS_PER_CHUNK = {True: 256, False: 1}  # on a CPU, and elsewhere
_FEWEST_ON_A_GPU = 64  # points in a block
MAX_POINTS, _MAX_STORED_POINTS = 100_000_000, 10**11


def sweep(task: Task, grid: Grid, block: int, progress: bool | None = None) -> PyTree:
    """`task`, a pytree, at every point. Each result has the grid's shape in front of its own."""
    if not is_eager((task, grid)):
        require_fits(grid.size)
        return _sweep_traced(task, grid, min(block, grid.size))
    return jax.device_put(collect(job_of(task, grid, block), grid, progress))


def job_of(task: Task, grid: Grid, block: int) -> Job:
    """The job of applying one task, on the cores and devices of this process."""

    def job(indices: Indices, report: Report) -> PyTree:
        results, start = None, 0
        for count, values in _solved_chunks(task, grid, indices, block):
            if results is None:
                results = empty_like(values, len(indices))
            fill(results, slice(start, start + count), values)
            start += count
            report(count)
        return results

    return job


def collect(job: Job, grid: Grid, progress: bool | None, distributed: bool = False) -> PyTree:
    """Do a job at every point, into NumPy arrays. Distributed, every process gets them all."""
    require_fits(grid.size)
    indices = _processes.share(grid.size) if distributed else range(grid.size)
    with counting(len(indices), "points", progress) as report:
        results = job(indices, report)
    if distributed:
        results = _processes.gather(results, grid.size)
    return jax.tree.map(lambda x: x.reshape(grid.shape + x.shape[1:]), results)


def empty_like(values: PyTree, count: int) -> PyTree:
    return jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), values)


def fill(results: PyTree, places: slice | NDArray, values: PyTree) -> None:
    """Write `values` into the rows `places` of every array of `results`."""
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
def _sweep_traced(task: Task, grid: Grid, block: int) -> PyTree:
    """All blocks in one `lax.map`. The last point is repeated to fill the last block."""
    flat = jnp.minimum(jnp.arange(grid.size + -grid.size % block), grid.size - 1)
    blocks = grid.points(flat.reshape(-1, block))
    results = lax.map(each_point(task), blocks)
    return jax.tree.map(
        lambda x: x.reshape(-1, *x.shape[2:])[: grid.size].reshape(grid.shape + x.shape[2:]),
        results,
    )


def _solved_chunks(
    task: Task, grid: Grid, indices: Indices, block: int
) -> Iterator[tuple[int, PyTree]]:
    """The number of points of each chunk and their values, in the order of `indices`."""
    device = chosen_device()
    devices = tuple(jax.local_devices()) if device is None else (device,)
    # For a GPU, threads make points and sort results while it works.
    threads = max(cores() // len(devices), 1) if on_cpu() else min(cores(), 4)
    if not on_cpu():  # a block is one launch, so a smaller job gets a smaller one
        share = max(math.ceil(len(indices) / len(devices)), _FEWEST_ON_A_GPU)
        # Powers of four keep the number of different compilations small.
        block = min(block, 4 ** math.ceil(math.log2(share) / 2))
    capacity, stride = _BLOCKS_PER_CHUNK[on_cpu()], block * len(devices)
    chunks = [*_chunks(indices, stride, capacity, threads)]

    if len(devices) > 1:
        arrays, static = eqx.partition(task, eqx.is_array)
        everywhere = jax.NamedSharding(_mesh(devices), PartitionSpec())
        task = eqx.combine(jax.device_put(arrays, everywhere), static)
    solve_chunk = _solve_chunk.given(task, devices)
    host_grid = jax.tree.map(np.asarray, grid)

    def solve(chunk: Indices) -> tuple[int, PyTree]:
        count = math.ceil(len(chunk) / stride)
        points = {}
        for name, values in host_grid.points(chunk).items():
            # A chunk always has its full shape. Its last block is filled with the last point, and
            # the blocks after that are never read.
            room = np.empty(capacity * stride, values.dtype)
            room[: len(chunk)], room[len(chunk) : count * stride] = values, values[-1:]
            points[name] = room.reshape(capacity, stride)
        with eagerly():
            values = solve_chunk(points, np.int32(count))

        def in_order(x: Array) -> NDArray:
            return np.asarray(x).reshape(capacity * stride, *x.shape[2:])[: len(chunk)]

        return len(chunk), jax.tree.map(in_order, values)

    if len(chunks) == 1:
        yield solve(chunks[0])
        return
    solve(indices[:0])  # compiled here, where an interrupt can reach it
    yield from on_threads(solve, chunks, threads)


def _chunks(indices: Indices, stride: int, capacity: int, threads: int) -> Iterator[Indices]:
    """Of whole blocks, and shorter towards the end, so that all threads finish together."""
    start, shortest = 0, len(indices) / (8 * threads)
    while (left := len(indices) - start) > 0:
        length = stride * min(math.ceil(max(left / (2 * threads), shortest) / stride), capacity)
        yield indices[start : start + length]
        start += length


@compiled
def _solve_chunk(
    task: Task, devices: tuple[Any, ...], points: dict[str, Array], count: Array
) -> PyTree:
    """Solves the first `count` blocks of a chunk, so one compilation serves every grid."""
    arrays, static = eqx.partition(task, eqx.is_array)

    def solve_chunk(arrays: PyTree, points: dict[str, Array], count: Array) -> PyTree:
        task = eqx.combine(arrays, static)
        solve_block = jax.jit(each_point(task))
        capacity = len(next(iter(points.values())))

        def solve_one(index: Array, results: PyTree) -> PyTree:
            values = solve_block(jax.tree.map(lambda x: x[index], points))
            return jax.tree.map(lambda whole, part: whole.at[index].set(part), results, values)

        shapes = solve_block.eval_shape(jax.tree.map(lambda x: x[0], points))
        empty = jax.tree.map(lambda x: jnp.zeros((capacity, *x.shape), x.dtype), shapes)
        return lax.fori_loop(np.int32(0), count, solve_one, empty)

    if len(devices) == 1:
        return solve_chunk(arrays, points, count)
    # Every device gets the whole task, and its own columns of each block.
    shared, split = PartitionSpec(), PartitionSpec(None, "points")
    specs = {"in_specs": (shared, split, shared), "out_specs": split}
    return jax.shard_map(solve_chunk, mesh=_mesh(devices), check_vma=False, **specs)(
        arrays, points, count
    )


def _mesh(devices: tuple[Any, ...]) -> Mesh:
    return Mesh(np.array(devices), ("points",))
