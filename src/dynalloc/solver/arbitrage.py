"""Recognise the plainest problems with no optimum before searching: a riskless profit that can be kept risklessly."""

from __future__ import annotations

import numpy as np

from ..errors import UnboundedError
from .model import Model


def refuse_riskless_profit(model: Model) -> None:
    """Raise `UnboundedError` if a sure gain, held in the reference from then on, is worth more than its debt costs.

    The objective must be one that a sure gain cannot lower, which rules out `Quadratic`.
    """
    if model.compact:
        return
    weight, worth, debts = model.rewards.weight + model.level_weight, 0.0, {}
    for t, market in reversed(list(enumerate(model.markets))):
        worth += weight[t]
        if worth > 0 and model.allowed_sharpe[t] == np.inf:
            if (period := model.problem.scenarios[t]) not in debts:
                debts[period] = _least_outlay(model, t)
            cost = np.inf if model.problem.borrow_cost is None else model.cost[t]
            if debts[period] <= 1e-9 or (debts[period] < np.inf and cost * debts[period] < 0.999 * worth):
                raise UnboundedError(
                    f"the objective has no finite optimum: in period {t + 1} a trade makes a riskless profit, and it "
                    "can be as large as one likes. Remove that trade, raise the cost of borrowing, or forbid shorting"
                )
        if np.ptp(market.base):
            return
        worth *= market.base[0]


def _least_outlay(model: Model, t: int) -> float:
    """Return the least that must be taken from the reference to gain 1 in every scenario."""
    from scipy.optimize import linprog

    excess = model.markets[t].excess[: model.bases[t].shape[1]]
    bounds = (0 if model.problem.long_only else None, None)
    found = linprog(np.ones(len(excess)), A_eq=excess.T, b_eq=np.ones(excess.shape[1]), bounds=bounds)
    return found.fun if found.status == 0 else -np.inf if found.status == 3 else np.inf
