"""Plan again midway, from a new wealth or on new estimates, without giving up what the plan set out to do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.inputs import Array, check_period, check_type
from ..model.limits import MaxVariance, MinMean
from ..model.objectives import MeanVariance, Quadratic, VarianceCaps, split
from ..model.scenarios import Scenarios
from ..plans.plan import Plan
from . import solve


def replan(
    plan: Plan, period: int, wealth: float, scenarios: Scenarios | Sequence[Scenarios] | None = None, **options: Any
) -> Plan:
    """Return a plan for the periods from `period` on, numbered from 1, that keeps the old plan's rewards.

    By Proposition 1 the old plan maximises Σ E[a x − b x²]. Unlike a variance, that sum can be split at any period,
    so on the same scenarios the new plan continues the old one.

    Args:
        plan: a plan for `VarianceCaps`, `MeanVariance` or `Quadratic`, with no limits but `MaxVariance` and `MinMean`.
        period: the old plan's period, 1..T, that is about to start.
        wealth: the wealth now.
        scenarios: new estimates: one `Scenarios`, or one for each period that is left. By default, the old ones.
        options: `tolerance`, `progress` and `time_limit`, as in `solve`.
    """
    check_type("plan", plan, Plan, "a Plan, from solve or load")
    period = check_period(period, plan.problem.horizon)
    goal = Quadratic(*_rewards(plan, period))
    new = solve(plan.problem.onwards(period, wealth, scenarios), goal, **options)
    note = f"Period 1 here is period {period} of the first plan, whose rewards this one keeps."
    if scenarios is not None:
        note += " On new scenarios, the first plan's caps and other figures are no longer promised."
    return replace(new, notes=(note, *new.notes))


def _rewards(plan: Plan, period: int) -> tuple[Array, Array]:
    """Return Proposition 1's a = w + 2y E[x] and b = y, from `period` on.

    Here w is all that a unit of mean wealth earns, and y all that a unit of variance costs, shadow prices included.
    """
    goal, limits = split(plan.goal)
    horizon = plan.problem.horizon
    w, y, b = np.zeros((3, horizon))
    if isinstance(goal, Quadratic):
        w += goal.each("a", horizon)
        b += goal.each("b", horizon)
    elif isinstance(goal, MeanVariance | VarianceCaps):
        w += goal.each("weights", horizon)
        y += goal.each("risk_aversion", horizon) if isinstance(goal, MeanVariance) else np.asarray(plan.multipliers)
    else:
        raise _refused(goal)
    for limit, price in zip(limits, plan.limit_prices, strict=True):
        if isinstance(limit, MaxVariance):
            y += price
        elif isinstance(limit, MinMean):
            w += price
        else:
            raise _refused(limit)

    left = slice(period - 1, None)
    if np.isinf(y[left]).any():
        last = np.flatnonzero(np.isinf(y))[-1] + 1
        raise ValueError(f"the cap of zero in period {last} has no finite price to keep: follow the plan until then")
    return w[left] + 2 * y[left] * plan.mean[left], (b + y)[left]


def _refused(part: object) -> ValueError:
    return ValueError(
        f"replan does not support {type(part).__name__}: it keeps the rewards a x − b x² of VarianceCaps, "
        "MeanVariance or Quadratic, subject at most to MaxVariance and MinMean. Follow the plan with allocate"
    )
