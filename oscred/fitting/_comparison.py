"""Which ingredients of a model the data need, by how well it predicts oscillators it has not seen.

The oscillators are split into two halves. A model is fitted to each, and scored by the log density
with which it predicts every reading of the other. Starting from the richest model, the ingredient
that helps least is dropped until all that are left help by more than a standard error.
"""

import dataclasses
import functools
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oscred._result import summary_of
from oscred._support._activity import activity
from oscred._support._console import listed, printable
from oscred.batch._box import Bounds
from oscred.fitting._errors import Errors, errors_at
from oscred.fitting._estimates import Estimates
from oscred.fitting._fit import objective_of, searched
from oscred.fitting._objective import Objective
from oscred.fitting._scoring import ROUGH, Optimum, descend
from oscred.fitting._terms import Data
from oscred.fitting.kalman._innovations import Innovations
from oscred.models import Model

_WIDTH = 96
# Where Cauchy noise alone is right, mending its approximation can gain this much for each reading.
_LEAST_GAIN = 0.01
_BEYOND_DOUBT = 4.0  # an ingredient that is needed by so many times is not tried again
_SURE = 0.99  # the interval of a force that must exclude 0
_LIFTED = 0.01  # of its bounds. A parameter that starts at 0 may never leave it.


class Ingredient(NamedTuple):
    """What one ingredient adds to the prediction of held-out oscillators.

    Attributes:
        is_needed: Whether the chosen model has it.
        gain: In the log density of all their readings.
        error: The standard error of that.
        doubt: Why it was dropped although it gains more than that, if it was.
    """

    is_needed: bool
    gain: float
    error: float
    doubt: str | None

    def to_dict(self) -> dict[str, Any]:
        """As plain Python objects, ready for JSON."""
        return self._asdict()


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare_models` found. Printing it gives a table.

    Attributes:
        ingredients: An `Ingredient` for each optional name.
        differences: That of letting the names in `may_differ` differ, if there are any.
        dropped: The optional names that the data do not need.
        separate: The names that have a value of their own in each recording.
        intervals: The 95% interval of each dropped name in the richest model.
    """

    ingredients: dict[str, Ingredient]
    differences: Ingredient | None
    dropped: tuple[str, ...]
    separate: tuple[str, ...]
    intervals: dict[str, tuple[float, float]]

    def to_dict(self) -> dict[str, Any]:
        """As plain Python objects, ready for JSON."""
        return summary_of(vars(self))

    def __repr__(self) -> str:
        rows = {"values that differ": self.differences} if self.differences else {}
        rows |= self.ingredients
        lines = ["What each ingredient gains in the log likelihood of held-out oscillators:"]
        for name, x in rows.items():
            outcome = "kept" if x.is_needed else "dropped"
            outcome += f", as {x.doubt}" if x.doubt else ""
            size = f"{round(x.gain) + 0:+d} ± {max(round(x.error), 1)}"
            lines.append(f"  {name:{max(map(len, rows))}}  {size:>11}  {outcome}")
        limits = [f"{k} {low:.2g} to {high:.2g}" for k, (low, high) in self.intervals.items()]
        if limits:
            lines += textwrap.wrap(f"What was dropped may still be: {listed(limits)}.", _WIDTH)
        return printable("\n".join(lines))


def compare_models(
    model: Callable[..., Model],
    data: Data | Sequence[Data],
    bounds: Bounds,
    optional: Sequence[str],
    *,
    may_differ: Sequence[str] = (),
    separate: Sequence[str] = (),
    given: Mapping[str, ArrayLike] | None = None,
    interval: float | None = None,
    starts: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Comparison:
    """Find the simplest model that predicts held-out oscillators as well as the richest.

    An ingredient is kept if it gains more than a standard error. A force must do so even without
    the cycle in which it gains most, and its 99% interval must exclude 0. So a disturbance of all
    oscillators does not pass for coupling. Then `fit` what is left.

    Args:
        model: A function from the names in `bounds` to the richest model.
        data: Phases, as in `fit`.
        bounds: As in `fit`.
        optional: The names that may be 0, such as "coupling", "sigma" and "diffusion".
        may_differ: Names that are tried both as `separate` and as shared, all together.
        separate: As in `fit`.
        given: As in `fit`.
        interval: As in `fit`.
        starts: As in `fit`.
        seed: For the starts.
        progress: Whether to show what is being done; by default, on a terminal.
    """
    optional, may_differ, separate = (
        [x] if isinstance(x, str) else [*x] for x in (optional, may_differ, separate)
    )
    for argument, names in (("optional", optional), ("may_differ", may_differ)):
        if unmatched := sorted(set(names) - set(bounds)):
            raise ValueError(f"`{argument}` names {unmatched[0]!r}, which is not in `bounds`.")
    if outside := [k for k in optional if np.any(np.multiply(*bounds[k]) > 0)]:
        raise ValueError(f"{outside[0]!r} is `optional`, so its bounds must include 0.")

    with activity("comparing models", progress):
        free = [*dict.fromkeys([*separate, *may_differ])]
        objective = objective_of(model, data, bounds, free, given, None, interval, None, True)
        objective, (best, *_) = searched(objective, starts, seed)
        chosen, differences = _Variant(objective, best.unit, ()), None
        if len(objective.terms) > 1 and len(free) > len(separate):
            shared = _Variant(*objective.with_separate(separate, best.unit), ())
            differences = chosen.gain_over(shared)[0]
            chosen, free = (chosen, free) if differences.is_needed else (shared, separate)
        richest, ingredients, doubtful = chosen, dict.fromkeys(optional), optional
        while doubtful:
            simpler = {k: chosen.without(k, optional) for k in doubtful}
            needs = {}
            for name, variant in simpler.items():
                ingredients[name], needs[name] = chosen.gain_over(variant, name)
            if not (needless := [name for name, need in needs.items() if not need > 1]):
                break
            # Forces go first. A repulsion can stand in for a spread, and would stay if that went.
            weakest = min(needless, key=lambda k: (not richest.is_force(k), needs[k]))
            chosen = simpler[weakest]
            doubtful = [k for k in doubtful if k != weakest and needs[k] < _BEYOND_DOUBT]
        return Comparison(
            {name: x for name, x in ingredients.items() if x},
            differences,
            tuple(name for name in optional if name in chosen.dropped),
            tuple(free if len(objective.terms) > 1 else separate),
            {k: x for k, x in richest.intervals().items() if k in chosen.dropped},
        )


class _Variant:
    """The best model in which some names are 0, with its scores on held-out oscillators.

    Attributes:
        scores: For each term, the log densities with axes (interval, oscillator).
        is_cauchy: Whether it has Cauchy noise alone.
    """

    def __init__(self, objective: Objective, start: NDArray, dropped: tuple[str, ...]) -> None:
        self._objective, self.dropped = objective, dropped
        self._held = np.zeros(objective.size, bool)
        for name in dropped:
            self._held[objective.slots[name]], start = True, self._zeroed(start, name)
        self._best = self._fitted(objective, start)
        pairs = objective.of_kind(Innovations, self._best.unit)
        self.is_cauchy = all(term.is_cauchy(unit) for term, unit in pairs)
        self.scores = [np.zeros(term.tracks.variances.shape) for term, _ in pairs]
        self._count = sum(term.tracks.measured.is_predicted.sum() for term, _ in pairs)
        for half in (0, 1):
            seen = objective.with_terms([term.of(slice(1 - half, None, 2)) for term, _ in pairs])
            pairs = objective.of_kind(Innovations, self._fitted(seen, self._best.unit).unit)
            for scores, (term, unit) in zip(self.scores, pairs, strict=True):
                unseen = term.of(slice(half, None, 2))
                is_predicted = unseen.tracks.measured.is_predicted
                scores[:, half::2] = np.where(is_predicted, unseen.predicted(unit).log_density, 0)

    def without(self, name: str, optional: Sequence[str]) -> "_Variant":
        start = self._best.unit.copy()
        for slots in (self._objective.slots[other] for other in optional):
            start[slots] = np.maximum(start[slots], _LIFTED)
        return _Variant(self._objective, start, (*self.dropped, name))

    def is_force(self, name: str) -> bool:
        """Whether the name leaves the noise and the spread as they are."""
        middle = np.full(self._objective.size, 0.7)
        given, without = (
            [term.noise(own) for term, own in self._objective.of_kind(Innovations, unit)]
            for unit in (middle, self._zeroed(middle, name))
        )
        return np.array_equal(given, without)

    def gain_over(self, simpler: "_Variant", name: str | None = None) -> tuple[Ingredient, float]:
        """Over the model without `name`, with the factor by which it exceeds what is asked."""
        gains = [own - other for own, other in zip(self.scores, simpler.scores, strict=True)]
        by_oscillator = np.concatenate([x.sum(axis=0) for x in gains])
        gain, error = by_oscillator.sum(), by_oscillator.std() * np.sqrt(len(by_oscillator))
        needs = {"": gain / max(error, 1)}
        if simpler.is_cauchy:
            needs["it is too slight"] = gain / (_LEAST_GAIN * self._count)
        if name is not None and self.is_force(name):
            best = max(x.sum(axis=1).max() for x in gains)
            needs["one cycle alone shows it"] = (gain - best) / max(error, 1)
            slots = self._objective.slots[name]
            sizes = abs(
                self._objective.offsets(self._best.unit, self._zeroed(self._best.unit, name))
            )
            needs["its interval reaches 0"] = (sizes / self._errors.half_widths_at(_SURE))[
                slots
            ].max()
        doubt = next((reason for reason, need in needs.items() if not need > 1), None)
        found = Ingredient(doubt is None, float(gain), float(error), doubt or None)
        return found, float(min(needs.values()))

    @functools.cached_property
    def _errors(self) -> Errors:
        return errors_at(self._objective, self._best)

    def intervals(self) -> dict[str, tuple[float, float]]:
        """Of each name; over all recordings, if it is separate."""
        no_rivals = np.zeros((0, self._objective.size))
        found = Estimates(self._objective, self._best.unit, self._errors, no_rivals)
        low, high = found.named(found.low), found.named(found.high)
        return {name: (float(np.min(low[name])), float(np.max(high[name]))) for name in low}

    def _zeroed(self, unit: NDArray, name: str) -> NDArray:
        objective, unit = self._objective, unit.copy()
        low, high = (x[objective.slots[name]] for x in (objective.low, objective.high))
        unit[objective.slots[name]] = -low / np.maximum(high - low, 1e-300)
        return objective.confined(unit)

    def _fitted(self, objective: Objective, start: NDArray) -> Optimum:
        if not (optima := descend(objective, start[None], ROUGH, self._held[None])):
            raise ValueError(f"The model cannot be fitted with {listed(self.dropped)} at 0.")
        return optima[0]
