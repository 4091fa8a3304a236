"""Long tables, which have a row for each date and entity, turned into a column for each entity."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace

import numpy as np
import pandas as pd

from ..model.inputs import Mask
from .dates import spells
from .downloads import download
from .numbers import each, is_missing, text
from .source import Columns, Source, listing

_KEY = r"(.*[ _])?(tic(ker)?|symbol|permno|isin|cusip|sedol|ric|code|id|entity|asset|fund|series)"
_PRICES = r"(.*[ _])?(price|prc|close|nav|kurs|cours|precio|prezzo|preco)([ _].*)?"
_RETURNS = r"(.*[ _])?(ret|returns?|rendite|rendement|yield|rate)([ _].*)?"


def entity_column(body: pd.DataFrame, titles: pd.Series, calendar: Columns, dates: np.ndarray) -> int | None:
    """The column that tells apart the rows of one date, if dates repeat throughout. `dates` is from `date_codes`."""
    rows = dates >= 0
    if 4 * (dates.max() + 1) > 3 * rows.sum():
        return None
    fits = {}
    for j in body.columns.difference(calendar):
        if body[j].dtype == float and (body[j] % 1 > 0).any():
            continue
        codes, names = pd.factorize(_filled(body[j])[rows], use_na_sentinel=False)
        if 1 < len(names) <= len(codes) / 2 and not any(re.fullmatch(r"-?\d+[.,]\d+", text(name)) for name in names):
            distinct = len(pd.unique(dates[rows] * len(names) + codes)) / len(codes)
            if distinct > 0.8:
                fits[j] = (distinct, spells(titles[j], _KEY), not text(names[0]).isdigit(), -len(names))
    return max(fits, key=fits.__getitem__, default=None)


def widen(
    body: pd.DataFrame,
    heading: pd.DataFrame,
    key: int,
    numeric: Columns,
    calendar: Columns,
    dates: np.ndarray,
    source: Source,
) -> tuple[pd.DataFrame, pd.Series, Source]:
    """The dates' columns and then one for each entity, their titles, and a source that knows each value's row.

    Args:
        body, heading: the long table's rows, and those that name its columns.
        key, numeric, calendar: the column of entities, those of numbers, and those of dates.
        dates: from `date_codes`.
        source: the file. If its `columns` name a column of numbers, that one is read.
    """
    titles = heading.iloc[-1]
    firsts = ~pd.Index(dates).duplicated() & (dates >= 0)
    index = body.index[firsts]
    days = body.loc[firsts | (dates < 0), calendar]  # a row with no date stays, to be judged as in any table
    body = body[dates >= 0]
    dates = dates[dates >= 0]
    entities, names = _entities(body[key], dates)
    if (repeated := pd.Index(dates * len(names) + entities).duplicated()).any():
        message = f"the date is repeated for {names[entities[repeated][0]]!r}. Keep one row for each date and entity."
        raise source.error(message, body.index[repeated][0])
    numeric = [j for j in numeric if j != key]
    wanted = source.columns or []
    asked = [j for j in numeric if titles[j] in wanted]
    value = _value_column(body[entities == 0], heading, asked or numeric, source)
    source.fields.append(titles[value])
    wanted = [name for name in wanted if name != titles[value]]  # any other names choose entities
    cells = np.full((len(index), len(names)), np.nan, body[value].dtype)
    places = np.zeros(cells.shape, int)
    cells[dates, entities] = body[value]
    places[dates, entities] = body.index
    columns = range(len(titles), len(titles) + len(names))
    wide = days.join(pd.DataFrame(cells, index, columns, cells.dtype))
    titles = pd.concat([titles[calendar], pd.Series(names, columns, object)])
    return wide, titles, replace(source, columns=wanted or None, places=pd.DataFrame(places, index, names))


def _entities(cells: pd.Series, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's entity, and their names. "Oak" and "OAK" are one, unless they share a date."""
    codes, distinct = pd.factorize(_filled(cells), use_na_sentinel=False)
    for spelling in (lambda cell: unicodedata.normalize("NFKC", text(cell)).casefold(), text):
        merged = pd.factorize(each(distinct, spelling))[0]
        if merged.max() + 1 == len(distinct) or pd.Index(dates * len(distinct) + merged[codes]).is_unique:
            break
    return merged[codes], each(distinct[np.unique(merged, return_index=True)[1]], text)


def _filled(cells: pd.Series) -> np.ndarray:
    """A merged cell holds its text in its first row."""
    values = cells.to_numpy()
    return values[_latest(values != "")]


def _latest(given: Mask) -> np.ndarray:
    """For each row, the last one up to it that is `given`, or else the first."""
    return np.maximum.accumulate(given * np.arange(len(given)))


def date_codes(body: pd.DataFrame, calendar: Columns, dated: pd.Series) -> np.ndarray:
    """A number for each date in the order of appearance, whatever its time of day, and -1 for a row with none.

    `dated` has the readings of the `calendar` columns of `body`. A blank is part of a merged cell above it.
    """
    entries = dated.loc[body.index].to_numpy()
    rows = pd.factorize(np.fromiter(map(id, entries), np.int64))[0]  # equal cells share one entry
    firsts = ~pd.Index(rows).duplicated()
    meanings = np.array([frozenset(entry.items()) or None for entry in entries[firsts]], object)
    codes = pd.factorize(meanings)[0][rows]
    merged = codes < 0
    merged[merged] = each(body[calendar[0]].to_numpy()[merged], is_missing)
    return codes[_latest(~merged)]


def _value_column(body: pd.DataFrame, heading: pd.DataFrame, numeric: Columns, source: Source) -> int:
    """The column to read. `body` has the rows of one entity."""
    titles = heading.iloc[-1]
    if len(numeric) == 1:
        return numeric[0]
    if source.prices and numeric and (found := download(heading.iloc[-1:], numeric, source, body)):
        return next(iter(found))
    named = [j for j in numeric if spells(titles[j], _PRICES if source.prices else _RETURNS)]
    if len(named) != 1:
        raise source.error(
            f"the dates repeat for each entity, and {listing(titles[numeric]) or 'no columns'} hold numbers. "
            'Choose one with columns=. For prices, use kind="prices".'
        )
    source.note(f"read the column {titles[named[0]]!r}, and left out {listing(titles[numeric].drop(named))}.")
    return named[0]
