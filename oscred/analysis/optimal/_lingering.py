"""A measure of the distance to a basin boundary that needs no horizon.

A run that starts at a distance d from the boundary lingers near it for a time that grows like
−log d, whatever the boundary is made of. So V = ∫w dt, with any w that vanishes on the attractors
and nowhere else, is −κ log d plus a smooth function. Near the boundary ∇V is therefore normal to
it, and d = κ/|∇V|: the gradient grows where that of the final state vanishes.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from oscred._checks import as_count, slack
from oscred.analysis._attractor import Attractor, as_attractors
from oscred.analysis._classify import distance2
from oscred.analysis._settle import Settle
from oscred.dynamics._system import System, Variables
from oscred.solve._endpoint import Point


class Lingering(eqx.Module):
    """Runs a point until it settles. Gives V, whether it reached the target, and its error."""

    settle: Settle
    target: Array

    def __call__(self, point: Point) -> tuple[Array, tuple[Array, Array]]:
        end, label = self.settle.run(point, _Remoteness(self.settle.classifier.attractors))
        return jnp.asarray(end.total), (label == self.target, end.truncation_error)


class _Remoteness(eqx.Module):
    """w: a smooth minimum of the squared distances from the attractors."""

    attractors: tuple[Attractor, ...]

    def __call__(self, system: System, t: Array, variables: Variables) -> Array:
        z = system.first_moment(variables)
        first, *rest = (distance2(attractor, t, z) + slack() for attractor in self.attractors)
        for other in rest:
            first = first * other / (first + other)
        return first


def target_index(target: Any, attractors: tuple[Attractor, ...], system: System) -> int:
    """An index, counted from the end if negative, or the attractor nearest to a given one."""
    if not attractors:
        raise ValueError("There is no attractor to aim for. Pass `attractors=`.")
    if isinstance(target, Attractor | tuple | list) or hasattr(target, "moment"):
        [wanted] = as_attractors([target], system.model)
        return int(jnp.stack([distance2(a, 0.0, wanted.orbit[0]) for a in attractors]).argmin())
    return as_count("target", target, -len(attractors), len(attractors) - 1) % len(attractors)
