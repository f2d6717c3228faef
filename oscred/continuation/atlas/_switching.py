"""From a special point to the branches that are born there."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oscred.continuation.atlas._specials import Special, onsets
from oscred.continuation.equations._cycles import Cycles, Orbit
from oscred.continuation.equations._equations import Guess, Point
from oscred.continuation.equations._steady import SteadyStates, normal_at
from oscred.continuation.paths._path import correct

# The first suits a Hopf point. Doubled cycles crowd together, so they start from the second.
_SIZES = 4e-3, 4e-4, 4e-5

Birth = Callable[[float], Guess]  # at a distance from the special point, of either sign


def newborn(special: Special) -> list[Point | None]:
    """A point of each branch that is born, or None where none is found."""
    sizes = _SIZES[special.kind == "period doubling" :]
    return [_first_point(birth, sizes) for birth in _births(special)]


def bears_cycles(special: Special) -> bool:
    """For one on a branch of steady states."""
    return special.kind == "hopf" and not onsets(special)


def _births(special: Special) -> list[Birth]:
    if modes := onsets(special):
        return [_turning(special, *mode) for mode in modes]
    point, equations = special.point, special.point.equations
    if special.kind == "hopf":
        return [_oscillating(special)]
    if special.kind == "branch":
        return [_across(Guess(equations, point.u, point.tangent))]
    if special.kind == "period doubling" and isinstance(equations, Cycles):
        half = equations.shares[:-1:2] / 2
        return [_across(equations.remeshed(point, np.concatenate([half, half + 0.5, [1]]), 2))]
    return []


def _first_point(birth: Birth, sizes: tuple[float, ...]) -> Point | None:
    """A solution far from its guess may be on another branch, and is only the last resort."""
    fallback = None
    for size, sign in itertools.product(sizes, (1, -1)):
        if (point := correct(guess := birth(sign * size))) and point.is_proper:
            if np.linalg.norm(point.u - guess.u) < 2 * size:
                return point
            fallback = point
    return fallback


def _across(known: Guess) -> Birth:
    """Two directions solve the linear equations here, and one of them is known."""
    equations, u, tangent = known
    plane = np.linalg.svd(equations.evaluate(u).jacobian).Vh[-2:]
    along = plane @ tangent
    direction = np.array([-along[1], along[0]]) @ plane / np.linalg.norm(along)
    return lambda size: Guess(equations, u + size * direction, direction)


def _oscillating(special: Special) -> Birth:
    point, family = special.point, special.point.equations.family
    frequency, speed = point.reading.frequency, abs(special.crossing.imag)
    matrix = family.linearise(point.states, point.unit).jacobian[0, :, : family.size]
    values, vectors = np.linalg.eig(matrix - frequency * family.manifold.generator.T)
    shares = np.linspace(0, 1, family.knots + 1)
    mode = vectors[:, abs(values - 1j * speed).argmin()]
    shape = np.sqrt(2) * np.real(np.exp(2j * np.pi * shares[:-1, None]) * mode)
    centre = Orbit(point.states + 0 * shape, 2 * np.pi / speed, frequency, point.unit)
    return lambda size: _swollen(special, centre, size * shape, shares)


def _turning(special: Special, frequency: float, shape: NDArray) -> Birth:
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
