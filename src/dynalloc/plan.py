"""A solved problem: the policy, what it attains, and how near optimal that is."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .archive import save
from .inputs import per_period
from .objectives import Chance, ChanceConstraints, VarianceCaps
from .solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    """

    def summary(self) -> pd.DataFrame:
        """Return a row for each period: the mean and spread of wealth at its end, and the objective's limits."""
        periods = self.problem.horizon
        table: dict[str, ArrayLike] = {"mean": self.mean, "std": np.sqrt(self.variance), "variance": self.variance}
        if isinstance(self.goal, VarianceCaps) and self.multipliers is not None:
            table["cap"] = caps = per_period("max_variance", self.goal.max_variance, periods)
            table["binds"] = (self.multipliers > 0) | (self.variance >= caps * (1 - 1e-6))
            table["shadow_price"] = self.multipliers
        if isinstance(self.goal, Chance | ChanceConstraints) and self.probability is not None:
            table["target"] = per_period("target", self.goal.target, periods)
            table["probability"] = self.probability
        if self.problem.borrow_cost is not None:
            table["borrowing"] = self.borrowing
        if self.gap is not None:
            table["gap"] = np.full(periods, self.gap)
        return pd.DataFrame(table, index=pd.RangeIndex(1, periods + 1, name="period"))

    def plot(self) -> Figure:
        """Return a figure of the policy, the range of wealth and the risk taken."""
        from .plots import plot_plan  # here, so that importing the package does not load matplotlib

        return plot_plan(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the plan to one file, which `dynalloc.load` reads."""
        save(self, path)

    def __repr__(self) -> str:
        return "\n".join([self._headline(), *self.notes, self._table().to_string()])

    def _repr_html_(self) -> str:
        text = "".join(f"<p>{escape(line)}</p>" for line in (self._headline(), *self.notes))
        today = self.allocate(1, self.problem.wealth).to_frame("hold in period 1").T
        tables = today.to_html(max_cols=20) + self._table().to_html(max_rows=30)
        return f'<div class="tex2jax_ignore mathjax_ignore">{text}{tables.replace("$", "<span>$</span>")}</div>'

    def _table(self) -> pd.DataFrame:
        return self.summary().drop(columns="gap", errors="ignore")

    def _headline(self) -> str:
        line = f"{type(self.goal).__name__} plan: objective {self.objective:.7g}"
        if self.gap is not None:
            return f"{line}, bound {self.bound:.7g}, gap {self.gap:.1e}"
        return f"{line}, estimated error {self.error:.1e}" if self.error else line
