"""A `VectorField` on the Ott–Antonsen manifold, for searches that are steered from NumPy.

States are its real vectors, many at a time in rows.
"""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._compiler import compiled
from oscred._math import abs2
from oscred.attractors._attractor import Attractor, Kind, points_of
from oscred.attractors._distance import distance2
from oscred.attractors._vector_field import Variation, VectorField
from oscred.batch._in_batches import BATCH, in_batches, prepare_batches
from oscred.dynamics._system import System, Variables
from oscred.models import Model
from oscred.models._regime import times_between
from oscred.solve._settings import Settings
from oscred.solve._status import nan_unless_ok


class Manifold:
    """The flow of an autonomous or periodic model, its linearisation and its symmetry.

    Attributes:
        size: The length of a row.
        generator: The matrix with which `x @ generator` is the motion of x as all phases turn.
        times: Some in each piece between the `edges`.
        least_attraction: Slower decay than this cannot be told from none.
        symmetric: Whether turning all phases is a symmetry: proved, or else tested if `may_test`.
    """

    TIMES_PER_PIECE = 8

    def __init__(self, model: Model, may_test: bool = True) -> None:
        self.model, self.field = model, (field := VectorField.on_manifold(model))
        self.embedding, self.generator = jax.device_get(_geometry(field))
        self.size, self.pace = len(self.generator), field.pace
        self.is_double = model.gamma.dtype == np.float64
        self.settings = Settings(rtol=1e-12 if self.is_double else 1e-6, max_steps=2**22)
        self.accuracy = 1e-9 if self.is_double else 2e-5
        self.forcing_period, self.edges = field.period, field.edges
        self.times = times_between(self.edges, self.TIMES_PER_PIECE if self.forcing_period else 1)
        # At a bifurcation Newton's method stalls about this far from the degenerate root.
        self.least_attraction = math.sqrt(self.accuracy) / 10 * self.pace.coupling
        anywhere = self.random_states(np.random.default_rng(0), BATCH)
        self._linearise, self._flow = _linearise.given(field), _flow.given((field, self.settings))
        self.symmetric = model.symmetric or (may_test and self.is_symmetric_at(anywhere))

    def expect_runs(self) -> None:
        """Have `flow` compiled while other work goes on."""
        prepare_batches(self._flow, np.zeros((1, self.size)), np.zeros(1), np.zeros(1))

    def at(self, z: NDArray) -> NDArray:
        """The rows with these values of Z_1, which has a last axis for the populations."""
        return (z @ self.embedding.conj().T).real

    def z1(self, x: NDArray) -> NDArray:
        return x @ self.embedding

    def rows(self, attractor: Attractor, judged: bool = False) -> NDArray:
        return self.at(points_of(attractor, judged))

    def origin_of(self, listed: Attractor) -> NDArray:
        """A row to start from, whatever numbers the user gave."""
        return self.confined(self.at(np.nan_to_num(points_of(listed)[0])))

    def random_states(self, generator: np.random.Generator, count: int) -> NDArray:
        """Half of the values even over the disc, and half near its rim, where synchrony is."""
        shape = count, self.model.populations or 1
        radius = generator.uniform(size=shape) ** generator.choice([0.5, 0.05], shape)
        return self.at(radius * np.exp(2j * np.pi * generator.uniform(size=shape)))

    def confined(self, x: NDArray, negligible: float = 0.0) -> NDArray:
        """With every Z_1 in the unit disc, and exactly zero where it is `negligible`."""
        z = self.z1(x)
        return x - self.at(z) + self.at(z * ((abs(z) >= negligible) / np.maximum(abs(z), 1)))

    def turned(self, x: NDArray, angle: Any) -> NDArray:
        along = x @ self.generator
        return x + np.sin(angle) * along + (1 - np.cos(angle)) * (along @ self.generator)

    def angle(self, x: NDArray, to: NDArray) -> NDArray:
        """The turning that brings x nearest to `to`, on a last axis of length 1."""
        along = x @ self.generator
        sin, cos = (np.vecdot(along, y)[..., None] for y in (to, to @ self.generator))
        return np.arctan2(sin, cos + 0.0)  # at incoherence, −0.0 would give π

    def is_symmetric_at(self, x: NDArray) -> bool:
        """Whether the rates turn with these states, in every piece of the period."""
        count = max(len(x), 4 * len(self.times), BATCH)
        x, t = np.resize(x, (count, self.size)), np.resize(np.repeat(self.times, 4), count)
        angle = 2 * np.pi * np.random.default_rng(0).uniform(size=(count, 1))
        rates, _, forces = self.linearise(x, t)
        misses = self.turned(rates, angle) - self.linearise(self.turned(x, angle), t)[0]
        size = np.abs(rates).max(axis=1) + forces + self.pace.phases
        return not (np.abs(misses).max(axis=1) > self.accuracy / 100 * size).any()

    def turns(self, x: NDArray) -> bool:
        """Whether turning all phases gives another state of the same fate."""
        return self.symmetric and np.abs(x @ self.generator).max() > 100 * self.accuracy

    def neutral_directions(self, x: NDArray) -> NDArray:
        """For each row of one orbit: along the flow if it is free, then along the symmetry."""
        directions = [] if self.forcing_period else [self.linearise(x)[0] / self.pace.coupling]
        directions += [x @ self.generator] if self.turns(x) else []
        return np.reshape(directions, (-1, *x.shape)).swapaxes(0, 1)

    def whole_periods(self, t: float) -> float:
        """The first time from t on at which a run can be judged."""
        period = self.forcing_period
        return period * math.ceil(t / period - 1e-9) if period else t

    def edges_until(self, t: float) -> NDArray:
        period = self.forcing_period
        starts = period * np.arange(round(t / period)) if period else np.zeros(1)
        return np.add.outer(starts, self.edges[1:-1]).ravel()

    def linearise(self, x: NDArray, t: Any = 0.0) -> tuple[NDArray, NDArray, NDArray]:
        """For each row: the rates, their Jacobian, and the size of the forces."""
        return in_batches(self._linearise, x, np.broadcast_to(np.float64(t), len(x)))

    def flow(self, x: NDArray, duration: Any, start: Any = 0.0) -> NDArray:
        """Each row after `duration`. A run that fails gives NaN."""
        t0 = np.broadcast_to(np.float64(start), len(x))
        return in_batches(self._flow, x, t0, t0 + duration)[0]

    def variations(self, x: NDArray, t0: NDArray, t1: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """For each row at t0: the state at t1, its Jacobian, and how far each Z_1 turned."""
        return in_batches(_variations.given((self.field, self.settings)), x, t0, t1)

    def trajectory(self, x: NDArray, duration: float, samples: int) -> NDArray:
        """One state at `samples` equal steps from time 0, in two rounds of parallel runs."""
        pieces = min(samples, BATCH)
        starts = duration * np.arange(pieces) / pieces
        knots = self.flow(np.tile(x, (pieces, 1)), starts)
        within = samples // pieces
        offsets = np.tile(duration * np.arange(within) / samples, pieces)
        return self.flow(np.repeat(knots, within, axis=0), offsets, np.repeat(starts, within))

    def aligned(self, x: NDArray, to: NDArray) -> NDArray:
        """x, turned as near to `to` as the symmetry allows."""
        return self.turned(x, self.angle(x, to)) if self.symmetric else x

    def gap(self, x: NDArray, to: NDArray) -> NDArray:
        return np.linalg.norm(self.aligned(x, to) - to, axis=-1)

    def distance(self, attractor: Attractor, x: NDArray) -> NDArray:
        """Of each row from an attractor; under a forcing, at a whole number of periods."""
        if attractor.kind == "cycle" and not attractor.locking:
            return in_batches(_distance.given(attractor), self.z1(x))[0]
        points = self.rows(attractor, judged=True)[:, None]
        x = self.turned(x, self.angle(x, points)) if attractor.symmetric else x
        return np.linalg.norm(x - points, axis=-1).min(axis=0)

    def steady_attractor(self, x: NDArray, frequency: float, exponent: float) -> Attractor:
        is_still = abs(frequency) <= 10 * self.accuracy * self.pace.coupling
        kind = "fixed point" if is_still else "rotating"
        return self.attractor(x[None], kind, frequency=frequency, exponent=exponent)

    def attractor(
        self, orbit: NDArray, kind: Kind, locking: int = 0, **numbers: float
    ) -> Attractor:
        """An attractor with a first phase of zero if that is free, and no neighbourhood yet."""
        if self.symmetric:
            first = self.z1(orbit[0])
            lead = np.argmax(np.abs(first) > 0.5 * np.abs(first).max())
            orbit = self.turned(orbit, -np.angle(first[lead]))
            rounding = 1j * np.imag(self.z1(orbit[0])) * (np.arange(len(first)) == lead)
            orbit[0] -= self.at(rounding)
        numbers = {"period": np.nan, "radius": 0.0, "spread": 0.0, "margin": 0.0} | numbers
        fields: dict[str, Any] = {name: self.real(value) for name, value in numbers.items()}
        return Attractor(
            self.states(orbit), kind, symmetric=self.symmetric, locking=locking, **fields
        )

    def states(self, x: NDArray) -> Array:
        """Rows as Z_1 values, without the last axis if the model has one population."""
        z = self.z1(self.confined(x)).astype(jnp.result_type(complex))
        return jax.device_put(z[..., 0] if self.model.populations is None else z)

    def real(self, value: float) -> Array:
        return jax.device_put(np.asarray(value, self.model.gamma.dtype))


def across(directions: NDArray) -> NDArray:
    """Orthonormal columns that span all but these rows."""
    return np.linalg.qr(directions.T, mode="complete").Q[:, len(directions) :]


@compiled
def _geometry(field: VectorField) -> tuple[Array, Array]:
    """Z_1 and the turning are linear here, so the images of the unit vectors say all."""
    units = jnp.eye(field.start().size)
    places = jax.vmap(lambda x: field.place(field.variables(x)).ravel())(units)
    return places, jax.vmap(field.turning)(units)


@compiled
@eqx.filter_vmap(in_axes=(None, 0, 0))
def _linearise(field: VectorField, x: Array, t: Array) -> tuple[Array, Array, Array]:
    jacobian, rates = jax.jacfwd(lambda x: (field(t, x),) * 2, has_aux=True)(x)
    return rates, jacobian, field.force(t, x)


@compiled
@eqx.filter_vmap(in_axes=(None, 0, 0, 0))
def _flow(shared: tuple[VectorField, Settings], x: Array, t0: Array, t1: Array) -> tuple[Array]:
    field, settings = shared
    return (field.vector(field.flow(field.variables(x), t0, t1, settings)[0]),)


@compiled
@eqx.filter_vmap(in_axes=(None, 0, 0, 0))
def _variations(shared: tuple[VectorField, Settings], x: Array, t0: Array, t1: Array) -> Any:
    field, settings = shared
    end = field.vary(Variation(x, jnp.eye(len(x)), jnp.int8(0)), t0, t1, settings, _turning_rates)
    return nan_unless_ok(end.status, (end.x, end.tangents.T, end.total))


def _turning_rates(system: System, t: Array, variables: Variables) -> Array:
    """Im(Z_1'/Z_1), made finite at zero. Its integral only has to count full circles."""
    z, rate = (system.first_moment(v).ravel() for v in (variables, system.rates(t, variables)))
    return (jnp.conj(z) * rate).imag / (abs2(z) + 1e-10)


@compiled
@eqx.filter_vmap(in_axes=(None, 0))
def _distance(attractor: Attractor, z: Array) -> tuple[Array]:
    return (jnp.sqrt(distance2(attractor, 0.0, z.reshape(attractor.orbit.shape[1:]))),)
