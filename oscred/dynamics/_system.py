"""A model, an initial state and a description, joined into one closed system of equations."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from oscred._checks import all_hold, enforce
from oscred.distributions import Distribution
from oscred.distributions._base import require_distribution
from oscred.dynamics._kernels import Kernels
from oscred.dynamics._layout import Layout
from oscred.dynamics._method import Method
from oscred.dynamics._three_variables import ThreeVariables
from oscred.models import Model, Riccati

State = Distribution | Sequence[Distribution]
Variables = tuple[Any, ...]

# A kernel costs one equation without a division. Beyond this many, three variables are cheaper.
_MOST_KERNELS = 6


class System(eqx.Module):
    """The equations of all the populations of a model. Variables are held group by group."""

    model: Model
    method: Method
    initial: tuple[Distribution, ...]
    layout: Layout = eqx.field(static=True)

    def __init__(self, model: Model, state: State, method: Method | None = None) -> None:
        states = _require_states(require_model(model), state)
        if method is None:
            few = max(map(kernel_count, states)) <= _MOST_KERNELS
            method = Kernels() if few else ThreeVariables()
        if not isinstance(method, Method):
            raise TypeError(
                f"`method` must be an object such as oscred.ThreeVariables(), got {method!r}."
            )
        for population in states:
            enforce(*method.checks(model, population))
        self.model, self.method = model, method
        self.layout = Layout.of(states, single=model.populations is None)
        self.initial = self.layout.pack(states)

    def methods(self) -> tuple[Any, ...]:
        """The method for each group, with random numbers that differ between populations."""
        if self.layout.single:
            return (self.method,)
        indices = self.layout.split(jnp.arange(self.model.populations))
        return self.layout.each(self.method.seeded, indices)

    def start(self) -> Variables:
        return self.layout.each(lambda m, state: m.start(state), self.methods(), self.initial)

    def states(self, variables: Variables) -> tuple[Distribution, ...]:
        return self.layout.each(self.method.distribution, variables, self.initial)

    def measure(self, quantity: Callable[[Distribution], Any], variables: Variables) -> Any:
        """A quantity of each population's state, on a last axis if there are several."""
        return self.layout.join(self.layout.each(quantity, self.states(variables)))

    def first_moment(self, variables: Variables) -> Array:
        return self.measure(lambda state: state._low_moments(1)[0], variables)

    def outputs(self, variables: Variables) -> dict[str, Array]:
        return self.measure(lambda state: self.model.outputs(state, self._blur), variables)

    @property
    def _blur(self) -> float:
        """About as much bias as sampling error, or less; zero for an infinite population."""
        return min(self.method.sampling_error ** (2 / 3) / 2, 0.2)

    def coefficients(self, t: Array, variables: Variables) -> tuple[Riccati, ...]:
        fields = self.measure(lambda state: self.model.observe(state, self._blur), variables)
        return self.layout.split(self.model.coefficients(t, fields))

    def rates(self, t: Array, variables: Variables) -> Variables:
        return self.layout.each(self.method.rates, variables, self.coefficients(t, variables))

    def truncation_error(self, t: Array, variables: Variables) -> Array | None:
        """The largest over the populations, or None if the description is exact."""
        columns = jax.lax.stop_gradient((variables, self.initial, self.coefficients(t, variables)))
        errors = jax.tree.leaves(self.layout.each(self.method.truncation_error, *columns))
        return jax.lax.stop_gradient(jnp.hstack(errors).max()) if errors else None

    def is_valid(self) -> Array:
        def applies(state: Distribution) -> Array:
            return state.is_valid() & all_hold(self.method.checks(self.model, state))

        return self.model.is_valid() & jnp.hstack(self.layout.each(applies, self.initial)).all()


def require_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise TypeError(f"`model` must be a Model, such as models.Bistable(); got {model!r}.")
    if model.gamma.dtype != jnp.result_type(float):
        raise TypeError(
            f"`model` was built in {model.gamma.dtype}, but JAX now computes in "
            f"{jnp.result_type(float)}. Build it under the same precision as it is used."
        )
    return model


def _require_states(model: Model, state: Any) -> list[Distribution]:
    if model.populations is None:
        return [require_distribution("state", state)]
    if not isinstance(state, tuple | list) or len(state) != model.populations:
        got = len(state) if isinstance(state, tuple | list) else f"a {type(state).__name__}"
        raise ValueError(
            f"`state` must be a tuple of {model.populations} distributions, one for each "
            f"population; got {got}."
        )
    return [require_distribution("state", population) for population in state]


def kernel_count(state: Any) -> float:
    """How many Poisson kernels sum to the state; infinity if it is no such sum."""
    kernels = jax.eval_shape(_kernels_of, require_distribution("state", state))
    return math.inf if kernels is None else sum(kernel.z.size for kernel in kernels)


def _kernels_of(state: Distribution) -> Any:
    return state.kernels()
