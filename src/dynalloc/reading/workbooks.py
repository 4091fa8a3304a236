"""The cells of .xlsx and .xls workbooks. Each sheet is given as its name, whether it is hidden, and its rows."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from datetime import date
from typing import Any

from ..support.unpacking import check_archive, unpack
from .numbers import Cell, Percentage, Rows, tidy
from .source import MOST_BYTES, Source, check_cells, listing

Sheets = list[tuple[str, bool, Rows]]

_EMPTY_CELLS = re.compile(rb"(?:<c\b[^<>]*+(?:(?<=/)>|></c>))++(</row>)?")
_EMPTY_ROW = re.compile(rb'<row r="[^<>]*+(?:(?<=/)>|></row>)')
_FORMULA = re.compile(rb"<c\b([^<>]*+)><f\b[^<>]*+>(?:[^<]*+</f>)?(?:<v ?/>|<v>([^<]*+)</v>)?</c>")


def read_xlsx(data: bytes, source: Source) -> Sheets:
    """The sheets of the .xlsx workbook in `data`. If `source` names a sheet, the others are left empty."""
    import openpyxl

    data, unstored = _trimmed(data)
    sheets = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs record them wrongly
            hidden = sheet.sheet_state != "visible"
            width = 0
            rows: Rows = []
            for row in sheet.iter_rows() if source.sheet in (None, sheet.title) else ():
                check_cells(len(rows), len(rows) * (width := max(width, len(row))) if row else 0)
                rows.append(["" if cell.value is None else _cell(cell.value, cell.number_format) for cell in row])
            sheets.append((sheet.title, hidden, rows))
            places = unstored.get(getattr(sheet, "_worksheet_path", ""))  # private, so only this check rests on it
            if places and (source.sheet == sheet.title or not (source.sheet or hidden)):
                source.hint(
                    f"the formulas in {listing(places, 3)} of {sheet.title!r} have no stored value. "
                    "Open the file in a spreadsheet and save it again."
                )
    return sheets


def _trimmed(data: bytes) -> tuple[bytes, dict[str, list[str]]]:
    """The workbook without empty rows and the empty cells that end a row, and its uncalculated formulas.

    openpyxl would build an object for each formatted cell, and does not tell such a formula from a blank.
    """
    result = io.BytesIO()
    unstored = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(result, "w") as copy:
        check_archive(archive, MOST_BYTES)
        settings = unpack(archive, "xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
        for name in dict.fromkeys(archive.namelist()):
            content = unpack(archive, name)
            if "worksheets/" in name and name.endswith(".xml"):
                formulas = _FORMULA.findall(content) if b"<f" in content else []
                # XlsxWriter stores 0 for every formula, and asks that they be calculated on opening.
                if b'fullCalcOnLoad="1"' in settings and {value for _, value in formulas} == {b"0"}:
                    content = _FORMULA.sub(rb"<c\1/>", content)
                    formulas = [(tag, b"") for tag, _ in formulas]
                tags = b" ".join(tag for tag, value in formulas if not value and b't="str"' not in tag)
                unstored[name] = re.findall(r'\br="(\w+)"', tags.decode())
                content = _EMPTY_ROW.sub(b"", _EMPTY_CELLS.sub(lambda run: run[1] or run[0], content))
            copy.writestr(name, content)
    return result.getvalue(), unstored


def read_xls(data: bytes, source: Source) -> Sheets:
    """The sheets of the .xls workbook in `data`. `source` is there to match `read_xlsx`."""
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO())
    formats = [getattr(book.format_map.get(style.format_key), "format_str", None) or "" for style in book.xf_list]

    def read(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _cell(xlrd.xldate_as_datetime(cell.value, book.datemode), "")
        if cell.ctype in (xlrd.XL_CELL_ERROR, xlrd.XL_CELL_BOOLEAN):
            return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else str(bool(cell.value))
        return _cell(cell.value, formats[cell.xf_index])

    return [(s.name, bool(s.visibility), [list(map(read, row)) for row in s.get_rows()]) for s in book.sheets()]


def _cell(value: object, number_format: str) -> Cell:
    """A workbook's value as a cell: a date as text, and a number as a `Percentage` if it is shown as one."""
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, bool) or not isinstance(value, int | float):
        return tidy(str(value))
    if "%" not in number_format:
        return float(value)
    # A bare sign scales the number, and one in quotes or after \ is only shown. After _ or * it is padding.
    signs = [part for part in re.findall(r'"[^"]*"|\[[^]]*]|[\\_*].|%', number_format) if part[0] not in "_*["]
    if "%" in signs:
        return Percentage(value)
    return Percentage(value / 100) if "%" in "".join(signs) else float(value)
