"""A column of text as numbers, and numbers as radians."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from oscred.io.phases._cells import CLOCK, MISSING, NUMBER, UNIT_OF, hours_of, tidy

_FULL_TURN = {"radians": 2 * np.pi, "degrees": 360.0, "hours": 24.0, "clock": 24.0}
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:[%s]\d{3})+"


def decimal_mark(phases: list[str], weights: list[str], given: str | None) -> str:
    """The mark that the file uses, unless that is open to doubt."""
    if given is not None:
        return given
    marks = {
        mark: [any(mark in cell for cell in cells) for cells in (phases, weights)] for mark in ".,"
    }
    if not any(marks[","]):
        return "."
    counts = [tidy(cell) for cell in weights if "," in cell]
    could_group = not marks[","][0] and all(re.fullmatch(_GROUPED % ",", cell) for cell in counts)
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
    if not re.search(f"[_{other}]", "".join(cells)):
        plain = cells if decimal == "." else [cell.replace(",", ".") for cell in cells]
        try:
            return np.array([cell or "nan" for cell in plain], float), None
        except ValueError:
            pass
    values, units, seen = np.empty(len(cells)), set(), {}
    for index, cell in enumerate(cells):
        if cell not in seen:
            seen[cell] = _number(tidy(cell), decimal, other)
        if seen[cell] is None:
            raise ValueError(
                f"line {lines[index]} has {cell[:40]!r}, which is not a number or a time."
            )
        values[index], unit = seen[cell]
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
    match = NUMBER.fullmatch(cell)
    if match is None or match["unit"] not in ("", *UNIT_OF):
        return None
    whole, mark, fraction = match["number"].partition(decimal)
    if re.fullmatch(_GROUPED % f"{other}' ", whole):
        whole = re.sub(r"[.,' ]", "", whole)
    try:
        return float(whole + "." * bool(mark) + fraction), UNIT_OF.get(match["unit"])
    except ValueError:
        return None


def unit_for(
    values: NDArray, given: str | None, in_cells: str | None, in_name: str | None
) -> tuple[str, str]:
    """The unit, and how it is known."""
    if given is not None:
        if in_cells not in (None, given) and {in_cells, given} != {"hours", "clock"}:
            raise ValueError(f"its cells are in {in_cells}, but --unit is {given}.")
        if given == "clock" and in_cells != "clock":
            raise ValueError("clock times look like 8:45. For decimal hours pass --unit hours.")
        return given, "as given"
    if in_cells is not None:
        return in_cells, "as the cells show"
    if in_name is not None and in_name != "clock":
        return in_name, "as the header says"
    largest = values[np.abs(values).argmax()]
    if abs(largest) > 6.3:  # 2π, rounded up
        raise ValueError(
            f"the value {largest:g} cannot be an angle in radians. Pass --unit degrees or "
            "--unit hours; or --unit radians if the phases are unwrapped."
        )
    return "radians", "assumed, since all values lie within ±2π"


def in_radians(values: NDArray, unit: str) -> NDArray:
    return values % _FULL_TURN[unit] * (2 * np.pi / _FULL_TURN[unit])
