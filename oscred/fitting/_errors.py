"""The covariance of the estimates, and how far the data leave each one free.

With the information I and the scores s_b of independent blocks of the data, the covariance is the
sandwich I⁻¹ (Σ s_b s_bᵀ) I⁻¹. It holds even where the likelihood is not quite right: White (1982),
https://doi.org/10.2307/1912526.
"""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from oscred.fitting._objective import Objective
from oscred.fitting._scoring import ROUGH, Optimum, descend
from oscred.fitting.kalman._innovations import Blocks, Innovations
from oscred.fitting.terms._term import Evaluation

# The bounds count as this much information, which keeps a flat direction finite.
_BOUNDS = 1.0
_DISAGREEING = 0.01  # the chance below which the intervals count as disagreeing
_MOST_LEVERAGE = 0.8  # beyond it, the correction of a score would be mostly noise
# A point fits as well if 2 log L is within this, and is a rival if it lies so many half-widths off.
_AS_WELL, _FAR = 12.0, 3.0
# Half-widths up to these shares, of the bounds or of the value, are too small to doubt.
_SMALL_OF_BOUNDS, _SMALL_OF_VALUE = 0.02, 0.1


class Errors(NamedTuple):
    """In unit coordinates.

    Attributes:
        covariance: That of the unknowns.
        quantiles: For each, the standard errors that make the half-width of a 95% interval.
        from_bounds: For each, the share of its variance that only the bounds limit.
        inflation: How much more the scores vary than the model says.
        disagreement: By what factor a variance was raised, at most, since cycles disagree.
    """

    covariance: NDArray
    quantiles: NDArray
    from_bounds: NDArray
    inflation: float
    disagreement: float = 1.0

    @property
    def half_widths(self) -> NDArray:
        return self.quantiles * np.sqrt(np.diag(self.covariance))

    def half_widths_at(self, confidence: float) -> NDArray:
        dof = scipy.special.stdtridf(0.975, self.quantiles)
        return self.half_widths * scipy.special.stdtrit(dof, (1 + confidence) / 2) / self.quantiles


def errors_at(objective: Objective, best: Optimum) -> Errors:
    """Those of the estimates at an optimum."""
    if not objective.of_kind(Innovations, best.unit):
        return _sandwich(objective, best.blocks)

    def in_blocks(blocks: Blocks) -> Evaluation:
        return objective.each(Innovations, lambda x, _: x.in_blocks(blocks), best.unit)(
            best.unit[None]
        )

    # A few cycles are too few blocks, and the filter has taken out what the oscillators share.
    return _with_disagreement(
        _sandwich(objective, in_blocks("oscillators")), in_blocks("intervals"), objective.count
    )


def _with_disagreement(errors: Errors, by_interval: Evaluation, count: int) -> Errors:
    """Wider for each unknown about which the intervals disagree more than chance would have it.

    One odd cycle, such as the first after a change of medium, acts on all oscillators alike. So
    their number is no protection against it.
    """
    scores, informations = by_interval.gradient[0], by_interval.information[0]
    inverse = (root := inverse_root(informations.sum(axis=0))) @ root.T
    shares = inverse @ informations
    pulls = scores @ inverse - shares @ (inverse @ scores.sum(axis=0))
    # What each interval's pull on the estimates would be on average, since it is part of the fit.
    expected = np.einsum("kij,ji->ki", shares - shares @ shares, inverse).clip(1e-300)
    ratios = (pulls**2).sum(axis=0) / expected.sum(axis=0)
    ratios *= np.diag(inverse) / np.diag(errors.covariance)
    dof = np.maximum(1 / ((expected / expected.sum(axis=0)) ** 2).sum(axis=0) - 1, 2)
    disagree = scipy.special.chdtrc(dof, dof * ratios) < _DISAGREEING
    factors = np.sqrt(np.where(disagree, ratios, 1))
    return errors._replace(
        covariance=errors.covariance * np.outer(factors, factors),
        quantiles=np.maximum(errors.quantiles, disagree * scipy.special.stdtrit(dof, 0.975)),
        disagreement=float(factors[:count].max() ** 2),
    )


