"""Policies that hold shares of wealth which do not depend on wealth."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import ConvergenceError, InfeasibleError, UnboundedError
from ..model.holdings import Condition, Holdings, assemble
from ..model.inputs import Array, check_period, numbers, per_period
from ..model.objectives import Chance, Limited, Objective, Quadratic, Utility, VarianceCaps
from ..model.problem import Problem
from ..plans.repairs import clip_amounts, mix_amounts
from ..solver import solve
from .scoring import PATHS, PathScore, mix_moments, mix_score
from .search import HIGHEST, ROUND_OFF, by_period, check_arguments, climb, labelled, linear_limit

__all__ = ["PATHS", "Mix", "fixed_mix", "one_period"]

_LEVERAGES = (1e4, 1e8, 1e12)  # the largest share that a climb may reach. If it does, it goes on with the next
_CLIMBS = 3


@dataclass(frozen=True, eq=False)
class Mix:
    """Holds `shares`, which has a row for each period and a column for each entity, of whatever wealth there is.

    It keeps to the `max_amount` of its `problem`, and holds nothing in debt where that is long only.
    """

    shares: pd.DataFrame
    problem: Problem | None = None  # what it was made for, from which a backtest takes its promise

    def __call__(self, period: int, wealth: ArrayLike) -> pd.Series | pd.DataFrame:
        period, x = check_period(period, len(self.shares)), numbers("wealth", wealth)
        row = self.shares.to_numpy()[period - 1]
        held = np.multiply.outer(x, row) if self.problem is None else mix_amounts(self.problem, period, row, x)
        return labelled(held, self.shares.columns)


def fixed_mix(problem: Problem, objective: Objective) -> Mix:
    """Return the best shares that are the same in every period, within the problem's and the objective's limits.

    Mixes that can lose more than everything in one period are left out. The search is local, from the best of many
    starts. It uses exact means and variances. Tails, and mixes that `max_amount` or a debt can cut back, are scored on
    the tree, or on `PATHS` sampled paths.
    """
    check_arguments(problem, objective)
    n, holdings = len(problem.names) - 1, _in_every_period(problem)
    rows, most, _ = holdings.inequalities()
    joint = (rows[:, -1] != 0) | (np.abs(rows).sum(axis=1) > 1)  # the others are bounds
    rules = [linear_limit((rows[:, -1:] - rows[:, :-1])[joint], (most - rows[:, -1])[joint])]
    gross = np.vstack([period.gross[period.probabilities > 0] for period in dict.fromkeys(problem.scenarios)])
    excess, score = gross[:, :-1] - gross[:, -1:], mix_score(problem, objective)
    value, broken = score.value, score.broken

    def rank(shares: Array) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            ruin = max(-(excess @ shares + gross[:, -1]).min() - 1e-9, 0)
            return broken(shares) + ruin, -np.nan_to_num(value(shares), nan=-np.inf)

    def improve(shares: Array, leverage: float) -> Array:
        """Climb, and again whenever scenarios in which the mix is ruined have to be added to the limits."""
        bounds = np.column_stack([holdings.lower, holdings.upper])[:-1].clip(-leverage, leverage).tolist()
        ruinous = np.zeros(len(gross), bool)
        while True:
            limits = [*rules, linear_limit(excess[ruinous], gross[ruinous, -1])]
            if isinstance(objective, Chance) and isinstance(score, PathScore):
                found = climb(partial(score.value, blur=0.5), None, shares, bounds, limits)
                found = climb(partial(score.value, blur=0.05), None, found, bounds, limits)
            else:
                found = climb(value, score.gradient, shares, bounds, [*limits, score.limits()])
            growth = np.where(ruinous, 0, excess @ found + gross[:, -1])
            if problem.compact or growth.min() > -1e-9:
                return _completed(problem, holdings, found)[:-1]
            ruinous[np.argsort(growth)[: n + 1]] = True

    def endless(shares: Array, trade: Array) -> bool:
        """Whether ever more of `trade` keeps the limits and does better, until round-off would swamp the returns."""
        ray = shares + np.outer(2.0 ** np.arange(-np.log2(ROUND_OFF)), trade)
        with np.errstate(all="ignore"):
            ray = ray[np.abs(mix_moments(problem, ray)[0]).max(axis=1) < HIGHEST][-2:]
            return len(ray) == 2 and not any(map(broken, ray)) and value(ray[1]) > max(value(ray[0]), value(shares))

    starts = sorted(_starts(problem, holdings), key=rank)[:_CLIMBS]
    for leverage in _LEVERAGES:
        best = min([*starts, *(improve(start, leverage) for start in starts)], key=rank)
        if rank(best)[0]:
            raise InfeasibleError("no fixed mix was found that meets the limits, though a plan from solve may")
        for trade in () if problem.compact else _arbitrages(problem, holdings, best):
            if endless(best, trade) or endless(0 * best, trade):
                raise UnboundedError(
                    "there is no best fixed mix: some trade never loses, and more of it keeps raising the objective"
                )
        if np.abs(best).max() < leverage / 2:
            shares = np.tile(_completed(problem, holdings, best), (problem.horizon, 1))
            return Mix(by_period(shares, problem.names), problem)
        starts = [best]
    raise ConvergenceError(f"the search for the best fixed mix did not settle at shares of up to {leverage:g}")


def _arbitrages(problem: Problem, holdings: Holdings, shares: Array) -> Iterator[Array]:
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
                start, step = holdings.mix, np.append(trade, -trade.sum())
                capped = np.isfinite([each.most for each in problem.holdings]).all(axis=0)
                if holdings.room(start, step, np.array(1.0)) == np.inf and not (step[capped] > ROUND_OFF).any():
                    yield trade


def one_period(problem: Problem, objective: Objective) -> Mix:
    """Return the shares that would be optimal if each period were the only one, and began with the initial wealth.

    The objective's arguments are those of the first period that has a weight. Variance caps are spread evenly over
    time: each period may add the least of cap_t / t. Compounding can then break the caps, which `evaluate` shows.
    """
    check_arguments(problem, objective)
    if isinstance(objective, Limited):
        raise ValueError("one_period is not supported with subject_to: a limit has no fair share for one period")
    goal, wealth = _first_goal(objective, problem.horizon), problem.wealth or problem.money
    costs = np.zeros(problem.horizon) if problem.borrow_cost is None else problem.borrow_cost
    periods = list(zip(problem.scenarios, map(id, problem.holdings), costs, problem.inflow, strict=True))
    shares = {}
    for period in dict.fromkeys(periods):
        alone = problem.alone(periods.index(period) + 1, wealth, period[-1])
        shares[period] = solve(alone, goal).allocate(1, wealth).to_numpy() / wealth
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


def _in_every_period(problem: Problem) -> Holdings:
    """Return the limits on shares of all periods together. `max_amount` is left out, since a mix is cut back to it."""
    conditions = []
    for each in {id(holdings): holdings for holdings in problem.holdings}.values():
        members = [tuple(np.flatnonzero(row).tolist()) for row in (*np.eye(len(problem.names)), *each.groups)]
        lower, upper = np.append(each.lower, each.group_lower), np.append(each.upper, each.group_upper)
        conditions += [Condition("", *rule) for rule in zip(members, lower, upper, strict=True)]
    if (holdings := assemble(conditions, len(problem.names))) is None:
        raise InfeasibleError("no fixed mix meets the limits on shares of every period, though a plan from solve may")
    return holdings


def _completed(problem: Problem, holdings: Holdings, shares: Array) -> Array:
    """Return the shares of entities 1..n moved inside the limits, with the reference's added."""
    return holdings.allowed(clip_amounts(problem, shares, 1.0))


def _starts(problem: Problem, holdings: Holdings) -> list[Array]:
    """Return the reference alone, each entity alone, equal shares, and seeded random mixes of every size."""
    n, random = len(problem.names) - 1, np.random.default_rng(0)
    drawn = random.dirichlet(np.full(n, 0.5), 100) * np.linspace(0.01, 1, 100)[:, None]
    return [_completed(problem, holdings, row)[:-1] for row in (np.zeros(n), *np.eye(n), np.full(n, 1 / n), *drawn)]
