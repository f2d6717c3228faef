"""From the files of `oscred fit` to what can be fitted."""

import dataclasses
import fnmatch
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import oscred
from oscred._support._console import listed
from oscred.io.study._numbers import unknown

_ANGLES = {"phases": "radians", "radians": "radians", "degrees": "degrees", "cycles": "cycles"}
_EVENTS = {"peaks": 0.0, "spikes": np.pi}
_FIELDS = {"coherence": "coherence", "mean-field": "signal", "rate": "rate", "voltage": "voltage"}
_KINDS = ["signals", *_ANGLES, *_EVENTS, *_FIELDS]


@dataclasses.dataclass
class Measurements:
    """What the files hold, and how to take it. `reading` are the options of the reader."""

    holds: str | None
    periods: tuple[float, float] | None
    changes: Sequence[float]
    between: tuple[float, float] | None
    populations: Sequence[str]
    reading: dict[str, Any]

    def __post_init__(self) -> None:
        if self.holds is not None and self.holds not in _KINDS:
            raise ValueError(f"--holds: {unknown('kind of measurement', self.holds, _KINDS)}")
        is_useless = {"--periods": self.periods and self.holds not in (None, "signals")}
        if self.holds in _EVENTS:
            is_useless |= {f"--{k}": self.reading[k] is not None for k in ("dt", "column")}
        if self.holds in _FIELDS:
            is_useless |= {"--changes": self.changes, "--population": self.populations}
        if useless := [option for option, flag in is_useless.items() if flag]:
            raise ValueError(f"{useless[0]} does not go with --holds {self.holds}. Leave it out.")

    def read(self, path: Path) -> tuple["oscred.PhaseSeries | oscred.MeanField", list[str]]:
        """With lines that say how it was read."""
        if self.holds in _EVENTS:
            options = {k: x for k, x in self.reading.items() if k not in ("dt", "column")}
            source: Any = oscred.read_events(path, **options)
        else:
            source = oscred.read_recording(path, **self.reading)
        taken = source.between(*self.between) if self.between else source
        if self.holds in _FIELDS:
            values = taken.values[:, 0] if len(taken.names) == 1 else taken.values
            quantity = {_FIELDS[self.holds]: values}
            data = oscred.MeanField(taken.ts, **quantity, time_unit=taken.time_unit)
            return data, [source.source, repr(data)]

        parts = {"changes": self.changes, "populations": self._groups(taken.names)}
        if self.holds in _ANGLES:
            series = taken.as_phases(_ANGLES[self.holds], **parts)
        elif self.holds in _EVENTS:
            series = taken.phases(phase=_EVENTS[self.holds], **parts)
        else:
            if self.holds is None:
                _require_no_phases(path, taken)
            series = taken.phases(self.periods, **parts)
        return series, [source.source, repr(series)]

    def _groups(self, names: Sequence[str]) -> list[int] | None:
        if not self.populations:
            return None
        matches = np.array([[fnmatch.fnmatchcase(x, p) for p in self.populations] for x in names])
        if stray := [x for x, row in zip(names, matches, strict=True) if row.sum() != 1]:
            raise ValueError(
                f"Each oscillator must match exactly one --population, unlike {listed(stray)}. "
                "Change the patterns, or --exclude them."
            )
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
