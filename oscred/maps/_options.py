"""The keyword arguments of `scan` and `basin_map` that do not decide what they return."""

from collections.abc import Callable, Sequence
from typing import Any

from jax.typing import ArrayLike

from oscred.dynamics._method import Method
from oscred.models import Model
from oscred.solve._settings import SolverOptions


class _GridOptions(SolverOptions, total=False):
    method: Method | None
    progress: bool | None
    distributed: bool


class ScanOptions(_GridOptions, total=False):
    gradient: bool
    attractors: Sequence[Any] | None
    trials: int | None


class MapOptions(_GridOptions, total=False):
    attractors: Sequence[Any] | Callable[[Model], Sequence[Any]] | None
    t_max: ArrayLike | None
