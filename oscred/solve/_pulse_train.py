"""Several resets in time, between which the population evolves."""

from collections.abc import Sequence
from typing import Unpack, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from oscred._support._checks import between, enforce, non_negative
from oscred._support._tracing import is_traced
from oscred._support._warnings import warn
from oscred.distributions import Delta, Distribution, Evolved, Mixture, PerPopulation, reset
from oscred.distributions._distribution import require_distribution
from oscred.distributions._memory import carrying, memory_of, without_memory
from oscred.distributions._resets import Numbers, Shape, as_phases, one_each
from oscred.dynamics._method import Method
from oscred.dynamics._system import State, require_model
from oscred.dynamics.descriptions._three_variables import Mobius, ThreeVariables
from oscred.models import Model
from oscred.solve._settings import SolverOptions
from oscred.solve._simulate import simulate


@overload
def pulse_train(
    model: Model,
    state: Distribution,
    fractions: Numbers,
    phases: Numbers,
    waits: Numbers,
    *,
    shape: Shape = Delta,
    method: Method | None = None,
    **options: Unpack[SolverOptions],
) -> Distribution: ...
@overload
def pulse_train(
    model: Model,
    state: Sequence[Distribution],
    fractions: Numbers,
    phases: Numbers,
    waits: Numbers,
    *,
    shape: Shape = Delta,
    method: Method | None = None,
    **options: Unpack[SolverOptions],
) -> tuple[Distribution, ...]: ...
def pulse_train(
    model: Model,
    state: State,
    fractions: Numbers,
    phases: Numbers,
    waits: Numbers,
    *,
    shape: Shape = Delta,
    method: Method | None = None,
    **options: Unpack[SolverOptions],
) -> State:
    """The state just after the last of several resets, between which the population evolves.

    The last pulse comes at t = 0, where scans and searches take over. Each pulse draws its
    oscillators afresh, from every population if there are several.

    Args:
        model: The forces and the noise.
        state: The population before the first pulse.
        fractions: The size of each pulse, or one size for all.
        phases: The phase of each pulse; at most 64.
        waits: The time between each pulse and the next, or one time for all.
        shape: The distribution that a pulse resets to, as a function of its phase.
        method: A description for the waits, such as an `Ensemble`.
        **options: See `SolverOptions`.

    Examples:
        >>> sync = dist.WrappedCauchy(0.9478540525)
        >>> state = oscred.pulse_train(models.Bistable(), sync, 0.06, [1.7, 1.7], waits=0.0)
        >>> print(f"{abs(state.moment(1) - 0.94**2 * sync.z):.4f}")  # 1 − 0.94²
        0.1164
    """
    targets = [require_distribution("shape(phase)", shape(phase)) for phase in as_phases(phases)]
    fractions = one_each("fractions", fractions, len(targets))
    waits = one_each("waits", waits, len(targets) - 1)
    enforce(between("fractions", fractions, 0, 1), non_negative("waits", waits))
    times = jnp.append(-jnp.cumsum(waits[::-1])[::-1], 0)
    if (
        method is None
        and isinstance(state, Distribution)
        and require_model(model)._diffusion is None
        and model._spread is None
    ):
        state = _in_one_loop(model, state, fractions, targets, times, options)
        if not is_traced(state) and not state.is_valid():
            warn("The run between two pulses failed, and the state holds NaN.")
        return state
    for k, (fraction, target) in enumerate(zip(fractions, targets, strict=True)):
        if k:
            seeded = method and method.seeded(jnp.asarray(k))
            state = simulate(model, state, times[k - 1 : k + 1], method=seeded, **options).final
        if isinstance(state, Distribution | PerPopulation):
            state = reset(state, fraction, target)
        else:
            state = tuple(reset(population, fraction, target) for population in state)
    return state


def _in_one_loop(
    model: Model,
    state: Distribution,
    fractions: Array,
    targets: list[Distribution],
    times: Array,
    options: SolverOptions,
) -> Mixture:
    """The state holds all targets from the start, unweighted, so that one solve is compiled."""
    unmoved = [Evolved(part, *Mobius.translation(0)) for part in without_memory((state, *targets))]

    def fire(before: Mixture, k: Array) -> Mixture:
        # Pulse k gives its fraction to target k, which starts afresh from its unmoved form.
        fired = jnp.arange(len(unmoved)) == k + 1
        weights = (1 - fractions[k]) * before.weights + fractions[k] * fired
        parts = [
            jax.tree.map(lambda new, old, fresh=fresh: jnp.where(fresh, new, old), *pair)
            for fresh, *pair in zip(fired, unmoved, before.components, strict=True)
        ]
        return Mixture(weights, parts)

    def wait_and_fire(before: Mixture, k: Array) -> tuple[Mixture, None]:
        run = simulate(model, before, [times[k - 1], times[k]], method=ThreeVariables(), **options)
        parts = [Evolved(part, run.Q[-1], run.y[-1], run.s[-1]) for part in before.components]
        return carrying(fire(Mixture(before.weights, parts), k), memory_of(run.final)), None

    if model.has_memory:  # in the form that a run gives it
        state = simulate(model, state, times[:1], method=ThreeVariables(), **options).final
    first = carrying(
        fire(Mixture(np.eye(len(unmoved))[0], unmoved), jnp.asarray(0)), memory_of(state)
    )
    return jax.lax.scan(wait_and_fire, first, jnp.arange(1, len(targets)))[0]
