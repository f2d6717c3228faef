"""One step of the classical Runge–Kutta method, and its adjoint.

The input jumps at every piece, so most steps are cut short and DOP853's twelve stages would be
wasted. The error is estimated by Zonneveld's embedded method of third order; see Hairer, Nørsett
and Wanner, Solving Ordinary Differential Equations I, https://doi.org/10.1007/978-3-540-78862-1.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from oscred.solve.steppers._clock import Clock
from oscred.solve.tape._controlled import Controlled, Fate


class Plan(NamedTuple):
    """What all runs share: the `width` and number of the `pieces`, and the error of a step."""

    width: Array
    pieces: Array
    tolerance: Array


class Progress(NamedTuple):
    """Where a run stands. All of it is held in floats, so that it can travel as one row.

    Attributes:
        cost: The cost so far.
        miss: The distance from the target when the input ended.
        piece: The index of the piece of the input that acts now.
        fading: The rate at which the weight of the miss fades, or 0 to integrate the remoteness.
        proposed_step: The length of the next step to try.
        last_step: That of the last step that counted for the cost.
    """

    fate: Array
    cost: Array
    miss: Array
    piece: Array
    fading: Array
    t: Array
    proposed_step: Array
    last_step: Array
    y: PyTree


class Row(NamedTuple):
    """One row of the tape: all that is needed to take a step again.

    A rejected step has the length 0. `weights` are those of the remoteness and of the miss at y.
    """

    t: Array
    y: PyTree
    u: tuple[Array, ...]
    step: Array
    weights: tuple[Array, Array]
    piece: Array


def attempt_step(
    system: Controlled, plan: Plan, progress: Progress, u: tuple[Array, ...]
) -> tuple[Progress, Row]:
    """Try one step, and add the present state's share to the cost. A run that has ended stays."""
    t, y, piece, fading = progress.t, progress.y, progress.piece, progress.fading
    clock, (longest, patience) = Clock.of(system.edges(), plan.width), system.limits()
    is_driven, since_input = piece < plan.pieces, t - plan.pieces * plan.width

    # A run can end only once the input is over.
    remoteness, miss, has_arrived, is_elsewhere = system.proximity(t, y)
    is_lost = is_elsewhere | (since_input >= patience)
    fate = jnp.where(has_arrived, float(Fate.ARRIVED), is_lost * float(Fate.ELSEWHERE))
    fate = jnp.where((progress.fate > Fate.RUNNING) | is_driven, progress.fate, fate)
    is_running = fate == Fate.RUNNING

    # No step passes the end of its piece, or an edge of the forces.
    end_of_piece = jnp.where(is_driven, (piece + 1) * plan.width, jnp.inf)
    limit = jnp.minimum(end_of_piece, clock.next_edge(t)) if clock.edges else end_of_piece
    proposed = jnp.minimum(progress.proposed_step, longest)
    is_cut = t + proposed >= limit - clock.time_tolerance(t)
    h = jnp.where(is_cut, limit - t, proposed)
    end, error = _runge_kutta(system, clock, t, y, u, h)

    # The error goes as h⁴, so h scales by the eighth root of its square. Roots are cheaper than a
    # power, and a NaN takes the strongest shrinking.
    squared = sum((e**2).sum() for e in jax.tree.leaves(error)) / plan.tolerance**2
    is_kept = (squared < 1) & is_running
    growth = jnp.where(squared < 1e5, 0.85 / jnp.sqrt(jnp.sqrt(jnp.sqrt(squared + 1e-6))), 0.2)
    reaches_limit = is_kept & is_cut
    next_step = jnp.where(reaches_limit, jnp.maximum(proposed, h * growth), h * growth)
    taken = jnp.where(is_kept, h, 0)

    # The trapezoidal rule gives a point half of the steps on either side of it.
    share = jnp.where(is_kept, (h + progress.last_step) / 2, 0)
    # A run that ends elsewhere is taken to stay there, and so gets all the weight that is left.
    remainder = (progress.fate == Fate.RUNNING) & (fate == Fate.ELSEWHERE) & (fading > 0)
    discount = ~is_driven * jnp.exp(-fading * jnp.maximum(since_input, 0))
    weights = share * (fading == 0), (share * fading + remainder) * discount

    ends_piece = reaches_limit & (limit >= end_of_piece - clock.time_tolerance(limit))
    has_stalled = is_running & (next_step < clock.time_tolerance(t))
    after = progress._replace(
        t=jnp.where(reaches_limit, limit, t + taken),
        y=jax.tree.map(lambda new, old: jnp.where(is_kept, new, old), end, y),
        piece=piece + ends_piece,
        proposed_step=next_step,
        last_step=jnp.where(is_kept & ~(is_driven & (fading > 0)), h, progress.last_step),
        cost=progress.cost + weights[0] * remoteness + weights[1] * miss,
        miss=jnp.where(since_input <= clock.time_tolerance(t), miss, progress.miss),
        fate=jnp.where(has_stalled, float(Fate.FAILED), fate),
    )
    return after, Row(t, y, u, taken, weights, piece)


def adjoint_step(
    system: Controlled, plan: Plan, row: Row, costate: PyTree
) -> tuple[PyTree, tuple[Array, ...]]:
    """λ_n and this step's share of ∂J/∂u, from λ_{n+1}. The step's length is held fixed."""
    clock = Clock.of(system.edges(), plan.width)

    def step(y: PyTree, u: tuple[Array, ...]) -> tuple[PyTree, tuple[Array, Array]]:
        end, _ = _runge_kutta(system, clock, row.t, y, u, row.step)
        proximity = system.proximity(row.t, y)
        return end, (proximity.remoteness, proximity.miss)

    _, pullback = jax.vjp(step, row.y, row.u)
    return pullback((costate, row.weights))


def _runge_kutta(
    system: Controlled, clock: Clock, t: Array, y: PyTree, u: tuple[Array, ...], h: Array
) -> tuple[PyTree, PyTree]:
    """The end of a step, and its distance from that of the embedded method."""

    def rates(share: float, slope: PyTree) -> PyTree:
        time = t + share * h
        time = jnp.clip(time, *clock.inside(t, t + h)) if clock.edges else time
        there = y if slope is None else jax.tree.map(lambda y, k: y + share * h * k, y, slope)
        return system.rates(time, there, u)

    k1 = rates(0.0, None)
    k2 = rates(0.5, k1)
    k3 = rates(0.5, k2)
    k4 = rates(1.0, k3)
    mean = jax.tree.map(lambda a, b, c, d: (a + d) / 6 + (b + c) / 3, k1, k2, k3, k4)
    # The extra stage lies at three quarters, where it also sees forces that only time changes.
    blend = jax.tree.map(lambda a, b, c, d: (5 * a + 7 * b + 13 * c - d) / 24, k1, k2, k3, k4)
    k5 = rates(0.75, blend)
    error = jax.tree.map(
        lambda a, b, c, d, e: h * (2 / 3 * a - 2 * (b + c + d) + 16 / 3 * e), k1, k2, k3, k4, k5
    )
    return jax.tree.map(lambda y, k: y + h * k, y, mean), error
