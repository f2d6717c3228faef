"""The results of `scan` and `basin_map`."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._compiler import compiled
from oscred._result import Result, ResultWithSettings, about
from oscred._support._console import printable
from oscred._support._math import modulus
from oscred._support._tracing import is_traced
from oscred.attractors._attractor import Attractor, Branches, describe
from oscred.attractors.settling._classifier import UNRESOLVED
from oscred.batch._grid import Grid
from oscred.maps._entropy import Entropy, entropy_of
from oscred.maps._estimate import Estimate, share_of
from oscred.solve._status import count_failures


class GridResult(ResultWithSettings):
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

    def _heading(self) -> str:
        grid = self.grid
        sizes = " × ".join(f"{n}[{size}]" for n, size in zip(grid.dims, grid.shape, strict=True))
        return printable(f"{sizes} in {', '.join(grid.names)}" if grid.scattered else sizes)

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
        auxiliary: The final values of the model's auxiliary variables, by name.
    """

    z1: Array
    z1_gradient: dict[str, Array] | None
    labels: Array | None
    auxiliary: dict[str, Array] = eqx.field(default_factory=dict)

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
        branches: Where axes change the model, the coherence of each attractor in each model.
            `attractors` then holds one from the middle of each branch.
    """

    labels: Array
    times: Array
    branches: Branches | None = None

    @property
    def names(self) -> list[str]:
        """A name for each label from 0 on."""
        if self.branches is None:
            return [attractor.name for attractor in self.attractors]
        coherence = np.asarray(self.branches.coherence)
        return [describe(a.kind, coherence[:, label]) for label, a in enumerate(self.attractors)]

    def fractions_along(self, name: str) -> "Fractions":
        """The share of each basin at each value of one axis."""
        if name not in self.dims or name not in self.axes:
            raise ValueError(f"`name` must be an axis of a grid, of {self.dims}; got {name!r}.")
        labels = np.moveaxis(np.asarray(self.labels), self.dims.index(name), 0)
        labels = labels.reshape(len(labels), -1)
        return about(Fractions({name: self.axes[name]}, tuple(self.names), labels), self.subject)

    def entropy(self, box: int = 5) -> Entropy:
        """The basin entropy of a grid, in boxes of so many cells along each axis."""
        if self.grid.scattered:
            raise ValueError("Entropy needs a grid, and this map has scattered points.")
        return entropy_of(np.asarray(self.labels), box)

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
        table = fraction_table(self.names, self.fractions)
        return f"BasinMap({self._heading()}{self._failures()})\n{table}"


class Fractions(Result):
    """The shares of the basins among many points.

    Attributes:
        axes: The values along which the shares are told apart, if any.
        names: A name for each label from 0 on.
        labels: The label of each point, with the points on the last axis.
        points: The parameters of the points if they were drawn at random, or else None.
    """

    axes: dict[str, Array]
    names: tuple[str, ...] = eqx.field(static=True)
    labels: NDArray
    points: dict[str, NDArray] | None = None

    @property
    def values(self) -> dict[int, Any]:
        """The share of each label, −1 included."""
        return {k: (self.labels == k).mean(axis=-1) for k in (*range(len(self.names)), UNRESOLVED)}

    def estimate(self, attractor: int = 0, confidence: float = 0.95) -> Estimate:
        """The share of one basin with Wilson's interval, widened by the unresolved points."""
        if self.points is None:
            raise ValueError("A grid has no sampling error. Use `basin_fractions` for intervals.")
        return share_of(self.labels, attractor, len(self.names), confidence)

    def __repr__(self) -> str:
        heading = f"Fractions({self.labels.shape[-1]} points"
        if self.axes:
            axes = printable(", ".join(self.axes))
            return f"{heading} at each value of {axes}; {len(self.names)} attractors)"
        intervals = [self.estimate(label)[1:] for label in range(len(self.names))]
        names = [
            f"({lo:.2%} to {hi:.2%})  {n}"
            for n, (lo, hi) in zip(self.names, intervals, strict=True)
        ]
        return f"{heading})\n{fraction_table(names, self.values)}"


def fraction_table(names: Sequence[str], fractions: dict[int, float]) -> str:
    named = [*names, "unresolved"]
    return "\n".join(f"{k:4d}  {share:7.2%}  {named[k]}" for k, share in fractions.items())


_modulus = compiled(modulus)


@compiled
def _modulus_slope(z: Array, dz: Array) -> Array:
    return (jnp.conj(z) * dz).real / jnp.where(z == 0, 1, modulus(z))
