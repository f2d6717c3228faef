"""What a waveform may be and what it costs, in coordinates that no limit confines.

Under a largest amplitude, a waveform has the size sin|v| in the direction of free numbers v.
Arrays have the axes (lane, piece, channel), with two channels for a complex waveform. Where each
of several populations is a *site* with a waveform of its own, their pieces follow one another.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from oscred.numerics._quasi_newton import Evaluation, descend

BALANCE = 20.0  # the weight of the imbalance beside the logarithm of a cost


@dataclasses.dataclass(frozen=True)
class Limits:
    """Waveforms are in multiples of a `unit`, which is the largest amplitude if `is_capped`."""

    unit: float
    is_capped: bool
    is_balanced: bool
    power: int
    sites: int = 1

    def waveforms(self, v: NDArray) -> NDArray:
        """u from v."""
        return v * np.sinc(_sizes(v) / np.pi) if self.is_capped else v

    def coordinates(self, u: NDArray, most: float = 0.99) -> NDArray:
        """v from u. A waveform that is too large is cut to just below the cap, where it can still
        move.
        """
        return u / _sizes(u) * np.arcsin(_sizes(u).clip(max=most)) if self.is_capped else u

    def folded(self, v: NDArray) -> NDArray:
        """The least coordinates of the same waveforms, which shrink with them."""
        return self.coordinates(self.waveforms(v), most=1.0)

    def descended(
        self,
        objective: Callable[[NDArray], Evaluation],
        v: NDArray,
        rounds: int,
        tolerance: float,
        watched: Callable[[NDArray], NDArray],
        weight: float = 1.0,
    ) -> tuple[NDArray, NDArray]:
        """`descend`, for an objective that is a function of waveforms."""

        def of_rows(x: NDArray) -> Evaluation:
            points = x.reshape(v.shape)
            return self.by_coordinates(points, objective(self.waveforms(points)), weight)

        rows, reach = v.reshape(len(v), -1), 1.0 if self.is_capped else np.inf
        rows, values = descend(of_rows, rows, reach, rounds, tolerance, watched, weight)
        return self.folded(rows.reshape(v.shape)), values

    def by_coordinates(self, v: NDArray, evaluation: Evaluation, weight: float) -> Evaluation:
        """An objective of the waveforms u as one of their coordinates v, flattened into rows."""
        value, gradient, metric, barriers, barrier_gradients = evaluation
        if self.is_capped:
            # At the cap du/dv vanishes, and the curvature is that of the sine times the gradient.
            bending = _sizes(gradient + weight * barrier_gradients.sum(axis=1))
            metric = metric * (np.cos(_sizes(v)) ** 2 + 0.05) + bending
            gradient, barrier_gradients = (
                _by_chain_rule(v, gradient),
                _by_chain_rule(v[:, None], barrier_gradients),
            )
        gradient, metric = (x.reshape(len(v), -1) for x in np.broadcast_arrays(gradient, metric))
        return Evaluation(
            value, gradient, metric, barriers, barrier_gradients.reshape(*barriers.shape, v[0].size)
        )

    def log_cost(self, u: NDArray, rounding: float = 0.0) -> tuple[NDArray, NDArray, NDArray]:
        """The logarithm of the mean of |u|^power, its gradient, and a bound on its curvature.

        The corner of |u| at zero is rounded off below `rounding`.
        """
        size = _sizes(u) if self.power == 2 else np.hypot(_sizes(u), rounding)
        cost = (size**2 if self.power == 2 else size - rounding).sum(axis=1, keepdims=True)
        curvature = self.power * size ** (self.power - 2) / cost
        return np.log(cost.ravel() / u.shape[1]), curvature * u, curvature

    def net_charge(self, u: NDArray) -> NDArray:
        """That of each site, as a share of the whole charge."""
        return by_site(u, self.sites).sum(axis=2) / _sizes(u).sum(axis=1, keepdims=True)

    def imbalance(self, u: NDArray, shift: NDArray | float = 0.0) -> tuple[NDArray, NDArray]:
        """|net charge + shift|², and its gradient. Zero if any charge is allowed."""
        if not self.is_balanced:
            return np.zeros(len(u)), 0 * u
        size, net = _sizes(u), self.net_charge(u)
        along = ((net + shift) * net).sum(axis=(1, 2), keepdims=True)
        own = np.repeat(net + shift, u.shape[1] // self.sites, axis=1)
        gradient = 2 * (own - along * u / size) / size.sum(axis=1, keepdims=True)
        return ((net + shift) ** 2).sum(axis=(1, 2)), gradient

    def allowed(self, v: NDArray) -> NDArray:
        """The waveforms at these coordinates, within all the limits."""
        return self.balanced(self.waveforms(v))

    def balanced(self, u: NDArray) -> NDArray:
        """Without what the search has left of a net charge. Zeros stay zeros."""
        if not self.is_balanced:
            return u
        # Taking out the net charge may break the cap, and cutting to the cap brings some back.
        for _ in range(200):
            if abs(self.net_charge(u)).max() < 1e-14:
                break
            each = by_site(u, self.sites)
            net = each.sum(axis=2, keepdims=True) / _sizes(each).sum(axis=2, keepdims=True)
            u = (each - net * _sizes(each)).reshape(u.shape)
            u = u / np.maximum(_sizes(u), 1) if self.is_capped else u
        return u


def by_site(u: NDArray, sites: int) -> NDArray:
    """With an axis for the sites before that of the pieces."""
    return u.reshape(*u.shape[:-2], sites, u.shape[-2] // sites, u.shape[-1])


def _by_chain_rule(v: NDArray, gradient: NDArray) -> NDArray:
    """A gradient by u = sin|v|·v/|v| as one by v."""
    radius = _sizes(v)
    radial = v * (v * gradient).sum(axis=-1, keepdims=True) / radius**2
    return np.cos(radius) * radial + np.sin(radius) / radius * (gradient - radial)


def _sizes(u: NDArray) -> NDArray:
    """|u| on each piece. It is never quite zero, so that one can divide by it."""
    return np.sqrt((u * u).sum(axis=-1, keepdims=True) + 1e-200)
