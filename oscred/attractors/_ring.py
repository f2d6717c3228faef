"""Shifting a state along a ring of populations, by any distance.

A shift by whole populations is a symmetry of a ring. Between them a state is interpolated by its
Fourier series, z(x − s) = Σ ẑ_k e^{ik(x − s)}. A smooth pattern barely feels the populations, so
that too is a symmetry for it, to many digits: the pattern *slides*.

Functions that serve NumPy's arrays as well as JAX's are given that module as `xp`.
"""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from jax import lax
from numpy.typing import NDArray

from oscred.attractors._chart import Chart

_NEWTON_STEPS = 3  # from the best whole shift


class RingPlaces(NamedTuple):
    """Where a place holds the ring.

    Attributes:
        fields: Indices, by field and population. The first field is Z_1.
        order: Leads from those entries, followed by the whole place, to the shifted place.
    """

    fields: NDArray
    order: NDArray

    @staticmethod
    def of(populations: int, chart: Chart | None) -> "RingPlaces":
        step = np.roll(np.arange(populations), -1)
        if chart is not None:
            step = np.append(step, populations + chart.permuted(tuple(step.tolist())))
        cycles = [np.arange(len(step))]
        for _ in range(populations - 1):
            cycles.append(step[cycles[-1]])
        is_first = (np.min(cycles, axis=0) == cycles[0]) & (step != cycles[0])
        fields = np.transpose(cycles)[is_first]
        order = fields.size + cycles[0]
        order[fields.ravel()] = np.arange(fields.size)
        return RingPlaces(fields, order)

    @property
    def wavenumbers(self) -> NDArray:
        count = self.fields.shape[1]
        return np.fft.fftfreq(count, 1 / count)

    @property
    def spacing(self) -> float:
        return 2 * np.pi / self.fields.shape[1]

    def shifted(self, places: Any, distance: Any, xp: ModuleType) -> Any:
        """`distance` has a last axis of length 1."""
        turns = xp.exp(-1j * distance * self._along(distance))[..., None, :]
        moved = xp.fft.ifft(xp.fft.fft(places[..., self.fields]) * turns)
        moved = moved.reshape(*moved.shape[:-2], -1)
        places = xp.broadcast_to(places, (*moved.shape[:-1], places.shape[-1]))
        return xp.concatenate([moved, places], axis=-1)[..., self.order]

    def slope(self, places: NDArray) -> NDArray:
        """How places move as they are shifted."""
        slopes = np.zeros_like(places)
        spectra = np.fft.fft(places[..., self.fields])
        slopes[..., self.fields] = np.fft.ifft(-1j * self.wavenumbers * spectra)
        return slopes

    def aligned(self, places: Any, to: Any, may_turn: bool, xp: ModuleType) -> Any:
        """Shifted so that their Z_1 overlap most with that of `to`.

        The overlap is Re c(s) for c(s) = Σ ẑ_k* t̂_k e^{iks}, or |c(s)|² if all phases `may_turn`.
        """
        count = self.fields.shape[1]
        products = xp.conj(xp.fft.fft(places[..., :count])) * xp.fft.fft(to[..., :count])
        products = products if xp is np else lax.stop_gradient(products)  # it is a maximum
        whole, k = xp.fft.ifft(products), self._along(products)
        s = self.spacing * (abs(whole) if may_turn else whole.real).argmax(-1, keepdims=True)
        for _ in range(_NEWTON_STEPS):
            terms = products * xp.exp(1j * k * s)
            c, first, second = (((1j * k) ** n * terms).sum(-1, keepdims=True) for n in range(3))
            slope = (xp.conj(c) * first if may_turn else first).real
            bend = -(xp.conj(c) * second + abs(first) ** 2 if may_turn else second).real
            step = slope / xp.where(bend > 0, bend, np.inf)
            s = s + xp.clip(step, -self.spacing / 2, self.spacing / 2)
        return self.shifted(places, s, xp)

    def centred(self, places: NDArray, step: float) -> NDArray:
        """With each pattern's peak on the nearest multiple of `step` populations.

        One that slides, and is its own mirror image, is exactly steady only on a population or half
        way between two.
        """
        peak, unit = self.peak(places), step * self.spacing
        return self.shifted(places, unit * np.round(peak / unit) - peak, np)

    def peak(self, places: NDArray) -> NDArray:
        """That of the strongest Fourier mode of |Z_1|², on a last axis of length 1."""
        count = self.fields.shape[1]
        spectra = np.fft.rfft(abs(places[..., :count]) ** 2)[..., 1:]
        k = abs(spectra).argmax(axis=-1, keepdims=True)
        return -np.angle(np.take_along_axis(spectra, k, -1)) / (k + 1)

    def _along(self, like: Any) -> NDArray:
        return self.wavenumbers.reshape(*[1] * (like.ndim - 1), -1)
