"""Quick runs of many waveforms in every scenario."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from oscred.solve._tape import LANES, Fate, Recorder

ACCURACY = 1e-5  # of a step, by an estimate that is far too large


class Runs(NamedTuple):
    """By waveform. A `Recorder`'s `costs` and their `gradients` go by scenario too."""

    works: NDArray
    failed: NDArray
    distance: NDArray
    costs: NDArray
    gradients: NDArray


class Trials:
    """`rate` is that at which the model changes a state."""

    def __init__(
        self, recorders: Sequence[Recorder], rate: float, report: Callable[[int], Any]
    ) -> None:
        self._recorders, self.rate, self._report = recorders, rate, report
        self.is_double = jnp.result_type(float) == np.float64

    def __call__(
        self, u: NDArray, accuracy: float = ACCURACY, fading: Any = 0.0, gradient: bool = False
    ) -> Runs:
        """With `fading`, a scenario that works costs nothing."""
        fading = np.full(len(u), fading)
        if len(u) > LANES:
            parts = (np.s_[first : first + LANES] for first in range(0, len(u), LANES))
            runs = [self(u[part], accuracy, fading[part], gradient) for part in parts]
            return Runs(*map(np.concatenate, zip(*runs, strict=True)))
        lanes = np.arange(LANES) % len(u)
        ends = [x(u[lanes], accuracy, fading[lanes], gradient) for x in self._recorders]
        fates, costs, misses, slopes = (np.stack(x, 1)[: len(u)] for x in zip(*ends, strict=True))
        has_arrived = fates == Fate.ARRIVED
        counts = ~has_arrived | (fading == 0)[:, None]
        self._report(fates.size * (1 + 2 * gradient))
        return Runs(
            has_arrived.all(axis=1),
            (fates == Fate.FAILED).any(axis=1),
            np.sqrt(misses.max(axis=1)),
            costs * counts,
            slopes * counts[..., None, None],
        )
