"""The state that a study calls "attractor"."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from oscred._support._checks import as_count
from oscred.attractors._attractor import Attractor
from oscred.distributions import Distribution, PerPopulation
from oscred.distributions._memory import Memory, carrying, memory_of
from oscred.dynamics.memory._delay_line import MOST_TERMS
from oscred.io.study._parts import Builder, at


@dataclasses.dataclass
class OnAttractor:
    """`index` counts by rising coherence."""

    index: int = -1

    def builder(
        self,
        population: int | None,
        names: list[str],
        rows: list[tuple[float, ...]],
        found: list[tuple[Attractor, ...]],
    ) -> Builder:
        """The state on the attractor, as a function of the point; of all populations for None.

        No search can run inside a scan. So `found` has the attractors at each of the `rows` of
        values of the `names`, and a point takes those of the nearest row.
        """
        with at("state"):
            fewest = min(map(len, found))
            index = as_count("index", self.index, least=-fewest, most=fewest - 1)
        states = [_of_one_form(each[index].state, population) for each in found]
        if not names:
            return lambda point: states[0]
        stack = jax.tree.map(lambda *leaves: np.stack(leaves), *states)

        def nearest(point: Mapping[str, ArrayLike]) -> Distribution:
            columns = zip(names, np.transpose(rows), strict=True)
            row = jnp.argmin(
                sum(abs(jnp.asarray(column) - point[name]) for name, column in columns)
            )
            return jax.tree.map(lambda leaves: jnp.asarray(leaves)[row], stack)

        return nearest


def _of_one_form(state: Any, population: int | None) -> Distribution:
    """One population's state or all, with a past of the same size whatever the attractor is."""
    if isinstance(state, tuple):
        state = PerPopulation.of(state) if population is None else state[population]
    if (memory := memory_of(state)) is None or memory.past is None:
        return state
    return carrying(state, Memory(memory.auxiliary, memory.past.with_rows(MOST_TERMS)))
