"""A model: the forces on the oscillators and the strength of their noise."""

import copy
import functools
import operator
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from oscred._support._checks import (
    Check,
    all_hold,
    as_array,
    as_complex,
    as_count,
    as_key,
    as_number,
    as_real,
    between,
    enforce,
    finite,
    non_negative,
    plain,
    positive,
    short_text,
    slack,
)
from oscred._support._console import printable
from oscred._support._tracing import array_module, is_traced, known
from oscred.distributions import Distribution
from oscred.models._additions import (
    Additions,
    Populations,
    Term,
    chosen_channels,
    feedback_term,
    forces_with,
    joined_params,
    period_with,
    stimulus_terms,
)
from oscred.models._calling import Function, require_function, require_shape, staged_forces
from oscred.models._forces import Forces
from oscred.models._forcing import CommonNoise, Edges
from oscred.models._moments import Moments
from oscred.models._pace import step_unit
from oscred.models._riccati import Riccati
from oscred.models._slots import Fields, Values, auxiliary_values
from oscred.models.stimuli._stimulus import Stimulus
from oscred.spreads._classes import Classes
from oscred.spreads._combined import PerPopulation
from oscred.spreads._spread import Spread, require_spread, shaped

_MAX_ORDER = 256

# Where an input can go, and the factors with which it then enters ω and h.
Channels = dict[str, tuple[float, complex]]


