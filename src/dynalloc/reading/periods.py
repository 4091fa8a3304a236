"""How far apart the rows are, and compounding them into longer periods."""

from __future__ import annotations

from statistics import median_low
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..model.inputs import Array
from .source import Source

EVERY = {"month": "M", "quarter": "Q", "year": "Y"}
Days: TypeAlias = pd.DatetimeIndex | pd.Series


class Spacing(NamedTuple):
    """A frequency: its usual length and the range of steps between rows, in days, and its length in months."""

    name: str
    days: float
    least: float
    most: float
    months: int = 0

    @property
    def a_year(self) -> float:
        """How many such periods make a year. Days that skip weekends are trading days."""
        if self.name == "day":
            return 365 if self.most == 1 else 252
        return 12 / self.months if self.months else {7: 52, 14: 26}.get(int(self.days), 365.25 / max(self.days, 1))


_SPACINGS = (
    Spacing("day", 1, 1, 14),  # exchanges close for up to 12 days
    Spacing("week", 7, 4, 10),
    Spacing("fortnight", 14, 11, 17),
    Spacing("month", 30, 25, 37, 1),
    Spacing("quarter", 91, 84, 98, 3),
    Spacing("half-year", 182, 175, 190, 6),
    Spacing("year", 365, 355, 376, 12),
)


def _steps(days: Days) -> Array:
    return np.diff(np.sort(days)) / np.timedelta64(1, "D")


def spacing_of(days: Days) -> Spacing:
    """The known frequency that most steps fit, for two or more dates."""
    steps = _steps(days)
    usual = median_low(steps.tolist())
    fits = {s: np.mean((s.least <= steps) & (steps <= (s.most if s.days > 1 else 4))) for s in _SPACINGS}
    best = max(fits, key=fits.__getitem__)
    return best if fits[best] >= 0.5 else Spacing(f"{usual:.0f} days", usual, 0.8 * usual, 1.25 * usual)


def is_even(days: Days) -> bool:
    """Whether the dates follow one frequency, with none repeated or left out."""
    if len(days) < 2 or not days.is_unique:
        return False
    steps = _steps(days)
    spacing = spacing_of(days)
    return bool(steps.max() <= spacing.most and steps[1:-1].min(initial=np.inf) >= spacing.least)


def check_unique(days: pd.Series, source: Source) -> None:
    """Refuse a repeated date. `days` is indexed by row."""
    if not days.is_unique:
        row = days.duplicated().idxmax()
        raise source.error(
            f"the date {days[row]:%Y-%m-%d} is repeated from row {(days == days[row]).idxmax()}. "
            "Keep one row for each date, with a column for each entity.",
            row,
        )


def check_spacing(days: pd.Series, source: Source) -> tuple[pd.Index, Spacing]:
    """The rows that are a whole period apart, and that period. `days` is sorted, and indexed by row."""
    spacing = spacing_of(days)
    stubs = [days.index[end] for end in (0, -1) if _is_stub(pd.Index(days), end, spacing)]
    source.left_out(stubs, f"less than a whole {spacing.name} from the next row")
    days = days.drop(stubs)
    steps = days.diff().dt.days

    def between(row: int) -> str:
        return f"{steps[row]:.0f} days pass between {days.shift()[row]:%Y-%m-%d} and {days[row]:%Y-%m-%d}"

    for row in steps.index[(steps > spacing.most) | (steps < spacing.least)]:
        fault = "a gap in the dates" if steps[row] > spacing.most else "uneven dates"
        raise source.error(
            f"{fault}: {between(row)}, but a period is one {spacing.name}. "
            "Add what is missing, keep one even stretch, or delete the dates to use the rows as scenarios.",
            row,
        )
    if spacing.name == "day":
        if days.dt.day_of_week.nunique() == 7:
            spacing = spacing._replace(most=1)
        if steps.max() > min(spacing.most, 5):
            source.note(f"{between(steps.idxmax())}, which is taken for a holiday.")
    return days.index, spacing


