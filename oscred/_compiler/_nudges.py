"""Shorten the chain of 100 `nextafter`s by which diffrax finds a time just before the end.

XLA takes longer to compile it than the whole step of the solver. With one link left, a solve may at
worst end on a step of a few rounding errors.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
from jax.extend.core import JaxprEqn, Var
from jaxtyping import PyTree

from oscred._compiler._jaxprs import inner_programs, operations
from oscred._compiler._staging import Program, Staged, stage


def with_short_nudges(function: Callable[[], PyTree]) -> PyTree:
    """`function()`, in which a nudge of what has just been nudged is left out."""
    others = []

    def arrays() -> PyTree:
        result = function()
        others.append(eqx.filter(result, eqx.is_array, inverse=True))
        return eqx.filter(result, eqx.is_array)

    staged = stage(arrays)
    first_link: dict[Var, Var] = {}
    kept = []
    for eqn in staged.program.jaxpr.eqns:
        operands: list[Any] = [
            first_link.get(x, x) if isinstance(x, Var) else x for x in eqn.invars
        ]
        # `first_link` leads from each later link of a chain back to the first, which is kept.
        if _is_nudge(eqn):
            is_later = isinstance(operands[0], Var) and operands[0] in first_link
            first_link[eqn.outvars[0]] = operands[0] if is_later else eqn.outvars[0]
            if is_later:
                continue
        kept.append(eqn.replace(invars=operands))
    program = Program(staged.program.jaxpr.replace(eqns=kept), staged.program.result)
    return eqx.combine(Staged(staged.constants, program)(), others[0])


def _is_nudge(eqn: JaxprEqn) -> bool:
    inside = inner_programs(eqn) if eqn.primitive.name == "custom_jvp_call" else []
    return any(op.primitive.name == "nextafter" for program in inside for op in operations(program))
