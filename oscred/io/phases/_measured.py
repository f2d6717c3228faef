"""Measured phases as a state."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import equinox as eqx
from jax.typing import ArrayLike

from oscred.distributions import Samples
from oscred.io.phases._reader import Source, read


class MeasuredPhases(Samples):
    """`Samples` from a file. `source` says how it was read, and printing shows that."""

    source: Source = eqx.field(static=True)

    def __init__(
        self,
        phases: ArrayLike,
        weights: ArrayLike | None,
        source: Source,
        compress: int | Literal["auto"] | None,
    ) -> None:
        super().__init__(phases, weights, compress=compress)
        self.source = source

    def describe(self) -> dict[str, Any]:
        return {"name": type(self).__name__, "source": str(self.source)}

    def __repr__(self) -> str:
        return f"MeasuredPhases({self.source})"


def read_phases(
    path: str | PathLike[str],
    *,
    unit: str | None = None,
    column: str | int | None = None,
    weights: str | int | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    period: float | str | None = None,
    peak_times: bool = False,
    compress: int | Literal["auto"] | None = "auto",
    encoding: str | None = None,
) -> MeasuredPhases:
    """Read up to ten million phases from CSV, TSV, plain text, xlsx or npy.

    What is ambiguous is refused. Messages name options as `oscred phases` spells them: `--unit`
    is `unit=` here.

    Args:
        path: The file.
        unit: "radians", "degrees", "cycles", "hours", "clock", "minutes" and so on. Needed unless
            the cells or the header state it, or all values lie within ±2π.
        column: The name of the column, or its number from 1. Needed if there are several.
        weights: The column of counts or weights.
        sheet: The sheet of a workbook that has several.
        decimal: The decimal mark, where the file leaves it open.
        missing: Numbers or words that stand for a missing phase, such as 999. "none" says that
            every number is a phase.
        period: The time that makes one turn, in the column's unit or as in "90min". By default
            24 hours.
        peak_times: The values are the times at which the oscillators peak, so that a later one
            lags. Otherwise a larger value is a larger phase.
        compress: See `Samples`.
        encoding: That of a text file which is neither Unicode nor Western, such as "cp1251".

    Returns:
        A distribution, to start from or to reset to.
    """
    options = unit, column, weights, sheet, decimal, missing, period, peak_times, encoding
    return MeasuredPhases(*read(Path(path).expanduser(), *options), compress)
