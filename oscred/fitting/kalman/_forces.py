"""The forces of a model on single oscillators, under the mean field that was measured."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._compiler import compiled
from oscred.batch._in_batches import in_batches
from oscred.fitting.terms._candidates import AtUnit, Candidates
from oscred.models import Model
from oscred.models._slots import Fields

_LANES = 512
_PIECES = 3  # of each step, for forces that do not turn with the phases
_EARLY = 0.3  # a time, as a share of the inverse width of a spread, at which it looks Gaussian


class Noise(NamedTuple):
    """With axes (point, population). A spread counts by its `center` and its `variance`."""

    gamma: NDArray
    diffusion: NDArray
    center: NDArray
    variance: NDArray

    def fading(self, blur: float, n: int) -> NDArray:
        """The true Z_n as a share of that of a smooth path, about which the phases scatter."""
        return np.exp(-blur * (n**2 * self.diffusion + 2 * n * self.gamma))


class Forces:
    """φ' = ω + Im[H e^{−iφ}], with ω and H = 2h averaged over each step between the times `ts`.

    Args:
        family: The models.
        ts: With axes (interval, node).
        moments: Z_n in the middle of each step, with axes (interval, step, population, n).
        speeds: How fast the phases turn there, with axes (interval, step, population).
        blur: That of the path whose moments these are.
    """

    def __init__(
        self, family: Candidates, ts: NDArray, moments: NDArray, speeds: NDArray, blur: float
    ) -> None:
        self._noise, self._forces = _noise.given(family.build), _forces.given(family.build)
        self._family, self._shape, self._blur = family, speeds.shape, blur
        self._ts = np.append(ts[:, :-1], ts[-1, -1])
        self._moments = moments.reshape(-1, *moments.shape[2:])
        self._speeds = speeds.reshape(len(self._moments), -1)
        self._is_smooth = family.template.symmetric and family.template.autonomous

    def noise(self, units: NDArray) -> Noise:
        return Noise(*in_batches(self._noise, units))

    def __call__(self, units: NDArray) -> tuple[Noise, NDArray, NDArray]:
        """The noise, and ω and H with axes (point, interval, step, population)."""
        noise = self.noise(units)
        # The scatter about the path lowers the moments, and likewise the force on each oscillator.
        n = np.arange(1, self._moments.shape[-1] + 1)
        fading = np.stack([noise.fading(self._blur, order) for order in n], axis=-1)
        pieces = [self._pieces(unit) for unit in (units[:1] if self._is_smooth else units)]
        pieces = pieces * (len(units) // len(pieces))
        points = np.repeat(np.arange(len(units)), [len(x[0]) for x in pieces])
        steps, ts, shares = map(np.concatenate, zip(*pieces, strict=True))
        middles = (self._ts[steps] + self._ts[steps + 1]) / 2
        turns = np.exp(1j * self._speeds[steps] * (ts - middles)[:, None])
        moments = self._moments[steps] * fading[points] * turns[..., None] ** n
        omega, h = in_batches(self._forces, units[points], ts, moments, size=_LANES)
        sums = np.zeros((2, len(units), *self._speeds.shape), complex)
        for total, values in zip(sums, (omega, h * fading[points, :, 0] / turns), strict=True):
            np.add.at(total, (points, steps), values * shares[:, None])
        omega, h = sums.reshape(2, len(units), *self._shape)
        return noise, omega.real + noise.center[:, None, None], h

    def _pieces(self, unit: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """For each piece of a step in which the forces do not jump: the step, a time, its share."""
        lengths = np.diff(self._ts)
        if self._is_smooth:
            return np.arange(len(lengths)), self._ts[:-1] + lengths / 2, np.ones(len(lengths))
        cuts = [np.linspace(self._ts[:-1], self._ts[1:], _PIECES + 1).ravel()]
        first, last = self._ts[[0, -1]]
        for times, periods in _edges(self._family.build, jnp.asarray(unit)):
            for time, period in zip(*np.broadcast_arrays(times, periods), strict=True):
                if not np.isnan(time):
                    repeats = period and np.arange(first + (time - first) % period, last, period)
                    cuts.append(np.clip(np.ravel(repeats if period else time), first, last))
        bounds = np.unique(np.concatenate(cuts))
        ts = (bounds[1:] + bounds[:-1]) / 2
        steps = np.searchsorted(self._ts, ts).clip(1, len(lengths)) - 1
        return steps, ts, np.diff(bounds) / np.maximum(lengths[steps], 1e-300)


def spread_moments(model: Model, early: float = _EARLY) -> tuple[Array, Array]:
    """The mean and the variance of the frequencies, from <e^{iνt}> ≈ exp(i·mean·t − var·t²/2)."""
    if model._spread is None:
        return jnp.zeros(()), jnp.zeros(())
    center, width = (jnp.asarray(x) for x in model._spread._extent())
    classes, t = model._spread._classes(), early / jnp.where(width > 0, width, 1)
    turns = jnp.exp(1j * (classes.frequencies - center[..., None]) * t[..., None])
    exponent = jnp.log((classes.weights * turns).sum(axis=-1))
    return center + exponent.imag / t, jnp.where(width > 0, -2 * exponent.real / t**2, 0)


@compiled
def _noise(build: AtUnit, units: Array) -> tuple[Array, ...]:
    def of_model(unit: Array) -> tuple[Array, ...]:
        model = build(unit)[0]
        diffusion = 0.0 if model._diffusion is None else model._diffusion
        numbers = model.gamma, diffusion, *spread_moments(model)
        return tuple(jnp.broadcast_to(x, (model.populations or 1,)) for x in numbers)

    return jax.vmap(of_model)(units)


@compiled
def _forces(build: AtUnit, units: Array, ts: Array, moments: Array) -> tuple[Array, Array]:
    def at(unit: Array, t: Array, moments: Array) -> tuple[Array, Array]:
        model = build(unit)[0]
        observed = [*(moments.T if model.populations else moments[0])]
        a, b, c = model.riccati(t, Fields(observed, {}, {}))
        shape = (len(moments),)
        return jnp.broadcast_to(b.imag, shape), jnp.broadcast_to(a - jnp.conj(c), shape)

    return jax.vmap(at)(units, ts, moments)


@compiled
def _edges(build: AtUnit, unit: Array) -> list[tuple[Array, Array]]:
    """Times, and their periods; 0 for those that do not repeat."""
    jumps = build(unit)[0].jumps()
    return [(x.times, jnp.zeros(()) if x.period is None else x.period) for x in jumps]
