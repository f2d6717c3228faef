"""Why an estimate may be off, in words."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from oscred._support._console import counted, listed
from oscred.fitting._errors import Errors
from oscred.fitting._estimates import Estimates
from oscred.fitting._objective import Objective
from oscred.fitting._scoring import Optimum
from oscred.fitting.checks._residuals import Residuals
from oscred.fitting.kalman._innovations import Innovations
from oscred.fitting.terms._likelihood import Likelihood

_ROUGH = 0.07  # of the value; with a longer half-width, 10% is within three standard errors
_MANY_LEFT_OUT = 0.1
_FEW_OSCILLATORS = 30
_COARSE = 3.0

BURSTS = (
    "The rhythm comes in bursts. No single run of a model without random input does that, so the "
    "estimates describe at most one of them."
)


def of_search(
    objective: Objective, best: Optimum, unit: NDArray, estimates: Estimates
) -> Iterator[str]:
    """Where the search has not converged, or has ended on a bound."""
    if not best.is_converged:
        yield "The search did not converge. Try narrower `bounds` or more `starts`."
    count = objective.count
    distances = np.where(objective.wraps[:count], 1, np.minimum(unit, 1 - unit)[:count])
    widths = (estimates.high - estimates.low) / np.maximum(objective.high - objective.low, 1e-300)
    is_stuck = (distances < np.maximum(0.02 * widths, 1e-6)) & ~estimates.is_undetermined
    for k in np.flatnonzero(is_stuck):
        bound = (objective.low if unit[k] < 0.5 else objective.high)[k]
        yield (
            f"{estimates.labels[k]} lies on its bound, {bound:g}. Unless nothing beyond is "
            "possible, widen it; the other intervals assume it."
        )


def of_series(terms: Sequence[Likelihood | Innovations]) -> Iterator[str]:
    """Where there are too few oscillators, or too many were left out."""
    fewest = min((np.bincount(term.series.populations).min() for term in terms), default=np.inf)
    if fewest < _FEW_OSCILLATORS:
        yield (
            f"A population has only {counted(int(fewest), 'oscillator')}. The likelihood is that "
            "of many, and errs by about one part in their number."
        )
    if any(len(x.series.arrhythmic) > _MANY_LEFT_OUT * len(x.series.names) for x in terms):
        yield (
            "Many oscillators were left out as arrhythmic. If they are only the noisiest, the "
            "noise comes out too low, perhaps by more than 10%."
        )


def of_filtering(pairs: list[tuple[Innovations, NDArray]], errors: Errors) -> Iterator[str]:
    """Where the Kalman filter is rough."""
    if any(term.series._smoothings and term.has_jumps(unit) for term, unit in pairs):
        yield (
            "Jumps within a cycle are followed only roughly, so the noise and the coupling may be "
            "off by 15% beyond their intervals."
        )
    if max(term.coarseness(unit) for term, unit in pairs) > _COARSE:
        yield (
            "The forces act faster than the phases are read. So the coupling, the noise and the "
            "spread may all be off by more than their intervals, though hardly their ratios."
        )
    if errors.disagreement > 1:
        yield "The cycles disagree by more than chance, and the intervals allow for that."


def of_sharing(found: list[Residuals]) -> Iterator[str]:
    """A shift of all phases by δ widths of their kernel gives <Im u> = δ/2, and adds δ²/2 to γ."""
    counts = np.hstack([np.count_nonzero(x.u, axis=1) for x in found]).clip(min=1)
    squares = (np.hstack([np.imag(x.u).sum(axis=1) for x in found]) / counts) ** 2
    excess = 2 * squares - 1 / counts
    if excess.mean() > max(2 * excess.std() / len(excess) ** 0.5, (2 / counts.sum()) ** 0.5):
        yield (
            "The oscillators share a jitter, as those of a finite population do. It adds about "
            f"{float(f'{100 * excess.mean():.1g}'):g}% to the estimate of their noise."
        )


def of_smoothing(
    terms: Sequence[Likelihood | Innovations],
    plain: NDArray,
    estimates: Estimates,
    is_converged: bool,
) -> Iterator[str]:
    """`plain` are the values before the correction."""
    smoothings = [x for term in terms for x in term.series._smoothings]
    name, memory = smoothings[0].name, max(x.memory for x in smoothings)
    span = " ".join(filter(None, [f"{memory:.3g}", terms[0].series.time_unit]))
    if not is_converged:
        yield (
            f"The estimates may be off by far more than their intervals: {name} smooths the phases "
            f"over {span}, and no simulation of the model gave phases like these."
        )
        return
    sizes, widths = np.abs(estimates.values), (estimates.high - estimates.low) / 2
    is_clear = (sizes > widths) & ~estimates.is_undetermined
    shifts = np.where(is_clear, plain / np.where(is_clear, estimates.values, 1) - 1, 0)
    worst = np.abs(shifts).argmax()
    yield (
        f"{name.capitalize()} smooths the phases over {span}. Its bias was measured on simulated "
        "data and removed"
        + (
            f" ({shifts[worst]:+.0%} in {estimates.labels[worst]})"
            if abs(shifts[worst]) >= 0.01
            else ""
        )
        + "."
    )
    sizes = np.where(estimates.is_angle, np.pi, sizes)
    if rough := [estimates.labels[k] for k in np.flatnonzero(widths > _ROUGH * sizes)]:
        yield (
            f"{listed(rough)} may be off by more than 10%, since {name} hides faster motion, and "
            "too little that is slower remains. A longer recording, a wider band, or the "
            "recovery from a perturbation would show more."
        )
