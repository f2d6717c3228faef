"""Phase shifts φ → φ + εf(φ), which is what a brief kick does to each oscillator.

The new moments are the integrals Z_n = ∫ P(φ)·exp[in(φ + εf(φ))] dφ.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._compiler import compiled
from oscred._support._checks import Check, as_complex, as_count, as_real, enforce, finite, in_disc
from oscred._support._math import abs2, cis, power_series
from oscred.distributions._by_frequency import depends_on_frequency, is_of_an_ensemble
from oscred.distributions._distribution import Distribution, require_distribution, up_to_date
from oscred.distributions._evolved import Evolved
from oscred.distributions._kernels import Delta, power_sums
from oscred.distributions._memory import carrying, memory_of, without_memory
from oscred.distributions._mixture import Mixture
from oscred.distributions._per_population import PerPopulation, for_each
from oscred.distributions._samples import Samples, TunedSamples
from oscred.distributions._series import PowerSeries

_NODES_PER_MOMENT = 16
_LEAST_WIDTH = 1e-4  # 1 − |Z_1|²; a sharper peak is widened no further

_State = TypeVar("_State", Distribution, PerPopulation)


def shift(
    state: _State, f: Callable[[Array], ArrayLike], eps: ArrayLike = 1.0, *, order: int = 256
) -> _State:
    """Move every oscillator from φ to φ + eps·f(φ), for any f and any strength.

    Point masses move exactly. A density is pushed through the shift by quadrature. It stays
    exact, and only its change is cut to `order` moments; a run reports what that may cost as
    `truncation_error`.

    Args:
        state: The population before the shift.
        f: The phase response of one oscillator: a function of one phase, with period 2π.
        eps: The strength; for a `PerPopulation`, one for all or one for each.
        order: How many moments stand for the change of a density; at most 4096.

    Examples:
        >>> print(f"{oscred.shift(dist.Uniform(), jnp.sin, -1.0).coherence:.6f}")  # J_1(1)
        0.440051
    """
    if not callable(f):
        raise TypeError(f"`f` must be a function of the phase, such as jnp.sin; got {f!r}.")
    eps, order = (
        as_real("eps", eps, None if isinstance(state, PerPopulation) else 0),
        as_count("order", order, least=8, most=4096),
    )
    enforce(finite("eps", eps))

    if isinstance(state, PerPopulation):
        return for_each(lambda one, eps: shift(one, f, eps, order=order), state=state, eps=eps)
    if depends_on_frequency(require_distribution("state", state)):
        raise ValueError(
            "A state of a model with a spread cannot be shifted: its classes do not say enough "
            "about each real frequency. Use a `reset`, a brief `Pulse` as a stimulus, or the state "
            "of an Ensemble."
        )

    def moved(phase: Array) -> Array:
        return phase + eps * as_real("f(phase)", f(phase))

    def shifted(part: Distribution) -> Distribution:
        if isinstance(part, Delta):
            return Delta(moved(part.phase))
        if isinstance(part, TunedSamples):
            return TunedSamples(jax.vmap(moved)(part.phases), part.frequencies)
        if isinstance(part, Evolved) and is_of_an_ensemble(part):
            raise ValueError("Shift the state of an ensemble with a spread before rotating it.")
        if isinstance(part, Samples):
            compress = None if part.compressed is None else len(part.compressed)
            return Samples(jax.vmap(moved)(part.phases), part.weights, compress=compress)
        if isinstance(part, Mixture):
            return Mixture(part.weights, [shifted(component) for component in part.components])
        return _shifted_density(part, moved, order)

    return carrying(shifted(state), memory_of(state))


class Shifted(Distribution):
    """A shifted density: the `base`, which stays exact, plus a series for what has changed.

    For N(k), the series holds the moments of w = (z − c)/(1 − c*z), with z = e^{iφ}. This map
    widens a sharp peak near c, so that few moments resolve it.

    Attributes:
        plain: The change of Z_1, Z_2, … as far as it is kept.
        center: The c of that map.
        change: That of <w>, <w²>, …
        misses: What a rule with half the nodes alters in `change`.
        tail: The size of the terms that are cut off.
    """

    base: Distribution
    plain: Array
    center: Array
    change: Array
    misses: Array
    tail: Array

    def compute_moments(self, order: int) -> Array:
        return self.base.compute_moments(order) + PowerSeries(self.plain).compute_moments(order)

    def compute_constant(self, k: Array) -> Array:
        factor, argument = self._widened(k)
        return self.base.compute_constant(k) + factor * power_series(self.change, -argument)

    def is_valid(self) -> Array:
        return self.base.is_valid() & jnp.isfinite(self.change).all()

    def _constant_error(self, k: Array) -> Array | None:
        (factor, argument), inherited = self._widened(k), self.base._constant_error(k)
        radius = jnp.abs(argument)
        tail = self.tail * radius ** len(self.change) / jnp.maximum(1 - radius, 1e-30)
        error = jnp.abs(factor) * (jnp.abs(power_series(self.misses, -argument)) + tail)
        return error if inherited is None else error + inherited

    def _widened(self, k: Array) -> tuple[Array, Array]:
        """A change of N(k) is the first of these times that of w's own N at the second."""
        scale = 1 / (1 + k * self.center)
        return (1 - abs2(self.center)) * scale**2, (jnp.conj(self.center) + k) * scale


