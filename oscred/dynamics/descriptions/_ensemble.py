"""A finite number of oscillators, each with noise and a frequency of its own.

    φ_j' = Im(a·e^{−iφ_j} + b + c·e^{iφ_j}) + noise

is z' = a + bz + cz² on the unit circle. `solve/steppers/_splitting.py` integrates it.
"""

import math
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import Check, as_count, as_key, as_real, between, enforce, positive
from oscred._support._math import cis, cos_sin
from oscred._support._tracing import is_traced, known
from oscred.distributions import Distribution, Samples
from oscred.distributions._distribution import Tuning
from oscred.distributions._kernels import power_sums
from oscred.distributions._samples import MAX_SAMPLES
from oscred.distributions._series import PowerSeries
from oscred.dynamics._method import Method
from oscred.dynamics._noise import StableNoise, require_noise
from oscred.dynamics.descriptions._moments import ScaledMoments
from oscred.models import Model, Riccati
from oscred.models._pace import step_unit
from oscred.models._scales import scales

_AUXILIARY_STEP = 0.2  # of the shortest time constant
_START, _FREQUENCIES, _STEPS, _COPIES, _DIFFUSION, _SPREAD = range(6)  # streams of random numbers


class Oscillators(NamedTuple):
    phases: Array


class Recorded(PowerSeries):
    """The moments that a run has saved of an ensemble."""

    def compute_moments(self, order: int) -> Array:
        if order > len(self.coefficients):
            raise ValueError(
                f"This run saved {len(self.coefficients)} moments. Pass order={order} or "
                "keep_phases=True to Ensemble."
            )
        return self.coefficients[:order]


