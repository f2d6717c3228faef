"""The state that a study calls "measured"."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from oscred._support._checks import as_real, enforce, non_negative
from oscred.distributions import Distribution, Samples
from oscred.distributions._by_frequency import ByFrequency
from oscred.distributions._distribution import Kernel
from oscred.distributions._kernels import PoissonKernels
from oscred.models import Model


@dataclasses.dataclass
class Measured:
    """An oscillator with the frequency ν has one of the `phases`, plus `lead`·ν.

    In a population that has settled, the fast oscillators are ahead. Phases alone do not say that.
    """

    phases: Any
    lead: Any = 0.0

    def __post_init__(self) -> None:
        enforce(non_negative("lead", as_real("lead", self.lead)))

    def under(self, model: Model, population: int) -> Distribution:
        """A class with the complex frequency ν_k has its kernels at e^{i(phase + lead·ν_k)}."""
        samples = Samples(self.phases)
        if (classes := model._classes) is None or not self.lead:
            return samples
        frequencies, weights, labels = (
            np.asarray(x if model.populations is None else x[population]) for x in classes[:3]
        )
        centers = np.exp(1j * (np.asarray(samples.phases) + self.lead * frequencies[:, None]))
        parts = jax.vmap(lambda z: PoissonKernels((Kernel(samples.weights, z),)))(centers)
        return ByFrequency(jnp.asarray(weights), jnp.asarray(labels), parts)
