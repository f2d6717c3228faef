"""The state of a network as arrays: one distribution, with an entry for each population."""

import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias, overload

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from oscred._compiler import Staged, stage
from oscred._support._checks import as_count, as_inexact, as_integer, as_real, enforce
from oscred._support._math import modulus
from oscred._support._tracing import array_module
from oscred.distributions._distribution import _FAMILIES, Distribution, require_distribution
from oscred.distributions._memory import Memory, carrying, memory_of, without_memory


class PerPopulation(eqx.Module):
    """The states of many populations, all of one form.

    A distribution gives this when its numbers are arrays, and so do `reset` and a run from it. It
    can be indexed like a tuple of states, but nothing is compiled for each. What it measures has a
    last axis for the populations.

    Examples:
        >>> state = dist.WrappedCauchy([0.2, 0.8])
        >>> print(oscred.reset(state, [0.0, 0.5], dist.Uniform()).coherence, state[1])
        [0.2 0.4] WrappedCauchy(z=0.8+0j)
    """

    stack: Distribution  # each of its arrays has a first axis for the populations
    count: int = eqx.field(static=True)
    _memory: Memory | None = None

    @staticmethod
    def of(states: "Sequence[Distribution] | PerPopulation") -> "PerPopulation":
        """From a tuple of states that have the same form and the same memory."""
        if isinstance(states, PerPopulation):
            return states
        if not are_alike(states):
            raise ValueError("`states` must be of one form, and carry the same memory.")
        return PerPopulation(stacked(without_memory(states)), len(states), memory_of(states))

    @staticmethod
    def alike(state: Distribution, count: int) -> "PerPopulation":
        """So many populations, all in one state."""
        places = np.arange(as_count("count", count))
        return for_each(
            lambda one, _: one, state=require_distribution("state", state), count=places
        )

    @property
    def auxiliary(self) -> dict[str, Array]:
        """The values of auxiliary variables that travel with this state."""
        return {} if self._memory is None else dict(self._memory.auxiliary)

    @property
    def coherence(self) -> Array:
        """|Z_1|."""
        return modulus(self.moment(1))

    def moment(self, n: ArrayLike | Sequence[int]) -> Array:
        """Z_n, for a whole number n or an array of them."""
        return self._measured(lambda state: state.moment(n))

    def moments(self, order: int) -> Array:
        """Z_0, …, Z_order."""
        return self._measured(lambda state: state.moments(order))

    def density(self, phase: ArrayLike) -> Array:
        """P(φ)."""
        return self._measured(lambda state: state.density(phase))

    def rotate(self, angle: ArrayLike) -> "PerPopulation":
        """With all phases turned by one angle, or each population's by its own."""
        turn = lambda state, angle: state.rotate(angle)  # noqa: E731
        return for_each(turn, state=self, angle=as_real("angle", angle, ndim=None))

    def is_valid(self) -> Array:
        """Whether the parameters of all are allowed."""
        return self._measured(lambda state: state.is_valid()).all()

    def describe(self) -> dict[str, Any]:
        """The family, and the number of populations."""
        return {"name": type(self.stack).__name__, "populations": self.count}

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Distribution]:
        return (self[index] for index in range(self.count))

    @overload
    def __getitem__(self, index: int) -> Distribution: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Distribution, ...]: ...
    def __getitem__(self, index: int | slice) -> Distribution | tuple[Distribution, ...]:
        if isinstance(index, slice):
            return tuple(self[k] for k in range(self.count)[index])
        if not -self.count <= (index := as_integer("index", index)) < self.count:
            raise IndexError(f"The state has {self.count} populations, and none is number {index}.")
        memory = self._memory
        if memory is not None and isinstance(past := memory.past, Staged):
            t = jax.ShapeDtypeStruct((), jnp.result_type(float))
            memory = Memory(memory.auxiliary, stage(lambda t: past(t)[index], t))
        return carrying(member(self.stack, index), memory)

    def __getattr__(self, name: str) -> Any:
        """The numbers of the family, such as `z`."""
        if name.startswith("_") or name not in vars(stack := vars(self).get("stack", self)):
            raise AttributeError(f"PerPopulation has no `{name}`. Index it to get one population.")
        return getattr(stack, name)

    def __repr__(self) -> str:
        return f"{type(self.stack).__name__} for each of {self.count} populations"

    def _before(self) -> "PerPopulation":
        return PerPopulation(self.stack._before(), self.count)

    def _measured(self, quantity: Callable[[Distribution], Array]) -> Array:
        return jax.vmap(quantity, out_axes=-1, axis_size=self.count)(self.stack)