class Ensemble(Method):
    """`size` oscillators, simulated one by one at a cost linear in their number.

    Each step is half a step of drift, the exact increment of the noise, and half a step of drift,
    which is of second order in `dt`. The random numbers depend on `key` and on the time of the
    step, so give each run that starts again from the same time a new key. Each oscillator draws
    its frequency from the model's spread, and its noise from the model's diffusion.

    Args:
        size: N, at most ten million.
        key: A JAX random key, or a whole number.
        dt: The step. By default 0.02 for a model whose phases move at a rate of 0.5 to 5, and so on
            by powers of ten, or a fifth of the shortest time constant of an auxiliary variable. It
            is shortened inside strong pulses. A run warns if it is too long.
        frequency_share: The part of the model's γ that is a Cauchy spread of frequencies; the
            rest is Cauchy noise.
        noise: A `StableNoise` or `GaussianNoise` that acts beside γ.
        order: How many moments are saved at each time; never fewer than 8.
        keep_phases: Save every phase at every time. `run.final` has the last ones in any case.

    Examples:
        >>> method = oscred.Ensemble(10_000, jax.random.key(0))
        >>> run = oscred.simulate(models.Josephson(), dist.HalfUniform(0.0), [0, 5], method=method)
        >>> print(abs(run.moment(1)[-1] - (0.00997 + 0.47474j)) < 0.03)
        True
    """

    size: int = eqx.field(static=True)
    key: Array
    dt: Array | None
    frequency_share: Array
    noise: StableNoise | None
    order: int = eqx.field(static=True)
    keep_phases: bool = eqx.field(static=True)

    tolerated_error: ClassVar[float] = 0.01
    truncation_advice: ClassVar[str] = "Shorten the `dt` of the Ensemble."
    _takes_diffusion: ClassVar[bool] = True

    def __init__(
        self,
        size: int,
        key: Array | int,
        *,
        dt: ArrayLike | None = None,
        frequency_share: ArrayLike = 0.0,
        noise: StableNoise | None = None,
        order: int = 8,
        keep_phases: bool = False,
    ) -> None:
        self.size, self.key = as_count("size", size, most=MAX_SAMPLES), as_key(key)
        self.dt = None if dt is None else as_real("dt", dt)
        self.frequency_share = as_real("frequency_share", frequency_share)
        self.noise = require_noise(noise)
        self.order = max(as_count("order", order, most=4096), 8)
        self.keep_phases = bool(keep_phases)
        enforce(*self._own_checks())

    def fitted_to(self, model: Model) -> Self:
        if self.dt is not None:
            return self
        dt = 0.02 * step_unit(model)
        for rate in map(known, scales(model).rates.values()):
            maximum = jnp.maximum if is_traced((dt, rate)) else np.maximum
            dt = dt / maximum(dt * rate / _AUXILIARY_STEP, 1)
        dt = as_real("dt", dt)
        return eqx.tree_at(lambda ensemble: ensemble.dt, self, dt, is_leaf=lambda x: x is None)

    def start(self, state: Distribution, tuning: Tuning | None = None) -> Oscillators:
        return Oscillators(state._populate(jax.random.fold_in(self.key, _START), self.size, tuning))

    def rates(self, variables: Oscillators, coefficients: Riccati) -> Oscillators:
        z, (a, b, c) = cis(variables.phases), coefficients
        return Oscillators((a * jnp.conj(z) + b + c * z).imag)

    def frequencies(self) -> Array:
        """Each oscillator's own frequency, in units of γ."""
        return self.frequency_share * _cauchy(jax.random.fold_in(self.key, _FREQUENCIES), self.size)

    def offsets(self, model: Model) -> Array | None:
        """Each oscillator's own draw from the model's spread, in a row for each population."""
        if model._spread is None:
            return None
        shape = (self.size,) if model.populations is None else (self.size, model.populations)
        return model._spread._draw(jax.random.fold_in(self.key, _SPREAD), shape).T

    def kick(
        self,
        variables: Oscillators,
        frequencies: Array,
        model: Model,
        gamma: Array,
        span: tuple[Array, Array],
        offsets: Array | None = None,
    ) -> Oscillators:
        """Add what the noise and the frequencies do between two times."""
        key, dt = jax.random.fold_in(self.key, _STEPS), span[1] - span[0]
        # The key is made from the bits of the time, so that a step needs no counter.
        for word in jax.lax.bitcast_convert_type(span[0], jnp.uint32).ravel():
            key = jax.random.fold_in(key, word)
        cauchy_key, other_key = jax.random.split(key)
        xi = frequencies + (1 - self.frequency_share) * _cauchy(cauchy_key, self.size)
        impulses = gamma * dt * xi
        if offsets is not None:
            impulses += dt * offsets
        if model._diffusion is not None:
            normal = jax.random.normal(jax.random.fold_in(key, _DIFFUSION), (self.size,))
            impulses += jnp.sqrt(2 * model._diffusion * dt) * normal
        phases = model.kick(variables.phases, impulses)
        if self.noise is not None:
            phases = phases + self.noise.increments(other_key, self.size, dt)
        return Oscillators(phases - 2 * jnp.pi * jnp.floor(phases / (2 * jnp.pi)))

    def distribution(
        self, variables: Oscillators | Recorded, initial: Distribution
    ) -> Distribution:
        if isinstance(variables, Recorded):
            return variables
        return Samples(variables.phases, compress=None)

    def record(self, variables: Oscillators) -> Oscillators | Recorded:
        if self.keep_phases:
            return variables
        weights = jnp.full(self.size, 1 / self.size)
        return Recorded(power_sums(weights, cis(variables.phases), self.order))

    def checks(self, model: Model, state: Distribution) -> list[Check]:
        checks = self._own_checks()
        if self.dt is None:
            return checks
        for name, rate in scales(model).rates.items():
            expected = f"at most the time constant of the auxiliary variable {name!r}"
            checks.append(Check("dt", known(self.dt) * known(rate) <= 1, expected, self.dt))
        return checks

    def truncation_error(
        self, variables: Oscillators, initial: Distribution, coefficients: Riccati
    ) -> Array:
        """The midpoint rule's error (ω·dt)²/24, at the fastest that any phase moves."""
        a, b, c = coefficients
        fastest = jnp.abs(b.imag) + jnp.abs(a - jnp.conj(c))
        return (jnp.asarray(self.dt) * fastest) ** 2 / 24

    def seeded(self, index: Array) -> Self:
        key = jax.random.fold_in(jax.random.fold_in(self.key, _COPIES), index)
        return eqx.tree_at(lambda ensemble: ensemble.key, self, key)

    def spread(self, state: Distribution) -> Array:
        z1, z2 = state._low_moments(2)
        return jnp.abs(z2 - z1**2) if self.is_cauchy else jnp.zeros(())

    @property
    def sampling_error(self) -> float:
        return 1 / math.sqrt(self.size)

    @property
    def is_cauchy(self) -> bool:
        return self.noise is None

    def _for_attractors(self, model: Model) -> Method | None:
        return ScaledMoments.for_noise(model, self.noise)

    def _watch(self, before: Array, after: Array, t: Array, dt: Array) -> None:
        """Is shown the phases of all populations at both ends of each drift, from t to t + dt."""

    def _own_checks(self) -> list[Check]:
        checks = [] if self.dt is None else [positive("dt", self.dt)]
        checks.append(between("frequency_share", self.frequency_share, 0, 1))
        return checks + (self.noise.checks() if self.noise else [])


def _cauchy(key: Array, count: int) -> Array:
    """Standard Cauchy numbers: the tangents of uniform angles."""
    # 24 bits reach tails of 1e7 widths, and cost half as much as 53.
    bits = jax.random.bits(key, (count,), jnp.uint32) >> 8
    cos, sin = cos_sin(math.pi * ((bits.astype(jnp.int32) - 2**23).astype(float) + 0.5) / 2**24)
    return sin / jnp.maximum(cos, 5e-8)
