"""Joining several files on their dates."""

from __future__ import annotations

import re
from functools import reduce
from itertools import permutations

import pandas as pd

from .periods import EVERY, last_dates, spacing_of
from .source import Source

_CALENDAR = {"week": "W", **EVERY}
_LATE = re.compile(r"[T ](1\d|2[0-3]):\d\d[:.\d]* ?(Z|UTC|GMT|\+00.*)?$|^\d{9}")  # or Unix time, which is in UTC

Tables = list[tuple[Source, pd.DataFrame]]  # each file with its table


def join(tables: Tables, prices: bool, every: str | None, days: list[pd.Index] | None = None) -> pd.DataFrame:
    """Prices or net returns side by side, on the dates that all files share.

    Daily returns are compounded over the days that another file lacks, so that no gain or loss is lost. Longer
    periods are matched by calendar week, month, quarter or year, and take the first file's dates.

    Args:
        tables: each file with its table.
        prices: whether the tables hold prices.
        every: the period to which they were compounded, if they were.
        days: each file's dates before that.
    """
    leader, first = tables[0]
    if len(tables) == 1:
        return first
    period = _common_period(tables, every)
    keys = [table.index for _, table in tables]
    days = days or keys
    periods = [key.to_period(_CALENDAR.get(period, "D")) for key in keys]
    if all(key.is_unique for key in periods):
        keys = periods
    shared = reduce(pd.Index.intersection, keys)
    if len(shared) < 2:
        spans = "; ".join(f"{source.path.name} has {_span(table.index)}" for source, table in tables)
        raise ValueError(f"The files share fewer than two dates: {spans}. Choose files that overlap.")

    dates = first.index[keys[0].isin(shared)]
    parts = []
    for (source, table), key, own_days in zip(tables, keys, days, strict=True):
        common = key.isin(shared)
        inside = (key >= shared[0]) & (key <= shared[-1])
        part = table[common]
        if outside := (~inside).sum():
            source.note(f"left out {outside} of its dates, outside {_span(dates)}, which all files cover.")
        if lone := (inside & ~common).sum():
            source.note(f"another file lacks {lone} of its dates. Their returns count towards the next shared date.")
        if (shift := abs(last_dates(own_days, part.index) - last_dates(days[0], dates)).max().days) > 3:
            source.note(
                f"matched with {leader.path.name} by {period}, though their dates are up to {shift} days apart."
            )
        if lone and not prices:
            part = (1 + table[inside]).groupby(shared.searchsorted(key[inside])).prod() - 1
        parts.append(part.set_axis(dates))
    return pd.concat(parts, axis=1)


def doubt_zones(tables: Tables) -> None:
    """Note each of the `tables` that is stamped late in the day in UTC, and fits another better a day later."""
    for (source, table), (_, other) in permutations(tables, 2):
        days = table.index
        if (
            _LATE.search(table.attrs["stamp"])
            and days.shift(1, "D").isin(other.index).sum() > days.isin(other.index).sum()
        ):
            source.note(
                f"{table.attrs['stamp']!r} seems to be midnight of the next day in another time zone, so the files are "
                "joined a day out of step. Write the market's own dates."
            )


def _common_period(tables: Tables, every: str | None) -> str:
    """The length of a period, once it is clear that the files agree on it and share no name."""
    leader = tables[0][0]
    common = ""
    owners: dict[str, Source] = {}
    for source, table in tables:
        if len(table) < 2:
            raise source.error("it has one period only, so the files share fewer than two dates. Add rows.")
        period = every or spacing_of(table.index).name
        common = common or period
        if period != common:
            raise source.error(
                f"a period is one {period} here and one {common} in {leader.path.name}. "
                'Compound both to one length, for example with every="year".'
            )
        for name in table:
            if owners.setdefault(name, source) is not source:
                raise source.error(f"the name {name!r} is repeated from {owners[name].path.name}. Rename one.")
    return period


def _span(days: pd.Index) -> str:
    return f"{days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}"
