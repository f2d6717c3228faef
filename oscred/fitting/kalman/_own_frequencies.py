"""A population that starts where the measured one did, oscillator by oscillator."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred.distributions import Distribution, Samples
from oscred.distributions._distribution import Tuning
from oscred.dynamics.descriptions._ensemble import Ensemble, Oscillators
from oscred.models import Model
from oscred.models._pace import pace
from oscred.signals._arrays import evenly
from oscred.solve._run import Run
from oscred.solve._simulate import simulate

_COPIES = 2048  # in each population, whose chance then moves the coherence by 0.015 at most
_STEP_ANGLE = 0.2  # radians


class OwnFrequencies(Ensemble):
    """An ensemble whose frequencies are given, with a row for each population."""

    own: Array

    def __init__(self, own: NDArray, key: int, dt: float) -> None:
        super().__init__(own.shape[-1], key, dt=dt)
        self.own = jnp.asarray(own)

    def start(self, state: Distribution, tuning: Tuning | None = None) -> Oscillators:
        samples: Any = state
        return Oscillators(samples.phases)

    def offsets(self, model: Model) -> Array | None:
        return None if model._spread is None else self.own


def free_run(
    model: Model,
    ts: NDArray,
    phases: NDArray,
    frequencies: tuple[NDArray, NDArray],
    populations: NDArray,
) -> Run[Any]:
    """Of many copies of the oscillators that have `phases` at the first time.

    Each copy draws its frequency from its oscillator's mean and variance in `frequencies`.
    """
    rng, (means, variances) = np.random.default_rng(0), frequencies
    groups = (populations == p for p in range(model.populations or 1))
    copies = np.array([evenly(np.flatnonzero(x & ~np.isnan(phases)), _COPIES) for x in groups])
    own = rng.normal(means[copies], np.sqrt(variances[copies].clip(0)))
    states = tuple(Samples(x, compress=None) for x in phases[copies])
    method = OwnFrequencies(
        own if model.populations else own[0], 0, _STEP_ANGLE / pace(model).phases
    )
    return simulate(model, states if model.populations else states[0], ts, method=method)
