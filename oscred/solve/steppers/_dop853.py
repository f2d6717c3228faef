"""Dormand and Prince's Runge–Kutta method of order 8, in Hairer's form, as a diffrax solver.

    k_i = h·f(t + c_i h, y + Σ_j a_ij k_j),    y₁ = y + Σ_i b_i k_i

Two embedded methods give errors e₅ and e₃, and |e₅|²/√(|e₅|² + 0.01|e₃|²) goes as h⁸. See Hairer,
Nørsett and Wanner, Solving Ordinary Differential Equations I (1993), section II.10,
https://doi.org/10.1007/978-3-540-78862-1.
"""

import functools
from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from oscred._compiler import Tableau, stage_sums
from oscred._support._trees import strongly_typed
from oscred.solve.steppers._dop853_tableau import (
    DENSE,
    ERRORS,
    MORE_NODES,
    MORE_WEIGHTS,
    NODES,
    WEIGHTS,
)
from oscred.solve.steppers._stepper import Stepper, StepResult, step_result

# Times the square of the estimate of order 3, this is the error estimate of e^{it}.
_LEAST_ERROR = 0.025


class DOP853(Stepper, diffrax.AbstractAdaptiveSolver):
    """The explicit Runge–Kutta method of order 8 with error estimates of orders 5 and 3.

    It gives diffrax no dense output: oscred steps exactly to every saved time.
    """

    lanes_last: bool = eqx.field(static=True, default=False)
    """Has no effect, and is accepted for programs that pass it."""

    def order(self, terms: diffrax.AbstractTerm) -> int:
        return 8

    def error_order(self, terms: diffrax.AbstractTerm) -> int:
        return 8

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Array,
        t1: Array,
        y0: PyTree,
        args: PyTree,
        solver_state: None,
        made_jump: Array | bool,
    ) -> StepResult:
        # With the same types each time, since diffrax asks up to four times for the same trace.
        t0, t1, y0 = strongly_typed((t0, t1, y0))
        return step_result(y0, *_traced_step(terms, t0, t1, y0, args))


def sampled_step(
    field: Callable[[Array, PyTree], PyTree], t0: Array, t1: Array, y0: PyTree, samples: int
) -> tuple[PyTree, PyTree, PyTree]:
    """The end of a step, its error, and the solution at equal distances from t0 to t1."""
    return _traced_step(diffrax.ODETerm(_called), t0, t1, y0, field, samples)


def _called(t: Any, y: PyTree, field: Callable[[Array, PyTree], PyTree]) -> PyTree:
    return field(t, y)


@eqx.filter_jit
def _traced_step(
    terms: diffrax.AbstractTerm, t0: Array, t1: Array, y0: PyTree, args: PyTree, samples: int = 0
) -> PyTree:
    start, structure = jax.tree.flatten(y0)

    def increment(c: Array, y: list[Array]) -> list[Array]:
        t, control = t0 + c * (t1 - t0), terms.contr(t0, t1)
        return jax.tree.leaves(terms.vf_prod(t, structure.unflatten(y), args, control))

    change, error5, error3, *inside = stage_sums(increment, start, _tableau(samples))
    y1 = [*map(jnp.add, start, change)]
    results = [y1, _errors(*lax.stop_gradient((y1, error5, error3)))]
    if samples:
        results.append([y[None] + jnp.stack(x) for y, *x in zip(start, *inside, strict=True)])
    return tuple(map(structure.unflatten, results))


def _errors(y1: list[Array], error5: list[Array], error3: list[Array]) -> list[Array]:
    """Hairer's estimate of order 8, from those of orders 5 and 3."""
    norm5, norm3 = (sum((e**2).sum() for e in error) for error in (error5, error3))
    damping = jnp.sqrt(norm5 / (norm5 + 0.01 * norm3 + jnp.finfo(y1[0].dtype).tiny))
    # The estimate of order 5 may vanish by chance, which would let a far too long step pass.
    return [
        jnp.maximum(abs(e5) * damping, _LEAST_ERROR * e3**2 / jnp.maximum(abs(y), 1))
        for e5, e3, y in zip(error5, error3, y1, strict=True)
    ]


@functools.cache
def _tableau(samples: int) -> Tableau:
    """Its sums are the change of y, the two errors, and the changes up to each sample."""
    nodes, rows, sums = NODES, [{}, *WEIGHTS[:-1]], [WEIGHTS[-1], *ERRORS]
    if samples:
        nodes, rows = NODES + MORE_NODES, [{}, *WEIGHTS, *MORE_WEIGHTS]
        sums += [
            {k: w for k, w in enumerate(row) if w} for row in _sample_weights(samples).tolist()
        ]
    return Tableau(nodes, *(tuple(tuple(row.items()) for row in x) for x in (rows, sums)))


def _sample_weights(samples: int) -> np.ndarray:
    """The weights of the stages that give the dense output at equally spaced points of a step.

    At the share x of the step it is x·(r₀ + (1 − x)·(r₁ + x·(r₂ + …))), with the terms r_n below.
    """
    stages = len(NODES + MORE_NODES)
    whole, first, last = np.array(_dense(WEIGHTS[-1], stages)), *np.eye(stages)[[0, len(NODES)]]
    terms = [whole, first - whole, 2 * whole - first - last, *np.insert(DENSE, [1] * 4, 0, axis=1)]
    x, weights = np.linspace(0, 1, samples)[:, None], 0.0
    for n, term in reversed([*enumerate(terms)]):
        weights = (weights + term) * (1 - x if n % 2 else x)
    return np.asarray(weights)


def _dense(weights: dict[int, float], stages: int) -> list[float]:
    return [weights.get(stage, 0.0) for stage in range(stages)]
