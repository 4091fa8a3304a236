"""Maximise Chebyshev's or Cantelli's lower bound on the probabilities, as a `Utility`.

The weighted sum of bounds, here called the height, is not concave, and is flat wherever a bound is zero. So a sweep
over risk aversion comes first, and the climb starts from its best plans.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...errors import ConvergenceError
from ...model.inputs import Array
from ...model.objectives import MeanVariance, Objective, Utility
from ...plans.plan import Plan
from .. import solve
from ..clock import time_left
from .request import Request
from .steps import MARGIN

AVERSIONS = (0.0, 0.1, 0.5, 2.0, 8.0, 40.0, 1000.0)  # per unit of wealth: from the highest mean to the least risk
SWEEP_TOLERANCE = 1e-3  # its plans are only starting points
CLIMBS = 3  # the most starts from which to climb


@dataclass(frozen=True)
class LowerBound:
    """A lower bound on P[x > target], from the mean and the variance of x. With s = (mean − target)⁺,

    Chebyshev's is (1 − variance / s²)⁺,        Cantelli's is s² / (variance + s²).
    """

    method: str
    target: float

    def __call__(self, mean: float, variance: float) -> float:
        if (square := max(mean - self.target, 0.0) ** 2) == 0:
            return 0.0
        return max(1 - variance / square, 0.0) if self.method == "chebyshev" else square / (variance + square)


class BoundSearch:
    """Finds the plan with the highest bound, for either method."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.weights = request.weights * request.bounded  # elsewhere, every policy's bound is zero
        self.found: dict[str, Plan] = {}  # by method
        self.seen: list[Plan] = []  # every plan on the way, in case time runs out

    def bounds(self, method: str, plan: Plan) -> Array:
        """Return the bound in each period: (T,)."""
        moments = zip(self.request.targets, plan.mean, plan.variance, strict=True)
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
        starts = self._sweep
        if method == "chebyshev":
            # Both bounds rise with (mean − target) / std, so with one target, one policy is best for both.
            starts = [self.best("cantelli"), *starts]
            if np.count_nonzero(self.weights) == 1 or not max(map(height, starts)):
                return starts[0]

        # The best start for each set of periods that have a positive bound: a climb seldom changes that set.
        kinds = {(self.bounds(method, plan) > 0).tobytes(): plan for plan in sorted(starts, key=height)}
        functions = [LowerBound(method, float(target)) for target in self.request.targets]
        tops = [
            self._solved(Utility(functions, self.weights, self._objective_of(plan)), self.request.tolerance / 2, method)
            for plan in sorted(filter(height, kinds.values()), key=height)[-CLIMBS:]
        ]
        top = max(tops, key=height, default=starts[0])
        return replace(max([top, *starts], key=height), error=top.error)

    def _objective_of(self, plan: Plan) -> MeanVariance:
        """Return the mean-variance objective that `plan`, from the sweep or else Cantelli's optimum, maximises.

        For Cantelli's, that is the bound's tangent: s² / (variance + s²) has the derivatives

            2 s variance / (variance + s²)² in the mean,        −s² / (variance + s²)² in the variance.
        """
        if isinstance(plan.goal, MeanVariance):
            return plan.goal
        s = np.maximum(plan.mean - self.request.targets, 0)
        scale = self.weights * s / np.maximum(plan.variance + s**2, (MARGIN * plan.problem.money) ** 2) ** 2
        return MeanVariance(scale * s, 2 * scale * plan.variance)

    @cached_property
    def _sweep(self) -> list[Plan]:
        """A plan for each of `AVERSIONS`, with each period's wealth measured against its target or the money put in."""
        problem = self.request.problem
        size = np.maximum(self.request.targets, problem.wealth + problem.inflow.cumsum())
        size = np.where(size > 0, size, 1)
        weights = self.weights / size
        goals = [MeanVariance(aversion * weights / size, weights) for aversion in AVERSIONS]
        return [self._solved(goal, SWEEP_TOLERANCE, "sweep of risk aversion") for goal in goals]

    def _solved(self, goal: Objective, tolerance: float, label: str) -> Plan:
        """Return the concave solver's plan, even if that is short of its tolerance: its `error` says by how much."""

        def report(line: str) -> None:
            self.request.progress(f"{label}: {line}")

        try:
            plan = solve(self.request.problem, goal, tolerance=tolerance, progress=report)
        except ConvergenceError as error:
            time_left()  # raises `OutOfTime` if that was the cause
            if error.plan is None:
                raise
            plan = error.plan
        self.seen.append(plan)
        return plan
