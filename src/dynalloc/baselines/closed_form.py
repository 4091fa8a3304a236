"""Li and Ng's (2000) policy, which is optimal when shorting and borrowing are free.

With e the reference's return and P the entities' returns less e, it holds u = v − K x, where K = E[PP']⁻¹ E[eP] and
v = τ E[PP']⁻¹ E[P]. Only the numbers τ, one for each period, depend on the objective. Means are linear in them and
variances quadratic. Li and Ng score the last period alone; the form also holds for a sum over periods and inflows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import InfeasibleError, UnboundedError
from ..inputs import Array, check_period, numbers, per_period
from ..objectives import MeanVariance, Moments, Objective, Quadratic
from ..policy import make_feasible
from ..problem import Problem
from ..scenarios import Scenarios
from .search import MomentScore, by_period, check_arguments, climb, labelled

_FAR = 1e7  # a standard deviation of this many times the money put in counts as having no limit
_UNBOUNDED = (
    "with free shorting and borrowing this objective has no finite optimum, so Li and Ng's policy does not exist"
)


@dataclass(frozen=True, eq=False)
class LiNg:
    """Holds `v − K x` in entities 1..n, cut back to the budget and the problem's other limits if `clipped`."""

    problem: Problem
    K: pd.DataFrame
    v: pd.DataFrame
    clipped: bool

    def __call__(self, period: int, wealth: ArrayLike) -> pd.Series | pd.DataFrame:
        problem, row, x = self.problem, check_period(period, self.problem.horizon) - 1, numbers("wealth", wealth)
        held = self.v.to_numpy()[row] - np.multiply.outer(x, self.K.to_numpy()[row])
        if self.clipped:
            room = np.asarray(np.maximum(x, 0)) if problem.long_only else x
            held = make_feasible(held, room, problem.long_only, True, problem.max_weight)
            held[..., -1] += x - room
        else:
            held = make_feasible(held, x, False, False, None)
        return labelled(held, pd.Index(problem.names, tupleize_cols=False))


def li_ng(problem: Problem, objective: Objective, *, clipped: bool = False) -> LiNg:
    """Return the optimal policy for `objective` if `problem` allowed shorting and free borrowing.

    The objective must depend on means and variances alone. With `clipped`, the amounts are then cut back: under
    `long_only`, to between zero and `max_weight`, and in proportion to meet the budget; with shorting, equally.
    """
    check_arguments(problem, objective)
    if not isinstance(objective, Moments):
        raise ValueError(f"li_ng is not supported with {type(objective).__name__}: it sees only means and variances")
    family, names = _Family(problem), problem.names[:-1]
    if isinstance(objective, Quadratic | MeanVariance):
        terms = objective.terms()
        weight, curvature = (per_period("weights", x, problem.horizon) for x in (terms.weight, terms.curvature))
        levels, _ = family.best(weight, curvature, terms.centred)
    else:
        levels = _searched(problem, objective, family)
    return LiNg(problem, by_period(family.K, names), by_period(levels[:, None] * family.h, names), bool(clipped))


class _Family:
    """The policies u = τ h − K x. Means and spreads are held as coefficients of (τ_1, ..., τ_T, 1)."""

    def __init__(self, problem: Problem) -> None:
        periods, fitted = problem.horizon, {period: _fit(period) for period in set(problem.scenarios)}
        self.K, self.h, drift, root = (np.array(part) for part in zip(*map(fitted.get, problem.scenarios), strict=True))
        self.carried = drift[:, 0] ** 2 + (root[:, :, 0] ** 2).sum(axis=1)  # the share of variance that carries over
        self.mean, self.spread = np.zeros((periods, periods + 1)), np.zeros((periods, 2, periods + 1))
        unit = np.eye(periods + 1)
        mean = problem.wealth * unit[-1]
        for t in range(periods):
            before = np.array([mean, unit[t]])
            self.spread[t] = root[t] @ before
            self.mean[t] = mean = drift[t] @ before + problem.inflow[t] * unit[-1]

    def moments(self, levels: Array) -> Array:
        points = np.column_stack([levels, np.ones(len(levels))]).T
        variance = ((self.spread @ points) ** 2).sum(axis=1)
        for t in range(1, len(variance)):
            variance[t] += self.carried[t] * variance[t - 1]
        return np.array([(self.mean @ points).T, variance.T, 0 * variance.T])

    def best(self, weight: Array, curvature: Array, centred: bool) -> tuple[Array, Array]:
        """Maximise a quadratic in τ. Also return directions along each of which its curvature is one."""
        price = curvature.copy()
        for t in reversed(range(len(price) - 1)):
            price[t] += self.carried[t + 1] * price[t + 1]
        rows = (np.sqrt(price)[:, None, None] * self.spread).reshape(-1, len(price) + 1)
        if not centred:
            rows = np.vstack([rows, np.sqrt(curvature)[:, None] * self.mean])
        size = np.linalg.norm(rows[:, :-1], axis=0)
        size[size == 0] = 1
        left, values, right = np.linalg.svd(rows[:, :-1] / size, full_matrices=False)
        kept = values > 1e-12 * values[0]
        gain = weight @ self.mean[:, :-1] / size
        if np.linalg.norm(right[~kept] @ gain) > 1e-8 * np.linalg.norm(gain):
            raise UnboundedError(_UNBOUNDED)
        directions = right[kept] / values[kept, None]
        return (directions @ gain / 2 - rows[:, -1] @ left[:, kept]) @ directions / size, directions / size


def _fit(period: Scenarios) -> tuple[Array, Array, Array, Array]:
    """Return K and h, then the mean of the returns on x and on τ, and a square root of their covariance."""
    odds, reference = period.probabilities, period.gross[:, -1]
    excess, root = period.gross[:, :-1] - reference[:, None], np.sqrt(odds)[:, None]
    K, h = np.linalg.lstsq(root * excess, root * np.column_stack([reference, 1 + 0 * odds]), rcond=1e-10)[0].T
    returns = np.column_stack([reference - excess @ K, excess @ h])
    returns[np.abs(returns) < 1e-12] = 0  # round-off is neither profit nor risk
    centred = returns - odds @ returns
    centred[np.abs(centred) < 1e-12] = 0
    return K, h, odds @ returns, np.linalg.qr(np.vstack([root * centred, np.zeros(2)])).R


def _searched(problem: Problem, objective: Moments, family: _Family) -> Array:
    """Return the best τ for caps, chance constraints or a utility, climbing from the policy of least variance."""
    ones = np.ones(problem.horizon)
    weights = np.array([objective.at("weights", t) for t in range(1, problem.horizon + 1)])
    family.best(weights, ones, True)  # raises if there is a riskless profit
    safest, directions = family.best(0 * ones, ones, True)
    if not len(directions):
        directions = np.zeros((1, problem.horizon))
    directions = directions * problem.money
    score = MomentScore(problem, objective, lambda points: family.moments(safest + points @ directions))
    start = 1e-3 * np.sign(directions @ (weights @ family.mean[:, :-1]))  # a deviation has no slope at zero
    found = climb(score.value, score.gradient, start, [(-_FAR, _FAR)] * len(start), [score.limits()])
    found = min(found, 0 * found, key=lambda point: (score.broken(point), -score.value(point)))
    if score.broken(found):
        raise InfeasibleError("no policy meets these limits, even with free shorting and borrowing")
    if np.abs(found).max() > _FAR / 100:
        raise UnboundedError(_UNBOUNDED)
    return safest + found @ directions
