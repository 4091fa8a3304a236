"""A problem in the solver's form: wealth in units of the money put in, and the objective in units of its weights."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..inputs import Array, per_period
from ..objectives import Terms
from ..policy import Policy, make_feasible
from ..problem import Problem
from ..scenarios import Scenarios
from .box import box_minimum
from .primitives import Market, Reward

DUPLICATE = 1e-9  # under shorting, returns this near a mix of the others count as that mix


@dataclass(frozen=True)
class Rewards:
    """Each period's `Reward`, as arrays."""

    weight: Array
    curvature: Array
    centre: Array
    penalty: Array
    level: Array
    order: int
    smoothing: Array

    def at(self, t: int) -> Reward:
        return self._each[t]

    @cached_property
    def _each(self) -> list[Reward]:
        columns = self.weight, self.curvature, self.centre, self.penalty, self.level, self.smoothing
        return [Reward._make((*row[:5], self.order, row[5])) for row in np.array(columns, float).T.tolist()]

    def but(self, **changes: Array) -> Rewards:
        return replace(self, **changes)  # type: ignore[arg-type]


class TradeOff(NamedTuple):
    """What one period's returns allow: |E[x_t] − growth · E[x_{t-1}] − inflow| ≤ sharpe · sd(x_t), for any amounts."""

    growth: float
    sharpe: float  # inf if some trade makes a riskless profit


class Model:
    """The markets and the objective's terms, scaled. One unit of the objective here is `worth` of the user's."""

    def __init__(self, problem: Problem, terms: Terms) -> None:
        self.problem, self.horizon, self.money = problem, problem.horizon, problem.money
        self.start, self.compact, self.centred = problem.wealth / self.money, problem.compact, terms.centred

        def each(name: str) -> Array:
            return per_period(name, getattr(terms, name), self.horizon)

        weight, level_weight = each("weight"), each("level_weight")
        curvature, penalty = each("curvature") * self.money, each("penalty") * self.money ** (terms.order - 1)
        self.cap = self.given_cap = each("cap") / self.money**2
        if penalty.any() and (curvature.any() or np.isfinite(self.cap).any()):
            raise ValueError("an objective with both a penalty and a variance term is not supported")
        self.unit = float(max(np.abs(weight).max(), level_weight.max()) or max(curvature.max(), penalty.max()) or 1)
        self.worth = self.unit * self.money
        self.level_weight = level_weight / self.unit
        scaled = (weight / self.unit, curvature / self.unit, np.zeros(self.horizon), penalty / self.unit)
        self.rewards = Rewards(*scaled, each("level") / self.money, terms.order, np.zeros(self.horizon))

        self.cost = np.zeros(self.horizon) if problem.borrow_cost is None else problem.borrow_cost / self.unit
        returns = {period: _returns(period, problem) for period in dict.fromkeys(problem.scenarios)}
        self.bases = [returns[period][1] for period in problem.scenarios]
        self.markets = [self._market(t, returns[period][0]) for t, period in enumerate(problem.scenarios)]
        trade_offs = {period: _trade_off(market) for period, (market, _) in returns.items()}
        self.trade_offs = [trade_offs[period] for period in problem.scenarios]

    def reference_path(self) -> Array:
        """Return the mean wealth at the end of each period if all of it stays in the reference."""
        path = [self.start]
        for market in self.markets:
            path.append(path[-1] * float(market.odds @ market.base) + market.inflow)
        return np.array(path[1:])

    @cached_property
    def mean_limits(self) -> Array:
        """The least and the greatest mean wealth at the end of each period without shorting or debt, as two rows."""
        growth = {period: period.mean for period in dict.fromkeys(self.problem.scenarios)}
        limits = [np.full(2, self.start)]
        for period, market in zip(self.problem.scenarios, self.markets, strict=True):
            limits.append(limits[-1] * (growth[period].min(), growth[period].max()) + market.inflow)
        return np.array(limits[1:]).T

    def typical_std(self) -> Array:
        """Return a first guess at the spread of wealth: half of it in an entity of average risk."""
        risk = {
            period: np.sqrt(period.probabilities @ (period.gross - period.mean) ** 2).mean()
            for period in dict.fromkeys(self.problem.scenarios)
        }
        variance = np.cumsum([risk[period] ** 2 for period in self.problem.scenarios])
        return np.clip(0.5 * np.sqrt(variance), 1e-3, 1) * np.maximum(np.abs(self.reference_path()), 1e-2)

    def riskless_periods(self) -> int:
        """Return for how many periods from the start the reference is riskless."""
        return next((t for t, market in enumerate(self.markets) if np.ptp(market.base)), self.horizon)

    @cached_property
    def allowed_sharpe(self) -> Array:
        """Each period's best Sharpe ratio among the trades allowed: inf if one makes a riskless profit."""
        if not self.problem.long_only:
            return np.array([each.sharpe for each in self.trade_offs])
        markets = dict(zip(self.problem.scenarios, self.markets, strict=True))
        ratios = {period: _long_sharpe(market) for period, market in markets.items()}
        return np.array([ratios[period] for period in self.problem.scenarios])

    def locked(self, periods: int) -> Model:
        """Return this model with nothing but the reference allowed in the first `periods` periods."""
        other = copy(self)
        other.markets = list(self.markets)
        for t, market in enumerate(self.markets[:periods]):
            entity = np.arange(len(market.lower)) < self.bases[t].shape[1]
            lower, upper = np.where(entity, 0.0, market.lower), np.where(entity, 0.0, market.upper)
            other.markets[t] = market._replace(lower=lower, upper=upper)
        return other

    def _market(self, t: int, template: Market) -> Market:
        """Add period t's constraints, cost and inflow to its returns."""
        problem, n = self.problem, self.bases[t].shape[1]
        size = n + 1 + int(self.cost[t] > 0)
        lower, upper, gain = np.zeros(size), np.full(size, np.inf), np.zeros(size)
        if not problem.long_only:
            lower[:n] = -np.inf
        if problem.max_weight is not None:
            upper[:n] = np.where(problem.max_weight < 1, problem.max_weight, np.inf)
        if problem.borrow_cost is not None:
            lower[-1] = -np.inf
        if self.cost[t] > 0:
            upper[-1], gain[-1] = 0.0, self.cost[t]
        inflow = float(problem.inflow[t] / self.money)
        return template._replace(excess=template.excess[:size], lower=lower, upper=upper, gain=gain, inflow=inflow)

    def policy(self, nodes: list[Array], amounts: list[Array]) -> Policy:
        """Return the policy through the solved nodes in the user's units, with a feasible ray beyond each end."""
        problem, all_nodes, all_amounts = self.problem, [], []
        rules = (problem.long_only, problem.borrow_cost is None, problem.max_weight)
        for x, v, basis in zip(nodes, amounts, self.bases, strict=True):
            held = v[:, : basis.shape[1]] if problem.long_only else v[:, : basis.shape[1]] @ basis.T
            held = make_feasible(held, x, *rules)
            outwards = (held[[0, -1]] - held[[1, -2]]) / np.abs(x[[0, -1]] - x[[1, -2]])[:, None]
            span = x[-1] - x[0]
            first, last = x[0] - span, x[-1] + span
            after = held[-1] + span * make_feasible(outwards[1, :-1], np.array(1.0), *rules)
            if self.compact:
                first, before = 0.0, 0 * held[0]
            else:
                before = held[0] + span * make_feasible(outwards[0, :-1], np.array(-1.0), *rules)
            all_nodes.append(np.concatenate([[first], x, [last]]) * self.money)
            all_amounts.append(np.vstack([before, held, after]) * self.money)
        return Policy(tuple(all_nodes), tuple(all_amounts))


