"""The stability of a closed orbit, and the rate at which it turns.

The Floquet multipliers are the eigenvalues of the monodromy matrix, the derivative of the flow over
one period. It is kept as a product over segments, since the multipliers may span many decades.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.attractors.equations._shooting import floquet_factors
from oscred.attractors.field._flow_derivative import segment_times, segments
from oscred.attractors.field._phase_space import PhaseSpace
from oscred.numerics._matrix_products import log_multipliers, with_neutral

# A segment that contracts more than this would lose its digits in the solver's tolerance. It is
# split into so many parts, at most so many times over.
_MOST_CONTRACTION, _PARTS, _SPLITS = 1e-3, 8, 5


class Floquet(NamedTuple):
    """`exponent` is the largest but for those that are zero, and `knots` are on the orbit."""

    exponent: float
    frequency: float
    multipliers: NDArray
    transverse: NDArray
    knots: NDArray


def floquet(space: PhaseSpace, x: NDArray, period: float) -> Floquet | None:
    """For the orbit through x. None if a run fails."""
    times = segment_times(space, period)
    for splits in range(_SPLITS + 1):
        knots = space.flow(np.tile(x, (len(times) - 1, 1)), times[:-1])
        ends, jacobians, angles, contractions = segments(space, knots, times)
        if not np.isfinite(jacobians).all():
            return None
        # The orbit closes only up to this rotation, which the last segment undoes.
        turn = space.angle(x, ends[-1]).item() if space.turns(x) else 0.0
        jacobians[-1] = space.turned(jacobians[-1].T, -turn).T
        factors = floquet_factors(jacobians, space.neutral_directions(knots))
        is_coarse = np.linalg.norm(factors, axis=(1, 2)) < _MOST_CONTRACTION
        if not factors.size or not is_coarse.any() or splits == _SPLITS:
            logs = log_multipliers(factors, keep_small=True)
            return Floquet(
                np.real(logs[0]) / period if len(logs) else 0.0,
                _whole_turn(space.z1(knots), angles.sum(0), turn) / period,
                with_neutral(logs, space.size - len(logs)),
                contractions.sum(0) / period,
                knots,
            )
        finer = np.linspace(times[:-1][is_coarse], times[1:][is_coarse], _PARTS + 1)
        times = np.union1d(times, finer)
    return None


def _whole_turn(z1: NDArray, angles: NDArray, turn: float) -> float:
    """`turn`, with the full circles of the population that stays furthest from incoherence."""
    lead = np.argmax(np.round(np.abs(z1).min(axis=0), 6))
    return turn + 2 * np.pi * np.round((angles[lead] - turn) / (2 * np.pi))
