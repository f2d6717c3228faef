"""A system with its variational equations, for Lyapunov exponents and Floquet multipliers."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from oscred.dynamics._system import System, Variables
from oscred.solve._flow import Observer, resume
from oscred.solve._problem import Problem
from oscred.solve._settings import Settings


class Linear(NamedTuple):
    """`tangents` is a stack of changes of the variables, and `total` an integral along the way."""

    variables: Variables
    depths: Any
    tangents: Variables
    total: Array


class Linearised(eqx.Module):
    """The field for a `Linear` state, in the resting frame."""

    system: System
    integrand: Observer = eqx.field(static=True)

    def start(self, variables: Variables, tangents: Variables) -> Linear:
        total = jax.eval_shape(self.integrand, self.system, jnp.zeros(()), variables)
        return Linear(variables, self.system.depths(variables), tangents, jnp.zeros(total.shape))

    def __call__(self, t: Array, state: Linear) -> Linear:
        system = self.system
        variables = system.at_depths(state.variables, state.depths)

        def along(tangent: Variables) -> Variables:
            return jax.jvp(lambda v: system.rates(t, v), (variables,), (tangent,))[1]

        return Linear(
            system.from_depths(system.rates(t, variables), state.variables, state.depths),
            system.depth_rates(t, variables, state.depths),
            jax.vmap(along)(state.tangents),
            self.integrand(system, t, variables),
        )

    def advance(
        self, state: Linear, t0: Array, t1: Array, status: Array, settings: Settings
    ) -> tuple[Linear, Array]:
        speed, edges = self.system.speed(t0, state.variables), self.system.model.jumps()
        state, _, status = resume(Problem(self, state, t0, t1, speed, edges), status, settings)
        return state, status
