"""How several populations are held: like ones in one stack, so that they compile once."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from oscred.distributions import Distribution
from oscred.distributions._per_population import PerPopulation, State, form_of, stacked

LARGEST_UNSTACKED = 3  # so few populations each keep their own, smallest, variables


@dataclass(frozen=True)
class Layout:
    """Each group is the index of one population, or the indices of a stack of like ones."""

    groups: tuple[int | tuple[int, ...] | range, ...]
    single: bool

    @staticmethod
    def of(states: Sequence[Any], single: bool) -> "Layout":
        """For the `parts_of` a state."""
        if isinstance(states[0], PerPopulation):
            return Layout((range(len(states[0])),), single)
        if len(states) <= LARGEST_UNSTACKED:
            return Layout(tuple(range(len(states))), single)
        alike: dict[Hashable, list[int]] = {}
        for index, state in enumerate(states):
            alike.setdefault(form_of(state), []).append(index)
        return Layout(tuple(map(tuple, alike.values())), single)

    @property
    def is_array(self) -> bool:
        """Whether the user's state is a `PerPopulation`."""
        return isinstance(self.groups[0], range)

    def pack(self, states: Sequence[Any]) -> tuple[PyTree, ...]:
        """The `parts_of` a state → one distribution for each group."""
        if self.is_array:
            return (states[0].stack,)
        return tuple(
            states[group] if isinstance(group, int) else stacked([states[i] for i in group])
            for group in self.groups
        )

    def state(self, grouped: Sequence[Distribution]) -> State:
        """The way back, to the form that the user gave."""
        if isinstance(group := self.groups[0], range):
            return PerPopulation(grouped[0], len(group))
        return self.unpack(grouped)

    def unpack(self, grouped: Sequence[PyTree]) -> PyTree:
        """One item for each group → the single population's, or a tuple with one for each."""
        items = {}
        for group, item in zip(self.groups, grouped, strict=True):
            if isinstance(group, int):
                items[group] = item
                continue
            for position, index in enumerate(group):
                items[index] = jax.tree.map(lambda leaf, at=position: leaf[at], item)
        return items[0] if self.single else tuple(items[index] for index in sorted(items))

    def each(
        self, function: Callable[..., PyTree], *grouped: Sequence[PyTree]
    ) -> tuple[PyTree, ...]:
        """Apply a function of one population to every population."""
        return tuple(
            function(*args)
            if isinstance(group, int)
            else jax.vmap(function, axis_size=len(group))(*args)
            for group, *args in zip(self.groups, *grouped, strict=True)
        )

    def join(self, grouped: Sequence[PyTree]) -> PyTree:
        """One tree of arrays for each group → one tree with a last axis over populations."""
        if self.single:
            return grouped[0]
        order = np.argsort(np.hstack([np.asarray(group) for group in self.groups]))

        def join_leaves(*leaves: Array) -> Array:
            if isinstance(self.groups[0], int):
                return jnp.stack(leaves, axis=-1)
            joined = jnp.moveaxis(jnp.concatenate(leaves), 0, -1)
            return joined if len(leaves) == 1 else joined[..., order]

        return jax.tree.map(join_leaves, *grouped)

    def rows(self, tree: PyTree) -> tuple[PyTree, ...]:
        """`split`, for arrays that have a first axis for the populations if there are several."""
        return (tree,) if self.single else self.split(tree)

    def split(self, tree: PyTree) -> tuple[PyTree, ...]:
        """A tree of numbers, shared or one per population → one tree for each group."""

        def take(leaf: Array, group: int | Sequence[int]) -> Array:
            if jnp.ndim(leaf) == 0:
                return leaf if isinstance(group, int) else jnp.full(len(group), leaf)
            if isinstance(group, int):
                return leaf[group]
            return leaf if len(self.groups) == 1 else leaf[np.array(group)]

        return tuple(jax.tree.map(lambda x, g=group: take(x, g), tree) for group in self.groups)
