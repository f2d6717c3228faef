"""Three variables, with an equation of its own for each point mass of the state."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from oscred.distributions import Distribution, Evolved, Mixture, PoissonKernels
from oscred.distributions._distribution import Kernel
from oscred.dynamics.descriptions._three_variables import Mobius, ThreeVariables
from oscred.models import Riccati

_MOST_IN_A_PART = 1024


class MobiusAndKernels(NamedTuple):
    mobius: Mobius
    kernels: list[Array]  # diffrax's loop cannot hold an empty tuple


class ThreeVariablesAndKernels(ThreeVariables):
    """The default without noise. The map alone loses a point mass that it keeps repelling from."""

    def start(self, state: Distribution) -> MobiusAndKernels:
        kernels = [kernel for _, part in _parts(state) for kernel in _own_kernels(part)]
        return MobiusAndKernels(Mobius.translation(0), [kernel.z for kernel in kernels])

    def rates(self, variables: MobiusAndKernels, coefficients: Riccati) -> MobiusAndKernels:
        mobius, kernels = variables
        return MobiusAndKernels(mobius.rates(coefficients), [*map(coefficients.rate, kernels)])

    def distribution(self, variables: MobiusAndKernels, initial: Distribution) -> Distribution:
        centers = iter(variables.kernels)

        def evolved(part: Distribution) -> Distribution:
            if kernels := _own_kernels(part):
                return PoissonKernels(tuple(Kernel(k.weight, next(centers)) for k in kernels))
            return Evolved(part, *variables.mobius)

        weights, parts = zip(*_parts(initial), strict=True)
        return Mixture(jnp.stack(weights), [*map(evolved, parts)])

    def turning(self, variables: MobiusAndKernels) -> PyTree:
        return super().turning(variables.mobius), (True,) * len(variables.kernels)

    def centers(self, variables: MobiusAndKernels) -> PyTree:
        return (False,) * 3, (True,) * len(variables.kernels)

    def describe(self) -> dict[str, Any]:
        return ThreeVariables().describe()

    def shown(self, variables: MobiusAndKernels) -> Mobius:
        return variables.mobius


def has_kernels(state: Distribution) -> bool:
    """Whether any part of the state would get equations of its own."""
    return any(jax.eval_shape(lambda s: [_own_kernels(part) for _, part in _parts(s)], state))


def _parts(state: Distribution) -> Iterator[tuple[Array, Distribution]]:
    """The state as a weighted sum of parts that are not mixtures."""
    if isinstance(state, Evolved):
        for weight, part in _parts(state.base):
            yield weight, Evolved(part, state.Q, state.y, state.s)
    elif isinstance(state, Mixture):
        for share, component in zip(state.weights, state.components, strict=True):
            yield from ((share * weight, part) for weight, part in _parts(component))
    else:
        yield jnp.ones(()), state


def _own_kernels(part: Distribution) -> tuple[Kernel, ...]:
    kernels = part.kernels() or ()
    is_exact = part._constant_error(jnp.zeros((), complex)) is None
    return kernels if is_exact and sum(k.z.size for k in kernels) <= _MOST_IN_A_PART else ()
