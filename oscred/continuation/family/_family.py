"""A model as a function of one or two parameters, for a continuation that is steered from NumPy."""

import copy
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._compiler import eagerly, fast_path_is_on
from oscred._support._tracing import is_traced, stop_gradient
from oscred.attractors._attractor import Attractor
from oscred.attractors.field._flow_derivative import STEPPER_COPIES
from oscred.attractors.field._phase_space import (
    SMALL_STATE,
    Linearisation,
    Motion,
    PhaseSpace,
)
from oscred.attractors.field._truncation import Truncation
from oscred.attractors.field._vector_field import VectorField
from oscred.attractors.search._given_starts import as_starts
from oscred.batch._box import Box
from oscred.batch._family import Family
from oscred.batch._in_batches import in_batches, named_in_batches, rows_that_fit
from oscred.continuation.family import _programs
from oscred.dynamics._method import Method
from oscred.dynamics._system import State, require_model
from oscred.models import Model
from oscred.models._regime import lasting, lasting_like, pieces
from oscred.numerics._linear import Matrix, as_operator, square_part
from oscred.solve._settings import Settings
from oscred.solve.delays._history_length import Rows, with_enough_history

# Unit coordinates at which no model is likely to be degenerate. The first gives the time scale.
_GENERIC = np.array([[0.5381, 0.4627], [0.1171, 0.8813], [0.9043, 0.1327]])
LARGEST_STATE = (
    600  # where every step factors a dense matrix; that of a cycle has eight such states
)
_LARGEST_COMPILED = 8  # real numbers. The kernel of a step grows like their cube.
_MOST_WATCHED = 32  # populations
_SMALL_AT_ONCE, _MEASURED_AT_ONCE = 256, 1024
_MORE_STEPS = 16  # in a history. They are guessed for the middle model, and others may be faster.
_MOST_STEPS = 2**13  # of a segment. A guess that needs more is no cycle.
_NUDGE = 1e-7  # of the parameter, for a difference of runs whose error is 1e-10


class Local(NamedTuple):
    """For each row. `jacobian` has columns for the state, and then for the parameters."""

    rates: NDArray
    jacobian: Any
    marks: NDArray


class Step(NamedTuple):
    """What `_programs.stepped` gives. The last three have a first axis of length 1."""

    u: NDArray
    tangent: NDArray
    last_step: float
    magnification: float
    jacobian: NDArray
    frequency: NDArray
    marks: NDArray


class Segments(NamedTuple):
    """For each run: its end, the rates there, its derivatives by the start and by the parameters,
    and the integrals of the marks."""

    ends: NDArray
    rates: NDArray
    jacobians: NDArray
    by_parameters: NDArray
    durations: NDArray
    marks: NDArray


