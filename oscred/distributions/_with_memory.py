"""Give a state values of auxiliary variables, or a past."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from oscred._compiler import stage_differentiable
from oscred._support._checks import as_inexact, enforce, finite
from oscred.distributions._distribution import Distribution
from oscred.distributions._memory import Memory, carrying, memory_of
from oscred.distributions._per_population import PerPopulation, State, parts_of

_State = TypeVar("_State", bound=State)


def with_auxiliary(state: _State, /, **values: ArrayLike | Sequence[ArrayLike]) -> _State:
    """The state with these values of auxiliary variables. Any others stay as they are.

    Args:
        state: A distribution, or a tuple with one for each population.
        **values: Numbers or arrays, by the names in the model's `auxiliary`.

    Examples:
        >>> state = oscred.with_auxiliary(dist.Uniform(), q=0.3)
        >>> print(oscred.reset(state, 0.1, dist.Delta(0.0)).auxiliary["q"])
        0.3
    """
    arrays = {name: as_inexact(name, value) for name, value in values.items()}
    enforce(*(finite(name, value) for name, value in arrays.items()))
    return _changed(state, lambda old, _: Memory(old.auxiliary | arrays, old.past))


def with_history(state: _State, history: Callable[[jax.Array], Any] | _State) -> _State:
    """The state with a past, for a model with delays.

    Args:
        state: The present distribution, or a tuple with one for each population.
        history: A function from a time t ≤ 0, counted from the start of the run, to the state at
            that time; or one state for all those times. Auxiliary variables that it does not give
            have always had their present values.

    Examples:
        >>> def turning(t):
        ...     return dist.WrappedCauchy(0.9 * jnp.exp(1j * t))
        >>> state = oscred.with_history(turning(0.0), turning)
        >>> print(f"{oscred.simulate(models.DelayedKuramoto(), state, [0, 5]).moment(1)[-1]:.6f}")
        0.414671-0.820023j
    """
    function: Any = history if callable(history) else lambda t: history
    last = function(jnp.zeros(()))
    count, got = _count("state", state), _count("history(0)", last)
    if got != count:
        raise ValueError(
            f"`history` must give a state for each of the {count} population(s), got {got}."
        )

    def given(old: Memory, population: int) -> Memory:
        def past(t: jax.Array) -> State:
            earlier = function(t)
            if isinstance(state, PerPopulation):
                return PerPopulation.of(earlier)
            return earlier if isinstance(earlier, Distribution) else earlier[population]

        t = jax.ShapeDtypeStruct((), jnp.result_type(float))
        return Memory(old.auxiliary, stage_differentiable(past, t, lift_numbers=True))

    return _changed(state, given)


def _count(name: str, state: object) -> int:
    return len(state if isinstance(state, PerPopulation) else parts_of(state, name))


def _changed(state: Any, change: Callable[[Memory, int], Memory]) -> Any:
    states = tuple(
        carrying(each, change(memory_of(each) or Memory({}), population))
        for population, each in enumerate(parts_of(state))
    )
    return states if isinstance(state, tuple | list) else states[0]