def _sandwich(objective: Objective, evaluation: Evaluation) -> Errors:
    """From the scatter of the scores between blocks, where that exceeds the model's own.

    Each score is raised for its own pull on the fit, its leverage.
    """
    scores, informations = evaluation.gradient[0], evaluation.information[0]
    root = inverse_root(informations.sum(axis=0))
    # At a bound the scores have a mean, which is no scatter.
    scores = scores - informations @ (root @ root.T @ scores.sum(axis=0))
    leverages = root.T @ informations @ root
    sizes, axes = np.linalg.eigh(leverages)
    # A block that pulls the fit towards itself has too small a score, by √(1 − leverage).
    along = ((scores @ root)[:, None] @ axes)[:, 0] / np.sqrt(1 - sizes.clip(0, _MOST_LEVERAGE))
    raised = (axes @ along[..., None])[..., 0]
    scatter, directions = np.linalg.eigh(raised.T @ raised)
    # In these coordinates the model's own scatter is 1, and less is taken for luck.
    scatter = np.maximum(scatter, 1)
    factor = root @ directions * np.sqrt(scatter)

    shares = ((root @ leverages) * root).sum(axis=-1)
    # The effective number of blocks that inform each unknown, as in Satterthwaite's formula.
    blocks = shares.sum(axis=0) ** 2 / np.maximum((shares**2).sum(axis=0), 1e-300)
    dof = np.maximum(blocks - 1, min(term.least_dof for term in objective.terms))
    return errors_from(factor @ factor.T, root, dof, float(scatter.mean()))


def errors_from(covariance: NDArray, root: NDArray, dof: NDArray, inflation: float) -> Errors:
    """With Student's quantiles for `dof` degrees of freedom. `root` is of `inverse_root`."""
    inverse = root @ root.T
    from_bounds = _BOUNDS * (inverse**2).sum(axis=1) / np.diag(inverse)
    return Errors(covariance, scipy.special.stdtrit(dof, 0.975), from_bounds, inflation)


def inverse_root(information: NDArray) -> NDArray:
    """R such that RRᵀ is the inverse of the information of the data and the bounds."""
    scale = np.sqrt(np.diag(information) + _BOUNDS)
    sizes, axes = np.linalg.eigh(information / np.outer(scale, scale))
    # What rounding leaves of a flat direction is no information.
    factor = scale[:, None] * axes * np.sqrt(np.where(sizes > 1e-12, sizes, 0))
    axes, sizes, _ = np.linalg.svd(factor)
    return axes / np.sqrt(sizes**2 + _BOUNDS)


def rivals(objective: Objective, optima: list[Optimum], errors: Errors) -> NDArray:
    """Points that fit as well as the best and lie far outside its intervals.

    They are other optima, or lie on a ridge that curves or flattens. Where an interval is wide
    enough for that, its parameter is moved ever further out while the others are fitted again.
    """
    best, widths, count = optima[0], errors.half_widths, objective.count
    limit = best.loss + _AS_WELL * errors.inflation / 2
    found = [x.unit for x in optima[1:] if x.loss < limit]
    sizes = np.abs(objective.values(best.unit)) / np.maximum(objective.high - objective.low, 1e-300)
    is_wide = widths[:count] > np.minimum(_SMALL_OF_BOUNDS, _SMALL_OF_VALUE * sizes)
    is_wide &= errors.from_bounds[:count] < 0.5
    for index, side in ((k, side) for k in np.flatnonzero(is_wide) for side in (-1, 1)):
        to_bound = 1 - best.unit[index] if side > 0 else best.unit[index]
        room = 0.5 if objective.wraps[index] else to_bound
        unit, distance, held = best.unit, _FAR * widths[index], np.arange(objective.size) == index
        # This is a profile likelihood. The others start where their regression on this one points.
        slope = errors.covariance[index] / errors.covariance[index, index]
        while distance < room:
            way = side * distance - objective.offsets(unit, best.unit)[index]
            start = objective.confined(unit + way * slope)
            ends = descend(objective, start[None], ROUGH, held[None])
            if not ends or ends[0].loss > limit:
                break
            slope = objective.offsets(ends[0].unit, unit) / way
            found.append(unit := ends[0].unit)
            distance = room if distance > 0.98 * room else min(2 * distance, 0.99 * room)
    offsets = objective.offsets(np.reshape(found, (-1, objective.size)), best.unit)
    return offsets[(np.abs(offsets) > 0.8 * _FAR * widths)[:, :count].any(axis=1)]
