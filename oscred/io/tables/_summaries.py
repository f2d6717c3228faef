"""Rows of means, counts and the like, which spreadsheets have among their measurements."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from oscred.io.tables._words import shape, words

_STATISTICS = {
    *("total", "totals", "subtotal", "sum", "mean", "means", "average", "avg", "median", "sd"),
    *("std", "stdev", "stddev", "stderr", "sem", "deviation", "variance", "minimum", "maximum"),
    *("iqr", "rayleigh", "resultant", "summary", "overall", "count", "stdv", "stdevp"),
    *("mittelwert", "summe", "gesamt", "moyenne", "somme", "promedio", "média", "gemiddelde"),
}
# These also name cells, people and points of the compass, so their numbers decide.
_PERHAPS = {"n", "se", "min", "max", "var", "range", "error", "ave", "av", "m", "s"}
TAIL = 12  # rows at the end that are examined, which is more than a list of statistics has


def refusal(line: int, label: str) -> ValueError:
    start = f"begins with {label.strip()!r}" if label.strip() else "sums up the lines above it"
    return ValueError(f"line {line} {start} and looks like no measurement. Delete it.")


def names_a_statistic(label: str) -> bool:
    """As "Avg", "St. Dev." and "circular mean (WT)" do, but not "mean_cell_3"."""
    parts = words(label)
    if re.search(r"[^\W\d]_?\d+$", label.strip()):
        return False
    return "".join(parts) in _STATISTICS or not _STATISTICS.isdisjoint(parts)


def require_no_summary(
    values: NDArray, texts: Sequence[str], lines: Sequence[int], labels: Sequence[str | None]
) -> None:
    """Refuse a last row that stands out from those above it, and holds a statistic of them.

    `labels` belong to the last rows. None marks a row that a blank line sets apart.
    """
    for back in range(min(len(labels) - 2, TAIL), 0, -1):
        label, earlier = labels[-back], labels[:-back]
        above = values[:-back][np.isfinite(values[:-back])]
        if len(above) < 3 or not np.isfinite(values[-back]):
            continue
        is_named = "".join(words(label or "")) in _PERHAPS
        series = {shape(other or "") for other in earlier}
        is_odd = None not in earlier if label is None else shape(label) not in series
        if not (is_odd and (len(series) == 1 or is_named)) and (label or "") not in ("n", "N"):
            continue
        deviation, count = above.std(ddof=1), len(above)
        statistics = [above.mean(), above.sum(), deviation, above.std(), deviation / count**0.5]
        if is_named:
            statistics += [above.min(), above.max(), np.ptp(above), deviation**2]
        if not is_odd:
            statistics = []
        # A statistic is matched to the digits that the cell shows.
        decimals = len(re.sub(r"^[^.,]*[.,]?|\D.*", "", texts[-back].strip()))
        is_near = np.abs(np.array(statistics) - values[-back]) <= 0.51 * 10.0**-decimals
        if is_near.any() or (is_named and values[-back] == count):
            raise refusal(lines[-back], label or "")
