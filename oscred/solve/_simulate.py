"""One run, saved at the times the user asks for."""

import functools
from collections.abc import Sequence
from typing import Any, Unpack, overload

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from oscred._compiler import compiled, in_kernel, is_tracing
from oscred._support._checks import Check, all_hold, as_count, as_real, enforce, finite
from oscred._support._tracing import is_traced, known
from oscred._support._warnings import warn
from oscred.distributions import Distribution, PerPopulation
from oscred.distributions._resets import Numbers
from oscred.dynamics._method import Method
from oscred.dynamics._system import State, System, Variables
from oscred.models import Model
from oscred.solve._enough_moments import require_accuracy, with_enough_moments
from oscred.solve._flow import Flow, FlowState, advance, started
from oscred.solve._run import Run
from oscred.solve._settings import Settings, SolverOptions
from oscred.solve._status import Status, nan_unless_ok
from oscred.solve.delays._history_length import with_enough_history

_Carry = tuple[FlowState, Array]  # with the status
_NUMBERS_IN_STRETCH = 2**16  # saved by one compiled call: enough to hide the cost of calling it


@overload
def simulate(
    model: Model,
    state: Distribution,
    ts: Numbers,
    *,
    method: Method | None = None,
    **options: Unpack[SolverOptions],
) -> Run[Distribution]: ...
@overload
def simulate(
    model: Model,
    state: Sequence[Distribution],
    ts: Numbers,
    *,
    method: Method | None = None,
    **options: Unpack[SolverOptions],
) -> Run[tuple[Distribution, ...]]: ...
@overload
def simulate(
    model: Model,
    state: PerPopulation,
    ts: Numbers,
    *,
    method: Method | None = None,
    **options: Unpack[SolverOptions],
) -> Run[PerPopulation]: ...
@with_enough_moments
def simulate(
    model: Model,
    state: State,
    ts: Numbers,
    *,
    method: Method | None = None,
    **options: Unpack[SolverOptions],
) -> Run[Any]:
    """Evolve a population from `state` at `ts[0]`, and save it at each time in `ts`.

    Args:
        model: The forces and the noise.
        state: The initial distribution, with arrays for several populations, or a tuple of them.
        ts: Times that never decrease.
        method: The description to integrate. By default `Kernels()` where the state is a sum of a
            few Poisson kernels, and `ThreeVariables()` otherwise. Both are exact. With diffusion it
            is a `Hierarchy`, which is lengthened until it meets the model's tolerance.
        **options: See `SolverOptions`.

    Returns:
        The run. If it fails, it holds NaN and a status, and an eager call warns.

    Examples:
        >>> run = oscred.simulate(models.Josephson(), dist.HalfUniform(0.0), ts=[0, 5, 20])
        >>> print(f"{run.moment(1)[-1]:.6f}")
        -0.081983+0.128122j
    """
    system, settings = System(model, state, method), Settings.of(method, options)
    ts = as_real("ts", ts, ndim=1)
    as_count("len(ts)", len(ts))
    enforce(*_time_checks(ts))
    is_now = not is_tracing() and not is_traced((system, ts, settings))
    solve = _simulate if is_now else _simulate_traced
    run = with_enough_history(
        lambda settings, _: solve(system, ts, settings),
        lambda run: run.status,
        settings,
        system,
        # A power of two, so that few numbers of saved times need a compilation of their own.
        least_steps=2 ** (4 * _saves_in_delay(system, ts)).bit_length(),
    )
    require_accuracy(system, run.truncation_error)
    if not is_traced(run.status) and int(run.status) != Status.OK:
        warn(f"1 of 1 runs failed and holds NaN: {Status(int(run.status)).message}.")
    return run


def _time_checks(ts: Array) -> list[Check]:
    times = known(ts)
    return [finite("ts", ts), Check("ts", times[1:] >= times[:-1], "sorted, earliest first", ts)]


