"""Mixtures, and the resets that make them."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._checks import Check, as_real, between, enforce, known, slack
from oscred.distributions._base import Distribution, Kernel, require_distribution


class Mixture(Distribution):
    """Σ weights[j] · components[j], with non-negative weights that sum to 1."""

    weights: Array
    components: tuple[Distribution, ...]

    def __init__(
        self, weights: ArrayLike | Sequence[ArrayLike], components: Sequence[Distribution]
    ) -> None:
        self.weights = as_real("weights", weights, ndim=1)
        self.components = tuple(require_distribution("components", c) for c in components)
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

    def _checks(self) -> list[Check]:
        weights = known(self.weights)
        return [
            Check("weights", weights >= -slack(), "non-negative", weights),
            Check("sum(weights)", abs(weights.sum() - 1) <= slack(), "1", weights.sum()),
        ]

    def _average(self, quantity: Callable[[Distribution], Any]) -> Any:
        first, *rest = (w * quantity(c) for w, c in zip(self.weights, self.components, strict=True))
        return sum(rest, first)

    def _series(self, order: int) -> Array:
        return self._average(lambda component: component._series(order))

    def _low_moments(self, order: int) -> list[Array]:
        return [self._average(lambda c, n=n: c._low_moments(order)[n]) for n in range(order)]

    def _constant(self, k: Array) -> Array:
        return self._average(lambda component: component._constant(k))

    def _constant_error(self, k: Array) -> Any:
        errors = [component._constant_error(k) for component in self.components]
        terms = [
            w * error for w, error in zip(self.weights, errors, strict=True) if error is not None
        ]
        return sum(terms) if terms else None

    def _density(self, phase: Array) -> Array:
        return self._average(lambda component: component._density(phase))

    def _sample(self, key: Array, count: int) -> Array:
        return self._choose(key, count, lambda component, key: component._sample(key, count))

    def _populate(self, key: Array, count: int) -> Array:
        return self._choose(key, count, lambda component, key: component._populate(key, count))

    def _choose(
        self, key: Array, count: int, draw: Callable[[Distribution, Array], Array]
    ) -> Array:
        """Each oscillator takes its phase from a component of its own choice."""
        choice_key, *keys = jax.random.split(key, len(self.components) + 1)
        choice = jax.random.choice(choice_key, len(keys), (count,), p=self.weights)
        draws = [draw(c, k) for c, k in zip(self.components, keys, strict=True)]
        return jnp.stack(draws)[choice, jnp.arange(count)]


def reset(
    state: Distribution,
    fraction: ArrayLike | Sequence[ArrayLike],
    to: Distribution | Sequence[Distribution],
) -> Mixture:
    """Redraw the phases of a random `fraction` of the oscillators from `to`.

    The result is (1 − ε)·state + ε·to. It has this meaning when γ is noise, and not when γ is a
    spread of frequencies.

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
    return Mixture(
        [1 - total, *fractions.ravel()], [require_distribution("state", state), *targets]
    )
