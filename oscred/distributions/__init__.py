"""States of a population: distributions of phases on the circle."""

from oscred.distributions._by_frequency import ByFrequency
from oscred.distributions._distribution import Distribution
from oscred.distributions._evolved import Evolved
from oscred.distributions._kernels import Delta, PoissonKernels, Uniform, WrappedCauchy
from oscred.distributions._mixture import Mixture
from oscred.distributions._per_population import PerPopulation
from oscred.distributions._piecewise import HalfUniform, Sawtooth
from oscred.distributions._rational import Binomial, KatoJones
from oscred.distributions._resets import reset
from oscred.distributions._samples import Samples
from oscred.distributions._series import Cardioid, Fourier, FreeForm, VonMises
from oscred.distributions._shift import ShiftedCauchy, shift

__all__ = [
    "Binomial",
    "ByFrequency",
    "Cardioid",
    "Delta",
    "Distribution",
    "Evolved",
    "Fourier",
    "FreeForm",
    "HalfUniform",
    "KatoJones",
    "Mixture",
    "PerPopulation",
    "PoissonKernels",
    "Samples",
    "Sawtooth",
    "ShiftedCauchy",
    "Uniform",
    "VonMises",
    "WrappedCauchy",
    "reset",
    "shift",
]
