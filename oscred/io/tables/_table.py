"""Where the data of a table begin, and which columns hold the phases and their weights."""

import difflib
import math
import re
from dataclasses import dataclass

from oscred.io.tables._cells import MISSING, Row, cell_at, is_comment, is_value
from oscred.io.tables._header import read_header
from oscred.io.tables._summaries import names_a_statistic, refusal
from oscred.io.tables._units import unit_in
from oscred.io.tables._words import (
    INDEX_WORDS,
    PHASE_WORDS,
    SUBJECT_WORDS,
    TIME_WORDS,
    WEIGHT_WORDS,
    tidy,
    words,
)

# A column with one of these in its name holds something about the phases.
_DERIVED = {"error", "err", "sd", "std", "se", "sem", "ci", "var", "shift", "velocity", "number"}
_BROKEN = re.compile(r"^[+-]?inf(inity)?$|^#\S+[!?]$|\d[.,]\d+$")


@dataclass
class Table:
    """The layout of a table, as its first rows show it.

    Attributes:
        start: The position of the first row of data among the rows that it was made from.
        names: The header of each column, or "".
        numeric: The columns that hold values.
        counters: Those of them that merely number the rows.
        ambiguity: Why the names may belong to other columns, if they may.
    """

    start: int
    names: list[str]
    numeric: list[int]
    counters: list[int]
    ambiguity: str | None = None

    @staticmethod
    def of(head: list[Row], spaced: bool = False) -> "Table":
        rows = [[] if is_comment(row) else list(map(tidy, row)) for _, row in head]
        numeric = _numeric_columns(rows)
        if not numeric:
            raise ValueError("it holds no column of numbers or times.")
        start, names, ambiguity = read_header(
            [x for _, x in head], _start(rows, numeric), numeric, spaced
        )
        counters = [c for c in numeric if _is_counter(names, c, rows[start:])]
        is_short = len(names) == 1 and len(rows) - start < 8
        return Table(start, names, numeric, [] if is_short else counters, ambiguity)

    def title(self, column: int) -> str:
        return f"{self.names[column]!r}" if self.names[column] else f"{column + 1}"

    def require_every_cell(self, line: int, row: list[str], label: str) -> None:
        """Spaces cannot show which cell of a row is the empty one."""
        if (cells := sum(map(bool, row))) <= self.numeric[-1] and cells > 1:
            if names_a_statistic(label):
                raise refusal(line, label)
            raise ValueError(
                f"line {line} has only {cells} cells, and spaces do not show which one is empty. "
                "Write NA in its place."
            )

    def choose(
        self, column: str | int | None, weights: str | int | None, notes: list[str]
    ) -> tuple[int, int | None]:
        """The column of the phases, and that of the weights if one is asked for."""
        if self.ambiguity and not all(str(x).isdecimal() for x in (column, weights or 0)):
            raise ValueError(self.ambiguity)
        if self.ambiguity:
            self.names = [""] * len(self.names)
        weight_column = None if weights is None else self.find("--weights", weights)
        others = [c for c in self.numeric if c != weight_column and c not in self.counters]
        chosen = (
            self._only(others, weight_column) if column is None else self.find("--column", column)
        )
        if chosen == weight_column:
            raise ValueError("--column and --weights name the same column.")
        for other in others:
            if other != chosen and weight_column is None and self._is_weight(other):
                notes.append(f"column {self.title(other)} is not used; see --weights")
        return chosen, weight_column

    def _only(self, candidates: list[int], weight_column: int | None) -> int:
        if weight_column is not None and not candidates:
            candidates = self.counters[-1:]
        if not candidates:
            raise ValueError(
                "its only numbers seem to count the rows. If they are phases, pass --column."
            )
        if len(candidates) == 1 and not (self.counters and self._is_weight(candidates[0])):
            return candidates[0]
        named = [column for column in candidates if self._is_phase(column)]
        if len(named) == 1 and (
            weight_column is not None or not any(map(self._is_weight, candidates))
        ):
            return named[0]
        listed = candidates if len(candidates) > 1 else self.numeric
        counts = [c for c in listed if self._is_weight(c) and weight_column is None]
        hint = (
            f", and pass --weights {self.title(counts[0])} if that holds counts" if counts else ""
        )
        raise ValueError(
            f"the phases could be in column {' or '.join(map(self.title, listed[:12]))}. "
            f"Choose one with --column{hint}."
        )

    def _is_phase(self, column: int) -> bool:
        parts, unit = set(words(self.names[column])), unit_in(self.names[column])
        is_named = parts & {*PHASE_WORDS, "zt", "ct"} or unit in ("degrees", "radians")
        is_peak_time = "peak" in parts and (unit or parts & {"time", "times"})
        return bool(is_named or is_peak_time) and not parts & _DERIVED

    def _is_weight(self, column: int) -> bool:
        return bool(WEIGHT_WORDS.intersection(words(self.names[column])))

    def find(self, flag: str, wanted: str | int) -> int:
        """By its name, by its name without a unit, or by its number from 1."""
        key, names = tidy(str(wanted)), list(map(tidy, self.names))
        bare = [re.sub(r"\s*[(\[].*", "", name) for name in names]
        lower = [re.sub(r".*\((.*)\)", r"\1", name) for name in names]  # a second row of names
        for spelling in (names, bare, lower) if isinstance(wanted, str) and key else ():
            if spelling.count(key) > 1:
                raise ValueError(f"several columns are called {wanted!r}. Give {flag} a number.")
            if key in spelling:
                return spelling.index(key)
        if key.isdecimal() and 1 <= int(key) <= len(names):
            return int(key) - 1
        near = difflib.get_close_matches(key, names, n=1)
        listed = ", ".join(f"{c + 1}: {name!r}" for c, name in enumerate(self.names[:20]))
        guess = f" Did you mean {self.names[names.index(near[0])]!r}?" if near else ""
        raise ValueError(f"{flag} {wanted!r} is not one of its columns, which are {listed}.{guess}")


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    """Those with mostly values, from the first one on."""
    rows = [row for row in rows if any(map(is_value, row))]
    numeric = []
    for column in range(max(map(len, rows), default=0)):
        filled = [cell for row in rows if (cell := cell_at(row, column)) not in MISSING]
        values = sum(map(is_value, filled))
        # A number or two in the titles do not make a column.
        is_stray = (
            values <= 3
            and len(rows) > 4 * values
            and not any(is_value(cell_at(row, column)) for row in rows[4:])
        )
        if 2 * values > len(filled) and not is_stray:
            numeric.append(column)
    return numeric


