"""Several spreads as one: mixed within a population, or one for each population."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from oscred._support._checks import Check, as_count, as_real, enforce, plain, shares, short_text
from oscred._support._tracing import array_module, known
from oscred.spreads._classes import Classes
from oscred.spreads._spread import Numbers, Spread, require_spread, shaped

_MOST_COMPONENTS = 16
_IDLE_SCALE = 0.01  # of a class without weight, which only fills a row


class Mixture(Spread):
    """Σ weights[j] · components[j], with non-negative weights that sum to 1.

    It has the classes of all its components, of which there are at most 16.

    Examples:
        >>> peaks = [spreads.Normal(0.1, center=-1.0), spreads.Normal(0.1, center=1.0)]
        >>> print(spreads.Mixture([0.5, 0.5], peaks).class_count)
        22
    """

    weights: Array
    components: tuple[Spread, ...]

    def __init__(self, weights: Numbers, components: Sequence[Spread]) -> None:
        self.weights = as_real("weights", weights, ndim=1)
        self.components = tuple(require_spread("components", part) for part in components)
        count = as_count("len(components)", len(self.components), most=_MOST_COMPONENTS)
        if len(self.weights) != count:
            raise ValueError(
                f"`weights` must have one entry per component, {count}; got {len(self.weights)}."
            )
        if len({part._shape for part in self.components} - {()}) > 1:
            raise ValueError("`components` are for different numbers of populations.")
        enforce(*self._checks())

    @property
    def error(self) -> float:
        return max(part.error for part in self.components)

    @property
    def class_count(self) -> int:
        return sum(part.class_count for part in self.components)

    def describe(self) -> dict[str, Any]:
        components = [part.describe() for part in self.components]
        return {"name": "Mixture", "weights": plain(self.weights), "components": components}

    def __repr__(self) -> str:
        return f"Mixture({short_text(self.weights)}, {list(self.components)})"

    @property
    def _shape(self) -> tuple[int, ...]:
        return max(part._shape for part in self.components)

    def _classes(self) -> Classes:
        parts = []
        for share, part in zip(known(self.weights), self.components, strict=True):
            classes = shaped(part._classes(), self._shape)
            parts.append(classes._replace(weights=share * classes.weights))
        columns = zip(*parts, strict=True)
        return Classes(*(array_module(x).concatenate(x, axis=-1) for x in columns))

    def _extent(self) -> tuple[Any, Any]:
        rows = zip(known(self.weights), self.components, strict=True)
        parts = [(share, *part._extent()) for share, part in rows]
        mean = sum(share * center for share, center, _ in parts)
        return mean, sum(share * (abs(center - mean) + width) for share, center, width in parts)

    def _density(self, frequency: Array) -> Array:
        parts = [part._density(frequency) for part in self.components]
        return jnp.tensordot(self.weights, jnp.stack(jnp.broadcast_arrays(*parts)), 1)

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        choice_key, *keys = jax.random.split(key, len(self.components) + 1)
        choice = jax.random.choice(choice_key, len(keys), shape, p=self.weights)
        draws = [part._draw(k, shape) for part, k in zip(self.components, keys, strict=True)]
        return jnp.choose(choice, draws, mode="clip")

    def _checks(self) -> list[Check]:
        of_parts = [check for part in self.components for check in part._checks()]
        return shares("weights", self.weights) + of_parts


class PerPopulation(Spread):
    """A spread of its own kind for each population. All get as many classes as the largest."""

    parts: tuple[Spread, ...]

    def __init__(self, parts: Sequence[Spread]) -> None:
        self.parts = tuple(require_spread("spread", part) for part in parts)
        if any(part._shape for part in self.parts):
            raise ValueError("In a list of spreads, each must be that of one population.")

    @property
    def error(self) -> float:
        return max(part.error for part in self.parts)

    @property
    def class_count(self) -> int:
        return max(part.class_count for part in self.parts)

    def describe(self) -> dict[str, Any]:
        return {"name": "PerPopulation", "parts": [part.describe() for part in self.parts]}

    def __repr__(self) -> str:
        return repr(list(self.parts))

    @property
    def _shape(self) -> tuple[int, ...]:
        return (len(self.parts),)

    def _classes(self) -> Classes:
        parts = [part._classes() for part in self.parts]
        size = self.class_count

        def filled(classes: Classes) -> Classes:
            is_own = np.arange(size) < classes.size
            frequencies, weights, labels, scales = (x[np.arange(size) * is_own] for x in classes)
            scales = scales * is_own + _IDLE_SCALE * ~is_own
            return Classes(frequencies, weights * is_own, labels, scales)

        return Classes(*(array_module(x).stack(x) for x in zip(*map(filled, parts), strict=True)))

    def _extent(self) -> tuple[Any, Any]:
        centers, widths = zip(*(part._extent() for part in self.parts), strict=True)
        return array_module(centers).stack(centers), array_module(widths).stack(widths)

    def _density(self, frequency: Array) -> Array:
        return jnp.concatenate([part._density(frequency) for part in self.parts], axis=-1)

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        rows = zip(self.parts, jax.random.split(key, len(self.parts)), strict=True)
        return jnp.stack([part._draw(own, shape[:-1]) for part, own in rows], axis=-1)

    def _checks(self) -> list[Check]:
        return [check for part in self.parts for check in part._checks()]
