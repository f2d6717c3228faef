"""Units of phase and of time: how files name them, and how they become radians."""

import math
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.io.tables._words import tidy, words

UNIT_WORDS = {
    "radians": ("rad", "rads", "radian", "radians"),
    "degrees": (
        *("°", "º", "˚", "deg", "degs", "degree", "degrees"),
        *("degt", "degm", "degn", "°t", "°m", "°n"),  # from true or magnetic north
    ),
    "hours": ("h", "hr", "hrs", "hour", "hours", "zt", "ct"),
    "clock": ("clock", "hh:mm", "hh:mm:ss"),
    "cycles": ("cycle", "cycles", "cyc", "turn", "turns", "rev", "revs", "revolutions"),
    "percent": ("%", "percent"),
    "pi": ("pi", "π"),
    "gradians": ("gon", "gradians"),
    "days": ("d", "day", "days"),
    "minutes": ("min", "mins", "minute", "minutes"),
    "seconds": ("s", "sec", "secs", "second", "seconds"),
    "milliseconds": ("ms", "msec", "milliseconds"),
}
UNIT_OF = {word: unit for unit, spellings in UNIT_WORDS.items() for word in spellings}

_TURN = {
    "radians": 2 * math.pi, "degrees": 360.0, "cycles": 1.0, "percent": 100.0, "pi": 2.0,
    "gradians": 400.0,
}  # fmt: skip
HOURS = {
    "days": 24.0, "hours": 1.0, "clock": 1.0, "minutes": 1 / 60, "seconds": 1 / 3600,
    "milliseconds": 1 / 3.6e6,
}  # fmt: skip
# Outside brackets these are ordinary words or symbols.
_ONLY_IN_BRACKETS = {"d", "day", "s", "second", "cycle", "turn", "rev", "min", "pi", "π"}
# "Fraction of a cycle (%)" and "π rad" name two units, of which the first here counts.
_OVERRULING = ("percent", "pi")


class Scale(NamedTuple):
    """`turn` is the value that makes a full turn, and `origin` says how the unit is known."""

    unit: str
    origin: str
    turn: float
    lags: bool

    @property
    def remark(self) -> str | None:
        """How times became phases."""
        if self.unit not in HOURS:
            return "a larger value is a lag" if self.lags else None
        turn = f"one turn is {self.turn:g} {'hours' if self.unit == 'clock' else self.unit}"
        if self.lags:
            return f"{turn}, and a later peak is a lag"
        return f"{turn}, and a later time is a lead (see --period and --peak-times)"

    def radians(self, values: NDArray) -> NDArray:
        return (-values if self.lags else values) % self.turn * (2 * np.pi / self.turn)


def unit_in(name: str) -> str | None:
    """The unit that a column's name states, as in "angle (deg)". A lone "h" states none."""
    marked = " ".join(re.findall(r"(?:[(\[/]|\bin )([^(\[/]*)", name.replace("_", " ")))
    loose = [word for word in words(name) if word not in _ONLY_IN_BRACKETS and words(name) != ["h"]]
    for parts in (words(marked), loose):
        units = {UNIT_OF[word] for word in parts if word in UNIT_OF}
        if len(units) == 1:
            return units.pop()
        for unit in units.intersection(_OVERRULING):
            return unit
    return None


def unit_for(
    values: NDArray, given: str | None, in_cells: str | None, name: str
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
    if (in_name := unit_in(name)) not in (None, "clock"):
        return in_name, "as the header says"
    largest = values[np.abs(values).argmax()]
    if abs(largest) > 6.3:  # 2π, rounded up
        raise ValueError(
            f"the value {largest:g} cannot be an angle in radians. Pass --unit degrees or "
            "--unit hours; or --unit radians if the phases are unwrapped."
        )
    if {"time", "times", "min"}.intersection(words(name)):
        raise ValueError(
            f"column {name!r} could hold radians or times. Pass --unit radians, or a unit of time "
            "such as --unit hours."
        )
    return "radians", "assumed, since all values lie within ±2π"


def scale_for(unit: str, origin: str, period: float | str | None, lags: bool) -> Scale:
    if unit in _TURN and period is not None:
        raise ValueError(f"--period is for times, and its values are in {unit}. See --unit.")
    if unit in _TURN:
        return Scale(unit, origin, _TURN[unit], lags)
    if period is None and HOURS[unit] < HOURS["minutes"]:
        raise ValueError(f"its values are in {unit}. Say how many make one turn with --period.")
    return Scale(unit, origin, _period("24h" if period is None else period, unit), lags)


def _period(period: float | str, unit: str) -> float:
    """In the column's unit, which is also that of a bare number."""
    match = re.fullmatch(r"(\d*\.?\d+(?:e[+-]?\d+)?) ?([a-z]*)", tidy(str(period)))
    own = match and (UNIT_OF.get(match[2]) if match[2] else unit)
    if not match or own not in HOURS or not 0 < float(match[1]) < math.inf:
        raise ValueError(
            f"--period must be a positive time, such as 23.5 or 90min; got {period!r}."
        )
    return float(match[1]) * (HOURS[own] / HOURS[unit])
