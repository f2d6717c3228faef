"""The interface that every description of a population has."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from oscred._checks import Check
from oscred.distributions import Distribution
from oscred.models import Model, Riccati


class Method(eqx.Module):
    """A description of a population: its variables, their equations, and the state they mean."""

    tolerated_error: ClassVar[float] = 1e-6
    """An eager call warns when `truncation_error` is larger than this."""

    truncation_advice: ClassVar[str] = ""

    @abc.abstractmethod
    def start(self, state: Distribution) -> Any:
        """The variables that describe `state`."""

    @abc.abstractmethod
    def rates(self, variables: Any, coefficients: Riccati) -> Any:
        """The time derivative of the variables."""

    @abc.abstractmethod
    def distribution(self, variables: Any, initial: Distribution) -> Distribution:
        """The state that the variables describe, in a run that started from `initial`."""

    def checks(self, model: Model, state: Distribution) -> list[Check]:
        """The conditions under which this description applies."""
        return []

    def turning(self, variables: Any) -> Any:
        """For each variable, whether turning all phases by θ multiplies it by e^{iθ} or by 1.

        None if the variables do not all behave in one of these two ways.
        """
        return None

    def truncation_error(self, variables: Any, initial: Distribution) -> Array:
        """How far cutting a series may have moved Z_1."""
        return jnp.asarray(self.distribution(variables, initial)._constant_error(0j), float)
