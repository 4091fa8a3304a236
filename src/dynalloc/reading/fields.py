"""Whether columns are the fields of one security, from their numbers, whatever they are called.

Keeping together is no evidence alone, since two funds on one index do so too. Open, high, low and close have a
structure of their own. Quotes do not, so they need a volume, their names, or a spread that never changes.

`values` are dates × columns, oldest first, with NaN for what is missing.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from ..model.inputs import Array, Mask


def close_of_bar(values: Array) -> int | None:
    """The column of closes, if four neighbours are open, high, low and close. An adjusted close is preferred."""
    logs = np.log(np.where(values > 0, values, np.nan)).T
    fours = combinations(range(len(logs)), 4)
    fits = {four: _fit(logs[four, :]) for four in fours if four[-1] - four[0] < 6}
    if not any(fits.values()):
        return None
    bar = max(fits, key=fits.__getitem__)

    # Of the two between the extremes, the open is nearer to the close before it, or else stands first.
    low, *inner, high = sorted(bar, key=lambda j: np.nanmean(logs[j]))
    first, second = sorted(inner)
    swapped = _size(logs[second, 1:] - logs[first, :-1]) < 0.7 * _size(logs[first, 1:] - logs[second, :-1])
    close = first if swapped else second
    gaps = logs - logs[close]
    adjusted = np.mean(np.abs(np.diff(gaps)) < 0.05 * _size(np.diff(logs[close])), axis=1) > 0.7

    # Among many entities at one price, some four fit by chance. Each such neighbour calls for more rows.
    outside = np.mean((logs >= logs[low]) & (logs <= logs[high]), axis=1) < 0.8
    near = np.mean(np.abs(gaps) < 0.5, axis=1) > 0.5
    if 12 * np.sum(near & ~adjusted & outside) > len(values):
        return None
    return max((j for j in range(second + 1, len(logs)) if adjusted[j]), default=close)


def _fit(logs: Array) -> float:
    """How well the logarithms of prices, 4 × dates, fit as open, high, low and close: 0 if they do not.

    Any four entities at different prices enclose one another, but the gaps between them wander. Those within a bar
    are new on each date, or fixed if the prices were made by a rule. An open and a close often change places.
    """
    logs = logs[:, np.isfinite(logs).all(axis=0)]
    if logs.shape[1] < 6:
        return 0
    low, a, b, high = sorted(logs, key=np.mean)
    gaps = np.array([a - b, high - np.maximum(a, b), np.minimum(a, b) - low])
    body, upper, lower = gaps
    enclosed = np.mean(np.minimum(upper, lower) >= 0)
    move = _size(np.diff(a + b)) / 2
    lean = _size(upper - lower) / 2
    if enclosed <= 0.95 or not (0 < _size(high - low) < 12 * move < 3 and _size(body) < 2.5 * move and lean < move):
        return 0
    change = _size(np.diff(body))
    fresh = change > 0.6 * _size(body) and _size(np.diff(gaps)) > 0.9 * _size(gaps.T - gaps.mean(axis=1))
    fixed = lean < 0.1 * move and change < 0.03 * move
    return enclosed + np.mean(np.diff(np.sign(body)) != 0) if fresh or fixed or not body.any() else 0


def last_of_quotes(values: Array, named: list[bool]) -> int | None:
    """The column of last prices, or else the first quote, if volumes aside three of a few keep together, or all do.

    `named` marks the columns that are called a bid or an ask. Prices keep together if they lie within the spread of
    those, and a third of a typical move.
    """
    values = values[np.isfinite(values).all(axis=1)]
    priced = np.flatnonzero(~volumes(values, 1)).tolist()
    spreads = np.diff(values)
    fixed = spreads.size >= 60 and spreads.all() and np.allclose(spreads, spreads[0])
    # Fewer than three prices show little by keeping together, so the volume beside them must be beyond doubt.
    traded = volumes(values, 1 if len(priced) > 2 else 100).any()
    if len(values) < 2 or len(priced) > 5 or not (traded or fixed or sum(named) > 1):
        return None
    spread = _size(np.ptp(values[:, named], axis=1)) if any(named) else 0
    for prices in values.T[priced]:
        together = [j for j in priced if _size(values[:, j] - prices) <= spread + _size(np.diff(prices)) / 3]
        if len(together) >= min(3, len(priced)):
            inner = sorted(together, key=lambda j: _size(values[:, j]))[1:-1]
            return min(inner or together)
    return None


def volumes(values: Array, times: float) -> Mask:
    """Which columns jump back and forth about one level on the last 60 dates, as a volume does.

    So may a volatile price, by chance. Hence the level must be so many `times` 1,000, and the lowest column's level.
    """
    recent = values[np.isfinite(values).all(axis=1)][-60:]
    if len(recent) < 6:
        return np.zeros(values.shape[1], bool)
    level = recent.mean(axis=0)
    jump = np.abs(np.diff(recent, axis=0)).mean(axis=0)
    drift = np.abs(recent - level).mean(axis=0)
    return (level > times * max(1000, level.min())) & (jump > 0.12 * level) & (jump > 0.9 * drift)


def _size(values: Array) -> float:
    """The mean of the absolute values that are known."""
    return float(np.nanmean(np.abs(values)))
