"""The results of `scan` and `basin_map`."""

import json
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from oscred._checks import is_traced
from oscred._math import modulus
from oscred.analysis._attractor import Attractor
from oscred.analysis._classify import UNRESOLVED
from oscred.analysis._estimate import Estimate, share_of
from oscred.solve._grid import Grid
from oscred.solve._result import Result
from oscred.solve._status import count_failures


class GridResult(Result):
    """A result with a value at each point of a grid or of a list.

    Attributes:
        status: A `Status` code for each point.
        attractors: What the labels refer to.
    """

    grid: Grid
    status: Array
    attractors: tuple[Attractor, ...]
    settings_json: str = eqx.field(static=True)

    @property
    def axes(self) -> dict[str, Array]:
        """The values of each name, in the order of the result's dimensions."""
        return self.grid.as_dict()

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the dimensions of `status` and `labels`."""
        return self.grid.dims

    @property
    def settings(self) -> dict[str, Any]:
        """The model, the description and the solver options that made the result."""
        return json.loads(self.settings_json)

    def _heading(self) -> str:
        grid = self.grid
        sizes = " × ".join(f"{n}[{size}]" for n, size in zip(grid.dims, grid.shape, strict=True))
        return f"{sizes} in {', '.join(grid.names)}" if grid.scattered else sizes

    def _failures(self) -> str:
        failed = sum(count_failures(self.status).values())
        return f", {failed} failed" if failed else ""


class Scan(GridResult):
    """The state at the final time for each point.

    Arrays have one dimension for each axis, or one in all for scattered points. Z_1 and what
    derives from it have a last axis for the populations, if there are several.

    Attributes:
        z1: The final Z_1.
        z1_gradient: Its derivative along each axis, or None if not asked for.
        labels: The attractor on which each point has settled, or −1. None without attractors.
    """

    z1: Array
    z1_gradient: dict[str, Array] | None
    labels: Array | None

    @property
    def coherence(self) -> Array:
        """The final |Z_1|."""
        return _modulus(self.z1)

    @property
    def gradient(self) -> dict[str, Array]:
        """The derivative of the final |Z_1| along each axis; zero where Z_1 is zero."""
        if self.z1_gradient is None:
            raise ValueError("This scan has no gradient. Pass gradient=True to `scan`.")
        return {name: _modulus_slope(self.z1, self.z1_gradient[name]) for name in self.grid.names}

    def probability(self, attractor: int = 0, confidence: float = 0.95) -> Estimate:
        """The chance that an ensemble ends on an attractor, by default the least coherent.

        The interval is Wilson's, widened by the trials that are unresolved.
        """
        if self.grid.trials is None:
            raise ValueError("This scan has no trials. Pass an Ensemble and `trials=` to `scan`.")
        return share_of(self.labels, attractor, len(self.attractors), confidence)

    def __repr__(self) -> str:
        if is_traced(self) or not np.isfinite(self.z1).any():
            return f"Scan({self._heading()})"
        low, high = np.nanmin(self.coherence), np.nanmax(self.coherence)
        return f"Scan({self._heading()}, coherence from {low:.4g} to {high:.4g}{self._failures()})"


class BasinMap(GridResult):
    """The attractor that each point reaches.

    Attributes:
        labels: An index into `attractors` for each point, or −1 if it is unresolved.
        times: When each run was stopped.
    """

    labels: Array
    times: Array

    @property
    def fractions(self) -> dict[int, float]:
        """The share of the points with each label, −1 included."""
        labels = np.asarray(self.labels)
        return {
            label: float(np.count_nonzero(labels == label) / labels.size)
            for label in (*range(len(self.attractors)), UNRESOLVED)
        }

    def __repr__(self) -> str:
        if is_traced(self):
            return f"BasinMap({self._heading()})"
        table = fraction_table(self.attractors, self.fractions)
        return f"BasinMap({self._heading()}{self._failures()})\n{table}"


def fraction_table(attractors: tuple[Attractor, ...], fractions: dict[int, float]) -> str:
    names = {UNRESOLVED: "unresolved"} | {
        i: attractor.name for i, attractor in enumerate(attractors)
    }
    return "\n".join(
        f"{label:4d}  {share:7.2%}  {names[label]}" for label, share in fractions.items()
    )


_modulus = jax.jit(modulus)


@jax.jit
def _modulus_slope(z: Array, dz: Array) -> Array:
    return (jnp.conj(z) * dz).real / jnp.where(z == 0, 1, modulus(z))
