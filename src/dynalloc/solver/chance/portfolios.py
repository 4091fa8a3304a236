"""The portfolios that the dynamic program on a probability searches, and the wealth that any policy can reach."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ...errors import ConvergenceError
from ...model.holdings import Holdings
from ...model.inputs import Array, Mask
from ...model.objectives import MeanVariance
from ...model.problem import Problem
from ...plans.policy import Policy
from .steps import MARGIN

SINGLES = 12  # how many entities are tried alone, the boldest first: far behind its target, a policy wants variance
AVERSIONS = np.geomspace(0.05, 50, 12)  # times the spread of means per unit of variance: from the highest mean to cash
WEALTHS = np.array([0.5, 1, 2, 4])  # times the money put in: under `max_amount`, each has its own efficient portfolios
LATTICE = {2: 8, 3: 4}  # with so few entities, every mix in eighths or quarters is tried
DECIMALS = 4  # portfolios that agree to so many make one line
SAME = 1e-6  # a candidate this near the safest portfolio is no nearer than it was solved for, and gives no direction
HUGE = 1e300  # stands for a wealth that overflows


class Family:
    """One period's portfolios: the lines from the `safest` to each of the `ends`. For one entity, that is all.

    Only this class knows the limits on holdings. They are convex, so a line between two portfolios keeps to them.
    A portfolio takes only as much wealth as `max_amount` lets it, and the holdings' `mix` takes the rest.
    """

    def __init__(self, problem: Problem, period: int) -> None:
        self.problem, self.number = problem, period
        self.period, self.holdings = problem.scenarios[period - 1], problem.holdings[period - 1]
        possible, most = self.period.probabilities > 0, self.holdings.most
        self.odds, self.gross = self.period.probabilities[possible], self.period.gross[possible]
        self.capped = bool((np.isfinite(most) & (most > 0)).any())
        self._small = self._without(most == 0)  # the limits at a small wealth
        self.safest = self._safest(self._without(np.isfinite(most)))
        richest = self.holdings.cheapest(-self.period.mean[None])
        assert richest is not None  # every share lies between 0 and 1
        self.richest = self._small.allowed(richest[0])

    @cached_property
    def ends(self) -> Array:
        """The reference, single entities, efficient portfolios and a lattice, each taken as far as the limits allow."""
        limit, excess = np.minimum(self._small.upper[:-1], 1), self.gross[:, :-1] - self.gross[:, -1:]
        n, gain = len(limit), self.odds @ excess
        boldest = np.argsort(-(gain + np.sqrt(self.odds @ (excess - gain) ** 2)) * limit)[:SINGLES]
        parts = [np.zeros(n), np.diag(limit)[boldest]]
        if n > 1:
            parts += [self.richest[:-1], *self._efficient()]
        if n in LATTICE:
            whole = np.array([mix for mix in product(range(LATTICE[n] + 1), repeat=n) if sum(mix) == LATTICE[n]])
            used = (whole / np.where(limit > 0, limit, np.inf)).max(axis=1, keepdims=True)
            parts.append(whole / np.maximum(used, LATTICE[n]))
        steps = np.array([self._small.allowed(np.append(row, 1 - row.sum())) for row in np.vstack(parts)]) - self.safest
        steps = steps[np.abs(steps).max(axis=1) > SAME]
        far = self.safest + self._small.room(self.safest, steps, np.array(1.0))[:, None] * steps
        ends = np.array([self._small.allowed(row) for row in far] or [self.safest])
        return ends[np.sort(np.unique(ends.round(DECIMALS), axis=0, return_index=True)[1])]

    @cached_property
    def returns(self) -> tuple[Array, Array]:
        """The safest portfolio's gross return in each scenario, and for each line what its end adds to that."""
        return self.gross @ self.safest, (self.ends - self.safest) @ self.gross.T

    def shares(self, choice: Array) -> Array:
        """Return the portfolios for rows of (line, how far along it)."""
        return self.safest + choice[:, 1:] * (self.ends[choice[:, 0].astype(int)] - self.safest)

    def invested(self, wealth: Array, choice: Array) -> Array:
        """Return how much of each wealth its portfolio can take."""
        return np.minimum(wealth, self.holdings.full_at(self.shares(choice))) if self.capped else wealth

    def _without(self, barred: Mask) -> Holdings:
        """Return the limits on shares alone, with nothing in the entities that are `barred`."""
        return self.holdings._replace(upper=np.where(barred, 0, self.holdings.upper), most=np.full(len(barred), np.inf))

    def _safest(self, holdings: Holdings) -> Array:
        """Return the portfolio whose worst return is highest, from a linear program that adds scenarios as needed."""
        size, start = len(holdings.mix), self.gross @ holdings.mix
        if (self.gross.max(axis=1) <= start.min()).any():
            return holdings.mix
        from scipy.optimize import linprog

        rules, limits, _ = holdings.inequalities()
        rows, shares, floor = np.zeros(len(start), bool), holdings.mix, np.inf
        while (short := np.where(rows, 0, self.gross @ shares - floor)).min() < 0:
            rows[np.argsort(short)[: 2 * size]] = True  # twice the number that can bind
            matrix = np.block([[-self.gross[rows], np.ones((rows.sum(), 1))], [rules, np.zeros((len(rules), 1))]])
            last = np.eye(1, size + 1, size)
            found = linprog(-last[0], matrix, np.append(np.zeros(rows.sum()), limits), 1 - last, [1]).x
            shares, floor = found[:-1], found[-1]
        return holdings.allowed(shares) if floor > start.min() + MARGIN else holdings.mix

    def _efficient(self) -> list[Array]:
        from .. import solve

        spread = float(np.ptp(self.period.mean))
        risk = float((self.odds @ (self.gross - self.period.mean) ** 2).max())
        wealths = self.problem.money * WEALTHS if self.capped else [1.0]
        found = []
        for wealth in wealths if spread and risk else ():
            alone = self.problem.alone(self.number, wealth)
            for aversion in AVERSIONS * spread / risk / wealth:
                try:
                    plan = solve(alone, MeanVariance(aversion))
                except ConvergenceError as error:  # any portfolio will do as a candidate
                    if error.plan is None:
                        continue
                    plan = error.plan
                found.append(plan.allocate(1, wealth).to_numpy()[:-1] / wealth)
        return found


