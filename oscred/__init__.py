"""Differentiable simulation of large populations of noisy phase oscillators."""

import time

import lazy_loader

from oscred._support._garbage import rare_collections
from oscred._support._precision import prefer_float64

__version__ = "0.2.0"
_IMPORTED_AT = time.time()

prefer_float64()

# The public names are listed in __init__.pyi. They load on first use, so that the command line
# can answer without importing JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = rare_collections()(__getattr__)