def _start(rows: list[list[str]], numeric: list[int]) -> int:
    """The first row of data. One with a bad cell is a fault to report, and no title to skip."""
    cells = [[cell_at(row, column) for column in numeric] for row in rows]
    has_value = [any(is_value(cell) or _BROKEN.search(cell) for cell in row) for row in cells]
    is_clean = [all(is_value(cell) or cell in MISSING for cell in row) for row in cells]
    first = next(
        (i for i in range(len(rows)) if has_value[i] and is_clean[i]), has_value.index(True)
    )
    header = max((i for i in range(first) if any(rows[i]) and not has_value[i]), default=-1)
    start = has_value.index(True, header + 1)
    # pandas names unnamed columns 0, 1, …, above an index without a name.
    is_named = rows[start] == ["", *map(str, range(len(rows[start]) - 1))]
    return start + (is_named and _counts_up(_numbers(rows[start + 1 :], 0)))


def _numbers(rows: list[list[str]], column: int) -> list[float]:
    cells = [cell_at(row, column).replace(",", ".") for row in rows]
    is_plain = re.compile(r"\d+(\.\d*)?(e[+-]?\d+)?", re.ASCII).fullmatch
    return [float(cell) if is_plain(cell) else math.nan for cell in cells if is_value(cell)]


def _counts_up(values: list[float]) -> bool:
    return len(values) > 1 and any(values == [*range(k, len(values) + k)] for k in (0, 1))


def _is_counter(names: list[str], column: int, rows: list[list[str]]) -> bool:
    parts, values = set(words(names[column])), _numbers(rows, column)
    if parts & {*PHASE_WORDS, *TIME_WORDS} or unit_in(names[column]) or parts == {"h"}:
        return False
    is_whole = all(value.is_integer() for value in values)
    if parts and parts <= {*SUBJECT_WORDS, *INDEX_WORDS} and is_whole and len(names) > 1:
        return True
    is_so_named = parts & INDEX_WORDS if names[column] else any(names)
    is_distinct = len({value for value in values if value.is_integer()}) == len(values)
    return _counts_up(values) or bool(is_so_named and (is_distinct or parts) and column == 0)
