"""What a model becomes in the long run, after the last edge that does not repeat."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._checks import slack
from oscred._compiler import compiled
from oscred.models._forcing import next_edge
from oscred.models._model import Model
from oscred.models._pace import probed
from oscred.models._probes import after_last_edge, scattered
from oscred.models._scales import scales

_MOST_PIECES, _SIGNED_PIECES = 4096, 12


def lasting(model: Model) -> Model | None:
    """The autonomous or periodic model that this one becomes, or None if it is not known to.

    A periodic one keeps the phase of its forcing, and has no edge that is still to come once.
    """
    if model.common_noise is not None:
        return None
    if model.autonomous:
        return model.with_forces(model._forces, edges=None, period=None)
    late, restless = _outlook(model)
    if not restless:
        frozen = model._forces.on_clock(lambda t, p: late, model.params)
        return model.with_forces(frozen, edges=None, period=None)
    if model.period is None:
        return None
    if late:
        shifted = model._forces.on_clock(lambda t, p: t + late, model.params)
        model = model.with_forces(shifted, model.edges, model.period)
    return model if _repeats(model) else None


def pieces(model: Model) -> NDArray:
    """The edges of a periodic model, from 0 to its period."""
    return np.unique(np.asarray(_pieces(model, _MOST_PIECES), float))


def times_between(ends: Any, each: int = 3) -> Any:
    """A few times inside every piece between two of the `ends`, however narrow it is."""
    return (ends[:-1, None] + (ends[1:] - ends[:-1])[:, None] * scattered(each)[None]).ravel()


def signature(model: Model) -> list[Array]:
    """Arrays that agree for two models of one form if they become the same in the long run."""
    late, restless = _outlook(model)
    delays = [delay[None] for delay in model._delays.values()]
    if model.autonomous or model.period is None:
        return [_sampled(model, late[None]), 1.0 * restless[None], *delays]
    ends = _pieces(model, _SIGNED_PIECES)
    times = jnp.append(times_between(ends, 1), model.period * scattered(8))
    # The empty pieces at the end would be sampled on an edge.
    times = after_last_edge(model) + jnp.where(times < model.period, times, times[0])
    edges = [x for e in model.jumps() if e.period is not None for x in (e.times, e.period)]
    timetable = [ends, 1 / jnp.where(jnp.diff(ends) > 0, jnp.diff(ends), jnp.inf), *edges]
    timetable = [restless * jnp.nan_to_num(x).ravel() for x in timetable]
    return [_sampled(model, times), *timetable, *delays]


@compiled
def _outlook(model: Model) -> tuple[Array, Array]:
    """A time after the last single edge, and whether the forces still change then."""
    return after_last_edge(model), jnp.asarray(model._forces.timing(model.params).restless)


@compiled
def _pieces(model: Model, count: int) -> Array:
    """The ends of the first `count` pieces, with the period in place of those beyond it."""
    period: Any = model.period
    repeating = tuple(edges for edges in model.jumps() if edges.period is not None)
    rounding = 64 * jnp.finfo(float).eps * period

    def following(t: Array, _: None) -> tuple[Array, Array]:
        edge = next_edge(repeating, t + rounding)
        return jnp.where(edge < period - rounding, edge, period), t

    return jnp.append(jax.lax.scan(following, jnp.zeros_like(period), length=count)[1], period)


def _repeats(model: Model) -> bool:
    times = times_between(pieces(model))
    times = np.resize(times, 4 ** int(np.ceil(np.log2(max(len(times), 64)) / 2)))  # few shapes
    shifts = float(model.period) * np.array([0, 1, 10, 101])  # pyright: ignore[reportArgumentType]
    now, *later = (np.asarray(_sampled(model, jnp.asarray(times + t, float))) for t in shifts)
    # A period that was typed with eight digits still counts.
    allowed = max(1e-5, 1000 * slack()) * (abs(now) + np.mean(abs(np.nan_to_num(now))))
    return not (abs(np.array(later) - now) > allowed).any()


@compiled
def _sampled(model: Model, times: Array) -> Array:
    coefficients, rates = jax.vmap(probed, (None, 0))(model, times)
    sizes = scales(model).sizes
    drives = [(rate / sizes[name]).ravel() for name, rate in rates.items()]
    return jnp.concatenate([jnp.stack(coefficients).ravel(), *drives])
