"""A `VectorField` at many states at once, for the algorithms that are steered from NumPy.

Such an algorithm branches on what it finds, so it cannot be one compiled program. It asks here for
rates, Jacobians and runs, each of which is a program that is compiled once for batches of rows.
"""

import copy
import functools
import math
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from oscred._compiler import Call, compiled, each_point
from oscred.attractors._attractor import Attractor
from oscred.attractors._ring import RingPlaces
from oscred.attractors.field._coordinates import Coordinates
from oscred.attractors.field._seeds import origin_of, random_states
from oscred.attractors.field._truncation import Truncation
from oscred.attractors.field._vector_field import VectorField, transverse_rates
from oscred.batch._in_batches import (
    BATCH,
    in_batches,
    named_in_batches,
    prepare_batches,
    rows_that_fit,
)
from oscred.dynamics._channel import Channel
from oscred.dynamics._usual_method import least_damping
from oscred.models import Model
from oscred.models._additions import Term
from oscred.models._regime import times_between
from oscred.numerics._linear import Matrices, Matrix, as_operator
from oscred.solve._settings import Settings
from oscred.solve.delays._history_length import Rows, with_enough_history

# Stability is confirmed with a dense Jacobian, whose cost grows like the cube of these.
LARGEST_STATE, _LARGEST_WITHOUT_SERIES = 1200, 4096
_LARGEST_WITH_PAST = 70_000  # which needs none: a thousand populations with 32 terms
# Up to so many real numbers, a Jacobian costs less than compiling a program without it.
SMALL_STATE = 16
# Beyond the first, runs take most of the time of a search. Beyond the second, it makes do with few.
COSTLY_STATE, LARGE_STATE = 64, 200
# Beyond so many, Krylov methods are quicker than factoring, unless a cut series makes them stiff.
_LARGEST_DENSE = 600
# For runs: Newton's method needs three digits more than the `accuracy` that it is to reach.
_RTOL, _ROUGH_RTOL, _SINGLE_RTOL = 1e-12, 1e-8, 1e-6
_STIFF_RTOL = 1e-5  # for rough runs, which then pass over the kinks of thousands of delays
_ACCURACY, _SINGLE_ACCURACY = 1e-9, 2e-5
_MIXING = 0.2  # of a spread's width: the least rate at which its oscillators drift apart


class Motion(NamedTuple):
    """For each row. `force` is the largest |h|, and `transverse` has one entry per population."""

    rates: NDArray
    force: NDArray
    transverse: NDArray


class Linearisation(NamedTuple):
    """A `Motion` with the Jacobian of each row, as dense matrices or as operators."""

    rates: NDArray
    jacobian: Matrices
    force: NDArray
    transverse: NDArray


