"""Finding the table among titles, notes and other tables, and the names of its columns."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, compress, count, filterfalse, islice

import numpy as np
import pandas as pd

from .dates import date_column, is_date_title, is_value, month_number, plain, readings, spells
from .downloads import CLOSE, UNIT, download  # noqa: F401  (also imported from here)
from .numbers import Cell, is_missing, is_number, text
from .sheets import Sheet, read_sheets
from .source import Columns, Source, check_cells


@dataclass(eq=False)
class Block:
    """Consecutive rows that hold values, and the rows of text above them, both by row number."""

    sheet: Sheet
    above: dict[int, list[Cell]]
    body: dict[int, list[Cell]] = field(default_factory=dict)
    remarks: list[int] = field(default_factory=list)
    bulk: pd.DataFrame = field(default_factory=pd.DataFrame)  # further rows of the body, which pandas parsed

    def frames(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The rows above and the body, padded to one width."""
        return self._frames

    @cached_property
    def _frames(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        rows = self.above | self.body
        width = max(*map(len, rows.values()), self.bulk.shape[1])
        check_cells(0, len(rows) * width)
        grid = np.array([row + [""] * (width - len(row)) for row in rows.values()], object)
        cells = pd.DataFrame(grid, list(rows), dtype=object)
        above = cells.iloc[: len(self.above)]
        body = cells.iloc[len(self.above) :]
        return above, body if self.bulk.empty else _with_bulk(body, self.bulk, self.sheet.mark)

    def rows(self) -> list[int]:
        """The numbers of the body's rows."""
        return [*self.body, *self.bulk.index]

    def size(self) -> int:
        """About how many numbers it holds."""
        size = sum(any(map(is_number, row)) * len(row) for row in self.body.values())
        return size + self.bulk.size if size else 0

    def is_dated(self) -> bool:
        """Whether it has a column of dates."""
        above, body = self.frames()
        return len(body) > 1 and any(dates_in(above, body, j) is not None for j in body)


def _with_bulk(ends: pd.DataFrame, bulk: pd.DataFrame, mark: str) -> pd.DataFrame:
    """All rows in order. A column stays one of floats if its cells at the table's ends are plain numbers too."""
    simple = re.compile(rf"-?(0|[1-9]\d{{0,14}}|(?=[{mark}]\d))([{mark}]\d+)?([eE][-+]?\d\d?)?").fullmatch
    columns = {}
    top = ends.index.searchsorted(bulk.index[0])
    index = pd.Index(np.insert(ends.index, top, bulk.index))
    for j, outer in enumerate(ends.to_numpy().T):
        middle = bulk[j].to_numpy() if j in bulk else np.full(len(bulk), "", object)
        if middle.dtype == float and all(simple(cell) or is_missing(cell) for cell in outer):
            outer = np.array([np.nan if is_missing(cell) else float(cell.replace(mark, ".")) for cell in outer])
        cells = np.concatenate([outer[:top], middle, outer[top:]])
        columns[j] = cells if cells.dtype == float else pd.Series(cells, index, object)
    return pd.DataFrame(columns, index)


def _blocks(sheet: Sheet) -> list[Block]:
    blocks = [Block(sheet, {})]
    margin = None  # where the last row of values starts, if it has several cells
    resumed = None if sheet.bulk is None else sheet.bulk.index[0]
    for row in sorted(filter(None, {*compress(count(1), sheet.rows), resumed})):  # the bulk's rows are empty
        cells = sheet.rows[row - 1]
        if row == resumed:
            blocks[-1].bulk = sheet.bulk
        if not (filled := [j for j, cell in enumerate(cells) if cell != ""]):
            continue
        block = blocks[-1]
        valued = any(map(is_value, cells))
        comment = valued and text(cells[filled[0]]).startswith(("# ", "```"))
        if not comment and (valued or (block.body and all(map(is_missing, cells)))):
            block.body[row] = cells
            margin = filled[0] if len(filled) > 1 else None
        elif block.body and (comment or filled == [margin]):
            block.remarks.append(row)
        elif block.body:
            blocks.append(Block(sheet, {row: cells}))
        elif not comment:
            block.above[row] = cells
    return [block for block in blocks if block.size()]


def find_table(source: Source) -> Block:
    """The first table with dates, or else the first sizeable one. Whatever else holds numbers is noted.

    A hidden sheet is read only if no visible one has rows of numbers.
    """
    sheets = read_sheets(source, in_bulk=True)
    blocks = [block for sheet in sheets for block in _blocks(sheet)]
    if not blocks:
        raise source.error("found no rows of numbers. It needs a row of names, then a row for each period.")
    visible = [block for block in blocks if not block.sheet.hidden]
    shown = visible if any(len(block.body) > 1 for block in visible) else blocks
    largest = max(map(Block.size, shown))
    sizeable = [block for block in shown if 2 * block.size() > largest]
    dated = (block for block in shown if len(shown) > 1 and (block.above or block in sizeable) and block.is_dated())
    table = next(dated, sizeable[0])
    if table.sheet.hidden and not source.sheet:
        source.note(f"read the hidden sheet {table.sheet.name!r}, since no other holds a table.")
    for sheet in sheets:
        rows = [row for block in blocks if block is not table and block.sheet is sheet for row in block.rows()]
        if sheet is table.sheet:
            source.left_out(rows, f"another table, or notes. The table read starts at row {min(table.body)}")
        elif rows:
            source.note(f"read the sheet {table.sheet.name!r} and left out {sheet.name!r}. Choose with sheet=.")
    source.left_out([row for row in table.remarks if row < next(reversed(table.body))], "text within the table")
    return table


def dates_in(above: pd.DataFrame, body: pd.DataFrame, j: int) -> pd.Series | None:
    """The readings of column `j`, if it holds dates."""
    cells = body[j]
    titles = [cell for cell in [*above.to_numpy()[-3:, j], cells.to_numpy()[0]] if cell != "" and not is_value(cell)]
    return date_column(cells, any(map(is_date_title, titles)) if titles else j == 0 and len(above) > 0)


def is_numeric(cells: pd.Series) -> bool:
    """Whether at least half of the cells that hold anything hold a number."""
    values = cells.to_numpy()
    if values.dtype == float:
        return not np.isnan(values).all()
    spread = values[:: len(values) // 100 + 1]
    known = filterfalse(is_missing, chain(spread, values))  # a sparse column needs all its cells
    numbers = list(map(is_number, islice(known, len(spread))))
    return 0 < len(numbers) <= 2 * sum(numbers)


def header(above: pd.DataFrame, body: pd.DataFrame, numeric: Columns, source: Source) -> pd.DataFrame:
    """The one or two rows that name the `numeric` columns, with the names last.

    Names that are whole numbers, as some stock codes are, make the body's first row the header.
    """
    named = (above[numeric] != "").sum(axis=1)
    if 2 * named.max() >= len(numeric):
        rows = above.loc[: named.iloc[::-1].idxmax()]
    else:
        rows = body.iloc[:1].map(text)
        first = rows.iloc[0]
        across = [cell for cell in first if readings(cell) and (not is_number(cell) or cell[:4].isdigit())]
        if len(across) > 2 and len(across) >= len(numeric) - 1:
            raise source.error("the dates run across. Transpose the table: a row a period.", first.name)
        worded = any(not is_value(cell) for cell in first[numeric]) or first.drop(numeric).map(is_date_title).any()
        if not worded or any(is_number(cell) and not cell.isdigit() for cell in first):
            raise source.error("the columns have no names. Add a row of names above the numbers.", first.name)
    rows = rows.iloc[-2:]
    last = rows.iloc[-1][numeric]
    top = rows.iloc[0]
    if len(rows) == 2 and all(top[numeric]):
        distinct = top[rows.iloc[1] != ""].is_unique
        repeats = distinct and last.nunique() == 1 < len(numeric) and not spells(last.iloc[0], CLOSE)
        currencies = top[numeric].is_unique and all(UNIT.fullmatch(plain(cell)) for cell in last)
        if repeats or currencies:  # units, or one field's name under each entity's
            return rows.iloc[:1]
    if sum(bool(month_number(plain(cell))) for cell in last) >= 12:
        raise source.error("the months run across. Rearrange the table: a row a month.", last.name)
    return rows
