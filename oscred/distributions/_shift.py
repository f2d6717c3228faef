"""Phase shifts φ → φ + εf(φ)."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._checks import Check, as_complex, as_count, as_real, enforce, finite, in_disc
from oscred._compiler import compiled
from oscred._math import cis, power_series
from oscred.distributions._distribution import Distribution, require_distribution
from oscred.distributions._kernels import Delta, power_sums
from oscred.distributions._memory import carrying, memory_of
from oscred.distributions._mixture import Mixture
from oscred.distributions._samples import Samples
from oscred.distributions._series import PowerSeries

_NODES_PER_MOMENT = 16


def shift(
    state: Distribution, f: Callable[[Array], ArrayLike], eps: ArrayLike = 1.0, *, order: int = 256
) -> Distribution:
    """Move every oscillator from φ to φ + eps·f(φ), for any f and any strength.

    Point masses move exactly. A density is pushed through the shift by quadrature, and kept as
    `order` moments; a run reports what that may cost as `truncation_error`.

    Args:
        state: The population before the shift.
        f: The phase response of one oscillator: a function of one phase, with period 2π.
        eps: The strength.
        order: How many moments stand for a shifted density; at most 4096.

    Examples:
        >>> print(f"{oscred.shift(dist.Uniform(), jnp.sin, -1.0).coherence:.6f}")  # J_1(1)
        0.440051
    """
    if not callable(f):
        raise TypeError(f"`f` must be a function of the phase, such as jnp.sin; got {f!r}.")
    eps, order = as_real("eps", eps), as_count("order", order, least=8, most=4096)
    enforce(finite("eps", eps))

    def moved(phase: Array) -> Array:
        return phase + eps * as_real("f(phase)", f(phase))

    def shifted(part: Distribution) -> Distribution:
        if isinstance(part, Delta):
            return Delta(moved(part.phase))
        if isinstance(part, Samples):
            compress = None if part.compressed is None else len(part.compressed)
            return Samples(jax.vmap(moved)(part.phases), part.weights, compress=compress)
        if isinstance(part, Mixture):
            return Mixture(part.weights, [shifted(component) for component in part.components])
        nodes = _NODES_PER_MOMENT * order
        return _by_quadrature(part, jax.vmap(moved)(2 * jnp.pi * jnp.arange(nodes) / nodes), order)

    return carrying(shifted(require_distribution("state", state)), memory_of(state))


class Shifted(PowerSeries):
    """A shifted density. `misses` is what a rule with half the nodes changes in each moment."""

    misses: Array

    def _constant_error(self, k: Array) -> Any:
        radius = jnp.abs(k)
        tail = jnp.abs(self.coefficients[-8:]).max() * radius ** len(self.coefficients)
        return jnp.abs(power_series(self.misses, -k)) + tail / jnp.maximum(1 - radius, 1e-30)


@compiled
def _by_quadrature(state: Distribution, moved: Array, order: int) -> Shifted:
    """Weights from the moments make the rule spectrally accurate even where the density jumps."""
    moments = jnp.where(state.is_valid(), state.moments(len(moved) // 2), jnp.nan)

    def rule(phases: Array) -> Array:
        weights = jnp.fft.irfft(jnp.conj(moments[: len(phases) // 2 + 1]))
        return power_sums(weights, cis(phases), order)

    fine = rule(moved)
    return Shifted(fine, fine - rule(moved[::2]))


class ShiftedCauchy(Distribution):
    """A wrapped Cauchy at `z` after a small shift, to first order in `eps`.

    The shift is φ → φ + εf(φ) with f(φ) = f1·e^{iφ} + f2·e^{2iφ} + their conjugates. For a
    strong shift, or more harmonics, use `oscred.shift`.
    """

    z: Array
    eps: Array
    f1: Array
    f2: Array

    def __init__(
        self, z: ArrayLike, eps: ArrayLike, f1: ArrayLike = 0.0, f2: ArrayLike = 0.0
    ) -> None:
        self.z, self.eps = as_complex("z", z), as_real("eps", eps)
        self.f1, self.f2 = as_complex("f1", f1), as_complex("f2", f2)

    def compute_moments(self, order: int) -> Array:
        powers = jnp.cumprod(jnp.full(order + 2, self.z))
        Z = jnp.concatenate([jnp.stack([jnp.conj(self.z), 1]), powers])  # from Z_{−1} on
        harmonics = {-2: jnp.conj(self.f2), -1: jnp.conj(self.f1), 1: self.f1, 2: self.f2}
        response = sum(f * Z[2 + m : 2 + m + order] for m, f in harmonics.items())
        return powers[:order] + 1j * self.eps * jnp.arange(1, order + 1) * response

    def compute_constant(self, k: Array) -> Array:
        R, f1, f2, pole = self.z, self.f1, self.f2, 1 / (1 + self.z * k)
        regular = f1 * R**2 + jnp.conj(f1) + f2 * R**3 - jnp.conj(f2) * k * (2 + R * k)
        return R * pole + 1j * self.eps * (regular * pole**2 + jnp.conj(f2 * R))

    def _checks(self) -> list[Check]:
        numbers = {"eps": self.eps, "f1": self.f1, "f2": self.f2}
        return [in_disc("z", self.z), *(finite(name, x) for name, x in numbers.items())]
