"""Whether the numbers are of the kind that the user said, and their conversion to net returns."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from .dates import plain
from .periods import Spacing
from .source import Source

KINDS = ("returns", "percent", "gross", "prices")
_CODES = [-99.99, -99.9, -99, -999, -999.9, -999.99, -9999, -99999, 99.99, 999, 999.9, 999.99, 9999, 99999]
_ODDS = re.compile(r"p|prob(\.|abilit.*|s)?( .*)?|odds|likelihood|chance|wahrscheinlichkeit")
_LARGE = 'If such returns are true, write them with percent signs (900%), or as multiples (10) with kind="gross".'


def convert(
    values: pd.DataFrame, units: pd.DataFrame, cells: pd.DataFrame, spacing: Spacing | None, source: Source
) -> pd.DataFrame:
    """Net returns, or prices if that is the kind. The odds pass through."""
    entities = [name for name in values if name != source.probabilities]
    if source.probabilities in values:
        _check_odds(values[source.probabilities], source)
    result = values.copy()
    for name in entities:
        column, signed = values[name], units[name] == "%"
        if source.columns is None and not source.probabilities and is_odds_title(name) and add_up(column):
            raise source.error(f'these look like odds. Say so with probabilities="{name}".', column=name)
        _check_units(column, units[name], cells[name], source)
        _check_codes(column[~signed], source)
        if source.kind == "prices":
            _check_prices(column, source)
            continue
        net = column.where(signed, column / 100) if source.kind == "percent" else column - (source.kind == "gross")
        _check_returns(column, net, bool(signed.any()), spacing, source)
        result[name] = net
    bare = values[entities].where(units[entities] == "")
    if source.kind == "percent" and bare.abs().max().max() < 0.5 and bare.min().min() < 0:
        source.note('as percentages, all returns are under 0.5%. If they are fractions, use kind="returns".')
    return result


def is_odds_title(name: str) -> bool:
    """Whether a column of odds might bear this name."""
    return _ODDS.fullmatch(plain(name)) is not None


def add_up(odds: pd.Series) -> bool:
    """Whether the numbers could be rounded odds, as fractions or in percent."""
    return bool(odds.min() >= 0 and np.isclose(odds.sum(), [1, 100], rtol=0.02).any())


def _refuse(column: pd.Series, bad: pd.Series, source: Source, message: str) -> None:
    """Raise for the first bad cell, with its value at the start of the message."""
    if bad.any():
        raise source.error(f"{column[bad].iloc[0]:g} {message}", bad.idxmax(), column.name)


def _check_odds(odds: pd.Series, source: Source) -> None:
    _refuse(odds, odds < 0, source, "is not a probability. Correct it.")
    if not add_up(odds):
        source.note(f"the odds in {odds.name!r} add up to {odds.sum():g}, not to 1.")


def _check_units(column: pd.Series, units: pd.Series, cells: pd.Series, source: Source) -> None:
    unit, kind = ("%", "returns") if source.kind == "prices" else ("$", "prices")
    _refuse(column, units == unit, source, f'is written as one of the {kind} would be. Read them with kind="{kind}".')
    if (units == "%").any():  # a bare number among percentages is a fraction in a workbook, and in percent in text
        clash = cells[column.index].map(lambda cell: isinstance(cell, str) != (source.kind == "percent"))
        message = "has no percent sign, though others in its column do. Write them all in the same way."
        _refuse(column, clash & (units == "") & (column != 0), source, message)


def _check_codes(column: pd.Series, source: Source) -> None:
    coded = column.isin(_CODES)
    if source.kind == "prices":  # 99.99 is a price like any other, unless it is far above its neighbours
        coded &= (column < 0) | (column > 5 * column.rolling(5, center=True, min_periods=1).median())
    remedy = "Put in the true value, or leave the cell empty if the entity had not started."
    way_in = "" if source.kind == "prices" else " If it is a true return, write the column with percent signs."
    _refuse(column, coded, source, f"is a code for a missing value. {remedy}{way_in}")


def _check_prices(column: pd.Series, source: Source) -> None:
    remedy = 'Correct it, or if these are returns, read them with kind="returns" or kind="percent".'
    _refuse(column, column <= 0, source, f"cannot be a price. {remedy}")
    growth = (column / column.shift()).dropna()
    jumps = growth[(growth > 4) | (growth < 0.25)]
    if len(jumps):
        where = f"{column.name!r} changes by a factor of {jumps.iloc[0]:.3g} at row {jumps.index[0]}"
        source.note(f"the price of {where}. Check for a split or a slip.")
    elif len(column) >= 12 and abs(column.median() - 1) < 0.1 and column.diff().var() > 1.5 * column.var():
        source.note(f'{column.name!r} hovers about 1, as gross returns do. If it is that, use kind="gross".')


def _check_returns(column: pd.Series, net: pd.Series, signed: bool, spacing: Spacing | None, source: Source) -> None:
    """Refuse what is far more likely to be another kind of number. Percent signs vouch for any size."""
    # No entity's typical move is as large as this: 5% a day, 29% a month, 100% a year or in a scenario.
    limit = min(1.0, (spacing.days / 365) ** 0.5) if spacing else 1.0
    history = spacing is not None or (len(column) > 11 and not source.probabilities)

    def refuse(finding: str, remedy: str) -> ValueError:
        where = f"values from {column.min():g} to {column.max():g} look like {finding}"
        return source.error(f"{where}. Read them with {remedy}", column=column.name)

    if source.kind == "gross":
        message = 'cannot be a gross return. For net returns use kind="returns" or kind="percent".'
        _refuse(column, column < 0, source, message)
        if column.max() < 0.5:
            raise refuse("net returns", 'kind="returns".')
    elif source.kind == "returns" and not signed:
        message = 'would be a loss of more than everything. If these are percentages, read them with kind="percent".'
        _refuse(column, net < -1, source, message)
        if net.min() >= 0 and net.mean() > limit / 2:
            finding = "prices, gross returns or percentages"
            raise refuse(finding, f'kind="prices", kind="gross" or kind="percent". {_LARGE}')
        venture = spacing is None and (net.min() == -1 or (source.probabilities and net.min() < 0))
        if net.abs().quantile(0.5, interpolation="lower") > limit and not venture:
            raise refuse("percentages", f'kind="percent". {_LARGE}')
    elif history or not signed:
        _refuse(100 * net, net < -1, source, "percent would be a loss of more than everything. Correct it.")
    if history and not signed and net.min() > limit / 2:
        raise refuse("prices", 'kind="prices". If such returns are true, write them with percent signs.')
    bare_fractions = source.kind == "returns" and not signed
    if history and not signed and net.min() > limit / 8:
        source.note(f'{column.name!r} gains {net.min():.1%} or more in every row. For prices, use kind="prices".')
    elif bare_fractions and re.search(r"(?i)[(\[](in )?(%|percent|pct)[)\]]|[ _](%|percent|pct)$", column.name):
        source.note(f'read {column.name!r} as fractions, despite its name. If 5 means 5%, use kind="percent".')
    elif net.max() > (1 if bare_fractions and not source.probabilities else 2) and (spacing or bare_fractions):
        source.note(f"read {column.name!r} at row {net.idxmax()} as a gain of {net.max():.0%}.")
