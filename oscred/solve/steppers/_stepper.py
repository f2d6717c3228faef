"""What oscred's own diffrax solvers have in common."""

from typing import ClassVar

import diffrax
from jax import Array
from jaxtyping import PyTree

# What diffrax expects of a step: the new state, its error, data for the interpolation, the
# solver's own state, and whether it succeeded.
StepResult = tuple[PyTree, PyTree, dict[str, PyTree], PyTree, diffrax.RESULTS]


class Stepper(diffrax.AbstractSolver):
    """A solver with no memory and no dense output: oscred steps exactly to every saved time."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def init(
        self, terms: diffrax.AbstractTerm, t0: Array, t1: Array, y0: PyTree, args: PyTree
    ) -> None:
        return None

    def func(self, terms: diffrax.AbstractTerm, t0: Array, y0: PyTree, args: PyTree) -> PyTree:
        return terms.vf(t0, y0, args)


def step_result(y0: PyTree, y1: PyTree, error: PyTree) -> StepResult:
    return y1, error, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful
