"""A `VectorField` on the Ott–Antonsen manifold, for searches that are steered from NumPy.

States are its real vectors, many at a time in rows.
"""

import copy
import functools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._compiler import compiled, each_point
from oscred._support._math import abs2
from oscred.attractors._attractor import (
    Attractor,
    Kind,
    geometry_of,
    is_aperiodic,
    points_of,
    whole,
)
from oscred.attractors._chart import Chart, memory_at
from oscred.attractors._distance import distance2
from oscred.attractors._seeds import first_moments, row_of, with_plausible_memory
from oscred.attractors._turning import best_turn
from oscred.attractors._vector_field import Variation, VectorField, transverse_rates
from oscred.batch._in_batches import BATCH, in_batches, prepare_batches, rows_that_fit
from oscred.dynamics._system import System, Variables
from oscred.dynamics.memory._delay_line import DelayLine
from oscred.dynamics.memory._history import JUMP
from oscred.models import Model
from oscred.models._regime import times_between
from oscred.solve._settings import Settings
from oscred.solve._status import nan_unless_ok

_MORE_ROOM = 16
_MOST_POPULATIONS, LARGEST_STATE = 500, 1200  # Jacobians are dense, and their cost grows as size³
SMALL_STATE = 16  # real numbers in a state whose Jacobian costs less than another program
STEPPER_COPIES = 8  # a run with tangents needs so many times the memory of a Jacobian


class Motion(NamedTuple):
    """A `Linearisation` without its Jacobian."""

    rates: NDArray
    force: NDArray
    transverse: NDArray


class Linearisation(NamedTuple):
    """For each row. `force` is the largest |h|, and `transverse` has one entry per population."""

    rates: NDArray
    jacobian: NDArray
    force: NDArray
    transverse: NDArray


