"""The interface that every description of a population has."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from oscred._compiler import compiled
from oscred._support._checks import Check, plain, slack
from oscred._support._math import cis
from oscred._support._tracing import known
from oscred.distributions import Distribution
from oscred.models import Model, Riccati


class Method(eqx.Module):
    """A description of a population: its variables, their equations, and the state they mean."""

    tolerated_error: ClassVar[float] = 1e-6
    """An eager call warns when `truncation_error` is larger than this."""

    truncation_advice: ClassVar[str] = "Raise the `order` of the method."

    _takes_diffusion: ClassVar[bool] = False  # whether it can hold a model `with_diffusion`

    @abc.abstractmethod
    def start(self, state: Distribution) -> PyTree:
        """The variables that describe `state`."""

    @abc.abstractmethod
    def rates(self, variables: PyTree, coefficients: Riccati) -> PyTree:
        """The time derivative of the variables."""

    @abc.abstractmethod
    def distribution(self, variables: PyTree, initial: Distribution) -> Distribution:
        """The state that the variables describe, in a run that started from `initial`."""

    def checks(self, model: Model, state: Distribution) -> list[Check]:
        """The conditions under which this description applies."""
        return []

    def fitted_to(self, model: Model) -> Self:
        """A copy in which defaults that depend on the model's unit of time are filled in."""
        return self

    def centers(self, variables: PyTree) -> PyTree:
        """For each variable, whether it is the centre of a Poisson kernel. None if none is."""
        return None

    def shown(self, variables: PyTree) -> PyTree:
        """What `Run.variables` gives of the variables."""
        return variables

    def turning(self, variables: PyTree) -> PyTree:
        """For each variable, whether turning all phases by θ multiplies it by e^{iθ} or by 1.

        An array of whole numbers q in place of a flag stands for e^{iqθ}, entry by entry. None if
        the variables do not all behave in one of these ways.
        """
        return None

    def damping(self, variables: PyTree) -> PyTree:
        """For each variable x, the d of a stiff term −d·x in its rate. None if nothing is stiff."""
        return None

    def truncation_error(
        self, variables: PyTree, initial: Distribution, coefficients: Riccati
    ) -> Array | None:
        """An estimate of how far a cut series or a fixed step moves Z_1 now; None if exact."""
        return self.distribution(variables, initial)._constant_error(jnp.zeros((), complex))

    def record(self, variables: PyTree) -> PyTree:
        """What a run keeps of the variables at each saved time."""
        return variables

    def seeded(self, index: Array) -> Self:
        """A copy with random numbers of its own, for one population or one trial."""
        return self

    def spread(self, state: Distribution) -> Array:
        """How far a state is from the manifold on which the attractors lie."""
        return state._spread()

    @property
    def sampling_error(self) -> float:
        """The size of the random error of a moment."""
        return 0.0

    @property
    def is_cauchy(self) -> bool:
        """Whether all noise is Cauchy noise, so that attractors lie on the manifold."""
        return True

    def describe(self) -> dict[str, Any]:
        """The name and the options, as plain Python objects."""
        return _describe(self)

    def _diffusion_rates(self, variables: PyTree, direction: Riccati) -> PyTree:
        """What Gaussian noise with D = 1 adds to the rates; None if the solver adds it as kicks."""
        return None

    def _diffusion_damping(self, variables: PyTree, direction: Riccati) -> list[PyTree] | None:
        """The bands of a `Damping` for `_diffusion_rates`; None if those are not stiff."""
        return None

    def _in_each_class(self, function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
        """A function of variables and, last, of coefficients. `ByClass` calls it for each class."""
        return function(*arguments)

    def _for_attractors(self, model: Model) -> "Method | None":
        """The coordinates that hold the attractors, if noise takes those off the manifold.

        None leaves them on the Ott–Antonsen manifold if the description `is_cauchy`, and otherwise
        says that they cannot be searched for.
        """
        return None


def method_hooks(method: Method, state: Distribution) -> list[Callable[[], object]]:
    """A call of all that a user's description may define, for `notice_changes`."""
    coefficients = Riccati(*jnp.ones(3, complex))
    return [
        lambda: method.start(state),
        lambda: method.rates(method.start(state), coefficients),
        lambda: method.distribution(method.start(state), state),
        lambda: method.damping(method.start(state)),
        lambda: method.truncation_error(method.start(state), state, coefficients),
        lambda: method.record(method.start(state)),
    ]


def _describe(value: object) -> Any:
    if not isinstance(value, eqx.Module):
        return plain(value) if eqx.is_array(value) else value
    fields = {f.name: _describe(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return {"name": type(value).__name__} | fields


def holds_state(method: Method, state: Distribution, requirement: str) -> Check:
    """Whether a small description can hold a state: its first variables must give that back."""
    misfit, limit = known(_misfit(method, state)), 10 * slack()
    expected = (
        f"{requirement} for `method` {type(method).__name__}, while ThreeVariables takes any "
        f"state. Its distance from that form must be below {limit:g}"
    )
    return Check("state", misfit < limit, expected, misfit)


@compiled
def _misfit(method: Method, state: Distribution) -> Array:
    # N near the unit circle is sensitive to all moments, and not only to the first few.
    k = 0.9 * cis(jnp.arange(7.0))
    described = method.distribution(method.start(state), state)
    return jnp.abs(
        jax.vmap(described.compute_constant)(k) - jax.vmap(state.compute_constant)(k)
    ).max()
