"""The discrete symmetries of a family of models.

Like populations can be exchanged, and all phases may be mirrored or turned by π. Each such change
is tested on the rates.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.attractors.field._phase_space import PhaseSpace
from oscred.continuation.family._family import FieldFamily

_ALL_ORDERS, _ALL_PAIRS = 5, 24  # the most populations for which all of these are tested
_MOST_PAIRS = 128  # the most for which any exchange of two is
_UNITS = np.array([[0.5381], [0.1171], [0.9043]])  # values of the parameter for the test
_EXACT = 1e-11


class Symmetry(NamedTuple):
    """Population k takes the state of population `order[k]`, mirrored and then turned."""

    order: tuple[int, ...]
    mirrors: bool
    angle: float

    def of(self, space: PhaseSpace, x: NDArray) -> NDArray:
        """The images of rows. It is linear, and so serves for their changes too."""
        places = (x @ space.embedding)[:, _coordinates(space, self.order)]
        return space.turned(space.at(places.conj() if self.mirrors else places), self.angle)


def symmetries_of(family: FieldFamily) -> list[Symmetry]:
    """Those of a family in one parameter, among the ones that are tested."""
    space, generator = family.space, np.random.default_rng(0)
    times = np.repeat(space.times / (space.forcing_period or 1), len(_UNITS))
    units = np.resize(_UNITS, (len(times), 1))
    x = generator.uniform(-0.6, 0.6, (len(times), family.size))
    rates = family.rates(x, units, times)

    def holds(symmetry: Symmetry) -> bool:
        misses = family.rates(symmetry.of(space, x), units, times) - symmetry.of(space, rates)
        return bool(abs(misses).max() < _EXACT * abs(rates).max())

    angles = (0.0,) if space.symmetric else (0.0, np.pi)
    orders = dict.fromkeys(_orders(space.populations))
    _identity, *others = map(Symmetry._make, itertools.product(orders, (False, True), angles))
    return [*filter(holds, others)]


def generators(symmetries: list[Symmetry]) -> list[Symmetry]:
    """Of those that first move the same population to the same place, one is enough."""
    chosen = {}
    for symmetry in symmetries:
        moves = [(k, to) for k, to in enumerate(symmetry.order) if k != to]
        key = (moves[0],) if moves else (symmetry.mirrors, symmetry.angle)
        chosen.setdefault(key, symmetry)
    return [*chosen.values()]


def _orders(count: int) -> Iterator[tuple[int, ...]]:
    """The identity comes first. Many populations are tested as a ring, and in clusters."""
    if count <= _ALL_ORDERS:
        yield from itertools.permutations(range(count))
        return
    usual = tuple(range(count))
    yield from (_shifted(usual, k) for k in range(count) if k == 0 or count % k == 0)
    yield from (usual[::-1], _shifted(usual, 1)[::-1])
    if count > _MOST_PAIRS:
        return
    if count > _ALL_PAIRS:
        pairs = itertools.pairwise(usual)
    else:
        pairs = itertools.combinations(usual, 2)
        for size in range(1, count // 2 + 1):
            yield _shifted(usual[:size], 1) + _shifted(usual[size:], 1)
    for first, second in pairs:
        yield tuple(second if k == first else first if k == second else k for k in usual)


def _shifted(order: tuple[int, ...], by: int) -> tuple[int, ...]:
    return order[by:] + order[:by]


def _coordinates(space: PhaseSpace, order: tuple[int, ...]) -> NDArray:
    """`order` for a whole place."""
    if space.chart is None:
        return np.array(order)
    return np.append(order, len(order) + space.chart.permuted(order))
