"""Ready-made models of several populations."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._support._checks import as_count, as_real
from oscred._support._math import cis
from oscred.models._calling import require_shape
from oscred.models._model import Model
from oscred.models._moments import Moments
from oscred.models._neurons import Activity, Neurons
from oscred.models.ready._connections import MOST_POPULATIONS, Connections, around_ring, ring_kernel
from oscred.models.ready._oscillators import real_params

Matrix = Any  # an array, or one of SciPy's sparse matrices
Kernel = Callable[[Array], ArrayLike] | ArrayLike


class TwoPopulations(Model):
    """Two like populations, coupled with (1 + a)/2 within and (1 − a)/2 between.

    The phase lag is π/2 − beta. In a chimera one population is synchronous and the other is not.
    """

    def __init__(self, a: ArrayLike = 0.2, beta: ArrayLike = 0.1, gamma: ArrayLike = 0.0) -> None:
        def forces(t: Array, z: Moments, p: dict[str, Array]) -> tuple[ArrayLike, ArrayLike]:
            field = (1 + p["a"]) / 2 * z[1] + (1 - p["a"]) / 2 * z[1][::-1]
            return 0.0, cis(p["beta"] - math.pi / 2) / 2 * field

        super().__init__(forces, gamma, params=real_params(a=a, beta=beta), populations=2)


class BimodalKuramoto(Model):
    """Kuramoto's model with two Cauchy peaks, as two populations with ω = +omega0 and −omega0."""

    def __init__(
        self, coupling: ArrayLike = 4.0, omega0: ArrayLike = 1.0, gamma: ArrayLike = 0.5
    ) -> None:
        def forces(t: Array, z: Moments, p: dict[str, Array]) -> tuple[ArrayLike, ArrayLike]:
            return p["omega0"] * jnp.array([1.0, -1.0]), p["coupling"] / 4 * z[1].sum()

        params = real_params(coupling=coupling, omega0=omega0)
        super().__init__(forces, gamma, params=params, populations=2)


class KuramotoNetwork(Model):
    """Kuramoto–Sakaguchi populations with h_i = ½ Σ_j K_ij e^{−iα_ij} Z_1^{(j)}(t − τ_ij).

    Args:
        coupling: The square matrix K, dense or one of SciPy's sparse ones. The column j is the
            source and the row i receives; a row of zeros is a population without inputs.
        alpha: One phase lag, or a matrix like `coupling`.
        gamma: One noise strength, or one for each population.
        omega: One frequency, or one for each population.
        delays: One delay τ, or a matrix like `coupling`.
    """

    def __init__(
        self,
        coupling: Matrix,
        alpha: Matrix = 0.0,
        gamma: ArrayLike = 0.1,
        omega: ArrayLike = 0.0,
        *,
        delays: Matrix | None = None,
    ) -> None:
        def forces(t: Array, z: Moments, p: dict[str, Array]) -> tuple[ArrayLike, ArrayLike]:
            sent = (z if delays is None else z.delayed("delays"))[1]
            if p["alpha"].ndim:
                return p["omega"], links.total(p["coupling"] / 2 * cis(-p["alpha"]), sent)
            return p["omega"], cis(-p["alpha"]) / 2 * links.total(p["coupling"], sent)

        links = Connections.of("coupling", coupling)
        params = _network_params(links, coupling, delays, omega=omega)
        params["alpha"] = links.values("alpha", alpha)
        super().__init__(forces, gamma, params=params, populations=links.count)


