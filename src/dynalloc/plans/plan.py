"""A solved problem: the policy, what it attains, and how near optimal that is."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from html import escape
from math import prod
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..model.inputs import Array, check_period
from ..model.limits import labels
from ..model.objectives import Chance, ChanceConstraints, VarianceCaps, split
from .archive import save
from .distribution import Atoms, advance
from .solution import Solution
from .thresholds import budget_thresholds

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PERCENTILES = (5, 50, 95)
SMALL_TREE = 100_000  # outcomes in the last period
PATHS = 10_000  # they place the 5th percentile between the 4.4th and the 5.6th, 99 times in 100
_TIGHT = 1e-6  # a limit with less than this share of its level to spare binds, even at no price


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Solution):
    """The result of `solve`. Arrays have an entry for each period.

    Attributes:
        problem, goal: the problem and the objective that were solved.
        policy: the rule behind `allocate`.
        objective, mean, variance: what this policy attains, borrowing costs included.
        borrowing: the expected amount borrowed.
        bound: an upper bound on what any policy can attain, or `None` where there is none.
        gap: (bound − objective) / |objective|, with a floor under the divisor that docs/method.md gives.
        multipliers: the price of variance, the paper's y. Under `VarianceCaps` it is each cap's shadow price.
        probability: for `Chance`, P[x > target]; for `ChanceConstraints`, Cantelli's lower bound on it.
        error: where there is no bound, the estimated absolute error of `objective`.
        notes: whatever else a user should know about this plan.
        limit_values, limit_prices: a row for each limit of `subject_to`, with what it measures in each period, and the
            gain in the objective for each unit by which it is eased. The price is 0 where the limit does not bind.
        ruin: for `Chance` with withdrawals, P[x ≤ 0].
    """

    def summary(self) -> pd.DataFrame:
        """Return a row for each period: the mean, spread and percentiles of wealth at its end, and the limits."""
        periods, (goal, limits) = self.problem.horizon, split(self.goal)
        table: dict[str, ArrayLike] = {"mean": self.mean, "std": np.sqrt(self.variance), "variance": self.variance}
        if isinstance(goal, VarianceCaps) and self.multipliers is not None:
            table["cap"] = caps = goal.each("max_variance", periods)
            table["binds"] = (self.multipliers > 0) | (self.variance >= caps * (1 - _TIGHT))
            table["shadow_price"] = self.multipliers
        if isinstance(goal, Chance | ChanceConstraints) and self.probability is not None:
            table["target"] = goal.each("target", periods)
            table["probability"] = self.probability
        if self.problem.borrow_cost is not None:
            table["borrowing"] = self.borrowing
        if self.gap is not None:
            table["gap"] = np.full(periods, self.gap)
        table |= {f"p{level}": column for level, column in zip(PERCENTILES, self._spread[:-1], strict=True)}
        if self.problem.withdrawals:
            table["ruin"] = self._spread[-1] if self.ruin is None else self.ruin
        results = zip(labels(limits), limits, self.limit_values, self.limit_prices, strict=True)
        for name, limit, values, prices in results:
            binds = (prices > 0) | (limit.excess(values, self.problem.money) >= -_TIGHT)
            table |= {name: limit.levels(periods), f"{name}_value": values}
            table |= {f"{name}_binds": binds, f"{name}_price": prices}
        return pd.DataFrame(table, index=pd.RangeIndex(1, periods + 1, name="period"))

    def today(self) -> pd.DataFrame:
        """Return each entity's `amount` in period 1, and its `share` unless there is no wealth to share."""
        wealth = self.problem.wealth
        table = pd.DataFrame(self.allocate(1, wealth)).rename_axis("entity")
        return table.assign(share=table["amount"] / wealth) if wealth > 0 else table

    def thresholds(self, period: int) -> Array:
        """Return the wealths, in rising order, at which the budget starts or stops binding in `period` (1..T).

        These are the paper's x*. With borrowing, the budget binds where the plan neither holds nor owes the reference.
        """
        t = check_period(period, self.problem.horizon) - 1
        return budget_thresholds(self.policy.nodes[t], self.policy.amounts[t])

    def plot(self) -> Figure:
        """Return a figure of the policy, the range of wealth and the risk taken."""
        from .plots import plot_plan  # here, so that importing the package does not load matplotlib

        return plot_plan(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the plan to one file, which `dynalloc.load` reads."""
        save(self, path)

    def __repr__(self) -> str:
        today = self.today().T.rename_axis(columns="hold in period 1").to_string(max_cols=20)
        return "\n".join([self._headline(), *self.notes, today, self._table().to_string()])

    def _repr_html_(self) -> str:
        text = "".join(f"<p>{escape(line)}</p>" for line in (self._headline(), *self.notes))
        today = self.today().T.rename_axis(columns="hold in period 1")
        tables = today.to_html(max_cols=20) + self._table().to_html(max_rows=30)
        return f'<div class="tex2jax_ignore mathjax_ignore">{text}{tables.replace("$", "<span>$</span>")}</div>'

    @cached_property
    def _spread(self) -> Array:
        """A row for each of `PERCENTILES`, then P[x ≤ 0]: exact on a small tree, and otherwise from seeded paths."""
        levels = np.array(PERCENTILES) / 100
        if prod(len(period.gross) for period in self.problem.scenarios) > SMALL_TREE:
            wealth = self.simulate(PATHS).to_numpy()[:, 1:]
            return np.vstack([np.quantile(wealth, levels, axis=0), (wealth <= 0).mean(axis=0)])
        atoms, found = Atoms(np.array([self.problem.wealth]), np.ones(1)), []
        for period in range(1, self.problem.horizon + 1):
            wealth, mass = atoms = advance(self.problem, self._amounts, period, atoms).after
            found.append([*wealth[np.searchsorted(mass.cumsum(), levels - 1e-12)], mass @ (wealth <= 0)])
        return np.transpose(found)

    def _table(self) -> pd.DataFrame:
        return self.summary().drop(columns="gap", errors="ignore")

    def _headline(self) -> str:
        goal, limits = split(self.goal)
        kinds = ", ".join(dict.fromkeys(type(limit).__name__ for limit in limits))
        line = f"{type(goal).__name__} plan{kinds and f' subject to {kinds}'}: objective {self.objective:.7g}"
        if self.gap is not None:
            return f"{line}, bound {self.bound:.7g}, gap {self.gap:.1e}"
        return f"{line}, estimated error {self.error:.1e}" if self.error else line
