"""How far an attractor whose past is held as a series is from the exact one."""

import dataclasses
import math

import numpy as np

from oscred.attractors._attractor import Attractor, is_aperiodic
from oscred.attractors._manifold import Manifold

_LONGEST_CHECK = 200.0  # in the model's time scale


def with_delay_error(manifold: Manifold, attractor: Attractor) -> Attractor:
    """An exact run of a few decay times should end where the attractor says."""
    if is_aperiodic(attractor):  # its points come from exact runs
        return attractor
    decay = min(-3 / float(attractor.exponent), _LONGEST_CHECK / manifold.pace.coupling)
    duration, x = manifold.whole_periods(2 * manifold.span + decay), manifold.rows(attractor)[:1]
    if attractor.kind == "cycle":
        period = float(attractor.period)
        duration = period * max(math.ceil(duration / period - 1e-9), 2)
    angle = float(attractor.frequency) * duration * attractor.symmetric
    misses = (manifold.flow(x, duration) - manifold.turned(x, angle))[0] @ manifold.embedding
    error = np.nan_to_num(np.abs(misses[: manifold.present]).max(), nan=1.0)
    return dataclasses.replace(attractor, truncation_error=manifold.real(error))
