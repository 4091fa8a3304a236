"""The portfolios that the dynamic program on a probability searches, and the wealth that any policy can reach."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ...errors import ConvergenceError
from ...inputs import Array
from ...objectives import MeanVariance
from ...policy import Policy, make_feasible
from ...problem import Problem
from ...scenarios import Scenarios
from .steps import MARGIN

SINGLES = 12  # how many entities are tried alone, the boldest first: far behind its target, a policy wants variance
AVERSIONS = np.geomspace(0.05, 50, 12)  # times the spread of means per unit of variance: from the highest mean to cash
LATTICE = {2: 8, 3: 4}  # with so few entities, every mix in eighths or quarters is tried
DECIMALS = 4  # portfolios that agree to so many make one line
HUGE = 1e300  # stands for a wealth that overflows


class Family:
    """One period's portfolios: the lines from the `safest` to each of the `ends`. For one entity, that is all.

    Only this class knows the limits on holdings. They are convex, so a line between two portfolios keeps to them.
    """

    def __init__(self, period: Scenarios, max_weight: Array | None) -> None:
        possible = period.probabilities > 0
        self.period, self.odds, self.gross = period, period.probabilities[possible], period.gross[possible]
        self.limit = np.ones(len(period.names) - 1) if max_weight is None else max_weight
        self.safest = self._safest()
        self.richest = self.best_for(period.mean[None])[0]

    def best_for(self, returns: Array) -> Array:
        """Return the best portfolio for each row of known returns: fill the best entities first."""
        order = np.argsort(-returns[:, :-1], axis=1)
        wanted = (returns[:, :-1] > returns[:, -1:]) * self.limit
        filled = np.minimum(np.take_along_axis(wanted, order, axis=1).cumsum(axis=1), 1)
        np.put_along_axis(wanted, order, np.diff(filled, prepend=0), axis=1)
        return self._completed(wanted)

    @cached_property
    def ends(self) -> Array:
        """The reference, single entities, efficient portfolios and a lattice, each taken as far as the limits allow."""
        n, excess = len(self.limit), self.gross[:, :-1] - self.gross[:, -1:]
        gain = self.odds @ excess
        boldest = np.argsort(-(gain + np.sqrt(self.odds @ (excess - gain) ** 2)) * self.limit)[:SINGLES]
        parts = [np.zeros(n), np.diag(self.limit)[boldest]]
        if n > 1:
            parts += [self.richest[:-1], *self._efficient()]
        if n in LATTICE:
            parts.append(np.array([mix for mix in product(range(LATTICE[n] + 1), repeat=n) if sum(mix) == LATTICE[n]]))
        shares = np.vstack(parts)
        used = np.maximum(shares.sum(axis=1), (shares / np.where(self.limit > 0, self.limit, np.inf)).max(axis=1))
        ends = self._completed(shares / np.where(used > 0, used, 1)[:, None])
        ends = ends[np.sort(np.unique(ends.round(DECIMALS), axis=0, return_index=True)[1])]
        apart = np.abs(ends - self.safest).max(axis=1) > MARGIN
        return ends[apart] if apart.any() else ends

    @cached_property
    def returns(self) -> tuple[Array, Array]:
        """The safest portfolio's gross return in each scenario, and for each line what its end adds to that."""
        return self.gross @ self.safest, (self.ends - self.safest) @ self.gross.T

    def shares(self, choice: Array) -> Array:
        """Return the portfolios for rows of (line, how far along it)."""
        return self.safest + choice[:, 1:] * (self.ends[choice[:, 0].astype(int)] - self.safest)

    def _completed(self, shares: Array) -> Array:
        return make_feasible(shares, np.ones(shares.shape[:-1]), True, True, self.limit)

    def _safest(self) -> Array:
        """Return the portfolio whose worst return is highest, from a linear program that adds scenarios as needed."""
        n, reference = len(self.limit), self.gross[:, -1]
        excess = self.gross[:, :-1] - reference[:, None]
        if ((excess.max(axis=1) <= 0) & (reference == reference.min())).any():
            return self._completed(np.zeros(n))
        from scipy.optimize import linprog

        rows, shares, floor = np.zeros(len(excess), bool), np.zeros(n), np.inf
        while (short := np.where(rows, 0, reference + excess @ shares - floor)).min() < 0:
            rows[np.argsort(short)[: 2 * (n + 1)]] = True  # twice the number that can bind
            matrix = np.block([[-excess[rows], np.ones((rows.sum(), 1))], [np.ones(n), 0]])
            bounds = [*((0, most) for most in self.limit), (0, None)]
            found = linprog(-np.eye(n + 1)[-1], matrix, np.append(reference[rows], 1), bounds=bounds).x
            shares, floor = found[:-1], found[-1]
        return self._completed(shares if floor > reference.min() + MARGIN else 0 * shares)

    def _efficient(self) -> list[Array]:
        from .. import solve

        spread = float(np.ptp(self.period.mean))
        risk = float((self.odds @ (self.gross - self.period.mean) ** 2).max())
        alone = Problem(self.period, 1, max_weight=self.limit)
        found = []
        for aversion in AVERSIONS * spread / risk if spread and risk else ():
            try:
                plan = solve(alone, MeanVariance(aversion))
            except ConvergenceError as error:  # any portfolio will do as a candidate
                if error.plan is None:
                    continue
                plan = error.plan
            found.append(plan.allocate(1, 1.0).to_numpy()[:-1])
        return found


@dataclass(frozen=True)
class Reach:
    """Wealth at times 0..T: the most that a policy can guarantee, the highest mean, and the extremes of any policy.

    The mean is exact only where there can be no ruin.
    """

    sure: Array
    mean: Array
    low: Array
    high: Array


def families(problem: Problem) -> list[Family]:
    """Return each period's family."""
    built = {period: Family(period, problem.max_weight) for period in dict.fromkeys(problem.scenarios)}
    return [built[period] for period in problem.scenarios]


def reach(problem: Problem, periods: list[Family]) -> Reach:
    """Return how far wealth can go. Each figure compounds one period's best or worst, since more never hurts."""
    rates = {}
    for family in set(periods):
        gross = family.gross
        low, high = ((family.best_for(sign * gross) * gross).sum(axis=1) for sign in (-1, 1))
        rates[family] = np.array(
            [(gross @ family.safest).min(), family.period.mean @ family.richest, low.min(), high.max()]
        )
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
    for wealth, rows in zip(starts, shares, strict=True):
        new = np.append(True, np.diff(rows, axis=0).any(axis=1))
        nodes.append(np.append(np.repeat(wealth[new], 2)[1:], 2 * wealth[-1] + money))
        amounts.append(nodes[-1][:, None] * np.repeat(rows[new], 2, axis=0))
        if (problem.inflow < 0).any():  # a debt is held in the reference
            nodes[-1] = np.append(-money, nodes[-1])
            amounts[-1] = np.vstack([np.append(0 * rows[0, 1:], -money), amounts[-1]])
    return Policy(tuple(nodes), tuple(amounts))
