"""A model's forces in a few fixed states, from which its scales are read."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._support._checks import slack
from oscred._support._math import cis
from oscred.distributions import WrappedCauchy
from oscred.models._riccati import Riccati
from oscred.models._slots import Fields, Values

AnyModel = Any  # a model asks for its own pace, so these files cannot import it

PROBES = 9
_MOST_SCATTERED = 12  # populations


def scattered(count: int) -> NDArray:
    """Numbers in (0, 1) that are spread evenly, and are in step with no simple fraction."""
    return (math.sqrt(5) - 1) / 2 * np.arange(1, count + 1) % 1


def after_last_edge(model: AnyModel) -> Array:
    """A time just after `last_edge`; a whole number of periods, if the model has a period."""
    last = model.last_edge()
    if model.autonomous or model.period is None:
        return last * (1 + 100 * slack()) + jnp.finfo(jnp.result_type(float)).tiny ** 0.25
    return model.period * jnp.where(last > 0, jnp.floor(last / model.period) + 1, 0)


def late_times(model: AnyModel) -> Array:
    """One for each probe, spread over a period of the long run."""
    period = 0.0 if model.period is None else model.period
    return after_last_edge(model) + period * scattered(PROBES)


def probe(model: AnyModel, t: Array, auxiliary: Values) -> tuple[Riccati, Values]:
    """a, b and c without noise, and the auxiliary rates; at one time, or at one for each probe."""
    size = PROBES * (model.populations or 1)
    radius = np.repeat(np.linspace(0.05, 0.99, PROBES) ** 0.5, size // PROBES)
    phases = 2 * np.pi * scattered(size)
    if (count := size // PROBES) > _MOST_SCATTERED:
        # The forces of many scattered populations would cancel, so these form a rough wave.
        wave = 1.4 * np.sin(2 * np.pi * np.arange(size) / count)
        phases = np.repeat(2 * np.pi * scattered(PROBES), count) + wave + phases / 6
    z = radius * np.exp(1j * phases)

    def observe(z: Array) -> list[Array]:
        return model.observe(WrappedCauchy(z))

    def fields_at(z: Array) -> list[Array]:
        return observe(z[0]) if model.populations is None else jax.vmap(observe)(z)

    def at(t: Array, z: Array) -> tuple[Riccati, Values]:
        # The past differs from the present, or a feedback of their difference would not show.
        delayed = {
            name: model._forces.signals_of(fields_at(0.9 * cis(1.0 + k) * z), auxiliary)
            for k, name in enumerate(model._delays)
        }
        fields = Fields(fields_at(z), auxiliary, delayed)
        coefficients = Riccati(*(jnp.broadcast_to(x, z.shape) for x in model.riccati(t, fields)))
        return coefficients, model.auxiliary_rates(t, fields) if auxiliary else {}

    return jax.vmap(at)(jnp.broadcast_to(t, PROBES), jnp.asarray(z.reshape(PROBES, -1), complex))


def model_hooks(model: AnyModel) -> list[Callable[[], object]]:
    """A call of all that a user's model may define, for `notice_changes`."""
    t, state = jnp.zeros(()), WrappedCauchy(jnp.zeros((), complex))

    def coefficients() -> object:
        fields = model.observe(state)
        fields = [
            jnp.broadcast_to(z, slot.shape)
            for z, slot in zip(fields, model._forces.fields, strict=True)
        ]
        past = {name: model._forces.signals_of(fields, model._auxiliary) for name in model._delays}
        fields = Fields(fields, model._auxiliary, past)
        return model.coefficients(t, fields), model.auxiliary_rates(t, fields)

    return [
        coefficients,
        lambda: model.observe(state),
        lambda: model.outputs(state),
        lambda: model.kick(jnp.zeros(2), jnp.zeros(2)),
        model.jumps,
    ]


def moved(auxiliary: Values, sizes: Values) -> Values:
    """Each entry raised by a share of its variable's size, so that none is zero by chance."""
    return {name: x + sizes[name] * generic_shares(x) / 2 for name, x in auxiliary.items()}


def generic_shares(x: Array) -> Array:
    return jnp.asarray(0.5 + scattered(x.size).reshape(x.shape), x.dtype)
