"""Whether the numbers are of the kind that the user said, and their conversion to net returns."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from ..model.inputs import Array, Mask
from ..model.units import looks_like
from .dates import plain, spells
from .numbers import text
from .periods import Spacing
from .source import Source, listing

KINDS = ("returns", "percent", "gross", "prices", "log", "yield")
_CODES = np.array([-99.99, -99.9, -99, -999, -999.9, -999.99, -9999, -99999, 99.99, 999, 999.9, 999.99, 9999, 99999])
_ODDS = (
    r"p|p ?\(.*\)|(.*[ _])?(prob(\.|abilit.*|s)?|odds|likelihood|chance)([ _].*)?|success rate"
    r"|.*wahrscheinlichkeit|kans"
)
_LARGE = 'If such returns are true, write them with percent signs (900%), or as multiples (10) with kind="gross".'
_YIELD = 'If they are interest rates in percent a year, use kind="yield".'
_LOG = re.compile(
    r"\b(log|ln)[ -]?(ret|r\b|rend|rent|diff|chang|price)|\b(ret|rend|rent)\w*\W+(log|ln)\b|logar[iy]t"
    r"|continuous(ly)?[ -]compound|\bin logs?\b|\(logs?\)|\bstetige|对数|対数|логарифм"
)
_YEARLY = re.compile(r"yield|\bp\.? ?a\b|annual|per (annum|year)|\b(dgs|dtb|tb|gs)\d|fedfunds|sofr|sonia|[il]bor\b")
_RATE = re.compile(r"\brates?\b|zins|taux|\btas(a|so)\b|\brente\b")


@dataclass(frozen=True)
class _Column:
    """One entity's numbers as they were written, which of them have a percent sign, and their rows."""

    name: str
    values: Array
    signed: Mask
    rows: pd.Index
    cells: pd.DataFrame  # of all entities
    source: Source

    def refuse(self, bad: Mask, message: str) -> None:
        """Raise for the first bad cell, with its value at the start of the message."""
        if bad.any():
            row = self.rows[bad.argmax()]
            raise self.source.error(f"{text(self.cells.at[row, self.name])} {message}", row, self.name)

    def looks_like(self, finding: str, remedy: str) -> ValueError:
        """The error for a whole column that seems to be of another kind."""
        return self.source.error(
            f"values from {self.values.min():g} to {self.values.max():g} look like {finding}. {remedy}",
            column=self.name,
        )

    def at(self, position: int | np.integer) -> str:
        """Where in the file the value at this position stands."""
        return f"row {self.source.row(self.rows[position], self.name)}"


def convert(
    values: pd.DataFrame, units: pd.DataFrame, cells: pd.DataFrame, spacing: Spacing | None, source: Source
) -> pd.DataFrame:
    """Net returns, or prices if that is the kind. The odds pass through.

    `values` and `units` are what `read_numbers` made of the `cells`. `spacing` is None unless the dates are known.
    """
    result = np.array(values, float, order="F")
    bare = [0]  # the extremes of the numbers that have no percent sign
    for j, name in enumerate(values):
        signed = units[name].to_numpy() == "%" if name in units else np.zeros(len(values), bool)
        column = _Column(name, result[:, j], signed, values.index, cells, source)
        if name == source.probabilities:
            column.refuse(column.values < 0, "is not a probability. Correct it.")
            continue
        if name in units:
            _check_units(column, units[name].to_numpy())
        _check_codes(column)
        if source.prices:
            _check_prices(column)
        else:
            unsigned = column.values * ~signed
            bare += [unsigned.min(), unsigned.max()]
            result[:, j] = _net(column, spacing)
    largest = max(map(abs, bare))
    if source.kind == "percent" and largest < 0.5 and min(bare) < 0:
        source.note('as percentages, all returns are under 0.5%. If they are fractions, use kind="returns".')
    if source.kind == "yield" and 0 < largest < 0.2:
        source.note("all yields are under 0.2% a year. If 0.05 means 5%, write them in percent.")
    return pd.DataFrame(result, values.index, values.columns, copy=False)


def doubt_logarithms(names: Iterable[str], captions: Iterable[str], source: Source) -> None:
    """Note where one of the columns' `names`, or of the `captions` such as a title, speaks of logarithms."""

    def says(title: str) -> bool:
        words = plain(re.sub("_|(?<=[a-z])(?=[A-Z])", " ", title))
        return bool(_LOG.search(words)) and " LN " not in title  # " LN " is London

    named = [name for name in names if says(name) or re.search(r"(?<![a-zA-Z])([lL]og|ln)(?![a-z])", name)]
    if source.kind != "log" and (found := named or list(filter(says, captions))):
        remedy = "Give the prices themselves." if source.prices else 'If so, use kind="log".'
        source.note(f"{listing(found, 3)} may mean that these are logarithms, which is not how they are read. {remedy}")


