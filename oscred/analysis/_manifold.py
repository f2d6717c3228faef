"""A model on the Ott–Antonsen manifold, for searches that are steered from NumPy.

A state is a row of Z_1 values, one for each population.
"""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._math import abs2
from oscred.analysis._attractor import Attractor, Kind
from oscred.analysis._classify import distance2
from oscred.distributions import WrappedCauchy
from oscred.dynamics._kernels import Kernels
from oscred.dynamics._system import System, Variables
from oscred.models import Model
from oscred.models._pace import pace
from oscred.models._regime import pieces, times_between
from oscred.solve._batches import BATCH, in_batches
from oscred.solve._flow import Flow, advance
from oscred.solve._linearised import Linearised
from oscred.solve._settings import Settings
from oscred.solve._status import nan_unless_ok


class Manifold:
    """The flow of an autonomous or periodic model, its linearisation and its symmetry.

    Attributes:
        edges: Those of one period, from 0 to its end.
        times: Some in each piece between them.
        least_attraction: Slower decay than this cannot be told from none.
        symmetric: Whether turning all phases is a symmetry: proved, or else tested if `may_test`.
    """

    TIMES_PER_PIECE = 8

    def __init__(self, model: Model, may_test: bool = True) -> None:
        self.model, self.size = model, model.populations or 1
        origin = WrappedCauchy(0.0)
        states = origin if model.populations is None else (origin,) * self.size
        self.system = System(model, states, Kernels())
        self.is_double = model.gamma.dtype == np.float64
        self.settings = Settings(rtol=1e-12 if self.is_double else 1e-6, max_steps=2**22)
        self.accuracy = 1e-9 if self.is_double else 2e-5
        self.forcing_period = None if model.autonomous else float(model.period)  # pyright: ignore[reportArgumentType]
        self.edges = pieces(model) if self.forcing_period else np.zeros(2)
        self.times = times_between(self.edges, self.TIMES_PER_PIECE if self.forcing_period else 1)
        self.pace = pace(model)
        # At a bifurcation Newton's method stalls about this far from the degenerate root.
        self.least_attraction = math.sqrt(self.accuracy) / 10 * self.pace.coupling
        anywhere = random_states(np.random.default_rng(0), BATCH, self.size)
        self.symmetric = model.symmetric or (may_test and self.is_symmetric_at(anywhere))

    def is_symmetric_at(self, z: NDArray) -> bool:
        """Whether the rates turn with these states, in every piece of the period."""
        count = max(len(z), 4 * len(self.times), BATCH)
        z, t = np.resize(z, (count, self.size)), np.resize(np.repeat(self.times, 4), count)
        turn = np.exp(2j * np.pi * np.random.default_rng(0).uniform(size=(count, 1)))
        (rates, _, forces), turned = self.linearise(z, t), self.linearise(turn * z, t)[0]
        size = np.abs(rates).max(axis=1) + forces + self.pace.phases
        return not (np.abs(turn * rates - turned).max(axis=1) > self.accuracy / 100 * size).any()

    def turns(self, z: NDArray) -> bool:
        """Whether turning all phases gives another state of the same fate."""
        return self.symmetric and np.abs(z).max() > 100 * self.accuracy

    def neutral_directions(self, z: NDArray) -> NDArray:
        """For each row of one orbit: along the flow if it is free, then along the symmetry."""
        directions = [] if self.forcing_period else [self.linearise(z)[0] / self.pace.coupling]
        directions += [1j * z] if self.turns(z) else []
        return np.reshape(directions, (-1, *z.shape)).swapaxes(0, 1)

    def whole_periods(self, t: float) -> float:
        """The first time from t on at which a run can be judged."""
        period = self.forcing_period
        return period * math.ceil(t / period - 1e-9) if period else t

    def edges_until(self, t: float) -> NDArray:
        period = self.forcing_period
        starts = period * np.arange(round(t / period)) if period else np.zeros(1)
        return np.add.outer(starts, self.edges[1:-1]).ravel()

    def linearise(self, z: NDArray, t: Any = 0.0) -> tuple[NDArray, NDArray, NDArray]:
        """For each row: the rates, their real Jacobian, and the size of the forces."""
        return in_batches(_linearise, self.system, z, np.broadcast_to(np.float64(t), len(z)))

    def rates_under(self, model: Model, z: NDArray) -> Array:
        """The rates at one state under another model of this kind, which may be traced."""
        system = eqx.tree_at(lambda system: system.model, self.system, model)
        return _rates(system, jnp.zeros(()), jnp.asarray(z))

    def flow(self, z: NDArray, duration: Any, start: Any = 0.0) -> NDArray:
        """Each row after `duration`. A run that fails gives NaN."""
        t0 = np.broadcast_to(np.float64(start), len(z))
        return in_batches(_flow, (self.system, self.settings), z, t0, t0 + duration)[0]

    def variations(self, z: NDArray, t0: NDArray, t1: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """For each row at t0: the state at t1, its real Jacobian, and how far each Z_1 turned."""
        return in_batches(_variations, (self.system, self.settings), z, t0, t1)

    def trajectory(self, z: NDArray, duration: float, samples: int) -> NDArray:
        """One state at `samples` equal steps from time 0, in two rounds of parallel runs."""
        pieces = min(samples, BATCH)
        starts = duration * np.arange(pieces) / pieces
        knots = self.flow(np.tile(z, (pieces, 1)), starts)
        within = samples // pieces
        offsets = np.tile(duration * np.arange(within) / samples, pieces)
        return self.flow(np.repeat(knots, within, axis=0), offsets, np.repeat(starts, within))

    def aligned(self, z: NDArray, to: NDArray) -> NDArray:
        """z, turned as near to `to` as the symmetry allows."""
        return _aligned(z, to) if self.symmetric else z

    def gap(self, z: NDArray, to: NDArray) -> NDArray:
        return np.linalg.norm(self.aligned(z, to) - to, axis=-1)

    def distance(self, attractor: Attractor, z: NDArray) -> NDArray:
        """Of each row from an attractor; under a forcing, at a whole number of periods."""
        if attractor.kind == "cycle" and not attractor.locking:
            return in_batches(_distance, attractor, z)[0]
        points = rows(attractor, judged=True)[:, None]
        z = _aligned(z, points) if attractor.symmetric else z
        return np.linalg.norm(z - points, axis=-1).min(axis=0)

    def steady_attractor(self, z: NDArray, frequency: float, exponent: float) -> Attractor:
        is_still = abs(frequency) <= 10 * self.accuracy * self.pace.coupling
        kind = "fixed point" if is_still else "rotating"
        return self.attractor(z[None], kind, frequency=frequency, exponent=exponent)

    def attractor(
        self, orbit: NDArray, kind: Kind, locking: int = 0, **numbers: float
    ) -> Attractor:
        """An attractor with a first phase of zero if that is free, and no neighbourhood yet."""
        if self.symmetric:
            lead = np.argmax(np.abs(orbit[0]) > 0.5 * np.abs(orbit[0]).max())
            radius = np.abs(orbit[0, lead])
            orbit = orbit * np.exp(-1j * np.angle(orbit[0, lead]))
            orbit[0, lead] = radius
        numbers = {"period": np.nan, "radius": 0.0, "spread": 0.0, "margin": 0.0} | numbers
        fields: dict[str, Any] = {name: self.real(value) for name, value in numbers.items()}
        return Attractor(
            self.states(orbit), kind, symmetric=self.symmetric, locking=locking, **fields
        )

    def states(self, z: NDArray) -> Array:
        """Rows as Z_1 values, without the last axis if the model has one population."""
        z = into_disc(z).astype(jnp.result_type(complex))
        return jax.device_put(z[..., 0] if self.model.populations is None else z)

    def real(self, value: float) -> Array:
        return jax.device_put(np.asarray(value, self.model.gamma.dtype))


def rows(attractor: Attractor, judged: bool = False) -> NDArray:
    """The orbit in rows. With `judged`, a forced cycle only at whole periods of the forcing."""
    orbit = np.asarray(attractor.orbit).reshape(len(attractor.orbit), -1)
    if judged and attractor.locking:
        return orbit[len(orbit) * np.arange(attractor.locking) // attractor.locking]
    return orbit


def random_states(generator: np.random.Generator, count: int, size: int) -> NDArray:
    """Half of the values even over the disc, and half near its rim, where synchrony is."""
    radius = generator.uniform(size=(count, size)) ** generator.choice([0.5, 0.05], (count, size))
    return radius * np.exp(2j * np.pi * generator.uniform(size=(count, size)))


def into_disc(z: NDArray) -> NDArray:
    return z * (1 / np.maximum(np.abs(z), 1))


def to_real(z: Any) -> Any:
    return z.__array_namespace__().concat([z.real, z.imag], axis=-1)


def to_complex(x: Any) -> Any:
    half = x.shape[-1] // 2
    return x[..., :half] + 1j * x[..., half:]


def across(directions: NDArray, size: int) -> NDArray:
    """Real orthonormal columns that span all but these complex directions."""
    columns = to_real(np.reshape(directions, (-1, size)).astype(complex)).T
    return np.linalg.qr(columns, mode="complete").Q[:, len(directions) :]


def _aligned(z: NDArray, to: NDArray) -> NDArray:
    return z * np.exp(1j * np.angle(np.sum(z.conj() * to, axis=-1, keepdims=True)))


def _variables(system: System, z: Array) -> Variables:
    return tuple((group,) for group in system.layout.split(z))


def _row(system: System, variables: Variables) -> Array:
    [joined] = system.layout.join(variables)
    return joined.ravel()


def _rates(system: System, t: Array, z: Array) -> Array:
    return _row(system, system.rates(t, _variables(system, z)))


@eqx.filter_jit
@eqx.filter_vmap(in_axes=(None, 0, 0))
def _linearise(system: System, z: Array, t: Array) -> tuple[Array, Array, Array]:
    def rates(x: Array) -> tuple[Array, Array]:
        value = _rates(system, t, to_complex(x))
        return to_real(value), value

    jacobian, value = jax.jacfwd(rates, has_aux=True)(to_real(z))
    forces = jnp.hstack(
        [abs(a) + abs(c) for a, _, c in system.coefficients(t, _variables(system, z))]
    )
    return value, jacobian, forces.max() / 2


@eqx.filter_jit
@eqx.filter_vmap(in_axes=(None, 0, 0, 0))
def _flow(shared: tuple[System, Settings], z: Array, t0: Array, t1: Array) -> tuple[Array]:
    flow = Flow(shared[0])
    start = flow.start(_variables(flow.system, z))
    state, _, status = advance(flow, start, t0, t1, jnp.int8(0), shared[1])
    return (nan_unless_ok(status, flow.system.first_moment(flow.variables(state))).ravel(),)


def _turning_rates(system: System, t: Array, variables: Variables) -> Array:
    """Im(Z_1'/Z_1), made finite at zero. Its integral only has to count full circles."""
    z = _row(system, variables)
    return (jnp.conj(z) * _rates(system, t, z)).imag / (abs2(z) + 1e-10)


@eqx.filter_jit
@eqx.filter_vmap(in_axes=(None, 0, 0, 0))
def _variations(shared: tuple[System, Settings], z: Array, t0: Array, t1: Array) -> tuple[Any, ...]:
    (system, settings), units = shared, to_complex(jnp.eye(2 * len(z)))
    field = Linearised(system, _turning_rates)
    start = field.start(_variables(system, z), jax.vmap(_variables, (None, 0))(system, units))
    end, status = field.advance(start, t0, t1, jnp.int8(0), settings)
    jacobian = to_real(jax.vmap(_row, (None, 0))(system, end.tangents)).T
    return nan_unless_ok(status, (_row(system, end.variables), jacobian, end.total))


@eqx.filter_jit
@eqx.filter_vmap(in_axes=(None, 0))
def _distance(attractor: Attractor, z: Array) -> tuple[Array]:
    return (jnp.sqrt(distance2(attractor, 0.0, z.reshape(attractor.orbit.shape[1:]))),)
