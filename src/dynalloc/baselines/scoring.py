"""What a mix of shares holds and attains: from exact moments where that is enough, and otherwise on paths."""

from __future__ import annotations

from functools import lru_cache, partial
from itertools import product
from math import prod
from typing import Any

import numpy as np

from ..model.inputs import Array
from ..model.limits import MaxVariance, MinMean
from ..model.measures import mean_and_variance
from ..model.objectives import Moments, Objective, split
from ..model.problem import Problem
from ..plans.repairs import is_linear, mix_amounts
from .search import ROUND_OFF, MomentScore, moment_room

PATHS = 20_000  # the most paths on which a mix is scored
_MARGIN = 1e-6  # a climb on paths aims this far inside a limit, since it meets a kinked one only roughly


def mix_score(problem: Problem, goal: Objective) -> MomentScore | PathScore:
    """Return the objective and its limits as functions of the shares of entities 1..n."""
    objective, limits = split(goal)
    simple = isinstance(objective, Moments) and all(isinstance(limit, MaxVariance | MinMean) for limit in limits)
    if simple and is_linear(problem):
        return MomentScore(problem, goal, partial(mix_moments, problem))
    return PathScore(problem, goal)


def mix_moments(problem: Problem, shares: Array) -> Array:
    """Return the means, variances and borrowing costs of wealth under each row of `shares`."""
    borrowed, growth = shares.sum(axis=1) - 1, {}
    whole = np.column_stack([shares, -borrowed])
    for period in set(problem.scenarios):
        centre = period.gross[period.probabilities.argmax()]  # so that a riskless mix has no variance at all
        change = whole @ (period.gross - centre).T
        change[np.abs(change) < ROUND_OFF * np.abs(shares).sum(axis=1, keepdims=True)] = 0
        drift = change @ period.probabilities
        growth[period] = whole @ centre + drift, (change - drift[:, None]) ** 2 @ period.probabilities
    if len(shares) == 1:  # plain numbers step through the periods many times faster than arrays of one
        growth = {period: (rate.item(), risk.item()) for period, (rate, risk) in growth.items()}
    mean, variance, means, variances = problem.wealth, 0.0, [], []
    for period, inflow in zip(problem.scenarios, problem.inflow.tolist(), strict=True):
        rate, risk = growth[period]
        variances.append(variance := variance * (rate * rate + risk) + mean * mean * risk)
        means.append(mean := mean * rate + inflow)
    result = np.zeros((3, len(shares), problem.horizon))
    result[0], result[1] = np.array(means).T, np.array(variances).T
    if problem.borrow_cost is not None:
        before = np.column_stack([np.full(len(shares), problem.wealth), result[0, :, :-1]])
        result[2] = problem.borrow_cost * before * np.maximum(borrowed, 0)[:, None]
    return result


class PathScore:
    """Scores a mix on the whole tree, or on `PATHS` sampled paths. Means and variances are exact if it is linear."""

    gradient = None

    def __init__(self, problem: Problem, goal: Objective) -> None:
        self.problem, self.goal, self._room = problem, goal, moment_room(problem, goal)
        periods, sizes = problem.scenarios, [len(period.gross) for period in problem.scenarios]
        if prod(sizes) <= PATHS:
            self.paths = np.array(list(product(*map(range, sizes)))).T
            self.mass = np.prod(
                [period.probabilities[k] for period, k in zip(periods, self.paths, strict=True)], axis=0
            )
        else:  # a Latin hypercube: each period's scenarios occur in their right proportions
            random, self.mass = np.random.default_rng(0), np.full(PATHS, 1 / PATHS)
            levels = [(random.permutation(PATHS) + 0.5) / PATHS for _ in sizes]
            self.paths = np.array([*map(np.searchsorted, (s.probabilities.cumsum() for s in periods), levels)])
        self._outcome = lru_cache(2 * len(problem.names))(self._follow)  # a climb asks for the value and the limits

    def value(self, shares: Array, blur: float = 0.0) -> float:
        """Return the objective. A `blur` gives a probability slopes to climb."""
        return self._outcome(tuple(shares), blur)[0]

    def broken(self, shares: Array) -> float:
        """Return by how much the shares break the worst limit, beyond round-off."""
        return max(-float(self._outcome(tuple(shares), 0.0)[1].min(initial=0)) - 1e-8, 0.0)

    def limits(self) -> dict[str, Any]:
        """Return the limits as a constraint for `climb`."""
        return {"type": "ineq", "fun": lambda shares: self._outcome(tuple(shares), 0.0)[1] - _MARGIN}

    def _follow(self, shares: tuple[float, ...], blur: float) -> tuple[float, Array]:
        problem, (objective, limits), mass = self.problem, split(self.goal), self.mass
        x, whole, linear = np.full(len(mass), problem.wealth), np.append(shares, 1 - sum(shares)), is_linear(problem)
        tails = [limit for limit in limits if not isinstance(limit, MaxVariance | MinMean)]
        levels = [limit.levels(problem.horizon) for limit in tails]
        moments = mix_moments(problem, whole[None, :-1])[:, 0] if linear else np.zeros((3, problem.horizon))
        total, risks = 0.0, np.zeros((len(tails), problem.horizon))
        for t, (period, k) in enumerate(zip(problem.scenarios, self.paths, strict=True)):
            if linear:
                x = x * (period.gross @ whole)[k] + problem.inflow[t]
            elif problem.compact and not problem.max_amount:  # only ruin cuts it back, so no amounts are needed
                x = x * np.where(x > 0, (period.gross @ whole)[k], period.gross[:, -1][k]) + problem.inflow[t]
                moments[:2, t] = mean_and_variance(x, mass)
            else:
                held = mix_amounts(problem, t + 1, whole, x)
                x = np.einsum("ij,ij->i", held, period.gross[k]) + problem.inflow[t]
                cost = 0.0 if problem.borrow_cost is None else problem.borrow_cost[t]
                moments[:, t] = *mean_and_variance(x, mass), cost * (mass @ np.maximum(-held[:, -1], 0))
            if blur and objective.at("weights", t + 1):
                above = (x - objective.at("target", t + 1)) / (blur * (x.std() + 1e-6 * problem.money))
                total += objective.at("weights", t + 1) * (1 + mass @ np.tanh(above)) / 2
            elif isinstance(objective, Moments):
                total += objective.moment_value(t + 1, *moments[:2, t])
            else:
                total += objective.period_value(t + 1, x, mass)
            for row, limit, level in zip(risks, tails, levels, strict=True):
                row[t] = limit.measure(t + 1, x, mass) if np.isfinite(level[t]) else 0.0
        room = [self._room(moments[:1], moments[1:2])[0]]
        for row, limit, level in zip(risks, tails, levels, strict=True):
            room.append(-limit.excess(row, problem.money)[np.isfinite(level)])
        return float(total - moments[2].sum()), np.concatenate(room)
