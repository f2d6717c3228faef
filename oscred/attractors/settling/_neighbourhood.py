"""How near an attractor a run must come before its fate is certain."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from oscred.attractors._attractor import Attractor
from oscred.attractors._manifold import Manifold
from oscred.attractors.orbits._cycles import resolve_orbit

LARGEST_RADIUS = 0.02
PROBES = 64


def with_neighbourhood(
    manifold: Manifold, attractor: Attractor, unstable: NDArray, wished: float = 0.0
) -> Attractor:
    """Set `radius` and `spread`.

    The radius shrinks with the attraction, or starts from the `wished` one if that is larger. It
    stays clear of the `unstable` states, and is reduced until probes three times as far away all
    come back. Off the manifold, Z_1 is pushed by about |c|·spread, and `spread` keeps the resulting
    offset within the radius. Under a forcing, all this holds at whole periods only.
    """
    generator = np.random.default_rng(0)
    rate, orbit = -float(attractor.exponent), manifold.rows(attractor)
    force = _force(manifold, attractor, generator) * max(manifold.model.order, 1) ** 2
    grip = rate / max(force, rate)
    radius = max(LARGEST_RADIUS * grip, wished)

    attractor, clearance = with_saddle(manifold, attractor, unstable)
    radius = min(radius, clearance)
    for attempt in range(12):
        miss = 0.0
        if attractor.kind == "cycle" and not attractor.locking:
            orbit, miss = resolve_orbit(manifold, attractor, radius / 4)
            attractor = dataclasses.replace(
                attractor, orbit=manifold.states(orbit), _memory=manifold.memory(orbit)
            )
        if _probes_return(manifold, attractor, radius, miss, generator):
            break
        radius /= 2 if attempt < 4 else 4
    return dataclasses.replace(
        attractor, radius=manifold.real(radius), spread=manifold.real(radius * grip)
    )


def with_margin(manifold: Manifold, attractor: Attractor, others: list[NDArray]) -> Attractor:
    """Set `margin` from the points of all else, and keep `radius` well inside it."""
    distances = [manifold.distance(attractor, x.reshape(-1, manifold.size)).min() for x in others]
    margin = float(min(distances, default=2.0))
    radius = min(float(attractor.radius), margin / 3)
    return dataclasses.replace(
        attractor, margin=manifold.real(margin), radius=manifold.real(radius)
    )


def with_saddle(
    manifold: Manifold, attractor: Attractor, unstable: NDArray
) -> tuple[Attractor, float]:
    """With the nearest `unstable` state, and the largest radius that stays clear of it."""
    if not len(unstable):
        return attractor, np.inf
    distances = manifold.distance(attractor, unstable)
    x = manifold.aligned(unstable[distances.argmin()], manifold.rows(attractor)[0])
    saddle = {"saddle": manifold.states(x), "_saddle_memory": manifold.memory(x)}
    return dataclasses.replace(attractor, **saddle), distances.min() / 5


def _force(manifold: Manifold, attractor: Attractor, generator: np.random.Generator) -> float:
    """The size of h around the attractor. A kick counts by its area."""
    orbit = manifold.rows(attractor)
    if not manifold.forcing_period:
        anywhere = manifold.motion(manifold.random_states(generator, PROBES)).force
        return max(np.nanmedian(anywhere), manifold.motion(orbit).force.max())
    times, weights = manifold.times, np.repeat(np.diff(manifold.edges), manifold.TIMES_PER_PIECE)
    points = manifold.flow(np.tile(orbit[0], (len(times), 1)), times)
    along = np.average(manifold.motion(points, times).force, weights=weights)
    return max(manifold.pace.coupling, along)


def _probes_return(
    manifold: Manifold,
    attractor: Attractor,
    radius: float,
    miss: float,
    generator: np.random.Generator,
) -> bool:
    """`miss` is how far the true orbit may lie from the stored one."""
    points = manifold.rows(attractor, judged=True)
    places = generator.integers(len(points), size=PROBES)
    offsets = 3 * (radius + miss) * manifold.directions(generator, PROBES)
    duration = manifold.whole_periods(manifold.span - 8 / float(attractor.exponent))
    ends = manifold.flow(manifold.confined(points[places] + offsets), duration)
    return bool((manifold.distance(attractor, ends) < radius + miss).all())
