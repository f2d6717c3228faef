"""How fast a model moves.

Every default time and every threshold on a rate is a multiple of the model's `Pace`, so that no
result depends on the unit of time.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._checks import is_traced, slack
from oscred._compiler import compiled, eagerly
from oscred.distributions import WrappedCauchy
from oscred.models._riccati import Riccati

_Model = Any  # a model asks for its own pace, so this file cannot import it

_PROBES = 9


class Pace(NamedTuple):
    """Typical rates: `coupling` is that at which a state changes shape, and `phases` includes ω."""

    coupling: Any
    phases: Any


def pace(model: _Model) -> Pace:
    """In Python floats if the model's numbers are known, even inside `jit`."""
    if is_traced(model):
        return _pace(model)
    with eagerly():
        return Pace(*map(float, _pace(model)))


def round_time(rate: Any, base: int = 10) -> Any:
    """The power of `base` nearest to 1/rate, for defaults that should be round numbers."""
    xp: Any = jnp if is_traced(rate) else np
    return float(base) ** -xp.round(xp.log(rate) / math.log(base))


def step_unit(model: _Model) -> Any:
    """The unit of default steps. It is 1 for a model whose phases move at a rate of 0.5 to 5."""
    return round_time(pace(model).phases / math.sqrt(2.5))


def after_last_edge(model: _Model) -> Array:
    """A time just after `last_edge`; a whole number of periods, if the model has a period."""
    last = model.last_edge()
    if model.autonomous or model.period is None:
        return last * (1 + 100 * slack()) + jnp.finfo(float).tiny ** 0.25
    return model.period * jnp.where(last > 0, jnp.floor(last / model.period) + 1, 0)


def probed(model: _Model, t: Array) -> Riccati:
    """a, b and c in a few fixed states, at one time or at one for each. Noise is left out."""
    size = _PROBES * (model.populations or 1)
    radius = np.repeat(np.linspace(0.05, 0.99, _PROBES) ** 0.5, size // _PROBES)
    z = radius * np.exp(2j * np.pi * scattered(size))

    def observe(z: Array) -> list[Array]:
        return model.observe(WrappedCauchy(z))

    def at(t: Array, z: Array) -> Riccati:
        fields = observe(z[0]) if model.populations is None else jax.vmap(observe)(z)
        return Riccati(*(jnp.broadcast_to(x, z.shape) for x in model.riccati(t, fields)))

    return jax.vmap(at)(jnp.broadcast_to(t, _PROBES), jnp.asarray(z.reshape(_PROBES, -1), complex))


def scattered(count: int) -> NDArray:
    """Numbers in (0, 1) that are spread evenly, and are in step with no simple fraction."""
    return (math.sqrt(5) - 1) / 2 * np.arange(1, count + 1) % 1


@compiled
def _pace(model: _Model) -> Pace:
    period = 0.0 if model.period is None else model.period
    coefficients = probed(model, after_last_edge(model) + period * scattered(_PROBES))

    def typical(rates: Array) -> Array:
        """The median, which rare kicks do not move."""
        return jnp.nan_to_num(jnp.sort(rates.max(axis=1))[_PROBES // 2])

    coupling, turning = typical(coefficients.coupling), typical(abs(coefficients.b.imag))
    if (noise := model.common_noise) is not None:
        coupling += (noise.omega**2 + (abs(noise.h) ** 2).sum()) / 2
    # Without a turning frame, a solver follows every turn, so only so many can be waited for.
    coupling = coupling if model.symmetric else jnp.maximum(coupling, turning / 1000)
    clock = model.last_edge() if model.period is None else model.period
    otherwise = jnp.where(turning > 0, turning, 1 / jnp.where(clock > 0, clock, 1))
    coupling = jnp.where(coupling > 0, coupling, otherwise)
    return jax.lax.stop_gradient(Pace(coupling, 2 * coupling + turning))