class QIFNetwork(Neurons):
    """Neural masses with V_i' = V_i² + eta_i + Σ_j J_ij r_j(t − τ_ij) + delta_i·ξ.

    Args:
        coupling: The square matrix J, as in `KuramotoNetwork`. Its diagonal is each mass's own.
        eta: One mean excitability, or one for each mass.
        delta: The half-width of its Cauchy spread, likewise.
        delays: One delay τ, or a matrix like `coupling`.
    """

    def __init__(
        self,
        coupling: Matrix,
        eta: ArrayLike = -5.0,
        delta: ArrayLike = 1.0,
        *,
        delays: Matrix | None = None,
    ) -> None:
        def inputs(t: Array, z: Activity, p: dict[str, Array]) -> tuple[ArrayLike, ArrayLike]:
            sent = (z if delays is None else z.delayed("delays")).rate
            return p["eta"] + links.total(p["coupling"], sent), 0.0

        links = Connections.of("coupling", coupling)
        params = _network_params(links, coupling, delays, eta=eta)
        super().__init__(inputs, delta, params, populations=links.count)


class Ring(Model):
    """Populations at x_i = 2πi/size, with h_i = ½ e^{−iα} Σ_j kernel(x_i − x_j) Z_1^{(j)} / size.

    The copies of a state that are shifted along the ring count as one attractor.

    Args:
        size: The number of populations.
        kernel: A function of an array of distances from −π to π, or its values at x_0, x_1, …
        alpha: The phase lag.
        gamma: One noise strength, or one for each population.
        omega: One frequency, or one for each population.

    Examples:
        >>> ring = models.Ring(64, lambda x: 1 + 0.95 * np.cos(x), alpha=1.42, gamma=0.01)
        >>> run = oscred.simulate(ring, dist.WrappedCauchy(0.75 + 0.24 * np.cos(ring.x)), [0, 900])
        >>> print(f"{run.coherence[-1].min():.3f} {run.coherence[-1].max():.3f}")
        0.398 0.964
    """

    _is_ring: ClassVar[bool] = True

    def __init__(
        self,
        size: int,
        kernel: Kernel,
        alpha: ArrayLike = 0.0,
        gamma: ArrayLike = 0.1,
        omega: ArrayLike = 0.0,
    ) -> None:
        def forces(t: Array, z: Moments, p: dict[str, Array]) -> tuple[ArrayLike, ArrayLike]:
            return p["omega"], cis(-p["alpha"]) / 2 * around_ring(p["kernel"], z[1])

        size = as_count("size", size, 2, MOST_POPULATIONS)
        params = {"kernel": ring_kernel("kernel", kernel, size), **real_params(alpha=alpha)}
        params["omega"] = _one_each("omega", omega, size)
        super().__init__(forces, gamma, params=params, populations=size)

    @property
    def x(self) -> NDArray:
        """The place of each population."""
        return np.linspace(0, 2 * np.pi, self.populations or 0, endpoint=False)


class QIFRing(Neurons):
    """A neural field on a ring: V_i' = V_i² + eta + Σ_j kernel(x_i − x_j) r_j / size + delta·ξ.

    `size` and `kernel` are as in `Ring`, and `eta` and `delta` as in `QIFNetwork`.
    """

    _is_ring: ClassVar[bool] = True
    x = Ring.x

    def __init__(
        self, size: int, kernel: Kernel, eta: ArrayLike = -5.0, delta: ArrayLike = 1.0
    ) -> None:
        def inputs(t: Array, z: Activity, p: dict[str, Array]) -> tuple[ArrayLike, ArrayLike]:
            return p["eta"] + around_ring(p["kernel"], z.rate), 0.0

        size = as_count("size", size, 2, MOST_POPULATIONS)
        weights = as_real("kernel", ring_kernel("kernel", kernel, size), ndim=1)
        params = {"kernel": weights, "eta": _one_each("eta", eta, size)}
        super().__init__(inputs, delta, params, populations=size)


def _network_params(
    links: Connections, coupling: Matrix, delays: Matrix | None, **local: ArrayLike
) -> dict[str, Array]:
    params = {name: _one_each(name, value, links.count) for name, value in local.items()}
    params["coupling"] = links.values("coupling", coupling)
    return params if delays is None else params | {"delays": links.delays(delays)}


def _one_each(name: str, value: ArrayLike, count: int) -> Array:
    require_shape(name, array := as_real(name, value, ndim=None), (count,))
    return array
