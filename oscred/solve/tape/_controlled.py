"""A controlled system, as the tape sees it."""

import abc
import enum
from typing import NamedTuple

import equinox as eqx
from jaxtyping import Array, PyTree

from oscred.models._forcing import Edges


class Fate(enum.IntEnum):
    """How a run has ended: at its target, at another attractor, or in a failure of the solver."""

    RUNNING, ARRIVED, ELSEWHERE, FAILED = range(4)


class Proximity(NamedTuple):
    """How near a state is to the places where a run can end.

    Attributes:
        remoteness: A smooth distance that vanishes at every attractor.
        miss: The distance from the target alone.
        has_arrived: Whether the state is in the target's neighbourhood.
        is_elsewhere: Whether it is in that of another attractor.
    """

    remoteness: Array
    miss: Array
    has_arrived: Array
    is_elsewhere: Array


class Controlled(eqx.Module):
    """y' = rates(t, y, u), for a pytree y and a tuple u of real numbers."""

    @abc.abstractmethod
    def start(self) -> PyTree:
        """y at t = 0."""

    @abc.abstractmethod
    def rates(self, t: Array, y: PyTree, u: tuple[Array, ...]) -> PyTree: ...

    @abc.abstractmethod
    def proximity(self, t: Array, y: PyTree) -> Proximity: ...

    @abc.abstractmethod
    def edges(self) -> tuple[Edges, ...]:
        """When the rates jump, apart from the jumps of u."""

    @abc.abstractmethod
    def limits(self) -> tuple[Array, Array]:
        """The longest step, and how long a run is followed after the input."""
