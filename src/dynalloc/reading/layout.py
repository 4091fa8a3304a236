"""Finding the table among titles, notes and other tables, and the names of its columns."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import pandas as pd

from .dates import date_column, is_date_title, month_number, plain, readings
from .numbers import Cell, is_missing, number, text
from .sheets import Sheet, is_value, read_sheets
from .source import Source

_UNIT = re.compile(r"[(\[]?(in )?(|[-%$€£¥]|percent|pct|decimal|fraction|units?|usd|eur|gbp|chf)[)\]]?")
_ADJUSTED = r"adj(usted)?( ?close)?|close adj(usted)?"
_CLOSE = r"close( last| price)?|closing price|schluss(kurs)?|dernier|cloture"
_OTHER_FIELDS = r"open|high|low|vol(ume|umen)?|eroffnung|hoch|tief"


@dataclass
class Block:
    """Consecutive rows that hold values, and the rows of text above them, both by row number."""

    sheet: Sheet
    above: dict[int, list[Cell]]
    body: dict[int, list[Cell]] = field(default_factory=dict)
    remarks: list[int] = field(default_factory=list)

    def frames(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The rows above and the body, padded to one width."""
        rows = {**self.above, **self.body}
        width = max(map(len, rows.values()))
        cells = pd.DataFrame([row + [""] * (width - len(row)) for row in rows.values()], list(rows), dtype=object)
        return cells.iloc[: len(self.above)], cells.iloc[len(self.above) :]

    def size(self) -> int:
        """About how many numbers it holds."""
        return sum(any(map(number, row)) * len(row) for row in self.body.values())

    def is_dated(self) -> bool:
        above, body = self.frames()
        return len(body) > 1 and any(dates_in(above, body, j) is not None for j in body)


def _blocks(sheet: Sheet) -> list[Block]:
    blocks = [Block(sheet, {})]
    margin = None  # where the last row of values starts, if it has several cells
    for row, cells in enumerate(sheet.rows, 1):
        filled = [j for j, cell in enumerate(cells) if cell != ""]
        if not filled:
            continue
        block, first = blocks[-1], text(cells[filled[0]])
        comment = first.startswith(("# ", "```")) and any(map(is_value, cells))
        if not comment and (any(map(is_value, cells)) or (block.body and all(map(is_missing, cells)))):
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
    """The first table with dates, or else the first sizeable one. Whatever else holds numbers is noted."""
    sheets = read_sheets(source)
    blocks = [block for sheet in sheets for block in _blocks(sheet)]
    if not blocks:
        hint = " If its cells are formulas, open it in a spreadsheet and save it again." if sheets[0].name else ""
        raise source.error(f"found no rows of numbers. It needs a row of names, then a row for each period.{hint}")
    largest = max(block.size() for block in blocks)
    dated = (block for block in blocks if (block.above or 2 * block.size() > largest) and block.is_dated())
    table = next(dated, None) or next(block for block in blocks if 2 * block.size() > largest)
    for sheet in sheets:
        rows = [row for block in blocks if block is not table and block.sheet is sheet for row in block.body]
        if sheet is table.sheet:
            source.left_out(rows, f"another table, or notes. The table read starts at row {min(table.body)}")
        elif rows:
            source.note(f"read the sheet {table.sheet.name!r} and left out {sheet.name!r}. Choose with sheet=.")
    source.left_out([row for row in table.remarks if row < max(table.body)], "text within the table")
    return table


def dates_in(above: pd.DataFrame, body: pd.DataFrame, j: int) -> pd.Series | None:
    """The readings of column `j`, if it holds dates."""
    titles = [cell for cell in [*above[j].iloc[-3:], body[j].iloc[0]] if cell != "" and not is_value(cell)]
    return date_column(body[j], any(map(is_date_title, titles)) if titles else j == 0 and len(above) > 0)


