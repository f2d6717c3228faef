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

from oscred.io.tables._cells import Row, Typed, is_value
from oscred.io.tables._words import tidy, words

_NOTES = {"note", "notes", "readme", "info", "about", "legend", "metadata", "meta", "comments"}
_STRICT = b"purl.oclc.org/ooxml/spreadsheetml/main"
# In a number format these are only shown, or left as space. A bare % also multiplies by 100.
_LITERALS = r'"[^"]*"|[\\_*].'
_AGGREGATE = r"=\s*(?:_xlfn\.)?(?:AVERAGE|STDEV|SUM|MEDIAN|COUNT|VAR|MIN|MAX|SUBTOTAL)[\w.]*\("


def workbook_rows(path: Path, sheet: str | None, notes: list[str]) -> Iterator[Row]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 1e9:
                raise ValueError("it unpacks to more than 1 GB. Save the table as CSV.")
            parts = (name for name in archive.namelist() if "worksheets/" in name)
            has_formulas = any(re.search(rb"<(\w+:)?f[ >/]", archive.read(x)) for x in parts)
            book = (
                archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
            )
        if _STRICT in book:
            raise ValueError(
                "it is a Strict Open XML workbook. Save it as an ordinary xlsx or CSV."
            )
        # Programs that cannot compute formulas store 0 for them, and ask for a recalculation.
        is_computed = not re.search(rb"""fullCalcOnLoad=["'](1|true)""", book)
        sheets = _sheets(path, data_only=True)
        written = _sheets(path, data_only=False) if has_formulas else sheets
        index = _choice(written, sheet)
        if len(sheets) > 1:
            notes.append(f"the sheet is {sheets[index].title!r}")
        formulas = written[index].iter_rows() if has_formulas else itertools.repeat(())
        for number, pair in enumerate(zip(sheets[index].iter_rows(), formulas, strict=False), 1):
            yield number, [_as_text(*cells, is_computed) for cells in itertools.zip_longest(*pair)]
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError("it is not an xlsx workbook, or it is damaged. Save it as CSV.") from error


def _sheets(path: Path, data_only: bool) -> list[Any]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles
        data = io.BytesIO(path.read_bytes())
        sheets: list[Any] = openpyxl.load_workbook(data, True, data_only=data_only).worksheets
    if not sheets:
        raise ValueError("it has no worksheet. Save the table as CSV.")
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


def _filled(row: tuple[object, ...]) -> list[str]:
    return [tidy(str(value)) for value in row if value is not None]


def _is_of_notes(title: str, rows: list[list[str]]) -> bool:
    with_values = sum(any(is_value(cell) or cell.startswith("=") for cell in row) for row in rows)
    is_prose = with_values <= 2 and 2 * with_values < sum(map(bool, rows))
    return is_prose or "".join(words(title)) in _NOTES


def _as_text(cell: Any, written: Any, is_computed: bool) -> str:
    value = cell.value
    is_formula = written is not None and written.data_type == "f"
    is_placeholder = value is None or (value == 0 and not is_computed)
    if is_formula and is_placeholder and cell.data_type not in ("s", "str"):
        return _faulty(
            "a formula whose value was never stored. Open the workbook in a spreadsheet program "
            "and save it"
        )
    if written is not None and is_formula and _sums_own_column(written):
        return _faulty(f"the formula {written.value}, which is no measurement. Delete it")
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "%" in (shown := cell.number_format or ""):
            is_scaled = "%" in re.sub(_LITERALS, "", shown)
            return Typed(f"{100 * value if is_scaled else value!r}%")
        return Typed(repr(value) + ("°" if re.search("°(?![CF])", shown) else ""))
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
