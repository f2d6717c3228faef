"""What `fit` returns."""

import dataclasses
import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from oscred._result import Finding, no_forces
from oscred._support._console import listed, printable
from oscred.fitting._evidence import Evidence
from oscred.fitting._final_state import FinalState
from oscred.fitting.checks._verdict import ModelCheck
from oscred.models import Model
from oscred.signals._mean_field import MeanField
from oscred.signals._phase_series import PhaseSeries
from oscred.signals._summary import Summary
from oscred.solve._run import Run
from oscred.solve._saved_run import SavedRun

_WIDTH = 96


class Fit(Finding):
    """What `fit` found. Printing it gives the estimates, the model check and every caveat.

    Attributes:
        params: The estimates. One that is `separate` has an entry for each recording.
        intervals: For each, the ends (low, high) of its 95% interval.
        undetermined: The names that the data do not fix.
        combinations: What they do fix of those, such as "gamma/coupling": (value, low, high).
        covariance: That of all the estimates, in their order.
        check: The model check.
        caveats: Any reason why the estimates may be off.
        log_likelihood: At its maximum. Compare it only between fits to the same data.
        models: The fitted model of each recording. A result from a file has none.
        data: The recordings. Each part of a series counts as one.
        summary: What their phases show without any model.
    """

    params: dict[str, Any]
    intervals: dict[str, tuple[Any, Any]]
    undetermined: tuple[str, ...]
    combinations: dict[str, tuple[float, float, float]]
    covariance: NDArray
    check: ModelCheck
    caveats: tuple[str, ...]
    log_likelihood: float
    models: tuple[Model, ...]
    data: tuple[PhaseSeries | MeanField, ...]
    _heading: str
    _rows: tuple[tuple[str, float, float, float, bool], ...]
    _simulate: Callable[[int], Run[Any]]
    _evidence: Callable[[], list[Evidence]]
    _saved: tuple[tuple[SavedRun, ...], tuple[Evidence, ...]] | None = None
    summary: Summary | None = None
    _final: Callable[[int], list[FinalState]] | None = None
    _choice: str = ""  # how the model was chosen, in words

    _summary = (
        "params", "intervals", "undetermined", "combinations", "adequate", "check", "caveats",
        "log_likelihood", "summary",
    )  # fmt: skip

    @property
    def adequate(self) -> bool:
        """Whether the model check was passed."""
        return self.check.passed

    @property
    def model(self) -> Model:
        """The fitted model; of the last recording, if there are several."""
        return self.models[-1] if self.models else no_forces()

    @property
    def subject(self) -> dict[str, Any]:
        return {"model": self.model.describe()} if self.models else super().subject

    def simulate(self, recording: int = -1) -> Run[Any]:
        """The fitted model's free run, from the measured start of a recording and at its times.

        With a spread, each oscillator has the frequency that its own phases show. Phases that reach
        to the `ends` start it a cycle in, where they are surer.
        """
        if self._saved:
            no_forces()
        return self._simulate(range(len(self.data))[recording])

    def _shown(self) -> tuple[Sequence[Run[Any] | SavedRun], Sequence[Evidence]]:
        """For the picture: the fitted run of each recording, and the residuals of any phases."""
        return self._saved or ([*map(self.simulate, range(len(self.data)))], self._evidence())

    def _for_file(self) -> Self:
        runs, evidence = self._shown()
        return dataclasses.replace(
            self,
            models=(),
            data=tuple(x._for_file() if isinstance(x, PhaseSeries) else x for x in self.data),
            _simulate=None,
            _evidence=None,
            _final=None,
            _saved=(tuple(SavedRun.of(run, order=1) for run in runs), tuple(evidence)),
        )

    def __repr__(self) -> str:
        rows = [*self._rows, *((name, *x, False) for name, x in self.combinations.items())]
        cells = [(name, *_rounded(*numbers), is_free) for name, *numbers, is_free in rows]
        first, second = (max(len(str(row[k])) for row in cells) for k in (0, 1))
        lines = [f"{self._heading}, with 95% intervals:"] + [
            f"  {name:{first}}  {value:>{second}}  ({low} to {high})"
            + ("  undetermined" if is_free else "")
            for name, value, low, high, is_free in cells
        ]
        remarks = [self.check.message, *self.caveats]
        if self.undetermined:
            fixed = f", only {listed([*self.combinations])}" if self.combinations else ""
            remarks.insert(0, (
                f"The data do not determine {listed(self.undetermined)}{fixed}. Other values fit "
                "as well, and may predict other resets."
            ))  # fmt: skip
        lines = [*filter(None, [self.summary and repr(self.summary), self._choice]), *lines]
        return printable("\n".join([*lines, *(textwrap.fill(x, _WIDTH) for x in remarks)]))


def _rounded(value: float, low: float, high: float) -> list[str]:
    """To the second digit of the interval's half-width."""
    if not high > low:
        return [f"{value:g}"] * 3
    places = 1 - math.floor(math.log10((high - low) / 2))
    if -4 <= places <= 9:
        return [f"{round(x, places) + 0.0:.{max(places, 0)}f}" for x in (value, low, high)]
    digits = int(np.clip(places + math.log10(max(abs(low), abs(high))), 1, 12))
    return [f"{x:.{digits}e}" for x in (value, low, high)]
