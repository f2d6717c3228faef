"""Find waveforms that work at all."""

import math

import numpy as np
from numpy.typing import NDArray

from oscred._support._checks import as_count
from oscred.control.waveforms._limits import BALANCE, Limits
from oscred.control.waveforms._trials import ACCURACY, Runs, Trials
from oscred.numerics._quasi_newton import Evaluation

_FEWEST_PIECES, _MOST_PIECES = 16, 1024
_SAMPLES_PER_START = 4
_ARRIVED = -1e9  # the value of a point that works


class RandomWaveforms:
    """Bursts of any place, length, pitch and size, on pieces that can just follow the model.

    The phases move by `angle` in their time, and one of size `strength` competes with the forces.
    """

    def __init__(
        self,
        seed: int,
        angle: float,
        most_pieces: int | None,
        channels: int,
        strength: float,
        sites: int,
    ) -> None:
        self._generator = np.random.default_rng(as_count("seed", seed, least=0))
        self._angle, self.channels, self._strength = angle, channels, strength
        pieces = 2 ** math.ceil(math.log2(np.clip(1.5 * angle, _FEWEST_PIECES, _MOST_PIECES)))
        self.pieces, self.sites = min(pieces, most_pieces or pieces), sites

    def __call__(self, count: int, decades: float) -> NDArray:
        """Their sizes are spread over so many `decades`."""

        def between(low: float, high: float) -> NDArray:
            return self._generator.uniform(low, high, (count, 1))

        t = (np.arange(self.pieces) + 0.5) / self.pieces
        width = np.exp(between(np.log(max(min(0.5 / self._angle, 0.2), 1 / self.pieces)), 0))
        envelope = np.exp(-(((t - between(0, 1)) / width) ** 2)) + 0.02
        pitch = between(-1, 1) ** 3 * max(2 * self._angle, 2 * np.pi)
        size = self._strength * 10 ** between(-decades / 2, decades / 2)
        wave = size * envelope * np.exp(1j * (pitch * t + between(0, 2 * np.pi)))
        if self.sites > 1:  # the same burst everywhere, or mostly at a few sites
            gains = self._generator.uniform(size=(count, self.sites)) ** (8 * between(0, 1) ** 3)
            wave = (gains[:, :, None] * wave[:, None]).reshape(count, self.sites * self.pieces)
        return np.stack([wave.real, wave.imag][: self.channels], axis=-1)


def first_points(
    trials: Trials, limits: Limits, draw: RandomWaveforms, starts: int, attempts: int
) -> tuple[NDArray, Runs]:
    """Points of which some work, or else those that came nearest; and their runs."""
    points = draw(0, 0)
    for attempt in range(attempts):
        drawn = draw(_SAMPLES_PER_START * starts * 2**attempt, decades=1.5 + attempt)
        v = np.concatenate([points, limits.coordinates(drawn)])
        runs = trials(u := limits.allowed(v), 10 * ACCURACY, fading=trials.rate)
        # Those that work come first, by cost; then the others, by how near they came.
        merits = np.where(runs.works, limits.log_cost(u)[0] - 1e3, runs.costs.sum(axis=1))
        chosen = np.argsort(np.where(runs.failed, np.inf, merits))[:starts]
        points = brought_inside(trials, limits, v[chosen], rounds=25 * 2**attempt)
        runs = trials(limits.allowed(points))
        if runs.works.any() or runs.failed.all():
            break
    return points, runs  # pyright: ignore[reportPossiblyUnboundVariable]


def brought_inside(trials: Trials, limits: Limits, v: NDArray, rounds: int) -> NDArray:
    """Move each point down the integral of its remoteness from the target, until it works.

    The integrand fades in time. Rows take turns among four rates of fading, so that some look far
    ahead and others do not.
    """
    fading = trials.rate * 3.0 ** (1 - np.arange(len(v)) % 4)

    def objective(u: NDArray) -> Evaluation:
        runs = trials(u, 10 * ACCURACY, fading, gradient=True)
        works = runs.works & trials(limits.balanced(u)).works if limits.is_balanced else runs.works
        miss, (imbalance, imbalance_gradient) = runs.costs.sum(axis=1) + 1e-9, limits.imbalance(u)
        value = np.where(runs.failed, np.inf, np.log(miss) + BALANCE * imbalance)
        gradient = runs.gradients.sum(axis=1) / miss[:, None, None] + BALANCE * imbalance_gradient
        size, steepness = (
            np.linalg.vector_norm(x, axis=(1, 2), keepdims=True) for x in (u, gradient)
        )
        curvature = (2 * steepness + 1e-100) / size  # for a first step of half the waveform
        gradient[works], value[works] = 0, _ARRIVED
        return Evaluation.without_barriers(value, gradient, curvature)

    def watched(values: NDArray) -> NDArray:
        return (values > _ARRIVED) & (np.mean(values == _ARRIVED) < 0.75)

    return limits.descended(objective, v, rounds, 1e-4, watched)[0]
