"""Maximise Chebyshev's or Cantelli's lower bound on the probabilities, as a `Utility`.

The sum of bounds is not concave, and is flat wherever a bound is zero. So a sweep over risk aversion comes first, and
the climb starts from its best points.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...errors import ConvergenceError
from ...model.inputs import Array, per_period
from ...model.objectives import Chance, MeanVariance, Objective, Utility
from ...model.problem import Problem
from ...plans.plan import Plan
from .. import solve
from .steps import MARGIN

AVERSIONS = (0.0, 0.1, 0.5, 2.0, 8.0, 40.0, 1000.0)  # per unit of wealth: from the highest mean to the least risk
SWEEP_TOLERANCE = 1e-3  # its plans are only starting points
CLIMBS = 3  # the most starts from which to climb


@dataclass(frozen=True)
class LowerBound:
    """A lower bound on P[x > target], as a function of the mean and the variance of x."""

    method: str
    target: float

    def __call__(self, mean: float, variance: float) -> float:
        if (square := max(mean - self.target, 0.0) ** 2) == 0:
            return 0.0
        return max(1 - variance / square, 0.0) if self.method == "chebyshev" else square / (variance + square)


class BoundSearch:
    """Finds the plan for each bound. `weights` are the goal's, with zero where no policy's mean passes the target."""

    def __init__(
        self, problem: Problem, goal: Chance, weights: Array, tolerance: float, progress: Callable[[str], object]
    ) -> None:
        self.problem, self.weights, self.tolerance, self.progress = problem, weights, tolerance, progress
        self.targets = per_period("target", goal.target, problem.horizon)
        self.found: dict[str, Plan] = {}
        self.seen: list[Plan] = []

    def bounds(self, method: str, plan: Plan) -> Array:
        """Return the bound in each period."""
        moments = zip(self.targets, plan.mean, plan.variance, strict=True)
        return np.array([LowerBound(method, target)(mean, variance) for target, mean, variance in moments])

    def height(self, method: str, plan: Plan) -> float:
        """Return the weighted sum of the bounds."""
        return float(self.weights @ self.bounds(method, plan))

    def best(self, method: str) -> Plan:
        """Return the plan with the highest bound. Its `error` is that of the climb."""
        if method not in self.found:
            self.found[method] = self._climbed(method)
        return self.found[method]

    def _climbed(self, method: str) -> Plan:
        height = partial(self.height, method)
        starts, several = self._sweep, np.count_nonzero(self.weights) > 1
        if method == "chebyshev":
            other = self.best("cantelli")
            if not several:  # both bounds rise with (mean − target) / std, so one policy is best for both
                return other
            starts = [other, *starts]
            if not max(map(height, starts)):
                return other
        # The best start for each set of periods that have a positive bound: a climb seldom changes that set.
        kinds = {(self.bounds(method, plan) > 0).tobytes(): plan for plan in sorted(starts, key=height)}
        functions, tops = [LowerBound(method, float(target)) for target in self.targets], []
        for plan in sorted(filter(height, kinds.values()), key=height)[-CLIMBS:]:
            goal = Utility(functions, self.weights, self._objective_of(plan))
            tops.append(self._solved(goal, self.tolerance / 2, method))
        top = max(tops, key=height, default=starts[0])
        return replace(max([top, *starts], key=height), error=top.error)

    def _objective_of(self, plan: Plan) -> MeanVariance:
        """Return the weights and prices at which `plan`, from the sweep or Cantelli's optimum, is the best."""
        if isinstance(plan.goal, MeanVariance):
            return plan.goal
        above = np.maximum(plan.mean - self.targets, 0)
        scale = self.weights * above / np.maximum(plan.variance + above**2, (MARGIN * self.problem.money) ** 2) ** 2
        return MeanVariance(scale * above, 2 * scale * plan.variance)

    @cached_property
    def _sweep(self) -> list[Plan]:
        size = np.maximum(self.targets, self.problem.wealth + self.problem.inflow.cumsum())
        weights = self.weights / np.where(size > 0, size, 1)
        goals = [MeanVariance(aversion * weights / np.where(size > 0, size, 1), weights) for aversion in AVERSIONS]
        return [self._solved(goal, SWEEP_TOLERANCE, "sweep of risk aversion") for goal in goals]

    def _solved(self, goal: Objective, tolerance: float, label: str) -> Plan:
        def report(line: str) -> None:
            self.progress(f"{label}: {line}")

        try:
            plan = solve(self.problem, goal, tolerance=tolerance, progress=report)
        except ConvergenceError as error:  # the plan's own `error` tells the caller how far it got
            report("stopped short of its tolerance")  # raises again if the cause was the time limit
            if error.plan is None:
                raise
            plan = error.plan
        self.seen.append(plan)
        return plan
