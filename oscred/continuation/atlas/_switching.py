"""Branch switching: from a bifurcation to a first point on each branch that begins there.

A predictor leaves the bifurcation along its critical eigenvector v by a small size s: x + s·v for a
branch point, and the cycle x + s·Re(v·exp(iωt)) for a Hopf point. The corrector keeps that
component fixed, so it cannot fall back onto the old branch. See Kuznetsov, Elements of Applied
Bifurcation Theory (2004), ch. 10, https://doi.org/10.1007/978-1-4757-3978-7.
"""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oscred.attractors.equations._steady import slice_normal
from oscred.continuation.atlas._specials import Special, onsets
from oscred.continuation.equations._cycles import Cycles, Orbit
from oscred.continuation.equations._equations import Guess, Point
from oscred.continuation.equations._normal_form import cubic_coefficient
from oscred.continuation.equations._steady import SteadyStates
from oscred.continuation.family._symmetries import Symmetry
from oscred.continuation.paths._corrector import correct
from oscred.numerics._linear import as_dense, least_singular, square_part

# The first suits a Hopf point. Doubled cycles crowd together, so they start from the second.
_SIZES = 4e-3, 4e-4, 4e-5
_ALIKE = 1e-6  # eigenvalues, in the model's time scale, or states that a symmetry makes equal

Predictor = Callable[[float], Guess]  # at a distance from the special point, of either sign


def bifurcating_points(special: Special, symmetries: list[Symmetry]) -> list[Point | None]:
    """A point of each branch that is born, or None where none is found."""
    sizes = _SIZES[1:] if special.kind == "period doubling" else _SIZES
    return [_first_point(predictor, sizes) for predictor in _predictors(special, symmetries)]


def gives_cycles(special: Special) -> bool:
    """Whether cycles begin at this bifurcation of steady states, and not rotating states."""
    return special.kind == "hopf" and not onsets(special)


def first_lyapunov(special: Special, symmetries: list[Symmetry]) -> float:
    """At a Hopf point. Of several waves that are born together, the largest. NaN if unclear."""
    point, family = special.point, special.point.equations.family
    steady: Any = point.equations
    steady = dataclasses.replace(steady, normal=steady.normal_at(point.u))
    rotating = onsets(special)
    modes = [v - 1j * v @ family.space.generator for _, v in rotating]
    if len(rotating) != 1:  # two that turn opposite ways also make a standing wave
        modes += _critical_modes(special, symmetries)
    cubics = [cubic_coefficient(steady, point.states[0], point.unit, mode) for mode in modes]
    values = [cubic.clear_value for cubic in cubics if np.isfinite(cubic.value)]
    return float(np.max(values or np.nan) * family.rate / abs(special.crossing.imag))


def _predictors(special: Special, symmetries: list[Symmetry]) -> list[Predictor]:
    if modes := onsets(special):
        return [_rotating_onset(special, *mode) for mode in modes]
    point, equations = special.point, special.point.equations
    if special.kind == "hopf":
        return [_hopf_cycle(special, mode) for mode in _critical_modes(special, symmetries)]
    if special.kind == "branch":
        is_steady = isinstance(equations, SteadyStates)
        if is_steady and len(modes := _critical_modes(special, symmetries, real=True)):
            return [_along_mode(point, mode) for mode in modes]
        return [_crossing_branch(Guess(equations, point.u, point.tangent))]
    if special.kind == "period doubling" and isinstance(equations, Cycles):
        # Go round twice. The doubling is then a branch point of the longer cycle.
        half = equations.shares[:-1:2] / 2
        return [
            _crossing_branch(equations.remeshed(point, np.concatenate([half, half + 0.5, [1]]), 2))
        ]
    return []


def _first_point(predictor: Predictor, sizes: tuple[float, ...]) -> Point | None:
    """A solution far from its guess may be on another branch, and is only the last resort."""
    fallback = None
    for size, sign in itertools.product(sizes, (1, -1)):
        if (point := correct(guess := predictor(sign * size))) and point.is_proper:
            if np.linalg.norm(point.u - guess.u) < 2 * size:
                return point
            fallback = point
    return fallback


def _crossing_branch(known: Guess) -> Predictor:
    """At a branch point J has two null vectors. Leave along the one across the known tangent."""
    equations, u, tangent = known
    plane = least_singular(equations.evaluate(u).jacobian, 2)[1][-2:]
    along = plane @ tangent
    direction = np.array([-along[1], along[0]]) @ plane / np.linalg.norm(along)
    return lambda size: Guess(equations, u + size * direction, direction)


def _along_mode(point: Point, mode: NDArray) -> Predictor:
    direction = np.append(mode, 0 * point.unit)
    return lambda size: Guess(point.equations, point.u + size * direction, direction)


