"""What each column of a table holds: dates, a count of the rows, or an entity, and under which name."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from .dates import date_column, month_number, plain, spells
from .downloads import download
from .layout import is_numeric
from .numbers import filled, text
from .source import Columns, Names, Source, listing

_COUNTER = (
    r"|#|no?\.?|nr\.?|id|t|index|obs|row|unnamed: 0|(scenario|outcome|state|case|period|year|month|week|day)\b.*"
    r"|time|quarter|qtr|yr|yy|jahr|annee|an+o|periode|zeit"
)
_PART = re.compile(  # of a date that is spread over several columns
    r"(?P<year>year|jahr|annee|an+o)|(?P<month>month|monat|mois|mese?)"
    r"|(?P<quarter>quarter|qtr|quartal|trimestre)|(?P<day>day|tag|jour|dia)"
)


def find_calendar(
    body: pd.DataFrame, titles: pd.Series, dated: dict[int, pd.Series], source: Source
) -> tuple[pd.Series | None, Columns]:
    """The readings of each row's date, and the columns of `body` that give it: one, or a year's beside a month's.

    `titles` name the columns, and `dated` has the readings of each column that could be dates.
    """
    if not dated:
        return None, []
    parts = {found.lastgroup: j for j, title in titles.items() if (found := _PART.fullmatch(plain(title)))}
    if list(dated) == [parts.get("year")] and parts.keys() & {"month", "quarter"}:
        within = "month" if "month" in parts else "quarter"
        rest = body[parts[within]].map(lambda cell: text(month_number(plain(cell)) or cell).lstrip("Qq"))
        spelled = body[parts["year"]].map(text) + ("-" if within == "month" else "Q") + rest
        spelled += "-" + body[parts["day"]].map(text) if "day" in parts else ""
        return date_column(spelled, True), list(parts.values())

    def years(j: int) -> pd.Series:
        return dated[j].map(lambda entry: max(entry.values()).year if entry else np.nan)

    main, *others = sorted(dated, key=lambda j: (-body[j].nunique(), is_numeric(body[j]))) if len(dated) > 1 else dated
    if any(titles[j] == titles[main] and not body[j].equals(body[main]) for j in others):
        raise source.error("tables with different dates stand side by side. Save each as a file of its own.")
    # Prices of 2001 or 45000 can pass for dates. A further column of numbers is only dates if it tells the same year.
    agreeing = {j for j in others if (years(j) - years(main)).abs().max() <= 1}
    worded = {j for j in [*others, *parts.values()] if not is_numeric(body[j])}
    return dated[main], [main, *(agreeing | worded) - {main}]


def is_counter(cells: pd.Series, title: str) -> bool:
    """Whether the `cells` only number the rows, or count the time in even steps. 00 may follow 99."""
    named = spells(title, _COUNTER)
    if not all(
        re.fullmatch(r"[0-9]{1,6}(\.[0-9]+)?" if named else "[0-9]{1,6}", text(cell)) for cell in cells.to_numpy()
    ):
        return False
    counts = cells.to_numpy(float)
    steps = np.diff(counts)
    by_one = set(steps % 100) in ({1}, {99})
    if named:
        return by_one or (len(steps) > 4 and np.ptp(steps) < 0.02 * abs(steps[0]))
    return by_one and len(steps) > 4 and counts.min() <= 1


def closing_prices(heading: pd.DataFrame, numeric: Columns, body: pd.DataFrame, source: Source) -> Names:
    """The column and the name of each entity's price, if this is a download and its fields are not asked for by name.

    `heading` names the `numeric` columns of `body`, whose rows are oldest first.
    """
    numbers = body if source.prices else None
    asked = set(map(plain, source.columns or []))
    titles = heading.iloc[0]
    if len(heading) == 1 and asked & set(map(plain, titles)):  # those may be another file's
        try:
            names = download(heading, numeric, replace(source, notes=[]), numbers) or {}
        except ValueError:
            return {}
        if not asked & {plain(name) for j, name in names.items() if name != titles[j]}:
            return {}
    return download(heading, numeric, source, numbers) or {}


def entity_names(body: pd.DataFrame, titles: pd.Series, numeric: Columns, used: Columns, source: Source) -> Names:
    """The title of each `numeric` column of `body`. The others are noted, unless they are `used` as dates or labels."""
    names: Names = {}
    apart = False  # whether an empty column has ended the table
    for j, title in titles.items():
        if j in numeric and title:
            names[j] = title
        elif j in used:
            continue
        elif (cells := filled(body[j])).empty and not title:
            apart = apart or bool(names)
        elif j in numeric and not apart and (not source.columns or _is_split(body, cells, numeric)):
            raise source.error(
                f"column {j + 1} holds {cells.iloc[0]!r} but has no name. "
                "Name it, or if a number was split at a comma, put the number in quotes.",
                cells.index[0],
            )
        elif not source.columns:
            content = f"it holds {cells.iloc[0]!r}" if len(cells) else "it is empty"
            source.note(f"left out column {title or j + 1!r}: {content}.")
    return names


def _is_split(body: pd.DataFrame, stray: pd.Series, numeric: Columns) -> bool:
    """Whether every row with a stray cell could hold a number split at a comma, which moves the cells after it."""
    rows = (",".join(map(text, row)) for row in body.loc[stray.index, numeric].to_numpy())
    typed = all(isinstance(cell, str) for cell in stray) or body[stray.name].dtype == float
    return typed and all(re.search(r"(^|,)[-+$€£]*\d+,(\d{1,3}\.\d+|\d+%?)(,|$)", row) for row in rows)


def choose(names: Names, source: Source) -> Names:
    """Those of the `names` that were asked for, as they were spelled there. Letter case counts only where it must."""
    chosen = {} if source.columns else dict(names)
    for wanted in [*(source.columns or []), *filter(None, [source.probabilities])]:
        exact = [j for j, name in names.items() if name == wanted]
        chosen |= dict.fromkeys(exact or [j for j, name in names.items() if plain(name) == plain(wanted)], wanted)
    for name, count in Counter(chosen.values()).items():
        if count > 1:
            places = listing(j + 1 for j in chosen if chosen[j] == name)
            raise source.error(f"the name {name!r} is repeated, in columns {places}. Give each a name of its own.")
    return chosen
