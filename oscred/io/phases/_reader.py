"""Read one column of phases, and perhaps one of weights, from a file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from oscred._support._console import counted, printable
from oscred.io._files import require_file
from oscred.io.phases._columns import Columns, from_array, from_rows
from oscred.io.tables import _units
from oscred.io.tables._codes import Codes, require_no_code
from oscred.io.tables._containers import arrays_in, chosen_array, kind_of, unpacked
from oscred.io.tables._format import Format, taking_notes
from oscred.io.tables._rows import MAX_VALUES, too_many
from oscred.io.tables._units import UNIT_OF, UNIT_WORDS
from oscred.io.tables._words import tidy

_LARGEST_FILE = 1_000_000_000


@dataclass(frozen=True)
class Source:
    """How a file of phases was read.

    Attributes:
        file: Its name.
        column: The header of the phases, or the number of their column from 1.
        unit: Such as "radians", "degrees", "hours" or "clock".
        unit_origin: How the unit is known.
        weights: The column of the weights, or None.
        count: How many phases were read.
        total_weight: The sum of their weights, or `count`.
        skipped: How many empty or missing cells were left out.
        notes: Anything else that was assumed or left out.
    """

    file: str
    column: str
    unit: str
    unit_origin: str
    weights: str | None
    count: int
    total_weight: float
    skipped: int
    notes: tuple[str, ...]

    def __str__(self) -> str:
        parts = [
            f"{self.count:,} phases from column {self.column} in {self.unit} ({self.unit_origin})"
        ]
        if self.weights is not None:
            parts.append(f"weights from column {self.weights} sum to {self.total_weight:g}")
        parts.append(f"{counted(self.skipped, 'empty cell')} skipped")
        return printable(f"{self.file}: {'; '.join([*parts, *self.notes])}.")


def read(
    path: Path,
    unit: str | None = None,
    column: str | int | None = None,
    weights: str | int | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    period: float | str | None = None,
    peak_times: bool = False,
    encoding: str | None = None,
) -> tuple[NDArray, NDArray | None, Source]:
    """Phases in radians, their weights, and the report."""
    if unit is not None and tidy(str(unit)) not in UNIT_OF:
        raise ValueError(f"--unit must be one of {', '.join(UNIT_WORDS)}; got {unit!r}.")
    form = Format.of(sheet, decimal, missing, encoding)
    require_file(path, _LARGEST_FILE)
    with taking_notes(path) as notes, unpacked(path, _LARGEST_FILE) as file:
        if kind_of(file) == "array":
            array = chosen_array(arrays_in(file, _LARGEST_FILE / 8), form.sheet)
            found = from_array(array, column, weights, notes)
        else:
            found = from_rows(file, form, column, weights, notes)
        found.phases[form.codes.among(found.phases)] = np.nan
        scale = _scale(found, unit and UNIT_OF[tidy(unit)], form.codes, period, peak_times)
        return _finish(path, found, scale, notes)


def _scale(
    found: Columns,
    given_unit: str | None,
    codes: Codes,
    period: float | str | None,
    peak_times: bool,
) -> _units.Scale:
    """Checks the numbers, and finds what makes them radians."""
    table, (column, _), lines, values, weights, in_cells, is_dated = found
    present = ~np.isnan(values)
    faults = {"an infinite phase": np.isinf(values)}
    if weights is not None:
        faults["a phase without a weight"] = present & np.isnan(weights)
        faults["a negative or infinite weight"] = present & ((weights < 0) | np.isinf(weights))
    for fault, where in faults.items():
        if where.any():
            raise ValueError(f"line {lines[int(where.argmax())]} has {fault}.")
    if (count := int(present.sum())) > MAX_VALUES:
        raise too_many(count)
    if not (count if weights is None else weights[present].sum()):
        raise ValueError(f"column {table.title(column)} holds no phases with any weight.")
    name = table.names[column]
    if not codes.given and not (given_unit or in_cells or _units.unit_in(name)):
        require_no_code(values, lines, None)
    unit = _units.unit_for(values[present], given_unit, in_cells, name)
    scale = _units.scale_for(*unit, period, bool(peak_times))
    if not codes.given and in_cells != "clock":
        require_no_code(values, lines, scale.turn)
    if is_dated and 24 % scale.turn:
        raise ValueError(
            "its cells have dates, and only their times of day are read, so --period must divide "
            "24 hours. Write them as hours since the start."
        )
    return scale


def _finish(
    path: Path, found: Columns, scale: _units.Scale, notes: list[str]
) -> tuple[NDArray, NDArray | None, Source]:
    table, (column, weight_column), present = found.table, found.chosen, ~np.isnan(found.phases)
    values = found.phases[present]
    weights = None if found.weights is None else found.weights[present]
    total = float(len(values) if weights is None else weights.sum())

    def name(column: int) -> str:
        return table.names[column] or str(column + 1)

    weighted, skipped = (
        None if weight_column is None else name(weight_column),
        int((~present).sum()),
    )
    remarks = (*notes, *filter(None, [scale.remark]))
    source = Source(
        path.name,
        name(column),
        scale.unit,
        scale.origin,
        weighted,
        len(values),
        total,
        skipped,
        remarks,
    )
    return scale.radians(values), weights, source
