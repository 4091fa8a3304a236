"""Policies that hold shares of wealth which do not depend on wealth."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import product
from math import prod

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import ConvergenceError, InfeasibleError, UnboundedError
from ..inputs import Array, check_period, numbers, per_period
from ..objectives import Chance, Moments, Objective, Quadratic, Utility, VarianceCaps
from ..policy import make_feasible
from ..problem import Problem
from ..solver import solve
from .search import HIGHEST, ROUND_OFF, MomentScore, by_period, check_arguments, climb, labelled, linear_limit

PATHS = 20_000  # the most paths on which a mix is scored, for objectives that see more than two moments
_LEVERAGES = (1e4, 1e8, 1e12)  # the largest share that a climb may reach. If it does, it goes on with the next
_CLIMBS = 3


@dataclass(frozen=True, eq=False)
class Mix:
    """Holds `shares`, which has a row for each period and a column for each entity, of whatever wealth there is."""

    shares: pd.DataFrame
    problem: Problem | None = None  # what it was made for, from which a backtest takes its promise

    def __call__(self, period: int, wealth: ArrayLike) -> pd.Series | pd.DataFrame:
        row = self.shares.to_numpy()[check_period(period, len(self.shares)) - 1]
        return labelled(np.multiply.outer(numbers("wealth", wealth), row), self.shares.columns)


def fixed_mix(problem: Problem, objective: Objective) -> Mix:
    """Return the best shares that are the same in every period, within the problem's and the objective's limits.

    Mixes that can lose more than everything in one period are left out. The search is local, from the best of many
    starts. It uses exact means and variances; other objectives are scored on the tree, or on `PATHS` sampled paths.
    """
    check_arguments(problem, objective)
    n = len(problem.names) - 1
    budget = [linear_limit(-np.ones((1, n)), np.ones(1))] if problem.borrow_cost is None else []
    gross = np.vstack([period.gross[period.probabilities > 0] for period in dict.fromkeys(problem.scenarios)])
    excess = gross[:, :-1] - gross[:, -1:]

    if isinstance(objective, Moments):
        score = MomentScore(problem, objective, partial(_moments, problem))
        value: Callable[..., float] = score.value
        broken: Callable[[Array], float] = score.broken
    else:
        value, broken = _path_score(problem, objective), lambda _: 0.0

    def rank(shares: Array) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            ruin = max(-(excess @ shares + gross[:, -1]).min() - 1e-9, 0)
            return broken(shares) + ruin, -np.nan_to_num(value(shares), nan=-np.inf)

    def improve(shares: Array, leverage: float) -> Array:
        """Climb, and again whenever scenarios in which the mix is ruined have to be added to the limits."""
        upper = np.full(n, leverage) if problem.max_weight is None else problem.max_weight
        bounds = [(0 if problem.long_only else -leverage, most) for most in upper]
        ruinous = np.zeros(len(gross), bool)
        while True:
            limits = [*budget, linear_limit(excess[ruinous], gross[ruinous, -1])]
            if isinstance(objective, Moments):
                found = climb(value, score.gradient, shares, bounds, [*limits, score.limits()])
            elif isinstance(objective, Chance):
                found = climb(partial(value, blur=0.5), None, shares, bounds, limits)
                found = climb(partial(value, blur=0.05), None, found, bounds, limits)
            else:
                found = climb(value, None, shares, bounds, limits)
            growth = np.where(ruinous, 0, excess @ found + gross[:, -1])
            if problem.compact or growth.min() > -1e-9:
                return _completed(problem, found)[:-1]
            ruinous[np.argsort(growth)[: n + 1]] = True

    def endless(shares: Array, trade: Array) -> bool:
        """Whether ever more of `trade` keeps the limits and does better, until round-off would swamp the returns."""
        ray = shares + np.outer(2.0 ** np.arange(-np.log2(ROUND_OFF)), trade)
        with np.errstate(all="ignore"):
            ray = ray[np.abs(_moments(problem, ray)[0]).max(axis=1) < HIGHEST][-2:]
            return len(ray) == 2 and not any(map(broken, ray)) and value(ray[1]) > max(value(ray[0]), value(shares))

    starts = sorted(_starts(problem), key=rank)[:_CLIMBS]
    for leverage in _LEVERAGES:
        best = min([*starts, *(improve(start, leverage) for start in starts)], key=rank)
        if rank(best)[0]:
            raise InfeasibleError("no fixed mix was found that meets the limits, though a plan from solve may")
        for trade in () if problem.compact else _arbitrages(problem, best):
            if endless(best, trade) or endless(0 * best, trade):
                raise UnboundedError(
                    "there is no best fixed mix: some trade never loses, and more of it keeps raising the objective"
                )
        if np.abs(best).max() < leverage / 2:
            return Mix(by_period(np.tile(_completed(problem, best), (problem.horizon, 1)), problem.names), problem)
        starts = [best]
    raise ConvergenceError(f"the search for the best fixed mix did not settle at shares of up to {leverage:g}")


def _arbitrages(problem: Problem, shares: Array) -> Iterator[Array]:
    """Yield trades that never lose and may be of any size: those most like a sure gain, and like `shares`.

    Where there is none, the mixes that escape ruin have bounded returns, so one of them is best.
    """
    from scipy.optimize import linprog

    periods = [period.gross[period.probabilities > 0] for period in dict.fromkeys(problem.scenarios)]
    parts = [gross[:, :-1] - gross[:, -1:] for gross in periods]
    excess, n = np.vstack(parts), len(shares)
    unit = np.abs(excess).max() or 1.0
    ones, budget = np.ones((len(excess), 1)), np.full((1, n), float(problem.borrow_cost is None))
    rows = np.block([[excess / unit, -ones], [-excess / unit, -ones], [-excess / unit, 0 * ones], [budget, 0]])
    bounds = [(0 if problem.long_only else None, None)] * (n + 1)
    steady = np.concatenate([np.full(len(part), (part @ shares).mean()) for part in parts])
    for payoff in (ones[:, 0], steady, excess @ shares):
        aim = payoff / (np.abs(payoff).max() or 1.0)
        nearest = linprog(np.eye(n + 1)[-1], rows, np.concatenate([aim, -aim, 0 * aim, [0]]), bounds=bounds).x
        if nearest is not None and nearest[:-1].any():
            trade = nearest[:-1] / np.abs(nearest[:-1]).sum()
            if (excess @ trade).min() > -ROUND_OFF and (excess @ trade).max() > ROUND_OFF:
                yield trade


def one_period(problem: Problem, objective: Objective) -> Mix:
    """Return the shares that would be optimal if each period were the only one, and began with the initial wealth.

    The objective's arguments are those of the first period that has a weight. Variance caps are spread evenly over
    time: each period may add the least of cap_t / t. Compounding can then break the caps, which `evaluate` shows.
    """
    check_arguments(problem, objective)
    goal, wealth, limit = _first_goal(objective, problem.horizon), problem.wealth or problem.money, problem.max_weight
    costs = [None] * problem.horizon if problem.borrow_cost is None else problem.borrow_cost.tolist()
    periods, shares = list(zip(problem.scenarios, costs, problem.inflow.tolist(), strict=True)), {}
    for scenarios, cost, inflow in dict.fromkeys(periods):
        alone = Problem(
            scenarios, 1, wealth, long_only=problem.long_only, borrow_cost=cost, inflow=inflow, max_weight=limit
        )
        shares[scenarios, cost, inflow] = solve(alone, goal).allocate(1, wealth).to_numpy() / wealth
    return Mix(by_period(np.array([shares[period] for period in periods]), problem.names), problem)


def _first_goal(objective: Objective, horizon: int) -> Objective:
    """Return `objective` for a single period."""
    weight = "a" if isinstance(objective, Quadratic) else "weights"
    first = next((t for t in range(1, horizon + 1) if objective.at(weight, t)), horizon)
    changes = {field.name: objective.at(field.name, first) for field in fields(objective)}
    if isinstance(objective, VarianceCaps):
        caps = per_period("max_variance", objective.max_variance, horizon)
        changes["max_variance"] = (caps / np.arange(1, horizon + 1)).min()
    if isinstance(objective, Utility):
        changes["start"] = None
    return replace(objective, **changes)


def _completed(problem: Problem, shares: Array) -> Array:
    """Return the shares of entities 1..n moved inside the problem's limits, with the reference's added."""
    strict = problem.borrow_cost is None
    return make_feasible(shares, np.ones(shares.shape[:-1]), problem.long_only, strict, problem.max_weight)


def _starts(problem: Problem) -> Array:
    """Return the reference alone, each entity alone, equal shares, and seeded random mixes of every size."""
    n, random = len(problem.names) - 1, np.random.default_rng(0)
    drawn = random.dirichlet(np.full(n, 0.5), 100) * np.linspace(0.01, 1, 100)[:, None]
    return _completed(problem, np.vstack([np.zeros(n), np.eye(n), np.full(n, 1 / n), drawn]))[:, :-1]


def _moments(problem: Problem, shares: Array) -> Array:
    """Return the means, variances and borrowing costs of wealth under each row of `shares`."""
    borrowed, growth = shares.sum(axis=1) - 1, {}
    for period in set(problem.scenarios):
        centre = period.gross[np.argmax(period.probabilities)]  # so that a riskless mix has no variance at all
        whole = np.column_stack([shares, -borrowed])
        change = whole @ (period.gross - centre).T
        change[np.abs(change) < ROUND_OFF * np.abs(shares).sum(axis=1, keepdims=True)] = 0
        drift = change @ period.probabilities
        growth[period] = whole @ centre + drift, (change - drift[:, None]) ** 2 @ period.probabilities
    result, mean, variance = np.zeros((3, len(shares), problem.horizon)), problem.wealth, 0.0
    for t, period in enumerate(problem.scenarios):
        if problem.borrow_cost is not None:
            result[2, :, t] = problem.borrow_cost[t] * mean * np.maximum(borrowed, 0)
        rate, risk = growth[period]
        result[1, :, t] = variance = variance * (rate**2 + risk) + mean**2 * risk
        result[0, :, t] = mean = mean * rate + problem.inflow[t]
    return result


def _path_score(problem: Problem, objective: Objective) -> Callable[..., float]:
    """Return the objective as a function of the shares. A `blur` gives a probability slopes to climb."""
    sizes = [len(period.gross) for period in problem.scenarios]
    if prod(sizes) <= PATHS:
        paths = np.array(list(product(*map(range, sizes)))).T
        mass = np.prod([period.probabilities[k] for period, k in zip(problem.scenarios, paths, strict=True)], axis=0)
    else:  # a Latin hypercube: each period's scenarios occur in their right proportions
        random, mass = np.random.default_rng(0), np.full(PATHS, 1 / PATHS)
        levels = [(random.permutation(PATHS) + 0.5) / PATHS for _ in sizes]
        paths = np.array([*map(np.searchsorted, (s.probabilities.cumsum() for s in problem.scenarios), levels)])

    def value(shares: Array, blur: float = 0.0) -> float:
        x, total, whole = np.full(len(mass), problem.wealth), 0.0, np.append(shares, 1 - shares.sum())
        for t, (period, k) in enumerate(zip(problem.scenarios, paths, strict=True), 1):
            if problem.borrow_cost is not None:
                total -= problem.borrow_cost[t - 1] * (mass @ x) * max(-whole[-1], 0)
            x = x * (period.gross @ whole)[k] + problem.inflow[t - 1]
            if blur:
                width = blur * (x.std() + 1e-6 * problem.money)
                total += objective.at("weights", t) * (1 + mass @ np.tanh((x - objective.at("target", t)) / width)) / 2
            else:
                total += objective.period_value(t, x, mass)
        return float(total)

    return value
