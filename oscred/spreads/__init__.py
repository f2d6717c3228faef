"""Spreads of natural frequencies, or of the currents of neurons, for `Model.with_spread`."""

from oscred.spreads._combined import Mixture
from oscred.spreads._spread import Spread
from oscred.spreads._standard import Cauchy, Normal, Uniform
from oscred.spreads._tabulated import Density, Measured

__all__ = ["Cauchy", "Density", "Measured", "Mixture", "Normal", "Spread", "Uniform"]
