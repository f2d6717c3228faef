"""The typical sizes of auxiliary variables, and the rates at which they change by themselves.

Solvers and distances see each variable divided by its size, so that its unit does not matter. The
size is what the variable is driven to, or what changes the forces by as much as they are, if that
is less.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from oscred._compiler import compiled, eagerly
from oscred._support._tracing import is_traced
from oscred.models._probes import AnyModel, generic_shares, late_times, moved, probe
from oscred.models._slots import Values

# A variable that relaxes more slowly than this share of the phases' rate counts as doing so at it.
_LEAST_RATE = 1e-3


class Scales(NamedTuple):
    """`sizes` are powers of two. A variable that does not act on itself has the rate 0."""

    sizes: Values
    rates: Values


def scales(model: AnyModel) -> Scales:
    """As known numbers if the model's are known, even inside `jit`."""
    if not model._auxiliary:
        return Scales({}, {})
    if is_traced(model):
        return _scales(jax.lax.stop_gradient(model))
    with eagerly():
        return _scales(model)


@compiled
def _scales(model: AnyModel) -> Scales:
    sizes, rates = _estimate(model, model._auxiliary)
    if len(sizes) > 1:  # a product of two variables shows only once neither is zero
        sizes, rates = _estimate(model, moved(model._auxiliary, sizes))
    return Scales({name: _power_of_two(size) for name, size in sizes.items()}, rates)


def _estimate(model: AnyModel, auxiliary: Values) -> Scales:
    """From the response of the forces and of each rate to a change of each variable."""
    (forces, drives), change = jax.linearize(
        functools.partial(probe, model, late_times(model)), auxiliary
    )
    speed, names = _typical(forces.speed), list(auxiliary)
    gains, limits = {}, {}
    for source in names:
        push, responses = change(
            {k: generic_shares(x) * (k == source) for k, x in auxiliary.items()}
        )
        gains |= {(name, source): _typical(response) for name, response in responses.items()}
        limit = speed / _typical(push.speed)
        limits[source] = jnp.where(limit > 0, limit, jnp.inf)

    # Products of gains there and back have no unit but that of time.
    own = {k: jnp.sqrt(sum(gains[k, j] * gains[j, k] for j in names)) for k in names}
    rates = {
        k: jnp.where(x > 0, jnp.maximum(x, _LEAST_RATE * speed), speed) for k, x in own.items()
    }
    sizes = {name: abs(x).max() for name, x in model._auxiliary.items()}
    # One variable may drive the next, so the sizes are passed on once for each.
    for _ in names:
        for k in names:
            drive = sum((gains[k, j] * sizes[j] for j in names if j != k), _typical(drives[k]))
            driven = jnp.where(rates[k] > 0, drive / rates[k], 0)
            sizes[k] = jnp.minimum(jnp.maximum(sizes[k], driven), limits[k])
    # What nothing drives is measured by its effect alone.
    effects = {k: jnp.where(jnp.isfinite(x), x, 0) for k, x in limits.items()}
    return Scales({k: jnp.where(x > 0, x, effects[k]) for k, x in sizes.items()}, own)


def _typical(values: Array) -> Array:
    """Of the largest entry, over the probes. One at which the forces fail does not count."""
    largest = abs(values).reshape(len(values), -1).max(axis=1)
    return jnp.where(jnp.isfinite(largest), largest, 0).mean()


def _power_of_two(size: Array) -> Array:
    return jnp.ldexp(1.0, jnp.frexp(jnp.where((size > 0) & jnp.isfinite(size), size, 0.5))[1])
