"""What oscred's own diffrax solvers have in common."""

from typing import Any, ClassVar

import diffrax
from jaxtyping import PyTree


class Stepper(diffrax.AbstractSolver):
    """A solver with no memory and no dense output: oscred steps exactly to every saved time."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> PyTree:
        return terms.vf(t0, y0, args)


def step_result(y0: Any, y1: Any, error: Any) -> tuple[Any, ...]:
    return y1, error, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful
