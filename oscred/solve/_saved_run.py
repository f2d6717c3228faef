"""A run as a file holds it."""

import json

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from oscred._result import ResultWithSettings, about
from oscred._support._checks import as_count
from oscred.solve._run import Run, TimeSeries

SAVED_MOMENTS = 8


class SavedRun(TimeSeries, ResultWithSettings):
    """The times, outputs, auxiliary variables and first eight moments of a run; not its forces."""

    moments: Array
    settings_json: str = eqx.field(static=True)
    auxiliary: dict[str, Array] = eqx.field(default_factory=dict)

    @staticmethod
    def of(run: "Run | SavedRun", order: int = SAVED_MOMENTS) -> "SavedRun":
        if isinstance(run, SavedRun):
            return run
        moments, settings = run.moment(range(1, order + 1)), json.dumps(run.settings)
        saved = SavedRun(
            run.ts, run.status, run.truncation_error, run.outputs, moments, settings, run.auxiliary
        )
        return about(saved, run.subject)

    def moment(self, n: int) -> Array:
        """Z_n at each time."""
        return self.moments[:, as_count("n", n, most=self.moments.shape[1]) - 1]

    @property
    def coherence(self) -> Array:
        """|Z_1| at each time."""
        return jnp.abs(self.moment(1))

    def __repr__(self) -> str:
        return f"SavedRun({len(self.ts)} times from {self.ts[0]:g} to {self.ts[-1]:g})"
