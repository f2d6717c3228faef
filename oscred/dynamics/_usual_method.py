"""The description that a run gets if the user names none."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from oscred._support._tracing import is_traced
from oscred.distributions import Distribution
from oscred.distributions._by_frequency import of_one_class
from oscred.distributions._distribution import require_distribution
from oscred.dynamics._method import Method
from oscred.dynamics.descriptions._hierarchy import UsualHierarchy
from oscred.dynamics.descriptions._kernels import Kernels
from oscred.dynamics.descriptions._point_masses import ThreeVariablesAndKernels, has_kernels
from oscred.dynamics.descriptions._three_variables import ThreeVariables
from oscred.models import Model
from oscred.models._pace import pace

# A kernel costs one equation without a division. Beyond this many, three variables are cheaper.
_MOST_KERNELS = 6
# Below this share of the coupling, noise no longer outweighs a solver's error at |z| = 1.
_LITTLE_NOISE = 1e-4


def usual_method(model: Model, states: Sequence[Distribution], is_quiet: bool) -> Method:
    """The smallest description that is exact, or with Gaussian noise, where none is, moments."""
    if model._diffusion is not None:
        return UsualHierarchy([model])
    if max(map(kernel_count, states)) <= _MOST_KERNELS:
        return Kernels()
    if is_quiet and any(map(has_kernels, states)):
        return ThreeVariablesAndKernels("A", None)
    return ThreeVariables()


def has_little_noise(model: Model) -> bool:
    """As far as that is known. A traced model has no rate to compare γ with."""
    if is_traced(model.gamma):
        return False
    least = least_damping(model)
    return bool(least == 0 or (not is_traced(model) and least < _LITTLE_NOISE * pace(model)[0]))


def least_damping(model: Model) -> float:
    """The least γ + Im ν of any class of any population, as far as it is known."""
    damping, classes = np.asarray(model.gamma), model._classes
    if classes is not None and not is_traced(classes):
        damping = damping + np.imag(classes.frequencies).min(axis=-1)
    return float(damping.min())


def kernel_count(state: object) -> float:
    """How many Poisson kernels sum to the state; infinity if it is no such sum."""
    kernels = jax.eval_shape(_kernels_of, require_distribution("state", state))
    return math.inf if kernels is None else sum(kernel.z.size for kernel in kernels)


def _kernels_of(state: Distribution) -> Any:
    return of_one_class(state).kernels()
