"""Resets: a part of the population draws new phases."""

from collections.abc import Callable, Sequence
from typing import Any, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import Check, as_count, as_real, between, enforce, slack
from oscred._support._tracing import known
from oscred.distributions._distribution import Distribution, require_distribution
from oscred.distributions._kernels import Delta
from oscred.distributions._memory import carrying, memory_of
from oscred.distributions._mixture import Mixture
from oscred.distributions._per_population import PerPopulation, State, are_alike, for_each

Numbers = ArrayLike | Sequence[ArrayLike]

Targets = Distribution | PerPopulation | Sequence[Distribution | PerPopulation]
Several = PerPopulation | tuple[Distribution, ...]
Shape = Callable[[Array], Distribution]

_MOST_PARTS = 64


@overload
def reset(state: Distribution, fraction: Numbers, to: Targets) -> Mixture: ...
@overload
def reset(state: PerPopulation, fraction: Numbers, to: Targets) -> PerPopulation: ...
@overload
def reset(state: Sequence[Distribution], fraction: Numbers, to: Targets) -> Several: ...
def reset(state: State, fraction: Numbers, to: Targets) -> State:
    """Redraw the phases of a random `fraction` of the oscillators from `to`.

    The result is (1 − ε)·state + ε·to. That is exact under noise and under a spread of frequencies,
    as long as the choice does not depend on an oscillator's frequency. Auxiliary variables and the
    past stay those of `state`.

    Args:
        state: The population before the reset, or the state of several.
        fraction: A number in [0, 1], or one for each of several disjoint groups. With several
            populations, each number may be an array with an entry for each.
        to: The new distribution of phases, or one for each group. It too may differ between
            populations.

    Examples:
        >>> state = oscred.reset(dist.Delta(0.0), fraction=0.25, to=dist.Uniform())
        >>> print(state.coherence)
        0.75
    """
    several = isinstance(to, Sequence)
    if isinstance(state, PerPopulation | tuple | list):
        return _reset_each(state, fraction, to)
    targets = [require_distribution("to", target) for target in (to if several else [to])]
    fractions = known(as_real("fraction", fraction, ndim=int(several)))
    if fractions.size != len(targets):
        raise ValueError(
            f"`fraction` must have one entry for each of the {len(targets)} distributions in "
            f"`to`, got {fractions.size}."
        )
    total = fractions.sum()
    enforce(
        between("fraction", fractions, 0, 1),
        Check("sum(fraction)", total <= 1 + slack(), "at most 1", total),
    )
    parts = [require_distribution("state", state), *targets]
    mixture = Mixture([1 - total, *fractions.ravel()], parts)
    vars(mixture)["_is_reset"] = True
    return carrying(mixture, memory_of(state))


def _reset_each(state: Any, fraction: Numbers, to: Targets) -> Several:
    several = isinstance(to, Sequence)
    targets, fractions = [*to] if several else [to], as_real("fraction", fraction, ndim=None)
    fractions = known(fractions) if several else known(fractions)[None]
    if fractions.shape not in ((len(targets),), (len(targets), len(state))):
        groups = f"{len(targets)} entries, each " if several else ""
        raise ValueError(
            f"`fraction` must be {groups}one number or one for each of the {len(state)} "
            f"populations; got shape {fractions.shape[not several :]}."
        )
    total = fractions.sum(axis=0)
    enforce(
        between("fraction", fractions if several else fractions[0], 0, 1),
        Check("sum(fraction)", total <= 1 + slack(), "at most 1", total),
    )

    def of_one(population: Distribution, *parts: Any) -> Mixture:
        return reset(population, parts[: len(targets)], parts[len(targets) :])

    parts = {f"fraction[{k}]": x for k, x in enumerate(fractions)}
    parts |= {f"to[{k}]" if several else "to": x for k, x in enumerate(targets)}
    if isinstance(state, PerPopulation) or are_alike(state):
        return for_each(of_one, state=PerPopulation.of(state), **parts)
    columns = (
        x if isinstance(x, PerPopulation) or np.ndim(x) else [x] * len(state)
        for x in parts.values()
    )
    return tuple(of_one(*row) for row in zip(state, *columns, strict=True))


def coordinated_reset(
    state: Distribution, fractions: Numbers, phases: Numbers, *, shape: Shape = Delta
) -> Mixture:
    """Reset disjoint groups of oscillators at once, each to a phase of its own.

    Args:
        state: The population before the reset.
        fractions: The size of each group, or one size for all. They sum to at most 1.
        phases: The phase of each group.
        shape: The distribution of a group, as a function of its phase.
    """
    phases = as_phases(phases)
    return reset(state, one_each("fractions", fractions, len(phases)), [*map(shape, phases)])


def as_phases(phases: Numbers) -> Array:
    phases = as_real("phases", phases, ndim=1)
    as_count("len(phases)", len(phases), most=_MOST_PARTS)
    return phases


def one_each(name: str, values: Numbers, count: int) -> Array:
    values = as_real(name, values, ndim=None)
    if values.shape not in ((), (count,)):
        raise ValueError(f"`{name}` must be one number or {count}, got shape {values.shape}.")
    with jax.ensure_compile_time_eval():
        return jnp.broadcast_to(values, (count,))