class Manifold:
    """The flow of an autonomous or periodic model, its linearisation and its symmetry.

    Attributes:
        size: The length of a row.
        generator: The matrix with which `x @ generator` is the motion of x as all phases turn.
        chart: That of the model's memory, if it has any. A row holds the past as a `line`'s series.
        span: The length of that line, or 0.
        present: How many numbers of a place are Z_1 and auxiliary variables. They come first.
        times: Some in each piece between the `edges`.
        least_attraction: Slower decay than this cannot be told from none.
        symmetric: Whether turning all phases is a symmetry: proved, or else tested if `may_test`.
    """

    TIMES_PER_PIECE = 8

    def __init__(self, model: Model, may_test: bool = True, line: DelayLine | None = None) -> None:
        field = VectorField.on_manifold(model, line or DelayLine.of(model))
        _require_room(field)
        self.model, self.field, self.chart = model, field, Chart.of(field.system)
        self.embedding, self.generator = jax.device_get(_geometry(field, self.chart))
        self.populations, self._charges = model.populations or 1, abs(self.generator).max(axis=1)
        self.size, self.pace = len(self.generator), field.pace
        self.span = float(field.system.line.span) if field.system.line else 0.0
        present = self.chart and self.chart.of_the_present()
        self.present = self.populations + (0 if present is None else len(present.charges))
        self.is_double = model.gamma.dtype == np.float64
        self.settings = Settings(rtol=1e-12 if self.is_double else 1e-6, max_steps=2**22)
        self.accuracy = 1e-9 if self.is_double else 2e-5
        self.forcing_period, self.edges = field.period, field.edges
        self.times = times_between(self.edges, self.TIMES_PER_PIECE if self.forcing_period else 1)
        # At a bifurcation Newton's method stalls about this far from the degenerate root.
        self.least_attraction = math.sqrt(self.accuracy) / 10 * self.pace.coupling
        self.jacobians_at_once = rows_that_fit(self.size**2)
        anywhere = self.random_states(np.random.default_rng(0), BATCH)
        self._linearise, self._flow = _linearise.given(field), _flow.given((field, self.settings))
        self.symmetric = model.symmetric or (may_test and self.is_symmetric_at(anywhere))

    def roughly(self) -> "Manifold":
        """With runs that are about three times as quick, for motion that is only sampled."""
        rough = copy.copy(self)
        if self.is_double:
            rough.settings = Settings(rtol=1e-8, max_steps=self.settings.max_steps)
            rough._flow = _flow.given((self.field, rough.settings))
        return rough

    def expect_runs(self) -> None:
        """Have `flow` compiled while other work goes on."""
        prepare_batches(self._flow, np.zeros((1, self.size)), np.zeros(1), np.zeros(1))

    def at(self, z: NDArray) -> NDArray:
        """The rows at these places, or with these values of Z_1 and zeros for the memory."""
        return (z @ self.embedding[:, : z.shape[-1]].conj().T).real

    def z1(self, x: NDArray) -> NDArray:
        return x @ self.embedding[:, : self.populations]

    def memory(self, x: NDArray) -> Array | None:
        """Its coordinates in the chart."""
        if self.chart is None:
            return None
        return jax.device_put(
            (x @ self.embedding[:, self.populations :]).astype(jnp.result_type(complex))
        )

    def rows(self, attractor: Attractor, judged: bool = False) -> NDArray:
        return self.at(points_of(whole(attractor), judged))

    def origin_of(self, listed: Attractor) -> NDArray:
        """A row to start from, whatever numbers the user gave."""
        if self.chart is None or not np.isfinite(listed.orbit).all():
            return self.confined(self.at(np.nan_to_num(points_of(listed)[0])))
        return self.confined(np.nan_to_num(np.asarray(row_of(self.field, listed.state), float)))

    def random_states(self, generator: np.random.Generator, count: int) -> NDArray:
        """Incoherent, clustered and coherent ones; see `first_moments`."""
        x = self.at(first_moments(generator, count, self.populations))
        if self.chart is None:
            return x
        frequencies = (
            self.pace.phases * generator.uniform(-1.5, 1.5, count) * (np.arange(count) % 4 > 0)
        )
        shares = generator.uniform(-0.5, 1, count).clip(0)
        rows = in_batches(with_plausible_memory.given(self.field), x, frequencies, shares)[0]
        return rows.astype(float)

    def with_any_memory(self, generator: np.random.Generator, x: NDArray) -> NDArray:
        """With auxiliary variables of many sizes and either sign, for Newton's method."""
        noise = generator.normal(size=x.shape) * 4.0 ** (np.arange(len(x)) % 4)[:, None]
        places = (noise @ self.embedding)[:, : self.present]
        return x + self.at(places) - self.at(self.z1(noise))

    def directions(self, generator: np.random.Generator, count: int) -> NDArray:
        """Of length 1. They stress the present and the slow part of the past, which matter most."""
        weights, line = np.ones(self.embedding.shape[1]), self.chart and self.chart.line
        if self.chart and line:
            terms = [
                np.repeat(np.arange(line.terms), math.prod(x.shape)) for x in self.chart.signals
            ]
            weights[-sum(map(len, terms)) :] = 1 / (1 + np.concatenate(terms)) ** 2
        offsets = generator.normal(size=(count, self.size)) * (abs(self.embedding) @ weights)
        return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)

    def confined(self, x: NDArray, negligible: float = 0.0) -> NDArray:
        """With every Z_1 in the unit disc, and exactly zero where it is `negligible`."""
        z = x @ self.embedding
        is_moment = np.arange(z.shape[-1]) < self.populations
        # At incoherence nothing else turns either.
        is_bare = (abs(z * is_moment) < negligible).all(axis=-1, keepdims=True)
        is_kept = (abs(z) >= negligible) | ~(is_moment | is_bare)
        return self.at(z * (is_kept / np.maximum(abs(z) * is_moment, 1)))

    def turned(self, x: NDArray, angle: Any) -> NDArray:
        charges = np.maximum(self._charges, 1) if self._charges.max() > 1 else 1
        along, angle = x @ self.generator / charges, charges * angle
        return x + np.sin(angle) * along + (1 - np.cos(angle)) * (along @ self.generator / charges)

    def angle(self, x: NDArray, to: NDArray) -> NDArray:
        """The turning that brings x nearest to `to`, on a last axis of length 1."""

        def overlap(charge: int) -> NDArray:
            along = x @ self.generator * (self._charges == charge) / charge
            return np.vecdot(along, to @ self.generator / charge) + 1j * np.vecdot(along, to)

        second = overlap(2) if 2 in self._charges else None
        return np.angle(best_turn(overlap(1), second, np))[..., None]

    def is_symmetric_at(self, x: NDArray) -> bool:
        """Whether the rates turn with these states, in every piece of the period."""
        count = max(len(x), 4 * len(self.times), BATCH)
        x, t = np.resize(x, (count, self.size)), np.resize(np.repeat(self.times, 4), count)
        angle = 2 * np.pi * np.random.default_rng(0).uniform(size=(count, 1))
        rates, forces, _ = self.motion(x, t)
        misses = self.turned(rates, angle) - self.motion(self.turned(x, angle), t).rates
        size = np.abs(rates).max(axis=1) + forces + self.pace.phases
        return not (np.abs(misses).max(axis=1) > self.accuracy / 100 * size).any()

    def turns(self, x: NDArray) -> bool:
        """Whether turning all phases gives another state of the same fate."""
        return self.symmetric and np.abs(x @ self.generator).max() > 100 * self.accuracy

    def neutral_directions(self, x: NDArray) -> NDArray:
        """For each row of one orbit: along the flow if it is free, then along the symmetry."""
        directions = [] if self.forcing_period else [self.motion(x).rates / self.pace.coupling]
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

    def motion(self, x: NDArray, t: Any = 0.0) -> Motion:
        """For any number of rows. A small state shares the program of `linearise`."""
        if self.size <= SMALL_STATE:
            rates, _, force, transverse = self.linearise(x, t)
            return Motion(rates, force, transverse)
        times = np.broadcast_to(np.float64(t), len(x))
        return Motion(*in_batches(_motion.given(self.field), x, times))

    def linearise(self, x: NDArray, t: Any = 0.0) -> Linearisation:
        """The Jacobians are dense, so a caller asks for about `jacobians_at_once`."""
        times = np.broadcast_to(np.float64(t), len(x))
        return Linearisation(*in_batches(self._linearise, x, times, size=self.jacobians_at_once))

    def flow(self, x: NDArray, duration: Any, start: Any = 0.0) -> NDArray:
        """Each row after `duration`. A run that fails gives NaN."""
        t0 = np.broadcast_to(np.float64(start), len(x))
        columns = x, t0, t0 + duration
        [ends] = in_batches(self._flow, *columns)
        failed = np.isnan(ends).any(axis=1) & np.isfinite(x).all(axis=1)
        if self.span and failed.any():  # a sharp spike in the past takes many steps
            roomy = self.settings.remembering(_MORE_ROOM * self.field.system.past_steps)
            [ends[failed]] = in_batches(
                _flow.given((self.field, roomy)), *(c[failed] for c in columns)
            )
        return ends

    def variations(self, x: NDArray, t0: NDArray, t1: NDArray) -> tuple[NDArray, ...]:
        """For each row: the state at t1, its Jacobian, how far each Z_1 turned, and ∫Λ dt."""
        call = _variations.given((self.field, self.settings))
        return in_batches(call, x, t0, t1, size=rows_that_fit(STEPPER_COPIES * self.size**2))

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
        attractor = whole(attractor)
        places = x @ self.embedding[:, : attractor.orbit[0].size]
        if is_aperiodic(attractor) or (attractor.kind == "cycle" and not attractor.locking):
            return in_batches(_distance.given(geometry_of(attractor)), places)[0]
        x = self.at(places)
        points = self.rows(attractor, judged=True)[:, None]
        x = self.turned(x, self.angle(x, points)) if attractor.symmetric else x
        return np.linalg.norm(x - points, axis=-1).min(axis=0)

    def steady_attractor(
        self, x: NDArray, frequency: float, exponent: float, transverse: NDArray
    ) -> Attractor:
        kind = "fixed point" if self.is_still(frequency) else "rotating"
        return self.attractor(x[None], kind, transverse, frequency=frequency, exponent=exponent)

    def is_still(self, frequency: Any) -> Any:
        return abs(frequency) <= 10 * self.accuracy * self.pace.coupling

    def attractor(
        self, orbit: NDArray, kind: Kind, transverse: NDArray, locking: int = 0, **numbers: float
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
        fields |= {"_chart": self.chart, "_memory": self.memory(orbit), "locking": locking}
        fields["transverse"] = self.real(self.by_population(transverse))
        return Attractor(self.states(orbit), kind, symmetric=self.symmetric, **fields)

    def states(self, x: NDArray) -> Array:
        """Rows as Z_1 values, without the last axis if the model has one population."""
        z = self.z1(self.confined(x)).astype(jnp.result_type(complex))
        return jax.device_put(self.by_population(z))

    def by_population(self, values: NDArray) -> NDArray:
        """Without the last axis if the model has one population."""
        return values[..., 0] if self.model.populations is None else values

    def real(self, value: Any) -> Array:
        return jax.device_put(np.asarray(value, self.model.gamma.dtype))


def size_of(field: VectorField) -> int:
    """The number of real numbers in a state."""
    return jax.eval_shape(VectorField.start, field).size


def _require_room(field: VectorField) -> None:
    populations, line = field.system.model.populations or 1, field.system.line
    if populations > _MOST_POPULATIONS or size_of(field) > LARGEST_STATE:
        past = f", with {line.terms} terms for the past of each delayed signal" if line else ""
        raise ValueError(
            f"Attractors are analysed for at most {_MOST_POPULATIONS} populations and "
            f"{LARGEST_STATE} real numbers in a state. `model` has {populations} and "
            f"{size_of(field)}{past}. `simulate` and `scan` have no such limit."
        )


def across(directions: NDArray) -> NDArray:
    """Orthonormal columns that span all but these rows."""
    return np.linalg.qr(directions.T, mode="complete").Q[:, len(directions) :]


@compiled
def _geometry(field: VectorField, chart: Chart | None) -> tuple[Array, Array]:
    """The place and the turning are linear here, so the images of the unit vectors say all."""
    units = jnp.eye(field.start().size)
    places = jax.vmap(lambda x: field.place(field.variables(x), chart).ravel())(units)
    return places, jax.vmap(field.turning)(units)


@compiled
@eqx.filter_vmap(in_axes=(None, 0, 0))
def _motion(field: VectorField, x: Array, t: Array) -> tuple[Array, ...]:
    transverse = transverse_rates(field.system, t, field.variables(x)).ravel()
    return field(t, x), field.force(t, x), transverse


@compiled
@eqx.filter_vmap(in_axes=(None, 0, 0))
def _linearise(field: VectorField, x: Array, t: Array) -> tuple[Array, ...]:
    jacobian, rates = jax.jacfwd(lambda x: (field(t, x),) * 2, has_aux=True)(x)
    transverse = transverse_rates(field.system, t, field.variables(x)).ravel()
    return rates, jacobian, field.force(t, x), transverse


@compiled
def _flow(shared: tuple[VectorField, Settings], x: Array, t0: Array, t1: Array) -> tuple[Array]:
    return (each_point(functools.partial(exact_flow, *shared))(x, t0, t1),)


def exact_flow(field: VectorField, settings: Settings, x: Array, t0: Array, t1: Array) -> Array:
    """Delays are taken exactly, which is also far quicker than stepping their line."""
    system, variables, chart = field.system, field.variables(x), Chart.of(field.system)
    if chart is None or chart.line is None:
        return field.vector(field.flow(variables, t0, t1, settings)[0])
    history = memory_at(chart, chart.coordinates(system, variables), jnp.zeros(()), False).past
    roomy = settings.remembering(settings.past_steps or 2 * system.past_steps)
    exact = VectorField(system.approximated(None))
    end, _ = exact.flow(variables._replace(past=history.broken(JUMP)), t0, t1, roomy)
    return field.vector(end._replace(past=chart.line.fitted(end.past.ago, chart.sizes)))


@compiled
@eqx.filter_vmap(in_axes=(None, 0, 0, 0))
def _variations(shared: tuple[VectorField, Settings], x: Array, t0: Array, t1: Array) -> Any:
    field, settings = shared
    end = field.vary(Variation(x, jnp.eye(len(x)), jnp.int8(0)), t0, t1, settings, _averaged)
    return nan_unless_ok(end.status, (end.x, end.tangents.T, *end.total))


def _averaged(system: System, t: Array, variables: Variables) -> tuple[Array, Array]:
    return _turning_rates(system, t, variables), transverse_rates(system, t, variables).ravel()


def _turning_rates(system: System, t: Array, variables: Variables) -> Array:
    """Im(Z_1'/Z_1), made finite at zero. Its integral only has to count full circles."""
    z, rate = (system.first_moment(v).ravel() for v in (variables, system.rates(t, variables)))
    return (jnp.conj(z) * rate).imag / (abs2(z) + 1e-10)


@compiled
@eqx.filter_vmap(in_axes=(None, 0))
def _distance(attractor: Attractor, z: Array) -> tuple[Array]:
    return (jnp.sqrt(distance2(attractor, 0.0, z)),)