class Model(eqx.Module):
    """Oscillators that obey φ' = ω + Im[2h e^{−iφ}] + γξ, with ξ Cauchy noise.

    Args:
        forces: A function `(t, z, params) -> (omega, h)` written with `jax.numpy`. `z[n]` is the
            moment Z_n, and `z.delayed(name)` is `z` at t − params[name]. It is traced here, and not
            again when it runs.
        gamma: The noise strength, or the half-width of a Cauchy spread of frequencies.
        order: The highest moment that `forces` reads.
        params: Numbers or arrays in any pytree. New values do not cause a new compilation.
        populations: The number of coupled populations, if several. Then `z[n]` has one entry per
            population, and `gamma`, `omega` and `h` may each have one too.
        edges: Times at which the forces jump. The solver stops at each, so it cannot step over
            what lies between. Where `forces` compares t or t % period with a number, as a `Pulse`
            does, the edge is found by itself and follows the parameters.
        period: The period of forces that repeat in time. The edges repeat with it. Forces that
            hold only single switches, such as a `Pulse`, are repeated.
        auxiliary: The names and starting values of further variables, real or complex and of any
            shape. `forces` is then `(t, z, params, x) -> (omega, h, rates)`. `x[name]` is a
            variable, `x.delayed(delay)[name]` its earlier value, and `rates[name]` its derivative.

    Examples:
        >>> def forces(t, z, params):
        ...     return 1.0, params["k"] * z[1] + 0.2 * z[2] * jnp.conj(z[1])
        >>> oscred.Model(forces, gamma=0.05, order=2, params={"k": 0.6})
        Model(gamma=0.05, k=0.6)
    """

    gamma: Array
    params: PyTree
    edges: Array | None
    period: Array | None
    common_noise: CommonNoise | None
    _forces: Forces
    _auxiliary: Values
    _additions: Additions | None
    _diffusion: Array | None
    _spread: Spread | None
    order: int = eqx.field(static=True)
    populations: int | None = eqx.field(static=True)
    _moment_tolerance: float = eqx.field(static=True)

    _view: ClassVar[type[Moments]] = Moments
    _channels: ClassVar[Channels] = {"h": (0.0, 1.0), "omega": (1.0, 0.0)}
    _is_ring: ClassVar[bool] = False  # whether a shift along the populations may be a symmetry
    _noisy_channel: ClassVar[str] = "omega"  # where diffusion and a spread enter

    def __init__(
        self,
        forces: Function,
        gamma: ArrayLike,
        order: int = 1,
        params: PyTree = None,
        *,
        populations: int | None = None,
        edges: ArrayLike | Sequence[ArrayLike] | None = None,
        period: ArrayLike | None = None,
        auxiliary: Mapping[str, ArrayLike | Sequence[ArrayLike]] | None = None,
    ) -> None:
        require_function("forces", forces, auxiliary is not None)
        values = None if auxiliary is None else auxiliary_values(auxiliary)
        self._auxiliary = values or {}
        self.gamma = as_real("gamma", gamma, ndim=None)
        if populations is None and self.gamma.ndim == 1:
            populations = len(self.gamma)
        self.populations = None if populations is None else as_count("populations", populations)
        shape = () if self.populations is None else (self.populations,)
        require_shape("gamma", self.gamma, shape)
        self.order = as_count("order", order, least=0, most=_MAX_ORDER)
        self.params = jax.tree.map_with_path(_as_parameter, {} if params is None else params)
        self.edges = None if edges is None else as_real("edges", edges, ndim=1)
        self.period = None if period is None else as_real("period", period)
        self.common_noise = self._additions = self._diffusion = self._spread = None
        self._moment_tolerance = _usual_moment_tolerance()
        enforce(*self._number_checks())

        fields = self._view.slots(self.order, shape)
        # The function is traced once. From here on the model holds its program, in which the
        # delays, the switches and the symmetry can be read off.
        program = staged_forces(forces, self._view, fields, values, self.params)
        if self.period is not None and program.is_switched:
            program = program.repeated(self.period, self.params)
        self._forces = program
        enforce(*self._span_checks(), *self._delay_checks())
        program.warn_if_blurred(self.params)

    @property
    def autonomous(self) -> bool:
        """Whether the forces are independent of time."""
        return not self._forces.reads_time and self.common_noise is None

    @property
    def repeats(self) -> bool:
        """Whether the forces are independent of time or periodic in it."""
        is_periodic = self.period is not None and self.common_noise is None
        return self.autonomous or is_periodic

    @property
    def symmetric(self) -> bool:
        """Whether turning all phases is known to turn the motion with them."""
        noise = self.common_noise
        return self._forces.turns and (noise is None or not (noise.h.size or noise.shared))

    @property
    def has_memory(self) -> bool:
        """Whether it has auxiliary variables or delays."""
        return bool(self._auxiliary or self._forces.signals)

    def replace(self, **values: ArrayLike) -> Self:
        """This model with new values of `gamma` or of named parameters, of the same shapes."""
        model, names = self, ["gamma", *(self.params if isinstance(self.params, dict) else ())]
        if self._diffusion is not None:
            names.append("diffusion")
        for name, value in values.items():
            if name not in names:
                raise ValueError(
                    f"`{name}` is not a parameter of the model, which has {', '.join(names)}."
                )
            old = getattr(self, name)
            new = as_array(name, value, complex if jnp.iscomplexobj(old) else float, ndim=None)
            require_shape(name, new, old.shape)
            new = new if new.shape == old.shape else jnp.broadcast_to(new, old.shape)
            if new.dtype != old.dtype:
                raise TypeError(f"`{name}` is a whole number in the model. Build it with a float.")
            self._require_edges_follow(name, new)
            model = eqx.tree_at(operator.attrgetter(name), model, new)
        enforce(*model._checks())
        model._forces.warn_if_blurred(model.params)
        return model

    def with_diffusion(self, strength: ArrayLike, *, tolerance: float | None = None) -> Self:
        """This model with Gaussian white noise of its own in each oscillator, beside γ.

        The population then leaves the Ott–Antonsen manifold, and runs use a `Hierarchy` of moments.

        Args:
            strength: D, with <Δφ²> = 2DΔt. For neurons it acts on the voltage: <ΔV²> = 2DΔt.
            tolerance: The error that cutting the moments may cause, which sets their number. By
                default 1e-6, or 1e-4 in float32.

        Examples:
            >>> free = oscred.Model(lambda t, z, p: (0.0, 0.0), gamma=0.0).with_diffusion(0.5)
            >>> print(f"{oscred.simulate(free, dist.Delta(0.0), [0, 2]).coherence[-1]:.6f}")  # 1/e
            0.367879
        """
        model = copy.copy(self)
        vars(model)["_diffusion"] = strength = as_real("strength", strength)
        enforce(non_negative("strength", strength))
        if tolerance is not None:
            enforce(between("tolerance", as_real("tolerance", tolerance), 1e-10, 1e-2))
            vars(model)["_moment_tolerance"] = float(tolerance)
        return model

    def with_spread(self, spread: Spread | Sequence[Spread]) -> Self:
        """This model with a lasting frequency of its own in each oscillator, added to ω.

        It acts beside γ, and for neurons on the current. An infinite population is held as a few
        classes with complex frequencies, which is right to `spread.error` at all times.

        Args:
            spread: One of `oscred.spreads`, or a list with one for each population.

        Examples:
            >>> model = models.KuramotoSakaguchi(2.5, 0.0, 0.0).with_spread(spreads.Normal(1.0))
            >>> print(f"{oscred.simulate(model, dist.Delta(0.0), [0, 40]).coherence[-1]:.8f}")
            0.86972030
        """
        if isinstance(spread, tuple | list):
            spread = PerPopulation(spread)
        shape = require_spread("spread", spread)._shape
        if shape not in ((), (self.populations,)):
            raise ValueError(
                f"`spread` is for {shape[0]} population(s), and the model has "
                f"{self.populations or 'one, without an axis for it'}."
            )
        model = copy.copy(self)
        vars(model)["_spread"] = spread
        return model

    def with_noise(
        self,
        key: Array,
        *,
        omega: ArrayLike = 0.0,
        h: ArrayLike | Sequence[ArrayLike] = (),
        current: ArrayLike | None = None,
        dt: ArrayLike | None = None,
        independent: bool = False,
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
            current: Adds current·ξ(t) to the current of neurons.
            dt: The length of the intervals. By default a power of ten: 0.01 for a model whose
                phases move at a rate of 0.5 to 5, and so on.
            independent: Whether each population gets a path of its own. Each amplitude in `h` may
                then have an entry for each, as `omega` and `current` always may.
        """
        amplitudes, shape = as_complex("h", h, ndim=None), self._forces.fields[0].shape
        if independent and amplitudes.ndim > 1:
            require_shape("h[0]", amplitudes[0], shape)
        else:
            amplitudes = amplitudes.ravel()
        strength, shared = as_real("omega", omega, ndim=None), None
        require_shape("omega", strength, shape)
        if current is not None:
            current = as_real("current", chosen_channels(self, current=current)["current"], None)
            require_shape("current", current, shape)
            into_omega, into_h = self._channels["current"]
            shared = into_omega * current, into_h * current

        def noisy(dt: ArrayLike) -> Self:
            noise = CommonNoise(
                as_key(key),
                strength,
                amplitudes,
                as_real("dt", dt),
                shared,
                shape if independent else (),
            )
            return eqx.tree_at(lambda m: m.common_noise, self, noise, is_leaf=lambda x: x is None)

        # The default step depends on the pace of the noisy model, so one is built to measure it.
        model = noisy(0.01 * step_unit(noisy(1.0)) if dt is None else dt)
        enforce(*model._checks())
        return model

    def with_stimulus(
        self,
        *,
        h: Term | None = None,
        omega: Term | None = None,
        current: Term | None = None,
        populations: Populations = None,
    ) -> Self:
        """This model with a `Stimulus`, or any function of time, added to its forces.

        A stimulus brings its edges, and its period if it never ends.

        Args:
            h: What is added to h, real or complex.
            omega: What is added to ω.
            current: What is added to the current of neurons.
            populations: The indices of those that get it. By default all do.

        Examples:
            >>> free = oscred.Model(lambda t, z, p: (0.0, 0.0), gamma=0.0)
            >>> pushed = free.with_stimulus(omega=models.Pulse(20.0, 0.001, 500.0))
            >>> run = oscred.simulate(pushed, dist.Delta(0.0), [0, 50])
            >>> print(f"{jnp.angle(run.moment(1)[-1]):.6f}")
            0.500000
        """
        stimuli = chosen_channels(self, h=h, omega=omega, current=current)
        return self._with_terms(*stimulus_terms(self, stimuli), populations)

    def with_feedback(
        self,
        *,
        h: Term | None = None,
        omega: Term | None = None,
        current: Term | None = None,
        params: Mapping[str, PyTree] | None = None,
        populations: Populations = None,
    ) -> Self:
        """This model with a function of its own state added to its forces.

        Each is a function `(t, z, params)`, or `(t, z, params, x)`, that reads what the forces can.

        Args:
            h: What is added to h, real or complex.
            omega: What is added to ω.
            current: What is added to the current of neurons.
            params: Further parameters by name, such as gains and delays. They join the model's.
            populations: The indices of those that get it. By default all do.

        Examples:
            >>> def damping(t, z, p):
            ...     return -p["gain"] * z.delayed("lag")[1]
            >>> models.Bistable().with_feedback(h=damping, params={"gain": 0.4, "lag": 2.0})
            Bistable(gamma=0.1, gain=0.4, lag=2, theta0=2.51327, theta1=4)
        """
        functions = chosen_channels(self, h=h, omega=omega, current=current)
        terms = {k: feedback_term(self, k, x) for k, x in functions.items()}
        return self._with_terms(terms, {} if params is None else params, populations)

    def without_inputs(self) -> Self:
        """This model without what `with_stimulus` and `with_feedback` have added."""
        return self._additions.removed_from(self) if self._additions else self

    def with_forces(self, forces: Forces, edges: Array | None, period: Array | None) -> Self:
        """This model with another program of forces, and the edges and the period of that."""
        model = copy.copy(self)
        vars(model).update(_forces=forces, edges=edges, period=period)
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
        a, b, c = self.riccati(t, fields)
        if self.common_noise is None:
            return Riccati(a, b, c)
        omega, h = self.common_noise(t)
        return Riccati(a + h, b + 1j * omega, c - jnp.conj(h))

    def auxiliary_rates(self, t: Array, fields: Fields) -> Values:
        """The derivatives of the auxiliary variables."""
        return self._forces(t, fields, self.params)[2]

    def input_power(self, t: Array, fields: Fields) -> Array:
        """|u|², summed over all that `with_stimulus` and `with_feedback` have added."""
        return (
            self._additions.power(t, fields, self.params)[0] if self._additions else jnp.zeros(())
        )

    def kick(self, phases: Array, impulses: Array) -> Array:
        """The phases of single oscillators after they have received these impulses ∫γξ dt."""
        return phases + impulses

    def jumps(self) -> tuple[Edges, ...]:
        """The times that a solver must not step across."""
        jumps = []
        if self.edges is not None and self.edges.size:
            jumps.append(Edges(self.edges, self.period))
        single, repeating, periods, *_ = self._forces.timing(self.params)
        if single:
            jumps.append(Edges(jnp.concatenate(single), None, named=False))
        if self.period is not None and self._forces.reads_time:  # runs are judged at whole periods
            repeating, periods = [*repeating, jnp.zeros(1)], [*periods, self.period[None]]
        if repeating:
            jumps.append(Edges(jnp.concatenate(repeating), jnp.concatenate(periods), named=False))
        return tuple(jumps) if self.common_noise is None else (*jumps, self.common_noise.edges)

    def last_edge(self) -> Array:
        """The last of the edges that do not repeat, or 0 if none comes after that."""
        single = [edges.times for edges in self.jumps() if edges.period is None]
        return jax.lax.stop_gradient(jnp.nanmax(jnp.concatenate([jnp.zeros(1), *single])))

    def is_valid(self) -> Array:
        """Whether the parameters are allowed. Under `jit` this replaces the errors."""
        return all_hold(self._checks())

    def describe(self) -> dict[str, Any]:
        """The name and the parameter values, as plain Python objects."""
        described = {"name": type(self).__name__} | {k: plain(v) for k, v in self._own_numbers()}
        described |= {name: x.describe() for name, x in self._stimuli().items()}
        if self._spread is not None:
            described["spread"] = self._spread.describe()
        if self._auxiliary:
            described["auxiliary"] = {k: plain(v) for k, v in self._auxiliary.items()}
        if self.common_noise is not None:
            noise = self.common_noise
            numbers = {k: getattr(noise, k) for k in ("key", "omega", "h", "dt")}
            if noise.shared:
                numbers["current"] = noise.shared[0]
            numbers |= {"independent": True} if noise.paths else {}
            described["common_noise"] = {k: plain(v) for k, v in numbers.items()}
        return described

    def __getattr__(self, name: str) -> Any:
        params = self.__dict__.get("params")
        if isinstance(params, dict) and name in params:
            return params[name]
        if name == "diffusion" and self.__dict__.get("_diffusion") is not None:
            return self._diffusion
        if name == "spread" and self.__dict__.get("_spread") is not None:
            return self._spread
        raise AttributeError(f"{type(self).__name__} has no attribute or parameter {name!r}.")

    def __repr__(self) -> str:
        parts = [f"{name}={short_text(value)}" for name, value in self._own_numbers()]
        parts += [f"{name}={type(x).__name__}" for name, x in self._stimuli().items()]
        parts += [] if self._spread is None else [f"spread={self._spread!r}"]
        return printable(f"{type(self).__name__}({', '.join(parts)})")

    def riccati(self, t: Array, fields: list[Array]) -> Riccati:
        """`coefficients` without the common noise. Override it where γ enters in another way."""
        omega, h, _ = self._forces(t, fields, self.params)
        return Riccati(a=h, b=1j * omega - self.gamma, c=-jnp.conj(h))

    @property
    def _noise_direction(self) -> Riccati:
        """The z' = a + bz + cz² along which a unit of noise or of the spread moves a phase."""
        omega, h = self._channels[self._noisy_channel]
        return Riccati._make(np.array([h, 1j * omega, -h.conjugate()]).tolist())

    @property
    def _classes(self) -> Classes | None:
        """Those of the spread, with an axis for the populations if there are several."""
        shape = () if self.populations is None else (self.populations,)
        return None if self._spread is None else shaped(self._spread._classes(), shape)

    @property
    def _class_count(self) -> int:
        """0 without a spread. It is known even of a model that has shapes in place of numbers."""
        return 0 if self._spread is None else self._spread.class_count

    @property
    def _delays(self) -> Values:
        names = self._forces.delays if self._forces.signals else ()
        return {name: as_real(name, self.params[name], ndim=None) for name in names}

    @property
    def _has_delay_arrays(self) -> bool:
        return any(self._forces.delay_shapes)

    @property
    def _longest_delay(self) -> Any:
        """0 without any. It is known if the delays are, even inside `jit`."""
        xp = array_module(self._delays)
        return functools.reduce(xp.maximum, [known(x).max() for x in self._delays.values()], 0.0)

    def _with_terms(self, terms: dict[str, Term], added: PyTree, populations: Populations) -> Self:
        params = jax.tree.map_with_path(_as_parameter, joined_params(self, added))
        forces, additions = forces_with(self, terms, params, populations)
        model = self.with_forces(forces, self.edges, period_with(self, added))
        vars(model).update(params=params, _additions=additions)
        enforce(*model._checks())
        forces.warn_if_blurred(params)
        return model

    def _stimuli(self) -> dict[str, Stimulus]:
        """Those that `with_stimulus` has added."""
        if self._additions is None:
            return {}
        own = self._additions.names or ("params",)
        return {k: x for k, x in self.params.items() if isinstance(x, Stimulus) and k not in own}

    def _own_numbers(self) -> list[tuple[str, Array]]:
        """Without those of its stimuli."""
        numbers = self._named_numbers()
        if self._diffusion is not None:
            numbers = [*numbers, ("diffusion", self._diffusion)]
        return [(k, x) for k, x in numbers if k.partition(".")[0] not in self._stimuli()]

    def _named_numbers(self) -> list[tuple[str, Array]]:
        return [("gamma", self.gamma), *self._named_params()]

    def _named_params(self) -> list[tuple[str, Array]]:
        return [(_name(path), leaf) for path, leaf in jax.tree.leaves_with_path(self.params)]

    def _require_edges_follow(self, name: str, new: Array) -> None:
        names = [name for name, _ in self._named_params()]
        if self.edges is None or name not in [names[index] for index in self._forces.hidden]:
            return
        if is_traced((new, self.params)) or not np.array_equal(new, self.params[name]):
            raise ValueError(
                f"`{name}` moves a jump of the forces, and `edges` would stay behind. Build the "
                "model again, with the new value and its edges."
            )

    def _checks(self) -> list[Check]:
        return self._number_checks() + self._span_checks() + self._delay_checks()

    def _delay_checks(self) -> list[Check]:
        checks = (non_negative(name, self.params[name]) for name in self._forces.delays)
        return [check._replace(expected="non-negative, as it is a delay") for check in checks]

    def _span_checks(self) -> list[Check]:
        if self._forces.span is None or self.period is None:
            return []
        span = self._forces.span(self.params)
        expected = "at least the time from the first edge of the pulses to the last"
        holds = known(self.period) * (1 + slack()) >= known(span)
        return [Check("period", holds, expected, self.period)]

    def _number_checks(self) -> list[Check]:
        checks = [non_negative("gamma", self.gamma)]
        checks += [finite(name, value) for name, value in self._named_params()]
        parts = self.params.values() if isinstance(self.params, dict) else ()
        checks += [check for x in parts if isinstance(x, Stimulus) for check in x.checks()]
        checks += [finite(f"auxiliary[{name!r}]", x) for name, x in self._auxiliary.items()]
        checks += [] if self.edges is None else [finite("edges", self.edges)]
        checks += [] if self._diffusion is None else [non_negative("diffusion", self._diffusion)]
        checks += [] if self._spread is None else self._spread._checks()
        checks += [] if self.period is None else [positive("period", self.period)]
        if (noise := self.common_noise) is not None:
            checks += [finite("omega", noise.omega), finite("h", noise.h), positive("dt", noise.dt)]
            if noise.shared:
                checks.append(finite("current", noise.shared[0]))
        return checks


def _usual_moment_tolerance() -> float:
    return 1e-6 if jnp.result_type(float) == np.float64 else 1e-4


def _name(path: jax.tree_util.KeyPath) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".") or "params"


def _as_parameter(path: jax.tree_util.KeyPath, value: object) -> Array:
    kind = {"b": bool, "i": int, "u": int, "f": float, "c": complex}
    return as_array(_name(path), value, kind[as_number(_name(path), value).dtype.kind], ndim=None)
