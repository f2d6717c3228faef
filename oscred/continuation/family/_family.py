"""A model as a function of one or two parameters, for a continuation that is steered from NumPy."""

import copy
import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._compiler import Staged, compiled, eagerly, stage
from oscred._support._tracing import is_traced, stop_gradient
from oscred.attractors._manifold import (
    SMALL_STATE,
    STEPPER_COPIES,
    Linearisation,
    Manifold,
    Motion,
    size_of,
)
from oscred.attractors._vector_field import VectorField
from oscred.attractors.search._given_starts import as_starts
from oscred.batch._in_batches import in_batches, rows_that_fit
from oscred.continuation.family import _programs
from oscred.continuation.family._ranges import Ranges
from oscred.dynamics._subject import subject_of
from oscred.dynamics._system import require_model
from oscred.dynamics.memory._delay_line import DelayLine
from oscred.models import Model
from oscred.models._regime import lasting, lasting_like, pieces
from oscred.solve._settings import Settings

_GENERIC = np.array([[0.5381, 0.4627], [0.1171, 0.8813], [0.9043, 0.1327]])
LARGEST_STATE = 600
_MEASURED_AT_ONCE = 256
_MORE_ROOM = 16
_NUDGE = 1e-7


class Local(NamedTuple):
    """For each row. `jacobian` has columns for the state, and then for the parameters."""

    rates: NDArray
    jacobian: NDArray
    marks: NDArray


class Segments(NamedTuple):
    """For each run: its end, the rates there, its derivatives by the start and by the parameter,
    and the integrals of the marks."""

    ends: NDArray
    rates: NDArray
    jacobians: NDArray
    slopes: NDArray
    durations: NDArray
    marks: NDArray


