"""From a run that almost returns to a point of a branch of cycles."""

import numpy as np
from numpy.typing import NDArray

from oscred.continuation.equations._cycles import Cycles, Orbit, even_shares
from oscred.continuation.equations._equations import Guess, Point
from oscred.continuation.family._family import Member
from oscred.continuation.paths._corrector import correct

_ORBIT_SAMPLES = 256
_STEADY = 1e-5  # a run that moves less than this rests, or only turns


def closed_orbit(member: Member, x: NDArray, period: float, may_move: bool = False) -> Point | None:
    """The cycle near the run from x, if there is one with about this period.

    If it `may_move`, a forced cycle keeps its phase and takes the parameter at which that is
    locked. This finds a tongue however narrow it is.
    """
    family = member.family
    times, turns = np.linspace(0, 1, _ORBIT_SAMPLES + 1), bool(member.turns(x))
    samples, frequency = member.trajectory(x, period, _ORBIT_SAMPLES), 0.0
    if not np.isfinite(samples).all():
        return None
    if not family.is_forced and member.gap(samples, x).max() < _STEADY:
        return None
    if turns:
        turning, rates = (
            samples @ member.generator,
            member.motion(samples, period * times[:-1]).rates,
        )
        # The angle is known only up to whole turns, which the mean rate of rotation settles.
        about = period * np.vdot(turning, rates) / np.vdot(turning, turning)
        angle = member.angle(x, member.flow(x[None], period)[0]).item()
        frequency = (angle + 2 * np.pi * np.round((about - angle) / (2 * np.pi))) / period

    def turned_back(states: NDArray, shares: NDArray) -> NDArray:
        return member.turned(states, -frequency * period * shares[:-1, None])

    shares = even_shares(turned_back(samples, times), times, family.knots)
    knots = turned_back(member.flow(np.tile(x, (len(shares) - 1, 1)), period * shares[:-1]), shares)
    orbit = Orbit(knots, period / (member.forcing_period or 1), frequency, member.unit)
    cycles = Cycles.through(family, orbit, shares, turns)
    u = cycles.vector(orbit)
    direction = np.append(np.zeros(len(u) - 1), 1)
    if may_move:
        along = member.motion(knots, period * shares[:-1]).rates.ravel()
        direction = np.append(along / np.linalg.norm(along), np.zeros(len(u) - len(along)))
    point = correct(Guess(cycles, u, direction), precisely=True)
    return point if point and point.equations.is_inside(point.u) else None
