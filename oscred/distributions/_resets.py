"""Resets: a part of the population draws new phases."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import Check, as_count, as_real, between, enforce, slack
from oscred._support._tracing import known
from oscred.distributions._distribution import Distribution, require_distribution
from oscred.distributions._kernels import Delta
from oscred.distributions._memory import carrying, memory_of
from oscred.distributions._mixture import Mixture

Numbers = ArrayLike | Sequence[ArrayLike]

Shape = Callable[[Array], Distribution]

_MOST_PARTS = 64


def reset(
    state: Distribution,
    fraction: ArrayLike | Sequence[ArrayLike],
    to: Distribution | Sequence[Distribution],
) -> Mixture:
    """Redraw the phases of a random `fraction` of the oscillators from `to`.

    The result is (1 − ε)·state + ε·to. That is exact under noise and under a spread of frequencies,
    as long as the choice does not depend on an oscillator's frequency. Auxiliary variables and the
    past stay those of `state`.

    Args:
        state: The population before the reset.
        fraction: A number in [0, 1], or one for each of several disjoint groups.
        to: The new distribution of phases, or one for each group.

    Examples:
        >>> state = oscred.reset(dist.Delta(0.0), fraction=0.25, to=dist.Uniform())
        >>> print(state.coherence)
        0.75
    """
    several = isinstance(to, Sequence)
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