def without_codes(values: pd.DataFrame, source: Source) -> pd.DataFrame:
    """A history with NaN for the codes that stand before an entity starts, or in a run after it ends.

    The zero to which a price falls stays, since it is a total loss.
    """
    codes = np.minimum(_CODES, 0) if source.prices else _CODES
    numbers = values.to_numpy(copy=True)
    for column in compress(numbers.T, np.isin(numbers[0], codes) | np.isin(numbers[-1], codes)):
        absent = np.isin(column, codes) | np.isnan(column)
        before = np.logical_and.accumulate(absent)
        after = np.logical_and.accumulate(absent[::-1])[::-1]
        lost = (column == 0) & ~np.roll(absent, 1)
        column[before | (after & ~lost & (after.sum() > 1))] = np.nan  # a last -99 alone may be a true loss
    return pd.DataFrame(numbers, values.index, values.columns, copy=False)


def is_odds_title(name: str) -> bool:
    """Whether a column of odds might bear this name."""
    return spells(name, _ODDS)


def add_up(odds: pd.Series | Array) -> bool:
    """Whether the numbers could be rounded odds, as fractions or in percent."""
    return bool(odds.min() >= 0 and np.isclose(odds.sum(), [1, 100], rtol=0.02).any())


def _check_units(column: _Column, units: np.ndarray) -> None:
    """Refuse a sign of currency or of percent that belies the kind, or that only some of the cells have."""
    kind = column.source.kind
    unit, other = ("%", "returns") if kind == "prices" else ("$", "prices")
    column.refuse(units == unit, f'is written as one of the {other} would be. Read them with kind="{other}".')
    if {"%", ""} <= set(units):
        # A bare number among percentages is a fraction in a workbook, and in percent in text.
        clash = np.array(
            [
                isinstance(cell, str) != (kind in ("percent", "yield"))
                for cell in column.cells.loc[column.rows, column.name]
            ]
        )
        message = "has no percent sign, though others in its column do. Write them all in the same way."
        column.refuse(clash & (units == "") & (column.values != 0), message)


def _check_codes(column: _Column) -> None:
    """Refuse a code for a missing value."""
    values = column.values
    if np.abs(values).max() < 99:  # the quick answer, since no code is smaller
        return
    prices = column.source.prices
    coded = np.isin(values, _CODES) & ~column.signed
    for i in np.flatnonzero(coded & (values > 0) & prices):  # 99.99 is a price, unless far above its neighbours
        coded[i] = values[i] > 5 * np.median(values[max(i - 2, 0) : i + 3])
    way_in = "" if prices else " If it is a true return, write the column with percent signs."
    column.refuse(
        coded,
        "is a code for a missing value. "
        f"Put in the true value, or leave the cell empty if the entity had not started.{way_in}",
    )


def _check_prices(column: _Column) -> None:
    """Refuse what cannot be a price, and note a total loss, a price that stops, a split, and gross returns."""
    prices = column.values
    note = column.source.note
    if prices[-1] == 0:
        note(
            f"{column.name!r} falls to zero at {column.at(-1)}, which is read as a total loss. "
            "If 0 only means that there is no price, leave the cell empty."
        )
        prices = prices[:-1]
    column.refuse(
        prices <= 0,
        "cannot be a price, unless it is a total loss that ends the history. "
        'Correct it, or if these are returns, read them with kind="returns" or kind="percent".',
    )
    growth = prices[1:] / prices[:-1]
    moves = np.flatnonzero(growth != 1)
    if len(moves) > 2 and len(growth) - moves[-1] > 4 * np.diff(moves).max():  # four times its longest pause
        note(
            f"{column.name!r} stops moving at {column.at(moves[-1] + 1)}, so it looks safer than it was. "
            "If that price is stale, leave the later cells empty."
        )
    if (jumps := _splits(growth)).any():
        note(
            f"the price of {column.name!r} changes by a factor of {growth[jumps][0]:.3g} at "
            f"{column.at(jumps.argmax() + 1)}. Check for a split or a slip: prices must be adjusted for splits."
        )
    elif len(prices) > 11 and abs(prices.mean() - 1) < 0.1 and np.diff(prices).var() > 1.5 * prices.var():
        note(f'{column.name!r} hovers about 1, as gross returns do. If it is that, use kind="gross".')


