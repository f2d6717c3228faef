"""Measured or drawn phases as a distribution."""

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import (
    Check,
    as_count,
    as_real,
    enforce,
    finite,
    non_negative,
    positive,
)
from oscred._support._math import cis, power_series
from oscred._support._tracing import is_traced, known
from oscred.distributions._distribution import MAX_MOMENT, Distribution, Kernel, Tuning
from oscred.distributions._kernels import PoissonKernels, power_sums

MAX_SAMPLES = 10_000_000
_LARGEST_EXACT = 1024  # each phase costs a complex division in every evaluation of the rates
_KEPT_MOMENTS = 256


class Samples(Distribution):
    """Point masses at the given phases.

    Args:
        phases: Angles in radians; at most ten million.
        weights: Non-negative counts or weights, which are normalised. Equal by default.
        compress: How many moments stand for the sample in a simulation, or None for the exact
            sum over phases. By default up to 1024 phases are exact and more are compressed to
            256 moments. With m moments, the error of N(k) is at most |k|^m/(1 − |k|); a run
            reports the effect on Z_1 as `truncation_error`.
    """

    phases: Array
    weights: Array
    compressed: Array | None

    def __init__(
        self,
        phases: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        compress: int | Literal["auto"] | None = "auto",
    ) -> None:
        self.phases = as_real("phases", phases, ndim=1)
        count = as_count("len(phases)", len(self.phases), most=MAX_SAMPLES)
        if weights is None:
            weights = jnp.ones(count) if is_traced(self.phases) else np.ones(count)
        given = known(as_real("weights", weights, ndim=1))
        if len(given) != count:
            raise ValueError(f"`weights` must have one entry per phase, {count}; got {len(given)}.")
        enforce(finite("phases", self.phases), non_negative("weights", given))
        enforce(positive("sum(weights)", given.sum()))
        self.weights = as_real("weights", given / abs(given.sum()), ndim=1)
        if compress == "auto":
            compress = _KEPT_MOMENTS if count > _LARGEST_EXACT else None
        self.compressed = None
        if compress is not None:
            order = as_count("compress", compress, most=MAX_MOMENT)
            # Once, and not at every point of a scan whose state function builds the sample.
            with jax.ensure_compile_time_eval():
                moments = _moments(self.weights, self.phases, order)
                self.compressed = jnp.where(self.weights.min() >= 0, moments, jnp.nan)

    def kernels(self) -> tuple[Kernel, ...] | None:
        return self._exact().parts

    def _exact(self) -> PoissonKernels:
        return PoissonKernels((Kernel(self.weights, cis(self.phases)),))

    def is_valid(self) -> Array:
        if self.compressed is None:
            return super().is_valid()
        return jnp.isfinite(self.compressed[0])

    def _checks(self) -> list[Check]:
        return [finite("phases", self.phases), non_negative("weights", self.weights)]

    def compute_moments(self, order: int) -> Array:
        if self.compressed is not None and order <= len(self.compressed):
            return self.compressed[:order]
        return self._exact().compute_moments(order)

    def _low_moments(self, order: int) -> list[Array]:
        if self.compressed is None:
            return self._exact()._low_moments(order)
        return super()._low_moments(order)

    def compute_constant(self, k: Array) -> Array:
        if self.compressed is None:
            return self._exact().compute_constant(k)
        return power_series(self.compressed, -k)

    def _constant_error(self, k: Array) -> Array | None:
        if self.compressed is None:
            return None
        radius = jnp.abs(k)
        return radius ** len(self.compressed) / jnp.maximum(1 - radius, 1e-30)

    def compute_density(self, phase: Array) -> Array:
        return self._exact().compute_density(phase)

    def compute_sample(self, key: Array, count: int) -> Array:
        return jax.random.choice(key, self.phases, (count,), p=self.weights)

    def _populate(self, key: Array, count: int, tuning: Tuning | None) -> Array:
        # Evenly through the weights, so that an ensemble continues with its own oscillators.
        marks = (jnp.arange(count) + 0.5) / count
        evenly = self.phases[jnp.searchsorted(jnp.cumsum(self.weights), marks)]
        if count != len(self.phases):
            return evenly
        return jnp.where(jnp.ptp(self.weights) == 0, self.phases, evenly)


class TunedSamples(Samples):
    """The oscillators of an ensemble with a spread, each with its own frequency."""

    frequencies: Array

    def __init__(self, phases: Array, frequencies: Array) -> None:
        super().__init__(phases, compress=None)
        self.frequencies = frequencies

    def _populate(self, key: Array, count: int, tuning: Tuning | None) -> Array:
        """Each oscillator takes the phase of the one that had its rank among the frequencies."""
        if tuning is None:
            return super()._populate(key, count, tuning)
        ranks = (jnp.argsort(jnp.argsort(tuning.own)) + 0.5) / count
        return self.phases[jnp.argsort(self.frequencies)[(ranks * len(self.phases)).astype(int)]]


@jax.jit(static_argnums=2)
def _moments(weights: Array, phases: Array, order: int) -> Array:
    """Moments piece by piece, so that the powers of one piece stay in the cache."""
    piece = min(len(phases), 2048)
    padding = (0, -len(phases) % piece)
    pieces = tuple(jnp.pad(x, padding).reshape(-1, piece) for x in (weights, phases))
    return jax.lax.map(lambda p: power_sums(p[0], cis(p[1]), order), pieces).sum(axis=0)