class FieldFamily:
    """Rows are those of `space`, and parameters are in unit coordinates.

    Under a forcing, the times of a run count its periods.

    Attributes:
        space: The `PhaseSpace` of a model from the middle, which gives the geometry and the time
            scale.
        knots: The usual number on a cycle. Its equations are dense, so a large state gets few.
        is_network: Whether there are too many populations to follow all that their unstable states
            do. Only folds and changes of stability are then located.
        has_compiled_steps: Whether a kernel corrects the steps along steady states.
        has_moving_edges: Whether the parameters move a jump within the period of a forcing.
        given: The user's own starting states, as rows.
        subject: What a caption says of the model.
        plane: The family in two parameters across which this one is a `line`, or None.
        course: That line, from its start to its end.
        traced: The `Fields`, with any derivatives that the user's numbers carry.
    """

    def __init__(
        self,
        function: Callable[..., Model],
        box: Box,
        method: Method | None,
        choose_truncation: Callable[[list[Model]], Truncation],
        states: Sequence[State | Attractor] = (),
    ) -> None:
        self.box, self.count, self.plane = box, box.size, None
        self._origin, self.course = np.zeros(box.size), np.ones(box.size)

        def family_of(become: Callable[[Model], Model]) -> Family[Model]:
            return Family(lambda point: become(require_model(function(**point))), box.example, True)

        models = family_of(lambda model: model)
        if is_traced((known := stop_gradient(models), stop_gradient(method))):
            raise ValueError(
                "Branches cannot be followed for a traced `model`. Call `bifurcations` outside "
                "`jit` and `vmap`; `grad` works."
            )
        with eagerly():
            # The ends come first, so that an error names a number that the user gave.
            corners = np.array([*itertools.product([1.0, 0.0], repeat=self.count)])
            ends = [known.require(box.beyond(unit), function) for unit in corners]
            inner = [
                known.require(box.beyond(unit), function) for unit in _GENERIC[:, : self.count]
            ]
            become = lasting_like(inner[0])
            self.space = space = _shared_space(
                [*map(_lasting, inner)], choose_truncation(inner + ends)
            )
            rows = [
                space.origin_of(x) for x in as_starts(states, space.model, stop_gradient(method))
            ]
            self.given = np.reshape(rows, (-1, space.size))
            if rows and space.symmetric and not space.model.symmetric:
                space.symmetric = space.is_symmetric_at(self.given)
        self.size, self.rate, self.is_forced = (
            space.size,
            space.pace.coupling,
            bool(space.forcing_period),
        )
        self.knots = 32 if self.size <= 8 else 16 if self.size <= 48 else 8
        self.is_network = space.populations > _MOST_WATCHED
        is_simple = (
            space.is_matrix_free and self.count == 1 and not (self.is_forced or space.is_stiff)
        )
        if self.size > LARGEST_STATE and not is_simple:
            raise ValueError(
                f"A state of `model` has {self.size} real numbers, and branches are followed for "
                f"at most {LARGEST_STATE} with two parameters, a forcing, delays, a spread or "
                "diffusion. Use fewer populations, a lower `delay_terms`, or a looser `tolerance` "
                "of its spread."
            )
        self.subject = known.subject(box.names)
        models = models if become is None else family_of(become)
        is_small = self.size <= _LARGEST_COMPILED and not (space.ring or space.has_series)
        self.traced = _programs.Fields(
            models,
            box,
            _frame(space, method),
            self.size,
            space.symmetric,
            bool(space.ring),
            is_small,
        )
        self._is_small = is_small
        self._fields = fields = jax.device_put(stop_gradient(self.traced))
        self._linearised = _programs.linearised.given(fields)
        self.has_compiled_steps = is_small and fast_path_is_on()
        if self.has_compiled_steps:
            self._stepped = _programs.stepped.given(fields, jax.device_put(space.generator))
        self._rates = _programs.rates.given(fields)

        @functools.cache
        def with_options(program: Any, **options: Any) -> Any:
            return program.given(fields, Settings(**options))

        self._with_options = with_options
        with eagerly():
            first, *others = map(self.edges, _GENERIC[:, : self.count])
        self.has_moving_edges = any(
            x.shape != first.shape or abs(x - first).max() > 1e-12 for x in others
        )

    def line(self, start: NDArray, end: NDArray) -> "FieldFamily":
        """The family in one parameter that runs from one point of a plane to another."""
        line = copy.copy(self)
        line.count, line.plane, line._origin, line.course = 1, self, start, end - start
        return line

    def in_box(self, unit: NDArray) -> NDArray:
        """The unit coordinates in `box`, which differ only for a `line`."""
        if self.plane is None:
            return unit
        return self._origin + unit * self.course

    def linearise(self, x: NDArray, unit: NDArray, t: ArrayLike = 0.0) -> Local:
        rows = self._rows(x, unit, t)
        if self.space.is_matrix_free:
            rates, marks = in_batches(_programs.marked.given(self._fields), rows, size=1)
            return Local(rates, [*map(self._operator, rows)], marks)
        size = _SMALL_AT_ONCE if self._is_small else self.space.jacobians_at_once
        size = 1 if len(rows) < 8 else size
        [packed] = in_batches(self._linearised, rows, size=size)
        rates, jacobian, marks = _split(packed, self.size, self.size * (self.size + self.box.size))
        return Local(rates, self._as_jacobians(jacobian), marks)

    def stepped(
        self, u: NDArray, direction: NDArray, normal: NDArray | None, tolerance: float
    ) -> Step:
        """A guess at a steady state along one parameter, corrected. See `has_compiled_steps`."""
        size, normal = self.size, np.zeros(self.size) if normal is None else normal
        row = np.concatenate(
            [u, direction, normal, self._origin, self.course, [self.rate, tolerance]]
        )
        packed = np.array(self._stepped(row))[None]
        u, tangent, numbers, jacobian, marks = _split(
            packed, size + 1, size + 1, 3, size * (size + 1)
        )
        return Step(
            u[0],
            tangent[0],
            numbers[0, 0],
            numbers[0, 1],
            jacobian.reshape(1, size, -1),
            numbers[:, 2],
            marks,
        )

    def rates(self, x: NDArray, unit: NDArray, t: ArrayLike = 0.0) -> NDArray:
        """For many rows. Under a forcing, `t` counts its periods."""
        if self.size <= SMALL_STATE and not self.is_forced:
            return self.linearise(x, unit).rates
        size = rows_that_fit(self.size**2)  # a row may hold a matrix of its own
        return in_batches(self._rates, self._rows(x, unit, t), size=size)[0]

    def marks(self, x: NDArray, units: NDArray) -> NDArray:
        """Those of `linearise`, for more rows than there is room for Jacobians."""
        step = self.space.jacobians_at_once
        parts = (slice(k, k + step) for k in range(0, len(x), step))
        return np.vstack([self.linearise(x[part], units[part]).marks.copy() for part in parts])

    def flow(
        self, x: NDArray, unit: NDArray, t0: ArrayLike, t1: ArrayLike, rtol: float = 1e-10
    ) -> NDArray:
        columns, system = self._rows(x, unit, t0, t1), self.space.field.system

        def attempt(settings: Settings, rows: Rows) -> tuple[NDArray, NDArray]:
            call = self._with_options(_programs.flowed, rtol=rtol, past_steps=settings.past_steps)
            return in_batches(call, columns[rows], size=self.space.runs_at_once)

        least_steps = _MORE_STEPS * system.past_steps
        return with_enough_history(
            attempt, lambda result: result[1], self.space.settings, system, least_steps
        )[0]

    def vary(
        self, x: NDArray, unit: NDArray, frequency: float, t0: ArrayLike, t1: ArrayLike, rtol: float
    ) -> Segments:
        """In a frame that turns at `frequency`."""
        call = self._with_options(_programs.varied, rtol=rtol, max_steps=_MOST_STEPS)
        size = rows_that_fit(STEPPER_COPIES * self.size**2, most=self.knots)

        def packed_at(unit: NDArray) -> NDArray:
            return in_batches(call, self._rows(x, unit, frequency, t0, t1), size=size)[0]

        ends, rates, jacobians, durations, marks = _split(
            packed_at(unit), *[self.size] * 2, self.size * (self.size + self.box.size), 1
        )
        rates = rates - frequency * ends @ self.space.generator
        jacobians = self._as_jacobians(jacobians)
        jacobians, by_parameters = jacobians[..., : self.size], jacobians[..., self.size :]
        if self.has_moving_edges:  # which no variational equation knows
            for k, nudge in enumerate(np.diag(np.copysign(_NUDGE, 0.5 - unit))):
                by_parameters[..., k] = (packed_at(unit + nudge)[:, : self.size] - ends) / nudge[k]
        return Segments(ends, rates, jacobians, by_parameters, durations[:, 0], marks)

    def measure(self, x: NDArray, unit: NDArray) -> dict[str, NDArray]:
        size = rows_that_fit(self.size**2, most=_MEASURED_AT_ONCE)
        return named_in_batches(
            _programs.measured.given(self._fields), self._rows(x, unit), size=size
        )

    def forcing_period(self, unit: NDArray) -> float | None:
        return float(self._lasting_model(unit).period) if self.is_forced else None

    def edges(self, unit: NDArray) -> NDArray:
        """Those of one period of the forcing, as shares of it."""
        if len(self.space.edges) <= 2:
            return np.zeros(1)
        ends = pieces(self._lasting_model(unit))
        return ends[:-1] / ends[-1]

    def _rows(self, x: NDArray, unit: NDArray, *numbers: ArrayLike) -> NDArray:
        """As the programs take them."""
        first = self.size + self.box.size
        rows = np.empty((len(x), first + len(numbers)))
        rows[:, : self.size], rows[:, self.size : first] = x, self.in_box(unit)
        for column, number in enumerate(numbers, start=first):
            rows[:, column] = number
        return rows

    def _as_jacobians(self, rows: NDArray) -> NDArray:
        """By the state and by this family's parameters, from those of a program."""
        jacobians = rows.reshape(len(rows), self.size, -1)
        if self.plane is None:
            return jacobians
        along = jacobians[..., self.size :] @ self.course[:, None]
        return np.concatenate([jacobians[..., : self.size], along], axis=-1)

    def _operator(self, row: NDArray) -> Matrix:
        product = _programs.jacobian_times.given(self._fields, jax.device_put(row))
        return as_operator(lambda v: np.array(product(v)), self.size, self.size + self.count)

    def _lasting_model(self, unit: NDArray) -> Any:
        return self._fields.models.at(self.box.beyond(np.clip(self.in_box(unit), 0, 1)))


