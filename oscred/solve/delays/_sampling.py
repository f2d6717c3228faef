"""One step of a problem with delays, with its signals at equal distances along the way."""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from oscred._support._packing import pack, unpack
from oscred.dynamics.memory._history import SAMPLES
from oscred.solve._diffrax_call import solve
from oscred.solve._problem import Problem
from oscred.solve._settings import Settings
from oscred.solve._status import Status
from oscred.solve._tangents import Field
from oscred.solve.delays._window import Reading
from oscred.solve.steppers._choice import leaves_steps_to_oscred
from oscred.solve.steppers._dop853 import sampled_step


class Sampled(NamedTuple):
    """`error` is None if the step was made of several, each under its own control."""

    y: PyTree
    error: PyTree
    signals: Array
    status: Array


Sampler = Callable[[Array, Array, Any, Reading], Sampled]


class _InStep(eqx.Module):
    field: Field
    reading: Reading

    def __call__(self, t: Array, y: PyTree) -> PyTree:
        return self.field(t, (y, self.reading))


def has_dense_steps(problem: Problem, settings: Settings) -> bool:
    return (
        leaves_steps_to_oscred(settings) and problem.splitting is None and problem.damping is None
    )


def by_dense_output(field: Field, signal: Field) -> Sampler:
    """One step of DOP853, sampled by its dense output. `field` and `signal` take real numbers."""

    def sample(t0: Array, t1: Array, y0: PyTree, reading: Reading) -> Sampled:
        y1, error, inside = sampled_step(_InStep(field, reading), t0, t1, y0, SAMPLES)
        return Sampled(y1, error, jax.vmap(lambda y: signal(t0, y))(inside), jnp.int8(Status.OK))

    return sample


def by_solves(
    field: Field,
    signal: Field,
    problem: Problem,
    settings: Settings,
    adjoint: diffrax.AbstractAdjoint,
) -> Sampler:
    """For any other solver: a solve from each sample to the next."""

    def sample(t0: Array, t1: Array, y0: PyTree, reading: Reading) -> Sampled:
        known = _InStep(field, reading)
        # diffrax takes no step of length 0, but such a step may have a derivative.
        is_empty = lax.stop_gradient(
            t1 - t0 < 8 * SAMPLES * jnp.finfo(jnp.result_type(float)).eps * abs(t1)
        ) | (t1 <= t0)
        end = jnp.where(is_empty, t0, t1)

        def onwards(y: PyTree, shares: Array) -> tuple[PyTree, tuple[Array, Array]]:
            first, last = t0 + shares * (end - t0)
            part = Problem(
                known,
                unpack(y),
                first,
                last,
                problem.speed,
                damping=problem.damping,
                splitting=problem.splitting,
            )
            outcome = solve(part, settings, known, None, adjoint)
            return pack(outcome.y), (signal(last, pack(outcome.y)), outcome.status)

        shares = np.linspace(0, 1, SAMPLES)
        y1, (signals, status) = lax.scan(
            onwards, y0, jnp.asarray(np.c_[shares[:-1], shares[1:]], float)
        )
        y1 = jax.tree.map(
            lambda y, rate: y + jnp.where(is_empty, t1 - t0, 0) * rate, y1, known(t0, y0)
        )
        signals = jnp.vstack([signal(t0, y0)[None], signals])
        first_failure = (status != Status.OK).argmax()
        return Sampled(y1, None, signals, status[first_failure])

    return sample
