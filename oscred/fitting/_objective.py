"""The sum of the terms of all recordings, as a function of one vector of unknowns."""

import copy
from collections.abc import Callable, Sequence
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from oscred.batch._box import Box, Sampler
from oscred.fitting.terms._term import Evaluation, Term

_Kind = TypeVar("_Kind", bound=Term)


class Objective:
    """The unknowns are the parameters, in unit coordinates, and then those of each term.

    A `separate` parameter is there once for each term.

    Attributes:
        indices: For each term, where its arguments are among the unknowns.
        slots: For each name, where its values are; with a first axis over terms if it is separate.
        count: How many of the unknowns are parameters.
        entries: For each of those, its index in the box.
        wraps: Which unknowns are angles.
    """

    def __init__(
        self, terms: Sequence[Term], box: Box, names: Sequence[str], separate: Sequence[str]
    ) -> None:
        self.terms, self.slots, self.count, self._box = list(terms), {}, 0, box
        entries = box.named(np.arange(box.size))
        for name in names:
            shape = ((len(terms),) if name in separate else ()) + entries[name].shape
            self.slots[name] = self.count + np.arange(np.prod(shape, dtype=int)).reshape(shape)
            self.count += self.slots[name].size
        local = [np.broadcast_to(self.slots[k], (len(terms), *x.shape)) for k, x in entries.items()]
        self.entries = np.hstack(
            [np.broadcast_to(entries[k], x.shape).ravel() for k, x in self.slots.items()]
        )
        self.low, self.high = (np.asarray(x)[self.entries] for x in (box.low, box.high))
        self.wraps = np.hstack([np.asarray(box.wraps)[self.entries], *(x.own_wraps for x in terms)])
        ends = self.count + np.cumsum([0, *(len(term.own_wraps) for term in terms)])
        self.indices = [
            np.hstack([*(x[k].ravel() for x in local), np.arange(ends[k], ends[k + 1])])
            for k in range(len(terms))
        ]
        self.size, self._shared = int(ends[-1]), box.size

    def __call__(self, units: NDArray) -> Evaluation:
        """With one block for each term's, over all the unknowns."""
        losses, gradients, informations = [], [], []
        for term, index in zip(self.terms, self.indices, strict=True):
            loss, gradient, information = term(units[:, index])
            losses.append(loss)
            gradients.append(np.zeros((*gradient.shape[:2], self.size)))
            informations.append(np.zeros((*gradient.shape[:2], self.size, self.size)))
            gradients[-1][..., index] = gradient
            informations[-1][..., index[:, None], index] = information
        loss, gradient = np.sum(losses, axis=0), np.concatenate(gradients, axis=1)
        is_valid = np.isfinite(loss) & np.isfinite(gradient).all(axis=(1, 2))
        return Evaluation(np.where(is_valid, loss, np.inf), gradient, np.hstack(informations))

    def of_kind(self, kind: type[_Kind], unit: NDArray) -> list[tuple[_Kind, NDArray]]:
        """Such terms, each with its arguments."""
        pairs = zip(self.terms, self.indices, strict=True)
        return [(term, unit[index]) for term, index in pairs if isinstance(term, kind)]

    def each(
        self, kind: type[_Kind], change: Callable[[_Kind, NDArray], Term], unit: NDArray
    ) -> Self:
        """With the terms of one kind changed."""
        pairs = self.of_kind(Term, unit)
        return self.with_terms([change(x, own) if isinstance(x, kind) else x for x, own in pairs])

    def with_terms(self, terms: Sequence[Term]) -> Self:
        other = copy.copy(self)
        other.terms = list(terms)
        return other

    def with_separate(self, separate: Sequence[str], unit: NDArray) -> tuple["Objective", NDArray]:
        """With fewer names separate, and the point at which the others have their mean."""
        other = Objective(self.terms, self._box, [*self.slots], separate)
        sums, counts = np.zeros((2, other.size))
        for own, theirs in zip(self.indices, other.indices, strict=True):
            sums[theirs] += unit[own]
            counts[theirs] += 1
        return other, sums / counts

    def sketches(self) -> list[Self]:
        """Easier objectives, on which the starts descend in turn."""
        stages = [term.sketches() for term in self.terms]
        steps = range(max(map(len, stages)))
        return [self.with_terms([x[min(k, len(x) - 1)] for x in stages]) for k in steps]

    def starts(self, count: int, seed: int) -> NDArray:
        """Points that are spread evenly over the bounds."""
        units = Sampler(self.size, seed).draw(count)
        units[:, np.flatnonzero(self.low == self.high)] = 0.5
        for term, index in zip(self.terms, self.indices, strict=True):
            own = index[self._shared :]
            units[:, own] = term.own_starts(units[:, own])
        return units

    def values(self, units: NDArray) -> NDArray:
        """The parameters in the user's units."""
        return self.low + units[..., : self.count] * (self.high - self.low)

    def offsets(self, units: NDArray, origin: NDArray) -> NDArray:
        """The short way round, for angles."""
        return np.where(self.wraps, (units - origin + 0.5) % 1 - 0.5, units - origin)

    def confined(self, units: NDArray) -> NDArray:
        """Just inside the bounds, since a model may not exist on them."""
        return np.where(self.wraps, units % 1, np.clip(units, 1e-9, 1 - 1e-9))
