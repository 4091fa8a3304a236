"""Numbers as people write them: signs, brackets, currencies, per cents, thousands separators and decimal commas."""

from __future__ import annotations

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from .source import Source


class Percentage(float):
    """A workbook's number that is shown with a percent sign. Its value is the fraction."""


Cell = str | float

_MISSING = re.compile(r"|[-–—.?*:]+|n\.?[/ ]?[ad]\.?|nan|null|none|missing|<na>|#(n/?[av].*|\S+[!?])", re.I)
_CURRENCY = re.compile(r"[A-Z]{0,2}[$€£¥₹₩₽₺₪]|USD|EUR|GBP|CHF|JPY|CAD|AUD|CNY|INR|SEK|NOK|DKK|PLN|kr\.?|zł|Fr\.")
_SIGNED = re.compile(r"\((?P<a>.+)\)|-(?P<b>.+)|(?P<c>.+)-|\+?(?P<plus>.+)")
_DIGITS = {
    ".": re.compile(r"(?=\.?\d)(\d*|[1-9]\d{0,2}((,\d\d)*,\d{3}|([, ']\d{3})+))(\.\d*)?([eE][-+]?\d+)?"),
    ",": re.compile(r"(?=,?\d)(\d*|[1-9]\d{0,2}([. ']\d{3})+)(,\d*)?([eE][-+]?\d+)?"),
}
_TYPOGRAPHY = str.maketrans("−–‐’", "---'")


class Number(NamedTuple):
    """A cell's value under each decimal mark that it allows, and its unit: "%", "$" for any currency, or none."""

    readings: dict[str, float]
    unit: str


def text(cell: Cell) -> str:
    """The cell as it would be typed."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def is_missing(cell: Cell) -> bool:
    """Whether the cell is blank or says that it has no value."""
    return isinstance(cell, str) and _MISSING.fullmatch(cell) is not None


def number(cell: Cell) -> Number | None:
    """What the cell can mean as a number, or None."""
    if isinstance(cell, str):
        return _spelled(cell)
    return Number({".": cell, ",": cell}, "%" if isinstance(cell, Percentage) else "")


@lru_cache(maxsize=1 << 15)
def _spelled(cell: str) -> Number | None:
    bare, currencies = _CURRENCY.subn("", unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY))
    unit = "%" if "%" in bare else "$" if currencies else ""
    signed = _SIGNED.fullmatch(bare.replace("%", "", 1).strip())
    if not signed:
        return None
    digits = signed[signed.lastgroup or 0].strip()
    scale = (1 if signed.lastgroup == "plus" else -1) * (100 if unit == "%" else 1)
    readings = {
        mark: float(re.sub(rf"[^\d{mark}eE+-]", "", digits).replace(mark, ".")) / scale
        for mark, pattern in _DIGITS.items()
        if pattern.fullmatch(digits)
    }
    return Number(readings, unit) if readings and all(map(math.isfinite, readings.values())) else None


def read_numbers(cells: pd.DataFrame, source: Source, usual_mark: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The values (NaN where missing) and units of a table of cells.

    A column's own cells settle its decimal mark, and failing that the other columns'.
    """
    parsed = {name: [_parse(cell, row, name, source) for row, cell in cells[name].items()] for name in cells}
    votes = {name: [next(iter(n.readings)) for n in parsed[name] if len(n.readings) == 1] for name in cells}
    overall = {mark for marks in votes.values() for mark in marks}
    values = {}
    for name, column in parsed.items():
        if source.decimal:
            mark = source.decimal
        elif votes[name]:
            mark = max(".,", key=votes[name].count)
        else:
            mark = next(iter(overall)) if len(overall) == 1 else _settle(column, cells[name], source, usual_mark)
        for row, entry in zip(cells.index, column, strict=True):
            if mark not in entry.readings:
                message = f"{cells.at[row, name]!r} does not fit the decimal mark {mark!r}. Use one mark throughout."
                raise source.error(message, row, name)
        values[name] = [entry.readings[mark] for entry in column]
    units = {name: [entry.unit for entry in column] for name, column in parsed.items()}
    return pd.DataFrame(values, cells.index, dtype=float), pd.DataFrame(units, cells.index)


def _parse(cell: Cell, row: int, name: str, source: Source) -> Number:
    found = number(math.nan if is_missing(cell) else cell)
    if not found and name == source.probabilities and (ratio := re.fullmatch(r"(\d+) ?/ ?([1-9]\d*)", text(cell))):
        found = number(int(ratio[1]) / int(ratio[2]))
    if not found:
        raise source.error(f"{cell!r} is not a number. Correct it, or choose other columns with columns=.", row, name)
    return found


def _settle(column: list[Number], cells: pd.Series, source: Source, usual_mark: str) -> str:
    """The decimal mark of a column in which every cell, like 1,234, allows both."""
    point, comma = (np.array([entry.readings[mark] for entry in column]) for mark in ".,")
    doubtful = cells[np.abs(point - comma) > 0]
    if doubtful.empty or (all(usual_mark in cell for cell in doubtful) and source.kind != "prices"):
        return usual_mark
    if source.kind == "prices":  # the wrong mark either changes no return or makes a price jump a thousandfold
        return "." if np.nanmax(point) * np.nanmin(comma) <= np.nanmax(comma) * np.nanmin(point) else ","
    message = f'{doubtful.iloc[0]!r} can be read in two ways. Name the decimal mark with decimal="." or decimal=",".'
    raise source.error(message, doubtful.index[0], cells.name)
