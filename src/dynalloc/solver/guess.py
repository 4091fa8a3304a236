"""A first guess at the prices of variance caps and at the means, from the same problem without a budget.

There, with a Sharpe ratio S and a riskless growth r, a period that adds the variance v gains S √v, and the variance
before it carries over by the factor ρ = r²/(1 + S²). The best v then follow from pooling periods up to a binding cap.
"""

from __future__ import annotations

import numpy as np

from ..inputs import Array
from .model import Model


def prices_and_means(model: Model, std: Array) -> tuple[Array, Array]:
    """Return prices, which are zero where there is no cap, and means that suit standard deviations of at most `std`."""
    T, capped = model.horizon, np.isfinite(model.cap)
    growth = np.clip([market.odds @ market.base for market in model.markets], 0.1, 10)
    sharpe = np.clip(model.allowed_sharpe, 0.02, 1)
    compounded = np.cumsum(np.log(growth))
    carried = 2 * compounded - np.cumsum(np.log1p(sharpe**2))  # like what follows, a logarithm
    weight = np.log(np.maximum(model.rewards.weight, 1e-4)) + compounded
    worth = np.logaddexp.accumulate(weight[::-1])[::-1] - compounded  # of a unit of mean wealth
    appetite = 2 * (worth + np.log(sharpe)) + carried
    room = np.where(capped | (np.arange(T) == T - 1), 2 * np.log(std) - carried, np.inf)

    level, first, used = np.empty(T), 0, -np.inf
    while first < T:
        left = room[first:] + np.log(np.maximum(-np.expm1(np.minimum(used - room[first:], 0)), 1e-3))
        ratios = left - np.logaddexp.accumulate(appetite[first:])
        last = first + int(ratios.argmin())
        level[first : last + 1], first, used = ratios.min(), last + 1, room[last]
    total = np.exp(np.clip(-carried - level / 2, -100, 100)) / 2  # each period's price, and later ones' carried back
    prices = total - np.append(total[1:] * np.exp(np.diff(carried)), 0)
    gains = sharpe * np.exp(np.clip((appetite + level + carried) / 2, -100, 100))

    means = [model.start]
    for market, rate, gain in zip(model.markets, growth, gains, strict=True):
        most = 0.8 * (market.excess @ market.odds).max() * means[-1] if model.compact else np.inf
        means.append(rate * means[-1] + market.inflow + min(gain, most))
    return capped * np.maximum(prices, 0.003 * total * np.minimum(1, std.min() / std * 10)), np.array(means[1:])
