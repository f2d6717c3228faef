"""Statistics of the phases' residuals, each of which has the mean 0 if the model is right.

With z the centre of the predicted kernel and w the measured point, u = (w − z)/(1 − z*w)·|z|/z is
then uniform on the circle, and independent of all that came before. Im u says that an oscillator
ran ahead, and −Re u that it strayed far. For a Kalman filter, u = −e^{2πiF} is the same thing, with
F the share of the predicted distribution that lies below the reading.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.fitting.kalman._innovations import Innovations
from oscred.fitting.terms._likelihood import Likelihood
from oscred.numerics import _voigt

FEWEST_INTERVALS = 4
_MOST_RESIDUALS, _FEWEST_OSCILLATORS = 2**20, 64
_MANY = 60  # degrees of freedom, where the oscillators count and not the intervals
_SLIGHT_CORRELATION, _FILTER_ALLOWANCE = 0.1, 0.05


class Statistic(NamedTuple):
    """`allowance` is what a finite population may add to the `value`, at the order 1/N."""

    kind: str
    value: float
    error: float
    dof: float
    allowance: float


class Residuals(NamedTuple):
    """Of one population, with axes (interval, oscillator). Both are 0 where a phase is missing.

    `miss` is the mean distance of a phase from the model's prediction. `allowance` is how far an
    approximate likelihood, and a real instrument, may move a statistic.
    """

    u: NDArray
    starts: NDArray
    miss: float
    allowance: float = 0.0


def residuals(term: Likelihood | Innovations, unit: NDArray) -> list[Residuals]:
    """For each population."""
    return _of_filter(term, unit) if isinstance(term, Innovations) else _of_kernels(term, unit)


def _of_filter(term: Innovations, unit: NDArray) -> list[Residuals]:
    found, tracks = term.predicted(unit), term.tracks
    is_there = tracks.measured.is_predicted
    shares = _voigt.share_below(found.innovation, found.deviation, found.width)
    u, x, misses = (
        np.where(is_there, each, 0)[is_there.any(axis=1)]
        for each in (
            -np.exp(2j * np.pi * shares),
            tracks.cos[0] + 1j * tracks.sin[0],
            abs(found.innovation),
        )
    )
    groups = (tracks.populations == p for p in np.unique(tracks.populations))
    miss = float(misses.sum() / is_there.sum())
    return [Residuals(u[:, k], x[:, k], miss, _FILTER_ALLOWANCE) for k in groups]


def _of_kernels(term: Likelihood, unit: NDArray) -> list[Residuals]:
    """Of so many oscillators as a test can use."""
    rows, maps = term.rows[term.skipped :], term.maps(unit[None])[0][0]
    columns = term.some_columns(max(_MOST_RESIDUALS // len(rows), _FEWEST_OSCILLATORS))
    found = []
    # Single precision is ample, and several times faster.
    for population, (Q, y, s) in enumerate(maps.astype(np.complex64).transpose(1, 2, 0)[..., None]):
        own = columns[term.series.populations[columns] == population]
        points = _on_circle(term.series.phases[np.ix_(rows, own)])
        x, w = points[:-1], points[1:]
        a = x + s.conj()
        z = Q + y * a * (1 / (a.real**2 + a.imag**2))
        distances = np.abs(w - z)
        with np.errstate(all="ignore"):
            # As |w| = 1, the fraction is w* (w − z)²/|w − z|².
            u = (w - z) ** 2 * (w * z).conj() * (1 / (distances**2 * np.abs(z)))
        is_there = np.isfinite(u)
        u, x = (np.where(is_there, each, 0) for each in (u, x))
        found.append(Residuals(u, x, float(np.nanmean(distances))))
    return found


def _on_circle(phases: NDArray) -> NDArray:
    angles = (phases - 2 * np.pi * np.rint(phases / (2 * np.pi))).astype(np.float32)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).view(np.complex64)[..., 0]


def statistics(found: list[Residuals]) -> list[Statistic]:
    """Those of each population that has enough intervals."""
    # A shared jitter adds to γ. Where it differs between recordings, one γ cannot suit them all.
    jitters = [2 * np.var(np.imag(x.u).mean(axis=1)) for x in found if len(x.u)]
    unequal = float(np.ptp(jitters)) / 2 if jitters else 0.0
    return [
        x._replace(allowance=x.allowance + each.allowance + unequal * (x.kind == "drift"))
        for each in found
        if len(each.u) >= FEWEST_INTERVALS
        for x in _statistics(each.u, each.starts)
    ]


def _statistics(u: NDArray[np.complex128], x: NDArray[np.complex128]) -> Iterator[Statistic]:
    """The tests of one population, from its residuals u and the phases x = e^{iφ} they start from.

    | Kind | Is the mean of |
    | --- | --- |
    | tails, skew | Re u² and Im u², which vanish for Cauchy increments |
    | successive | the product of Im u in two intervals that follow each other |
    | lasting, unequal | an oscillator's late residuals times its early ones |
    | second harmonic | Im u·x², less what the model's own harmonics explain |
    | drift | Im u·x and u, which a missing force would shift |
    | changing | the correlation of those from one interval to the next |
    """
    is_there = u != 0
    counts = is_there.sum(axis=1)

    def mean(values: NDArray) -> NDArray[np.complex128]:
        return values.sum(axis=1).astype(np.result_type(values, float)) / np.maximum(counts, 1)

    common = mean(u)
    allowance = float(np.mean(1 / np.maximum(counts, 1)))

    def test(kind: str, sums: NDArray, weights: NDArray, variance: float, dof: float) -> Statistic:
        """From a sum for each interval, and the variance of each term if all were independent."""
        total = max(weights.sum(), 1)
        value = sums.sum() / total
        scatter = ((sums - value * weights) ** 2).sum() * len(sums) / max(len(sums) - 1, 1)
        error = np.sqrt(max(scatter, variance * total)) / total
        return Statistic(kind, float(value), float(error), dof, allowance)

    # What all the oscillators share in an interval shows in u² by its square.
    square = counts * (mean(u * u) - common**2)
    yield test("tails", square.real, counts, 0.5, _MANY)
    yield test("skew", square.imag, counts, 0.5, _MANY)

    centred = (u - common[:, None].astype(u.dtype)) * is_there
    ahead, pairs = centred.imag, (is_there[1:] & is_there[:-1]).sum(axis=1)
    yield test("successive", 2 * (ahead[1:] * ahead[:-1]).sum(axis=1), pairs, 1, _MANY)
    half = len(u) // 2
    # Oscillators too fast to lock stray so far that Im u is small again. This counts them fully.
    far = np.sign(u.imag) * (1 - u.real) * np.float32(3**-0.5)
    far = (far - mean(far)[:, None].astype(far.dtype)) * is_there
    for kind, part in (("lasting", ahead), ("lasting", far), ("unequal", centred.real)):
        early = part[: half - 1].sum(axis=0)  # and a pause, after which smoothing is forgotten
        early = early / np.sqrt(np.mean(early**2) / 2 + 1e-30)
        yield test(kind, (part[half:] * early).sum(axis=1), counts[half:], 1, _MANY)

    few, x2, ahead = len(u) - 1, x * x, u.imag
    z1, z2, z3 = mean(x), mean(x2), mean(x2 * x)
    first = mean(ahead * x)
    # The second harmonic, less its regression on x, 1 and x*, which the model has.
    one, overlap = np.full(len(u), 1 + 1e-4), np.column_stack([z1, z2, z3])
    gram = np.array([[one, z1.conj(), z2.conj()], [z1, one, z1.conj()], [z2, z1, one]])
    shares = np.linalg.solve(gram.transpose(2, 0, 1), overlap[..., None])[..., 0]
    lower = np.column_stack([first, common.imag, first.conj()])
    second = mean(ahead * x2) - (shares * lower).sum(axis=1)
    left = float(np.mean(1 - (shares * overlap.conj()).sum(axis=1).real))
    for harmonic in (second, second * np.exp(-1j * np.angle(z2))):
        for part in (harmonic.real, harmonic.imag):
            yield test("second harmonic", counts * part, counts, left / 4, few)
    turning = first * np.exp(-1j * np.angle(z1))
    shared = [common.real, common.imag, turning.real, turning.imag]
    for part in [*shared, first.real, first.imag]:
        yield test("drift", counts * part, counts, 0.1, few)
    for part in (each - each.mean() for each in shared):
        correlation = float(part[1:] @ part[:-1] / (part @ part + 1e-30))
        error = np.sqrt((1 - correlation**2) / len(u))
        yield Statistic("changing", correlation, error, few, _SLIGHT_CORRELATION)
