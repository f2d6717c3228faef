"""The copies of each branch under the model's discrete symmetries."""

import numpy as np

from oscred.attractors.equations._steady import slice_normal
from oscred.continuation.atlas._atlas import Atlas
from oscred.continuation.equations._cycles import Cycles
from oscred.continuation.equations._equations import Guess, Point
from oscred.continuation.equations._steady import SteadyStates
from oscred.continuation.family._symmetries import Symmetry, generators
from oscred.continuation.paths._corrector import correct
from oscred.continuation.paths._path import End

_SAME_STATE = 1e-6


def add_copies(atlas: Atlas) -> None:
    """Copies of copies too. Branches with a stable part come first, since a diagram may fill up."""
    symmetries, done = generators(atlas.symmetries), set()
    while symmetries and (waiting := [k for k in range(len(atlas.paths)) if k not in done]):
        index = max(waiting, key=lambda k: any(x.is_stable for x in atlas.paths[k].points))
        done.add(index)
        if {End.CONTINUUM, End.ENDLESS} & set(atlas.paths[index].ends):
            continue  # it is no curve that could be known again, so its copies would never end
        points = atlas.paths[index].points
        points = [x for x in points if x.is_stable] or points
        point = points[len(points) // 3]  # the middle of a pitchfork is its own copy
        for symmetry in symmetries:
            if (copy := _copy(point, symmetry)) and not atlas.add(copy):
                return


def _copy(point: Point, symmetry: Symmetry) -> Point | None:
    """None if the symmetry leaves the point where it is."""
    equations, family = point.equations, point.equations.family
    states, direction = symmetry.of(family.space, point.states), point.tangent.copy()
    if family.space.gap(states, point.states).max() < _SAME_STATE:
        return None
    changes = direction[: states.size].reshape(states.shape)
    direction[: states.size] = symmetry.of(family.space, changes).ravel()
    if not isinstance(equations, Cycles):
        steady = SteadyStates(family, slice_normal(family.space, states[0]))
        return correct(Guess(steady, np.append(states, point.unit), direction))
    orbit = equations.orbit(point.u)._replace(knots=states)
    if symmetry.mirrors and equations.turns:  # it turns the other way
        orbit, direction[-2] = orbit._replace(frequency=-orbit.frequency), -direction[-2]
    cycles = Cycles.through(family, orbit, equations.shares, equations.turns)
    return correct(Guess(cycles, cycles.vector(orbit), direction))
