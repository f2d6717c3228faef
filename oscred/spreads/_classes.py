"""A spread of frequencies as a few classes of oscillators with complex frequencies.

The moments Z_n(ν) of the oscillators with the frequency ν are analytic and at most 1 in modulus in
the upper half-plane. So by residues a rational density turns their mean into a sum:

    g(ν) ≈ Im Σ_k w_k / (π(ν − ν_k))    gives    Z_n = ∫ g(ν) Z_n(ν) dν ≈ Σ_k w_k Z_n(ν_k).

Under given forces, that sum is off by at most ∫|Δg| dν, at any time.

The ν_k are found as the nodes of Gauss's rule are, with bounded analytic functions f_i in place of
polynomials: they are the eigenvalues of ∫ν·g·f_i·f_j dν relative to ∫g·f_i·f_j dν, on the leading
singular vectors of the latter. Compare Mayo and Antoulas, Linear Algebra Appl. 425, 634 (2007),
https://doi.org/10.1016/j.laa.2007.03.008. The weights w_k then follow from least squares.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from oscred._support._types import EitherArray
from oscred.spreads._table import Function, Table

MOST_CLASSES = 128
_DEPTH = 5.0  # of the pole of each f_i below the axis, in half-widths of its part of the range
_PATIENCE = 12  # longer lists of classes that are tried after the best so far
_REWEIGHTINGS = 4  # which turn least squares into nearly the least ∫|Δg| dν
_FARTHEST = 1e4  # of the samples beside the range, in its lengths
_LEAST_SCALE = 1e-5  # keeps a change of coordinates well within the precision


class Classes(NamedTuple):
    """The last axis counts the classes, and any axis before it the populations.

    Attributes:
        frequencies: The ν_k.
        weights: The w_k, which sum to 1.
        labels: The ν_k at a standard width and centre, which say what each class stands for.
        scales: How much a change of each class counts in a distance: about |w_k|/‖w‖.
    """

    frequencies: EitherArray
    weights: EitherArray
    labels: EitherArray
    scales: EitherArray

    @property
    def size(self) -> int:
        """Their number."""
        return self.weights.shape[-1]


@dataclasses.dataclass(frozen=True)
class StandardClasses:
    """Those of a spread at its standard width and centre, with their ∫|Δg| dν to two digits.

    They are constants of a program. Their last digits differ between processors, so they stay out
    of the text by which a store recognises its job.
    """

    frequencies: tuple[complex, ...] = dataclasses.field(repr=False)
    weights: tuple[complex, ...] = dataclasses.field(repr=False)
    error: float

    @staticmethod
    def of(frequencies: NDArray, weights: NDArray, error: float) -> "StandardClasses":
        """The heaviest class comes first."""
        order = np.lexsort([np.real(frequencies), -np.log(abs(weights)).round(2)])
        numbers = (tuple(x[order].astype(complex).tolist()) for x in (frequencies, weights))
        return StandardClasses(*numbers, error=float(f"{error:.1e}"))

    def at(self, center: EitherArray, width: EitherArray) -> Classes:
        """For arrays of one shape, which the classes then have before their own axis."""
        shape = *center.shape, len(self.weights)
        labels, weights = (np.broadcast_to(x, shape) for x in (self.frequencies, self.weights))
        scales = np.maximum(abs(weights) / np.linalg.norm(self.weights), _LEAST_SCALE)
        return Classes(center[..., None] + width[..., None] * labels, weights, labels, scales)


def fitted_classes(density: Function, low: float, high: float, tolerance: float) -> StandardClasses:
    """About the fewest that meet the tolerance, or else the best.

    The density has the mass 1, a width of about 1, and is zero outside the range.
    """
    table = Table.of(density, low, high, tolerance / 30)
    nodes = table.nodes.ravel()
    # Beside the range, the samples crowd towards its ends as much as those within it do.
    gaps = (high - low) * np.geomspace(_FARTHEST, (nodes[0] - low) / (high - low), 160)
    beyond = (high - low) * np.geomspace((high - nodes[-1]) / (high - low), _FARTHEST, 160)
    x = np.concatenate([low - gaps, nodes, high + beyond])

    tried: list[StandardClasses] = []
    for poles in _candidates(table):
        tried.append(_with_weights(density, x, poles))
        best = np.argmin([classes.error for classes in tried])
        if tried[-1].error <= tolerance or len(tried) - best > _PATIENCE:
            break
    return min(tried, key=lambda classes: classes.error)


def _candidates(table: Table) -> Iterator[NDArray]:
    """Ever longer lists of the ν_k."""
    nodes, masses = table.nodes.ravel(), table.masses.ravel()
    middles, halves = table.halvings()
    depths = _DEPTH * halves[:, None]
    f = np.vstack([np.ones_like(nodes), depths / (nodes - middles[:, None] + 1j * depths)])
    left, sizes, right = np.linalg.svd((f * masses) @ f.T)
    shifted = left.conj().T @ ((f * masses * nodes) @ f.T) @ right.conj().T
    for count in range(1, min(MOST_CLASSES + 1, len(sizes))):
        # An even density has pairs of equal singular values. Half a pair would tilt it.
        if sizes[count] < 0.999 * sizes[count - 1]:
            roots = np.sqrt(sizes[:count])
            poles = np.linalg.eigvals(shifted[:count, :count] / np.outer(roots, roots))
            if (poles.imag > 0).any():
                yield poles[poles.imag > 0]


def _with_weights(density: Function, x: NDArray, poles: NDArray) -> StandardClasses:
    # A pole near the axis is a narrow peak, which the samples must not miss.
    around = np.real(poles)[:, None] + np.imag(poles)[:, None] * np.tan(np.linspace(-1.4, 1.4, 11))
    x = np.unique(np.append(x, around))
    g, dx = density(x), np.gradient(x)

    # With w_0 = 1 − Σ w_k, the other weights are free.
    poles = poles[np.argsort(-np.imag(poles))]
    first, *others = 1 / (np.pi * (x - poles[:, None]))
    basis = np.reshape(others, (-1, len(x))).T - first[:, None]
    basis, target = np.hstack([basis.imag, basis.real]), g - first.imag
    sizes = dx @ abs(basis)
    # At first, the error may be largest where the nearest pole is nearest.
    emphasis = np.sqrt(dx * abs(x[:, None] - poles).min(axis=1))
    parts, misses = np.zeros(len(sizes)), abs(target)
    for _ in range(_REWEIGHTINGS):
        parts = np.linalg.lstsq(basis / sizes * emphasis[:, None], target * emphasis)[0] / sizes
        misses = abs(basis @ parts - target)
        envelope = scipy.ndimage.maximum_filter1d(misses, 15) + 1e-300
        emphasis = np.sqrt(dx / envelope * envelope.min())
    weights = parts[: len(others)] + 1j * parts[len(others) :]
    return StandardClasses.of(poles, np.append(1 - weights.sum(), weights), dx @ misses)
