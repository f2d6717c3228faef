"""From a special point to the branches that are born there."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oscred.continuation._specials import Special, onsets
from oscred.continuation.equations._cycles import Cycles, Orbit, knot_count
from oscred.continuation.equations._equations import Guess
from oscred.continuation.equations._steady import SteadyStates, normal_at

_SIZES = 1e-2, 2e-3, 4e-4

Birth = Iterator[Guess]  # ever nearer to the special point


def births(special: Special) -> list[Birth]:
    """For each branch that is born, guesses at one of its points."""
    if modes := onsets(special):
        return [_sized(_turning(special, *mode)) for mode in modes]
    point, equations = special.point, special.point.equations
    if special.kind == "hopf":
        return [_sized(_oscillating(special))]
    if special.kind == "branch":
        return [_across(Guess(equations, point.u, point.tangent))]
    if special.kind == "period doubling" and isinstance(equations, Cycles):
        half = equations.shares[:-1:2] / 2
        return [_across(equations.remeshed(point, np.concatenate([half, half + 0.5, [1]]), 2))]
    return []


def _sized(guess: Callable[[float], Guess]) -> Birth:
    return map(guess, _SIZES)


def _across(known: Guess) -> Birth:
    """Two directions solve the linear equations here, and one of them is known."""
    equations, u, tangent = known
    plane = np.linalg.svd(equations.evaluate(u).jacobian).Vh[-2:]
    along = plane @ tangent
    direction = np.array([-along[1], along[0]]) @ plane / np.linalg.norm(along)
    for size in _SIZES:
        yield from (Guess(equations, u + size * way, way) for way in (direction, -direction))


def _oscillating(special: Special) -> Callable[[float], Guess]:
    point, family = special.point, special.point.equations.family
    frequency, speed = point.reading.frequency, abs(special.crossing.imag)
    matrix = family.linearise(point.states, point.unit).jacobian[0, :, : family.size]
    values, vectors = np.linalg.eig(matrix - frequency * family.manifold.generator.T)
    shares = np.linspace(0, 1, knot_count(family) + 1)
    mode = vectors[:, abs(values - 1j * speed).argmin()]
    shape = np.sqrt(2) * np.real(np.exp(2j * np.pi * shares[:-1, None]) * mode)
    centre = Orbit(point.states + 0 * shape, 2 * np.pi / speed, frequency, point.unit)
    return lambda size: _swollen(special, centre, size * shape, shares)


def _turning(special: Special, frequency: float, shape: NDArray) -> Callable[[float], Guess]:
    point, family = special.point, special.point.equations.family
    equations: Any = point.equations
    if isinstance(equations, SteadyStates):
        turning = SteadyStates(family, normal_at(family, shape), equations.held)
        direction = np.append(shape, 0 * point.unit)
        return lambda size: Guess(turning, point.u + size * direction, direction)
    shapes = [shape]
    for factor in equations.evaluate(point.u).details.jacobians[:-1]:
        shapes.append(factor @ shapes[-1])
    angles = -frequency * point.reading.period * equations.shares[:-1, None]
    shape = family.manifold.turned(np.array(shapes), angles) / np.abs(shapes).max()
    centre = equations.orbit(point.u)._replace(frequency=frequency)
    return lambda size: _swollen(special, centre, size * shape, equations.shares)


def _swollen(special: Special, centre: Orbit, change: NDArray, shares: NDArray) -> Guess:
    family, orbit = special.point.equations.family, centre._replace(knots=centre.knots + change)
    cycles = Cycles.through(family, orbit, shares, family.manifold.turns(orbit.knots))
    direction = cycles.vector(orbit) - cycles.vector(centre)
    return Guess(cycles, cycles.vector(orbit), direction / np.linalg.norm(direction))