class Member(PhaseSpace):
    """The manifold of one model of a family, on the programs that all share."""

    def __init__(self, family: FieldFamily, unit: NDArray) -> None:
        vars(self).update(vars(family.space), forcing_period=family.forcing_period(unit))
        self.family, self.unit = family, unit

    def motion(self, x: NDArray, t: ArrayLike = 0.0) -> Motion:
        """Only the rates."""
        rates = self.family.rates(x, self.unit, t / (self.forcing_period or 1))
        return Motion(rates, np.zeros(0), np.zeros(0))

    def linearise(self, x: NDArray, t: ArrayLike = 0.0) -> Linearisation:
        return of_state(self.family, self.family.linearise(x, self.unit, t))

    def flow(self, x: NDArray, duration: ArrayLike, start: ArrayLike = 0.0) -> NDArray:
        clock = self.forcing_period or 1
        return self.family.flow(x, self.unit, start / clock, (start + duration) / clock)


def of_state(family: FieldFamily, local: Local) -> Linearisation:
    """Without the derivatives by the parameters."""
    transverse = local.marks[:, : family.space.populations]
    is_dense = isinstance(local.jacobian, np.ndarray)
    by_state = (
        local.jacobian[..., : family.size] if is_dense else [*map(square_part, local.jacobian)]
    )
    return Linearisation(local.rates, by_state, np.zeros(0), transverse)


