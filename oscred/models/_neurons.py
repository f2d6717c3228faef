"""Quadratic integrate-and-fire neurons, as theta neurons with V = tan(φ/2)."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._checks import as_real, enforce, finite, non_negative
from oscred._math import cos_sin
from oscred.distributions import Distribution, WrappedCauchy
from oscred.models._model import Model
from oscred.models._oscillators import real_params
from oscred.models._riccati import Riccati

# How far inside the circle the rate is read, by the bytes of a number. It is biased by as much.
_DEPTH = {4: 1e-6, 8: 1e-13}


class Pulse(eqx.Module):
    """Rectangular pulses as a function of time. Arrays describe several, which add up.

    A model finds their edges by itself, and repeats them if it has a `period`.
    """

    start: Array
    duration: Array
    amplitude: Array

    def __init__(self, start: ArrayLike, duration: ArrayLike, amplitude: ArrayLike) -> None:
        given = {"start": start, "duration": duration, "amplitude": amplitude}
        arrays = {name: as_real(name, value, ndim=None) for name, value in given.items()}
        enforce(*(finite(*item) for item in arrays.items()), non_negative("duration", duration))
        if len({array.shape for array in arrays.values()} - {()}) > 1:
            raise ValueError(
                "`start`, `duration` and `amplitude` must be of one length or numbers."
            )
        self.start, self.duration, self.amplitude = arrays.values()

    def __call__(self, t: Array) -> Array:
        return (self.amplitude * ((t >= self.start) & (t < self.start + self.duration))).sum()

    @property
    def edges(self) -> Array:
        """The times at which a pulse starts or ends."""
        return jnp.append(self.start, self.start + self.duration)


class QIF(Model):
    """Neurons with V' = V² + eta + coupling·r + current(t) + delta·ξ, where r is the firing rate.

    A run has `rate` and `voltage`. On the Ott–Antonsen manifold they obey the equations of
    Montbrió, Pazó and Roxin; off it they depend on every moment.

    Args:
        eta: The mean excitability.
        delta: The half-width of its Cauchy spread, or the strength of Cauchy noise.
        coupling: The synaptic weight J.
        current: A function of time written with `jax.numpy`, such as a `Pulse`.
        edges: Times at which the current jumps, so that no step passes over a short pulse.
        period: The period of a current that repeats. A `Pulse` then comes in every period.

    Examples:
        >>> neurons = models.QIF(eta=-5.0, delta=1.0, coupling=15.0)
        >>> run = oscred.simulate(neurons, neurons.state(rate=0.7, voltage=-0.3), [0, 3])
        >>> print(f"{run.rate[-1]:.6f} {run.voltage[-1]:.6f}")
        1.106875 0.032678
    """

    def __init__(
        self,
        eta: ArrayLike = -5.0,
        delta: ArrayLike = 1.0,
        coupling: ArrayLike = 15.0,
        current: Callable[[Array], ArrayLike] | None = None,
        *,
        edges: ArrayLike | Sequence[ArrayLike] | None = None,
        period: ArrayLike | None = None,
    ) -> None:
        def forces(t: Array, fields: Any, p: dict[str, Array]) -> tuple[Any, Any]:
            drive = p["eta"] + p["coupling"] * fields[1].real / jnp.pi
            if current is not None:
                drive = drive + as_real("current(t)", current(t))
            return 1 + drive, 0.5j * (drive - 1)

        if current is not None and not callable(current):
            raise TypeError(f"`current` must be a function of time, got {current!r}.")
        if isinstance(current, Pulse):
            edges = jnp.append(current.edges, as_real("edges", [] if edges is None else edges, 1))
        enforce(non_negative("delta", as_real("delta", delta)))
        params = real_params(eta=eta, coupling=coupling)
        super().__init__(forces, delta, params=params, edges=edges, period=period)

    @property
    def delta(self) -> Array:
        """The same number as `gamma`."""
        return self.gamma

    @staticmethod
    def state(rate: ArrayLike, voltage: ArrayLike) -> WrappedCauchy:
        """The state on the manifold with this firing rate and mean voltage."""
        rate, voltage = as_real("rate", rate), as_real("voltage", voltage)
        enforce(non_negative("rate", rate), finite("voltage", voltage))
        w = jnp.pi * rate - 1j * voltage
        return WrappedCauchy((1 - w) / (1 + w))

    def observe(self, state: Distribution, blur: float = 0.0) -> list[Array]:
        """πr − iv = 1 + 2M(−1), taken just inside the circle, where it is always finite."""

        def inside(depth: float) -> Array:
            return 1 - 2 * (1 - depth) * state.compute_constant(jnp.asarray(1 - depth, complex))

        # Richardson's step removes the bias of first order in the blur.
        return [
            2 * inside(blur) - inside(2 * blur)
            if blur
            else inside(_DEPTH[self.gamma.dtype.itemsize])
        ]

    def outputs(self, state: Distribution, blur: float = 0.0) -> dict[str, Array]:
        [w] = self.observe(state, blur)
        return {"rate": w.real / jnp.pi, "voltage": -w.imag}

    def kick(self, phases: Array, impulses: Array) -> Array:
        cos, sin = cos_sin(phases / 2)
        return 2 * jnp.arctan2(sin + impulses * cos, cos)

    def replace(self, **values: ArrayLike) -> Self:
        return super().replace(**{"gamma" if k == "delta" else k: v for k, v in values.items()})

    def riccati(self, t: Array, fields: list[Array]) -> Riccati:
        a, b, c = super().riccati(t, fields)
        return Riccati(a - self.delta / 2, b, c - self.delta / 2)
