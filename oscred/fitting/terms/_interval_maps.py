"""The Möbius map of each interval between two measurements, started from the measured sample.

Starting afresh at every measurement makes the intervals independent problems, as in multiple
shooting. Without memory, they are the lanes of one kernel.
"""

import copy
import math
from collections import deque

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from oscred._compiler import compiled, each_point
from oscred._support._math import power_series
from oscred.batch._in_batches import in_batches
from oscred.distributions import Distribution
from oscred.dynamics._system import System, Variables
from oscred.dynamics.descriptions._three_variables import ThreeVariables
from oscred.dynamics.memory._delay_line import DelayLine
from oscred.fitting.terms._candidates import AtUnit, Candidates, derivatives
from oscred.models import Model
from oscred.solve._flow import Flow, resume
from oscred.solve._problem import Problem
from oscred.solve._settings import Settings
from oscred.solve._status import Status, nan_unless_ok

_LANES = 96
_KEPT = 3  # the check needs the optimum's maps again, after two solves of an excerpt


class Snapshot(Distribution):
    """A sample as the wrapped Cauchy with its Z_1, and the first few Z_n − Z_1ⁿ beside that.

    Unlike a cut series, this stays accurate for a sample that is nearly a point mass.
    """

    z: Array
    excess: Array

    def compute_moments(self, order: int) -> Array:
        excess = jnp.pad(self.excess, (0, max(order - len(self.excess), 0)))[:order]
        return jnp.cumprod(jnp.full(order, self.z)) + excess

    def compute_constant(self, k: Array) -> Array:
        return self.z / (1 + k * self.z) + power_series(self.excess, -k)


def as_rows(t0: NDArray, t1: NDArray, moments: NDArray) -> NDArray:
    """The real numbers of each interval. `moments` has axes (interval, population, order)."""
    z = moments[..., :1]
    excess = moments - np.cumprod(np.broadcast_to(z, moments.shape), axis=-1)
    numbers = np.concatenate([z, excess], axis=-1).reshape(len(z), -1)
    return np.column_stack([t0, t1, numbers.view(float)])


class IntervalMaps:
    """Gives (Q, y, s) with axes (point, interval, population, 3), and their derivatives."""

    def __init__(self, family: Candidates) -> None:
        self._has_memory = family.template.has_memory
        program = _in_turn if self._has_memory else _side_by_side
        self._call = program.given((family.build, family.settings, family.line))
        self._recent: deque[tuple[NDArray, bytes, tuple[NDArray, NDArray]]] = deque(maxlen=_KEPT)

    def __call__(self, units: NDArray, rows: NDArray) -> tuple[NDArray, NDArray]:
        key = units.tobytes()
        for known_rows, known_key, solved in self._recent:
            if rows is known_rows and key == known_key:
                return solved
        self._recent.append((rows, key, solved := self._solved(units, rows)))
        return solved

    def _solved(self, units: NDArray, rows: NDArray) -> tuple[NDArray, NDArray]:
        if self._has_memory:
            maps, jacobian = zip(
                *(self._call(unit, _filled_up(rows)) for unit in units), strict=True
            )
            return np.array(maps)[:, : len(rows)], np.array(jacobian)[:, : len(rows)]
        shape = len(units), len(rows), units.shape[1]
        point, interval, direction = np.indices(shape).reshape(3, -1)
        lanes = units[point], np.eye(shape[2])[direction], rows[interval]
        maps, jacobian = (
            x.reshape(*shape, -1, 3) for x in in_batches(self._call, *lanes, size=_LANES)
        )
        return maps[:, :, 0], np.moveaxis(jacobian, 2, -1)


def _filled_up(rows: NDArray) -> NDArray:
    """With empty intervals, up to a power of four, so that other recordings share the code."""
    count = 4 ** math.ceil(math.log(len(rows), 4) - 1e-9)
    filled = np.pad(rows, [(0, count - len(rows)), (0, 0)])
    filled[len(rows) :, :2] = rows[-1, 1]
    return filled


_Shared = tuple[AtUnit, Settings, DelayLine | None]


@compiled
def _side_by_side(shared: _Shared, *lanes: Array) -> tuple[Array, Array]:
    """Each lane has one interval, and one direction in the parameters."""

    def of_lane(unit: Array, direction: Array, row: Array) -> tuple[Array, Array]:
        def mobius(unit: Array) -> Array:
            system = _system(shared, unit, row)
            return _across(system, system.start(), row, shared[1])[1]

        return jax.jvp(mobius, (unit,), (direction,))

    return each_point(of_lane)(*lanes)


@compiled
def _in_turn(shared: _Shared, unit: Array, rows: Array) -> tuple[Array, Array]:
    """Auxiliary variables and the past are not measured, so each interval hands them on."""

    def mobius(unit: Array) -> Array:
        first = _system(shared, unit, rows[0])
        start = first.start()

        def interval(variables: Variables, row: Array) -> tuple[Variables, Array]:
            system = copy.copy(first)
            vars(system)["initial"] = first.layout.pack(_snapshots(first.model, row))
            return _across(system, variables._replace(groups=start.groups), row, shared[1])

        return lax.scan(interval, start, rows)[1]

    return derivatives(mobius, unit)


def _snapshots(model: Model, row: Array) -> list[Snapshot]:
    numbers = lax.complex(row[2::2], row[3::2]).reshape(model.populations or 1, -1)
    return [Snapshot(each[0], each[1:]) for each in numbers]


def _system(shared: _Shared, unit: Array, row: Array) -> System:
    model = shared[0](unit)[0]
    states = _snapshots(model, row)
    system = System(model, states if model.populations else states[0], ThreeVariables())
    return system.approximated(shared[2])


def _across(
    system: System, variables: Variables, row: Array, settings: Settings
) -> tuple[Variables, Array]:
    """The variables at the end of the interval, and its maps."""
    flow, status = Flow(system), jnp.where(system.model.is_valid(), Status.OK, Status.INVALID_INPUT)
    speed, edges = system.speed(row[0], variables), system.model.jumps()
    problem = Problem(flow, flow.start(variables), row[0], row[1], speed, edges)
    state, _, status = resume(problem, status.astype(jnp.int8), settings)
    variables = nan_unless_ok(status, flow.variables(state))
    return variables, jnp.stack(system.layout.join(variables.groups), axis=-1).reshape(-1, 3)
