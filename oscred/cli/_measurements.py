"""From the files of `oscred fit` and `oscred inspect` to what can be described and fitted."""

import dataclasses
import fnmatch
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import oscred
from oscred._support._activity import make_room
from oscred._support._console import listed
from oscred.io.study._numbers import unknown
from oscred.signals._recording import to_the_ends
from oscred.signals._summary import joined

_ANGLES = {"phases": "radians", "radians": "radians", "degrees": "degrees", "cycles": "cycles"}
_EVENTS = {"peaks": 0.0, "spikes": np.pi, "bursts": np.pi}
_FIELDS = {"coherence": "coherence", "mean-field": "signal", "rate": "rate", "voltage": "voltage"}
_FIELDS |= {"potential": "potential"}
_KINDS = ["signals", *_ANGLES, *_EVENTS, *_FIELDS]
_READING = (
    "dt", "time_unit", "layout", "time", "column", "sheet", "decimal", "missing", "encoding",
)  # fmt: skip


class Taken(NamedTuple):
    """`sources` say how the `data` were read. Only groups have `labels` that are not empty."""

    data: list[Any]
    labels: list[str]
    sources: list[str]

    def summary(self) -> "oscred.Summary":
        return joined([each.summary() for each in self.data], self.labels)


@dataclasses.dataclass
class Measurements:
    """What the files hold, and how to take it. `reading` are the options of the reader."""

    reading: dict[str, Any]
    holds: str | None
    periods: tuple[float, float] | None
    changes: Sequence[float] | None
    between: tuple[float, float] | None
    population: Sequence[str] | None
    group: Sequence[str] | None
    groups: bool
    silence: float | None
    bin: float | None

    @staticmethod
    def of(options: Mapping[str, Any]) -> "Measurements":
        """From the options of a command, by their names."""
        reading = {name: options[name] for name in _READING} | {"exclude": options["exclude"] or ()}
        others: list[Any] = [options.get(x.name) for x in dataclasses.fields(Measurements)[1:]]
        return Measurements(reading, *others)

    def __post_init__(self) -> None:
        if self.holds is not None and self.holds not in _KINDS:
            raise ValueError(f"--holds: {unknown('kind of measurement', self.holds, _KINDS)}")
        if self.group and self.groups:
            raise ValueError("--group names the groups, and --groups finds them. Choose one.")
        is_useless = {
            "--periods": self.periods and self.holds not in (None, "signals"),
            "--silence": self.silence is not None and self.holds != "bursts",
            "--bin": self.bin is not None and self.holds != "spikes",
        }
        if self.holds in _EVENTS:
            is_useless |= {f"--{k}": self.reading[k] is not None for k in ("dt", "column")}
        if self.holds in _FIELDS or self.bin is not None:
            is_useless["--changes"] = self.changes
        if self.holds in _FIELDS:
            is_useless["--population"] = self.population
        if useless := [option for option, flag in is_useless.items() if flag]:
            holds = f"--holds {self.holds or 'signals'}"
            holds = "--bin" if useless[0] == "--changes" and self.bin else holds
            raise ValueError(f"{useless[0]} does not go with {holds}. Leave it out.")

    def read(self, paths: Sequence[Path], with_ends: bool = False) -> Taken:
        """It prints how each file is read, as it goes."""
        taken = Taken([], [], [])

        def report(line: str) -> None:
            make_room()
            print(line, file=sys.stderr)
            taken.sources.append(line)

        for path in paths:
            if self.holds in _EVENTS:
                options = {k: x for k, x in self.reading.items() if k not in ("dt", "column")}
                source: Any = oscred.read_events(path, **options)
            else:
                source = oscred.read_recording(path, **self.reading)
            report(source.source)
            source = source.between(*self.between) if self.between else source
            if self.holds == "bursts":
                report(repr(source := source.bursts(self.silence)))
            for label, group in self._groups(source):
                try:
                    data = self._measured(path, group)
                except ValueError as error:
                    raise ValueError(f"group {label!r}: {error}" if label else error) from None
                is_series = isinstance(data, oscred.PhaseSeries)
                taken.data.append(to_the_ends(data) if with_ends and is_series else data)
                taken.labels.append(label)
                report(f"{label}: {taken.data[-1]}" if label else repr(taken.data[-1]))
        return taken

    def _groups(self, source: Any) -> list[tuple[str, Any]]:
        if self.groups:
            labels = [*dict.fromkeys(source.names)]
            if len(labels) == len(source.names):
                raise ValueError("--groups needs names that repeat. Give patterns as --group.")
            indices = [labels.index(name) for name in source.names]
        elif self.group:
            labels, indices = self.group, _matches(source.names, self.group, "--group")
        else:
            return [("", source)]
        return [(x, source.select(np.equal(indices, k))) for k, x in enumerate(labels)]

    def _measured(self, path: Path, source: Any) -> "oscred.PhaseSeries | oscred.MeanField":
        if (holds := self._kind(path, source)) in _FIELDS:
            values = source.values[:, 0] if len(source.names) == 1 else source.values
            return oscred.MeanField(
                source.ts, **{_FIELDS[holds]: values}, time_unit=source.time_unit
            )
        members = (
            _matches(source.names, self.population, "--population") if self.population else None
        )
        parts = {"changes": self.changes or (), "populations": members}
        if holds in _ANGLES:
            return source.as_phases(_ANGLES[holds], **parts)
        if self.bin is not None:
            return source.rate(self.bin, populations=members)
        if holds in _EVENTS:
            return source.phases(phase=_EVENTS[holds], **parts)
        return source.phases(self.periods, **parts)

    def _kind(self, path: Path, source: Any) -> str:
        """One signal alone is a potential, and so is a mean field that is too large for Re Z_1."""
        if self.holds is None:
            _require_no_phases(path, source)
            is_alone = len(source.names) == 1 and not (self.periods or self.changes)
            return "potential" if is_alone else "signals"
        is_large = self.holds == "mean-field" and np.mean(np.abs(source.values) > 1.5) > 0.1
        return "potential" if is_large else self.holds


def _matches(names: Sequence[str], patterns: Sequence[str], option: str) -> list[int]:
    """For each name, the index of its pattern."""
    matches = np.array([[fnmatch.fnmatchcase(x, p) for p in patterns] for x in names])
    if stray := [x for x, row in zip(names, matches, strict=True) if row.sum() != 1]:
        raise ValueError(
            f"Each oscillator must match exactly one {option}, unlike {listed(stray)}. "
            "Change the patterns, or --exclude them."
        )
    if not matches.any(axis=0).all():
        raise ValueError(f"{option} {patterns[int(matches.any(axis=0).argmin())]!r} fits no name.")
    return matches.argmax(axis=1).tolist()


def _require_no_phases(path: Path, recording: "oscred.Recording") -> None:
    """A sawtooth passes the filter, but its fit would be far worse than it need be."""
    values = recording.values[:, :64]
    span = np.ptp(np.nanquantile(values, [0.01, 0.99]))
    for unit, turn in (("phases", 2 * np.pi), ("degrees", 360), ("cycles", 1)):
        steps = np.abs(np.diff(values, axis=0)) / turn
        if 0.95 * turn < span <= turn and np.mean(steps > 0.7) > 0.3 * np.nanmedian(steps):
            raise ValueError(
                f"{path}: its values wrap round like phases. Pass --holds {unit}, or else "
                "--holds signals."
            )
