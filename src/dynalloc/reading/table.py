"""One file's table, from its cells to net returns or prices under dates or labels."""

from __future__ import annotations

import pandas as pd

from ..support.unpacking import TooLargeError
from . import kinds, periods
from .columns import choose, closing_prices, entity_names, find_calendar, is_counter
from .dates import plain, resolve, spells
from .layout import dates_in, find_table, header, is_numeric
from .moments import refuse_moments
from .numbers import is_missing, read_numbers, text
from .odds import check_odds
from .rows import complete_rows, dated_rows, one_row_a_period, trading_days, undated_rows
from .source import Source
from .stacked import date_codes, entity_column, widen

_TIME = r"date|datum|time|yyyy\w*"  # no entity, even if its numbers cannot be read as dates


def read_table(source: Source, dates_needed: bool) -> tuple[pd.DataFrame, list[str]]:
    """The chosen columns of `source` as net returns or prices, oldest first, and the names that could be chosen.

    If `dates_needed`, it is an error that the order of day and month is in doubt. The table's `attrs["stamp"]` is its
    first date as it was written.
    """
    try:
        return _read_table(source, dates_needed)
    except TooLargeError as error:
        reason = str(error)
    except MemoryError:
        reason = "it does not fit in the memory"
    raise source.error(f"this is too large: {reason}. Save only the rows and columns that you need.")


def _read_table(source: Source, dates_needed: bool) -> tuple[pd.DataFrame, list[str]]:
    # Find the columns of odds, dates and numbers, and their titles. Columns go by position, and rows by number.
    block = find_table(source)
    above, body = block.frames()
    odds = [j for j in above if source.probabilities and plain(source.probabilities) in map(plain, above[j])]
    dates = {j: found for j in body if j not in odds and (found := dates_in(above, body, j)) is not None}
    numeric = [j for j in body if j not in dates and (j in odds or is_numeric(body[j]))]
    if not numeric:
        raise source.error("found no column of numbers. It needs a row of names, then a row for each period.")
    heading = header(above, body, numeric, source)
    titles = heading.iloc[-1]
    body = body.loc[heading.index[-1] + 1 :]
    dated, calendar = find_calendar(body, titles, dates, source)
    numeric = sorted({*numeric, *dates} - {*calendar})

    # Keep one row for each scenario or date.
    if dated is None:
        refuse_moments(body, titles, numeric, source)
        body = undated_rows(body, odds, source)
    elif len(body):
        codes = date_codes(body, calendar, dated)
        if (key := entity_column(body, titles, calendar, codes)) is not None:
            numeric = [j for j in numeric if not is_counter(body[j], titles[j])]
            body, titles, source = widen(body, heading, key, numeric, calendar, codes, source)
            heading = titles.to_frame().T
            numeric = [j for j in body if j not in calendar and is_numeric(body[j])]
        body = dated_rows(body, dated, body[calendar[0]], source)
    if body.empty:
        raise source.error("found no rows of numbers below the names.")

    # Put the rows in order. `labels` are the columns that name them.
    counters = [j for j in numeric if j not in odds and is_counter(body[j], titles[j])]
    numeric = [j for j in numeric if j not in counters and (calendar or not spells(titles[j], _TIME))]
    words = [j for j in body.columns.difference(numeric + calendar + counters) if not all(map(is_missing, body[j]))]
    labels = calendar or [j for j in words if body[j].is_unique][:1]
    if counters and not labels and body[counters[0]].astype(float).diff().median() < 0:
        body = body.iloc[::-1]
    index = body[labels[0]].map(text) if labels else pd.Series(range(len(body)), body.index)
    stamp = index.iloc[0]
    timed = False  # whether the dates are certain
    if dated is not None:
        days, timed = resolve(dated[body.index], index, source, dates_needed)
        periods.check_unique(days, source)
        body = body.loc[days.sort_values().index]
    elif source.prices:
        source.note("found no dates, so the prices are taken to be in order, oldest first.")

    # Choose the entities.
    names = closing_prices(heading, numeric, body, source) if numeric else {}
    if names and calendar and not source.prices:
        raise source.error('this is a download of prices. Read it with kind="prices".')
    if not (names and source.prices):
        names = entity_names(body, titles, numeric, calendar + counters + labels, source)
    chosen = choose(names, source)
    if not chosen:
        return pd.DataFrame(), list(names.values())
    captions = sorted(set(above.to_numpy().flat).difference(names.values()))
    kinds.doubt_logarithms(chosen.values(), [source.path.stem, block.sheet.name, *captions], source)

    # Read their numbers, in the rows that all of them have.
    cells = body[list(chosen)].set_axis(list(chosen.values()), axis=1)
    values, units = read_numbers(cells, source, block.sheet.mark)
    check_odds(values, body[words], bool(calendar) or source.prices, source)
    if calendar:
        values = kinds.without_codes(values, source)
    if timed and values.isna().to_numpy().any():
        values = one_row_a_period(values, days[body.index], source) if source.prices else values
        values = trading_days(values, days[values.index], body[numeric], source)
    rows = complete_rows(values, cells, source, in_time=bool(calendar) or not (labels or odds))
    spacing = None
    if timed:
        rows, spacing = periods.check_spacing(days[rows], source)
        index = days.dt.as_unit("ns")
    table = kinds.convert(values.loc[rows], units.loc[rows], cells, spacing, source)
    table.index = pd.Index(index[rows]).rename("date" if timed else None)
    table.attrs["stamp"] = stamp
    return table, list(names.values())
