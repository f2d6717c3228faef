"""A problem with delays, together with the probe that keeps its steps short for derivatives.

The probe is one generic tangent; `solve/_tangents.WithProbe` says why. With delays it needs a past
of its own, so the history gets twice the columns.
"""

import dataclasses
from collections.abc import Callable

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from oscred._support._packing import as_vector
from oscred._support._tracing import stop_gradient
from oscred.dynamics.memory._history import KINK, History, constant_series
from oscred.solve._problem import Late, Outcome, Problem
from oscred.solve._settings import Settings
from oscred.solve._tangents import Field, WithProbe, derivative, generic_direction
from oscred.solve.delays._solve import solve_delayed


def solve_with_probe(
    problem: Problem, settings: Settings, moving: PyTree, adjoint: diffrax.AbstractAdjoint
) -> Outcome:
    """The probe's signals are remembered beside the others, and were constant before t0."""
    (y0, history), lag = problem.y0, problem.lag
    assert lag is not None
    lag = dataclasses.replace(lag, arrays_move=any(x.delays is not None for x in moving.lag.arrays))
    start, restore = as_vector((y0, generic_direction(y0)))
    signal, width = _Signal(lag.signal, restore), history.table.shape[1]
    probe = signal(start)[len(lag.units) :]
    columns = jnp.tile(constant_series(probe).ravel(), (len(history.table), 1))
    doubled = dataclasses.replace(
        history.broken(KINK, when=problem.t1 - problem.t0 > lag.delays.min(initial=jnp.inf)),
        earlier=_Earlier(history.earlier, probe),
    )
    doubled = dataclasses.replace(doubled, table=jnp.hstack([doubled.table, columns]))

    def plain(vector: Array, doubled: History) -> tuple[PyTree, History]:
        table = doubled.table[:, :width]
        return restore(vector)[0], dataclasses.replace(
            doubled, table=table, earlier=history.earlier
        )

    stop = problem.stop
    arrays = tuple(
        x._replace(columns=jnp.concatenate([x.columns, x.columns + len(lag.units)]))
        for x in lag.arrays
    )
    probed = dataclasses.replace(
        problem,
        field=_Field(WithProbe(problem.field, generic_direction(moving.field)), restore),
        y0=(start, doubled),
        stop=stop and (lambda t, y: stop(t, plain(*y))),
        damping=problem.damping_with_probe,
        lag=dataclasses.replace(lag, signal=signal, units=jnp.tile(lag.units, 2), arrays=arrays),
    )
    outcome = solve_delayed(probed, settings, adjoint, dataclasses.replace(problem, lag=lag))
    return outcome._replace(y=plain(*outcome.y))


class _Field(eqx.Module):
    field: Field
    restore: Callable[[Array], PyTree]

    def __call__(self, t: Array, arguments: tuple[Array, Late]) -> Array:
        rows, entries = jnp.split(arguments[1].rows, 2, axis=1), arguments[1].entries
        halves = (
            Late(rows[0], tuple(x[: len(x) // 2] for x in entries)),
            Late(rows[1], tuple(x[len(x) // 2 :] for x in entries)),
        )
        pairs = zip(self.restore(arguments[0]), halves, strict=True)
        return as_vector(self.field(t, tuple(pairs)))[0]


class _Signal(eqx.Module):
    """The signals of the state, followed by their derivative along the probe."""

    signal: Callable[[PyTree], Array]
    restore: Callable[[Array], PyTree]

    def __call__(self, vector: Array) -> Array:
        y, probe = self.restore(vector)
        signal, fixed, probe = stop_gradient((self.signal, y, probe))
        return jnp.append(self.signal(y), derivative(signal, (fixed,), (probe,)))


class _Earlier(eqx.Module):
    """The given past, followed by the probe's constant one."""

    earlier: Callable[[Array], Array]
    probe: Array

    def __call__(self, time: Array) -> Array:
        return jnp.append(self.earlier(time), jax.lax.stop_gradient(self.probe))
