"""Checks of measured arrays, which stay in NumPy since they may be large."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oscred._support._checks import Check, as_count, as_number, enforce, finite

MAX_MEASUREMENTS = 200_000_000
_AT_ONCE = 2**21


def as_floats(name: str, x: ArrayLike) -> NDArray:
    """Masked entries become NaN."""
    array = as_number(name, x)
    if array.dtype.kind == "c":
        raise TypeError(f"`{name}` must be real, got a complex value.")
    return np.ma.filled(x.astype(float), np.nan) if np.ma.isMA(x) else np.asarray(array, float)


def as_times(name: str, ts: ArrayLike) -> NDArray:
    ts = as_floats(name, ts)
    if ts.ndim != 1:
        raise ValueError(f"`{name}` must be a 1-D array, got shape {ts.shape}.")
    enforce(finite(name, ts), Check(name, np.diff(ts, prepend=-np.inf) > 0, "increasing", ts))
    return ts


def as_table(name: str, values: ArrayLike, ts: NDArray) -> NDArray:
    """One row for each time and one column for each oscillator, with NaN for what is missing."""
    as_count(f"the size of {name}", np.size(values), most=MAX_MEASUREMENTS)
    values = as_floats(name, values)
    if values.ndim != 2 or len(values) != len(ts):
        hint = " Transpose it." if values.shape[1:] == ts.shape else ""
        raise ValueError(
            f"`{name}` must have a row for each of the {len(ts)} times and a column for each "
            f"oscillator; got shape {values.shape}.{hint}"
        )
    enforce(Check(name, ~np.isinf(values), "finite, or NaN where it is missing", values))
    return values


def as_names(names: Sequence[object] | None, count: int) -> tuple[str, ...]:
    if names is not None and len(names) != count:
        raise ValueError(
            f"`names` must have one for each of {count} oscillators, got {len(names)}."
        )
    return tuple(map(str, range(1, count + 1) if names is None else names))


def as_populations(populations: ArrayLike | None, count: int) -> NDArray:
    """The index of each oscillator's population."""
    indices = np.zeros(count, int) if populations is None else np.asarray(populations)
    if indices.shape != (count,) or indices.dtype.kind not in "iub" or (indices < 0).any():
        raise ValueError(
            f"`populations` must give each of the {count} oscillators the index of its "
            "population: 0, 1 and so on."
        )
    return indices.astype(int)


def as_selection(which: ArrayLike, count: int) -> NDArray:
    """The indices of some oscillators."""
    try:
        indices = np.arange(count)[np.asarray(which)]
    except IndexError:
        indices = np.zeros(0, int)
    if indices.ndim != 1 or not len(indices):
        raise ValueError(
            f"`which` must have indices of some of {count} oscillators, or a flag for each."
        )
    return indices


def as_changes(changes: ArrayLike, first: float, last: float) -> tuple[float, ...]:
    times = np.unique(as_floats("changes", changes))
    within = f"between the first time, {first:g}, and the last, {last:g}"
    enforce(Check("changes", (times > first) & (times <= last), within, times))
    return tuple(times.tolist())


def parts_between(ts: NDArray, changes: Sequence[float]) -> list[slice]:
    """The time of a change belongs to the part after it."""
    ends = [0, *np.searchsorted(ts, changes).tolist(), len(ts)]
    return list(map(slice, ends, ends[1:]))


def chunks(count: int, size_of_each: int) -> Iterator[slice]:
    """Slices of rows or columns, so few that work on them needs little memory."""
    step = max(_AT_ONCE // max(size_of_each, 1), 1)
    return (slice(first, min(first + step, count)) for first in range(0, count, step))


def evenly(items: NDArray, count: int) -> NDArray:
    return items[((np.arange(count) + 0.5) * len(items) / count).astype(int)]


def spaced(ts: NDArray, rows: NDArray, interval: float) -> NDArray:
    """Those of the `rows` whose times lie at least `interval` apart."""
    if not interval or not len(rows):
        return rows
    times, chosen = ts[rows], [0]
    following = np.searchsorted(times, times + interval * (1 - 1e-9))
    while (index := max(following[chosen[-1]], chosen[-1] + 1)) < len(rows):
        chosen.append(index)
    return rows[chosen]
