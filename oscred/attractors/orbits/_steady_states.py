"""Fixed points and rotating states, stable or not, by Newton's method from many seeds.

The seeds are far from any root, so each step is bounded, stays in the unit disc, and is taken in
the slice through the point that it starts from.
"""

import copy
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._support._math import matmul
from oscred.attractors._attractor import Attractor
from oscred.attractors.equations._steady import (
    Sliced,
    in_slice,
    rates_in_slice,
    slice_normal,
    slice_normals,
    stability,
)
from oscred.attractors.field._phase_space import Linearisation, PhaseSpace
from oscred.attractors.field._vector_field import VectorField
from oscred.batch._in_batches import rows_that_fit
from oscred.numerics._linear import (
    Matrices,
    Matrix,
    as_dense,
    as_operator,
    eigenpairs,
    implicit_change,
    least_squares,
)
from oscred.numerics._newton import Evaluation, Iterates, Tolerances, newton_in_rows

# A step is at most an eighth of the disc's width, so that a seed leads to a root near it.
_APPROACH = Tolerances(iterations=40, longest_step=0.25, norm=np.inf)
# Among many populations only a seed near a root has a chance, such as the end of a run.
_BRIEF_APPROACH = _APPROACH._replace(iterations=10)
# Along a slow direction a small residual does not show that a root is near. So a seed that still
# moves gets a few more steps, and is given up if any of them is long.
_POLISH = _APPROACH._replace(iterations=6, hopeless_step=1e-2)
# A step costs size³. Beyond this size there are fewer seeds, and the search relies on runs.
_QUICK_SIZE, _FEWEST_SEEDS = 200, 4
# Runs leave a saddle along so many of its unstable directions, from this far away.
_MOST_DIRECTIONS, _DEPARTURE = 4, 0.01
# How far a pattern on a ring differs between places: if it slides freely, and if it does at all.
_SAME_PATTERN, _TWINS = 1e-4, 0.2

Linearise = Callable[[NDArray, NDArray], Linearisation]  # from states and the rows of their seeds


class Steady(NamedTuple):
    """A state that only turns, at `frequency`, and the largest real part of its eigenvalues."""

    x: NDArray
    frequency: float
    exponent: float
    transverse: NDArray


class SteadyRoot(NamedTuple):
    """A `Steady` state, with its Jacobian in the slice in place of the exponent."""

    x: NDArray
    frequency: float
    jacobian: Matrix
    transverse: NDArray

    def judged(self, space: PhaseSpace) -> Steady:
        normal, rate = slice_normal(space, self.x), space.pace.coupling
        exponent = rate * stability(self.jacobian, normal, is_stiff=space.is_stiff)[0].real
        # One eigenvalue proves instability, but Arnoldi's method cannot prove that there is none.
        if space.is_matrix_free and not space.is_stiff and exponent < space.least_attraction:
            exponent = rate * stability(as_dense(self.jacobian), normal)[0].real
        return Steady(self.x, self.frequency, exponent, self.transverse)


def steady_states(space: PhaseSpace, seeds: NDArray, known: list[Steady]) -> list[Steady]:
    """The steady states that Newton's method reaches from `seeds`, but for the `known` ones."""
    found = list(known)

    def is_new(x: NDArray, distance: float = 100 * space.accuracy) -> bool:
        return (
            not found or space.gap_from_copies(np.array([y.x for y in found]), x).min() > distance
        )

    def roots_from(seeds: NDArray, centres: bool = True) -> Iterator[SteadyRoot]:
        return (root for _, root in roots(space, seeds, lambda x, _: space.linearise(x), centres))

    for root in roots_from(seeds):
        if not is_new(root.x):
            continue
        steady = root.judged(space)
        if space.ring and steady.exponent < 0 and _slides_off(space, steady.x):
            twin = next(roots_from(space.shifted(steady.x[None], 0.5), centres=False), None)
            steady = twin.judged(space) if twin else steady
        if is_new(steady.x, _SAME_PATTERN if space.ring and steady.exponent < 0 else 0.0):
            found.append(steady)
    return found[len(known) :]


def _slides_off(space: PhaseSpace, x: NDArray) -> bool:
    """Whether a weak pinning repels a pattern that is otherwise stable.

    It then rests half a population further on.
    """
    strict = copy.copy(space)
    strict.least_pinning = 0.0
    growth = stability(jacobian_at(strict, x), slice_normal(space, x))[0].real
    return growth * space.pace.coupling > space.least_attraction


def newton_starts(size: int, wanted: int) -> int:
    """How many seeds to try at a time."""
    return min(wanted, max(round(wanted * (_QUICK_SIZE / size) ** 3), _FEWEST_SEEDS))


def jacobian_at(space: PhaseSpace, x: NDArray) -> Matrix:
    """Of one steady state in its slice, in units of the model's rate."""
    there = space.linearise(x[None])
    return in_slice(space, x[None], there.rates, there.jacobian, slice_normal(space, x)).jacobian[0]


