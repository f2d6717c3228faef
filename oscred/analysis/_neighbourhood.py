"""How near an attractor a run must come before its fate is certain."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from oscred.analysis._attractor import Attractor
from oscred.analysis._cycles import resolve_orbit
from oscred.analysis._manifold import Manifold, into_disc, random_states

_LARGEST_RADIUS = 0.02
_PROBES = 64


def with_neighbourhood(manifold: Manifold, attractor: Attractor, unstable: NDArray) -> Attractor:
    """Set `radius` and `spread`.

    The radius shrinks with the attraction, stays clear of the `unstable` states, and is halved
    until probes three times as far away all come back. Off the manifold, Z_1 is pushed by about
    |c|·spread, and `spread` keeps the resulting offset within the radius.
    """
    generator = np.random.default_rng(0)
    rate = -float(attractor.exponent)
    orbit = np.asarray(attractor.orbit).reshape(-1, manifold.size)
    typical = np.nanmedian(manifold.linearise(random_states(generator, _PROBES, manifold.size))[2])
    force = max(typical, manifold.linearise(orbit)[2].max()) * max(manifold.model.order, 1) ** 2
    grip = rate / max(force, rate)
    radius = _LARGEST_RADIUS * grip

    if len(unstable):
        distances = manifold.distance(attractor, unstable)
        radius = min(radius, distances.min() / 5)
        saddle = manifold.states(manifold.aligned(unstable[distances.argmin()], orbit[0]))
        attractor = dataclasses.replace(attractor, saddle=saddle)
    for _ in range(12):
        if attractor.kind == "cycle":
            orbit, miss = resolve_orbit(manifold, attractor, radius / 4)
            attractor = dataclasses.replace(attractor, orbit=manifold.states(orbit))
            if miss > radius / 2:
                radius = 2 * miss
                break
        if _probes_return(manifold, attractor, radius, generator):
            break
        radius /= 2
    return dataclasses.replace(
        attractor, radius=manifold.real(radius), spread=manifold.real(radius * grip)
    )


def with_margin(manifold: Manifold, attractor: Attractor, others: list[NDArray]) -> Attractor:
    """Set `margin` from the orbits of all else, and keep `radius` well inside it."""
    distances = [manifold.distance(attractor, z.reshape(-1, manifold.size)).min() for z in others]
    margin = float(min(distances, default=2.0))
    radius = min(float(attractor.radius), margin / 3)
    return dataclasses.replace(
        attractor, margin=manifold.real(margin), radius=manifold.real(radius)
    )


def _probes_return(
    manifold: Manifold, attractor: Attractor, radius: float, generator: np.random.Generator
) -> bool:
    orbit = np.asarray(attractor.orbit).reshape(-1, manifold.size)
    places = generator.integers(len(orbit), size=_PROBES)
    offsets = generator.normal(size=(_PROBES, manifold.size, 2)) @ [1, 1j]
    offsets *= 3 * radius / np.linalg.norm(offsets, axis=1, keepdims=True)
    start = np.nan_to_num(float(attractor.period)) * places / len(orbit)
    duration = -8 / float(attractor.exponent)
    ends = manifold.flow(into_disc(orbit[places] + offsets), duration, start)
    return bool((manifold.distance(attractor, ends, start + duration) < radius).all())
