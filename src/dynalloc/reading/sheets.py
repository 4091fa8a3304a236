"""From a file's bytes to rows of cells, whatever its format, encoding and separator."""

from __future__ import annotations

import codecs
import csv
import io
import re
import warnings
from datetime import date
from typing import Any, NamedTuple

from .dates import readings
from .numbers import Cell, Percentage, number
from .source import Source, listing

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAVE_AGAIN = "Save the table as CSV or .xlsx."


class Sheet(NamedTuple):
    """Rows of cells. A text file is one sheet with no name. `mark` is the decimal mark usual in such a file."""

    name: str
    rows: list[list[Cell]]
    mark: str = "."


def is_value(cell: Cell) -> bool:
    """Whether the cell is a number or a date."""
    return not isinstance(cell, str) or bool(number(cell) or readings(cell))


def read_sheets(source: Source) -> list[Sheet]:
    """The sheets to search for a table. The file's content decides its format, whatever its name."""
    data = source.path.read_bytes()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise source.error(f"this is an old .xls workbook, or one locked by a password. {_SAVE_AGAIN}")
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, source)
    if source.sheet is not None:
        raise source.error("this is not a workbook, so it has no sheets. Leave out sheet=.")
    content = _decode(data, source)
    if not content.strip():
        raise source.error("the file is empty. Save or download it again.")
    if re.search("[\0-\x08]", content) or content.lstrip().startswith(("<!", "<html", "<?xml", "{", "%PDF")):
        raise source.error(f"this is not a table in text or an .xlsx workbook. {_SAVE_AGAIN}")
    try:
        separator = _separator(content)
        return [Sheet("", _split(content, separator), "," if separator == ";" else ".")]
    except csv.Error as error:
        raise source.error(f"this cannot be read as CSV ({error}). Look for a quote that is never closed.") from None


def _decode(data: bytes, source: Source) -> str:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if not marked and 4 * data[:200].count(0) > len(data[:200]):  # UTF-16 without its mark
        marked = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    encoding = source.encoding or marked
    try:
        return data.decode(encoding or "utf-8").replace("\ufeff", "")
    except (UnicodeError, LookupError):
        if encoding:
            raise source.error(f"this is not text in {encoding!r}. Check encoding=, or save it as UTF-8.") from None
    source.note('not UTF-8, so read as Windows-1252. If names look wrong, pass another, such as encoding="cp1251".')
    return data.decode("cp1252", errors="replace")


def _tidy(cell: str) -> str:
    return " ".join(cell.replace("\u200b", "").replace("\u200e", "").replace("\x1a", "").split())


def _split(content: str, separator: str) -> list[list[Cell]]:
    reader = csv.reader(io.StringIO(content, newline=None), delimiter=separator, skipinitialspace=True)
    rows = list(reader)
    if any(cell.count("\n") > 1 and cell.count(separator) > 1 and is_value(_tidy(cell.split(separator)[-1]))
           for row in rows for cell in row if "\n" in cell):  # fmt: skip
        raise csv.Error("one cell holds several rows")
    return [[_tidy(cell) for cell in row] for row in rows]


def _separator(content: str) -> str:
    """The separator under which most cells with digits are numbers or dates. The header's use of it breaks a tie.

    `csv.Sniffer` is misled by title rows and decimal commas.
    """
    head = "\n".join(content.splitlines()[:100])

    def merit(separator: str) -> tuple[float, int]:
        rows = [
            [_tidy(c) for c in row] for row in csv.reader(head.split("\n"), delimiter=separator, skipinitialspace=True)
        ]
        cells = [is_value(cell) for row in rows for cell in row if re.search(r"\d", cell)]
        names = [len(row) for row in rows if not any(map(is_value, row))]
        return round(sum(cells) / max(len(cells), 1), 1), max(names, default=0) * (separator in head) or 1

    best = max(";\t|,", key=merit)
    if merit(best)[0] == 0:
        return " "
    return best if best in head or "," in head else ","


def _workbook(data: bytes, source: Source) -> list[Sheet]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = []
            for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
                sheet.reset_dimensions()  # some programs record them wrongly
                sheets.append(Sheet(sheet.title, [[_cell(cell) for cell in row] for row in sheet.iter_rows()]))
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise source.error(f"this is a damaged workbook, or another kind of archive. {_SAVE_AGAIN}") from error
    chosen = [sheet for sheet in sheets if source.sheet in (None, sheet.name)]
    if not chosen:
        raise source.error(f"there is no sheet {source.sheet!r}. Choose from {listing(s.name for s in sheets)}.")
    return chosen


def _cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else _tidy(str(value))
    if "%" not in cell.number_format:
        return float(value)
    scaled = "%" in re.sub(r'"[^"]*"|[\\_].', "", cell.number_format)  # a quoted sign is shown without scaling
    return Percentage(value if scaled else value / 100)