class ModelFamily:
    """Rows are those of `manifold`, and parameters are in unit coordinates.

    Under a forcing, the times of a run count its periods.

    Attributes:
        manifold: That of a model from the middle, which gives the geometry and the time scale.
        knots: The usual number on a cycle. Its equations are dense, so a large state gets few.
        given: The user's own starting states, as rows.
        subject: What a caption says of the model.
        traced: The `Fields`, with any derivatives that the user's numbers carry.
    """

    def __init__(
        self, function: Callable[..., Model], ranges: Ranges, terms: int | None, states: Any = ()
    ) -> None:
        self.function, self.ranges, self.count = function, ranges, len(ranges.names)
        build = self._staged(lambda model: model)
        if is_traced(known := stop_gradient(build)):
            raise ValueError(
                "Branches cannot be followed for a traced `model`. Call `bifurcations` outside "
                "`jit` and `vmap`; `grad` works."
            )
        with eagerly():
            corners = np.array([*itertools.product([0.0, 1.0], repeat=self.count)])
            units = [*_GENERIC[:, : self.count], *corners]
            # The ends come first, so that an error names a number that the user gave.
            models = [self._model(known, unit) for unit in reversed(units)][::-1]
            examples = [*map(_lasting, models[: len(_GENERIC)])]
            become = lasting_like(models[0])
            self.manifold = manifold = _shared_manifold(examples, DelayLine.longest(models, terms))
            rows = [manifold.origin_of(x) for x in as_starts(states, manifold.model)]
            self.given = np.reshape(rows, (-1, manifold.size))
            if rows and manifold.symmetric and not manifold.model.symmetric:
                manifold.symmetric = manifold.is_symmetric_at(self.given)
        self.size, self.is_forced = manifold.size, bool(manifold.forcing_period)
        self.rate, line = manifold.pace.coupling, manifold.field.system.line
        self.delay_terms = line and line.terms
        self.knots = 32 if self.size <= 8 else 16 if self.size <= 48 else 8
        if self.size > LARGEST_STATE:
            raise ValueError(
                f"A state of `model` has {self.size} real numbers, and branches are followed for "
                f"at most {LARGEST_STATE}. Use fewer populations, or a lower `delay_terms`."
            )
        self.subject = subject_of(known, sorted(ranges.names))
        if become is not None:
            build = self._staged(become)
        self.traced = _programs.Fields(
            build, ranges, _frame(manifold), self.size, manifold.symmetric
        )
        self._fields = fields = jax.device_put(stop_gradient(self.traced))
        roomy = _MORE_ROOM * manifold.field.system.past_steps or None
        self._linearised = _programs.linearised.given(fields)
        self._rates = _programs.rates.given(fields)

        def by_tolerance(program: Any, **options: Any) -> Callable[[float], Any]:
            return functools.cache(
                lambda rtol: program.given(fields, Settings(rtol=rtol, **options))
            )

        self._varied = by_tolerance(_programs.varied, max_steps=2**13)
        self._flowed = by_tolerance(_programs.flowed, past_steps=roomy)

    def size_with(self, terms: int) -> int:
        """That of a state, if a delayed past had so many terms."""
        return size_of(VectorField.on_manifold(self.manifold.model, DelayLine(jnp.ones(()), terms)))

    def linearise(self, x: NDArray, unit: NDArray, t: Any = 0.0) -> Local:
        rows = _joined(x, unit, t)
        size = 1 if len(rows) < 8 else self.manifold.jacobians_at_once
        [packed] = in_batches(self._linearised, rows, size=size)
        rates, jacobian, marks = _split(packed, self.size, self.size * (self.size + self.count))
        return Local(rates, jacobian.reshape(len(rows), self.size, -1), marks)

    def rates(self, x: NDArray, unit: NDArray, t: Any = 0.0) -> NDArray:
        """For many rows. Under a forcing, `t` counts its periods."""
        if self.size <= SMALL_STATE and not self.is_forced:
            return self.linearise(x, unit).rates
        size = rows_that_fit(self.size**2)  # a row may hold a matrix of its own
        return in_batches(self._rates, _joined(x, unit, t), size=size)[0]

    def marks(self, x: NDArray, unit: NDArray) -> NDArray:
        """Those of `linearise`, for more rows than there is room for Jacobians."""
        rows, step = _joined(x, unit), self.manifold.jacobians_at_once
        parts = (np.hsplit(rows[k : k + step], [self.size]) for k in range(0, len(rows), step))
        return np.vstack([self.linearise(*part).marks.copy() for part in parts])

    def flow(self, x: NDArray, unit: NDArray, t0: Any, t1: Any, rtol: float = 1e-10) -> NDArray:
        return in_batches(self._flowed(rtol), _joined(x, unit, t0, t1))[0]

    def vary(
        self, x: NDArray, unit: NDArray, frequency: float, t0: Any, t1: Any, rtol: float
    ) -> Segments:
        """In a frame that turns at `frequency`."""
        rows = _joined(x, unit, frequency, t0, t1)
        size = rows_that_fit(STEPPER_COPIES * self.size**2, most=self.knots)
        [packed] = in_batches(self._varied(rtol), rows, size=size)
        ends, rates, jacobians, durations, marks = _split(
            packed, *[self.size] * 2, self.size * (self.size + 1), 1
        )
        rates = rates - frequency * ends @ self.manifold.generator
        jacobians = jacobians.reshape(len(x), self.size, -1)
        slopes = jacobians[..., -1]
        if self.is_forced:  # edges may move with the parameter, which no variational equation knows
            nudge = np.copysign(_NUDGE, 0.5 - unit)
            ahead, here = (self.flow(x, unit + shift, t0, t1) for shift in (nudge, 0))
            slopes = self.manifold.turned((ahead - here) / nudge, -frequency * durations)
        return Segments(ends, rates, jacobians[..., :-1], slopes, durations[:, 0], marks)

    def measure(self, x: NDArray, unit: NDArray) -> dict[str, NDArray]:
        call, names = _programs.measured.given(self._fields), []

        def values(rows: NDArray) -> Any:
            names[:] = (named := call(rows))
            return named.values()

        size = rows_that_fit(self.size**2, most=_MEASURED_AT_ONCE)
        columns = in_batches(values, _joined(x, unit), size=size)
        return dict(zip(names, columns, strict=True))

    def forcing_period(self, unit: NDArray) -> float | None:
        return float(self._lasting_model(unit).period) if self.is_forced else None

    def edges(self, unit: NDArray) -> NDArray:
        """Those of one period of the forcing, as shares of it."""
        if len(self.manifold.edges) <= 2:
            return np.zeros(1)
        ends = pieces(self._lasting_model(unit))
        return ends[:-1] / ends[-1]

    def _lasting_model(self, unit: NDArray) -> Any:
        return _built(self._fields.build, self.ranges.named(unit))[0]

    def _staged(self, become: Callable[[Model], Model]) -> Staged:
        def build(point: dict[str, Array]) -> Model:
            return become(require_model(self.function(**point)))

        number = jax.ShapeDtypeStruct((), np.float64)
        return stage(build, dict.fromkeys(self.ranges.names, number), lift_numbers=True)

    def _model(self, build: Staged, unit: NDArray) -> Model:
        model, is_valid = _built(build, self.ranges.named(unit))
        if not is_valid:
            values = {name: float(x) for name, x in self.ranges.named(unit).items()}
            self.function(**values)  # let it name what is wrong
            raise ValueError(f"`model` is not valid at {values}. Narrow `bounds`.")
        return model


