"""Ready-made models of several populations."""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import as_real
from oscred._support._math import cis, matmul
from oscred.models._model import Model
from oscred.models._moments import Moments
from oscred.models.ready._oscillators import real_params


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
    """Kuramoto–Sakaguchi populations with h_i = ½ Σ_j K_ij e^{−iα_ij} Z_1^{(j)}.

    Args:
        coupling: The square matrix K. The column j is the source and the row i receives; a row of
            zeros is a population without inputs.
        alpha: One phase lag, or a matrix like `coupling`.
        gamma: One noise strength, or one for each population.
        omega: One frequency, or one for each population.
    """

    def __init__(
        self,
        coupling: ArrayLike,
        alpha: ArrayLike = 0.0,
        gamma: ArrayLike = 0.1,
        omega: ArrayLike = 0.0,
    ) -> None:
        def forces(t: Array, z: Moments, p: dict[str, Array]) -> tuple[ArrayLike, ArrayLike]:
            return p["omega"], matmul(p["coupling"] / 2 * cis(-p["alpha"]), z[1])

        matrix, lags = as_real("coupling", coupling, ndim=2), as_real("alpha", alpha, ndim=None)
        if matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"`coupling` must be a square matrix, got shape {matrix.shape}.")
        if lags.shape not in ((), matrix.shape):
            raise ValueError(
                f"`alpha` must be a number or of shape {matrix.shape}, got {lags.shape}."
            )
        params = {"coupling": matrix, "alpha": lags, "omega": as_real("omega", omega, ndim=None)}
        super().__init__(forces, gamma, params=params, populations=len(matrix))
