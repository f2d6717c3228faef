"""`minimal_reset` beside differential evolution and a grid, all on oscred's compiled simulator."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import differential_evolution

import oscred
from benchmarks.report import figure, log, table, timed
from benchmarks.workloads import R
from oscred import distributions as dist

_BUDGET = 400_000
_AS_GOOD = 1e-5
_SEEDS = {2: 25, 8: 5, 32: 1}


def _state(eps: Any, shape: Any) -> oscred.Distribution:
    """With one shape parameter, a delta at any phase; with more, a free-form density."""
    target = dist.Delta(2 * np.pi * shape[0]) if len(shape) == 1 else dist.FreeForm(shape)
    return oscred.reset(dist.WrappedCauchy(R), eps, target)


def _evolve(
    cost: Callable[[np.ndarray], np.ndarray], size: int, goal: float, seed: int
) -> tuple[float, int]:
    """SciPy's defaults, until it is as good as the goal or out of budget."""
    spent = 0

    def counted(x: np.ndarray) -> np.ndarray:
        nonlocal spent
        spent += x.shape[1]
        return cost(x)

    def is_done(intermediate_result: Any) -> bool:
        return intermediate_result.fun <= goal + _AS_GOOD or spent >= _BUDGET

    options = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 0, "rng": seed}
    best = differential_evolution(
        counted, [(0, 1)] * size, maxiter=10**6, callback=is_done, **options
    )
    return best.fun, spent


def _grid(cost: Callable[[np.ndarray], np.ndarray], size: int) -> tuple[float, int]:
    side = int(_BUDGET ** (1 / size) + 1e-9)
    levels = [(np.arange(side) + 0.5) / side] + [np.linspace(0, 1, side)] * (size - 1)
    points = np.array(list(itertools.product(*levels))).T
    return cost(points).min(), points.shape[1]


def run() -> str:
    model, rows = oscred.models.Bistable(), []
    found = oscred.find_attractors(model)

    @jax.jit
    def cost(x: Any) -> Any:
        """ε, plus 1 if the reset fails."""

        def state(column: Any) -> oscred.Distribution:
            return _state(x[0, column.astype(int)], x[1:, column.astype(int)])

        labels = oscred.basin_map(
            model, state, {"column": jnp.arange(x.shape[1])}, attractors=found
        ).labels
        return x[0] + (labels != 0)

    def simulator(x: np.ndarray) -> np.ndarray:
        return np.asarray(cost(x))

    def ours(size: int, seed: int) -> tuple[Any, int]:
        bounds = {"eps": (0, 1), "shape": (np.zeros(size - 1), 1)}
        options = {"attractors": found, "periodic": ["shape"] * (size == 2), "seed": seed}
        best = oscred.minimal_reset(model, _state, bounds, "eps", progress=False, **options)
        return best.cost, best.trajectories

    for size, seeds in _SEEDS.items():
        log(f"search with {size} parameters")
        goal = ours(size, 0)[0]
        simulator(np.full((size, 15 * size), 0.5))
        contestants = {
            "`minimal_reset`": functools.partial(ours, size),
            "differential evolution": functools.partial(_evolve, simulator, size, goal),
        }
        results = {name: [] for name in contestants}
        for seed, (name, call) in itertools.product(range(seeds), contestants.items()):
            results[name].append(timed(call, seed))
        if 2**size <= _BUDGET:
            results["grid"] = [timed(_grid, simulator, size)]
        medians = {
            name: np.median([(*result, t) for result, t in runs], axis=0)
            for name, runs in results.items()
        }
        fewest = medians["`minimal_reset`"][1]
        for name, (reached, spent, seconds) in medians.items():
            rows.append(
                [
                    size,
                    name,
                    f"{reached:.6f}",
                    f"{spent:,.0f}",
                    figure(spent / fewest),
                    figure(seconds),
                ]
            )
        rows += [[size, "grid", "", f"at least {2**size:,}", "", ""]] * ("grid" not in results)
    return table(["Parameters", "Search", "Cost", "Trajectories", "÷ ours", "Seconds"], rows)
