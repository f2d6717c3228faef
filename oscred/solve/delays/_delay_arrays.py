"""Arrays of delays, such as the matrix τ_ij of a network, within the method of steps.

Thousands of delays cannot each have a window of old steps. So before a step, every entry
s_j(t − τ_ij) is looked up at nine times, and the stages read the polynomial through those.

Each entry carries a small share of the field, and so only jumps and kinks are breakpoints. A step
always ends where an entry reads a jump of its signal, and where it reads a kink unless kinks are
too dense to be worth it. The control of errors sees to the rest.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from oscred.dynamics.memory._history import JUMP, KINK, SAMPLES, History, Step, chebyshev_sum
from oscred.solve._problem import DelayArray

_NODES = chebyshev.chebpts2(SAMPLES)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, SAMPLES - 1))
_DENSE_KINKS = 8  # in one step


class Entries(NamedTuple):
    """What one array of delays reads in one step.

    Attributes:
        samples: By node, and then as `History.entries` gives them.
        is_short: For each entry, whether it reads the draft of the new step.
    """

    samples: Array
    is_short: Array
    columns: Array

    @staticmethod
    def of(
        array: DelayArray, history: History, draft: Step, start: Array, time_tolerance: Array
    ) -> "Entries":
        """For the step from `start` to the end of the `draft`, on the history's clock."""
        length, margin = draft.end - start, 2 * time_tolerance

        def at(node: Array) -> Array:
            time = start + length * (1 + node) / 2
            # At either end of the step, an entry reads the side of a jump that lies within.
            side = jnp.clip(time, start + margin, draft.end - margin)
            return read(array, history, draft, time, side)

        samples = jax.vmap(at)(jnp.asarray(_NODES, float))
        return Entries(samples, array.delays < length / 2, array.columns)

    def __call__(self, x: Array, unforeseen: Array) -> Array:
        """At x from −1 to 1 along the step. A short delay follows what the draft has missed."""
        weights = chebyshev_sum(list(jnp.asarray(_FIT, float)), x)
        value = sum(weights[k] * self.samples[k] for k in range(SAMPLES))
        return value + jnp.where(self.is_short[None], unforeseen[self.columns], 0)

    def held_at(self, values: Array) -> "Entries":
        return self._replace(samples=jnp.broadcast_to(values[None], self.samples.shape))


def read(array: DelayArray, history: History, draft: Step, time: Array, side: Array) -> Array:
    """The entries at a time in the step of the `draft`. At a jump, they are as at `side`."""
    times, sides = time - array.delays, side - array.delays
    own = [terms[array.columns] for terms in draft.series.T]
    new = chebyshev_sum(own, (1 + draft.scale * (times - draft.end))[None])
    is_new = sides >= history.rows(history.steps - 1)[0]
    return jnp.where(is_new[None], new, history.entries(times, sides, array.columns))


def breakpoints(array: DelayArray, history: History, after: Array) -> tuple[Array, Array]:
    """For each entry, when it next reads a jump, and when a kink; on the history's clock."""
    ends, orders = history.in_order()
    first = jnp.searchsorted(*lax.stop_gradient((ends, after - array.delays)), side="right")

    def next_of(order: int) -> Array:
        places = jnp.where(orders == order, jnp.arange(len(ends)), len(ends) - 1)
        return ends[lax.cummin(places, reverse=True)[first]] + array.delays

    return next_of(JUMP), next_of(KINK)


def limit_of_step(marks: Sequence[tuple[Array, Array]], start: Array, proposed: Array) -> Array:
    """The first of these `breakpoints` that is to end the step."""
    jump, kink = (jnp.stack([x.min() for x in kind]).min() for kind in zip(*marks, strict=True))
    kink = jnp.where(kink - start > proposed / _DENSE_KINKS, kink, jnp.inf)
    return lax.stop_gradient(jnp.minimum(jump, kink))


def impulse(
    field: Callable[[list[Entries]], Array],
    before: Sequence[Entries],
    after: Sequence[Array],
    overshoots: Sequence[Array],
    time_tolerance: Array,
) -> Array:
    """Zeros that carry the derivative of the state by the times of the jumps at a step's end.

    A jump that comes later by δ adds (f_before − f_after)·δ. For jumps that coincide, that is exact
    if they move together, or if the field is linear in them. `overshoots` are the times from the
    step's end to each entry's next jump, and `after` is what the entries read just beyond it.
    """
    hits = [x < 3 * time_tolerance for x in overshoots]
    near = [jnp.where(hit, x, 0) for hit, x in zip(hits, overshoots, strict=True)]
    shifts = [x - lax.stop_gradient(x) for x in near]
    mean = sum(x.sum() for x in shifts) / jnp.maximum(sum(x.sum() for x in hits), 1)

    def rates(shares: Sequence[Array]) -> Array:
        rows = zip(before, after, shares, strict=True)
        return field(
            [x.held_at(new + share[None] * (x.samples[-1] - new)) for x, new, share in rows]
        )

    deviations = [x - hit * mean for hit, x in zip(hits, shifts, strict=True)]
    later = rates([0.0 * hit for hit in hits])
    moved = rates(deviations) - later
    return mean * (rates([1.0 * hit for hit in hits]) - later) + moved - lax.stop_gradient(moved)
