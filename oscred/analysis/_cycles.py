"""Stable cycles by shooting: free or locked to a forcing, and closed up to a common turning."""

import numpy as np
from numpy.typing import NDArray

from oscred.analysis._attractor import Attractor
from oscred.analysis._manifold import Manifold, into_disc, to_complex, to_real, without

_LONGEST_LOCKING = 16
_RETURNS_TRIED = 3
_FEWEST_SAMPLES, _MOST_SAMPLES = 64, 8192


def stable_cycle(manifold: Manifold, z: NDArray, window: float) -> Attractor | None:
    """The stable cycle that the state z has come close to, if its period is below `window`."""
    for guess in _return_times(manifold, z, window)[:_RETURNS_TRIED]:
        if (closed := _shoot(manifold, z, guess)) is None:
            continue
        point, period, monodromy = closed
        if (divisor := _repetitions(manifold, point, period)) > 1:
            if (closed := _shoot(manifold, point, period / divisor)) is None:
                continue
            point, period, monodromy = closed
        if (cycle := _if_stable(manifold, point, period, monodromy)) is not None:
            return cycle
    return None


def resolve_orbit(manifold: Manifold, cycle: Attractor, error: float) -> tuple[NDArray, float]:
    """The orbit at enough times that chords miss it by less than `error`, and by how much."""
    point, samples = np.atleast_1d(cycle.orbit[0]), _FEWEST_SAMPLES
    while True:
        fine = manifold.trajectory(point, float(cycle.period), 2 * samples)
        orbit, middles = fine[::2], fine[1::2]
        chords = (orbit + manifold.aligned(np.roll(orbit, -1, axis=0), orbit)) / 2
        miss = float(manifold.gap(middles, chords).max())
        if miss < error or samples == _MOST_SAMPLES:
            return orbit, miss
        samples *= 2


def _return_times(manifold: Manifold, z: NDArray, window: float) -> NDArray:
    """The times at which the run from z comes back close to z."""
    if manifold.forcing_period:
        times = manifold.forcing_period * np.arange(1, _LONGEST_LOCKING + 1)
        return times[manifold.gap(manifold.flow(np.tile(z, (len(times), 1)), times), z) < 0.02]
    times = window * np.arange(_MOST_SAMPLES) / _MOST_SAMPLES
    gaps = manifold.gap(manifold.trajectory(z, window, _MOST_SAMPLES), z)
    before, here, after = gaps[:-2], gaps[1:-1], gaps[2:]
    return times[1:-1][(here < before) & (here <= after) & (here < 0.2 * gaps.max())]


def _shoot(manifold: Manifold, z: NDArray, period: float) -> tuple[NDArray, float, NDArray] | None:
    """Newton's method for a closed orbit: its point, its period and its monodromy matrix."""
    size, guess = 2 * manifold.size, period
    delta = 1e-5 if manifold.is_double else 3e-3
    nudges = to_complex(delta * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)]))
    for _ in range(12):
        ends = manifold.flow(z + nudges, period)
        if not np.isfinite(ends).all():
            return None
        if manifold.symmetric:
            ends = ends * np.exp(1j * np.angle(np.vdot(ends[0], z)))
        monodromy = to_real(ends[1 : size + 1] - ends[size + 1 :]).T / (2 * delta)
        if np.abs(ends[0] - z).max() < manifold.accuracy:
            return z, period, monodromy
        # Each neutral direction adds an unknown, and a condition not to move along it.
        neutral = to_real(np.array(_neutral_directions(manifold, z)).reshape(-1, manifold.size))
        corner = np.zeros((len(neutral), len(neutral)))
        matrix = np.block([[monodromy - np.eye(size), neutral.T], [neutral, corner]])
        step = np.linalg.lstsq(matrix, np.pad(to_real(z - ends[0]), (0, len(neutral))))[0]
        z = into_disc(z + to_complex(step[:size]))
        period += 0 if manifold.forcing_period else step[size]
        if not guess / 2 < period < 2 * guess:
            return None
    return None


def _neutral_directions(manifold: Manifold, z: NDArray) -> list[NDArray]:
    """Along the flow if there is no forcing, then along the symmetry if there is one."""
    along_flow = [] if manifold.forcing_period else [manifold.linearise(z[None])[0][0]]
    turns = manifold.symmetric and np.abs(z).max() > 100 * manifold.accuracy
    return along_flow + ([1j * z] if turns else [])


def _repetitions(manifold: Manifold, z: NDArray, period: float) -> int:
    """How many times a closed orbit goes round within `period`."""
    divisors = np.arange(1, _LONGEST_LOCKING + 1)
    if manifold.forcing_period:
        divisors = divisors[round(period / manifold.forcing_period) % divisors == 0]
    ends = manifold.flow(np.tile(z, (len(divisors), 1)), period / divisors)
    return int(divisors[manifold.gap(ends, z) < 100 * manifold.accuracy].max(initial=1))


def _if_stable(
    manifold: Manifold, z: NDArray, period: float, monodromy: NDArray
) -> Attractor | None:
    orbit = manifold.trajectory(z, period, 1024)
    is_still = manifold.gap(orbit, z).max() < 10 * np.sqrt(manifold.accuracy)
    if is_still and not manifold.forcing_period:
        return None
    multiplier = np.abs(without(monodromy, _neutral_directions(manifold, z))).max(initial=0)
    if multiplier > 1 - np.sqrt(manifold.accuracy):
        return None
    frequency = 0.0
    if manifold.symmetric and np.abs(z).max() > 100 * manifold.accuracy:
        path = np.vstack([orbit, manifold.flow(z[None], period)])
        frequency = np.angle(np.sum(path[:-1].conj() * path[1:], axis=1)).sum() / period
    # A smaller multiplier is lost in the error of the finite differences.
    exponent = np.log(max(multiplier, 100 * manifold.accuracy)) / period
    if is_still and manifold.gap(orbit, z).max() < 100 * manifold.accuracy:
        z = np.where(np.abs(z) < 100 * manifold.accuracy, 0, z)
        kind = "rotating" if abs(frequency) > 100 * manifold.accuracy else "fixed point"
        return manifold.attractor(z[None], kind, frequency=frequency, exponent=exponent)
    locking = round(period / manifold.forcing_period) if manifold.forcing_period else 0
    return manifold.attractor(
        orbit, "cycle", locking, frequency=frequency, exponent=exponent, period=period
    )
