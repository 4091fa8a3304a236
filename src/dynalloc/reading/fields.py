"""Whether columns are the fields of one security, from their numbers alone, whatever they are called.

Open, high, low and close keep together, and so do bid, last and ask. The prices of different entities drift apart.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np


def price_column(values: np.ndarray) -> int | None:
    """The column of closing or last prices, if the columns of `values`, oldest row first, are one security's fields.

    They are if four neighbours keep together, or if all do that are not volumes. An adjusted close is preferred.
    """
    logs = np.log(np.where(values > 0, values, np.nan))
    priced = [j for j, column in enumerate(values.T) if not is_volume(column)]
    if len(priced) < 2:
        return next(iter(priced), None)
    sets = [list(four) for four in combinations(priced, 4) if four[-1] - four[0] < 6] or [priced]
    together = max(sets, key=lambda columns: _fit(logs[:, columns]))
    if not _fit(logs[:, together]):
        return None

    # The price lies between the extremes. Of two such, the open is nearer to the close before it, or else stands first.
    ranked = sorted(together, key=lambda j: np.nanmean(logs[:, j]))
    inner = sorted(ranked[1:-1]) or together[:1]
    first, second = inner[0], inner[-1]
    close = (
        first
        if _size(logs[1:, second] - logs[:-1, first]) < 0.7 * _size(logs[1:, first] - logs[:-1, second])
        else second
    )
    moves = np.diff(logs, axis=0)
    twins = (np.abs(moves - moves[:, [close]]) < 0.05 * _size(moves[:, close])).mean(axis=0) > 0.7

    # Among many entities at one price, some four fit by chance. Each such neighbour calls for more rows.
    inside = (logs >= logs[:, ranked[:1]]) & (logs <= logs[:, ranked[-1:]])
    near = (np.abs(logs - logs[:, [close]]) < 0.5).mean(axis=0) > 0.5
    if 12 * (near & ~twins & (inside.mean(axis=0) < 0.8)).sum() > len(logs):
        return None
    return max((j for j in priced if j > second and twins[j] and j not in together), default=close)


def is_volume(values: np.ndarray) -> bool:
    """Whether the last 60 `values` are large and jump back and forth about one level, as no price does."""
    recent = values[np.isfinite(values)][-60:]
    if len(recent) < 8 or recent.mean() < 1000:
        return False
    return _size(np.diff(recent)) > max(0.12 * recent.mean(), 0.9 * _size(recent - recent.mean()))


def _fit(logs: np.ndarray) -> float:
    """How well the logarithms of prices, rows × fields, keep together: 0 if they do not.

    The high and the low enclose the others. The gaps between neighbours are new in each row, or fixed if the prices
    were made by a rule. An open and a close, which often change places, fit best.
    """
    logs = logs[np.isfinite(logs).all(axis=1)]
    if len(logs) < 6:
        return 0
    logs = logs[:, logs.mean(axis=0).argsort()]
    enclosed = np.mean((logs[:, 0] == logs.min(axis=1)) & (logs[:, -1] == logs.max(axis=1)))
    move = _size(np.diff(logs.mean(axis=1)))
    span = _size(logs[:, -1] - logs[:, 0])
    gaps = np.diff(logs)
    change = _size(np.diff(gaps, axis=0))
    drift = _size(gaps - gaps.mean(axis=0))
    fresh = change > max(FRESH * drift, REL * _size(gaps))
    fixed = drift < min(FIX * move, FIXS * span)
    widest = 12 * move if logs.shape[1] == 4 else move
    if enclosed > 0.95 and 0 < span < widest and move < 0.25 and (fresh or fixed):
        return enclosed + np.mean(np.diff(np.sign(gaps), axis=0) != 0)
    return 0


def _size(values: np.ndarray) -> float:
    """The mean of the absolute values that are known."""
    return np.nanmean(np.abs(values))


FRESH, REL, FIX, FIXS = 0.9, 0.4, 0.03, 0.05
