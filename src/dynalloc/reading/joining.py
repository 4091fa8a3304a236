"""Joining several files on their dates."""

from __future__ import annotations

from functools import reduce

import pandas as pd

from .periods import last_dates, spacing_of
from .source import Source

_CALENDAR = {"week": "W", "month": "M", "quarter": "Q", "year": "Y"}


def join(
    tables: list[tuple[Source, pd.DataFrame]], prices: bool, every: str | None, days: list[pd.Index] | None = None
) -> pd.DataFrame:
    """Prices or net returns side by side, on the dates that all files share.

    Daily returns are compounded over the days that another file lacks, so that no gain or loss is lost. Longer
    periods are matched by calendar week, month, quarter or year, and take the first file's dates. `days` are each
    file's dates before it was compounded.
    """
    leader, first = tables[0]
    if len(tables) == 1:
        return first
    for source, table in tables:
        if len(table) < 2:
            raise source.error("it has one period only, so the files share fewer than two dates. Add rows.")
    days = days or [table.index for _, table in tables]
    period = every or spacing_of(first.index).name
    owners: dict[str, Source] = {}
    for source, table in tables:
        own = every or spacing_of(table.index).name
        if own != period:
            message = f"a period is one {own} here and one {period} in {leader.path.name}."
            raise source.error(f'{message} Compound both to one length, for example with every="year".')
        for name in table:
            if owners.setdefault(name, source) is not source:
                raise source.error(f"the name {name!r} is repeated from {owners[name].path.name}. Rename one.")

    keys = [table.index for _, table in tables]
    if period in _CALENDAR and all(key.to_period(_CALENDAR[period]).is_unique for key in keys):
        keys = [key.to_period(_CALENDAR[period]) for key in keys]
    shared = reduce(pd.Index.intersection, keys).sort_values()
    if len(shared) < 2:
        spans = "; ".join(f"{s.path.name} has {t.index[0]:%Y-%m-%d} to {t.index[-1]:%Y-%m-%d}" for s, t in tables)
        raise ValueError(f"The files share fewer than two dates: {spans}. Choose files that overlap.")
    dates = first.index[keys[0].isin(shared)]
    parts = []
    for (source, table), key, own_days in zip(tables, keys, days, strict=True):
        common, inside = key.isin(shared), (key >= shared[0]) & (key <= shared[-1])
        if not inside.all():
            span = f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
            source.note(f"left out {(~inside).sum()} of its dates, outside {span}, which all files cover.")
        if lone := (inside & ~common).sum():
            source.note(f"another file lacks {lone} of its dates. Their returns count towards the next shared date.")
        if (shift := abs(last_dates(own_days, table.index[common]) - last_dates(days[0], dates)).max().days) > 3:
            source.note(
                f"matched with {leader.path.name} by {period}, though their dates are up to {shift} days apart."
            )
        if lone and not prices:
            parts.append(((1 + table[inside]).groupby(shared.searchsorted(key[inside])).prod() - 1).set_axis(dates))
        else:
            parts.append(table[common].set_axis(dates))
    return pd.concat(parts, axis=1)
