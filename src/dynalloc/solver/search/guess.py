"""Where the search starts.

Variance caps start from the same problem without a budget. There, with a Sharpe ratio S and a riskless growth r, a
period that adds the variance v gains S √v, and the variance before it carries over by the factor ρ = r²/(1 + S²). The
best v then follow from pooling periods up to a binding cap.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...model.inputs import Array
from ..form.model import Model
from ..form.risks import Variance
from ..form.utility import MomentUtility
from ..passes.state import State

_LEAST_PRICE = 0.003  # of a cap that seems not to bind, as a share of the later caps' prices


class Guess(NamedTuple):
    point: Array
    mean: Array
    std: Array

    @classmethod
    def after(cls, state: State, model: Model) -> Guess:
        """Go on from a state of a model that differs from this one only in its fixed prices and ceilings."""
        point = state.point.copy()
        point[model.price_rows] = np.where(model.limited, state.prices, model.price)
        return cls(point, state.sweep.mean, np.maximum(np.sqrt(state.sweep.variance), 0.01 * model.std))


def guess(model: Model, mean: Array | None = None, std: Array | None = None) -> Guess:
    """Return a first point, and the moments of wealth expected there unless they are given."""
    prices, elastic = model.price.copy(), np.isfinite(model.ceiling)
    weight = np.abs(model.price[model.degree[:, 0] == 1]).sum(axis=0)
    worth = np.cumsum((weight * np.maximum(np.abs(model.path), 1))[::-1])[::-1] / np.maximum(np.abs(model.path), 1)
    expected = model.compound((model.outlook.rate + model.outlook.best) / 2), model.std
    for i, risk in enumerate(model.risks):
        if not (limited := model.limited[i]).any():
            continue
        if isinstance(risk, Variance) and not elastic.any():
            capped = np.sqrt(np.maximum(model.limit[i], model.slight[i]))
            spread = np.where(
                limited, np.minimum(capped, 3 * model.std) if model.markets.solvent else capped, model.std
            )
            prices[i], centre = _prices_and_means(model, weight, spread, limited)
            expected = centre, spread
        else:  # a price at which this risk matters about as much as the mean does
            share = (worth - np.append(worth[1:], 0) * 0.9 + 1e-3) * 0.3 * model.std ** (1.0 - risk.degree)
            prices[i] = np.where(limited, np.where(elastic[i], model.ceiling[i], share), 0)
    if mean is None or std is None:
        mean, std = expected
        if isinstance(risk := model.risks[0], MomentUtility) and not model.markets.solvent:
            std = risk.spread_that_hurts(mean, std, np.minimum(model.outlook.allowed, 1))
    rows = [row for risk, price in zip(model.risks, prices, strict=True) for row in (*risk.first(mean, std), price)]
    return Guess(np.array(rows), mean, std)


def _prices_and_means(model: Model, weight: Array, std: Array, capped: Array) -> tuple[Array, Array]:
    """Return prices, which are zero where there is no cap, and means that suit standard deviations of at most `std`."""
    T, outlook = model.horizon, model.outlook
    growth, sharpe = np.clip(outlook.rate, 0.1, 10), np.clip(outlook.allowed, 0.02, 1)
    compounded = np.cumsum(np.log(growth))
    carried = 2 * compounded - np.cumsum(np.log1p(sharpe**2))  # like what follows, a logarithm
    weight = np.log(np.maximum(weight, 1e-4)) + compounded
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
    for rate, best, inflow, gain in zip(growth, outlook.best, model.markets.inflow, gains, strict=True):
        most = 0.8 * (best - rate) * means[-1] if model.markets.solvent else np.inf
        means.append(rate * means[-1] + inflow + min(gain, most))
    least = _LEAST_PRICE * total * np.minimum(1, std.min() / std * 10)
    prices, mean = capped * np.maximum(prices, least), np.array(means[1:])
    # The objective is concave in the standard deviations, so the caps cannot be worth more than half the gain.
    gain = np.exp(weight - compounded) @ np.maximum(mean - model.path, 0.01 * std)
    return prices * min(0.5 * gain / (prices @ std**2), 1), mean