class PhaseSpace(Coordinates):
    """The flow of an autonomous or periodic model, its linearisation and its symmetry.

    Attributes:
        accuracy: That of the states that are found.
        least_attraction: Slower decay than this cannot be told from none.
        least_pinning: A pattern on a ring slides if it is held in place at a lower rate than this,
            in the model's time scale. That only moves it by half a population, and counts for
            neither its exponent nor its bifurcations.
        memory_time: How far back a row holds the past, or 0.
        times: Some in each piece between the `edges` of a forcing.
        symmetric: Whether turning all phases is a symmetry: proved, or else tested if `may_test`.
        has_series: Whether a row holds a past, higher moments or the classes of a spread.
        is_matrix_free: Whether `jacobians` gives operators.
        is_stiff: Whether those hold the series of a past. Only steady states are then sought.
    """

    TIMES_PER_PIECE = 8
    least_pinning = 0.05

    def __init__(
        self, model: Model, truncation: Truncation | None = None, may_test: bool = True
    ) -> None:
        self.truncation = truncation or Truncation.for_models([model])
        self.model, self.field = model, VectorField.of(model, self.truncation)
        _require_room(self.field)
        super().__init__(self.field)
        line, self.pace = self.truncation.line, self.field.pace
        self.memory_time = float(line.span) if line else 0.0
        self.forcing_period, self.edges = self.field.period, self.field.edges
        self.times = times_between(self.edges, self.TIMES_PER_PIECE if self.forcing_period else 1)

        self.is_double = model.gamma.dtype == np.float64
        self.settings = Settings(rtol=_RTOL if self.is_double else _SINGLE_RTOL, max_steps=2**22)
        self.accuracy = _ACCURACY if self.is_double else _SINGLE_ACCURACY
        # At a bifurcation Newton's method stalls about this far from the degenerate root.
        self.least_attraction = math.sqrt(self.accuracy) / 10 * self.pace.coupling

        self._slowest_class, self._mixing = 0.0, 0.0
        if model._spread is not None and (slowest := least_damping(model)) > 0:
            self._slowest_class, self._mixing = slowest, _MIXING * model._spread._extent()[1].min()
            self.least_attraction = min(self.least_attraction, slowest / 30)

        self.jacobians_at_once = rows_that_fit(
            self.size**2, BATCH if self.size <= LARGE_STATE else 2
        )
        # So that the stages of a batch stay in the cache, and a slow run holds up few others.
        self.runs_at_once = BATCH if self.size <= LARGE_STATE else 8 if self.size <= 1024 else 2
        self.is_stiff = line is not None and self.size > LARGEST_STATE
        self.has_series = _has_series(self.field)
        self.is_matrix_free = self.is_stiff or (
            self.size > _LARGEST_DENSE and not self.has_series and self.is_double
        )
        self._linearise = _linearise.given(self.field)
        self._flows = functools.cache(self._compiled_flow)
        if may_test and not self.symmetric:
            anywhere = random_states(self, self.field, np.random.default_rng(0), BATCH)
            self.symmetric = self.is_symmetric_at(anywhere)
        if model._is_ring:
            self.ring = RingPlaces.of(self.populations, self.chart)
            anywhere = random_states(self, self.field, np.random.default_rng(0), BATCH)
            # An input to some populations, or numbers that differ between them, break the symmetry.
            if not self._asymmetry(anywhere, 1.0, np.resize(self.times, BATCH)) < self.accuracy:
                self.ring = None

    def settling_rate(self, attractor: Attractor) -> float:
        """How fast runs come near. That is −exponent, unless a spread has a sharp edge.

        Oscillators at the edge drift apart like a power of t, and not exponentially. Their classes
        are barely damped, but so light that nothing has to wait for them.
        """
        rate = -float(attractor.exponent)
        return max(rate, self._mixing) if rate > self._slowest_class / 4 else rate

    def roughly(self) -> Self:
        """With runs that are about three times as quick, for motion that is only sampled."""
        rough = copy.copy(self)
        if self.is_double:
            rtol = _STIFF_RTOL if self.is_stiff else _ROUGH_RTOL
            rough.settings = Settings(rtol=rtol, max_steps=self.settings.max_steps)
            rough._flows = functools.cache(rough._compiled_flow)
        return rough

    def driven(self, channel: Channel, stimulus: Term) -> Self:
        """With a stimulus that acts on the runs of `flow`, and on nothing else."""
        driven = copy.copy(self)
        driven.field = VectorField(channel.driving(self.field.system, stimulus))
        driven._flows = functools.cache(driven._compiled_flow)
        return driven

    def expect_runs(self) -> None:
        """Have `flow` compiled while other work goes on."""
        call = self._flows(self._usual_past_steps or None)
        prepare_batches(
            call, np.zeros((1, self.size)), np.zeros(1), np.zeros(1), size=self.runs_at_once
        )

    def real(self, value: ArrayLike) -> Array:
        """In the model's precision."""
        return jax.device_put(np.asarray(value, self.model.gamma.dtype))

    def random_states(self, generator: np.random.Generator, count: int) -> NDArray:
        return random_states(self, self.field, generator, count)

    def origin_of(self, listed: Attractor) -> NDArray:
        return origin_of(self, self.field, listed)

    def motion(self, x: NDArray, t: ArrayLike = 0.0) -> Motion:
        """The rates without a Jacobian. A small state shares the program of `linearise`."""
        if self.size <= SMALL_STATE:
            rates, _, force, transverse = self.linearise(x, t)
            return Motion(rates, force, transverse)
        return Motion(*in_batches(_motion.given(self.field), x, _each(t, x)))

    def linearise(self, x: NDArray, t: ArrayLike = 0.0) -> Linearisation:
        """A caller asks for about `jacobians_at_once`, since they may be dense."""
        if self.is_matrix_free:
            rates, force, transverse = self.motion(x, t)
            return Linearisation(rates, [*map(self._operator, x, _each(t, x))], force, transverse)
        size = self.jacobians_at_once
        return Linearisation(*in_batches(self._linearise, x, _each(t, x), size=size))

    def measure(self, x: NDArray) -> dict[str, NDArray]:
        """`VectorField.quantities` of each row."""
        return named_in_batches(_quantities.given(self.field), x)

    def preconditioned(self, v: NDArray) -> NDArray:
        """About J⁻¹v in the model's time scale, if `is_stiff`. GMRES then needs a tenth as long."""
        return np.array(_preconditioned(self.field, self.real(v), self.real(self.pace.coupling)))

    def flow(self, x: NDArray, duration: ArrayLike, start: ArrayLike = 0.0) -> NDArray:
        """Each row after `duration`. A run that fails gives NaN."""
        t0 = _each(start, x)
        t1 = t0 + duration

        def attempt(settings: Settings, rows: Rows) -> tuple[NDArray, NDArray]:
            return in_batches(
                self._flows(settings.past_steps),
                x[rows],
                t0[rows],
                t1[rows],
                size=self.runs_at_once,
            )

        ends, _ = with_enough_history(
            attempt,
            lambda result: result[1],
            self.settings,
            self.field.system,
            self._usual_past_steps,
        )
        return ends

    def quick_flow(self, x: NDArray, duration: float) -> NDArray:
        """For runs that only show where they lead. Those of a costly state are rough."""
        return (self._rough if self.size > COSTLY_STATE else self).flow(x, duration)

    @functools.cached_property
    def _rough(self) -> Self:
        return self.roughly()

    def trajectory(self, x: NDArray, duration: float, samples: int) -> NDArray:
        """One state at `samples` equal steps from time 0, in two rounds of parallel runs."""
        pieces = min(samples, self.runs_at_once)
        starts = duration * np.arange(pieces) / pieces
        knots = self.flow(np.tile(x, (pieces, 1)), starts)
        within = samples // pieces
        if (
            self.size > LARGE_STATE
        ):  # from each sample to the next, which is less work in more calls
            rows = [knots]
            for k in range(within - 1):
                rows.append(
                    self.flow(rows[-1], duration / samples, starts + k * duration / samples)
                )
            return np.stack(rows, axis=1).reshape(-1, self.size)
        offsets = np.tile(duration * np.arange(within) / samples, pieces)
        return self.flow(np.repeat(knots, within, axis=0), offsets, np.repeat(starts, within))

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

    def neutral_directions(self, x: NDArray, is_steady: bool = False) -> NDArray:
        """For each row of one orbit: along the flow if it is a free cycle, then each symmetry."""
        is_free = not (self.forcing_period or is_steady)
        directions = [self.motion(x).rates / self.pace.coupling] if is_free else []
        if self.turns(x):
            directions.append(x @ self.generator)
        if self.ring and self._asymmetry(x, 0.5) < 1e3 * self.accuracy:
            slide = self.sliding_direction(x)
            first = np.array([direction[0] for direction in (*directions, slide)])
            if np.linalg.matrix_rank(first, tol=1e-3) == len(first):  # unless it travels anyway
                directions.append(slide)
        return np.reshape(directions, (-1, *x.shape)).swapaxes(0, 1)

    def at_home(self, orbit: NDArray) -> NDArray:
        """On a ring, with the first row's peak at the first population, or beside it."""
        if self.ring is None:
            return orbit
        peak = self.ring.peak(orbit[0] @ self.embedding).item() / self.ring.spacing
        return self.shifted(orbit, -round(peak))

    def whole_periods(self, t: float) -> float:
        """The first time from t on at which a run can be judged."""
        period = self.forcing_period
        return period * math.ceil(t / period - 1e-9) if period else t

    def edges_until(self, t: float) -> NDArray:
        period = self.forcing_period
        starts = period * np.arange(round(t / period)) if period else np.zeros(1)
        return np.add.outer(starts, self.edges[1:-1]).ravel()

    def _asymmetry(self, x: NDArray, populations: float, t: ArrayLike = 0.0) -> float:
        """By how much the rates fail to follow a shift along the ring, as a share of their size."""
        rates, moved = (self.motion(y, t).rates for y in (x, self.shifted(x, populations)))
        return abs(self.shifted(rates, populations) - moved).max() / self.pace.phases

    @property
    def _usual_past_steps(self) -> int:
        """A run starts from a history that already fills some of them."""
        return 2 * self.field.system.past_steps

    def _compiled_flow(self, past_steps: int | None) -> Call[tuple[Array, Array]]:
        settings = self.settings.remembering(past_steps) if past_steps else self.settings
        return _flow.given((self.field, settings))

    def _operator(self, x: NDArray, t: float) -> Matrix:
        """v → Jv by forward differentiation, which costs about two evaluations of the rates."""
        product = _jacobian_times.given(self.field, jnp.asarray(x, float), jnp.asarray(t, float))
        return as_operator(lambda v: np.array(product(v)), self.size, self.size)


