"""Basin entropy (Daza, Wagemakers, Georgeot, Guéry-Odelin and Sanjuán, 2016)."""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from oscred._support._checks import as_count
from oscred._support._warnings import warn
from oscred.attractors.settling._classifier import UNRESOLVED


class Entropy(NamedTuple):
    """Means of −Σ p ln p, where p are the shares of the basins in a box of cells.

    Attributes:
        basin: Over all boxes.
        boundary: Over those that hold more than one basin, or 0 if there are none. A value above
            ln 2 shows a fractal boundary, which takes three basins or more.
    """

    basin: float
    boundary: float


def entropy_of(labels: NDArray, box: int) -> Entropy:
    """Cells beyond the last whole box of an axis are left out, and so are unresolved ones."""
    box = as_count("box", box, least=2, most=max(min(labels.shape), 2))
    if min(labels.shape) < box:
        raise ValueError(f"Entropy needs two cells or more on every axis, got {labels.shape}.")
    whole = labels[tuple(slice(size - size % box) for size in labels.shape)]
    # Each axis is split in two: which box, and which cell within it.
    boxes = whole.reshape([x for size in whole.shape for x in (size // box, box)])
    within = tuple(range(1, boxes.ndim, 2))
    if unresolved := np.count_nonzero(whole == UNRESOLVED):
        warn(f"The entropy leaves out {unresolved} of {whole.size} cells, which are unresolved.")
    counts = np.array([(boxes == k).sum(within).ravel() for k in range(max(whole.max(), 0) + 1)])
    counts = counts[:, counts.any(axis=0)]
    if not counts.size:
        return Entropy(np.nan, np.nan)
    entropies = scipy.special.entr(counts / counts.sum(axis=0)).sum(axis=0)
    mixed = entropies[entropies > 0]
    return Entropy(float(entropies.mean()), float(mixed.mean()) if len(mixed) else 0.0)
