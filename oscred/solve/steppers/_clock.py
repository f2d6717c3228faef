"""Time in one solve: where the edges are, and how steps stay on one side of them."""

import diffrax
import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import PyTree

from oscred.models._forcing import Edges, next_edge
from oscred.solve.steppers._stepper import StepResult


class Clock(eqx.Module):
    """`unit` is the size of the numbers from which the forces and the edges compute a time."""

    edges: tuple[Edges, ...]
    unit: Array

    @staticmethod
    def of(edges: tuple[Edges, ...], unit: Array) -> "Clock":
        for each in edges:
            if each.period is not None:
                unit = jnp.fmax(unit, jnp.nanmax(jnp.abs(each.times) + each.period))
        return Clock(edges, lax.stop_gradient(unit))

    def time_tolerance(self, t: Array) -> Array:
        """A few rounding errors of the time t. Edges that are closer than this are one."""
        return lax.stop_gradient(4 * jnp.finfo(t.dtype).eps * (self.unit + jnp.abs(t)))

    def next_edge(self, t: Array) -> Array:
        return next_edge(self.edges, t + self.time_tolerance(t))

    def inside(self, t0: Array, t1: Array) -> tuple[Array, Array]:
        """A step without its very ends, where the forces could be those beyond an edge."""
        margin = jnp.minimum(3 * self.time_tolerance(t1), lax.stop_gradient(t1 - t0) / 2)
        return t0 + margin, t1 - margin


class BetweenEdges(diffrax.AbstractWrappedSolver):
    """Tells the field the times that it may see in each step, as the last of its `args`.

    Steps then run from edge to edge exactly, and no sliver of a strong kick is lost.
    """

    solver: diffrax.AbstractSolver
    clock: Clock

    term_structure = property(lambda self: self.solver.term_structure)  # pyright: ignore[reportAssignmentType]
    interpolation_cls = property(lambda self: self.solver.interpolation_cls)  # pyright: ignore[reportAssignmentType]
    scan_kind = property(lambda self: self.solver.scan_kind)  # pyright: ignore[reportAttributeAccessIssue]
    root_finder = property(lambda self: self.solver.root_finder)  # pyright: ignore[reportAttributeAccessIssue]

    def order(self, terms: diffrax.AbstractTerm) -> int | None:
        return self.solver.order(terms)

    def error_order(self, terms: diffrax.AbstractTerm) -> ArrayLike | None:
        return self.solver.error_order(terms)

    def func(self, *arguments: PyTree) -> PyTree:
        return self.solver.func(*arguments)

    def init(
        self, terms: diffrax.AbstractTerm, t0: Array, t1: Array, y0: PyTree, args: PyTree
    ) -> PyTree:
        return self.solver.init(terms, t0, t1, y0, (*args[:-1], self.clock.inside(t0, t1)))

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Array,
        t1: Array,
        y0: PyTree,
        args: PyTree,
        *rest: PyTree,
    ) -> StepResult:
        return self.solver.step(terms, t0, t1, y0, (*args[:-1], self.clock.inside(t0, t1)), *rest)


def within(t: Array, window: tuple[Array, Array] | None) -> Array:
    """t, moved into the window by a rounding error, which has no derivative."""
    return t if window is None else t + lax.stop_gradient(jnp.clip(t, *window) - t)
