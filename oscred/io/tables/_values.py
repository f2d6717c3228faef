"""A column of text as numbers."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from oscred.io.tables._cells import CLOCK, MISSING, Typed, as_number, hours_of
from oscred.io.tables._units import UNIT_OF
from oscred.io.tables._words import tidy

_EMPTY = {*MISSING, *map(str.upper, MISSING)}
GROUPED = r"[+-]?[1-9]\d{0,2}(?:[%s]\d{3})+"


def decimal_mark(phases: list[str], weights: list[str], given: str | None) -> str:
    """The mark that the file uses, unless that is open to doubt."""
    if given is not None:
        return given
    phases, weights = ([x for x in cells if type(x) is str] for cells in (phases, weights))
    marks = {
        mark: [any(mark in cell for cell in cells) for cells in (phases, weights)] for mark in ".,"
    }
    if not any(marks[","]):
        return "."
    if any(marks["."]):  # a number with both marks shows which is which
        for mark, other in (".,", ",."):
            if any(re.search(rf"\d[{other}]\d{{3}}[{mark}]\d", cell) for cell in phases + weights):
                return mark
    counts = [tidy(cell) for cell in weights if "," in cell]
    could_group = not marks[","][0] and all(re.fullmatch(GROUPED % ",", cell) for cell in counts)
    if could_group and any(marks["."]):
        return "."
    if could_group or any(marks["."]):
        example = next(cell for cell in phases + weights if "," in cell)
        raise ValueError(
            f"the comma in {example!r} could mark decimals or thousands. Pass --decimal ',' or "
            "--decimal '.'."
        )
    return ","


def numbers(cells: list[str], lines: Sequence[int], decimal: str) -> tuple[NDArray, str | None]:
    """The values, with NaN for empty cells, and the unit that the cells themselves state."""
    other = "," if decimal == "." else "."
    if Typed in set(map(type, cells)):
        for line, cell in zip(lines, cells, strict=False):
            if type(cell) is Typed and cell.fault:
                raise ValueError(f"line {line} has {cell.fault}.")
    # NumPy reads plain numbers quickly, but would also take 1_000.
    if not re.search(f"[_{other}]", "".join(cells)):
        plain = cells if decimal == "." else [cell.replace(",", ".") for cell in cells]
        for empty in ((), _EMPTY):
            with contextlib.suppress(ValueError):
                filled = ["nan" if cell in empty else cell for cell in plain] if empty else plain
                return np.array(filled, float), None
    # Cell by cell, for units, times of day and marks of thousands.
    values, units, seen = np.empty(len(cells)), set(), {}
    for index, cell in enumerate(cells):
        key = cell if type(cell) is str else (cell,)
        if key not in seen:
            seen[key] = _number(tidy(cell), *((decimal, other) if key is cell else ".,"))
        if seen[key] is None:
            raise ValueError(
                f"line {lines[index]} has {cell[:40]!r}, which is not a number or a time. If it "
                "marks a missing value, name it with --missing."
            )
        values[index], unit = seen[key]
        units |= set() if np.isnan(values[index]) else {unit}
        if len(units) > 1 and (len(units - {None}) > 1 or "clock" in units):
            raise ValueError(
                f"line {lines[index]} has {cell!r}, in another unit than the lines above."
            )
    return values, next(iter(units - {None}), None)


def _number(cell: str, decimal: str, other: str) -> tuple[float, str | None] | None:
    if cell in MISSING:
        return np.nan, None
    if clock := CLOCK.fullmatch(cell):
        hours = hours_of(clock)
        return None if hours is None else (hours, "clock")
    if (match := as_number(cell)) is None:
        return None
    whole, mark, fraction = match["number"].partition(decimal)
    if re.fullmatch(GROUPED % f"{other}' ", whole):
        whole = re.sub(r"[.,' ]", "", whole)
    try:
        return float(whole + ("." if mark else "") + fraction), UNIT_OF.get(
            match["unit"] or match["prefix"]
        )
    except ValueError:
        return None