def departures(space: PhaseSpace, steady: Steady) -> NDArray:
    """Starts on either side of an unstable steady state, along its most unstable directions."""
    values, vectors = eigenpairs(jacobian_at(space, steady.x), 2 * _MOST_DIRECTIONS, space.is_stiff)
    grows = np.real(values) * space.pace.coupling > space.least_attraction
    directions = np.real(vectors[grows & (np.imag(values) >= 0)][:_MOST_DIRECTIONS])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return space.confined(steady.x + _DEPARTURE * np.vstack([directions, -directions]))


def roots(
    space: PhaseSpace, seeds: NDArray, linearise: Linearise, centres: bool = True
) -> Iterator[tuple[int, SteadyRoot]]:
    """With the row of each seed that reaches one. It `centres` a pattern that slides on a ring."""
    at_once = rows_that_fit(space.size**2, most=len(seeds))
    for first in range(0, len(seeds), at_once):
        rows = np.arange(first, min(first + at_once, len(seeds)))
        yield from _roots(space, seeds[rows], rows, linearise, centres)


def _roots(
    space: PhaseSpace, seeds: NDArray, rows: NDArray, linearise: Linearise, centres: bool
) -> Iterator[tuple[int, SteadyRoot]]:
    def sliced(x: NDArray, rows: NDArray) -> tuple[Sliced, NDArray]:
        there = linearise(x, rows)
        normals = slice_normals(space, x) if space.symmetric else None
        return in_slice(space, x, there.rates, there.jacobian, normals), there.transverse

    def solve(jacobians: Matrices, sides: NDArray) -> NDArray:
        if space.is_stiff:
            inverse: Any = as_operator(space.preconditioned, space.size, space.size)
            return (inverse @ least_squares([x @ inverse for x in jacobians], sides).T).T
        # The equations of a chart may be far faster or slower than those of Z_1.
        return least_squares(jacobians, sides, equilibrate=space.chart is not None)

    def iterated(x: NDArray, rows: NDArray, tolerances: Tolerances) -> Iterates:
        def evaluate(x: NDArray, moving: NDArray) -> Evaluation:
            return Evaluation(*sliced(x, rows[moving])[0])

        tolerances = tolerances._replace(step=space.accuracy / 1e3)
        return newton_in_rows(evaluate, x, solve, tolerances, space.confined)

    is_costly = space.populations > _QUICK_SIZE / 2
    x, last_step, has_converged = iterated(seeds, rows, _BRIEF_APPROACH if is_costly else _APPROACH)
    if (moves := ~has_converged).any():
        if space.ring is not None:
            x[moves] = space.at(space.ring.centred(x[moves] @ space.embedding, 0.5))
        x[moves], last_step[moves], _ = iterated(x[moves], rows[moves], _POLISH)
    if space.ring is not None and centres:
        # Of the copies that slide into each other, the one on a population stands for all.
        centred = space.at(space.ring.centred(x @ space.embedding, 1.0))
        moves = np.flatnonzero((space.gap(centred, x) > space.accuracy) & (last_step < 1e-6))
        if len(moves):
            twins, steps, is_found = iterated(centred[moves], rows[moves], _POLISH)
            is_twin = is_found & (space.gap_from_copies(twins, x[moves]) < _TWINS)
            x[moves[is_twin]], last_step[moves[is_twin]] = twins[is_twin], steps[is_twin]
    x = space.confined(x, negligible=10 * space.accuracy)
    (residual, jacobians, frequency), transverse = sliced(x, rows)
    # Where the phases turn much faster than the state changes, so does the rounding of the rates.
    limit = space.accuracy * max(1, space.pace.phases / space.pace.coupling / 1e3)
    is_root = (np.abs(residual).max(axis=1) < limit) & (last_step < _POLISH.hopeless_step)
    if space.chart and space.chart.class_count > 1 and space.chart.order == 1:
        # Each class has two roots, and only the one that attracts is a state of oscillators.
        is_root &= (transverse < space.accuracy * space.pace.coupling).all(axis=1)
    for k in np.flatnonzero(is_root):
        yield int(rows[k]), SteadyRoot(x[k], frequency[k], jacobians[k], transverse[k])


def with_derivatives(space: PhaseSpace, attractor: Attractor, field: VectorField) -> Attractor:
    """A steady attractor whose state and frequency carry their derivatives by `field`.

    That is the space's own field, with numbers that are traced.
    """
    x, rate = space.rows(attractor)[0], space.pace.coupling
    normal = slice_normal(space, x)

    def in_its_slice(x: Array) -> tuple[Array, Array]:
        return rates_in_slice(
            field(jnp.zeros(()), x) / rate, x, np.asarray(space.generator), normal
        )

    residual, _ = in_its_slice(jnp.asarray(x))
    change = implicit_change(as_dense(jacobian_at(space, x)), residual)
    _, frequency = in_its_slice(x + change)
    z1, rest = jnp.split(matmul(change, np.asarray(space.embedding)), [space.populations])
    return dataclasses.replace(
        attractor,
        orbit=attractor.orbit + z1.reshape(attractor.orbit.shape),
        frequency=attractor.frequency + rate * (frequency - jax.lax.stop_gradient(frequency)),
        _coordinates=None
        if attractor._coordinates is None
        else attractor._coordinates + rest[None],
    )
