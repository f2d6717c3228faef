"""A guess at how many steps of a solver span the longest delay."""

import math

import numpy as np

from oscred._support._tracing import is_traced
from oscred.dynamics._method import Method
from oscred.dynamics.descriptions._ensemble import Ensemble
from oscred.models import Model
from oscred.models._pace import pace
from oscred.models._scales import scales

_FEWEST, _MOST, _MOST_FOR_BREAKPOINTS = 256, 2**14, 768


def usual_past_steps(model: Model, method: Method) -> int:
    """A power of two, so that few values of the delays need a compilation of their own."""
    # A step may end where each of an array's delays first reads the start of the run.
    arrays = (x for x in model._delays.values() if x.ndim)
    distinct = sum(x.size if is_traced(x) else len(np.unique(x)) for x in arrays)
    steps = 0.0 if is_traced((model, method)) else _in_longest_delay(model, method)
    steps += min(2 * distinct, _MOST_FOR_BREAKPOINTS)
    return 2 ** math.ceil(math.log2(np.clip(steps, _FEWEST, _MOST)))


def _in_longest_delay(model: Model, method: Method) -> float:
    # Steps for each unit of time that the phases, the auxiliary variables, an ensemble's fixed step
    # and the knots of common noise may each ask for.
    rates = [16 * pace(model).phases, *(float(rate) / 2 for rate in scales(model).rates.values())]
    if isinstance(method, Ensemble):
        rates.append(1 / float(method.dt) / 4)  # pyright: ignore[reportArgumentType]
    rates += [] if model.common_noise is None else [8 / float(model.common_noise.dt)]
    return max(rates) * float(model._longest_delay)