def _saves_in_delay(system: System, ts: Array) -> int:
    """The most saved times within one delay. Each ends a step, which has to be remembered."""
    delays = system.model._delays
    if not delays:
        return 0
    if is_traced((ts, delays)):
        return len(ts)
    times, longest = np.asarray(ts), float(system.model._longest_delay)
    return int((np.searchsorted(times, times + longest) - np.arange(len(times))).max())


def _simulate(system: System, ts: Array, settings: Settings) -> Run:
    """In stretches of one length, so that one compilation serves any number of times."""
    carry, empty = _begin(system, settings)
    length, times = len(empty[-1]), np.asarray(ts)
    stretch, starts, parts = _stretch.given(system, settings, empty), np.append(times[0], times), []
    for first in range(0, len(times), length):
        count = min(length, len(times) - first)
        span = [np.resize(x[first : first + count], length) for x in (starts, times)]
        carry, records, last = stretch(carry, span, np.int32(count))
        parts.append(jax.tree.map(lambda x, count=count: np.asarray(x)[:count], records))
    saved, outputs, errors = jax.tree.map(lambda *x: np.concatenate(x), *parts)
    saved, outputs, error = jax.device_put((saved, outputs, errors.max()))
    return Run(ts, carry[1], error, outputs, system, settings, saved, last)  # pyright: ignore[reportPossiblyUnboundVariable]


@eqx.filter_jit
def _simulate_traced(system: System, ts: Array, settings: Settings) -> Run:
    start = started(Flow(system), settings, all_hold(_time_checks(ts)))
    if len(ts) == 1:  # no solver is needed, whose derivative would take long to compile
        end, records = start, jax.tree.map(lambda x: x[None], _record(system, start, ts[0]))
    else:
        spans = jnp.concatenate([ts[:1], ts[:-1]]), ts
        end, records = jax.lax.scan(functools.partial(_interval, system, settings), start, spans)
    saved, outputs, errors = records
    return Run(ts, end[1], errors.max(), outputs, system, settings, saved, _variables(system, end))


@compiled
def _begin(system: System, settings: Settings) -> tuple[_Carry, PyTree]:
    """The start, and room for the records of one stretch."""
    start = started(Flow(system), settings, True)
    shapes = jax.eval_shape(_record, system, start, jnp.zeros(()))
    length = np.clip(_NUMBERS_IN_STRETCH // sum(x.size for x in jax.tree.leaves(shapes)), 1, 1024)
    return start, jax.tree.map(lambda x: jnp.zeros((length, *x.shape), x.dtype), shapes)


@compiled
def _stretch(
    system: System,
    settings: Settings,
    empty: PyTree,
    carry: _Carry,
    spans: Sequence[Array],
    count: Array,
) -> tuple[_Carry, PyTree, Variables]:
    """The first `count` of the `spans`, each recorded in its row of `empty`."""

    def fill(index: Array, state: tuple[_Carry, PyTree]) -> tuple[_Carry, PyTree]:
        carry, record = _interval(system, settings, state[0], [t[index] for t in spans])
        return carry, jax.tree.map(lambda whole, part: whole.at[index].set(part), state[1], record)

    carry, records = in_kernel(
        "the run", lambda: jax.lax.fori_loop(np.int32(0), count, fill, (carry, empty))
    )
    return carry, records, _variables(system, carry)


def _interval(
    system: System, settings: Settings, carry: _Carry, span: Sequence[Array]
) -> tuple[_Carry, PyTree]:
    """One solve for each interval needs no interpolation, whose checks are host callbacks."""
    state, _, status = advance(Flow(system), carry[0], span[0], span[1], carry[1], settings)
    return (state, status), _record(system, (state, status), span[1])


def _record(system: System, carry: _Carry, t: Array) -> tuple[PyTree, ...]:
    """What is saved at one time: the variables, the outputs and the truncation error."""
    variables = _variables(system, carry)
    saved = Variables(
        system.layout.each(system.method.record, variables.groups), variables.auxiliary
    )
    return saved, system.outputs(variables), Flow(system).truncation_error(t, carry[0])


def _variables(system: System, carry: _Carry) -> Variables:
    return nan_unless_ok(carry[1], Flow(system).variables(carry[0]))
