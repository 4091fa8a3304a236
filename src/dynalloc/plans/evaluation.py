"""What any policy attains on a problem, whether or not it keeps to the problem's rules."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..model.inputs import Array, whole_number
from ..model.limits import labels
from ..model.measures import mean_and_variance
from ..model.objectives import Chance, ChanceConstraints, Objective, VarianceCaps, split
from ..model.problem import Problem
from .distribution import Stage, exact_stages, sampled_stages
from .plan import Plan
from .rules import PolicyLike, as_rule
from .storage import is_whole

REPLICATES = 8
_STUDENT = 3.5  # the 99.5% quantile of Student's t with REPLICATES − 1 degrees of freedom
_FIGURES = ("mean", "variance", "borrowing", "budget_broken", "limits_broken", "probability", "ruin")


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The result of `evaluate`. Arrays have an entry for each period.

    Attributes:
        goal, objective: the objective and its value, less borrowing costs; `None` without one. Limits on risk do
            not enter the value: `summary` shows whether they hold.
        mean, variance: of wealth at the period's end.
        borrowing: the expected amount borrowed.
        budget_broken: the probability that entities 1..n get more than the wealth at hand.
        limits_broken: the probability of breaking `long_only`, `max_weight`, a `Share` or `max_amount`.
        probability: P[x > target] for `Chance` and `ChanceConstraints`, else `None`.
        ruin: with withdrawals, P[x ≤ 0], else `None`.
        limit_values: a row for each limit of `subject_to`, with what it measures in each period.
        exact: whether every branch of the tree was followed.
        error, errors: half the width of a 99% confidence interval, for `objective` and for each array by name.
    """

    goal: Objective | None
    objective: float | None
    mean: Array
    variance: Array
    borrowing: Array
    budget_broken: Array
    limits_broken: Array
    probability: Array | None
    exact: bool
    error: float
    errors: pd.DataFrame
    ruin: Array | None = None
    limit_values: Array = field(default_factory=lambda: np.empty((0, 0)))

    def summary(self) -> pd.DataFrame:
        """Return a row for each period."""
        periods, (goal, limits) = len(self.mean), split(self.goal) if self.goal else (None, ())
        table: dict[str, ArrayLike] = {"mean": self.mean, "std": np.sqrt(self.variance), "variance": self.variance}
        if isinstance(goal, VarianceCaps):
            table["cap"] = caps = goal.each("max_variance", periods)
            least = self.variance - self.errors["variance"].to_numpy()
            table["over_cap"] = least > caps * (1 + 1e-4) + 1e-20 * self.mean**2
        if isinstance(goal, Chance | ChanceConstraints) and self.probability is not None:
            table["target"] = goal.each("target", periods)
            table["probability"] = self.probability
        table |= {"budget_broken": self.budget_broken, "borrowing": self.borrowing, "limits_broken": self.limits_broken}
        if self.ruin is not None:
            table["ruin"] = self.ruin
        for name, limit, values in zip(labels(limits), limits, self.limit_values, strict=True):
            best = values - limit.SENSE * self.errors[name].to_numpy()
            broken = limit.excess(best, np.abs(self.mean).max() or 1.0) > 1e-4
            table |= {name: limit.levels(periods), f"{name}_value": values, f"{name}_broken": broken}
        return pd.DataFrame(table, index=self.errors.index)

    def __repr__(self) -> str:
        line = "Exact evaluation" if self.exact else "Sampled evaluation"
        if self.objective is not None:
            line += f": objective {self.objective:.7g}" + ("" if self.exact else f" ± {self.error:.1e}")
        return f"{line}\n{self.summary().to_string()}"


