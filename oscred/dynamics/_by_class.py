"""A description applied to each class of a spread of frequencies.

The oscillators of the class k add ν_k to ω, or neurons to their current. So each class is a
population of its own, under the common forces and with Cauchy noise of the strength Im ν_k. See
`spreads/_classes.py` for why their weighted sum is the whole population.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from oscred.distributions import ByFrequency, Distribution
from oscred.distributions._by_frequency import by_class
from oscred.dynamics._method import Method
from oscred.models import Riccati
from oscred.spreads._classes import Classes


class ByClass(Method):
    """The variables of `method`, each with a first axis for the classes of one population.

    `direction` is what a unit of frequency adds to a, b and c.
    """

    method: Method
    classes: Classes
    direction: Riccati

    def start(self, state: Distribution) -> PyTree:
        return self._mapped(self.method.start, by_class(state, self.classes.size))

    def rates(self, variables: PyTree, coefficients: Riccati) -> PyTree:
        return self._in_each_class(self.method.rates, variables, coefficients)

    def distribution(self, variables: PyTree, initial: Distribution) -> ByFrequency:
        initial = by_class(initial, self.classes.size)
        parts = self._mapped(self.method.distribution, variables, initial)
        weights, labels = map(jnp.asarray, (self.classes.weights, self.classes.labels))
        return ByFrequency(weights, labels, parts)

    def damping(self, variables: PyTree) -> PyTree:
        return self._mapped(self.method.damping, variables)

    def truncation_error(
        self, variables: PyTree, initial: Distribution, coefficients: Riccati
    ) -> Array | None:
        initial = by_class(initial, self.classes.size)
        errors = self._in_each_class(self.method.truncation_error, variables, initial, coefficients)
        return None if errors is None else (abs(self.classes.weights) * errors).sum()

    def _diffusion_rates(self, variables: PyTree, direction: Riccati) -> PyTree:
        return self._mapped(lambda own: self.method._diffusion_rates(own, direction), variables)

    def _diffusion_damping(self, variables: PyTree, direction: Riccati) -> list[PyTree] | None:
        return self._mapped(lambda own: self.method._diffusion_damping(own, direction), variables)

    def _in_each_class(self, function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
        *stacked, common = arguments

        def of_class(frequency: Array, *own: PyTree) -> PyTree:
            pairs = zip(common, self.direction, strict=True)
            return function(*own, Riccati(*(x + frequency * by if by else x for x, by in pairs)))

        return self._mapped(of_class, self.classes.frequencies, *stacked)

    def _mapped(self, function: Callable[..., PyTree], *stacked: PyTree) -> PyTree:
        return jax.vmap(function, axis_size=self.classes.size)(*stacked)


def as_mean_and_deviations(x: Any, weights: Any, scales: Any, xp: ModuleType) -> Any:
    """From x_k to Σ w_k x_k, followed by s_k(x_k − x_0) for the other k; on the last axis but one.

    In these coordinates Z_1 comes first, zeros stand for classes that are all alike, and a distance
    has a meaning. `xp` is NumPy or `jax.numpy`.
    """
    mean = (weights * x).sum(axis=-2, keepdims=True)
    return xp.concatenate([mean, (scales * (x - x[..., :1, :]))[..., 1:, :]], axis=-2)


def from_mean_and_deviations(y: Any, weights: Any, scales: Any, xp: ModuleType) -> Any:
    """The way back, which uses Σ w_k = 1."""
    deviations = y[..., 1:, :] / scales[..., 1:, :]
    first = y[..., :1, :] - (weights[..., 1:, :] * deviations).sum(axis=-2, keepdims=True)
    return xp.concatenate([first, first + deviations], axis=-2)
