"""What every distribution of phases can do.

With z = e^{iφ}, a distribution is known by its moments Z_n = <zⁿ>, of which Z_1 is Kuramoto's order
parameter, or equally by its constant function N(k) = <z/(1 + kz)>. The density follows from that:

    2π·P(φ) = 1 + 2 Re Σ Z_n e^{−inφ} = 1 + 2 Re[k·N(−k)] at k = e^{−iφ}.
"""

import abc
import dataclasses
import inspect
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from oscred._compiler import compiled, notice_changes
from oscred._support._checks import (
    Check,
    all_hold,
    as_complex,
    as_count,
    as_integer,
    as_real,
    enforce,
    plain,
    short_text,
)
from oscred._support._math import cis, modulus
from oscred._support._tracing import is_traced
from oscred.distributions._memory import Memory, carrying, memory_of
from oscred.distributions._sampling import sample_density

MAX_MOMENT = 100_000
# oscred's own families by name. `truncate` and `rotate` return subclasses, which import this file.
_FAMILIES: dict[str, Any] = {}
_UNSHOWN = {"_memory", "_is_reset"}
# Each hook, with the second name under which a family may define it.
_FORMER_NAMES = {
    "compute_moments": "_series",
    "compute_constant": "_constant",
    "compute_density": "_density",
    "compute_sample": "_sample",
}


class Kernel(NamedTuple):
    """A Poisson kernel and its weight in a sum, or 1-D arrays of several."""

    weight: Array
    z: Array


class Tuning(NamedTuple):
    """The frequencies of a spread's classes, and the `own` of each oscillator of an ensemble."""

    classes: Array
    own: Array


class _TakesArrays(type(eqx.Module)):
    """A family that is given an array for one of its `_per_population` makes a `PerPopulation`."""

    def __call__(cls, *args: object, **kwargs: object) -> object:
        given = (*args, *kwargs.values()) if "_per_population" in vars(cls) else ()
        if any(isinstance(x, list | tuple) or getattr(x, "ndim", 0) for x in given):
            return _FAMILIES["of arrays"](cls, *args, **kwargs)
        return super().__call__(*args, **kwargs)


if TYPE_CHECKING:  # a metaclass would hide the types of the constructors
    _Module = eqx.Module
else:
    _Module = _TakesArrays("_Module", (eqx.Module,), {})


