"""Weighted sums of distributions."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import Check, as_real, shares
from oscred.distributions._distribution import Distribution, Kernel, Tuning, require_distribution


class Mixture(Distribution):
    """Σ weights[j] · components[j], with non-negative weights that sum to 1."""

    weights: Array
    components: tuple[Distribution, ...]
    _is_reset: bool = eqx.field(static=True, default=False, kw_only=True, repr=False)

    def __init__(
        self, weights: ArrayLike | Sequence[ArrayLike], components: Sequence[Distribution]
    ) -> None:
        self.weights = as_real("weights", weights, ndim=1)
        self.components = tuple(require_distribution("components", c) for c in components)
        self._is_reset = False
        if len(self.weights) != len(self.components):
            raise ValueError(
                f"`weights` must have one entry per component, {len(self.components)}; "
                f"got {len(self.weights)}."
            )

    def kernels(self) -> tuple[Kernel, ...] | None:
        kernels: list[Kernel] = []
        for weight, component in zip(self.weights, self.components, strict=True):
            if (parts := component.kernels()) is None:
                return None
            kernels += [Kernel(weight * w, z) for w, z in parts]
        return tuple(kernels)

    def is_valid(self) -> Array:
        return jnp.stack([super().is_valid(), *(c.is_valid() for c in self.components)]).all()

    def _before(self) -> Distribution:
        return self.components[0]._before() if self._is_reset else self

    def _checks(self) -> list[Check]:
        return shares("weights", self.weights)

    def _average(self, quantity: Callable[[Distribution], Array]) -> Any:
        first, *rest = (w * quantity(c) for w, c in zip(self.weights, self.components, strict=True))
        return sum(rest, first)

    def compute_moments(self, order: int) -> Array:
        return self._average(lambda component: component.compute_moments(order))

    def _low_moments(self, order: int) -> list[Array]:
        return [self._average(lambda c, n=n: c._low_moments(order)[n]) for n in range(order)]

    def compute_constant(self, k: Array) -> Array:
        return self._average(lambda component: component.compute_constant(k))

    def _constant_error(self, k: Array) -> Any:
        errors = [component._constant_error(k) for component in self.components]
        terms = [
            w * error for w, error in zip(self.weights, errors, strict=True) if error is not None
        ]
        return sum(terms) if terms else None

    def compute_density(self, phase: Array) -> Array:
        return self._average(lambda component: component.compute_density(phase))

    def compute_sample(self, key: Array, count: int) -> Array:
        return self._choose(key, count, lambda component, key: component.compute_sample(key, count))

    def _populate(self, key: Array, count: int, tuning: Tuning | None) -> Array:
        return self._choose(key, count, lambda part, key: part._populate(key, count, tuning))

    def _choose(
        self, key: Array, count: int, draw: Callable[[Distribution, Array], Array]
    ) -> Array:
        """Each oscillator takes its phase from a component of its own choice."""
        choice_key, *keys = jax.random.split(key, len(self.components) + 1)
        choice = jax.random.choice(choice_key, len(keys), (count,), p=self.weights)
        draws = [draw(c, k) for c, k in zip(self.components, keys, strict=True)]
        return jnp.stack(draws)[choice, jnp.arange(count)]
