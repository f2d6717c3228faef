"""A model, an initial state and a description, joined into one closed system of equations.

One evaluation of the rates goes round the loop that makes the problem nonlinear:

    variables → distributions → moments Z_n → the model's forces → a, b, c → rates of the variables

The description (`Method`) does the first and the last step, and the `Model` those between.
"""

import copy
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree
from numpy.typing import NDArray

from oscred._compiler import notice_changes
from oscred._support._checks import all_hold, enforce
from oscred._support._math import abs2, cis
from oscred._support._tracing import is_traced
from oscred.distributions import Distribution, Samples
from oscred.distributions._by_frequency import class_checks, is_of_an_ensemble, of_one_class
from oscred.distributions._distribution import Tuning, require_distribution, up_to_date
from oscred.distributions._memory import Memory, without_memory
from oscred.distributions._per_population import PerPopulation, State, examples_of, parts_of
from oscred.distributions._samples import TunedSamples
from oscred.dynamics import _unit_circle
from oscred.dynamics._by_class import ByClass
from oscred.dynamics._damping import Damping, real_zeros
from oscred.dynamics._layout import Layout
from oscred.dynamics._method import Method, method_hooks
from oscred.dynamics._noise import warn_if_not_in_voltage
from oscred.dynamics._rotation import Charges, map_charged, rotated
from oscred.dynamics._usual_method import has_little_noise, usual_method
from oscred.dynamics.descriptions._ensemble import Ensemble
from oscred.dynamics.descriptions._hierarchy import Hierarchy, UsualHierarchy
from oscred.dynamics.descriptions._moments import ScaledMoments
from oscred.dynamics.memory._delay_line import DelayLine
from oscred.dynamics.memory._history import JUMP, KINK, Forgotten, History
from oscred.dynamics.memory._past_steps import usual_past_steps
from oscred.dynamics.memory._recollection import Recollection
from oscred.models import Model, Neurons, Riccati
from oscred.models._probes import model_hooks
from oscred.models._slots import Fields, Values, unit_of
from oscred.spreads._classes import Classes


class Variables(NamedTuple):
    """All that changes in a run.

    Attributes:
        groups: The description's variables, for each group of the layout.
        auxiliary: The auxiliary variables, each divided by its size.
        past: The series of the system's delay line if it has one, or else a `History`. Within a
            solver's step, the signals themselves at each delay take the place of that.
    """

    groups: tuple[PyTree, ...]
    auxiliary: Values | None = None
    past: PyTree = None


