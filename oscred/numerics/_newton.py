"""Newton's method for F(u) = 0: solve J·δ = −F with J = ∂F/∂u, and go to u + δ.

Steady states, cycles and the points of a branch are all found here. They differ in their equations,
in their linear solver, and in their `Tolerances`. The tests for giving up follow Deuflhard, Newton
Methods for Nonlinear Problems (2004), https://doi.org/10.1007/978-3-642-23899-4: near a root, each
step is shorter than the one before.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Evaluation(NamedTuple):
    """F, its Jacobian in any form that the linear solver takes, and what else came with them."""

    residual: NDArray
    jacobian: Any
    details: Any = None


LinearSolver = Callable[[Any, NDArray], NDArray]  # from J and −F to δ
Projection = Callable[[NDArray], NDArray]


class Tolerances(NamedTuple):
    """When the iteration ends. Lengths are relative to the largest unknown, if that exceeds 1.

    Attributes:
        iterations: The most steps.
        step: It has converged after a shorter step than this...
        residual: ...or where the equations are missed by less than this.
        noise: From a point that meets `residual`, a longer step than this is not taken. J is then
            almost singular, and the step is amplified rounding.
        longest_step: A longer one is shortened, in which each unknown counts by its own size.
        hopeless_step: It gives up after a step of this length...
        growth: ...or after one that is so many times longer than the one before.
        norm: The order of the norm in which steps and residuals are measured.
    """

    iterations: int
    step: float = 0.0
    residual: float = 0.0
    noise: float = np.inf
    longest_step: float = np.inf
    hopeless_step: float = np.inf
    growth: float = np.inf
    norm: float = 2


class Iterates(NamedTuple):
    """For each row: where the iteration ended, the length of its last step, and its verdict."""

    u: NDArray
    last_step: NDArray
    has_converged: NDArray


class Root(NamedTuple):
    """`evaluation` is that at `previous`, from where a last step of this length led to `u`."""

    u: NDArray
    last_step: float
    previous: NDArray
    evaluation: Evaluation


def newton(
    evaluate: Callable[[NDArray], Evaluation],
    guess: NDArray,
    solve: LinearSolver,
    tolerances: Tolerances,
    confine: Projection | None = None,
) -> Root | None:
    """From one guess. None if the iteration does not converge."""
    visited: list[tuple[NDArray, Evaluation]] = []

    def correction(u: NDArray, rows: NDArray) -> tuple[NDArray, NDArray]:
        there = evaluate(u[0])
        visited[:] = [(u[0], there)]
        return there.residual[None], solve(there.jacobian, -there.residual)[None]

    [u], [last_step], [has_converged] = _iterate(correction, guess[None], tolerances, confine)
    return Root(u, float(last_step), *visited[0]) if has_converged else None


def newton_in_rows(
    evaluate: Callable[[NDArray, NDArray], Evaluation],
    guesses: NDArray,
    solve: LinearSolver,
    tolerances: Tolerances,
    confine: Projection | None = None,
) -> Iterates:
    """From many guesses in step. `evaluate` is given the points that still move, and their rows."""

    def correction(u: NDArray, rows: NDArray) -> tuple[NDArray, NDArray]:
        there = evaluate(u, rows)
        return there.residual, solve(there.jacobian, -there.residual)

    return _iterate(correction, guesses, tolerances, confine)


@np.errstate(invalid="ignore")  # a step that is not finite ends its row
def _iterate(
    correction: Callable[[NDArray, NDArray], tuple[NDArray, NDArray]],
    guesses: NDArray,
    tolerances: Tolerances,
    confine: Projection | None,
) -> Iterates:
    u, count = np.array(guesses, float), len(guesses)
    rows, lengths, has_converged = np.arange(count), np.full(count, np.inf), np.zeros(count, bool)
    for _ in range(tolerances.iterations):
        before = u[rows]
        residual, step = correction(before, rows)
        sizes = np.maximum(abs(before), 1)
        if tolerances.longest_step < np.inf:
            excess = (abs(step) / sizes).max(axis=1, keepdims=True) / tolerances.longest_step
            step = step / np.maximum(excess, 1)
        if confine is not None:
            step = confine(before + step) - before
        length = np.linalg.norm(step, tolerances.norm, axis=1) / sizes.max(axis=1)

        is_solved = (np.linalg.norm(residual, tolerances.norm, axis=1) < tolerances.residual) & (
            length < np.inf
        )
        if is_solved.any():
            is_noise = is_solved & (length >= tolerances.noise)
            step[is_noise], length[is_noise] = 0, 0
        is_done = is_solved | (length < tolerances.step)
        has_hope = (length < tolerances.hopeless_step) & (
            length < tolerances.growth * lengths[rows]
        )
        u[rows], lengths[rows], has_converged[rows] = before + step, length, is_done
        rows = rows[has_hope & ~is_done]
        if not len(rows):
            break
    return Iterates(u, lengths, has_converged)
