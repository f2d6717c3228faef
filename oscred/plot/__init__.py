"""Pictures of results. Every function draws on `ax` if given, and returns the axes."""

from typing import Any

from matplotlib.axes import Axes

from oscred.analysis._results import BasinMap, Scan
from oscred.plot._maps import basins, scan
from oscred.plot._runs import moments

__all__ = ["basins", "draw", "moments", "scan"]


def draw(result: Any, ax: Axes | None = None, **options: Any) -> Axes:
    """The usual picture of any result; `result.plot()` calls this."""
    function = {BasinMap: basins, Scan: scan}.get(type(result), moments)
    return function(result, ax=ax, **options)
