"""The bytes of files that are not text."""

import io
import zipfile

import numpy as np
import openpyxl


def workbook(*sheets, number_format="General"):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Day {number}")
        for row in rows:
            sheet.append(row)
        for cell in sheet["A"] if number_format != "General" else ():
            cell.number_format = number_format
    book.save(file)
    return file.getvalue()


def edited(book, *replacements):
    """A workbook with pairs of (old, new) bytes replaced in its XML."""
    with (
        zipfile.ZipFile(io.BytesIO(book)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            content = old.read(name)
            for pair in replacements:
                content = content.replace(*pair)
            new.writestr(name, content)
    return file.getvalue()


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()
