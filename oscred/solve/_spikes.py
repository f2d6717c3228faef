"""The times at which the oscillators of an ensemble pass φ = π, where a neuron fires.

Their number is not known beforehand, so a compiled run cannot keep them. But its random numbers
depend only on its key and the time. So it is run again, and reports each step to Python.
"""

import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._support._warnings import warn
from oscred.dynamics._system import System, Variables
from oscred.dynamics.descriptions._ensemble import Ensemble
from oscred.signals._events import Events
from oscred.solve._flow import Flow, FlowState, advance, started
from oscred.solve._settings import Settings

# For each replay that is under way, and for each step by its start: who fired, and when. A replay
# is known by a number, so that all share one compiled program.
_HEARD: dict[int, dict[float, tuple[NDArray, NDArray]]] = {}
_REPLAYS = itertools.count()


class _Watched(Ensemble):
    replay: Array

    def __init__(self, ensemble: Ensemble, replay: int) -> None:
        vars(self).update(vars(ensemble), replay=jnp.asarray(replay, jnp.int32))

    def _watch(self, before: Array, after: Array, t: Array, dt: Array) -> None:
        jax.debug.callback(_note, self.replay, before, after, t, dt)


def spikes_of(system: System, ts: Array, settings: Settings, last: Variables) -> Events:
    """Those of the run that ended in `last`; of several populations, one after the other."""
    if not isinstance(system.method, Ensemble):
        raise ValueError(
            "An infinite population has no single spikes. Pass method=oscred.Ensemble(size, key) "
            "to `simulate`."
        )
    replay, size = next(_REPLAYS), system.method.size
    steps = _HEARD[replay] = {}
    try:
        watched = system.approximated(system.line, _Watched(system.method, replay))
        gap = float(_replayed(watched, ts, settings, last))
        jax.effects_barrier()
    finally:
        del _HEARD[replay]
    if gap > system.method.sampling_error / 100:
        warn(
            "The run is so sensitive that rounding has changed its course on repeating it. The "
            f"spikes are those of a run like it, whose last Z_1 differs by {gap:.0e}."
        )
    if sum(len(times) for _, times in steps.values()) < 2:
        raise ValueError("The run has fewer than two spikes.")
    cells, times = (np.concatenate(column) for column in zip(*steps.values(), strict=True))
    counts = np.bincount(cells, minlength=size * (system.model.populations or 1))
    return Events(np.split(times[np.argsort(cells)], counts.cumsum()[:-1]))


def _note(replay: Array, before: Array, after: Array, t: Array, dt: Array) -> None:
    """Within a drift no phase is wrapped, so a spike is a rise in its count of turns."""
    start, end = ((np.asarray(x).T.ravel() - np.pi) / (2 * np.pi) for x in (before, after))
    [cells] = np.nonzero(np.floor(end) > np.floor(start))
    shares = (np.floor(start[cells]) + 1 - start[cells]) / (end - start)[cells]
    _HEARD[int(replay)][float(t)] = cells, float(t) + float(dt) * shares


@eqx.filter_jit
def _replayed(system: System, ts: Array, settings: Settings, last: Variables) -> Array:
    """How far its last Z_1 is from that of `last`."""
    flow = Flow(system)

    def interval(carry: tuple[FlowState, Array], span: Array) -> tuple[object, None]:
        state, _, status = advance(flow, carry[0], span[0], span[1], carry[1], settings)
        return (state, status), None

    spans = jnp.stack([ts[:-1], ts[1:]], axis=1)
    (end, _), _ = jax.lax.scan(interval, started(flow, settings, True), spans)  # pyright: ignore[reportArgumentType]
    return abs(system.first_moment(flow.variables(end)) - system.first_moment(last)).max()