@dataclass(frozen=True)
class Reach:
    """Wealth at times 0..T: the most that a policy can guarantee, the highest mean, and the extremes of any policy.

    The mean is exact only where there can be no ruin. `max_amount` is kept by the first, and ignored by the others.
    """

    sure: Array
    mean: Array
    low: Array
    high: Array


def families(problem: Problem) -> list[Family]:
    """Return each period's family."""
    keys = list(zip(problem.scenarios, map(id, problem.holdings), strict=True))
    built = {key: Family(problem, keys.index(key) + 1) for key in dict.fromkeys(keys)}
    return [built[key] for key in keys]


def reach(problem: Problem, periods: list[Family]) -> Reach:
    """Return how far wealth can go. Each figure compounds one period's best or worst, since more never hurts."""
    rates = {}
    for family in set(periods):
        gross = family.gross
        low, high = (sign * family.holdings.worst_growth(sign * gross) for sign in (1, -1))
        rates[family] = np.array([(gross @ family.safest).min(), family.period.mean @ family.richest, low, high])
    wealth = [np.full(4, problem.wealth)]
    with np.errstate(over="ignore"):
        for family, inflow in zip(periods, problem.inflow, strict=True):
            debt = family.gross[:, -1]
            on_debt = [debt.max(), family.period.mean[-1], debt.max(), debt.min()]
            grown = wealth[-1] * np.where(wealth[-1] > 0, rates[family], on_debt)
            wealth.append(np.clip(grown + inflow, -HUGE, HUGE))
    return Reach(*np.array(wealth).T)


def share_policy(problem: Problem, starts: list[Array], shares: list[Array]) -> Policy:
    """Return the policy that, in period t, holds the row `shares[t][j]` from the wealth `starts[t][j]` upwards."""
    nodes, amounts, money = [], [], problem.money
    for wealth, rows, holdings in zip(starts, shares, problem.holdings, strict=True):
        new = np.append(True, np.diff(rows, axis=0).any(axis=1))
        wealth, rows = wealth[new], rows[new]
        full = holdings.full_at(rows)  # where a portfolio fills up before the next takes over, its amounts bend
        bends = np.flatnonzero((full > wealth) & (full < np.append(wealth[1:], np.inf)))
        wealth, rows = np.insert(wealth, bends + 1, full[bends]), np.insert(rows, bends + 1, rows[bends], axis=0)
        nodes.append(np.append(np.repeat(wealth, 2)[1:], 2 * wealth[-1] + money))
        amounts.append(holdings.topped_up(np.repeat(rows, 2, axis=0), nodes[-1]))
        if problem.withdrawals:  # a debt is held in the reference
            nodes[-1] = np.append(-money, nodes[-1])
            amounts[-1] = np.vstack([np.append(0 * rows[0, 1:], -money), amounts[-1]])
    return Policy(tuple(nodes), tuple(amounts))
