"""What a model becomes in the long run, after the last edge that does not repeat."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree
from numpy.typing import NDArray

from oscred._compiler import compiled
from oscred._support._checks import slack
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
    late, still_changes = (0, False) if model.autonomous else _outlook(model)
    if still_changes and model.period is None:
        return None
    # Forces that read the time and yet rest, as a stimulus of amplitude 0 does, get a still clock.
    keeps_clock = model.autonomous or (still_changes and not late)
    model = _from_then_on(model, None if keeps_clock else late, bool(still_changes))
    return model if not still_changes or _repeats(model) else None


def lasting_like(example: Model) -> Callable[[Model], Model] | None:
    """`lasting` for traced models that differ from a lasting `example` in their numbers alone.

    None if they are as they will be.
    """
    if example.autonomous and not example.jumps() and example.period is None:
        return None
    late, still_changes = (0, False) if example.autonomous else map(bool, _outlook(example))
    keeps_clock = example.autonomous or (still_changes and not late)
    return lambda model: _from_then_on(
        model, None if keeps_clock else after_last_edge(model), still_changes
    )


def _from_then_on(model: Model, late: Any, still_changes: Array | bool) -> Model:
    """The model with its clock moved on by `late`, or stopped there if the forces rest."""

    def clock(t: Array, params: PyTree) -> Array:
        return t + late if still_changes else late

    forces = model._forces if late is None else model._forces.on_clock(clock, model.params)
    return model.with_forces(
        forces, *((model.edges, model.period) if still_changes else (None, None))
    )


def pieces(model: Model) -> NDArray:
    """The edges of a periodic model, from 0 to its period."""
    return np.unique(np.asarray(_pieces(model, _MOST_PIECES), float))


def times_between(ends: Any, each: int = 3) -> Any:
    """A few times inside every piece between two of the `ends`, however narrow it is."""
    return (ends[:-1, None] + (ends[1:] - ends[:-1])[:, None] * scattered(each)[None]).ravel()


def nodes_between(ends: NDArray, each: int = 8) -> tuple[NDArray, NDArray]:
    """Gauss's times and weights, for the integral of what may jump at the `ends`."""
    nodes, weights = np.polynomial.legendre.leggauss(each)
    halves = np.diff(ends)[:, None] / 2
    return (ends[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


def signature(model: Model) -> list[Array]:
    """Arrays that agree for two models of one form if they become the same in the long run."""
    late, still_changes = _outlook(model)
    delays = [delay.ravel() for delay in model._delays.values()]
    if model.autonomous or model.period is None:
        return [_sampled(model, late[None]), 1.0 * still_changes[None], *delays]
    ends = _pieces(model, _SIGNED_PIECES)
    times = jnp.append(times_between(ends, 1), model.period * scattered(8))
    # The empty pieces at the end would be sampled on an edge.
    times = after_last_edge(model) + jnp.where(times < model.period, times, times[0])
    edges = [x for e in model.jumps() if e.period is not None for x in (e.times, e.period)]
    timetable = [ends, 1 / jnp.where(jnp.diff(ends) > 0, jnp.diff(ends), jnp.inf), *edges]
    timetable = [still_changes * jnp.nan_to_num(x).ravel() for x in timetable]
    return [_sampled(model, times), *timetable, *delays]


@compiled
def _outlook(model: Model) -> tuple[Array, Array]:
    """A time after the last single edge, and whether the forces still change then."""
    return after_last_edge(model), jnp.asarray(model._forces.timing(model.params).still_changes)


@compiled
def _pieces(model: Model, count: int) -> Array:
    """The ends of the first `count` pieces, with the period in place of those beyond it."""
    period: Any = model.period
    repeating = tuple(edges for edges in model.jumps() if edges.period is not None)
    rounding = 64 * jnp.finfo(jnp.result_type(float)).eps * period

    def following(t: Array, _: None) -> tuple[Array, Array]:
        edge = next_edge(repeating, t + rounding)
        return jnp.where(edge < period - rounding, edge, period), t

    return jnp.append(jax.lax.scan(following, jnp.zeros_like(period), length=count)[1], period)


def _repeats(model: Model) -> bool:
    """Whether the forces are the same after 1, 10 and 101 periods, in every piece."""
    times = times_between(pieces(model))
    times = np.resize(times, 4 ** int(np.ceil(np.log2(max(len(times), 64)) / 2)))  # few shapes
    shifts = float(model.period) * np.array([0, 1, 10, 101])  # pyright: ignore[reportArgumentType]
    now, *later = (np.asarray(_sampled(model, jnp.asarray(times + t, float))) for t in shifts)
    # A period that was typed with eight digits still counts.
    allowed = max(1e-5, 1000 * slack()) * (abs(now) + np.mean(abs(np.nan_to_num(now))))
    return not (abs(np.array(later) - now) > allowed).any()


@compiled
def _sampled(model: Model, times: Array) -> Array:
    """The forces in a few fixed states at these times, as one vector."""
    coefficients, rates = jax.vmap(probed, (None, 0))(model, times)
    sizes = scales(model).sizes
    drives = [(rate / sizes[name]).ravel() for name, rate in rates.items()]
    noise = [] if model._diffusion is None else [model._diffusion[None]]
    if (classes := model._classes) is not None:
        noise += [classes.frequencies.ravel(), classes.weights.ravel()]
    return jnp.concatenate([jnp.stack(coefficients).ravel(), *drives, *noise])
