"""What the name of a row or a column says about it."""

import re
from collections.abc import Sequence

from oscred.io.tables._cells import CLOCK, as_number
from oscred.io.tables._summaries import names_a_statistic
from oscred.io.tables._units import HOURS, UNIT_OF, unit_in
from oscred.io.tables._words import INDEX_WORDS, SUBJECT_WORDS, tidy, words

_TIME_WORDS = {
    *("time", "times", "timestamp", "datetime", "date", "elapsed"),
    *("zeit", "temps", "tiempo", "tempo", "tijd", "時間"),
}
_COUNTER_WORDS = {"frame", "frames", "slice", "step", "timepoint", "tp", "scan", "cycle", "sample"}
_SUBJECT_WORDS = {
    *SUBJECT_WORDS,
    "cells",
    "unit",
    "channel",
    "electrode",
    "name",
    "label",
    "cluster",
    "track",
}
_ASIDE_WORDS = {"background", "bg", "bkg", "blank", "temperature", "temp", "humidity"}


def time_unit_in(name: str) -> str | None:
    """As in "Time (h)", "time_s" or "days"."""
    last = UNIT_OF.get((words(name) or [""])[-1])
    return next((unit for unit in (unit_in(name), last) if unit in HOURS), None)


def names_time(name: str) -> bool:
    """As "Time (h)" and TrackMate's "POSITION_T" do."""
    return not _TIME_WORDS.isdisjoint(parts := words(name)) or parts[:2] == ["position", "t"]


def may_name_time(name: str) -> bool:
    """As "t" and "h" do, which also name wells."""
    parts = words(name)
    is_short = all(word in ("t", "ts", "in") or UNIT_OF.get(word) in HOURS for word in parts)
    is_spelled = any(len(word) > 2 and UNIT_OF.get(word) in HOURS for word in parts)
    return bool(parts) and (is_short or is_spelled) and not re.search(r"\d$", name)


def names_counter(name: str) -> bool:
    parts = set(words(name))
    is_numbered = bool(re.search(r"\d$", name)) and parts != {"unnamed"}
    return bool(parts) and parts <= {*_COUNTER_WORDS, *INDEX_WORDS} - {"id"} and not is_numbered


def names_subject(name: str) -> bool:
    return not {*_SUBJECT_WORDS, "id"}.isdisjoint(words(name))


def names_moments(names: Sequence[str]) -> bool:
    """As "t0", "t1", … and "frame 1", "frame 2", … do."""
    known = {*_TIME_WORDS, *_COUNTER_WORDS, "t"} - {"sample"}
    return 2 * sum(not known.isdisjoint(words(x)) for x in names) > len(names) > 2


def is_aside(name: str) -> bool:
    """Whether a column is something else than the signal of one oscillator."""
    return names_a_statistic(name) or not _ASIDE_WORDS.isdisjoint(words(name))


def is_series(cells: Sequence[str]) -> bool:
    """Whether the cells are times of day, or numbers that increase."""
    tidied = [*map(tidy, cells)]
    if len(tidied) > 1 and all(CLOCK.fullmatch(x) for x in tidied):
        return True
    try:
        values = [float(x["number"].replace(",", ".")) for x in map(as_number, tidied) if x]
    except ValueError:
        return False
    return len(values) > 1 and all(map(float.__lt__, values, values[1:]))
