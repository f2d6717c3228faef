"""The likelihood of what all oscillators of a population do together.

Real tissue speeds up and slows down as a whole, for reasons that no model has. What the model
leaves of the mean frequency in successive spans is therefore taken for an autoregression.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_MOST_SPANS = 10
_CORRELATIONS = np.linspace(0, 0.7, 8)


def pooling(lengths: NDArray) -> NDArray:
    """The matrix that averages over a few spans of the intervals that have a length.

    From one short interval to the next, a jitter would hide the slow drift.
    """
    rows = np.flatnonzero(lengths)
    spans = np.array_split(rows, min(len(rows), _MOST_SPANS))
    weights = np.array([lengths * np.isin(np.arange(len(lengths)), span) for span in spans])
    return weights / weights.sum(axis=1, keepdims=True)


class CommonDrift(NamedTuple):
    """Each field has an entry for each population.

    Attributes:
        deviation: The standard deviation of the drift in frequency.
        correlation: That between successive spans.
        lasting: The variance of the mean of the oscillators' own frequencies.
    """

    deviation: NDArray
    correlation: NDArray
    lasting: NDArray

    @staticmethod
    def of(rates: NDArray, lasting: NDArray, least: float) -> "CommonDrift":
        """From the frequencies that are left, with axes (span, population)."""
        dof, deviations, likelihoods = max(len(rates) - 1, 1), [], []
        for correlation in _CORRELATIONS:
            unit = CommonDrift(*np.multiply.outer([1, correlation, 0], np.ones(len(lasting))))
            errors, constant = unit.whitened(rates), unit.whitened(np.ones(rates.shape))
            size = (constant**2).sum(axis=0)
            errors -= constant * (errors * constant).sum(axis=0) / size
            deviations.append(np.maximum(np.sqrt((errors**2).sum(axis=0) / dof), least))
            # The restricted likelihood, which allows for the mean that was taken out.
            scale = deviations[-1] * np.sqrt(1 - correlation**2)
            likelihoods.append(-dof * np.log(scale) - np.log(size) / 2)
        chosen = np.argmax(np.round(likelihoods, 9), axis=0)  # of equal ones, the least
        deviation = np.array(deviations)[chosen, np.arange(len(lasting))]
        return CommonDrift(deviation, _CORRELATIONS[chosen], lasting)

    def whitened(self, rates: NDArray) -> NDArray:
        """Independent numbers of variance 1, from rates that end with (span, population)."""
        errors, constant = (self._innovations(x) for x in (rates, np.ones(rates.shape[-2:])))
        # The lasting part shrinks whatever lies along a constant.
        size = (constant**2).sum(axis=0)
        along = (errors * constant).sum(axis=-2, keepdims=True) / size
        return errors - constant * along * (1 - 1 / np.sqrt(1 + self.lasting * size))

    def _innovations(self, rates: NDArray) -> NDArray:
        later = rates[..., 1:, :] - self.correlation * rates[..., :-1, :]
        later = later / np.sqrt(1 - self.correlation**2)
        return np.concatenate([rates[..., :1, :], later], axis=-2) / self.deviation