class Distribution(_Module):
    """A distribution of phases, which is the state of one population.

    Distributions are pytrees, so `jax.jit`, `jax.vmap` and `jax.grad` pass through them. A new
    family implements `compute_moments` and `compute_constant`, and inherits the rest.
    """

    _memory: Memory | None = eqx.field(default=None, kw_only=True, repr=False)

    @abc.abstractmethod
    def compute_moments(self, order: int) -> Array:
        """For a family to define: the array [Z_1, …, Z_order]."""

    @abc.abstractmethod
    def compute_constant(self, k: Array) -> Array:
        """For a family to define: N(k) = Σ Z_{n+1}(−k)ⁿ, at one complex k with |k| < 1."""

    def compute_density(self, phase: Array) -> Array:
        """P at one phase. A family may override this with a better form than the one from N."""
        # Just inside the circle, where jumps and point masses leave N finite.
        k = (1 - 4 * jnp.finfo(phase.dtype).eps) * cis(-phase)
        return (1 + 2 * (k * self.compute_constant(-k)).real) / (2 * jnp.pi)

    def compute_sample(self, key: Array, count: int) -> Array:
        """`count` phases. A family may override this; by default the density is inverted."""
        return sample_density(self.compute_density, self._peak(), key, count)

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        # A hook may be defined, and called, by either of its names.
        for names in _FORMER_NAMES.items():
            hook = next(vars(c)[name] for c in cls.__mro__ for name in names if name in vars(c))
            for name in names:
                if inspect.getattr_static(cls, name, None) is not hook:
                    setattr(cls, name, hook)
        if cls.__module__.startswith("oscred."):
            _FAMILIES[cls.__name__] = cls

    def __check_init__(self) -> None:
        vars(self).setdefault("_memory", None)  # a family's own `__init__` does not know of it
        enforce(*self._checks())

    @property
    def auxiliary(self) -> dict[str, Array]:
        """The values of auxiliary variables that travel with this state."""
        memory = memory_of(self)
        return {} if memory is None else dict(memory.auxiliary)

    def moments(self, order: int) -> Array:
        """The array [Z_0, …, Z_order], where Z_n = <e^{inφ}>."""
        return _moments(up_to_date(self), as_count("order", order, least=0, most=MAX_MOMENT))

    def moment(self, n: ArrayLike | Sequence[int]) -> Array:
        """Z_n, for a whole number n or an array of them. Z_{−n} is the conjugate of Z_n."""
        if np.ndim(n) == 0 and 1 <= as_integer("n", n) <= 4:
            return _low_moment(up_to_date(self), as_integer("n", n))
        indices = np.vectorize(lambda m: as_integer("n", m), otypes=[int])(n)
        largest = as_count("n", np.abs(indices).max(initial=0), least=0, most=MAX_MOMENT)
        values = self.moments(largest)[np.abs(indices)]
        return jnp.where(indices < 0, jnp.conj(values), values)

    @property
    def coherence(self) -> Array:
        """|Z_1|."""
        return modulus(self.moment(1))

    def constant_function(self, k: ArrayLike) -> Array:
        """N(k) = <z/(1 + kz)> = Σ Z_{n+1}(−k)ⁿ, with z = e^{iφ} and |k| < 1."""
        return _elementwise(up_to_date(self), "compute_constant", as_complex("k", k, ndim=None))

    def generating_function(self, k: ArrayLike) -> Array:
        """M(k) = Σ Z_n kⁿ = k N(−k), the form of the constant function that the paper uses."""
        k = as_complex("k", k, ndim=None)
        return k * self.constant_function(-k)

    def density(self, phase: ArrayLike) -> Array:
        """P(φ), in closed form. A point mass shows as a spike of huge height."""
        return _elementwise(up_to_date(self), "compute_density", as_real("phase", phase, ndim=None))

    def sample(self, key: Array, count: int) -> Array:
        """`count` independent phases in [0, 2π)."""
        phases = _sample(up_to_date(self), key, as_count("count", count, least=0))
        if not is_traced(phases) and np.isnan(phases).any():
            raise ValueError(
                f"This {type(self).__name__} cannot be sampled: its density is negative "
                "somewhere, or comes from a failed run."
            )
        return phases

    def truncate(self, order: int) -> "Distribution":
        """The Fourier series cut after Z_order. Its density may be negative in places."""
        series = _FAMILIES["Fourier"](self.moments(as_count("order", order))[1:])
        return carrying(series, memory_of(self))

    def rotate(self, angle: ArrayLike) -> "Distribution":
        """The distribution of φ + angle. Auxiliary variables and a past that it carries stay."""
        turned = _FAMILIES["Evolved"](self, 0.0, cis(as_real("angle", angle)), 0.0)
        return carrying(turned, memory_of(self))

    def kernels(self) -> tuple[Kernel, ...] | None:
        """The Poisson kernels that sum to this distribution, or None if it is no such sum."""
        return None

    def is_valid(self) -> Array:
        """Whether the parameters are allowed. Under `jit` this replaces the errors."""
        return all_hold(self._checks())

    def describe(self) -> dict[str, Any]:
        """The family and its parameters as plain Python objects; long arrays by their length."""

        def brief(value: Any) -> object:
            if isinstance(value, Distribution):
                return value.describe()
            if isinstance(value, tuple):
                return [brief(part) for part in value]
            return plain(value) if np.size(value) <= 64 else f"{np.size(value)} values"

        described = {"name": type(self).__name__} | {k: brief(v) for k, v in self._own().items()}
        auxiliary = {name: brief(value) for name, value in self.auxiliary.items()}
        return described | ({"auxiliary": auxiliary} if auxiliary else {})

    def __repr__(self) -> str:
        def brief(value: object) -> str:
            if isinstance(value, tuple):
                return f"({', '.join(map(brief, value))})"
            return short_text(value) if eqx.is_array(value) else repr(value)

        own, more = (
            ", ".join(f"{name}={brief(value)}" for name, value in values.items())
            for values in (self._own(), self.auxiliary)
        )
        return f"{type(self).__name__}({own})" + (f" with {more}" if more else "")

    def _own(self) -> dict[str, Any]:
        names = (field.name for field in dataclasses.fields(self))
        return {name: getattr(self, name) for name in names if name not in _UNSHOWN}

    def _before(self) -> "Distribution":
        """What this state is taken to have always been, if it carries no past."""
        return self

    def _checks(self) -> list[Check]:
        return []

    def _low_moments(self, order: int) -> list[Array]:
        """Z_1, …, Z_order as separate scalars, which is how a vector field wants them."""
        return list(self.compute_moments(order))

    def _populate(self, key: Array, count: int, tuning: Tuning | None) -> Array:
        """The phases that an ensemble starts from. `tuning` is None if it has no spread."""
        return self.compute_sample(key, count)

    def _peak(self) -> Array:
        """The wrapped Cauchy that is about as sharp as this density, and in the same place."""
        return self._low_moments(1)[0]

    def _spread(self) -> Array:
        """The distance from the Ott–Antonsen manifold, on the scale of |Z_2 − Z_1²|."""
        moments = self.compute_moments(8)
        return jnp.abs(moments - jnp.cumprod(jnp.full(8, moments[0]))).max()

    def _constant_error(self, k: Array) -> Array | None:
        """A bound on the error of `_constant(k)`, or None if that is exact."""
        return None