class System(eqx.Module):
    """The equations of all the populations of a model, and of its memory.

    `near_unit_circle` says that there may be too little noise to keep kernels from the unit circle.
    With a `line`, delays are approximated by it. `past_steps` is a guess at how many steps span
    them.
    """

    model: Model
    method: Method
    initial: tuple[Distribution, ...]
    memory: Recollection | None
    line: DelayLine | None
    past_steps: int = eqx.field(static=True)
    layout: Layout = eqx.field(static=True)
    near_unit_circle: bool = eqx.field(static=True)

    def __init__(self, model: Model, state: State, method: Method | None = None) -> None:
        given = _require_states(require_model(model), state)
        states = without_memory(given)
        alike = [of_one_class(up_to_date(example)) for example in examples_of(state)]
        is_quiet = has_little_noise(model)
        self.near_unit_circle = is_quiet or is_traced(model.gamma)
        if method is None:
            method = usual_method(model, alike, is_quiet)
        require_method(method, model)
        notice_changes(method_hooks, method, alike[0])
        if not isinstance(method, ScaledMoments):  # which stands for a method that has warned
            warn_if_not_in_voltage(model, getattr(method, "noise", None))
        _require_fit(model, states, method)
        self.model, self.method = model, method.fitted_to(model)
        self.layout = Layout.of(states, single=model.populations is None)
        self.initial = self.layout.pack(states)
        self.memory, self.line = Recollection.of(model, given, self._blur), None
        self.past_steps = usual_past_steps(model, self.method) if model._delays else 0

    def approximated(self, line: DelayLine | None, method: Method | None = None) -> Self:
        """With this line for the past, and perhaps another description of the same states."""
        system = copy.copy(self)
        vars(system).update(line=line, method=method or self.method)
        return system

    def with_more_moments(self) -> Self | None:
        """None unless oscred has chosen the length of a chain of moments, and it can grow."""
        longer = self.method.longer() if isinstance(self.method, UsualHierarchy) else None
        return longer and self.approximated(self.line, longer)

    def is_too_coarse(self, truncation_error: ArrayLike) -> NDArray:
        """The error of a spread's classes is the user's own choice, and does not count."""
        return np.asarray(truncation_error) > self.method.tolerated_error + self.class_error

    @property
    def is_cauchy(self) -> bool:
        """Whether all noise is Cauchy noise, so that the Ott–Antonsen manifold is invariant."""
        return self.method.is_cauchy and self.model._diffusion is None

    @property
    def has_classes(self) -> bool:
        """Whether each variable of a population has an axis for the classes of a spread."""
        return self.model._spread is not None and not isinstance(self.method, Ensemble)

    @property
    def class_error(self) -> float:
        """How far those classes may move a moment."""
        return self.model._spread.error if self.model._spread and self.has_classes else 0.0

    def classes(self) -> tuple[Classes | None, ...]:
        """Those of each group."""
        return self.layout.rows(self.model._classes)

    def each(self, function: Callable[..., PyTree], *grouped: Sequence[PyTree]) -> tuple[Any, ...]:
        """`function(method, ...)` for each population, with a method that covers its classes."""
        if not self.has_classes:
            return self.layout.each(functools.partial(function, self.method), *grouped)

        def by_class(classes: Classes, *own: PyTree) -> PyTree:
            return function(ByClass(self.method, classes, self.model._noise_direction), *own)

        return self.layout.each(by_class, self.classes(), *grouped)

    def methods(self) -> tuple[Method, ...]:
        """The method for each group, with random numbers that differ between populations."""
        if self.layout.single:
            return (self.method,)
        indices = self.layout.split(jnp.arange(self.model.populations))
        return self.layout.each(self.method.seeded, indices)

    def start(self) -> Variables:
        if self.has_classes:
            groups = self.each(lambda method, state: method.start(state), self.initial)
        elif tunings := self._tunings():
            groups = self.layout.each(Ensemble.start, self.methods(), self.initial, tunings)
        else:
            groups = self.layout.each(lambda m, state: m.start(state), self.methods(), self.initial)
        if (memory := self.memory) is None:
            return Variables(groups)
        if memory.history is None or self.line is None:
            past = memory.history and memory.history.broken(KINK if memory.is_seamless else JUMP)
        else:
            past = self.line.fitted(memory.history.ago, memory.sizes)
        return Variables(groups, self._scaled(memory.auxiliary), past)

    def states(self, variables: Variables) -> tuple[Distribution, ...]:
        """The distribution of each group of populations."""
        columns = variables.groups, self.initial
        return self.each(lambda method, own, first: method.distribution(own, first), *columns)

    def state(self, variables: Variables) -> State:
        """As a user gets it: one for each population, and fit to be run on."""

        def tuned(state: Distribution, tuning: Tuning) -> Distribution:
            return TunedSamples(state.phases, tuning.own) if isinstance(state, Samples) else state

        states, tunings = self.states(variables), self._tunings()
        return self.layout.state(self.layout.each(tuned, states, tunings) if tunings else states)

    def _tunings(self) -> tuple[Tuning, ...] | None:
        """For each group of an ensemble with a spread."""
        if not isinstance(self.method, Ensemble) or (classes := self.model._classes) is None:
            return None
        offsets = jnp.asarray(self.method.offsets(self.model))
        return self.layout.rows(Tuning(jnp.asarray(classes.frequencies), offsets))

    def measure(self, quantity: Callable[[Distribution], PyTree], variables: Variables) -> PyTree:
        """A quantity of each population's state, on a last axis if there are several."""
        return self.layout.join(self.layout.each(quantity, self.states(variables)))

    def first_moment(self, variables: Variables) -> Array:
        return self.measure(lambda state: state._low_moments(1)[0], variables)

    def outputs(self, variables: Variables) -> dict[str, Array]:
        return self.measure(lambda state: self.model.outputs(state, self._blur), variables)

    @property
    def _blur(self) -> float:
        """How far an ensemble's phases are smoothed where a model reads their density.

        About as much bias as sampling error, or less; zero for an infinite population.
        """
        return min(self.method.sampling_error ** (2 / 3) / 2, 0.2)

    def auxiliary(self, variables: Variables) -> Values:
        """In the user's units."""
        memory: Any = self.memory
        return {name: x * memory.sizes[name] for name, x in (variables.auxiliary or {}).items()}

    def memory_at(self, variables: Variables) -> Memory | None:
        """What the state carries on."""
        past = (variables.past or Forgotten()) if self.model._delays else None
        return self.memory and Memory(self.auxiliary(variables), past)

    def signals(self, variables: Variables) -> Values:
        """The present values of all that is delayed."""
        return self.model._forces.signals_of(self._observed(variables), self.auxiliary(variables))

    def fields(self, variables: Variables) -> Fields:
        """All that the forces may read: moments, auxiliary variables, and their delayed values."""
        return Fields(
            self._observed(variables), self.auxiliary(variables), self._delayed(variables)
        )

    def coefficients(self, t: Array, variables: Variables) -> tuple[Riccati, ...]:
        """The a, b, c of z' = a + bz + cz², for each group."""
        return self.layout.split(self.model.coefficients(t, self.fields(variables)))

    def rates(self, t: Array, variables: Variables) -> Variables:
        fields = self.fields(variables)
        coefficients = self.layout.split(self.model.coefficients(t, fields))
        groups = self.each(self._group_rates, variables.groups, coefficients)
        auxiliary = variables.auxiliary and self._scaled(self.model.auxiliary_rates(t, fields))
        if self.line is None or self.memory is None:
            return Variables(groups, auxiliary)
        past = {
            name: self.line.rates(variables.past[name], signal / unit_of(name, self.memory.sizes))
            for name, signal in self.signals(variables).items()
        }
        return Variables(groups, auxiliary, past)

    def damping(self, variables: Variables) -> Damping | None:
        """The stiff linear part of the rates. None if nothing is stiff."""
        model = self.model

        def of_group(method: Method, group: PyTree) -> list[PyTree]:
            bands = [None]
            if model._diffusion is not None:
                per_unit = method._diffusion_damping(group, model._noise_direction) or bands
                bands = [_plus(None, model._diffusion, band) for band in per_unit]
            bands[len(bands) // 2] = _plus(bands[len(bands) // 2], 1.0, method.damping(group))
            return jax.tree.map(jnp.real, bands)

        groups, zeros = self.each(of_group, variables.groups), real_zeros(variables)
        if groups[0][0] is None:
            return None
        bands = tuple(zeros._replace(groups=band) for band in zip(*groups, strict=True))
        if isinstance(model, Neurons) and isinstance(self.method, Hierarchy):
            return Damping(bands, summed=self.method.order)  # by the firing rate
        return Damping(bands)

    def charges(self, variables: Variables) -> list[Charges] | None:
        """For each leaf, the q such that turning all phases by θ multiplies it by e^{iqθ}.

        None if the description does not say, or if the past is a history, which is not turned.
        """
        groups, forces = [*map(self.method.turning, variables.groups)], self.model._forces
        if groups[0] is None or (forces.signals and self.line is None):
            return None
        pairs = zip(jax.tree.leaves(groups), jax.tree.leaves(variables.groups), strict=True)
        own = [np.broadcast_to(q, z.shape) if np.ndim(q) else int(q) for q, z in pairs]
        return [*own, *(slot.charge for slot in forces.auxiliary + forces.signals)]

    def rotated(self, variables: Variables, angle: Array) -> Variables:
        """With all phases turned by `angle`. For variables that have `charges`."""
        turn, charges = cis(angle), self.charges(variables) or ()
        return map_charged(charges, lambda q, z: rotated(z, turn, q, jnp), variables)

    def in_rotating_frame(
        self, rates: Variables, variables: Variables, frequency: Array
    ) -> Variables:
        """z' − iqΩz: the rates as they are seen from a frame that turns at Ω."""
        charges = self.charges(variables) or ()
        return map_charged(
            charges, lambda q, rate, z: rate - 1j * q * frequency * z, rates, variables
        )

    def _group_rates(self, method: Method, group: PyTree, coefficients: Riccati) -> PyTree:
        rates, model = method.rates(group, coefficients), self.model
        if model._diffusion is None:
            return rates
        per_unit = method._diffusion_rates(group, model._noise_direction)
        return _plus(rates, model._diffusion, per_unit)

    def _observed(self, variables: Variables) -> list[Array]:
        return self.measure(lambda state: self.model.observe(state, self._blur), variables)

    def _scaled(self, auxiliary: Values) -> Values | None:
        memory: Any = self.memory
        return {name: x * (1 / memory.sizes[name]) for name, x in auxiliary.items()} or None

    def _delayed(self, variables: Variables) -> dict[str, Values]:
        past, line, delays = variables.past, self.line, self.model._delays
        if isinstance(past, History):
            return self.model._forces.by_tap(lambda name, slot: past.delayed(slot, delays[name]))
        if line is None or self.memory is None:
            return past or {}
        signals = self.signals(variables)
        series = {name: x * unit_of(name, self.memory.sizes) for name, x in past.items()}
        return self.model._forces.by_tap(
            lambda name, slot: line.delayed(series[slot.name], signals[slot.name], delays[name])
        )

    def speed(self, t: Array, variables: Variables) -> Array:
        """A bound on how fast any kernel moves now."""
        coefficients = self.coefficients(t, variables)
        return jax.lax.stop_gradient(jnp.hstack([each.speed for each in coefficients]).max())

    def depths(self, variables: Variables) -> PyTree:
        """1 − |z|² for the centres of kernels, where it has to be followed; see `_unit_circle`."""
        if not self.near_unit_circle or self.method.centers(variables.groups[0]) is None:
            return None
        return tuple([*map(_unit_circle.depth, self._centers(group))] for group in variables.groups)

    def depth_rates(self, t: Array, variables: Variables, depths: PyTree) -> PyTree:
        def rates(group: PyTree, depths: list[Array], coefficients: Riccati) -> list[Array]:
            pairs = zip(self._centers(group), depths, strict=True)
            return [_unit_circle.depth_rate(z, depth, coefficients) for z, depth in pairs]

        return depths and self.each(
            lambda method, *own: method._in_each_class(rates, *own),
            variables.groups,
            depths,
            self.coefficients(t, variables),
        )

    def at_depths(self, variables: Variables, depths: PyTree) -> Variables:
        """The variables, with each centre near |z| = 1 at its right distance from that circle."""
        return self._stretched(jnp.multiply, variables, variables, depths)

    def from_depths(self, rates: Variables, variables: Variables, depths: PyTree) -> Variables:
        """The rates of `variables`, from those of `at_depths(variables)`.

        Unscaled, a drift of a centre's modulus would change the speed at which it turns.
        """
        return self._stretched(jnp.divide, rates, variables, depths)

    def _stretched(
        self, apply: Callable[..., Array], tree: Variables, variables: Variables, depths: PyTree
    ) -> Variables:
        """`apply` to each centre in `tree` the factor that corrects its modulus."""
        if depths is None:
            return tree
        (leaves, structure), remaining = (
            jax.tree.flatten(tree.groups),
            iter(jax.tree.leaves(depths)),
        )
        chosen = jax.tree.leaves([*map(self.method.centers, variables.groups)])
        rows = zip(leaves, jax.tree.leaves(variables.groups), chosen, strict=True)
        stretched = (
            apply(leaf, _unit_circle.stretch(z, next(remaining))) if is_center else leaf
            for leaf, z, is_center in rows
        )
        return tree._replace(groups=structure.unflatten(stretched))

    def is_lost(self, variables: Variables, tolerance: Array) -> Array:
        """Whether the state has left the unit disc, or the description can no longer hold it."""
        if self.method.sampling_error:
            return jnp.asarray(False)
        # A solver's error may carry |z|² a little beyond 1, by about a hundred times its tolerance.
        limit = 1 + 2 * jnp.clip(100 * tolerance, 1e-6, 1e-2)
        centers = [z for group in variables.groups for z in self._centers(group)]
        verdicts = [(abs2(z) > limit).any() for z in centers or [self.first_moment(variables)]]
        if self.near_unit_circle:
            verdicts.append(self.measure(_unit_circle.strain, variables).max() > tolerance**-0.4)
        return functools.reduce(jnp.logical_or, verdicts)

    def _centers(self, group: PyTree) -> list[Array]:
        chosen = jax.tree.leaves(self.method.centers(group))
        return list(itertools.compress(jax.tree.leaves(group), chosen))

    def truncation_error(self, t: Array, variables: Variables) -> Array | None:
        """The largest over the populations, or None if the description is exact."""
        columns = variables.groups, self.initial, self.coefficients(t, variables)
        columns = jax.lax.stop_gradient(columns)
        errors = jax.tree.leaves(self.each(lambda m, *own: m.truncation_error(*own), *columns))
        return jax.lax.stop_gradient(jnp.hstack(errors).max()) if errors else None

    def is_valid(self) -> Array:
        def applies(state: Distribution, classes: Classes | None) -> Array:
            checks = self.method.checks(self.model, of_one_class(state))
            checks += [] if classes is None else class_checks(state, classes.labels)
            return state.is_valid() & all_hold(checks)

        each = self.layout.each(applies, self.initial, self.classes())
        holds = self.model.is_valid() & jnp.hstack(each).all()
        return holds if self.memory is None else holds & self.memory.is_valid


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise TypeError(f"`model` must be a Model, such as models.Bistable(); got {model!r}.")
    if model.gamma.dtype != jnp.result_type(float):
        raise TypeError(
            f"`model` was built in {model.gamma.dtype}, but JAX now computes in "
            f"{jnp.result_type(float)}. Build it under the same precision as it is used."
        )
    notice_changes(model_hooks, model)
    return model


def require_method(method: object, model: Model) -> Method:
    if not isinstance(method, Method):
        raise TypeError(
            f"`method` must be an object such as oscred.ThreeVariables(), got {method!r}."
        )
    if model._diffusion is not None and not method._takes_diffusion:
        raise ValueError(
            f"{type(method).__name__} holds only for Cauchy noise, and `model` has diffusion. A "
            "Hierarchy or an Ensemble can take it."
        )
    return method


def _require_fit(model: Model, states: Sequence[Any], method: Method) -> None:
    """The method must hold each state, and what that says of frequencies must be of use to it."""
    classes, is_ensemble = model._classes, isinstance(method, Ensemble)
    if isinstance(whole := states[0], PerPopulation):
        # `is_valid` sees to the others, where looking at each would take long.
        is_picky = type(method).checks is not Method.checks and not is_traced(whole)
        states = whole[: None if is_picky else 1]
    for index, state in enumerate(states):
        enforce(*method.checks(model, of_one_class(state)))
        if classes is not None and not is_ensemble and is_of_an_ensemble(state):
            raise ValueError(
                "`state` comes from an Ensemble with a spread. Its phases depend on real "
                "frequencies, which classes cannot hold, so run it on with an Ensemble."
            )
        labels = classes and (
            classes.labels if model.populations is None else classes.labels[index]
        )
        enforce(*class_checks(state, labels))


def _require_states(model: Model, state: object) -> list[Any]:
    if model.populations is None:
        return [require_distribution("state", state)]
    got = len(state) if isinstance(state, tuple | list | PerPopulation) else None
    if got != model.populations:
        raise ValueError(
            f"`state` must be a tuple of {model.populations} distributions, one for each "
            f"population, or one with arrays of that length; got "
            f"{f'a {type(state).__name__}' if got is None else got}."
        )
    return parts_of(state)


def _plus(tree: PyTree, factor: ArrayLike, other: PyTree) -> PyTree:
    """tree + factor·other, where None stands for zeros."""
    if other is None:
        return tree
    if tree is None:
        return jax.tree.map(lambda y: factor * y, other)
    return jax.tree.map(lambda x, y: x + factor * y, tree, other)