def _shifted_density(state: Distribution, moved: Callable[[Array], Array], order: int) -> Shifted:
    """By the better of two series: the plain one, and one that widens the peak half way.

    Widening it fully would only sharpen f on the far side of the circle. The plain series wins
    where a strong shift carries the peak over there.
    """
    state = up_to_date(without_memory(state))
    centers, phases = _nodes(state, order)
    return _by_quadrature(state, centers, jax.vmap(jax.vmap(moved))(phases), order)


@compiled
def _nodes(state: Distribution, order: int) -> tuple[Array, Array]:
    """The two values of c, and for each the phases at which w is evenly spaced."""
    peak = jax.lax.stop_gradient(jnp.nan_to_num(state._peak()))
    halfway = peak / (1 + jnp.sqrt(jnp.maximum(1 - abs2(peak), _LEAST_WIDTH)))
    count = _NODES_PER_MOMENT * order
    centers, angles = jnp.stack([0 * peak, halfway]), 2 * jnp.pi * jnp.arange(count)[None] / count
    return centers, angles + 2 * jnp.angle(1 + centers[:, None] * cis(-angles))


@compiled
def _by_quadrature(state: Distribution, centers: Array, moved: Array, order: int) -> Shifted:
    """Weights from the moments make the rule spectrally accurate even where the density jumps."""

    def series(center: Array, moved: Array) -> tuple[Array, ...]:
        of_w = Evolved(state, -center, 1 - abs2(center), -jnp.conj(center))
        moments = of_w.moments(len(moved) // 2)
        moments = jnp.where(state.is_valid(), moments, jnp.nan)
        w = (cis(moved) - center) / (1 - jnp.conj(center) * cis(moved))

        def rule(w: Array) -> Array:
            weights = jnp.fft.irfft(jnp.conj(moments[: len(w) // 2 + 1]))
            return power_sums(weights, w, order) - moments[1 : order + 1]

        change = rule(w)
        # The same rule on every other node shows the error of the quadrature.
        return center, change, change - rule(w[::2]), jnp.abs(change[-8:]).max()

    both = _, changes, misses, tails = jax.vmap(series)(centers, moved)
    plain, widened = jnp.abs(misses).max(axis=1) + tails
    better = (widened < plain / 10).astype(int)  # if both fail, the plain one keeps the low moments
    return Shifted(state, changes[0], *(x[better] for x in both))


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
