"""The course of a search for a waveform: one that works, the cheapest, and its verification."""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred._support._warnings import warn
from oscred.attractors._attractor import Attractor
from oscred.control.waveforms._barrier import Barrier
from oscred.control.waveforms._limits import Limits
from oscred.control.waveforms._problem import Problem
from oscred.control.waveforms._result import NearMiss
from oscred.control.waveforms._starts import RandomWaveforms, brought_inside, first_points
from oscred.control.waveforms._trials import Trials
from oscred.solve._status import Status

_ATTEMPTS = 4  # at drawing a waveform that works, each with twice the samples of the last
_MOST_VERIFIED = 3  # of the best local optima, since exact runs are slow
# Wide neighbourhoods of the attractors end the runs sooner. If they mislead, narrower ones follow.
_WIDENINGS = 0.25, 0.05, 0.0


class Outcome(NamedTuple):
    message: str
    u: NDArray | None = None
    error: float | None = None
    near_miss: NearMiss | None = None


def search(
    problem: Problem,
    limits: Limits,
    draw: RandomWaveforms,
    starts: int,
    pieces: int | None,
    tolerance: float,
) -> Outcome:
    if obstacle := problem.cases.obstacle:
        return Outcome(obstacle)
    for widening in _WIDENINGS:
        attempt = _Search(problem, problem.trials(widening), widening, limits, draw, starts)
        if outcome := attempt.outcome(pieces, tolerance):
            return outcome
    raise AssertionError("A search without widening always has an outcome.")


class _Search(NamedTuple):
    problem: Problem
    trials: Trials
    widening: float
    limits: Limits
    draw: RandomWaveforms
    starts: int

    def outcome(self, pieces: int | None, tolerance: float) -> Outcome | None:
        """None if the widened neighbourhoods have misled it."""
        problem, trials, _, limits, draw, starts = self
        nothing = np.zeros((draw.sites * (pieces or draw.pieces), draw.channels))
        if trials(nothing[None]).works[0]:
            if problem.works(nothing, problem.cases.lattice()):
                return Outcome(f"The state reaches {self._aim.name} by itself.", nothing, 0.0)
            return self._unverified()
        points, runs = first_points(
            trials, limits, draw, starts, 1 if limits.is_capped else _ATTEMPTS
        )
        if runs.failed.all():
            raise ValueError("Every run failed. Check the forces, or raise `max_steps`.")
        working, shapes, least_cap = points[runs.works], points[:0], None
        if limits.is_capped and len(working) < starts / 2:
            squeezed, shapes, least_cap = self._squeezed()
            working = np.concatenate([working, squeezed])[:starts]
        if not len(working):
            points = brought_inside(trials, limits, np.concatenate([points, shapes]), 60)
            runs = trials(u := limits.allowed(points))
            if not len(working := points[runs.works]):
                nearest = np.argmin(np.where(runs.failed, np.inf, runs.distance))
                return self._near_miss(u[nearest], least_cap)
        barrier = Barrier(trials, limits, working)
        points = barrier.local_optima(working)
        if self.widening and not self._is_confirmed(barrier, points[:1]):
            return None
        points, error = barrier.refined(points, pieces and pieces * draw.sites, tolerance)
        u = self._verified(barrier, points)
        if u is None and limits.imbalance(limits.waveforms(points[:1]))[0][0] > tolerance**2:
            # It works only with some net charge. The starts have none.
            by_cost = working[np.argsort(limits.log_cost(limits.allowed(working))[0])]
            u, error = self._verified(barrier, by_cost), np.inf
        if u is None:
            return self._unverified()
        if error == np.inf:
            error = None
            warn("The descent lost its way. The waveform works, but may be far from the cheapest.")
        elif error and error > tolerance:
            warn(
                f"With {len(u) // draw.sites} pieces the cost was still falling, and may be "
                f"{error:.1%} too high. If the best stimulus is a brief kick, give a "
                "`max_amplitude`."
            )
        return Outcome(f"This waveform reaches {self._aim.name}, also in a separate run.", u, error)

    @property
    def _aim(self) -> Attractor:
        return self.problem.cases.attractors[self.problem.cases.target]

    def _squeezed(self) -> tuple[NDArray, NDArray, float | None]:
        """From waveforms that exceed the cap: points that work, all shapes, and the least cap."""
        trials, free = self.trials, dataclasses.replace(self.limits, is_capped=False, power=2)
        u, runs = first_points(trials, free, self.draw, self.starts, _ATTEMPTS)
        if not runs.works.any():
            return u[:0], u[:0], None
        barrier = Barrier(trials, free, u[runs.works])
        shapes, caps = barrier.least_peaks(barrier.local_optima(u[runs.works], excess=1.0))
        u = caps.clip(max=1)[:, None, None] * self.limits.waveforms(shapes)
        v = self.limits.coordinates(u, most=1.0)
        return v[trials(u).works], shapes, float(caps.min())

    def _is_confirmed(self, barrier: Barrier, v: NDArray) -> bool:
        """Whether runs that go on until they are certain find the same boundary."""
        scales = barrier.least_scales(v, 3e-4) + np.array([1e-3, -1e-3])
        u = self.limits.allowed(scales[:, None, None] * v)
        return np.array_equal(self.problem.trials(0.0)(u).works, self.trials(u).works)

    def _verified(self, barrier: Barrier, points: NDArray) -> NDArray | None:
        depth = 2e-6 if self.trials.is_double else 1e-3
        for v in points[:_MOST_VERIFIED, None]:
            [scale] = barrier.least_scales(v, depth, lowest=0.9)
            u = self.problem.verified(lambda s, v=v: self.limits.allowed(s * v)[0], scale, depth)
            if u is not None:
                return u
        return None

    def _unverified(self) -> Outcome | None:
        why = "" if (status := self.problem.status) == Status.OK else f": {status.message}"
        message = f"Waveforms that seemed to reach {self._aim.name} failed their verification{why}."
        return None if self.widening else Outcome(message)

    def _near_miss(self, u: NDArray, least_cap: float | None) -> Outcome:
        distances = self.trials(np.stack([u, 0 * u])).distance
        amplitude = least_cap * self.limits.unit if least_cap and 1 < least_cap < np.inf else None
        miss = NearMiss(
            self.problem.waveform(u), float(distances[0]), float(distances[1]), amplitude
        )
        proviso = " with this margin" if self.problem.cases.margin else ""
        remedy = "Allow more time or another channel."
        if amplitude:
            remedy = f"A `max_amplitude` of about {amplitude:.3g} would do."
        message = (
            f"No waveform within the limits was found that reaches {self._aim.name}{proviso}. The "
            f"nearest leaves the state {miss.distance:.3g} from it, against "
            f"{miss.unstimulated:.3g} without a stimulus. {remedy}"
        )
        return Outcome(message, near_miss=miss)
