"""From the rows of an orbit to the `Attractor` that a user gets."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oscred.attractors._attractor import Attractor, Kind, is_aperiodic
from oscred.attractors._chart import TruncationErrors
from oscred.attractors.field._phase_space import PhaseSpace

_LONGEST_CHECK = 200.0  # in the model's time scale, for a state that attracts very slowly


def as_attractor(
    space: PhaseSpace,
    orbit: NDArray,
    kind: Kind,
    transverse: NDArray,
    locking: int = 0,
    **numbers: float,
) -> Attractor:
    """With a first phase of zero if that is free, and no neighbourhood yet."""
    orbit = space.at_home(orbit)
    if space.symmetric:
        first = space.z1(orbit[0])
        lead = np.argmax(np.abs(first) > 0.5 * np.abs(first).max())
        orbit = space.turned(orbit, -np.angle(first[lead]))
        rounding = 1j * np.imag(space.z1(orbit[0])) * (np.arange(len(first)) == lead)
        orbit[0] -= space.at(rounding)
    numbers = {"period": np.nan, "radius": 0.0, "spread": 0.0, "margin": 0.0} | numbers
    fields: dict[str, Any] = {name: space.real(value) for name, value in numbers.items()}
    fields |= {"_chart": space.chart, "_coordinates": space.chart_coordinates(orbit)}
    fields["on_ring"] = space.ring is not None
    if space.is_on_manifold:
        fields["transverse"] = space.real(space.by_population(transverse))
    return Attractor(
        space.states(orbit), kind, symmetric=space.symmetric, locking=locking, **fields
    )


def steady_attractor(
    space: PhaseSpace, x: NDArray, frequency: float, exponent: float, transverse: NDArray
) -> Attractor:
    is_still = abs(frequency) <= 10 * space.accuracy * space.pace.coupling
    kind = "fixed point" if is_still else "rotating"
    return as_attractor(space, x[None], kind, transverse, frequency=frequency, exponent=exponent)


def with_truncation_error(
    space: PhaseSpace, attractor: Attractor
) -> tuple[Attractor, TruncationErrors]:
    """With its `truncation_error` if any series is cut, and the part that each has in it."""
    # The points of a torus or of chaos come from exact runs.
    has_line = space.memory_time and not is_aperiodic(attractor)
    if space.is_on_manifold and not has_line:
        return attractor, TruncationErrors()
    past = _miss_of_exact_run(space, attractor) if has_line else 0.0
    errors = space.tails(space.rows(attractor))._replace(past=past)
    error = max(errors) + space.field.system.class_error
    return dataclasses.replace(attractor, truncation_error=space.real(error)), errors


def _miss_of_exact_run(space: PhaseSpace, attractor: Attractor) -> float:
    """A run of a few decay times should end where the attractor says, but for its past."""
    decay = min(-3 / float(attractor.exponent), _LONGEST_CHECK / space.pace.coupling)
    duration, x = space.whole_periods(2 * space.memory_time + decay), space.rows(attractor)[:1]
    if attractor.kind == "cycle":
        period = float(attractor.period)
        duration = period * max(math.ceil(duration / period - 1e-9), 2)
    angle = float(attractor.frequency) * duration if attractor.symmetric else 0.0
    misses = (space.flow(x, duration) - space.turned(x, angle))[0] @ space.embedding
    present = space.chart and space.chart.of_the_present()
    count = space.populations + (len(present.charges) if present else 0)
    return float(np.nan_to_num(np.abs(misses[:count]).max(), nan=1.0))
