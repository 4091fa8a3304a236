"""What any policy attains on a problem, whether or not it keeps to the problem's rules."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .archive import is_whole
from .distribution import Stage, exact_stages, sampled_stages
from .inputs import Array, per_period, whole_number
from .objectives import Chance, ChanceConstraints, Objective, VarianceCaps, mean_and_variance
from .plan import Plan
from .problem import Problem
from .rules import PolicyLike, as_rule

REPLICATES = 8
_STUDENT = 3.5  # the 99.5% quantile of Student's t with REPLICATES − 1 degrees of freedom
_FIGURES = ("mean", "variance", "borrowing", "budget_broken", "limits_broken", "probability")


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The result of `evaluate`. Arrays have an entry for each period.

    Attributes:
        goal, objective: the objective and its value, less borrowing costs; `None` without one. Caps and chance
            constraints do not enter the value: `summary` shows whether they hold.
        mean, variance: of wealth at the period's end.
        borrowing: the expected amount borrowed.
        budget_broken: the probability that entities 1..n get more than the wealth at hand.
        limits_broken: the probability of a short position under `long_only`, or of a share above `max_weight`.
        probability: P[x > target] for `Chance` and `ChanceConstraints`, else `None`.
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

    def summary(self) -> pd.DataFrame:
        """Return a row for each period."""
        periods = len(self.mean)
        table: dict[str, ArrayLike] = {"mean": self.mean, "std": np.sqrt(self.variance), "variance": self.variance}
        if isinstance(self.goal, VarianceCaps):
            table["cap"] = caps = per_period("max_variance", self.goal.max_variance, periods)
            least = self.variance - self.errors["variance"].to_numpy()
            table["over_cap"] = least > caps * (1 + 1e-4) + 1e-20 * self.mean**2
        if isinstance(self.goal, Chance | ChanceConstraints) and self.probability is not None:
            table["target"] = per_period("target", self.goal.target, periods)
            table["probability"] = self.probability
        table |= {"budget_broken": self.budget_broken, "borrowing": self.borrowing, "limits_broken": self.limits_broken}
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
    arrays = dict(zip(_FIGURES, figures.T, strict=True))
    table = pd.DataFrame(errors, index=pd.RangeIndex(1, problem.horizon + 1, name="period"), columns=list(_FIGURES))
    probability = arrays.pop("probability")
    targeted = isinstance(objective, Chance | ChanceConstraints)
    return Evaluation(
        goal=objective,
        objective=None if objective is None else float(value),
        probability=probability if targeted else None,
        exact=len(known) == problem.horizon,
        error=float(error),
        errors=table if targeted else table.drop(columns="probability"),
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
    """Return the period's `_FIGURES`, then what it adds to the objective."""
    period, (wealth, mass), held, after = stage
    slack = 1e-9 * (np.abs(held).sum(axis=1) + 1e-3 * problem.money)  # round-off breaks no rule
    over, outside = held[:, -1] < -slack, np.zeros(len(wealth), bool)
    if problem.long_only:
        outside |= held[:, :-1].min(axis=1) < -slack
    if problem.max_weight is not None:
        excess = held[:, :-1] - np.outer(np.maximum(wealth, 0), problem.max_weight)
        outside |= ((excess > slack[:, None]) & (problem.max_weight < 1)).any(axis=1)
    borrowed = float(mass[over] @ -held[over, -1])
    value = 0.0 if objective is None else objective.period_value(period, *after)
    if problem.borrow_cost is not None:
        value -= problem.borrow_cost[period - 1] * borrowed
    above = 0.0
    if isinstance(objective, Chance | ChanceConstraints):
        above = _chance(after.mass, after.wealth > objective.at("target", period))
    return [*mean_and_variance(*after), borrowed, _chance(mass, over), _chance(mass, outside), above, value]


def _chance(mass: Array, event: np.ndarray) -> float:
    return float(mass[event].sum() / mass.sum())  # exactly 1 for a certain event
