"""A system with its variational equations, for Lyapunov exponents and Floquet multipliers.

    x' = f(t, x),    δx' = (∂f/∂x)·δx

The Jacobian is never formed: each product is one `jax.jvp`.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from oscred.dynamics._damping import Damping, real_zeros
from oscred.dynamics._system import System, Variables
from oscred.solve._flow import resume
from oscred.solve._problem import Problem
from oscred.solve._settings import Settings
from oscred.solve._tangents import derivative


class Linear(NamedTuple):
    """`tangents` is a stack of changes of the variables, and `total` an integral along the way."""

    variables: Variables
    depths: PyTree
    tangents: Variables
    total: PyTree


class Change(NamedTuple):
    """A tangent of the system. With it, all times may grow by the share `stretch`."""

    system: System
    stretch: Array | None


class Linearised(eqx.Module):
    """The field for a `Linear` state.

    With a `frequency`, its frame turns at that. The last of the tangents each follow one of the
    `changes` too.
    """

    system: System
    integrand: Callable[[System, Array, Variables], Array] = eqx.field(static=True)
    frequency: Array | None = None
    changes: tuple[Change, ...] = ()

    def start(self, variables: Variables, tangents: Variables) -> Linear:
        total = jax.eval_shape(self.integrand, self.system, jnp.zeros(()), variables)
        total = jax.tree.map(lambda x: jnp.zeros(x.shape), total)
        return Linear(variables, self.system.depths(variables), tangents, total)

    def __call__(self, t: Array, state: Linear) -> Linear:
        system = self.system
        variables = system.at_depths(state.variables, state.depths)

        def rates(variables: Variables, system: System = system, t: Array = t) -> Variables:
            resting = system.rates(t, variables)
            if self.frequency is None:
                return resting
            return system.in_rotating_frame(resting, variables, self.frequency)

        def along(tangent: Variables) -> Variables:
            return jax.jvp(rates, (variables,), (tangent,))[1]

        tangents = jax.vmap(along)(state.tangents)

        def stretched(system: System, factor: Array) -> Variables:
            """The rates by a time that is divided by `factor`, in which no edge moves."""
            return jax.tree.map(lambda rate: factor * rate, rates(variables, system, factor * t))

        for index, change in enumerate(self.changes, start=-len(self.changes)):
            push = derivative(stretched, (system, jnp.ones(())), change)
            tangents = jax.tree.map(functools.partial(_added_to, index), tangents, push)
        return Linear(
            system.from_depths(rates(variables), state.variables, state.depths),
            system.depth_rates(t, variables, state.depths),
            tangents,
            self.integrand(system, t, variables),
        )

    def advance(
        self, state: Linear, t0: Array, t1: Array, status: Array, settings: Settings
    ) -> tuple[Linear, Array]:
        speed, edges = self.system.speed(t0, state.variables), self.system.model.jumps()
        problem = Problem(self, state, t0, t1, speed, edges, damping=self._damping(state))
        state, _, status = resume(problem, status, settings)
        return state, status

    def _damping(self, state: Linear) -> Damping | None:
        """The stiff linear part of the field, which acts on the tangents as on the state."""

        def for_all(band: Variables) -> Linear:
            stacked = jax.tree.map(lambda d, v: jnp.broadcast_to(d, v.shape), band, state.tangents)
            return real_zeros(state)._replace(variables=band, tangents=stacked)

        damping = self.system.damping(state.variables)
        return damping and damping.map(for_all)


def _added_to(index: int, rows: Array, row: Array) -> Array:
    is_there = np.arange(-len(rows), 0).reshape(-1, *[1] * row.ndim) == index
    return rows + is_there * row[None]
