"""The dynamics and the constraints: everything about a problem but its objective."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .inputs import Array, align, check_size, number, numbers, per_period, whole_number
from .scenarios import Scenarios


class Problem:
    """Wealth follows x_t = gross_t · amounts_t + inflow_t for t = 1..T, and the amounts add up to x_{t-1}.

    Args:
        scenarios: one `Scenarios`, or T of them with the same entities.
        horizon: T, the number of periods.
        wealth: x_0.
        long_only: forbid negative amounts in entities 1..n. The paper allows them.
        borrow_cost: `None` keeps the budget strictly, so that the reference's amount is never negative (sections 3.1
            and 3.2). A number c, or T of them, allows borrowing and charges the objective c times the expected amount
            borrowed (section 3.3).
        inflow: added to wealth at the end of each period.
        max_weight: the largest share of wealth in each of entities 1..n, as one number or a mapping by name. Needs
            `long_only` and the strict budget.
    """

    def __init__(
        self,
        scenarios: Scenarios | Sequence[Scenarios],
        horizon: int,
        wealth: float = 1.0,
        *,
        long_only: bool = True,
        borrow_cost: ArrayLike | None = None,
        inflow: ArrayLike = 0.0,
        max_weight: ArrayLike | Mapping[Any, float] | None = None,
    ) -> None:
        self.horizon = whole_number("horizon", horizon)
        check_size("periods", self.horizon)
        self.scenarios = _by_period(scenarios, self.horizon)
        self.names = self.scenarios[0].names
        check_size("entities × scenarios × periods", (len(self.names) - 1) * sum(len(s.gross) for s in self.scenarios))
        if long_only not in (True, False):
            raise ValueError(f"long_only must be True or False, not {long_only!r}")
        self.long_only = bool(long_only)
        self.borrow_cost = None if borrow_cost is None else self._each("borrow_cost", borrow_cost)
        self.inflow = self._each("inflow", inflow)
        self.wealth = number("wealth", wealth, least=0)
        if self.money == 0:
            raise ValueError("wealth must be above zero when there are no inflows")
        if max_weight is not None and not self.compact:
            raise ValueError("max_weight is not supported with shorting (long_only=False) or with borrow_cost")
        self.max_weight = None if max_weight is None else _shares(max_weight, self.names)
        if self.compact:
            self._check_no_debt()

    @property
    def compact(self) -> bool:
        """Whether the problem is long-only with a strict budget, so that every amount lies between 0 and wealth."""
        return self.long_only and self.borrow_cost is None

    @property
    def money(self) -> float:
        """All the money put in: initial wealth and inflows."""
        return self.wealth + float(self.inflow.sum())

    def __repr__(self) -> str:
        rules = ["long only" if self.long_only else "shorting"]
        rules.append("strict budget" if self.borrow_cost is None else "borrowing")
        size = f"{len(self.names) - 1} entities, {self.horizon} periods, wealth {self.wealth:g}"
        return f"<Problem: {size}, {', '.join(rules)}>"

    def _each(self, name: str, value: ArrayLike) -> Array:
        return per_period(name, numbers(name, value, least=0), self.horizon)

    def _check_no_debt(self) -> None:
        for period in dict.fromkeys(self.scenarios):
            negative = (period.gross < 0) & (period.probabilities[:, None] > 0)
            if negative.any():
                row, column = np.argwhere(negative)[0]
                raise ValueError(
                    f"{self.names[column]!r} has the negative gross return {period.gross[row, column]:g} in scenario "
                    f"{row + 1}: a long-only problem with a strict budget cannot lose more than everything. "
                    "Gross returns look like 1.05; for net returns such as 0.05, use Scenarios.from_returns"
                )


def _by_period(scenarios: Scenarios | Sequence[Scenarios], horizon: int) -> tuple[Scenarios, ...]:
    """Return each period's scenarios, with the entities in the first period's order."""
    if isinstance(scenarios, Scenarios):
        return (scenarios,) * horizon
    if not isinstance(scenarios, Sequence) or not all(isinstance(s, Scenarios) for s in scenarios):
        raise ValueError("scenarios must be a Scenarios or a list of them: see Scenarios.from_returns")
    if len(scenarios) != horizon:
        raise ValueError(
            f"scenarios needs one Scenarios, or one for each of the {horizon} periods, not {len(scenarios)}"
        )
    names, periods = scenarios[0].names, []
    for t, period in enumerate(scenarios, 1):
        if period.names != names:
            order = align(f"the entities of period {t}", period.names, names)
            if period.names[-1] != names[-1]:
                raise ValueError(f"the reference is {names[-1]!r} in period 1 but {period.names[-1]!r} in period {t}")
            period = Scenarios(period.gross[:, order], period.probabilities, names)
        periods.append(period)
    return tuple(periods)


def _shares(limit: Any, names: tuple[Hashable, ...]) -> Array:
    """Return the largest share of each of entities 1..n. An entity that a mapping leaves out has no limit."""
    if isinstance(limit, Mapping | pd.Series):
        if unknown := [name for name in dict(limit) if name not in names[:-1]]:
            raise ValueError(f"max_weight names {unknown}, but only {list(names[:-1])} can have a limit")
        limit = [limit.get(name, 1.0) for name in names[:-1]]
    shares = numbers("max_weight", limit, least=0)
    if shares.ndim and shares.shape != (len(names) - 1,):
        raise ValueError(f"max_weight needs one number, a mapping by name, or {len(names) - 1} numbers")
    if (shares > 1).any():
        raise ValueError(f"max_weight is a share of wealth from 0 to 1, not {shares.max():g}")
    return np.broadcast_to(shares, len(names) - 1)
