"""The order of the statements for a large state, which decides how many numbers wait.

A graph is built array by array: all of a·Z, then all of b·Z, and then their sums. Written in that
order, each of these numbers would go to memory and back. Here each is computed when it is first
needed, so that one entry of a result is finished before the next is begun.
"""

from collections.abc import Iterator, Sequence

from oscred._compiler.kernel._graph import Scalar, Statement, inputs_of


def in_order_of_use(statements: Sequence[Statement]) -> Iterator[Statement]:
    """All that touches scratch memory or branches keeps its order, and the rest is put off."""
    waiting = {x for x in statements if _can_move(x)}
    used = {arg for x in statements for arg in inputs_of(x)}
    fixed = (x for x in statements if x not in waiting)
    for root in [*fixed, *(x for x in statements if x in waiting and x not in used)]:
        # Depth first, with a stack, since a long sum would be too deep for recursion.
        stack = [(root, inputs_of(root))]
        while stack:
            needed = next((x for x in stack[-1][1] if x in waiting), None)
            if needed is None:
                yield stack.pop()[0]
            else:
                waiting.remove(needed)
                stack.append((needed, inputs_of(needed)))


def _can_move(x: Statement) -> bool:
    return isinstance(x, Scalar) and not (x.op == "load" and x.detail[0].kind == "scratch")
