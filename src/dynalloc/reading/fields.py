"""Whether columns are the fields of one security, from their numbers alone, whatever they are called.

Open, high, low and close keep together, and so do bid, last and ask. The prices of different entities drift apart.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

# How many typical moves may lie between the extremes of so many fields. The fewer they are, the weaker the evidence.
_WIDEST = {2: 0.1, 3: 0.7, 4: 12}


def price_column(values: np.ndarray) -> int | None:
    """The column of closing or last prices, if the columns of `values`, oldest row first, are one security's fields.

    They are if, volumes aside, four neighbours keep together, or three of a few, or all. An adjusted close is
    preferred.
    """
    logs = np.log(np.where(values > 0, values, np.nan)).T
    priced = [j for j, column in enumerate(values.T) if not is_volume(column)]
    if len(priced) < 2:
        return min(priced, default=None)
    sizes = (3, 4) if len(priced) < 6 else (4,)
    sets = [list(some) for size in sizes for some in combinations(priced, size) if some[-1] - some[0] < 6] or [priced]
    together = max(sets, key=lambda columns: _fit(logs[columns]))
    if not _fit(logs[together]):
        return None

    # The price lies between the extremes. Of two such, the open is nearer to the close before it, or else stands first.
    low, *inner, high = sorted(together, key=lambda j: np.nanmean(logs[j]))
    first = min(inner or together)
    close = second = max(inner, default=first)
    if _size(logs[second, 1:] - logs[first, :-1]) < 0.7 * _size(logs[first, 1:] - logs[second, :-1]):
        close = first
    gaps = logs - logs[close]
    twins = np.mean(np.abs(np.diff(gaps)) < 0.05 * _size(np.diff(logs[close])), axis=1) > 0.7

    # Among many entities at one price, some four fit by chance. Each such neighbour calls for more rows.
    outside = np.mean((logs >= logs[low]) & (logs <= logs[high]), axis=1) < 0.8
    near = np.mean(np.abs(gaps) < 0.5, axis=1) > 0.5
    if 12 * (near & ~twins & outside).sum() > len(values):
        return None
    return max((j for j in priced if j > second and twins[j] and j not in together), default=close)


def is_volume(values: np.ndarray) -> bool:
    """Whether the last 60 `values` are counts, or millions, that jump back and forth about one level."""
    recent = values[np.isfinite(values)][-60:]
    if len(recent) < 8 or recent.mean() < (1e6 if (recent % 1).any() else 1000):
        return False
    return _size(np.diff(recent)) > max(0.12 * recent.mean(), 0.9 * _size(recent - recent.mean()))


def _fit(logs: np.ndarray) -> float:
    """How well the logarithms of prices, fields × dates, keep together on the last 60 dates: 0 if they do not.

    The high and the low enclose the others. The gaps between neighbours are new on each date, or fixed if the prices
    were made by a rule. More fields fit better, and so do an open and a close, which often change places.
    """
    logs = logs[:, np.isfinite(logs).all(axis=0)][:, -60:]
    if logs.shape[1] < 6:
        return 0
    logs = logs[logs.mean(axis=1).argsort()]
    span = logs[-1] - logs[0]
    move = _size(np.diff(logs.mean(axis=0)))
    if np.mean(span == np.ptp(logs, axis=0)) <= 0.95 or not 0 < span.mean() < _WIDEST.get(len(logs), 0) * move < 3:
        return 0
    gaps = np.diff(logs, axis=0)
    middle = gaps[len(gaps) // 2]
    drift = _size(gaps.T - gaps.mean(axis=1))
    fresh = _size(np.diff(gaps)) > 0.9 * drift and _size(np.diff(middle)) >= 0.45 * _size(middle)
    fixed = drift < min(0.03 * move, 0.1 * span.mean())
    return len(logs) + _size(np.diff(middle > 0)) if fresh or fixed else 0


def _size(values: np.ndarray) -> float:
    """The mean of the absolute values that are known."""
    return np.nanmean(np.abs(values))