class Member(Manifold):
    """The manifold of one model of a family, on the programs that all share."""

    def __init__(self, family: ModelFamily, unit: NDArray) -> None:
        vars(self).update(vars(family.manifold), forcing_period=family.forcing_period(unit))
        self._family, self.unit = family, unit

    def motion(self, x: NDArray, t: Any = 0.0) -> Motion:
        """Only the rates."""
        rates = self._family.rates(x, self.unit, t / (self.forcing_period or 1))
        return Motion(rates, np.zeros(0), np.zeros(0))

    def linearise(self, x: NDArray, t: Any = 0.0) -> Linearisation:
        return of_state(self._family, self._family.linearise(x, self.unit, t))

    def flow(self, x: NDArray, duration: Any, start: Any = 0.0) -> NDArray:
        clock = self.forcing_period or 1
        return self._family.flow(x, self.unit, start / clock, (start + duration) / clock)


def of_state(family: ModelFamily, local: Local) -> Linearisation:
    """Without the derivatives by the parameters."""
    transverse = local.marks[:, : family.manifold.populations]
    return Linearisation(local.rates, local.jacobian[..., : family.size], np.zeros(0), transverse)


@compiled
def _built(build: Staged, point: dict[str, Any]) -> tuple[Model, Array]:
    model = build(point)
    return model, model.is_valid()


def _lasting(model: Model) -> Model:
    if (regime := lasting(model)) is None:
        raise ValueError(
            "Branches cannot be followed, because the forces of `model` depend on time and do not "
            "repeat. If they are periodic, give the model its `period`."
        )
    return regime


def _shared_manifold(examples: list[Model], line: DelayLine | None) -> Manifold:
    """A symmetry that is not proved must pass its test in all the examples."""
    manifolds = (Manifold(example, line=line) for example in examples)
    first = next(manifolds)
    if first.symmetric and not first.model.symmetric:
        first.symmetric = all(other.symmetric for other in manifolds)
    return first


def _frame(manifold: Manifold) -> VectorField:
    """Orbits on the manifold are short, and need no special care at the rim."""
    system = copy.copy(manifold.field.system)
    vars(system).update(model=None, near_rim=False)
    return VectorField(system)


def _joined(x: NDArray, unit: NDArray, *numbers: Any) -> NDArray:
    size, count = x.shape[1], unit.shape[-1]
    rows = np.empty((len(x), size + count + len(numbers)))
    rows[:, :size], rows[:, size : size + count] = x, unit
    for column, number in enumerate(numbers, start=size + count):
        rows[:, column] = number
    return rows


def _split(rows: NDArray, *sizes: int) -> list[NDArray]:
    ends = [0, *itertools.accumulate(sizes), None]
    return [rows[:, start:end] for start, end in itertools.pairwise(ends)]
