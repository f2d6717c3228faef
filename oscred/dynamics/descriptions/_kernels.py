"""One Ott–Antonsen equation for each Poisson kernel."""

from jax import Array

from oscred.distributions import Distribution, PoissonKernels
from oscred.distributions._distribution import Kernel
from oscred.dynamics._method import Method
from oscred.models import Riccati


class Kernels(Method):
    """z_j' = a + bz_j + cz_j² for each kernel, with Z_n = Σ w_j z_jⁿ.

    Exact for mixtures of `Uniform`, `Delta`, `WrappedCauchy` and `Samples`, and the cheapest
    description when there are few of them.
    """

    def start(self, state: Distribution) -> tuple[Array, ...]:
        return tuple(kernel.z for kernel in _kernels(state))

    def rates(self, variables: tuple[Array, ...], coefficients: Riccati) -> tuple[Array, ...]:
        return tuple(map(coefficients.rate, variables))

    def distribution(self, variables: tuple[Array, ...], initial: Distribution) -> Distribution:
        weights = (kernel.weight for kernel in _kernels(initial))
        return PoissonKernels(tuple(map(Kernel, weights, variables)))

    def turning(self, variables: tuple[Array, ...]) -> tuple[bool, ...]:
        return (True,) * len(variables)

    centers = turning


def _kernels(state: Distribution) -> tuple[Kernel, ...]:
    kernels = state.kernels()
    if kernels is None:
        raise ValueError(
            f"`method` Kernels() needs a mixture of Uniform, Delta, WrappedCauchy and Samples, "
            f"and this {type(state).__name__} is not one. Use ThreeVariables()."
        )
    return kernels