def _critical_modes(
    special: Special, symmetries: list[Symmetry], real: bool = False
) -> list[NDArray]:
    """The eigenvectors along which branches leave a steady state. Of copies, one is enough.

    Where a symmetry makes an eigenvalue multiple, branches leave only along vectors that keep part
    of it: clusters, standing waves and travelling waves. These are simple eigenvectors of single
    symmetries (Golubitsky, Stewart and Schaeffer 1988). `real` ones are given only in that case.
    """
    point, family = special.point, special.point.equations.family
    steady: Any = point.equations
    space, x, speed = family.space, point.states, abs(special.crossing.imag)
    matrix = dataclasses.replace(steady, normal=steady.normal_at(point.u)).sliced(x, point.unit)
    shifted = as_dense(square_part(matrix.jacobian[0])) - 1j * speed / family.rate * np.eye(
        family.size
    )
    values, vectors = least_singular(shifted.real if real else shifted, 4)
    # The null space of J − iω holds all the critical modes.
    basis = vectors[values < values[-1] + _ALIKE].conj()
    modes = {}
    for symmetry in symmetries if len(basis) > 1 else ():
        if space.gap(image := symmetry.of(space, x), x)[0] > _ALIKE:
            continue
        angle = space.angle(image, x) if space.turns(x) else 0.0
        first, second = (
            space.turned(symmetry.of(space, v), angle) for v in (np.real(basis), np.imag(basis))
        )
        # The symmetry acts within that space, and its simple eigenvectors are the patterns.
        factors, mixtures = np.linalg.eig(basis.conj() @ (first + 1j * second).T)
        for factor, mode in zip(factors, mixtures.T @ basis, strict=True):
            if (abs(factors - factor) < 1e-3).sum() == 1 and not (real and abs(factor - 1) > 1e-3):
                # Patterns with the same amplitudes in another order are copies of each other.
                sizes = np.hypot(abs(space.z1(mode.real)), abs(space.z1(mode.imag)))
                modes.setdefault(tuple(np.sort(sizes).round(4)), _real(mode) if real else mode)
    return [*modes.values()] or ([] if real else [basis[-1]])


def _real(mode: NDArray) -> NDArray:
    """A vector that is real but for a common phase."""
    return np.real(mode * np.exp(-1j * np.angle(mode[abs(mode).argmax()])))


def _hopf_cycle(special: Special, mode: NDArray) -> Predictor:
    """The small cycle of the period 2π/ω along a complex mode."""
    point, family = special.point, special.point.equations.family
    frequency, speed = point.reading.frequency, abs(special.crossing.imag)
    if family.space.turns(point.states):
        # The mode lies in a slice. In a frame that turns evenly, it also swings to and fro.
        matrix = family.linearise(point.states, point.unit).jacobian[0, :, : family.size]
        mode = matrix @ mode - frequency * mode @ family.space.generator
        mode /= np.linalg.norm(mode)
    shares = np.linspace(0, 1, family.knots + 1)
    shape = np.sqrt(2) * np.real(np.exp(2j * np.pi * shares[:-1, None]) * mode)
    centre = Orbit(point.states + 0 * shape, 2 * np.pi / speed, frequency, point.unit)
    return lambda size: _small_cycle(special, centre, size * shape, shares)


def _rotating_onset(special: Special, frequency: float, shape: NDArray) -> Predictor:
    """A state or a cycle that leaves incoherence along a mode, and turns at its frequency."""
    point, family = special.point, special.point.equations.family
    equations: Any = point.equations
    if isinstance(equations, SteadyStates):
        turning = SteadyStates(family, slice_normal(family.space, shape))
        direction = np.append(shape, 0 * point.unit)
        return lambda size: Guess(turning, point.u + size * direction, direction)
    shapes = [shape]
    for factor in equations.evaluate(point.u).details.jacobians[:-1]:
        shapes.append(factor @ shapes[-1])
    angles = -frequency * point.reading.period * equations.shares[:-1, None]
    shape = family.space.turned(np.array(shapes), angles) / np.abs(shapes).max()
    centre = equations.orbit(point.u)._replace(frequency=frequency)
    return lambda size: _small_cycle(special, centre, size * shape, equations.shares)


def _small_cycle(special: Special, centre: Orbit, change: NDArray, shares: NDArray) -> Guess:
    """The guess `centre` + `change`, which is to keep its size in the corrector."""
    family, orbit = special.point.equations.family, centre._replace(knots=centre.knots + change)
    cycles = Cycles.through(family, orbit, shares, family.space.turns(orbit.knots))
    direction = cycles.vector(orbit) - cycles.vector(centre)
    return Guess(cycles, cycles.vector(orbit), direction / np.linalg.norm(direction))
