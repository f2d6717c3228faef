"""The stages of a Runge–Kutta step in a kernel. `_compiler/_stages.py` defines what they are."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from oscred._compiler._stages import Tableau, Weights
from oscred._compiler.kernel._graph import INDEX, Buffer, Graph, Scalar
from oscred._compiler.kernel._zeros import drop_zero_terms

# For more variables than this, sums are loops on every target, to keep the code short.
_MOST_WRITTEN_OUT = 32

Increments = Callable[[Scalar, list[Scalar]], list[Scalar]]


def stage_sums(
    graph: Graph, increments: Increments, y0: list[Scalar], tableau: Tableau, unrolls: bool
) -> list[list[Scalar]]:
    """For each of the tableau's `sums`, Σ w_i k_i of every variable."""
    dtype, is_small = y0[0].dtype, len(y0) <= _MOST_WRITTEN_OUT

    def slopes_at(node: Scalar, y: list[Scalar]) -> list[Scalar]:
        y = [*map(graph.pinned, y)]
        rates = increments(node, y)
        drop_zero_terms(graph.scope, y, rates)
        return rates

    if unrolls and is_small:
        slopes: list[list[Scalar]] = []
        for node, weights in zip(tableau.nodes, tableau.rows, strict=True):
            y = _written_out(weights, slopes.__getitem__, y0)
            slopes.append(slopes_at(graph.constant(node, dtype), y))
        return [_written_out(weights, slopes.__getitem__) for weights in tableau.sums]

    # The field stands once, in a loop over the stages. The weights that are not zero are in one
    # list, and `firsts` says where each row of the tableau begins in it.
    size, rows = len(y0), tableau.rows + tableau.sums
    store = Buffer("scratch", dtype, len(tableau.nodes) * size, is_temporary=True)
    firsts = _table([0, *itertools.accumulate(map(len, rows))], INDEX)
    places = _table([stage * size for row in rows for stage, _ in row], INDEX)
    factors = _table([weight for row in rows for _, weight in row], dtype)
    nodes = _table(tableau.nodes, dtype)

    def added(row: Scalar, start: list[Scalar]) -> list[Scalar]:
        def add_term(term: Scalar, totals: list[Scalar]) -> list[Scalar]:
            factor, place = graph.load(factors, 0, term), graph.load(places, 0, term)
            return [x + factor * graph.load(store, k, place) for k, x in enumerate(totals)]

        return graph.counted(
            graph.load(firsts, 0, row), graph.load(firsts, 1, row), start, add_term
        )

    def do_stage(stage: Scalar, _: list[Scalar]) -> list[Scalar]:
        for k, slope in enumerate(slopes_at(graph.load(nodes, 0, stage), added(stage, y0))):
            graph.store(store, k, stage * size, slope)
        return []

    def slopes_of(stage: int) -> list[Scalar]:
        return [graph.load(store, stage * size + k) for k in range(size)]

    graph.counted(0, len(tableau.nodes), [], do_stage)
    if is_small:
        return [_written_out(weights, slopes_of) for weights in tableau.sums]
    zeros = [graph.constant(0, dtype)] * size
    return [added(graph.constant(row, INDEX), zeros) for row in range(len(tableau.rows), len(rows))]


def _written_out(
    weights: Weights, slopes_of: Callable[[int], list[Scalar]], start: list[Scalar] | None = None
) -> list[Scalar]:
    if start is None:
        start = [x.like(-0.0) for x in slopes_of(0)]  # which adds nothing, and so costs nothing
    for stage, weight in weights:
        start = [x + weight * k for x, k in zip(start, slopes_of(stage), strict=True)]
    return start


def _table(numbers: Sequence[float], dtype: np.dtype) -> Buffer:
    return Buffer("constant", dtype, len(numbers), numbers=np.array(numbers, dtype))