def _splits(growth: Array) -> Mask:
    """The changes that are far beyond the usual ones, and by a factor of about 2 or more, or near 3/2 or 4/3."""
    sizes = np.abs(np.log(growth))
    if sizes.max(initial=0) < np.log(1.3):
        return np.zeros(len(growth), bool)
    spread = 1.5 * np.quantile(sizes, 0.5, method="lower")  # a standard deviation that the splits do not inflate
    near = np.abs(sizes[:, None] - np.log([3 / 2, 4 / 3])).min(axis=1) < 2 * spread + 0.005
    return (sizes > np.log(4)) | ((sizes > np.log(1.75)) & (sizes > 4 * spread)) | (near & (sizes > 12 * spread))


def _net(column: _Column, spacing: Spacing | None) -> Array:
    """Net returns. What is far more likely to be another kind is refused; percent signs vouch for any size."""
    kind = column.source.kind
    values = column.values
    bare = not column.signed.any()
    # No entity's typical move is as large as this: 5% a day, 29% a month, 100% a year or in a scenario.
    limit = min(1.0, (spacing.days / 365) ** 0.5) if spacing else 1.0
    if kind == "log":
        if (bare and np.median(np.abs(values)) > limit) or values.max() > 20:
            raise column.looks_like("percentages or prices", "Log returns are fractions, or have percent signs.")
        return np.expm1(values)

    net = (
        values - 1
        if kind == "gross"
        else values
        if kind == "returns"
        else np.where(column.signed, values, values / 100)
    )
    has_odds = bool(column.source.probabilities)
    history = spacing or (len(net) > 11 and not has_odds)
    if history or bare or kind == "gross":
        column.refuse(
            net < -1,
            "would be a loss of more than everything. "
            'Correct it, or say how a gain of 5% is written: kind="returns" for 0.05, or kind="percent" for 5.',
        )
    if kind == "yield":
        if not spacing:
            raise column.source.error(
                "a yield is for a year, so the length of a row must be known. "
                "Add a column of dates such as 2024-01-31, or give dayfirst=."
            )
        if bare and np.median(net) > 0.75:
            raise column.looks_like("prices", 'Use kind="prices", or write the yields with percent signs.')
        return np.expm1(np.log1p(net) / spacing.a_year)
    if kind == "gross" and values.max() < 0.5:
        raise column.looks_like("net returns", 'Read them with kind="returns".')
    fractions = bare and kind == "returns"
    least = net.min() if history and bare else 0
    finding = fractions and looks_like(net, has_odds, limit, bool(spacing))
    if finding or least > limit / 2:
        remedy = f'Say what they are, with kind="prices", kind="gross" or kind="percent". {_YIELD} {_LARGE}'
        raise column.looks_like(finding or "prices", remedy)

    # What is merely unusual is read as given.
    name = column.name
    note = column.source.note
    if least > limit / 8:
        note(f'{name!r} gains {least:.1%} or more in every row. For prices, use kind="prices". {_YIELD}')
    elif spacing and _are_yields(name, net, spacing):
        note(f"read {name!r} as steady returns of about {net.mean():.2%} a {spacing.name}. {_YIELD}")
    elif fractions and re.search(r"(?i)[(\[](in )?(%|percent|pct)[)\]]|[ _](%|percent|pct)$", name):
        note(f'read {name!r} as fractions, despite its name. If 5 means 5%, use kind="percent".')
    elif net.max() > (1 if fractions and not has_odds else 2) and (spacing or fractions):
        note(f"read {name!r} at {column.at(net.argmax())} as a gain of {net.max():.0%}.")
    return net


def _are_yields(name: str, net: Array, spacing: Spacing) -> bool:
    """Whether the numbers change as slowly as interest rates, and are too high, or so named, to be a period's own.

    The yardstick is the US bill, whose monthly returns came to 11% a year from 1979 to 1982, and never to 18%.
    """
    if spacing.a_year < 2 or len(net) < 4 or np.abs(np.diff(net)).mean() >= 0.25 * np.abs(net).mean():
        return False
    usual, high = np.quantile(np.abs(net), [0.5, 0.9]) * spacing.a_year
    title = plain(name).replace("_", " ")
    return bool(usual > (0.06 if _RATE.search(title) else 0.12) or high > 0.18 or _YEARLY.search(title))
