"""One file's table: which rows and columns are data, their numbers, and their dates or labels."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from ..support.unpacking import TooLargeError
from . import kinds, periods
from .dates import date_column, month_number, plain, resolve
from .layout import dates_in, download, find_table, header, is_numeric
from .numbers import each, is_missing, number, read_numbers, roughly, text
from .source import Source, listing
from .stacked import date_codes, entity_column, widen

_TOTAL = re.compile(
    r"(grand |sub-?)?total\b(?! (loss|fail|write)).*|sum(me)?|gesamt|st(an)?d.*dev.*|std\.?|variance|volatility|count"
)
_AVERAGE = re.compile(r"(mean|average|avg|expected|median|min(imum)?|max(imum)?)( return| value)?|mittelwert")
_COUNTER = re.compile(
    r"|#|no?\.?|nr\.?|id|t|index|obs|row|unnamed: 0|(scenario|outcome|state|case|period|year|month|week|day)\b.*"
)


def read_table(source: Source, dates_needed: bool) -> tuple[pd.DataFrame, list[str]]:
    """The chosen columns as net returns or as prices, oldest first, and the names of all that could be chosen."""
    try:
        return _read_table(source, dates_needed)
    except (TooLargeError, MemoryError) as error:
        reason = str(error) if isinstance(error, TooLargeError) else "it does not fit in the memory"
    raise source.error(f"this is too large: {reason}. Save only the rows and columns that you need.")


def _read_table(source: Source, dates_needed: bool) -> tuple[pd.DataFrame, list[str]]:
    block = find_table(source)
    above, body = block.frames()
    odds = [j for j in above if source.probabilities and plain(source.probabilities) in set(above[j].map(plain))]
    dates = {j: found for j in body if j not in odds and (found := dates_in(above, body, j)) is not None}
    numeric = [j for j in body if j not in dates and (j in odds or is_numeric(body[j]))]
    if not numeric:
        raise source.error("found no column of numbers. It needs a row of names, then a row for each period.")
    heading = header(above, body, numeric, source)
    body, titles = body.loc[heading.index[-1] + 1 :], heading.iloc[-1]
    if body.empty:
        raise source.error("found no rows of numbers below the names.", heading.index[-1])
    dated, calendar = _calendar(body, titles, dates, source)
    numeric = sorted({*numeric, *dates} - {*calendar})
    codes = None if dated is None else date_codes(body, calendar, dated)
    if codes is not None and (key := entity_column(body, titles, calendar, codes)) is not None:
        numeric = [j for j in numeric if not _is_counter(body[j], titles[j])]
        body, titles, source = widen(body, heading, key, numeric, calendar, codes, source)
        heading, numeric = titles.to_frame().T, [j for j in body if j not in calendar and is_numeric(body[j])]
    body = _dated_rows(body, dated, calendar, source) if dated is not None else _undated_rows(body, odds, source)

    counters = [j for j in numeric if j not in odds and _is_counter(body[j], titles[j])]
    numeric = [j for j in numeric if j not in counters]
    words = [j for j in body.columns.difference(numeric + calendar + counters) if len(_filled(body[j]))]
    labels = [j for j in words if body[j].is_unique][:1] if dated is None else []
    for j in odds or [j for j in numeric if kinds.is_odds_title(titles[j])]:
        _check_joint(body[j], body[words], titles, source)
    names = _download(heading, numeric, body, dated, source)
    if names and source.kind != "prices" and dated is not None:
        raise source.error('this is a download of prices. Read it with kind="prices".')
    if not names or source.kind != "prices":
        names = _names(body, titles, numeric, calendar + counters + labels, source)
    chosen = _choose(names, source)
    if not chosen:
        return pd.DataFrame(), list(names.values())

    others = {*names.values()} - {*chosen.values()}
    captions = [source.path.stem, block.sheet.name, *(c for c in map(text, above.to_numpy().flat) if c not in others)]
    kinds.doubt_logarithms(chosen.values(), captions, source)
    cells = body[list(chosen)].set_axis(list(chosen.values()), axis=1)
    if dated is not None:
        days, certain = resolve(dated[body.index], body[calendar[0]], source, dates_needed)
        periods.check_unique(days, source)
        index = days.sort_values(kind="stable")
        index = index if certain else body[calendar[0]][index.index]
    elif labels:
        index = body[labels[0]].map(text)
    else:
        backwards = counters and float(body[counters[0]].iloc[0]) > float(body[counters[0]].iloc[-1])
        index = pd.Series(range(len(body)), body.index[:: -1 if backwards else 1])
    if dated is None and source.kind == "prices":
        source.note("found no dates, so the prices are taken to be in order, oldest first.")
    values, units = read_numbers(cells.loc[index.index], source, block.sheet.mark)
    if dated is not None:
        values = kinds.without_codes(values, source)
    if dated is not None and certain:
        values = _one_row_a_period(values, index, source)
        values = _trading_days(values, index[values.index], body[numeric], source)
    rows = _complete_rows(values, cells, source, in_time=dated is not None or not (labels or odds))
    spacing = None
    if dated is not None and certain:
        rows, spacing = periods.check_spacing(index[rows], source)
    values = kinds.convert(values.loc[rows], units.loc[rows], cells, spacing, source)
    return values.set_axis(pd.Index(index[rows]).rename("date" if spacing else None)), list(names.values())


def _download(
    heading: pd.DataFrame, numeric: list[int], body: pd.DataFrame, dated: pd.Series | None, source: Source
) -> dict[int, str] | None:
    """The closing prices of a download, unless the user asks for its own columns by name."""
    if not numeric:
        return None
    if dated is not None and len(body) and min(dated[body.index[0]].values()) > min(dated[body.index[-1]].values()):
        body = body.iloc[::-1]
    numbers = body if source.kind == "prices" else None
    asked = {plain(name) for name in source.columns or []}
    if len(heading) == 1 and asked & set(heading.iloc[0].map(plain)):  # those may be another file's
        try:
            names = download(heading, numeric, replace(source, notes=[]), numbers) or {}
        except ValueError:
            return None
        if not asked & {plain(name) for j, name in names.items() if name != heading.iloc[0][j]}:
            return None
    return download(heading, numeric, source, numbers)


def _filled(cells: pd.Series) -> pd.Series:
    return cells[~each(cells.to_numpy(), is_missing).astype(bool)]


def _calendar(
    body: pd.DataFrame, titles: pd.Series, dated: dict[int, pd.Series], source: Source
) -> tuple[pd.Series | None, list[int]]:
    """The readings of each row's date, and the columns that give it: one, or a year's beside a month's."""
    parts = {plain(title): j for j, title in titles.items()}
    within = next((part for part in ("month", "quarter") if part in parts and parts[part] not in dated), None)
    used = [parts[part] for part in ("year", "month", "quarter", "day") if part in parts]
    if within and list(dated) == [parts.get("year")]:
        rest = body[parts[within]].map(lambda cell: text(month_number(plain(cell)) or cell).lstrip("Qq"))
        spelled = body[parts["year"]].map(text) + ("-" if within == "month" else "Q") + rest
        spelled += "-" + body[parts["day"]].map(text) if "day" in parts else ""
        return date_column(spelled, True), used
    if not dated:
        return None, []
    if len(dated) == 1:
        return next(iter(dated.values())), [*dated, *(j for j in used if j not in dated and not is_numeric(body[j]))]
    columns = sorted(dated, key=lambda j: (-body[j].nunique(), is_numeric(body[j])))
    twins = [j for j in columns[1:] if titles[j] == titles[columns[0]] and not body[j].equals(body[columns[0]])]
    if twins:
        raise source.error("tables with different dates stand side by side. Save each as a file of its own.")
    # Prices of 2001 or 45000 can pass for dates. A further column of numbers is only dates if it tells the same year.
    years = {j: dated[j].map(lambda entry: max(entry.values()).year if entry else np.nan) for j in columns}
    same = [j for j in columns if (years[j] - years[columns[0]]).abs().max() <= 1 or not is_numeric(body[j])]
    return dated[columns[0]], same + [j for j in used if j not in dated and not is_numeric(body[j])]


