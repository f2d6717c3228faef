"""The image of a distribution under a Möbius map, which is what a simulation makes of it.

With T(z) = Q + yz/(1 + sz), and N₀ the constant function of the base,

    N(k) = [Q + y·N₀(s + ky/(1 + kQ))/(1 + kQ)] / (1 + kQ),    Z_1 = N(0) = Q + y·N₀(s).

See Cestnik and Pikovsky, Chaos 32, 113126 (2022), https://doi.org/10.1063/5.0106171.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import as_complex
from oscred._support._math import abs2, cis
from oscred.distributions._distribution import Distribution, Kernel, Tuning, require_distribution
from oscred.distributions._sampling import sample_kernels

# The binomial sum for Z_n cancels like 3ⁿ, and needs n − 1 nested derivatives of N.
_LARGEST_BINOMIAL_ORDER = 4


class Evolved(Distribution):
    """The state with Z_n = <T(e^{iφ})ⁿ> over `base`, where T(z) = Q + yz/(1 + sz).

    A `base` that is itself evolved is replaced by its own base, and the two maps are composed.
    """

    base: Distribution
    Q: Array
    y: Array
    s: Array

    def __init__(self, base: Distribution, Q: ArrayLike, y: ArrayLike, s: ArrayLike) -> None:
        Q, y, s = as_complex("Q", Q), as_complex("y", y), as_complex("s", s)
        if isinstance(base, Evolved):
            scale = 1 / (1 + s * base.Q)
            Q, y, s = Q + y * base.Q * scale, y * base.y * scale**2, base.s + s * base.y * scale
            base = base.base
        self.base, self.Q, self.y, self.s = require_distribution("base", base), Q, y, s

    def mobius(self, z: Array) -> Array:
        """T(z)."""
        return self.Q + self.y * z / (1 + self.s * z)

    def kernels(self) -> tuple[Kernel, ...] | None:
        parts = self.base.kernels()
        return None if parts is None else tuple(Kernel(w, self.mobius(z)) for w, z in parts)

    def is_valid(self) -> Array:
        return self.base.is_valid() & jnp.isfinite(self.Q + self.y + self.s)

    def compute_constant(self, k: Array) -> Array:
        scale = 1 / (1 + k * self.Q)
        return scale * (
            self.Q + self.y * scale * self.base.compute_constant(self.s + k * self.y * scale)
        )

    def _constant_error(self, k: Array) -> Array | None:
        scale = 1 / (1 + k * self.Q)
        error = self.base._constant_error(self.s + k * self.y * scale)
        return None if error is None else jnp.abs(self.y * scale**2) * error

    def _low_moments(self, order: int) -> list[Array]:
        """Z_n = Σ_m C(n, m) β_m Q^{n−m}, where β_m = (−1)^{m−1} y^m N₀^{(m−1)}(s)/(m − 1)!."""
        if order > _LARGEST_BINOMIAL_ORDER:
            return list(self.compute_moments(order))
        derivative = self.base.compute_constant
        beta: list[Array] = []
        for m in range(1, order + 1):
            beta.append((-1) ** (m - 1) / math.factorial(m - 1) * self.y**m * derivative(self.s))
            derivative = _differentiate(derivative)

        def moment(n: int) -> Array:
            terms = (math.comb(n, m) * beta[m - 1] * self.Q ** (n - m) for m in range(1, n))
            return sum(terms, self.Q**n + beta[n - 1])

        return [moment(n) for n in range(1, order + 1)]

    def compute_moments(self, order: int) -> Array:
        # Cauchy's formula for the Taylor coefficients of N. With 8n nodes on a circle where
        # radiusⁿ = eps^(1/9), aliasing and rounding are both near eps^(8/9).
        order_resolved = max(order, 4)
        nodes = 8 * order_resolved
        radius = float(jnp.finfo(self.Q.dtype).eps) ** (1 / (9 * order_resolved))
        circle = radius * cis(2 * jnp.pi * jnp.arange(nodes) / nodes)
        coefficients = jnp.fft.fft(jax.vmap(self.compute_constant)(-circle))[:order] / nodes
        return coefficients / radius ** jnp.arange(order)

    def compute_sample(self, key: Array, count: int) -> Array:
        base_key, noise_key = jax.random.split(key)
        # Noise smears the oscillator that started at φ into the kernel at T(e^{iφ}).
        phases = sample_kernels(
            self.mobius(cis(self.base.compute_sample(base_key, count))), noise_key
        )
        # A cut series that is negative at first may have become a true density since.
        return jax.lax.cond(
            jnp.isnan(phases).any(),
            lambda: Distribution.compute_sample(self, key, count),
            lambda: phases,
        )

    def _populate(self, key: Array, count: int, tuning: Tuning | None) -> Array:
        if tuning is None:
            return self.compute_sample(key, count)
        base_key, noise_key = jax.random.split(key)
        return sample_kernels(
            self.mobius(cis(self.base._populate(base_key, count, tuning))), noise_key
        )

    def _spread(self) -> Array:
        # The variance of T(e^{iφ}): at most the squared radius of its circle, or 1 − |Z_1|².
        radius_squared = abs2(self.y) / ((1 - abs2(self.s)) ** 2 + 1e-30)
        return jnp.minimum(radius_squared, jnp.abs(1 - abs2(self._low_moments(1)[0])))


def _differentiate(holomorphic: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda k: jax.jvp(holomorphic, (k,), (jnp.ones_like(k),))[1]
