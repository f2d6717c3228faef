"""The stages of a Runge–Kutta step in a kernel. `_compiler/_stages.py` defines what they are."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from oscred._compiler._stages import Tableau, Tableaus, shares, written_out
from oscred._compiler.kernel._graph import INDEX, Buffer, Graph, Scalar
from oscred._compiler.kernel._zeros import drop_zero_terms

# For more variables than this, sums are loops on every target, to keep the code short.
_MOST_WRITTEN_OUT = 32
_SUMS_AT_ONCE = 12  # so that their totals stay in registers

Increments = Callable[[Scalar, list[Scalar]], list[Scalar]]


def stage_sums(
    graph: Graph, increments: Increments, y0: list[Scalar], tableaus: Tableaus, unrolls: bool
) -> list[list[Scalar]]:
    """For each of the tableaus' `sums`, Σ w_i k_i of every variable."""
    dtype, size, nodes = y0[0].dtype, len(y0), tableaus[0].nodes
    is_small, sums = (
        size <= _MOST_WRITTEN_OUT,
        range(len(nodes), len(nodes) + len(tableaus[0].sums)),
    )
    zeros = [graph.constant(-0.0, dtype)] * size  # which add nothing, and so cost nothing

    def slopes_at(node: Scalar, y: list[Scalar]) -> list[Scalar]:
        y = [*map(graph.pinned, y)]
        rates = increments(node, y)
        drop_zero_terms(graph.scope, y, rates)
        return rates

    if unrolls and is_small:
        slopes: list[list[Scalar]] = []
        for row, node in enumerate(nodes):
            y = written_out(tableaus, row, slopes.__getitem__, y0)
            slopes.append(slopes_at(graph.constant(node, dtype), y))
        return [written_out(tableaus, row, slopes.__getitem__, zeros) for row in sums]

    # The field stands once, in a loop over the stages.
    store = Buffer("scratch", dtype, len(nodes) * size, is_temporary=True)
    lists = [
        (share, _Terms.of(tableau, size, dtype)) for share, tableau in shares(range(size), tableaus)
    ]

    def added(row: Scalar, start: list[Scalar]) -> list[Scalar]:
        totals = []
        for share, terms in lists:
            for first in range(0, len(share), _SUMS_AT_ONCE):
                some = share[first : first + _SUMS_AT_ONCE]
                totals += terms.added(row, store, {k: start[k] for k in some})
        return totals

    def do_stage(stage: Scalar, _: list[Scalar]) -> list[Scalar]:
        node = graph.load(_table(nodes, dtype), 0, stage)
        for k, slope in enumerate(slopes_at(node, added(stage, y0))):
            graph.store(store, k, stage * size, slope)
        return []

    def slopes_of(stage: int) -> list[Scalar]:
        return [graph.load(store, stage * size + k) for k in range(size)]

    graph.counted(0, len(nodes), [], do_stage)
    if is_small:
        return [written_out(tableaus, row, slopes_of, zeros) for row in sums]
    return [added(graph.constant(row, INDEX), zeros) for row in sums]


class _Terms(NamedTuple):
    """The weights of a tableau that are not zero, with the `places` of their stages' slopes.

    They are in one list, and `firsts` says where each row begins in it.
    """

    firsts: Buffer
    places: Buffer
    weights: Buffer

    @staticmethod
    def of(tableau: Tableau, size: int, dtype: np.dtype) -> "_Terms":
        rows = tableau.rows + tableau.sums
        return _Terms(
            _table([0, *itertools.accumulate(map(len, rows))], INDEX),
            _table([stage * size for row in rows for stage, _ in row], INDEX),
            _table([weight for row in rows for _, weight in row], dtype),
        )

    def added(self, row: Scalar, slopes: Buffer, starts: dict[int, Scalar]) -> list[Scalar]:
        """The sums of one row, for the variables whose indices are the keys."""
        graph = row.graph

        def add_term(term: Scalar, totals: list[Scalar]) -> list[Scalar]:
            weight, place = graph.load(self.weights, 0, term), graph.load(self.places, 0, term)
            pairs = zip(starts, totals, strict=True)
            return [total + weight * graph.load(slopes, k, place) for k, total in pairs]

        first, end = (graph.load(self.firsts, k, row) for k in (0, 1))
        return graph.counted(first, end, [*starts.values()], add_term)


def _table(numbers: Sequence[float], dtype: np.dtype) -> Buffer:
    return Buffer("constant", dtype, len(numbers), numbers=np.array(numbers, dtype))
