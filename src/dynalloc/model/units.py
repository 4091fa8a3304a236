"""Whether numbers look like net returns. `read_returns` refuses those that do not, and `Scenarios` warns of them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .inputs import Array, Mask


def looks_like(net: Array, has_odds: bool = False, limit: float = 1.0, dated: bool = False) -> str | None:
    """What one entity's net returns, of shape (K,), are far more likely to be, or None.

    No entity's typical move is as large as `limit`, and none that never loses gains half of that on average. The
    exception is a venture, whose outcomes may all be extreme. Its rows are not `dated`, and one of them is a total
    loss, or is any loss if the rows have odds.
    """
    worst = net.min()
    if worst >= 0 and net.mean() > limit / 2:
        return "prices, gross returns or percentages"
    venture = not dated and (worst == -1 or (has_odds and worst < 0))
    if worst < -1 or (np.count_nonzero(np.abs(net) > limit) > net.size / 2 and not venture):
        return "percentages"
    return None


def vouched(returns: pd.DataFrame) -> pd.DataFrame:
    """Mark the extreme columns of `returns` as meant, since their file has shown it. They are not doubted again."""
    columns = zip(returns, returns.to_numpy().T, strict=True)
    returns.attrs["vouched"] = [name for name, column in columns if looks_like(column)]
    return returns


def unlikely_moments(mean: Array, variance: Array) -> Mask:
    """Which entities, of n, have moments that are far more likely to be percentages, or gross.

    A large mean is believed if it comes with a larger spread. The spread may be that of an even bet between a gain
    of 500% and a total loss.
    """
    return (variance > 9) | (mean**2 > np.maximum(variance, 0.25))
