"""The result of `simulate`."""

import dataclasses
import json
from collections.abc import Callable, Sequence
from typing import Any, Generic, Literal, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from oscred._compiler import compiled, stage
from oscred._result import Result
from oscred._support._checks import as_integer, slack
from oscred._support._math import modulus
from oscred._support._tracing import is_traced
from oscred.distributions import Distribution
from oscred.distributions._memory import carrying
from oscred.dynamics._method import Method
from oscred.dynamics._subject import subject_of
from oscred.dynamics._system import System, Variables
from oscred.models import Model
from oscred.signals._events import Events
from oscred.solve._settings import Settings
from oscred.solve._spikes import spikes_of
from oscred.solve._status import Status

Frame = Literal["resting", "turning"]
_State = TypeVar("_State")  # a distribution, or a tuple of them


class TimeSeries(Result):
    """What a run and its saved form share."""

    ts: Array
    status: Array
    truncation_error: Array
    outputs: dict[str, Array]

    @property
    def rate(self) -> Array:
        """The firing rate of neurons at each time."""
        return self._output("rate")

    @property
    def voltage(self) -> Array:
        """Their mean voltage at each time."""
        return self._output("voltage")

    def _output(self, name: str) -> Array:
        if name not in self.outputs:
            raise ValueError(f"The model of this run has no {name}; models.Neurons have.")
        return self.outputs[name]


class Run(TimeSeries, Generic[_State]):
    """A population at the saved times.

    Arrays have time on their first axis. With several populations they have one more axis, last,
    and states are tuples or a `PerPopulation`, like the one that the run started from.

    Attributes:
        ts: The saved times.
        status: A `Status` code.
        truncation_error: An estimate of how far a cut series, the classes of a spread, or the
            fixed step of an ensemble has moved Z_1. Zero for exact descriptions.
        outputs: What the model measures beside the moments, by name.
    """

    _system: System
    _settings: Settings
    _saved: Variables
    _last: Variables
    _notes_json: str = eqx.field(static=True, default="{}")

    def moment(self, n: ArrayLike | Sequence[int]) -> Array:
        """Z_n at each time. An array of n adds its axes after time."""
        return self._over_time(_moment, _frozen(n))

    @property
    def coherence(self) -> Array:
        """|Z_1| at each time."""
        return modulus(self.moment(1))

    def density(self, phase: ArrayLike, frame: Frame = "resting") -> Array:
        """P(φ, t), with the axes of `phase` after time.

        In the "turning" frame, `phase` counts from the mean phase arg Z_1 of each population.
        """
        quantity = _density_about_mean if is_turning(frame) else Distribution.density
        return self._over_time(quantity, jnp.asarray(phase))

    def state(self, index: int) -> _State:
        """The distribution at `ts[index]`, with auxiliary variables. Only the last has a past."""
        count = self.ts.shape[-1]
        if not -count <= as_integer("index", index) < count:
            raise IndexError(f"`index` must name one of the {count} saved times, got {index}.")
        return carrying(
            *self._over_batch(_state)(self, None if index in (-1, count - 1) else index)
        )

    @property
    def final(self) -> _State:
        """The distribution at the last time: reset it, simulate on, or take its density."""
        return self.state(-1)

    @property
    def auxiliary(self) -> dict[str, Array]:
        """The model's auxiliary variables at each time, by name."""
        return self._over_batch(_auxiliary)(self) if self._saved.auxiliary else {}

    @property
    def method(self) -> Method:
        """The description that was integrated."""
        return self._system.method

    @property
    def variables(self) -> PyTree:
        """The description's own variables at each time, and then for each class of a spread."""
        return self._over_batch(_variables)(self)

    @property
    def Q(self) -> Array:
        """Q at each time, for a description that has it, such as `ThreeVariables()`."""
        return self._variable("Q")

    @property
    def y(self) -> Array:
        """y at each time."""
        return self._variable("y")

    @property
    def s(self) -> Array:
        """s at each time."""
        return self._variable("s")

    @property
    def phases(self) -> Array:
        """Every phase at each time, for an `Ensemble` with `keep_phases=True`."""
        return self._variable("phases", "Ensemble(size, key, keep_phases=True)")

    @property
    def spikes(self) -> Events:
        """When each neuron of an `Ensemble` fired, or each oscillator passed φ = π.

        Several populations follow one another. The run is repeated for this, so keep the result.
        """
        if is_traced(self) or self.status.ndim or self.status != Status.OK:
            raise ValueError("`spikes` needs one run that has not failed, outside jit and vmap.")
        return spikes_of(self._system, self.ts, self._settings, self._last)

    @property
    def model(self) -> Model:
        """The model that was simulated."""
        return self._system.model

    @property
    def settings(self) -> dict[str, Any]:
        """The model, the description and the solver options, as plain Python objects."""
        system = self._system
        described = {"model": system.model.describe(), "method": system.method.describe()}
        return described | self._settings.describe() | json.loads(self._notes_json)

    @property
    def subject(self) -> dict[str, Any]:
        return subject_of(stage(lambda: self._system))

    def noting(self, **notes: object) -> Self:
        """This run with more entries in its `settings`."""
        return dataclasses.replace(self, _notes_json=json.dumps(notes))

    def __repr__(self) -> str:
        method = type(self.method).__name__.removeprefix("Usual")
        if is_traced(self) or self.status.ndim:
            return f"Run(times={self.ts.shape}, method={method})"
        coherence = np.array2string(np.asarray(self.coherence[-1]), precision=6, threshold=6)
        return (
            f"Run({len(self.ts)} times from {self.ts[0]:g} to {self.ts[-1]:g}, "
            f"method={method}, status={Status(int(self.status)).name}, "
            f"final coherence={coherence})"
        )

    def _variable(self, name: str, method: str = "ThreeVariables()") -> Array:
        is_one = self._system.layout.single or self._system.layout.is_array
        variables = [self.variables] if is_one else self.variables
        if not hasattr(variables[0], name):
            raise ValueError(
                f"This run by {type(self.method).__name__} holds no {name}. "
                f"Pass method=oscred.{method} to `simulate`."
            )
        values = jnp.stack([getattr(population, name) for population in variables], axis=-1)
        return values[..., 0] if is_one else values

    def _over_time(self, quantity: Callable[..., Array], *args: PyTree) -> Array:
        return self._over_batch(lambda run: _measure(run, quantity, args))(self)

    def _over_batch(self, function: Callable[..., PyTree]) -> Callable[..., PyTree]:
        """A run that came out of `jax.vmap` has leading axes on everything."""

        def batched(run: Run, *args: PyTree) -> PyTree:
            if run.status.ndim == 0:
                return function(run, *args)
            return eqx.filter_vmap(lambda one: batched(one, *args))(run)

        return batched