def is_numeric(cells: pd.Series) -> bool:
    """Whether at least half of the cells that hold anything hold a number."""
    filled = [cell for cell in cells if not is_missing(cell)]
    sample = filled[:: len(filled) // 100 + 1]
    return 0 < len(sample) <= 2 * sum(number(cell) is not None for cell in sample)


def header(above: pd.DataFrame, body: pd.DataFrame, numeric: list[int], source: Source) -> pd.DataFrame:
    """The one or two rows that name the `numeric` columns, with the names last.

    Names that are whole numbers, as some stock codes are, make the body's first row the header.
    """
    rows = above.map(text)
    named = (rows[numeric] != "").sum(axis=1)
    rows = rows.loc[: named[named == named.max()].index.max()] if len(rows) else rows
    if not len(rows) or 2 * named.max() < len(numeric):
        rows = body.iloc[:1].map(text)
        first = rows.iloc[0]
        across = [cell for cell in first if readings(cell)]
        if len(across) > 2 and len(across) >= len(numeric) - 1:
            raise source.error("the dates run across. Transpose the table: a row a period.", first.name)
        worded = any(not is_value(cell) for cell in first[numeric]) or first.drop(numeric).map(is_date_title).any()
        if not worded or any(number(cell) and not cell.isdigit() for cell in first):
            raise source.error("the columns have no names. Add a row of names above the numbers.", first.name)
    rows = rows.iloc[-2:]
    last = rows.iloc[-1][numeric]
    if len(rows) == 2 and (rows.iloc[0][numeric] != "").all():
        repeats = len(numeric) > 1 and last.nunique() == 1 and not re.fullmatch(_CLOSE, plain(last.iloc[0]))
        currencies = rows.iloc[0][numeric].is_unique and all(_UNIT.fullmatch(plain(cell)) for cell in last)
        if repeats or currencies:  # units, or one field's name under each entity's
            return rows.iloc[:1]
    if sum(bool(month_number(plain(cell))) for cell in last) >= 12:
        raise source.error("the months run across. Rearrange the table: a row a month.", last.name)
    return rows


def download(rows: pd.DataFrame, numeric: list[int], source: Source) -> dict[int, str] | None:
    """If the header is that of a price download, the column to read for each entity, and its name."""
    for at in reversed(range(len(rows))):
        fields = {j: " ".join(re.findall("[a-z]+", plain(rows.iloc[at][j]))) for j in rows}

        def having(pattern: str, fields: dict[int, str] = fields) -> list[int]:
            return [j for j in numeric if re.fullmatch(rf"([a-z]+ )?({pattern})", fields[j])]

        others = [j for j in fields if re.fullmatch(rf"([a-z]+ )?({_OTHER_FIELDS})", fields[j])]
        plain_closes = [j for j in numeric if re.fullmatch(f"{_ADJUSTED}|{_CLOSE}", fields[j])]
        if not (plain_closes and len(plain_closes) == len(numeric) or others and plain_closes or len(others) > 2):
            continue
        closes = having(_ADJUSTED) + having(_CLOSE) + having("price|last")
        tickers = rows.iloc[1 - at] if len(rows) == 2 else pd.Series("", rows.columns)
        if tickers[numeric[0]] and (tickers[numeric].ne("").all() or len(closes) > len(set(map(fields.get, closes)))):
            names = tickers.mask(tickers == "").ffill()  # a merged cell holds its text in its first column
        elif len(having(_CLOSE)) > 1 and len(set(closes)) > len(having(_ADJUSTED)) + 1:
            names = rows.iloc[at].str.replace(rf"(?i)[\W_]*({_ADJUSTED}|{_CLOSE})\W*$", "", regex=True)
        else:
            names = pd.Series(source.path.stem, rows.columns)
        best = {names[j]: j for j in reversed(closes)}
        if best:
            return {j: name for name, j in sorted(best.items(), key=lambda item: item[1])}
    return None
