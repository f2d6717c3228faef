"""The interface between a recording and the estimation."""

import abc
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from oscred.fitting.terms._candidates import Candidates
from oscred.signals._mean_field import MeanField
from oscred.signals._phase_series import PhaseSeries
from oscred.solve._run import Run


class Evaluation(NamedTuple):
    """−log L, with its gradient and Fisher's information in unit coordinates.

    The first axis runs over points. Before they are summed, the last two have a second axis over
    blocks of the data that are independent of each other.
    """

    loss: NDArray
    gradient: NDArray
    information: NDArray

    def summed(self) -> "Evaluation":
        return Evaluation(self.loss, self.gradient.sum(axis=1), self.information.sum(axis=1))


class Term(abc.ABC):
    """A function of the model's parameters, and then of unknowns of its own.

    Attributes:
        own_wraps: For each of those unknowns, whether it is an angle.
        least_dof: The degrees of freedom that its errors have, however few blocks inform them.
    """

    own_wraps: NDArray = np.zeros(0, bool)
    least_dof: float
    family: Candidates

    @abc.abstractmethod
    def __call__(self, units: NDArray) -> Evaluation: ...

    @abc.abstractmethod
    def sketches(self) -> list[Self]:
        """Easier versions, on which the starts descend in turn."""

    @abc.abstractmethod
    def run(self, unit: NDArray) -> Run[Any]:
        """The model's run from the start of the recording."""

    @property
    @abc.abstractmethod
    def data(self) -> PhaseSeries | MeanField: ...

    @property
    @abc.abstractmethod
    def description(self) -> str: ...

    def own_starts(self, units: NDArray) -> NDArray:
        """Random starts for its own unknowns, improved by what the data show."""
        return units
