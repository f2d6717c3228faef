"""How fast a model moves.

Every default time and every threshold on a rate is a multiple of the model's `Pace`, so that no
result depends on the unit of time.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from oscred._compiler import compiled, eagerly
from oscred._support._tracing import array_module, is_traced
from oscred.models._probes import PROBES, AnyModel, late_times, moved, probe
from oscred.models._riccati import Riccati
from oscred.models._scales import scales
from oscred.models._slots import Values


class Pace(NamedTuple):
    """Typical rates: `coupling` is that at which a state changes shape, and `phases` includes ω."""

    coupling: Any
    phases: Any


def pace(model: AnyModel) -> Pace:
    """In Python floats if the model's numbers are known, even inside `jit`."""
    if is_traced(model):
        return _pace(model)
    with eagerly():
        return Pace(*map(float, _pace(model)))


def round_time(rate: Any, base: int = 10) -> Any:
    """The power of `base` nearest to 1/rate, for defaults that should be round numbers."""
    xp = array_module(rate)
    return float(base) ** -xp.round(xp.log(rate) / math.log(base))


def step_unit(model: AnyModel) -> Any:
    """The unit of default steps. It is 1 for a model whose phases move at a rate of 0.5 to 5."""
    return round_time(pace(model).phases / math.sqrt(2.5))


def probed(model: AnyModel, t: Array) -> tuple[Riccati, Values]:
    """`probe` with typical values of the auxiliary variables."""
    return probe(model, t, moved(model._auxiliary, scales(model).sizes))


@compiled
def _pace(model: AnyModel) -> Pace:
    coefficients, _ = probed(model, late_times(model))

    def typical(rates: Array) -> Array:
        """The median, which rare kicks do not move."""
        return jnp.nan_to_num(jnp.sort(rates.max(axis=1))[PROBES // 2])

    coupling, turning = typical(coefficients.coupling), typical(abs(coefficients.b.imag))
    if (noise := model.common_noise) is not None:
        coupling += noise.diffusion
    if model._diffusion is not None:
        coupling += model._diffusion
    if model._spread is not None:
        center, width = model._spread._extent()
        coupling, turning = coupling + width.max(), turning + abs(center).max()
    # Without a turning frame, a solver follows every turn, so only so many can be waited for.
    coupling = coupling if model.symmetric else jnp.maximum(coupling, turning / 1000)
    # A model without coupling or noise takes its pace from its turning, or else from its forcing.
    clock = model.last_edge() if model.period is None else model.period
    otherwise = jnp.where(turning > 0, turning, 1 / jnp.where(clock > 0, clock, 1))
    coupling = jnp.where(coupling > 0, coupling, otherwise)
    return jax.lax.stop_gradient(Pace(coupling, 2 * coupling + turning))