def _dated_rows(body: pd.DataFrame, dated: pd.Series, calendar: list[int], source: Source) -> pd.DataFrame:
    """The rows with a date. Others may stand above or below them, and totals between them."""
    good = dated[body.index].map(bool)
    inside = good.cummax() & good[::-1].cummax()[::-1]
    for row in body.index[~good]:
        cell = text(body.at[row, calendar[0]])
        if (inside[row] and not _TOTAL.fullmatch(plain(cell))) or re.match(r"\d+[-/.]\d+[-/.]\d", cell):
            raise source.error(f"{cell!r} is not a date. Correct it, or delete the row.", row)
    source.left_out(body.index[~good], "no date, as in a total or a footer")
    return body if good.all() else body[good]


def _undated_rows(body: pd.DataFrame, odds: list[int], source: Source) -> pd.DataFrame:
    """All rows but the totals at the end. "Average" is a scenario's name if it has odds of its own."""
    keep = len(body)
    while keep > 1:
        row = body.iloc[keep - 1]
        words = [plain(cell).rstrip(":") for cell in row if text(cell) and not number(cell)]
        weighted = (
            odds
            and not is_missing(row[odds[0]])
            and not kinds.add_up(pd.Series(roughly(body[odds].iloc[[keep - 1]])[0]))
        )
        if weighted or not any(_TOTAL.fullmatch(word) or _AVERAGE.fullmatch(word) for word in words[:1]):
            break
        keep -= 1
    if keep == len(body) > 3:  # without a label: a total, or an average below a blank row
        values = pd.DataFrame(roughly(body))
        values = values.loc[:, values.iloc[-1].fillna(0) != 0]
        rest, last, apart = values.iloc[:-1], values.iloc[-1], body.index[-1] - body.index[-2] > 1
        total = np.allclose(rest.sum(), last, rtol=1e-6, atol=0)
        keep -= len(last) > 1 and (total or (apart and np.allclose(rest.mean(), last, rtol=0.02, atol=0)))
    source.left_out(body.index[keep:], "a total or an average")
    return body.iloc[:keep]


