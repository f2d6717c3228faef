"""A model: the forces on the oscillators and the strength of their noise."""

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._checks import (
    Check,
    all_hold,
    as_array,
    as_complex,
    as_count,
    as_key,
    as_number,
    as_real,
    enforce,
    finite,
    non_negative,
    plain,
    positive,
    short_text,
)
from oscred._staging import Staged, stage
from oscred.distributions import Distribution
from oscred.models._forcing import CommonNoise, Edges
from oscred.models._moments import Moments
from oscred.models._symmetry import is_rotation_symmetric

Forces = Callable[[Array, Any, Any], tuple[Any, Any]]
_MAX_ORDER = 256


class Riccati(NamedTuple):
    """The coefficients of z' = a + bz + cz², which are all that a description needs."""

    a: Array
    b: Array
    c: Array

    def rate(self, z: Array) -> Array:
        """a + bz + cz²."""
        return self.a + (self.b + self.c * z) * z


class Model(eqx.Module):
    """Oscillators that obey φ' = ω + Im[2h e^{−iφ}] + γξ, with ξ Cauchy noise.

    Args:
        forces: A function `(t, z, params) -> (omega, h)` written with `jax.numpy`. `z[n]` is the
            moment Z_n. It is traced once, here.
        gamma: The noise strength, or the half-width of a Cauchy spread of frequencies.
        order: The highest moment that `forces` reads.
        params: Numbers or arrays in any pytree. New values do not cause a new compilation.
        populations: The number of coupled populations, if several. Then `z[n]` has one entry per
            population, and `gamma`, `omega` and `h` may each have one too.
        edges: Times at which the forces jump, such as the start and end of a pulse. The solver
            stops at each, so it cannot step over what lies between.
        period: The period of forces that repeat in time. The edges repeat with it.

    Examples:
        >>> def forces(t, z, params):
        ...     return 1.0, params["k"] * z[1] + 0.2 * z[2] * jnp.conj(z[1])
        >>> oscred.Model(forces, gamma=0.05, order=2, params={"k": 0.6})
        Model(gamma=0.05, k=0.6)
    """

    gamma: Array
    params: Any
    edges: Array | None
    period: Array | None
    common_noise: CommonNoise | None
    _forces: Staged
    order: int = eqx.field(static=True)
    populations: int | None = eqx.field(static=True)
    _reads_time: bool = eqx.field(static=True)
    _turns: bool = eqx.field(static=True)

    def __init__(
        self,
        forces: Forces,
        gamma: ArrayLike,
        order: int = 1,
        params: Any = None,
        *,
        populations: int | None = None,
        edges: ArrayLike | Sequence[ArrayLike] | None = None,
        period: ArrayLike | None = None,
    ) -> None:
        if not callable(forces):
            raise TypeError(f"`forces` must be a function of (t, z, params), got {forces!r}.")
        self.gamma = as_real("gamma", gamma, ndim=None)
        if populations is None and self.gamma.ndim == 1:
            populations = len(self.gamma)
        self.populations = None if populations is None else as_count("populations", populations)
        shape = () if self.populations is None else (self.populations,)
        _require_shape("gamma", self.gamma, shape)
        self.order = as_count("order", order, least=0, most=_MAX_ORDER)
        self.params = jax.tree.map_with_path(_as_parameter, {} if params is None else params)
        self.edges = None if edges is None else as_real("edges", edges, ndim=1)
        self.period = None if period is None else as_real("period", period)
        self.common_noise = None
        enforce(*self._checks())

        supplied = max(self.order, 1)
        t = jax.ShapeDtypeStruct((), jnp.result_type(float))
        moments = [jax.ShapeDtypeStruct(shape, jnp.result_type(complex))] * supplied
        self._forces = stage(lambda *args: _call_checked(forces, *args), t, moments, self.params)
        self._reads_time = self._forces.reads(0)
        self._turns = is_rotation_symmetric(self._forces, supplied)

    @property
    def autonomous(self) -> bool:
        """Whether the forces are independent of time."""
        return not self._reads_time and self.common_noise is None

    @property
    def repeats(self) -> bool:
        """Whether the forces are independent of time or periodic in it."""
        return (not self._reads_time or self.period is not None) and self.common_noise is None

    @property
    def symmetric(self) -> bool:
        """Whether turning all phases is known to turn the motion with them."""
        return self._turns and (self.common_noise is None or not self.common_noise.h.size)

    def replace(self, **values: ArrayLike) -> Self:
        """This model with new values of `gamma` or of named parameters, of the same shapes."""
        model = self
        for name, value in values.items():
            if name != "gamma" and not (isinstance(self.params, dict) and name in self.params):
                names = ", ".join(
                    ["gamma", *(self.params if isinstance(self.params, dict) else ())]
                )
                raise ValueError(f"`{name}` is not a parameter of the model, which has {names}.")
            old = getattr(self, name)
            new = as_array(name, value, complex if jnp.iscomplexobj(old) else float, ndim=None)
            _require_shape(name, new, old.shape)
            new = new if new.shape == old.shape else jnp.broadcast_to(new, old.shape)
            if new.dtype != old.dtype:
                raise TypeError(f"`{name}` is a whole number in the model. Build it with a float.")
            model = eqx.tree_at(operator.attrgetter(name), model, new)
        enforce(*model._checks())
        return model

    def with_noise(
        self,
        key: Array,
        *,
        omega: ArrayLike = 0.0,
        h: ArrayLike | Sequence[ArrayLike] = (),
        dt: ArrayLike = 0.01,
    ) -> Self:
        """This model with Gaussian white noise that is common to all oscillators.

        The path of the noise depends on `key` and `dt` alone, so every description sees the same
        one. It is constant over intervals of length `dt`; as they shrink, the motion tends to the
        Stratonovich solution.

        Args:
            key: A JAX random key, or a whole number.
            omega: Adds omega·ξ(t) to ω, where <ξ(t)ξ(t')> = δ(t − t').
            h: Complex amplitudes, each of which adds a noise of its own to h. For noise that is
                the same in all directions, pass `[sigma, 1j * sigma]`.
            dt: The length of the intervals.
        """
        amplitudes = as_complex("h", h, ndim=None).ravel()
        noise = CommonNoise(as_key(key), as_real("omega", omega), amplitudes, as_real("dt", dt))
        model = eqx.tree_at(lambda m: m.common_noise, self, noise, is_leaf=lambda x: x is None)
        enforce(*model._checks())
        return model

    def observe(self, state: Distribution, blur: float = 0.0) -> list[Array]:
        """The mean fields of one population that the forces depend on.

        A field that needs a density may smooth a finite population over the angle `blur`.
        """
        return state._low_moments(max(self.order, 1))

    def outputs(self, state: Distribution, blur: float = 0.0) -> dict[str, Array]:
        """What users of this model measure beside the moments, such as a firing rate."""
        return {}

    def coefficients(self, t: Array, fields: list[Array]) -> Riccati:
        """a, b and c at time t, given what `observe` returned for each population."""
        a, b, c = self._riccati(t, fields)
        if self.common_noise is None:
            return Riccati(a, b, c)
        omega, h = self.common_noise(t)
        return Riccati(a + h, b + 1j * omega, c - jnp.conj(h))

    def kick(self, phases: Array, impulses: Array) -> Array:
        """The phases of single oscillators after they have received these impulses ∫γξ dt."""
        return phases + impulses

    def jumps(self) -> tuple[Edges, ...]:
        """The times that a solver must not step across."""
        named = (
            () if self.edges is None or not self.edges.size else (Edges(self.edges, self.period),)
        )
        return named if self.common_noise is None else (*named, self.common_noise.edges)

    def is_valid(self) -> Array:
        """Whether the parameters are allowed. Under `jit` this replaces the errors."""
        return all_hold(self._checks())

    def describe(self) -> dict[str, Any]:
        """The name and the parameter values, as plain Python objects."""
        values = dict([("gamma", self.gamma), *self._named_params()])
        described = {"name": type(self).__name__} | {k: plain(v) for k, v in values.items()}
        if self.common_noise is not None:
            described["common_noise"] = {k: plain(v) for k, v in vars(self.common_noise).items()}
        return described

    def __getattr__(self, name: str) -> Any:
        params = self.__dict__.get("params")
        if isinstance(params, dict) and name in params:
            return params[name]
        raise AttributeError(f"{type(self).__name__} has no attribute or parameter {name!r}.")

    def __repr__(self) -> str:
        values = [("gamma", self.gamma), *self._named_params()]
        return f"{type(self).__name__}({', '.join(f'{k}={short_text(v)}' for k, v in values)})"

    def _riccati(self, t: Array, fields: list[Array]) -> Riccati:
        omega, h = self._forces(t, fields, self.params)
        return Riccati(a=h, b=1j * omega - self.gamma, c=-jnp.conj(h))

    def _named_params(self) -> list[tuple[str, Array]]:
        return [(_name(path), leaf) for path, leaf in jax.tree.leaves_with_path(self.params)]

    def _checks(self) -> list[Check]:
        checks = [non_negative("gamma", self.gamma)]
        checks += [finite(name, value) for name, value in self._named_params()]
        checks += [] if self.edges is None else [finite("edges", self.edges)]
        checks += [] if self.period is None else [positive("period", self.period)]
        if (noise := self.common_noise) is not None:
            checks += [finite("omega", noise.omega), finite("h", noise.h), positive("dt", noise.dt)]
        return checks


def _call_checked(forces: Forces, t: Array, moments: list[Array], params: Any) -> tuple[Array, ...]:
    result = forces(t, Moments(moments), params)
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise TypeError(f"`forces` must return the pair (omega, h), got {result!r}.")
    if jnp.iscomplexobj(result[0]):
        raise TypeError("`forces` must return a real omega, got a complex one.")
    omega, h = jnp.asarray(result[0], float), jnp.asarray(result[1], complex)
    _require_shape("omega", omega, moments[0].shape)
    _require_shape("h", h, moments[0].shape)
    return omega, h


def _require_shape(name: str, value: Array, shape: tuple[int, ...]) -> None:
    if value.shape not in ((), shape):
        expected = f"a number or one per population, shape {shape}" if shape else "a number"
        raise ValueError(f"`{name}` must be {expected}; got shape {value.shape}.")


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".") or "params"


def _as_parameter(path: Any, value: Any) -> Array:
    kind = {"b": bool, "i": int, "u": int, "f": float, "c": complex}
    return as_array(_name(path), value, kind[as_number(_name(path), value).dtype.kind], ndim=None)
