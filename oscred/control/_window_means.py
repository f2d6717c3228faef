"""The mean coherence and the mean power of the inputs over a window, for many points."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._compiler import compiled, each_point
from oscred._support._math import modulus
from oscred.batch._box import Box
from oscred.batch._in_batches import in_batches
from oscred.batch._system_family import SystemFamily
from oscred.dynamics._system import System, Variables
from oscred.solve._flow import Flow, FlowState, advance, started
from oscred.solve._settings import Settings, with_settings
from oscred.solve._status import nan_unless_ok
from oscred.solve.delays._history_length import Rows, with_enough_history

_BLOCK = 32


class Means(NamedTuple):
    values: NDArray
    status: NDArray
    truncation_error: NDArray


class WindowMeans:
    """Points are in the unit coordinates of the box."""

    def __init__(self, family: SystemFamily, box: Box, pooled: bool) -> None:
        self.family, self.box, self._pooled, self.runs = family, box, pooled, 0
        self._template = family.template

    def __call__(
        self,
        x: NDArray,
        window: tuple[float, float],
        weights: tuple[float, float],
        tight: bool = False,
    ) -> Means:
        """The means of the coherence and of the power, combined with the pair of `weights`."""
        columns = [x, *(np.broadcast_to(pair, (len(x), 2)) for pair in (window, weights))]

        def attempt(settings: Settings, rows: Rows) -> Means:
            family = with_settings(self.family, lambda _: settings)
            call = _means.given((family, self.box, self._pooled))
            size = min(_BLOCK, family.block_size())
            return Means(*in_batches(call, *(column[rows] for column in columns), size=size))

        self.runs += len(x)
        settings = self.family.settings.tightened() if tight else self.family.settings
        return with_enough_history(attempt, lambda means: means.status, settings, self._template)


def coherence_of(z1: Array, pooled: bool) -> Array:
    """From Z_1, with the populations on the last axis."""
    return modulus(z1.mean(axis=-1)) if pooled else modulus(z1).mean(axis=-1)


class _Integrand(eqx.Module):
    weights: tuple[Array, Array]
    pooled: bool = eqx.field(static=True)

    def __call__(self, system: System, t: Array, variables: Variables) -> Array:
        z1 = system.first_moment(variables)
        coherence = coherence_of(z1, self.pooled) if z1.ndim else modulus(z1)
        power = system.model.input_power(t, system.fields(variables))
        return self.weights[0] * coherence + self.weights[1] * power


@compiled
def _means(shared: tuple[SystemFamily, Box, bool], *columns: Array) -> tuple[Array, ...]:
    family, box, pooled = shared

    def of_point(x: Array, window: Array, weights: Array) -> tuple[Array, ...]:
        system, length = family.build(box.at(x)), window[1] - window[0]
        flow = Flow(system, _Integrand(tuple(weights / length), pooled))

        def interval(
            carry: tuple[FlowState, Array], span: Array
        ) -> tuple[tuple[FlowState, Array], None]:
            state = carry[0]._replace(total=jnp.zeros(()))
            state, _, status = advance(flow, state, span[0], span[1], carry[1], family.settings)
            return (state, status), None

        spans = jnp.stack([jnp.stack([0, window[0]]), window])
        (end, status), _ = jax.lax.scan(interval, started(flow, family.settings, True), spans)
        return nan_unless_ok(status, end.total), status, flow.truncation_error(window[1], end)

    return each_point(of_point)(*columns)
