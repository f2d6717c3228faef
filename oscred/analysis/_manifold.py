"""A model on the Ott–Antonsen manifold, for searches that are steered from NumPy.

A state is a row of Z_1 values, one for each population.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred.analysis._attractor import Attractor, Kind
from oscred.analysis._classify import distance2
from oscred.distributions import WrappedCauchy
from oscred.dynamics._kernels import Kernels
from oscred.dynamics._system import System, Variables
from oscred.models import Model
from oscred.solve._batches import BATCH, in_batches
from oscred.solve._flow import Flow, advance
from oscred.solve._settings import Settings
from oscred.solve._status import nan_unless_ok


class Manifold:
    """The flow, its linearisation and its symmetry."""

    def __init__(self, model: Model) -> None:
        self.model, self.size = model, model.populations or 1
        origin = WrappedCauchy(0.0)
        states = origin if model.populations is None else (origin,) * self.size
        self.system = System(model, states, Kernels())
        self.is_double = model.gamma.dtype == np.float64
        self.settings = Settings(rtol=1e-12 if self.is_double else 1e-6, max_steps=2**22)
        self.accuracy = 1e-9 if self.is_double else 2e-5
        self.forcing_period = None if model.autonomous else float(model.period)  # pyright: ignore[reportArgumentType]
        self.symmetric = model.symmetric or self._looks_symmetric()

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
        if not self.symmetric:
            return z
        return z * np.exp(1j * np.angle(np.sum(z.conj() * to, axis=-1, keepdims=True)))

    def gap(self, z: NDArray, to: NDArray) -> NDArray:
        return np.linalg.norm(self.aligned(z, to) - to, axis=-1)

    def distance(self, attractor: Attractor, z: NDArray, t: Any = 0.0) -> NDArray:
        if len(attractor.orbit) == 1:
            return self.gap(z, np.asarray(attractor.orbit).ravel())
        return in_batches(_distance, attractor, z, np.broadcast_to(np.float64(t), len(z)))[0]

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

    def _looks_symmetric(self) -> bool:
        generator = np.random.default_rng(0)
        z = random_states(generator, BATCH, self.size)
        turn = np.exp(2j * np.pi * generator.uniform(size=(BATCH, 1)))
        t = (self.forcing_period or 0.0) * generator.uniform(size=BATCH)
        rates, turned = self.linearise(z, t)[0], self.linearise(turn * z, t)[0]
        return bool(
            np.abs(turn * rates - turned).max() <= self.accuracy / 100 * np.abs(rates).max()
        )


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


def without(matrix: NDArray, directions: list[NDArray]) -> NDArray:
    """The eigenvalues of a real matrix, but for those of some invariant complex directions."""
    if not directions:
        return np.linalg.eigvals(matrix)
    basis = np.linalg.qr(to_real(np.array(directions)).T, mode="complete").Q[:, len(directions) :]
    return np.linalg.eigvals(basis.T @ matrix @ basis)


def _variables(system: System, z: Array) -> Variables:
    return tuple((group,) for group in system.layout.split(z))


def _rates(system: System, t: Array, z: Array) -> Array:
    [joined] = system.layout.join(system.rates(t, _variables(system, z)))
    return joined.ravel()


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
    start = flow.start()._replace(variables=_variables(flow.system, z))
    state, _, status = advance(flow, start, t0, t1, jnp.int8(0), shared[1])
    return (nan_unless_ok(status, flow.system.first_moment(flow.variables(state))).ravel(),)


@eqx.filter_jit
@eqx.filter_vmap(in_axes=(None, 0, 0))
def _distance(attractor: Attractor, z: Array, t: Array) -> tuple[Array]:
    return (jnp.sqrt(distance2(attractor, t, z.reshape(attractor.orbit.shape[1:]))),)
