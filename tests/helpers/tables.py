"""One made-up table, and ways to save it."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd

NAMES = ["Oak", "Érable", "Pine & Co"]
DAYS = pd.date_range("2018-10-31", periods=16, freq="ME")
PRICES = (np.random.default_rng(5).normal(1.01, 0.04, (16, 3)).cumprod(axis=0) * [980, 12_500, 40]).round(2)
RETURNS = np.random.default_rng(6).normal(0.01, 0.04, (16, 3)).round(4)


def rows(values=RETURNS, number=str, date="{:%Y-%m-%d}".format):
    return [["Date", *NAMES], *([date(day), *map(number, row)] for day, row in zip(DAYS, values.tolist(), strict=True))]


def as_text(table, **dialect):
    stream = io.StringIO()
    csv.writer(stream, **{"lineterminator": "\n", **dialect}).writerows(table)
    return stream.getvalue()


def edited(row, column, cell, table=None):
    """The table with one cell changed. Rows count from 1, as in a spreadsheet."""
    table = [list(cells) for cells in table or rows()]
    table[row - 1][column] = cell
    return table


def workbook(sheets, number_format="General"):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
        for cell in (cell for row in sheet for cell in row if isinstance(cell.value, float)):
            cell.number_format = number_format
    book.save(stream)
    return stream.getvalue()


def assert_table(result, values=RETURNS, names=NAMES):
    assert list(result) == names
    np.testing.assert_allclose(result, values, atol=1e-12)


CLEAN = as_text(rows())
CELLS = rows(number=float, date=pd.Timestamp.to_pydatetime)
