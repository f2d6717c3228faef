"""One run, saved at the times the user asks for."""

from collections.abc import Sequence
from typing import Any, Unpack, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from oscred._checks import Check, all_hold, as_count, as_real, enforce, finite, is_traced, known
from oscred._compiler import compiled
from oscred._warnings import warn
from oscred.distributions import Distribution
from oscred.distributions._resets import Numbers
from oscred.dynamics._method import Method
from oscred.dynamics._system import State, System
from oscred.models import Model
from oscred.solve._flow import Flow, advance, initial_status
from oscred.solve._run import Run
from oscred.solve._settings import Settings, SolverOptions
from oscred.solve._status import Status, nan_unless_ok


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
        state: The initial distribution, or a tuple with one for each population.
        ts: Times that never decrease.
        method: The description to integrate. By default `Kernels()` where the state is a sum of a
            few Poisson kernels, and `ThreeVariables()` otherwise. Both are exact.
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
    run = _simulate(system, ts, settings)
    if not is_traced(run.status):
        if run.status != Status.OK:
            warn(f"1 of 1 runs failed and holds NaN: {Status(int(run.status)).message}.")
        warn_if_truncated(system.method, run.truncation_error)
    return run


def warn_if_truncated(method: Method, error: Any) -> None:
    if is_traced(error) or not (np.asarray(error) > method.tolerated_error).any():
        return
    warn(
        f"The truncation is too coarse: it may have moved Z_1 by {np.nanmax(error):.1e}. "
        + method.truncation_advice
    )


def _time_checks(ts: Array) -> list[Check]:
    times = known(ts)
    return [finite("ts", ts), Check("ts", times[1:] >= times[:-1], "sorted, earliest first", ts)]


@compiled
def _simulate(system: System, ts: Array, settings: Settings) -> Run:
    flow = Flow(system)

    # One solve for each interval needs no interpolation, whose checks are host callbacks.
    def interval(carry: Any, span: tuple[Array, Array]) -> tuple[Any, Any]:
        state, _, status = advance(flow, carry[0], *span, carry[1], settings)
        variables = nan_unless_ok(status, flow.variables(state))
        error = flow.truncation_error(span[1], state)
        saved = system.layout.each(system.method.record, variables)
        return (state, status), (saved, system.outputs(variables), error)

    start = flow.start(), initial_status(system, settings, all_hold(_time_checks(ts)))
    spans = jnp.concatenate([ts[:1], ts[:-1]]), ts
    (last, status), (saved, outputs, errors) = jax.lax.scan(interval, start, spans)
    last = nan_unless_ok(status, flow.variables(last))
    return Run(ts, status, errors.max(), outputs, system, settings, saved, last)