def _lasting(model: Model) -> Model:
    if (regime := lasting(model)) is None:
        raise ValueError(
            "Branches cannot be followed, because the forces of `model` depend on time and do not "
            "repeat. If they are periodic, give the model its `period`."
        )
    return regime


def _shared_space(examples: list[Model], truncation: Truncation) -> PhaseSpace:
    """A symmetry that is not proved must pass its test in all the examples."""
    spaces = (PhaseSpace(example, truncation) for example in examples)
    first = next(spaces)
    if first.symmetric and not first.model.symmetric:
        first.symmetric = all(other.symmetric for other in spaces)
    if first.ring and not all(PhaseSpace(other, truncation).ring for other in examples[1:]):
        first.ring = None
    weights = [classes.weights for example in examples if (classes := example._classes)]
    first.knows_weights = all(np.allclose(x, weights[0]) for x in weights)
    return first


def _frame(space: PhaseSpace, method: Method | None) -> VectorField:
    """The field without its model. Its runs are short, and need no care at the unit circle."""
    description, line = Truncation.like(space.chart, space.model, method)  # its noise may be traced
    system = space.field.system.approximated(line, description)
    vars(system).update(model=None, near_unit_circle=False)
    return VectorField(system)


def _split(rows: NDArray, *sizes: int) -> list[NDArray]:
    ends = [0, *itertools.accumulate(sizes), None]
    return [rows[:, start:end] for start, end in itertools.pairwise(ends)]
