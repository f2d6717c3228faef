"""Probabilities from counts."""

from typing import Any, NamedTuple

import numpy as np
import scipy
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._support._checks import as_count, plain
from oscred.attractors.settling._classifier import UNRESOLVED


class Estimate(NamedTuple):
    """A probability and its confidence interval."""

    value: NDArray
    low: NDArray
    high: NDArray

    def to_dict(self) -> dict[str, Any]:
        """As plain Python objects."""
        return {name: plain(x) for name, x in self._asdict().items()}


def share_of(
    labels: ArrayLike | None, attractor: int, attractors: int, confidence: float
) -> Estimate:
    """The share p of the n labels on the last axis that name `attractor`, with Wilson's interval.

    Its ends are [p + z²/2n ± z·√(p(1 − p)/n + z²/4n²)]/(1 + z²/n), with z the normal quantile.
    An unresolved run counts against the attractor in the value and the lower end, and for it in
    the upper end.
    """
    as_count("attractor", attractor, least=0, most=attractors - 1)
    labels, confidence = np.asarray(labels), require_confidence(confidence)
    count, z = labels.shape[-1], scipy.special.ndtri((1 + confidence) / 2)

    def end(share: NDArray, sign: int) -> NDArray:
        width = z * np.sqrt(share * (1 - share) / count + (z / (2 * count)) ** 2)
        return np.clip((share + z**2 / (2 * count) + sign * width) / (1 + z**2 / count), 0, 1)

    sure, open_ = (labels == attractor).mean(axis=-1), (labels == UNRESOLVED).mean(axis=-1)
    low, high = end(sure, -1), end(np.minimum(sure + open_, 1), 1)
    return Estimate(sure, np.minimum(low, sure), np.maximum(high, sure))


def require_confidence(confidence: float) -> float:
    if not 0 < confidence < 1:
        raise ValueError(f"`confidence` must lie between 0 and 1, got {confidence}.")
    return confidence