def evaluate(
    problem: Problem, policy: PolicyLike, objective: Objective | None = None, *, size: int | None = None, seed: int = 0
) -> Evaluation:
    """Follow `policy` through `problem`, and return the moments of wealth, the objective and the rules broken.

    Args:
        policy: a `Plan`, also of another problem with the same entities, or a function of (period, wealth) for one
            wealth or an array of them. It returns amounts, in order or by name. If it leaves out the reference's,
            the reference takes the rest, which is negative where the budget is broken.
        objective: what to score. A plan of the same horizon is scored by its own objective by default.
        size, seed: past two million outcomes in a period, the tree gives way to eight independent stratified samples,
            each of which carries `size` wealths from period to period. A larger `size` gives a smaller error.
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, not {type(problem).__name__}")
    rule = as_rule(problem, policy)
    if objective is None and isinstance(policy, Plan) and policy.problem.horizon == problem.horizon:
        objective = policy.goal if is_whole(policy.goal) else None
    if isinstance(objective, Objective):
        objective.check_periods(problem.horizon)  # it can be measured even where it cannot be maximised
    elif objective is not None:
        raise ValueError(f"objective must be one of dynalloc's objectives or None, not {type(objective).__name__}")
    size = default_size(problem) if size is None else whole_number("size", size, least=10)
    random = np.random.default_rng(whole_number("seed", seed, least=0))

    known = []
    for last in exact_stages(problem, rule):
        known.append(_measure(problem, objective, last))
    runs = np.array(
        [
            known + [_measure(problem, objective, stage) for stage in sampled_stages(problem, rule, last, size, random)]
            for _ in range(REPLICATES)
        ]
    )
    figures, errors = _estimate(runs[:, :, :-1])
    value, error = _estimate(runs[:, :, -1].sum(axis=1))
    arrays: dict[str, Any] = dict(zip(_FIGURES, figures.T, strict=False))
    goal, limits = split(objective) if objective else (None, ())
    periods = pd.RangeIndex(1, problem.horizon + 1, name="period")
    present = {"probability": isinstance(goal, Chance | ChanceConstraints), "ruin": problem.withdrawals}
    absent = [name for name in present if not present[name]]
    arrays |= dict.fromkeys(absent)
    return Evaluation(
        goal=objective,
        objective=None if objective is None else float(value),
        exact=len(known) == problem.horizon,
        error=float(error),
        errors=pd.DataFrame(errors, index=periods, columns=[*_FIGURES, *labels(limits)]).drop(columns=absent),
        limit_values=figures.T[len(_FIGURES) :],
        **arrays,
    )


def default_size(problem: Problem) -> int:
    """Return how many wealths a sample carries by default: fewer where each has more scenarios to go through."""
    return int(np.clip(100_000 // max(len(period.gross) for period in problem.scenarios), 100, 2000))


def _estimate(runs: Array) -> tuple[Array, Array]:
    """Return the mean of the runs and its error. Runs that agree give their common value and no error."""
    with np.errstate(invalid="ignore"):
        change = np.where(runs == runs[0], 0.0, runs - runs[0])
    return runs[0] + change.mean(axis=0), _STUDENT * change.std(axis=0, ddof=1) / np.sqrt(len(runs))


def _measure(problem: Problem, objective: Objective | None, stage: Stage) -> list[float]:
    """Return the period's `_FIGURES`, what each limit on risk measures, and what the period adds to the objective."""
    period, (wealth, mass), held, after = stage
    slack = 1e-9 * (np.abs(held).sum(axis=1) + 1e-3 * problem.money)  # round-off breaks no rule
    alive = (wealth > 0) | (not problem.ruinous)  # in ruin there is no choice, and so no rule to break
    over, outside = alive & (held[:, -1] < -slack), alive & (_excess(problem, period, held, wealth) > slack)
    borrowed = float(mass[over] @ -held[over, -1])
    value = 0.0 if objective is None else objective.period_value(period, *after)
    if problem.borrow_cost is not None:
        value -= problem.borrow_cost[period - 1] * borrowed
    above, (goal, limits) = 0.0, split(objective) if objective else (None, ())
    if isinstance(goal, Chance | ChanceConstraints):
        above = _chance(after.mass, after.wealth > goal.at("target", period))
    odds = _chance(mass, over), _chance(mass, outside), above, _chance(after.mass, after.wealth <= 0)
    risks = [limit.measure(period, *after) for limit in limits]
    return [*mean_and_variance(*after), borrowed, *odds, *risks, value]


def _excess(problem: Problem, period: int, held: Array, wealth: Array) -> Array:
    """Return by how much money the amounts break the limits on holdings, of which the budget is not one here."""
    holdings, last = problem.holdings[period - 1], len(problem.names) - 1
    own = [each.bounds(problem.horizon)[0] for each in problem.shares if each.members(problem.names) == (last,)]
    lower = np.append(holdings.lower[:-1], max((floors[period - 1] for floors in own), default=-np.inf))
    return holdings._replace(lower=lower).excess(held, np.maximum(wealth, 0))


def _chance(mass: Array, event: np.ndarray) -> float:
    return float(mass[event].sum() / mass.sum())  # exactly 1 for a certain event