def _frozen(n: Any) -> Any:
    """Indices as nested lists of Python integers, which `filter_jit` holds static."""
    return np.vectorize(lambda m: as_integer("n", m), otypes=[int])(n).tolist()


def is_turning(frame: str) -> bool:
    if frame not in ("resting", "turning"):
        raise ValueError(f'`frame` must be "resting" or "turning", got {frame!r}.')
    return frame == "turning"


def mean_phase(z1: Array) -> Array:
    """Zero where Z_1 is mere rounding error."""
    return jnp.angle(jnp.where(abs(z1) > slack(), z1, 1))


def _density_about_mean(state: Distribution, phase: Array) -> Array:
    return state.density(phase + mean_phase(state.moment(1)))


def _moment(state: Distribution, n: Any) -> Array:
    return state.moment(n)


@compiled
def _measure(run: Run, quantity: Callable[..., Array], args: tuple[PyTree, ...]) -> Array:
    def at_one_time(saved: Variables) -> Array:
        return run._system.measure(lambda state: quantity(state, *args), saved)

    return jax.lax.map(at_one_time, run._saved)


@compiled
def _state(run: Run, index: int | None) -> PyTree:
    saved = run._last if index is None else jax.tree.map(lambda leaf: leaf[index], run._saved)
    return run._system.state(saved), run._system.memory_at(saved)


@compiled
def _auxiliary(run: Run) -> dict[str, Array]:
    return run._system.auxiliary(run._saved)


@compiled
def _variables(run: Run) -> PyTree:
    system = run._system
    arrange = system.layout.join if system.layout.is_array else system.layout.unpack
    return jax.vmap(arrange)(tuple(map(system.method.shown, run._saved.groups)))