def _is_stub(days: Days, end: int, spacing: Spacing) -> bool:
    """Whether the first or last date breaks the others' pattern, as does the day on which a file was downloaded."""
    if _steps(days)[end] < spacing.least:
        return True
    if len(days) < 5 or not (spacing.months or spacing.name == "week"):
        return False
    day = days[end]
    others = days.delete(end)
    neighbour = others[end]
    if spacing.name == "week":
        return others.day_of_week.nunique() == 1 and day.to_period("W") == neighbour.to_period("W")
    dates = days.to_numpy("datetime64[D]")
    left = np.busday_count(dates + 1, (dates.astype("datetime64[M]") + 1).astype("datetime64[D]"))
    at_ends = np.delete(left, end).max() <= 2
    within = others.day
    if not at_ends and np.ptp(within) > 5:
        return False
    if abs((day.to_period("M") - neighbour.to_period("M")).n) < spacing.months:
        return True
    if end == 0:
        return False
    return left[-1] > max(1, left[:-1].max()) if at_ends and within.nunique() > 1 else day.day < within.min() - 3


def compound(returns: pd.DataFrame, every: str, opening: pd.Timestamp | None, source: Source) -> pd.DataFrame:
    """Returns over whole calendar periods, dated at their ends. `opening` is the date of the first price, if known."""
    days = returns.index if opening is None else returns.index.insert(0, opening)
    spacing = spacing_of(days)
    if spacing.days > next(s.most for s in _SPACINGS if s.name == every):
        raise source.error(f"its rows are one {spacing.name} apart, which is longer than a {every}. Change every=.")
    result = (1 + returns).groupby(returns.index.to_period(EVERY[every])).prod() - 1
    periods = result.index
    before, after = _neighbours(days, spacing)
    partial = (periods.start_time <= (opening or before)) | (periods.end_time >= after)
    if partial.all():
        raise source.error(f"it covers no whole {every}. Add rows, or change every=.")
    notes = []
    if partial.any():
        notes.append(f"left out the incomplete {every} {' and '.join(map(str, periods[partial]))}.")
    ends = periods[~partial].end_time.normalize()
    early = (ends - last_dates(days, ends)).days.max()
    if spacing.days > 1 and not spacing.months and early > 3:
        notes.append(
            f"its rows are one {spacing.name} apart, so a {every} ends up to {early} days early. Daily rows are exact."
        )
    if notes:
        source.note(" Also, ".join(notes))
    return result[~partial].set_axis(ends.as_unit("ns").rename("date"))


def last_dates(days: Days, ends: Days) -> Days:
    """The last of the days up to each end."""
    return days[days.searchsorted(ends, side="right") - 1]


def _neighbours(days: Days, spacing: Spacing) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The dates that one more row before the first, and one more after the last, would have."""
    first = days[0]
    last = days[-1]
    if spacing.name != "day":
        step = pd.DateOffset(months=spacing.months) if spacing.months else pd.Timedelta(days=spacing.days)
        return first - step, last + step
    from pandas.tseries import holiday

    margin = pd.Timedelta(days=14)
    calendar = pd.date_range(first - margin, last + margin)
    calendar = calendar[calendar.day_of_week.isin(days.day_of_week)]
    skipped = calendar[calendar.slice_indexer(first, last)].difference(days)
    # Closed: days of the year that the data always skip, and the holidays that can begin or end a month.
    always = set(skipped.strftime("%m%d")) - set(days.strftime("%m%d"))
    closed = calendar.strftime("%m%d").isin(always & {"0102", "0103", "0501", "1231"})
    rules = [holiday.Holiday("New Year", month=1, day=1, observance=holiday.sunday_to_monday)]
    if len(skipped):
        rules += [holiday.GoodFriday, holiday.EasterMonday, holiday.USMemorialDay, holiday.USLaborDay]
    for rule in rules if days.day_of_week.nunique() < 7 else []:
        holidays = rule.dates(calendar[0], calendar[-1])
        closed |= calendar.isin(holidays) & (not days.isin(holidays).any())
    calendar = calendar[~closed]
    return calendar[calendar < first][-1], calendar[calendar > last][0]