def _check_joint(odds: pd.Series, words: pd.DataFrame, titles: pd.Series, source: Source) -> None:
    """Refuse a list of each project's own outcomes, which does not say how they occur together."""
    for j, names in words.items():
        groups = pd.Series(roughly(odds.to_frame())[:, 0], odds.index).groupby(names.mask(names == "").ffill())
        if 1 < len(groups) < len(odds) and groups.apply(kinds.add_up).all():
            remedy = "Give each a column, with a row for each combination of outcomes and the odds of that combination."
            message = f"{listing(groups.groups, 3)} have odds of their own, which leaves open how they move together."
            raise source.error(f"{message} {remedy}", column=titles[j])


def _is_counter(cells: pd.Series, title: str) -> bool:
    """Whether the column only numbers the rows."""
    if not all(re.fullmatch("[0-9]{1,6}", text(cell)) for cell in cells.to_numpy()):
        return False
    counts = np.array([int(text(cell)) for cell in cells])
    named = _COUNTER.fullmatch(plain(title)) is not None
    return set(np.diff(counts)) in ({1}, {-1}) and (named or (len(cells) > 5 and counts.min() <= 1))


def _names(
    body: pd.DataFrame, titles: pd.Series, numeric: list[int], used: list[int], source: Source
) -> dict[int, str]:
    """The name of each column of numbers. Columns that hold none are noted."""
    names: dict[int, str] = {}
    apart = False  # whether an empty column has ended the table
    for j, title in titles.items():
        if j in numeric and title:
            names[j] = title
            continue
        filled = _filled(body[j])
        apart = apart or (bool(names) and not title and filled.empty)
        if j in used or (filled.empty and not title):
            continue
        elif j in numeric and not apart and len(filled) and (not source.columns or _is_split(body, filled, numeric)):
            remedy = "Name it, or if a number was split at a comma, put the number in quotes."
            raise source.error(f"column {j + 1} holds {filled.iloc[0]!r} but has no name. {remedy}", filled.index[0])
        elif source.columns is None:
            content = f"it holds {filled.iloc[0]!r}" if len(filled) else "it is empty"
            source.note(f"left out column {repr(title) if title else j + 1}: {content}.")
    return names


def _is_split(body: pd.DataFrame, stray: pd.Series, numeric: list[int]) -> bool:
    """Whether every row with a stray cell could hold a number split at a comma, which moves the cells after it."""
    rows = (",".join(map(text, row)) for row in body.loc[stray.index, numeric].to_numpy())
    typed = all(isinstance(cell, str) for cell in stray) or body[stray.name].dtype == float
    return typed and all(re.search(r"(^|,)[-+$€£]*\d+,(\d{1,3}\.\d+|\d+%?)(,|$)", row) for row in rows)


