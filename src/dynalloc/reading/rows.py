"""Which rows of a table are data: not totals, holidays, or rows in which an entity has not started."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from .dates import spells
from .kinds import add_up
from .numbers import is_missing, is_number, roughly, text
from .periods import spacing_of
from .source import Columns, Source, listing

_TOTAL = (
    r"(grand |sub-?)?total\b(?! (loss|fail|write)).*|sum(me)?|gesamt|st(an)?d.*dev.*|std\.?|variance|volatility|count"
)
_AVERAGE = r"(mean|average|avg|expected|median|min(imum)?|max(imum)?)( return| value)?|mittelwert"


def dated_rows(body: pd.DataFrame, dated: pd.Series, cells: pd.Series, source: Source) -> pd.DataFrame:
    """The rows of `body` with a date. Others may stand above or below them, and totals between them.

    `dated` has the readings of the `cells` that hold the dates.
    """
    good = dated[body.index].astype(bool)
    if good.all():
        return body
    inside = good.cummax() & good[::-1].cummax()
    for row, cell in cells[~good].map(text).items():
        if (inside[row] and not spells(cell, _TOTAL)) or re.match(r"\d+[-/.]\d+[-/.]\d", cell):
            raise source.error(f"{cell!r} is not a date. Correct it, or delete the row.", row)
    source.left_out(body.index[~good], "no date, as in a total or a footer")
    return body[good]


def undated_rows(body: pd.DataFrame, odds: Columns, source: Source) -> pd.DataFrame:
    """All rows of `body` but the totals at its end. `odds` has the column of odds, if there is one."""
    keep = len(body)
    while keep > 1 and _is_summary(body.iloc[keep - 1], odds):
        keep -= 1
    if keep == len(body) > 3:  # without a label: a total, or an average below a blank row
        values = roughly(body)
        values = pd.DataFrame(values[:, np.abs(values[-1]) > 0])
        rest = values.iloc[:-1]
        last = values.iloc[-1]
        total = np.allclose(rest.sum(), last, rtol=1e-6, atol=0)
        average = np.diff(body.index)[-1] > 1 and np.allclose(rest.mean(), last, rtol=0.02, atol=0)
        keep -= len(last) > 1 and (total or average)
    source.left_out(body.index[keep:], "a total or an average")
    return body.iloc[:keep]


def _is_summary(row: pd.Series, odds: Columns) -> bool:
    """Whether the row is labelled as a total or an average. "Average" is a scenario if it has odds of its own."""
    if odds and not is_missing(row[odds[0]]) and not add_up(roughly(row[odds].to_frame())):
        return False
    label = next((cell for cell in row if text(cell) and not is_number(cell)), "")
    return spells(label, f"({_TOTAL}|{_AVERAGE}):*")


def one_row_a_period(prices: pd.DataFrame, days: pd.Series, source: Source) -> pd.DataFrame:
    """Where two markets end a week or a month on different `days`, the `prices` with each such pair of rows as one."""
    close = days.diff().dt.days <= 4
    if not 0 < close.mean() < 0.7:
        return prices
    groups = prices.groupby((~close).cumsum())
    if (groups.count() > 1).any(axis=None):
        return prices
    source.note(f"joined {listing(days[close].dt.date, 3)} to the row before, where other entities have their prices.")
    return groups.first().set_axis(prices.index[~close.shift(-1, fill_value=False)])


def trading_days(values: pd.DataFrame, days: pd.Series, everything: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Daily `values` without the `days` on which a market was closed. Any longer gap stays, to be refused.

    The next price makes up for one that is missing. A return would be lost, so its whole row must be empty in
    `everything`, which has the cells of the columns that were not chosen too.
    """
    complete = values.notna().all(axis=1)
    if complete.sum() < 2:
        return values
    spacing = spacing_of(days[complete])
    opened = days.where(complete)
    pause = opened.bfill() - opened.ffill()  # between the open days around a row
    closed = ~complete & (pause.dt.days <= spacing.most) & (spacing.name == "day")
    if not source.prices:
        closed[closed] = np.isnan(roughly(everything.loc[closed.index[closed]])).all(axis=1)
    if closed.any():
        source.note(
            f"left out {listing(days[closed].dt.date, 3)}, on which "
            f"{listing(values.columns[values[closed].isna().any()], 3)} had no value. "
            "They are taken for holidays, and the next row spans them."
        )
    return values[~closed]


def complete_rows(values: pd.DataFrame, cells: pd.DataFrame, source: Source, in_time: bool) -> pd.Index:
    """The rows in which every entity has one of the `values`, which were read from the `cells`.

    If the rows are `in_time`, an entity may start late or end early.
    """
    known = values.notna().to_numpy()
    if known.all() and len(known) > 1:
        return values.index
    started = np.logical_or.accumulate(known)
    continuing = np.logical_or.accumulate(known[::-1])[::-1]
    span = (started & continuing).all(axis=1) | (not in_time)
    for name in values.columns[~known[span].all(axis=0)]:
        first, *more = values.index[span & values[name].isna()]
        cell = text(cells.at[first, name])
        found = f"a gap ({repr(cell) if cell else 'an empty cell'})"
        found += f", with more in rows {listing(more)}" if more else ""
        raise source.error(
            f"{found}. Fill it in, delete the row if it is a holiday, or choose other columns with columns=.",
            first,
            name,
        )
    if span.sum() < 2:
        raise source.error(
            "fewer than two rows have a value for every entity. Add rows, or choose other columns with columns=.",
            None,
            values.count().idxmin(),
        )
    for alive, reason in ((started, "before {!r} starts"), (continuing, "after {!r} ends")):
        name = values.columns[alive.sum(axis=0).argmin()]
        source.left_out(values.index[~alive.all(axis=1)], reason.format(name))
    return values.index[span]
