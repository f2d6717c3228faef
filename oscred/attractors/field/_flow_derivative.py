"""The derivative of the flow by its starting state, over the segments of an orbit.

It comes from the variational equations V' = J(x(t))·V where that is cheap. With delays those would
step the stiff series of the past, so differences of exact runs take their place.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._compiler import compiled
from oscred._support._math import abs2
from oscred.attractors.field._phase_space import PhaseSpace
from oscred.attractors.field._vector_field import Variation, VectorField, transverse_rates
from oscred.batch._in_batches import in_batches, rows_that_fit
from oscred.dynamics._system import System, Variables
from oscred.models._regime import nodes_between
from oscred.solve._settings import Settings
from oscred.solve._status import nan_unless_ok

STEPPER_COPIES = 8  # a run with tangents needs so many times the memory of a Jacobian
_SEGMENTS = 48  # of a cycle at first. Within each, few digits are lost to contraction.
_AVERAGED_PIECES = 32  # of a run, for Gauss's quadrature along it
# By the order of a difference, in double and in single precision: the step at which its own error
# is about that of the runs.
_STEPS = {1: (1e-7, 1e-3), 2: (1e-5, 3e-3)}


class Segments(NamedTuple):
    """For each: the state at its end, ∂end/∂start, how far each Z_1 turned, and ∫Λ dt."""

    ends: NDArray
    jacobians: NDArray
    angles: NDArray
    contractions: NDArray


def segment_times(space: PhaseSpace, period: float) -> NDArray:
    """The ends of the segments of a cycle. With delays there is one, as each cuts the past."""
    if space.memory_time:
        return np.array([0, period])
    return np.union1d(np.linspace(0, period, _SEGMENTS + 1), space.edges_until(period))


def segments(space: PhaseSpace, knots: NDArray, times: NDArray) -> Segments:
    """From each knot at its time to the next time."""
    if space.memory_time:
        parts = (_by_runs(space, *row) for row in zip(knots, times[:-1], times[1:], strict=True))
        return Segments(*map(np.array, zip(*parts, strict=True)))
    return by_tangents(space, knots, times)


def by_tangents(space: PhaseSpace, knots: NDArray, times: NDArray) -> Segments:
    """`segments` by the variational equations. With delays, they are those of the series."""
    call, size = _by_tangents.given((space.field, space.settings)), STEPPER_COPIES * space.size**2
    return Segments(*in_batches(call, knots, times[:-1], times[1:], size=rows_that_fit(size)))


def by_differences(
    space: PhaseSpace, x: NDArray, duration: float, start: float = 0.0, order: int = 1
) -> tuple[NDArray, NDArray]:
    """The end of the run from x and ∂end/∂x, from runs that need no program of their own.

    The differences are one-sided and point inwards, since beyond the unit circle there is no state.
    """
    steps = np.where(x > 0, -1.0, 1.0) * _STEPS[order][not space.is_double]
    starts = [x, *(x + k * np.diag(steps) for k in range(1, order + 1))]
    ends = space.flow(np.vstack(starts), duration, start)
    near, *far = np.split(ends[1:] - ends[0], order)
    change = 2 * near - far[0] / 2 if far else near
    return ends[0], change.T / steps


def _by_runs(space: PhaseSpace, x: NDArray, start: float, end: float) -> tuple[NDArray, ...]:
    last, jacobian = by_differences(space, x, end - start, start, order=2)
    edges = space.edges_until(end + (space.forcing_period or 0)).clip(start, end)
    times, weights = nodes_between(np.union1d(np.linspace(start, end, _AVERAGED_PIECES + 1), edges))
    path = space.flow(np.tile(x, (len(times), 1)), times - start, start)
    z1 = space.z1(np.vstack([x, path, last]))
    angles = np.angle(z1[1:] * z1[:-1].conj()).sum(axis=0)
    return last, jacobian, angles, weights @ space.motion(path, times).transverse


@compiled
@eqx.filter_vmap(in_axes=(None, 0, 0, 0))
def _by_tangents(
    shared: tuple[VectorField, Settings], x: Array, t0: Array, t1: Array
) -> tuple[Array, ...]:
    field, settings = shared
    end = field.vary(Variation(x, jnp.eye(len(x)), jnp.int8(0)), t0, t1, settings, _integrands)
    return nan_unless_ok(end.status, (end.x, end.tangents.T, *end.total))


def _integrands(system: System, t: Array, variables: Variables) -> tuple[Array, Array]:
    """Im(Z_1'/Z_1) and Λ. The first is made finite at zero: it only has to count full circles."""
    z, rate = (system.first_moment(v).ravel() for v in (variables, system.rates(t, variables)))
    turning = (jnp.conj(z) * rate).imag / (abs2(z) + 1e-10)
    return turning, transverse_rates(system, t, variables).ravel()
