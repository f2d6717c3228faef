"""How far an attractor that was found with a delay line is from the exact one."""

import dataclasses

import numpy as np

from oscred.attractors._attractor import Attractor
from oscred.attractors._manifold import Manifold
from oscred.distributions._memory import Memory
from oscred.solve._simulate import simulate

_LONGEST_CHECK = 200.0  # in the model's time scale


def with_delay_error(manifold: Manifold, attractor: Attractor) -> Attractor:
    """Both run from the attractor for a few of its decay times, and their present states differ."""
    decay = min(-3 / float(attractor.exponent), _LONGEST_CHECK / manifold.pace.coupling)
    duration = manifold.whole_periods(2 * manifold.span + decay)
    place = manifold.flow(manifold.rows(attractor)[:1], duration)[0] @ manifold.embedding
    run = simulate(manifold.model, attractor.state, [0.0, duration])
    exact = np.ravel(run.moment(1)[-1])
    if present := manifold.chart and manifold.chart.of_the_present():
        exact = np.append(exact, present.of_memory(Memory({k: x[-1] for k, x in run.auxiliary.items()})))
    error = np.nan_to_num(np.abs(place[: len(exact)] - exact).max(), nan=1.0)
    return dataclasses.replace(attractor, truncation_error=manifold.real(error))
