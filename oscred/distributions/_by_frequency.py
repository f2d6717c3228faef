"""States in which the phases depend on the natural frequencies, as they do under a spread."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from oscred._support._checks import Check
from oscred._support._math import cis
from oscred._support._tracing import known
from oscred._support._trees import nodes_of
from oscred.distributions._distribution import Distribution, Tuning
from oscred.distributions._evolved import Evolved
from oscred.distributions._kernels import KernelFamily, flatten
from oscred.distributions._mixture import Mixture
from oscred.distributions._samples import TunedSamples
from oscred.distributions._sampling import sample_kernels, sample_series
from oscred.distributions._series import PowerSeries
from oscred.numerics._schur import interpolated

SAME_LABEL = 1e-3  # labels come from a fit, whose last digits differ between processors


class ByFrequency(Distribution):
    """A state of a model with a spread: Z_n = Σ_k w_k Z_n(ν_k), over its classes.

    Its moments and its density are those of the whole population. A reset or a rotation keeps what
    it knows of the frequencies, so it can be run on by any model with a spread of the same shape.

    Attributes:
        weights: The complex w_k.
        labels: What each class stands for, whatever the width and the centre of the spread.
        parts: The states of the classes, stacked along a first axis.
    """

    weights: Array
    labels: Array
    parts: Distribution

    def compute_moments(self, order: int) -> Array:
        return self._summed(lambda part: part.compute_moments(order))

    def _low_moments(self, order: int) -> list[Array]:
        return self._summed(lambda part: part._low_moments(order))

    def compute_constant(self, k: Array) -> Array:
        return self._summed(lambda part: part.compute_constant(k))

    def is_valid(self) -> Array:
        return jax.vmap(lambda part: part.is_valid())(self.parts).all()

    def _summed(self, quantity: Callable[[Distribution], PyTree]) -> Any:
        def total(x: Array) -> Array:
            return (jnp.expand_dims(self.weights, range(1, x.ndim)) * x).sum(axis=0)

        return jax.tree.map(total, jax.vmap(quantity)(self.parts))

    def _largest(self, quantity: Callable[[Distribution], Array]) -> Array:
        """The largest of the classes, of which the light ones count less."""
        sizes = abs(self.weights)
        return (sizes / sizes.max() * jax.vmap(quantity)(self.parts)).max()

    def _spread(self) -> Array:
        return self._largest(lambda part: part._spread())

    def _own(self) -> dict[str, Any]:
        return {"classes": self.weights.shape[-1]}

    def _populate(self, key: Array, count: int, tuning: Tuning | None) -> Array:
        """Each oscillator draws from the state at its own, real, frequency.

        Many states agree with the classes, and all of them have the same future. Schur's algorithm
        picks one in which no moment is larger than 1.
        """
        if tuning is None:
            return self.compute_sample(key, count)
        first_key, second_key = jax.random.split(key)
        if series := nodes_of(self.parts, PowerSeries):
            order = max(part.coefficients.shape[-1] for part in series)
            moments = jax.vmap(lambda part: part.compute_moments(order))(self.parts)
            return sample_series(
                lambda own: interpolated(tuning.classes, moments, own), tuning.own, first_key
            )
        # With one key, an oscillator has had the same start and the same resets in every class.
        centers = jax.vmap(lambda part: _centers(part, first_key, count))(self.parts)
        return sample_kernels(interpolated(tuning.classes, centers, tuning.own), second_key)


def depends_on_frequency(state: Distribution) -> bool:
    """Whether any part of it is known by class."""
    return bool(nodes_of(state, ByFrequency))


def is_of_an_ensemble(state: Distribution) -> bool:
    """Whether any part of it is single oscillators with frequencies of their own."""
    return bool(nodes_of(state, TunedSamples))


def by_class(state: Distribution, count: int) -> Distribution:
    """The states of `count` classes, stacked. What does not depend on frequency is repeated."""

    def stacked(node: Any) -> Any:
        if isinstance(node, ByFrequency):
            return node.parts
        return jnp.broadcast_to(node, (count, *jnp.shape(node)))

    return jax.tree.map(stacked, state, is_leaf=lambda node: isinstance(node, ByFrequency))


def of_one_class(state: Distribution) -> Distribution:
    """That of the first class, which has the form of them all."""
    if not depends_on_frequency(state):
        return state

    def first(node: Any) -> Any:
        is_stacked = isinstance(node, ByFrequency)
        return jax.tree.map(lambda leaf: leaf[0], node.parts) if is_stacked else node

    return jax.tree.map(first, state, is_leaf=lambda node: isinstance(node, ByFrequency))


def class_checks(state: Distribution, labels: Any) -> list[Check]:
    """That the state's classes are those with these labels. None stands for no spread."""
    advice = "`state.truncate(order)` has its phases alone, whatever their frequencies"
    checks = []
    for part in nodes_of(state, ByFrequency):
        if labels is None or part.labels.shape != labels.shape:
            raise ValueError(
                f"`state` comes from a spread with {part.labels.size} classes, and `model` has "
                f"{'no spread' if labels is None else f'one with {labels.size}'}. Use the same "
                f"kind of spread and the same tolerance; its width may differ. {advice}."
            )
        gap = abs(known(part.labels) - known(labels)).max()
        expected = (
            f"from a spread of the same shape as that of `model` ({advice}). The gap between their "
            f"classes must be below {SAME_LABEL:g}"
        )
        checks.append(Check("state", gap < SAME_LABEL, expected, gap))
    return checks


def _centers(state: Distribution, key: Array, count: int) -> Array:
    """Random z with <zⁿ> = Z_n: the centre of the Poisson kernel that each oscillator is in."""
    if isinstance(state, Mixture):
        return state._choose(key, count, lambda part, key: _centers(part, key, count))
    if isinstance(state, Evolved):
        return state.mobius(_centers(state.base, key, count))
    if isinstance(state, KernelFamily):
        weights, z = flatten(state.kernels())
        return jax.random.choice(key, z, (count,), p=weights)
    return cis(state.compute_sample(key, count))
