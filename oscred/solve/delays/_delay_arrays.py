"""Arrays of delays, such as the matrix τ_ij of a network, within the method of steps.

Thousands of delays cannot each have a window of old steps. So before a step, every entry
s_j(t − τ_ij) is looked up at nine times, and the stages read the polynomial through those.

Each entry carries a small share of the field, and so only jumps and kinks are breakpoints. A step
always ends where an entry reads a jump of its signal, and where it reads a kink unless kinks are
too dense to be worth it. The control of errors sees to the rest.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree
from numpy.polynomial import chebyshev

from oscred.dynamics.memory._history import JUMP, KINK, SAMPLES, History, Step, chebyshev_sum
from oscred.solve._problem import DelayArray

_NODES = chebyshev.chebpts2(SAMPLES)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, SAMPLES - 1))
_DENSE_KINKS = 8  # in one step

Parts = list[Array]  # of a signal: one if it is real, and twice as many with a probe
Marks = list[tuple[Array, Array]]  # see `Reach.breakpoints`
_Tree = TypeVar("_Tree")


class Entries(NamedTuple):
    """What one array of delays reads in one step.

    Attributes:
        samples: By node and by entry.
        is_short: For each entry, whether it reads the draft of the new step.
    """

    samples: Parts
    is_short: Array
    columns: Array

    def __call__(self, x: Array, unforeseen: Array) -> Parts:
        """At x from −1 to 1 along the step. A short delay follows what the draft has missed."""
        weights = jnp.unstack(chebyshev_sum(list(jnp.asarray(_FIT, float)), x))
        return [
            sum(map(jnp.multiply, weights, jnp.unstack(samples)))
            + jnp.where(self.is_short, unforeseen[columns], 0)
            for samples, columns in zip(self.samples, self.columns, strict=True)
        ]

    def at_jump(self, after: Parts, share: Array) -> "Entries":
        """Constant, with this share of the last sample and the rest from `after`."""
        pairs = zip(self.samples, after, strict=True)
        values = (new[0] + share * (old[-1] - new[0]) for old, new in pairs)
        return self._replace(samples=[jnp.stack([x] * SAMPLES) for x in values])


class Reach(NamedTuple):
    """What the arrays can read in a step from `start` on. Times are on the history's clock.

    Attributes:
        first: The old step that the longest delay reads at the start.
    """

    arrays: tuple[DelayArray, ...]
    history: History
    start: Array
    time_tolerance: Array
    first: Array

    def breakpoints(self) -> Marks:
        """For each array, when each entry next reads a jump, and when a kink."""
        (ends, orders), oldest = self.history.in_order(), self.history.oldest
        places = np.arange(len(ends), dtype=np.int32)

        def of_array(array: DelayArray) -> tuple[Array, Array]:
            times = self.start + 3 * self.time_tolerance - array.delays
            first = self._index_at(times) - oldest
            first += ends[first] <= times

            def next_of(order: int) -> Array:
                marked = jnp.where(orders == order, places, len(ends) - 1)
                return ends[lax.cummin(marked, reverse=True)[first]] + array.delays

            return next_of(JUMP), next_of(KINK)

        is_ahead = (places >= self.first - oldest) & (ends < jnp.inf) & (orders <= KINK)
        never = [jnp.full(x.delays.shape, jnp.inf, float) for x in self.arrays]
        return only_if(
            jnp.any(is_ahead), lambda _: [*map(of_array, self.arrays)], [(x, x) for x in never]
        )

    def recalled(self, end: Array) -> tuple[Parts, ...]:
        """The samples of each array in a step up to `end`, as far as the history holds them."""
        return tuple(self._from_history(x, self._nodes(end)) for x in self.arrays)

    def entries(self, recalled: Sequence[Parts], draft: Step) -> tuple[Entries, ...]:
        nodes, half = self._nodes(draft.end), (draft.end - self.start) / 2
        return tuple(
            Entries(
                self._with_draft(x, nodes, samples, draft),
                x.delays < half,
                x.columns,
            )
            for x, samples in zip(self.arrays, recalled, strict=True)
        )

    def impulse(
        self,
        field: Callable[[tuple[Entries, ...]], Array],
        y: PyTree,
        before: Sequence[Entries],
        draft: Step,
        marks: Marks,
    ) -> PyTree:
        """y, with its derivative by the times of the jumps at the end of the step.

        A jump that comes later by δ adds (f_before − f_after)·δ. For jumps that coincide, that is
        exact if they move together, or if the field is linear in them.
        """
        beyond = _Times(draft.end[None], draft.end[None] + 3 * self.time_tolerance)
        after = [
            self._with_draft(x, beyond, self._from_history(x, beyond), draft) for x in self.arrays
        ]
        overshoots = [jumps - draft.end for jumps, _ in marks]
        hits = [x < 3 * self.time_tolerance for x in overshoots]
        near = [jnp.where(hit, x, 0) for hit, x in zip(hits, overshoots, strict=True)]
        shifts = [x - lax.stop_gradient(x) for x in near]
        mean = sum(x.sum() for x in shifts) / jnp.maximum(sum(x.sum() for x in hits), 1)

        def rates(shares: Sequence[Array]) -> PyTree:
            return field(tuple(map(Entries.at_jump, before, after, shares)))

        def kick(y: Array, later: Array, earlier: Array, moved: Array) -> Array:
            uneven = moved - later
            return y + mean * (earlier - later) + (uneven - lax.stop_gradient(uneven))

        deviations = [x - hit * mean for hit, x in zip(hits, shifts, strict=True)]
        shares = [0.0 * hit for hit in hits], [1.0 * hit for hit in hits], deviations
        is_hit = jnp.stack([hit.any() for hit in hits]).any()
        return only_if(is_hit, lambda y: jax.tree.map(kick, y, *map(rates, shares)), y)

    def _nodes(self, end: Array) -> "_Times":
        """At either end of the step, an entry reads the side of a jump that lies within."""
        times = self.start + (end - self.start) * jnp.asarray(1 + _NODES, float) / 2
        margin = 2 * self.time_tolerance
        return _Times(times, jnp.clip(times, self.start + margin, end - margin))

    def _index_at(self, times: Array) -> Array:
        return self.history.index_at(times, (self.first, self.history.steps - self.first))

    def _from_history(self, array: DelayArray, when: "_Times") -> Parts:
        times, sides = when.less(array.delays)
        index = self._index_at(sides[:: max(len(sides) - 1, 1)])
        if len(sides) > 1:  # an entry reads few steps, which those of its two ends enclose
            index = self.history.index_at(sides, (index[:1], (index[1] - index[0]).max() + 1))
        place = times, index, array.columns[:, None]
        samples = self.history.entries(*place)
        return only_if(self.first == 0, lambda x: self.history.with_earlier(x, *place), samples)

    def _with_draft(self, array: DelayArray, when: "_Times", samples: Parts, draft: Step) -> Parts:
        def completed(samples: Parts) -> Parts:
            times, sides = when.less(array.delays)
            x = 1 + draft.scale * (times - draft.end)
            own = ([terms[part[None]] for terms in draft.series.T] for part in array.columns)
            return [
                jnp.where(sides >= newest_end, chebyshev_sum(terms, x), old)
                for terms, old in zip(own, samples, strict=True)
            ]

        newest_end = self.history.rows(self.history.steps - 1)[0]
        return only_if((when.sides[-1] - array.delays >= newest_end).any(), completed, samples)


class _Times(NamedTuple):
    """Times in rising order. Where one lies on a jump, the signals are read as at its side."""

    times: Array
    sides: Array

    def less(self, delays: Array) -> tuple[Array, Array]:
        """By time and by entry."""
        times, sides = (x.reshape(-1, *[1] * delays.ndim) - delays[None] for x in self)
        return times, lax.stop_gradient(sides)


def limit_of_step(marks: Marks, start: Array, proposed: Array) -> Array:
    """The first of these breakpoints that is to end the step."""
    jump, kink = (jnp.stack([x.min() for x in kind]).min() for kind in zip(*marks, strict=True))
    kink = jnp.where(kink - start > proposed / _DENSE_KINKS, kink, jnp.inf)
    return lax.stop_gradient(jnp.minimum(jump, kink))


def only_if(is_needed: Array, function: Callable[[_Tree], _Tree], x: _Tree) -> _Tree:
    """Skips a function that would leave x as it is. A batch skips it only if all of it can."""
    # With `checkpoint`, a branch that is skipped need not fill in blanks for the way back.
    return lax.cond(eqxi.unvmap_any(is_needed), jax.checkpoint(function), lambda x: x, x)
