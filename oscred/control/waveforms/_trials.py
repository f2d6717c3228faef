"""Quick runs of many waveforms in every scenario."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._support._types import Report
from oscred.batch._in_batches import in_batches
from oscred.control.waveforms._limits import by_site
from oscred.solve.tape._controlled import Fate
from oscred.solve.tape._recorder import LANES, Recorder

ACCURACY = 1e-5  # of a step, by an estimate that is far too large


class Runs(NamedTuple):
    """By waveform. A `Recorder`'s `costs` and their `gradients` go by scenario too."""

    works: NDArray
    failed: NDArray
    distance: NDArray
    costs: NDArray
    gradients: NDArray


class Trials:
    """Runs waveforms in all scenarios. `rate` is that at which the model changes a state."""

    def __init__(
        self, recorders: Sequence[Recorder], rate: float, report: Report, sites: int
    ) -> None:
        self._recorders, self.rate, self._report, self._sites = recorders, rate, report, sites
        self.is_double = jnp.result_type(float) == np.float64

    def __call__(
        self,
        u: NDArray,
        accuracy: float = ACCURACY,
        fading: ArrayLike = 0.0,
        gradient: bool = False,
    ) -> Runs:
        """With `fading`, a scenario that works costs nothing."""

        def in_lanes(u: NDArray, fading: NDArray) -> Iterator[NDArray]:
            ends = [recorder(u, accuracy, fading, gradient) for recorder in self._recorders]
            return (np.stack(by_scenario, axis=1) for by_scenario in zip(*ends, strict=True))

        rates = np.full(len(u), fading)
        # The tape wants all the sites of one piece together.
        by_time = u if self._sites == 1 else np.moveaxis(by_site(u, self._sites), 1, -1)
        fates, costs, misses, gradients = in_batches(in_lanes, by_time, rates, size=LANES)
        if self._sites > 1:
            gradients = np.moveaxis(gradients, -1, 2).reshape(*costs.shape, *u.shape[1:])
        has_arrived = fates == Fate.ARRIVED
        is_counted = ~has_arrived | (rates == 0)[:, None]
        self._report(fates.size * (3 if gradient else 1))
        return Runs(
            has_arrived.all(axis=1),
            (fates == Fate.FAILED).any(axis=1),
            np.sqrt(misses.max(axis=1)),
            costs * is_counted,
            gradients * is_counted[..., None, None],
        )
