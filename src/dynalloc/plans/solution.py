"""The part of a plan that its figure and its file are made from: the numbers, and how to follow the policy."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..model.inputs import Array, check_period, numbers, whole_number
from ..model.objectives import Objective
from ..model.problem import Problem
from .policy import Policy, within_limits


def next_wealth(problem: Problem, period: int, amounts: Array, gross: Array) -> Array:
    """Return the wealth at the end of `period` (1..T) on each path, from its row of amounts and of gross returns."""
    return (gross * amounts).sum(axis=1) + problem.inflow[period - 1]


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A policy and what it attains. `Plan` extends it, and describes the attributes."""

    problem: Problem
    goal: Objective
    policy: Policy
    objective: float
    mean: Array
    variance: Array
    borrowing: Array
    bound: float | None = None
    gap: float | None = None
    multipliers: Array | None = None
    probability: Array | None = None
    error: float | None = None
    notes: tuple[str, ...] = ()
    limit_values: Array = field(default_factory=lambda: np.empty((0, 0)))
    limit_prices: Array = field(default_factory=lambda: np.empty((0, 0)))
    ruin: Array | None = None

    def allocate(self, period: int, wealth: ArrayLike) -> pd.Series | pd.DataFrame:
        """Return what to hold during `period` (1..T), given the wealth at its start: amounts by name, reference last.

        One wealth gives a Series, and an array of them a DataFrame with a row for each.
        """
        period, x = check_period(period, self.problem.horizon), numbers("wealth", wealth)
        if x.ndim > 1:
            raise ValueError(f"wealth must be one number or a flat list, but has shape {x.shape}")
        if self.problem.by_shares and not self.problem.ruinous and (x < -1e-12 * self.problem.money).any():
            rules = "a long-only problem with a strict budget" if self.problem.compact else "a problem with shares"
            raise ValueError(f"wealth cannot be negative ({x.min():g}) in {rules}")
        held, names = self._amounts(period, x), pd.Index(self.problem.names, tupleize_cols=False)
        if x.ndim:
            return pd.DataFrame(held, index=pd.Index(x, name="wealth"), columns=names)
        return pd.Series(held, index=names, name="amount")

    def simulate(self, paths: int = 1000, seed: int | None = 0) -> pd.DataFrame:
        """Return sampled wealth, with a row for each path and a column for each time from 0 to T.

        With withdrawals, the table's `attrs["ruin"]` maps each period to the share of paths that end it with nothing.
        """
        paths, random = whole_number("paths", paths), np.random.default_rng(seed)
        wealth = np.full((paths, self.problem.horizon + 1), self.problem.wealth)
        for t, period in enumerate(self.problem.scenarios):
            drawn = period.gross[random.choice(len(period.gross), paths, p=period.probabilities)]
            wealth[:, t + 1] = next_wealth(self.problem, t + 1, self._amounts(t + 1, wealth[:, t]), drawn)
        table = pd.DataFrame(wealth).rename_axis(index="path", columns="period")
        if self.problem.withdrawals:
            table.attrs["ruin"] = dict(enumerate((wealth[:, 1:] <= 0).mean(axis=0).tolist(), 1))
        return table

    def _amounts(self, period: int, wealth: Array) -> Array:
        problem = self.problem
        x = np.maximum(wealth, 0) if problem.by_shares else wealth
        owed = x if problem.compact and not problem.ruinous else wealth  # without withdrawals, a debt is round-off
        return within_limits(problem, period, self.policy(period, x)[..., :-1], owed)
