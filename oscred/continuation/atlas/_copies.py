"""The copies of a branch under the model's discrete symmetries.

Like populations can be exchanged, all phases may be mirrored, or turned by π. Each such change is
tested on the rates. A copy of a copy is sought too, so generators of the group are enough.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.attractors._manifold import Manifold
from oscred.continuation.atlas._atlas import Atlas
from oscred.continuation.equations._cycles import Cycles
from oscred.continuation.equations._equations import Guess, Point
from oscred.continuation.equations._steady import SteadyStates, normal_at
from oscred.continuation.family._family import ModelFamily
from oscred.continuation.paths._path import correct

_ALL_ORDERS, _ALL_PAIRS = 6, 24  # the most populations for which all of these are tested
_UNITS = np.array([[0.5381], [0.1171], [0.9043]])
_EXACT = 1e-11


class _Change(NamedTuple):
    """Population k takes the state of population `order[k]`."""

    order: tuple[int, ...]
    mirrors: bool
    angle: float

    def of(self, manifold: Manifold, x: NDArray) -> NDArray:
        places = (x @ manifold.embedding)[:, _coordinates(manifold, self.order)]
        return manifold.turned(manifold.at(places.conj() if self.mirrors else places), self.angle)


def add_copies(atlas: Atlas) -> None:
    """Those of branches with a stable part come first, since a diagram may fill up."""
    changes, done = _symmetries(atlas.family), set()
    while waiting := [k for k in range(len(atlas.paths)) if k not in done]:
        index = max(waiting, key=lambda k: any(x.is_stable for x in atlas.paths[k].points))
        done.add(index)
        points = atlas.paths[index].points
        points = [x for x in points if x.is_stable] or points
        point = points[len(points) // 3]
        for change in changes:
            if (copy := _copy(point, change)) is not None and not atlas.add(copy):
                return


def _symmetries(family: ModelFamily) -> list[_Change]:
    """Of those that first move the same population to the same place, one is enough."""
    manifold, generator = family.manifold, np.random.default_rng(0)
    times = np.repeat(manifold.times / (manifold.forcing_period or 1), len(_UNITS))
    units = np.resize(_UNITS, (len(times), 1))
    x = manifold.at(manifold.z1(generator.uniform(-0.6, 0.6, (len(times), family.size))))
    x += generator.uniform(-0.1, 0.1, x.shape)
    rates, found = family.rates(x, units, times), {}
    angles = (0.0,) if manifold.symmetric else (0.0, np.pi)
    for change in map(
        _Change._make, itertools.product(_orders(manifold.populations), (False, True), angles)
    ):
        moved = next(((k, to) for k, to in enumerate(change.order) if k != to), None)
        key = ("moves", *moved) if moved else ("keeps", change.mirrors, change.angle)
        if key in found or key == ("keeps", False, 0.0):
            continue
        misses = family.rates(change.of(manifold, x), units, times) - change.of(manifold, rates)
        if abs(misses).max() < _EXACT * abs(rates).max():
            found[key] = change
    return [*found.values()]


def _orders(count: int) -> Iterator[tuple[int, ...]]:
    """For many populations: the shifts and reflections of a ring, and exchanges of two."""
    if count <= _ALL_ORDERS:
        yield from itertools.permutations(range(count))
        return
    usual = np.arange(count)
    for shift in (k for k in range(1, count + 1) if count % k == 0):
        yield tuple(np.roll(usual, shift))
    yield from (tuple(usual[::-1]), tuple(-usual % count))
    pairs = itertools.combinations(usual, 2) if count <= _ALL_PAIRS else itertools.pairwise(usual)
    for first, second in pairs:
        order = usual.copy()
        order[[first, second]] = second, first
        yield tuple(order)


def _coordinates(manifold: Manifold, order: tuple[int, ...]) -> NDArray:
    """`order` for a whole place, and so for each axis of the memory that is as long as it."""
    parts, chart, count = [np.array(order)], manifold.chart, len(order)
    for k, slot in enumerate(chart.slots if chart else ()):
        indices = sum(map(len, parts)) + np.arange(math.prod(slot.shape)).reshape(slot.shape)
        is_series = chart is not None and k >= len(chart.auxiliary)  # its first axis counts terms
        for axis in range(is_series, indices.ndim):
            if indices.shape[axis] == count:
                indices = indices.take(order, axis)
        parts.append(indices.ravel())
    return np.concatenate(parts)


def _copy(point: Point, change: _Change) -> Point | None:
    """None if the change leaves the point where it is."""
    equations, family = point.equations, point.equations.family
    states = change.of(family.manifold, point.states)
    if family.manifold.gap(states, point.states).max() < 1e-6:
        return None
    if isinstance(equations, Cycles):
        orbit = equations.orbit(point.u)
        orbit = orbit._replace(knots=states, frequency=orbit.frequency * (-1) ** change.mirrors)
        other = Cycles.through(family, orbit, equations.shares, equations.turns)
        u = other.vector(orbit)
    else:
        other, u = SteadyStates(family, normal_at(family, states[0])), np.append(states, point.unit)
    direction = point.tangent.copy()
    direction[: states.size] = change.of(
        family.manifold, direction[: states.size].reshape(states.shape)
    ).ravel()
    if isinstance(equations, Cycles) and equations.turns and change.mirrors:
        direction[-2] *= -1
    return correct(Guess(other, u, direction))