def _returns(period: Scenarios, problem: Problem) -> tuple[Market, Array]:
    """Return a market with these returns, and the entities' amounts per unit of each of its variables.

    Under shorting the variables are portfolios with well separated returns, so that entities which are duplicated or
    nearly collinear do no harm. Otherwise they are the entities themselves.
    """
    possible = period.probabilities > 0
    odds, gross = period.probabilities[possible], period.gross[possible]
    excess = (gross[:, :-1] - gross[:, -1:]).T
    basis = np.eye(len(excess))
    if not problem.long_only:
        weighted = excess * np.sqrt(odds)
        size = float(np.sqrt((weighted**2).sum(axis=1).max()))
        left, values, right = np.linalg.svd(weighted - weighted.mean(axis=0), full_matrices=False)
        kept = values > DUPLICATE * size + 1e-14
        swaps = left[:, kept] * (size / values[kept])  # portfolios that cost nothing, with orthogonal returns
        swaps -= swaps.mean(axis=0)
        whole = 1 / len(excess) - swaps @ (right[kept] @ weighted.mean(axis=0)) / (size or 1)
        basis = whole[:, None] + np.column_stack([np.zeros(len(excess)), swaps])
        excess = basis.T @ excess
        excess[np.abs(excess) < 1e-14 * np.abs(basis).sum(axis=0)[:, None]] = 0  # round-off is no profit
    excess = np.ascontiguousarray(np.vstack([excess, np.zeros((2, len(odds)))]))
    none = np.empty(0)
    return Market(
        odds, gross[:, -1].copy(), excess, np.abs(excess).max(axis=0), none, none, none, 0.0, problem.compact
    ), basis


def _trade_off(market: Market) -> TradeOff:
    """Regress a constant on the excess returns. What is left prices every trade at zero, which gives the inequality."""
    root = np.sqrt(market.odds)
    weighted = (market.excess * root).T
    prices = root - weighted @ np.linalg.lstsq(weighted, root, rcond=1e-12)[0]
    left = float(prices @ prices)
    if left < 1e-18:
        return TradeOff(float(market.odds @ market.base), np.inf)
    return TradeOff(float(prices @ (root * market.base)) / left, max(1 / left - 1, 0.0) ** 0.5)


def _long_sharpe(market: Market) -> float:
    """The same regression with no negative amounts."""
    excess = market.excess[(market.excess**2) @ market.odds > 1e-30]
    gain, none = excess @ market.odds, np.zeros(len(excess))
    left = 1 - float(gain @ box_minimum((excess * market.odds) @ excess.T, gain, none, none + np.inf))
    return np.inf if left < 1e-9 else max(1 / left - 1, 0.0) ** 0.5
