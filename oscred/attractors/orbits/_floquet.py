"""The stability of a closed orbit, and the rate at which it turns, from its variations."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.attractors._manifold import Manifold, across
from oscred.models._regime import nodes_between
from oscred.numerics._matrix_products import log_multipliers, with_neutral

_SEGMENTS, _SPLITS, _PARTS = 48, 5, 8
_AVERAGED_PIECES = 32
# A segment that contracts more than this would lose its digits in the solver's tolerance.
_MOST_CONTRACTION = 1e-3


class Floquet(NamedTuple):
    """`exponent` is the largest but for those that are zero, and `knots` are on the orbit."""

    exponent: float
    frequency: float
    multipliers: NDArray
    transverse: NDArray
    knots: NDArray


def floquet(manifold: Manifold, x: NDArray, period: float) -> Floquet | None:
    """For the orbit through x. None if a run fails.

    The monodromy matrix is a product over segments, each taken across the neutral directions. A
    multiplier of 1e-100 then keeps its digits beside the multipliers that are 1.
    """
    times = np.union1d(np.linspace(0, period, _SEGMENTS + 1), manifold.edges_until(period))
    vary = manifold.variations
    if manifold.span:  # each end of a segment cuts the series of the past
        times, vary = np.array([0, period]), functools.partial(_by_differences, manifold)
    for splits in range(_SPLITS + 1):
        knots = manifold.flow(np.tile(x, (len(times) - 1, 1)), times[:-1])
        ends, jacobians, angles, contractions = vary(knots, times[:-1], times[1:])
        if not np.isfinite(jacobians).all():
            return None
        turn = manifold.angle(x, ends[-1]).item() if manifold.turns(x) else 0.0
        jacobians[-1] = manifold.turned(jacobians[-1].T, -turn).T
        bases = np.array([*map(across, manifold.neutral_directions(knots))])
        factors = np.roll(bases, -1, axis=0).mT @ jacobians @ bases
        coarse = np.linalg.norm(factors, axis=(1, 2)) < _MOST_CONTRACTION
        if not factors.size or not coarse.any() or splits == _SPLITS:
            logs = log_multipliers(factors, keep_small=True)
            return Floquet(
                np.real(logs[0]) / period if len(logs) else 0.0,
                _whole_turn(manifold.z1(knots), angles.sum(0), turn) / period,
                with_neutral(logs, manifold.size - len(logs)),
                contractions.sum(0) / period,
                knots,
            )
        times = np.union1d(times, np.linspace(times[:-1][coarse], times[1:][coarse], _PARTS + 1))
    return None


def _by_differences(
    manifold: Manifold, x: NDArray, t0: NDArray, t1: NDArray
) -> tuple[NDArray, ...]:
    """`Manifold.variations` from exact runs, which with delays are far quicker than tangents."""
    delta, parts = 1e-5 if manifold.is_double else 3e-3, []
    for row, start, end in zip(x, t0, t1, strict=True):
        nudges = delta * np.diag(np.where(row > 0, -1.0, 1.0))  # inwards, as the rim is near
        ends = manifold.flow(np.vstack([row, row + nudges, row + 2 * nudges]), end - start, start)
        near, far = np.split(ends[1:] - ends[0], 2)
        edges = manifold.edges_until(t1[-1]).clip(start, end)
        edges = np.union1d(np.linspace(start, end, _AVERAGED_PIECES + 1), edges)
        times, weights = nodes_between(edges)
        path = manifold.flow(np.tile(row, (len(times), 1)), times - start, start)
        z = manifold.z1(np.vstack([row, path, ends[0]]))
        turned = np.angle(z[1:] * z[:-1].conj()).sum(axis=0)
        contraction = weights @ manifold.motion(path, times).transverse
        parts.append((ends[0], (2 * near - far / 2).T / np.diag(nudges), turned, contraction))
    return tuple(map(np.array, zip(*parts, strict=True)))


def _whole_turn(z1: NDArray, angles: NDArray, turn: float) -> float:
    """`turn`, with the full circles of the population that stays furthest from incoherence."""
    lead = np.argmax(np.round(np.abs(z1).min(axis=0), 6))
    return turn + 2 * np.pi * np.round((angles[lead] - turn) / (2 * np.pi))
