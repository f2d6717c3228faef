"""The rows of a workbook, as lists of strings that remember which of them were numbers."""

import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from oscred.io.tables._cells import Typed, is_value
from oscred.io.tables._rows import Row
from oscred.io.tables._words import tidy, words

_NOTES = {"note", "notes", "readme", "info", "about", "legend", "metadata", "meta", "comments"}
_AGGREGATE = r"=\s*(?:_xlfn\.)?(?:AVERAGE|STDEV|SUM|MEDIAN|COUNT|VAR|MIN|MAX|SUBTOTAL)[\w.]*\("


def workbook_rows(path: Path, sheet: str | None, notes: list[str]) -> Iterator[Row]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 1e9:
                raise ValueError("it unpacks to more than 1 GB. Save the table as CSV.")
            parts = (name for name in archive.namelist() if "worksheets/" in name)
            has_formulas = any(re.search(rb"<(\w+:)?f[ >/]", archive.read(x)) for x in parts)
        sheets = _sheets(path, data_only=True)
        written = _sheets(path, data_only=False) if has_formulas else sheets
        index = _choice(written, sheet)
        notes += [f"the sheet is {sheets[index].title!r}"] * (len(sheets) > 1)
        formulas = written[index].iter_rows() if has_formulas else itertools.repeat(())
        for number, pair in enumerate(zip(sheets[index].iter_rows(), formulas, strict=False), 1):
            yield number, list(itertools.starmap(_as_text, itertools.zip_longest(*pair)))
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError("it is not an xlsx workbook, or it is damaged. Save it as CSV.") from error


def _sheets(path: Path, data_only: bool) -> list[Any]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles
        data = io.BytesIO(path.read_bytes())
        sheets: list[Any] = openpyxl.load_workbook(data, True, data_only=data_only).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()
    return sheets


def _choice(sheets: list[Any], name: str | None) -> int:
    """The named sheet, or the only one that is neither empty nor one of notes."""
    rows = [[*map(_filled, s.iter_rows(max_row=1000, values_only=True))] for s in sheets]
    filled = chosen = [index for index, each in enumerate(rows) if any(each)] or [0]
    if name is not None:
        chosen = [index for index, sheet in enumerate(sheets) if tidy(sheet.title) == tidy(name)]
    elif len(filled) > 1:
        chosen = [i for i in filled if not _is_of_notes(sheets[i].title, rows[i])]
    if len(chosen) != 1:
        titles = ", ".join(repr(sheets[index].title) for index in filled)
        raise ValueError(f"its sheets are {titles}. Choose one with --sheet.")
    return chosen[0]


def _filled(row: tuple[Any, ...]) -> list[str]:
    return [tidy(str(value)) for value in row if value is not None]


def _is_of_notes(title: str, rows: list[list[str]]) -> bool:
    with_values = sum(any(is_value(cell) or cell.startswith("=") for cell in row) for row in rows)
    is_prose = with_values <= 2 and 2 * with_values < sum(map(bool, rows))
    return is_prose or "".join(words(title)) in _NOTES


def _as_text(cell: Any, written: Any) -> str:
    value = cell.value
    is_formula = written is not None and written.data_type == "f"
    if value is None and is_formula and cell.data_type not in ("s", "str"):
        return _faulty(
            "a formula whose value was never stored. Open the workbook in a spreadsheet program "
            "and save it"
        )
    if written is not None and is_formula and _sums_own_column(written):
        return _faulty(f"the formula {written.value}, which is no measurement. Delete it")
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "%" in (shown := cell.number_format or ""):
            return Typed(f"{100 * value!r}%")
        return Typed(repr(value) + "°" * bool(re.search("°(?![CF])", shown)))
    if isinstance(value, datetime.timedelta) and value >= datetime.timedelta():
        minutes, seconds = divmod(round(value.total_seconds(), 6), 60)
        return Typed(f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}")
    if isinstance(value, datetime.timedelta):
        value = (datetime.datetime.min + value % datetime.timedelta(days=1)).time()
    if isinstance(value, datetime.datetime) and "h" not in cell.number_format.lower():
        value = value if value.time() != datetime.time() else value.date()
    if isinstance(value, datetime.datetime | datetime.time):
        return Typed(value)
    return "" if value is None else str(value)


def _sums_own_column(cell: Any) -> bool:
    column = rf"\$?{cell.column_letter}\$?\d*"
    return bool(re.match(rf"{_AGGREGATE}(?:\d+,)?{column}:{column}\b", str(cell.value), re.I))


def _faulty(fault: str) -> Typed:
    """It counts as a value, so that its column is not passed over for another."""
    cell = Typed("0.5")
    cell.fault = fault
    return cell
