"""The keyword arguments of `scan` and `basin_map` that do not decide what they return."""

from collections.abc import Sequence

from jax.typing import ArrayLike

from oscred.attractors._attractor import AttractorLike
from oscred.attractors.search._listed import GivenAttractors
from oscred.dynamics._method import Method
from oscred.solve._settings import SolverOptions


class _GridOptions(SolverOptions, total=False):
    method: Method | None
    progress: bool | None
    distributed: bool


class ScanOptions(_GridOptions, total=False):
    gradient: bool
    attractors: Sequence[AttractorLike] | None
    trials: int | None


class MapOptions(_GridOptions, total=False):
    attractors: GivenAttractors
    t_max: ArrayLike | None
