"""What `oscred fit` says and writes about its result."""

import dataclasses
import itertools
import textwrap
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import oscred
from oscred._support._activity import activity
from oscred._support._console import listed
from oscred.cli._measurements import Taken
from oscred.cli._recording_options import with_options
from oscred.cli._unknowns import INGREDIENTS, Fitted, Unknowns
from oscred.fitting.checks._free_run import COHERENCE_TOLERANCE
from oscred.io.study._from_fit import Parameters, study_text
from oscred.signals._summary import joined

_WIDTH = 96


def refusal(taken: Taken) -> tuple["oscred.Summary", str] | None:
    """The description of potentials that no model can follow, and the reason."""
    if any([*getattr(x, "quantities", ())] != ["potential"] for x in taken.data):
        return None
    summary = taken.summary()
    if not any(part.in_bursts for part in summary.parts):
        return None
    return summary, (
        "No model was fitted. The rhythm comes in bursts, which takes a random input, and one "
        "potential does not show that input. Choose a single burst or an evoked response with "
        "--between, or name the times of any --stimulus."
    )


class Report:
    """`fit` is the result, with the choice of its model and the names of any groups."""

    def __init__(self, unknowns: Unknowns, taken: Taken, fitted: Fitted) -> None:
        self._unknowns, self._taken, self._fitted = unknowns, taken, fitted
        self.fit = fitted.fit
        caveats = (*self.fit.caveats, *self._changes())
        self.fit = dataclasses.replace(self.fit, caveats=caveats, _choice=self._choice())
        if any(taken.labels) and self.fit.summary:
            summary = joined([x.summary() for x in taken.data], taken.labels)
            self.fit = dataclasses.replace(self.fit, summary=summary)

    def __str__(self) -> str:
        return with_options(str(self.fit))

    def to_dict(self) -> dict[str, Any]:
        """`params` has every name in the shape that the options asked for.

        So what the comparison dropped is 0 there, and what it made separate has its last value.
        """
        found, comparison = self.fit.to_dict(), self._fitted.comparison
        found["by_recording"] = {
            name: {"values": found["params"][name], "intervals": found["intervals"][name]}
            for name in self._fitted.separate
        }
        for name in set(self._fitted.separate) - set(self._fitted.asked):
            found["params"][name] = found["params"][name][-1]
            found["intervals"][name] = [x[-1] for x in found["intervals"][name]]
        for name, value in self._fitted.dropped.items():
            shape = (len(self.fit.data),) if name in self._fitted.asked else ()
            ends = comparison.intervals.get(name, (value, value)) if comparison else (value, value)
            found["params"][name] = np.full(shape, value).tolist()
            found["intervals"][name] = [np.full(shape, end).tolist() for end in ends]
        found["comparison"] = comparison and comparison.to_dict()
        return found | {"sources": self._taken.sources}

    def study(self) -> str:
        unknowns, fitted = self._unknowns, self._fitted
        remarks = ["Written by `oscred fit`.", *self._taken.sources, str(self)]
        held = unknowns.held | fitted.dropped
        parameters = Parameters(unknowns.name, held, fitted.separate, unknowns.added)
        return study_text(self.fit, parameters, self._doubt(), remarks)

    def advice(self, study: str) -> str:
        """Which command suits the fitted model."""
        if doubt := self._doubt():
            return f"No advice on resets follows, since {doubt}."
        if not np.any((self._unknowns.held | self._fitted.dropped).get("coupling", 1)):
            return (
                "Without coupling nothing holds the oscillators together, or apart after a reset."
            )
        which = "The model of the last recording" if self._fitted.separate else "The fitted model"
        try:
            with activity("finding attractors"), warnings.catch_warnings(action="ignore"):
                attractors = oscred.find_attractors(self.fit.model.without_inputs())
        except ValueError as error:
            return f"{which} cannot be mapped as it is. {error}"
        if attractors[1:]:
            return (
                f"{which} has at least {len(attractors)} attractors. `oscred basin {study}` maps "
                "the resets that switch between them, and `oscred optimize` and `oscred stimulus` "
                "find the cheapest."
            )
        if not attractors:
            return f"{which} settles on nothing that can be found, so it has no basins to map."
        lowering = (
            f"`oscred desynchronize {study}` finds the reset that lowers the coherence most for a "
            "time."
        )
        if (part := self.fit.summary and self.fit.summary.parts[-1]) and part.population is None:
            settled = float(np.mean(attractors[0].coherence))
            if part.oscillators > 1 and abs(part.course[-1] - settled) > COHERENCE_TOLERANCE:
                lowering = (
                    "That is an extrapolation, as the recording ends at a coherence of "
                    f"{part.course[-1]:.2f}. {lowering}"
                )
        if attractors[0].name.startswith("incoherence"):
            return (
                f"{which} loses its coherence in the end, from every start that was tried. "
                f"{lowering}"
            )
        return (
            f"{which} ends on one attractor ({attractors[0].name}) from every start that was "
            f"tried, so a reset is unlikely to last. {lowering}"
        )

    def _doubt(self) -> str | None:
        """Why no reset should rest on the model."""
        if self.fit.check.looks_like:
            return "the model failed its check"
        if not self.fit.adequate:
            return "the check could not tell whether the model holds"
        if free := self.fit.undetermined:
            return f"the data do not determine {listed(free)}"
        return None

    def _choice(self) -> str:
        if (comparison := self._fitted.comparison) is None:
            return ""
        held = self._unknowns.held
        has = [x for k, x in INGREDIENTS.items() if k in self.fit.params or np.any(held.get(k, 0))]
        words = " and ".join(filter(None, [", ".join(has[:-1]), *has[-1:]]))
        model = f"a model with {words}" if has else "identical oscillators without noise"
        coupling, remark = comparison.ingredients.get("coupling"), ""
        if coupling and not coupling.is_needed:
            remark = f" There is no {'firm ' if coupling.doubt else ''}evidence of coupling"
            remark += "." if self.fit.adequate else ", but no checked model rules it out."
        return f"{comparison}\n{textwrap.fill(f'Chose {model}.{remark}', _WIDTH)}"

    def _changes(self) -> Iterator[str]:
        """Whether the coupling differs between the parts of a recording."""
        data = self.fit.data
        if "coupling" not in self._fitted.separate or np.ndim(self.fit.params["coupling"]) != 1:
            return
        values, (low, high) = self.fit.params["coupling"], self.fit.intervals["coupling"]
        for k, (before, after) in enumerate(itertools.pairwise(data)):
            if after.ts[0] < before.ts[-1]:
                continue
            lower, upper = (k, k + 1) if values[k] < values[k + 1] else (k + 1, k)
            error = np.hypot(high[lower] - values[lower], values[upper] - low[upper])
            which = f"from coupling[{k}] to coupling[{k + 1}]"
            if values[upper] - values[lower] > error and not self.fit.check.looks_like:
                yield f"The coupling {'rises' if upper > lower else 'falls'} {which}."
            else:
                yield f"The data do not fix whether the coupling rises or falls {which}."
