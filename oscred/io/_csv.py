"""Results as CSV tables, for other programs. oscred does not read them back."""

import csv
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oscred.attractors.response._infinitesimal import InfinitesimalResponse
from oscred.continuation._diagram import Diagram
from oscred.control._results import Descent, MinimalReset, Suppression
from oscred.control.rhythms._result import RhythmStimulus
from oscred.control.waveforms._result import OptimalStimulus
from oscred.maps._results import BasinMap
from oscred.solve._run import Run

_ROWS_AT_ONCE = 2**16
_OUTCOMES = "cost", "loss", "coherence", "power", "later", "verified", "target"

_Tabled = (
    BasinMap
    | Run
    | MinimalReset
    | OptimalStimulus
    | Descent
    | Suppression
    | Diagram
    | InfinitesimalResponse
    | RhythmStimulus
)


def write_csv(result: _Tabled, path: Path) -> None:
    blocks = _blocks(result)
    first = next(blocks, [])
    header = _distinct([name for name, _ in first])
    # Excel takes a file for UTF-8 only if it starts with a byte-order mark.
    words = header + (result.names if isinstance(result, BasinMap) else [])
    encoding = "ascii" if all(word.isascii() for word in words) else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        for columns in itertools.chain([first], blocks):
            writer.writerows(zip(*(np.asarray(x).tolist() for _, x in columns), strict=True))


def _distinct(names: list[str]) -> list[str]:
    """The user's parameters come first and keep their names, so `time` is followed by `time_`."""
    header: list[str] = []
    for name in names:
        if name in header:
            while name in header or name in names:
                name += "_"
        header.append(name)
    return header


def _blocks(result: _Tabled) -> Iterator[list[tuple[str, ArrayLike]]]:
    """Named columns, for some rows at a time."""
    if isinstance(result, MinimalReset | Descent | Suppression):
        numbers = [c for k, x in (result.params or {}).items() for c in _spread(k, x[None])]
        plain = result.to_dict()
        outcome = (_spread(name, [plain[name]]) for name in _OUTCOMES if name in plain)
        yield numbers + [column for columns in outcome for column in columns]
    elif isinstance(result, OptimalStimulus):
        waveform: Any = result.waveform
        ends = {"start": waveform.times[:-1], "end": waveform.times[1:]}
        series = ends | _parts(result.channel, waveform.values)
        yield [c for name, x in series.items() for c in _spread(name, x)]
    elif isinstance(result, RhythmStimulus):
        waveform: Any = result.waveform
        yield [("t", waveform.times), *_parts(result.channel, waveform.values).items()]
    elif isinstance(result, InfinitesimalResponse):
        series = {"phase": result.phases, "shift": result.shifts}
        if result.imaginary_shifts is not None:
            series["imaginary_shift"] = result.imaginary_shifts
        yield [c for name, x in (series | result.outputs).items() for c in _spread(name, x)]
    elif isinstance(result, Diagram):
        yield from (_branch_columns(result, index) for index in range(len(result.branches)))
    elif isinstance(result, Run):
        z1: Any = np.asarray(result.moment(1))
        series = {"t": result.ts, "coherence": abs(z1), "z1_real": z1.real, "z1_imag": z1.imag}
        series |= result.outputs
        for name, x in result.auxiliary.items():
            series |= _parts(f"auxiliary_{name}", x)
        yield [c for name, x in series.items() for c in _spread(name, x)]
    else:
        names, size = np.array([*result.names, "unresolved"]), result.grid.size
        labels, times, status = map(
            np.ravel, map(np.asarray, (result.labels, result.times, result.status))
        )
        for start in range(0, size, _ROWS_AT_ONCE):
            rows = np.arange(start, min(start + _ROWS_AT_ONCE, size))
            values = {"label": labels[rows], "attractor": names[labels[rows]]}
            values |= {"time": times[rows], "status": status[rows]}
            yield [*result.grid.points(rows).items(), *values.items()]


def _branch_columns(diagram: Diagram, index: int) -> list[tuple[str, ArrayLike]]:
    branch = diagram.branches[index]
    specials, rows = [""] * len(branch), np.transpose([*branch.params.values()])
    for point in (point for point in diagram.points if point.branch == index):
        specials[np.linalg.norm(rows - [*point.params.values()], axis=1).argmin()] = point.kind
    series = {"branch": [index] * len(branch), "kind": [branch.kind] * len(branch)}
    series |= {"special": specials, "stable": branch.stable, "period": branch.period}
    series |= {"frequency": branch.frequency, "exponent": branch.exponent}
    series |= {
        f"{k}_{x}": getattr(branch, x)[k] for k in branch.mean for x in ("low", "mean", "high")
    }
    if len(diagram.bounds) > 1:
        series |= {
            "first_lyapunov": branch.first_lyapunov,
            "ratio": [branch.ratio or ""] * len(branch),
        }
    return [*branch.params.items(), *(c for name, x in series.items() for c in _spread(name, x))]


def _parts(name: str, x: Any) -> dict[str, ArrayLike]:
    return {f"{name}_real": x.real, f"{name}_imag": x.imag} if np.iscomplexobj(x) else {name: x}


def _spread(name: str, values: Any) -> list[tuple[str, ArrayLike]]:
    """One column for each population, or for each entry of a parameter that is an array."""
    if np.ndim(values) == 1:
        return [(name, values)]
    return [(f"{name}_{k}", x) for k, x in enumerate(np.reshape(values, (len(values), -1)).T)]