def has_room(model: Model, truncation: Truncation, largest: int = LARGEST_STATE) -> bool:
    """Whether a state would have at most so many real numbers."""
    return VectorField.of(model, truncation).size <= largest


def _has_series(field: VectorField) -> bool:
    return bool(field.system.line) or _has_moments_or_classes(field)


def _has_moments_or_classes(field: VectorField) -> bool:
    """Krylov methods find these hard."""
    return not field.system.is_cauchy or field.system.model._class_count > 1


def is_too_large(field: VectorField) -> bool:
    """Whether a `PhaseSpace` would refuse it."""
    if not _has_series(field):
        return field.size > _LARGEST_WITHOUT_SERIES
    is_dense = _has_moments_or_classes(field) or field.system.model.gamma.dtype != np.float64
    return field.size > (LARGEST_STATE if is_dense else _LARGEST_WITH_PAST)


def _require_room(field: VectorField) -> None:
    if is_too_large(field):
        raise ValueError(
            f"Attractors are analysed for at most {_LARGEST_WITHOUT_SERIES} real numbers in a "
            f"state, or {LARGEST_STATE} with a spread or diffusion. With delays the limit is "
            f"{_LARGEST_WITH_PAST}, or in float32 {LARGEST_STATE}. `model` has "
            f"{field.size}{field.truncation.in_words(field.system.model)}. `simulate` and `scan` "
            "have no such limit, nor have maps and searches to which you pass `attractors=`."
        )


def _each(t: ArrayLike, x: NDArray) -> NDArray:
    """A time for each row."""
    return np.broadcast_to(np.asarray(t, float), len(x))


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
@eqx.filter_vmap(in_axes=(None, 0))
def _quantities(field: VectorField, x: Array) -> dict[str, Array]:
    return field.quantities(x)


@compiled
def _jacobian_times(field: VectorField, x: Array, t: Array, v: Array) -> Array:
    return jax.jvp(lambda x: field(t, x), (x,), (v,))[1]


@compiled
def _preconditioned(field: VectorField, v: Array, rate: Array) -> Array:
    """The equations of the past are inverted exactly. All others are taken as x' = −rate·x."""
    line: Any = field.system.line
    variables = field.variables(v)
    past = {name: rate * line.with_rates(x) for name, x in variables.past.items()}
    return field.vector(field.variables(-v)._replace(past=past))


@compiled
def _flow(
    shared: tuple[VectorField, Settings], x: Array, t0: Array, t1: Array
) -> tuple[Array, Array]:
    field, settings = shared
    return each_point(lambda x, t0, t1: field.exact_flow(x, t0, t1, settings))(x, t0, t1)
