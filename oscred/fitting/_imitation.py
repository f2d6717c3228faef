"""A finite population, simulated with the model and measured as the data were."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from oscred.distributions import Samples
from oscred.dynamics.descriptions._ensemble import Ensemble
from oscred.fitting.terms._likelihood import Likelihood
from oscred.models._pace import pace
from oscred.models._scales import scales
from oscred.signals._arrays import evenly
from oscred.solve._simulate import simulate

# Hundreds of imitations are run, so a large recording is imitated by some of its oscillators.
_MOST_PHASES, _FEWEST_OSCILLATORS = 2**19, 100
# A step turns a phase by so many radians, and takes this share of an auxiliary time constant.
_STEP_ANGLE, _AUXILIARY_STEP = 0.15, 0.2


class Imitation:
    """Of the recording of one term, for models near that at `unit`.

    The step is chosen once, so that a seed gives the same noise whatever the parameters are.

    Attributes:
        share: How many of the term's steps an imitation has.
    """

    def __init__(self, term: Likelihood, unit: NDArray) -> None:
        self._term, series, model = term, term.series, term.family.at(unit)[0]
        self._smoothing = series._smoothings[0] if series._smoothings else None
        ts = self._smoothing.ts if self._smoothing else term.ts
        self._columns = term.some_columns(max(_MOST_PHASES // len(ts), _FEWEST_OSCILLATORS))
        self._counts = np.bincount(series.populations[self._columns])
        measured = series.phases[term.rows]
        is_step = np.isfinite(measured[1:] + measured[:-1])
        self._is_missing = np.isnan(measured[:, self._columns])
        self.share = is_step[:, self._columns].sum() / is_step.sum()

        firsts = (measured[0, series.populations == p] for p in range(len(self._counts)))
        states = tuple(Samples(np.resize(x[~np.isnan(x)], len(x)), compress=None) for x in firsts)
        self._state = states if model.populations else states[0]
        rates = [float(rate) / _AUXILIARY_STEP for rate in scales(model).rates.values()]
        self._dt = 1 / max([pace(model).phases / _STEP_ANGLE, *rates])

        # The smoothing reads earlier phases too. For those, the first ones are turned back.
        start = int(np.abs(ts - term.ts[0]).argmin())
        turn = np.nansum(np.exp(1j * np.diff(series.phases[:9], axis=0)))
        speed = np.angle(turn) / np.median(np.diff(series.ts[:9]))
        self._ts, self._turns = ts[start:], speed * (ts[:start, None] - ts[start])

    def __call__(self, unit: NDArray, seed: Sequence[int]) -> Likelihood:
        """The term for simulated data."""
        rng, model = np.random.default_rng(seed), self._term.family.at(unit)[0]
        size = self._counts.max()
        method = Ensemble(size, int(rng.integers(2**31)), dt=self._dt, keep_phases=True)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # NaN is seen to
            run = simulate(model, self._state, self._ts, method=method)
        every = np.asarray(run.phases).reshape(len(self._ts), size, -1)
        chosen = (evenly(np.arange(size), count) for count in self._counts)
        phases = np.hstack([every[:, some, p] for p, some in enumerate(chosen)])
        if self._smoothing:
            phases = np.vstack([phases[0] + self._turns, phases])
            phases = self._smoothing.imitate(phases, self._columns, self._term.ts, rng)
        return self._term.with_phases(np.where(self._is_missing, np.nan, phases), self._columns)