def _choose(names: dict[int, str], source: Source) -> dict[int, str]:
    """The columns asked for, under the names as they were asked for. Letter case counts only where it must."""
    chosen = dict(names) if source.columns is None else {}
    for wanted in [*(source.columns or []), *filter(None, [source.probabilities])]:
        exact = [j for j, name in names.items() if name == wanted]
        chosen |= dict.fromkeys(exact or [j for j, name in names.items() if plain(name) == plain(wanted)], wanted)
    for name, count in Counter(chosen.values()).items():
        if count > 1:
            places = listing(j + 1 for j in chosen if chosen[j] == name)
            raise source.error(f"the name {name!r} is repeated, in columns {places}. Give each a name of its own.")
    return chosen


def _one_row_a_period(values: pd.DataFrame, days: pd.Series, source: Source) -> pd.DataFrame:
    """Prices in which two markets end a week or a month on different days, with each such pair of rows made one."""
    close = days.diff().dt.days <= 4
    if source.kind != "prices" or not 0 < close.mean() < 0.7:
        return values
    groups = values.groupby((~close).cumsum())
    if (groups.count() > 1).any(axis=None):
        return values
    source.note(f"joined {listing(days[close].dt.date, 3)} to the row before, where other entities have their prices.")
    return groups.first().set_axis(values.index[~close.shift(-1, fill_value=False)])


def _trading_days(values: pd.DataFrame, days: pd.Series, everything: pd.DataFrame, source: Source) -> pd.DataFrame:
    """A daily history without the days on which a market was closed. Any longer gap stays, to be refused.

    The next price makes up for one that is missing. A return is lost, unless the whole row is empty.
    """
    known = values.notna().to_numpy()
    if known.all() or len(days) < 3 or periods.spacing_of(pd.DatetimeIndex(days)).name != "day":
        return values
    complete = known.all(axis=1)
    closed = ~complete & np.maximum.accumulate(complete) & np.maximum.accumulate(complete[::-1])[::-1]
    if source.kind != "prices":
        closed &= ~known.any(axis=1)
        closed[closed] = np.isnan(roughly(everything.loc[values.index[closed]])).all(axis=1)
    if not closed.any():
        return values
    open_days = pd.DatetimeIndex(days[complete])
    if periods.spacing_of(open_days).name != "day":
        return values
    after = open_days.searchsorted(days[closed])
    closed[closed] = (open_days[after] - open_days[after - 1]).days <= periods.spacing_of(open_days).most
    if closed.any():
        which = f"{listing(days[closed].dt.date, 3)}, on which {listing(values.columns[~known[closed].all(axis=0)], 3)}"
        source.note(f"left out {which} had no value. They are taken for holidays, and the next row spans them.")
    return values[~closed]


def _complete_rows(values: pd.DataFrame, cells: pd.DataFrame, source: Source, in_time: bool) -> pd.Index:
    """The rows in which every entity has a value. In a history, an entity may start late or end early."""
    known = values.notna().to_numpy()
    started, continuing = np.logical_or.accumulate(known), np.logical_or.accumulate(known[::-1])[::-1]
    span = (started & continuing).all(axis=1) | (not in_time)
    for j, name in enumerate(values):
        if (lacking := span & ~known[:, j]).any():
            holes = values.index[lacking]
            cell = text(cells.at[holes[0], name])
            found = f"a gap ({repr(cell) if cell else 'an empty cell'})"
            found += f", with more in rows {listing(holes[1:])}" if len(holes) > 1 else ""
            remedy = "Fill it in, delete the row if it is a holiday, or choose other columns with columns=."
            raise source.error(f"{found}. {remedy}", holes[0], name)
    if span.sum() < 2:
        shortest = values.columns[known.sum(axis=0).argmin()] if len(values) > 1 else None
        remedy = "Add rows, or choose other columns with columns=."
        raise source.error(f"fewer than two rows have a value for every entity. {remedy}", column=shortest)
    for alive, reason in ((started, "before {} starts"), (continuing, "after {} ends")):
        name = values.columns[alive.sum(axis=0).argmin()]
        source.left_out(values.index[~alive.all(axis=1)], reason.format(repr(name)))
    return values.index[span]