def require_distribution(name: str, value: object) -> Distribution:
    if not isinstance(value, Distribution):
        if hasattr(value, "stack"):
            raise TypeError(f"`{name}` must be the state of one population; got {value!r}.")
        raise TypeError(f"`{name}` must be a Distribution, such as Delta(0.0); got {value!r}.")
    return value


def up_to_date(state: Distribution) -> Distribution:
    """The state, once any compiled code that its family has outdated is gone."""
    notice_changes(_hooks, state)
    return state


def _hooks(state: Distribution) -> list[Callable[[], object]]:
    """A call of each method that a family may define, for `notice_changes`."""
    hooks = [
        lambda: state.compute_moments(4),
        lambda: state.compute_constant(jnp.zeros((), complex)),
        lambda: state.compute_density(jnp.zeros(())),
        state.kernels,
        state.is_valid,
    ]
    # The usual sampler is long, and reads only the density.
    is_usual = type(state).compute_sample is Distribution.compute_sample
    return hooks if is_usual else [*hooks, lambda: state.compute_sample(jax.random.key(0), 2)]


@compiled
def _moments(state: Distribution, order: int) -> Array:
    return jnp.concatenate([jnp.ones(1, complex), state.compute_moments(max(order, 1))[:order]])


@compiled
def _low_moment(state: Distribution, n: int) -> Array:
    return state._low_moments(n)[-1]


@compiled
def _elementwise(state: Distribution, function: str, x: Array) -> Array:
    return jax.vmap(getattr(state, function))(x.ravel()).reshape(x.shape)


@compiled
def _sample(state: Distribution, key: Array, count: int) -> Array:
    phases = state.compute_sample(key, count) % (2 * jnp.pi)
    phases = jnp.where(phases == 2 * jnp.pi, 0, phases)  # −1e-17 rounds to a full turn
    return jnp.where(state.is_valid(), phases, jnp.nan)
