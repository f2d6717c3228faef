"""Numbers that stand for a missing value, such as 999."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.io.tables._cells import Row
from oscred.io.tables._words import tidy

_USUAL = re.compile(r"-?(9+[089]?(\.9+)?|8{3,}|7{3,}|3276[78]|65535|[\d.]+e\+\d\d+)")


class Codes(NamedTuple):
    """What --missing has named. `given` is true also if it says that nothing is a code."""

    numbers: list[float]
    texts: set[str]
    given: bool

    @staticmethod
    def of(missing: Any) -> "Codes":
        is_several = isinstance(missing, Sequence | np.ndarray) and not isinstance(missing, str)
        codes = Codes([], set(), missing is not None)
        if missing is None:
            return codes
        for code in missing if is_several else [missing]:
            try:
                codes.numbers.append(float(tidy(str(code)).replace(",", ".")))
            except ValueError:
                codes.texts.add(tidy(str(code)))
        return codes

    def blanked(self, rows: Iterator[Row]) -> Iterator[Row]:
        if not self.texts:
            return rows
        return ((n, ["NA" if tidy(x) in self.texts else x for x in row]) for n, row in rows)

    def among(self, values: NDArray) -> NDArray:
        """An array in single precision holds 999.9 only roughly."""
        matches = [np.abs(values - code) <= 1e-7 * abs(code) for code in self.numbers]
        return np.any(matches, axis=0) if matches else np.zeros(values.shape, bool)


def require_no_code(values: NDArray, lines: Sequence[int], turn: float | None) -> None:
    """Refuse a number that stands apart from the rest as such codes do.

    `turn` is a full turn in their unit, or None if that is still open.
    """
    finite = values[np.isfinite(values)]
    for code in (finite.max(), finite.min()):
        rest = finite[finite != code]
        repeats, size = len(finite) - len(rest), abs(code)
        looks_so = bool(_USUAL.fullmatch(f"{code:.7g}"))
        others = [x for x in _extremes(rest) if not _USUAL.fullmatch(f"{x:.7g}")]
        reach = max(np.abs(others), default=0.0)
        # Without a unit, take the least of radians, hours and degrees that holds the others.
        limit = turn or next((x for x in (6.3, 24) if reach <= x and size >= 99), 360)
        is_beyond = size > 1.05 * limit and (reach <= 1.05 * limit or size > 3 * reach)
        is_lone_negative = code < 0 and len(rest) > 0 and rest.min() >= 0 and (turn or 0) > 7
        # A single 9 may be a phase that was not wrapped, but not 99, −9 or several 9s.
        is_usual = looks_so and size >= 9 and (size >= 99 or repeats > 1 or code < 0)
        is_repeated_far_out = repeats > 1 and len(rest) > 1 and size > 2 * max(limit, reach)
        is_usual_negative = code == -99 or (code in (-1, -9) and repeats > 1)
        if (is_beyond and (is_usual or is_repeated_far_out)) or (
            is_lone_negative and is_usual_negative
        ):
            raise _ambiguous(f"line {lines[int(np.argmax(values == code))]}", code, "phase")


def require_no_code_in_signals(values: NDArray) -> None:
    """Signals have no natural range, so a code is a usual one that a wide gap sets apart."""
    for code in (np.nanmax(values), np.nanmin(values)):
        if not (code in (0, -1) or (_USUAL.fullmatch(f"{code:.7g}") and not 0 < code < 99)):
            continue
        rest = values[(values != code) & ~np.isnan(values)]
        if len(np.unique(rest[:: len(rest) // 1000 + 1])) < 10:
            continue
        gap, repeats = np.abs(rest - code).min(), np.count_nonzero(values == code)
        is_lone_negative = code < 0 <= rest.min() and repeats > 1
        if is_lone_negative or (gap > 0.2 * np.ptp(rest) and (repeats > 1 or abs(code) > 1)):
            raise _ambiguous("it", code, "measurement")


def _ambiguous(place: str, code: float, noun: str) -> ValueError:
    return ValueError(
        f"{place} has {code:g}, which could be a {noun} or the code for a missing one. Pass "
        f"--missing {code:g} to leave it out, or --missing none to keep it."
    )


def _extremes(values: NDArray) -> NDArray:
    """The few lowest and highest distinct values, of which some may be further codes."""
    found = []
    for _ in range(3):
        if len(values):
            found += [values.min(), values.max()]
            values = values[(values > found[-2]) & (values < found[-1])]
    return np.array(found)