State: TypeAlias = Distribution | Sequence[Distribution] | PerPopulation


def for_each(function: Callable[..., Distribution], **arguments: Any) -> PerPopulation:
    """`function` for each population. An argument is shared unless it is a 1-D array, or a state
    of them all. The result has the memory of the first argument."""
    values = [*arguments.values()]
    counts = {name: len(x) for name, x in arguments.items() if _has_one_each(x)}
    if len(set(counts.values())) > 1 or not all(counts.values()):
        lengths = ", ".join(f"`{name}` has {count}" for name, count in counts.items())
        raise ValueError(f"Give one value for all populations, or one for each; {lengths}.")
    count = next(iter(counts.values()))
    parts = [x.stack if isinstance(x, PerPopulation) else without_memory(x) for x in values]
    axes = [0 if name in counts else None for name in arguments]
    stack = jax.vmap(function, axes, axis_size=count)(*parts)
    return PerPopulation(stack, count, memory_of(values[0]))


def of_family(family: Any, *args: Any, **kwargs: Any) -> PerPopulation:
    """What its constructor gives if any of its numbers is an array."""
    given = inspect.signature(family.__init__).bind(None, *args, **kwargs).arguments
    del given["self"]
    numbers = {name: as_inexact(name, given[name]) for name in family._per_population}
    for name, value in numbers.items():
        if value.ndim > 1:
            raise ValueError(
                f"`{name}` must be a number, or one for each population; got shape {value.shape}."
            )
    if not any(value.ndim for value in numbers.values()):
        raise TypeError(f"Only {' and '.join(numbers)} of a {family.__name__} can be an array.")
    build = functools.partial(family, **{k: x for k, x in given.items() if k not in numbers})
    state = for_each(lambda *values: build(**dict(zip(numbers, values, strict=True))), **numbers)
    enforce(*state.stack._checks())
    return state


def are_alike(states: Sequence[Distribution]) -> bool:
    """Whether they can be stacked."""
    memories = [memory_of(require_distribution("state", state)) for state in states]
    forms = {*map(form_of, without_memory([*states]))}
    return len(forms) == 1 and all(memory is memories[0] for memory in memories)


def form_of(state: Distribution) -> tuple[Any, ...]:
    leaves, structure = jax.tree.flatten(state)
    return structure, *map(np.shape, leaves)


def stacked(items: Sequence[PyTree]) -> PyTree:
    """Known numbers are stacked by NumPy, so that a trace holds one array and not all its parts."""

    def stack(*leaves: Array) -> Array:
        return as_jax(array_module(leaves).stack(leaves))

    return jax.tree.map(stack, *items)


def member(stack: PyTree, index: int) -> PyTree:
    return jax.tree.map(lambda leaf: as_jax(array_module(leaf).asarray(leaf)[index]), stack)


def as_jax(x: Any) -> Array:
    """A known number stays known inside `jit`."""
    with jax.ensure_compile_time_eval():
        return jnp.asarray(x)


def parts_of(state: Any, name: str = "state") -> list[Any]:
    """A list of each population's `Distribution`, or of the one `PerPopulation` that holds all."""
    if isinstance(state, PerPopulation):
        return [state]
    states = state if isinstance(state, tuple | list) else [state]
    return [require_distribution(name, each) for each in states]


def examples_of(state: Any, name: str = "state") -> list[Distribution]:
    """One population of each form that there is, without its memory."""
    if isinstance(state, PerPopulation):
        return [member(state.stack, 0)]
    return [*{form_of(each): each for each in without_memory(parts_of(state, name))}.values()]


def _has_one_each(value: object) -> bool:
    return isinstance(value, PerPopulation) or getattr(value, "ndim", 0) == 1


_FAMILIES["of arrays"] = of_family
