"""Chance constraints, as E[x] − k sd(x) > target, by the method of multipliers on top of the climb for a utility."""

from __future__ import annotations

import numpy as np

from ..errors import ConvergenceError, InfeasibleError
from ..inputs import Array, per_period
from ..objectives import ChanceConstraints, Terms, cantelli_deviations
from ..plan import Plan
from ..problem import Problem
from .finish import make_plan
from .model import Model
from .search import Progress
from .sweep import Sweep
from .threads import Workers
from .utility import climb, start_search


class _Lagrangian:
    """Period t's weighted mean, less a smooth charge on coming near or below its limit. In the user's units."""

    def __init__(self, problem: Problem, goal: ChanceConstraints, weight: Array) -> None:
        T, model = problem.horizon, Model(problem, Terms(1.0))
        probability = per_period("probability", goal.probability, T)
        self.money, self.weight, self.limited = problem.money, weight, probability > 0
        self.target, self.deviations = per_period("target", goal.target, T), cantelli_deviations(probability)
        self.spread = model.typical_std() * problem.money * (1 + self.deviations)
        self.stiffness = self.limited * (weight.mean() or 1) / self.spread
        self.price, self.margin = self.stiffness * self.spread, np.zeros(T)

    def __call__(self, t: int, mean: float, variance: float) -> float:
        if not self.limited[t]:
            return self.weight[t] * mean
        room = mean - self.deviations[t] * variance**0.5 - self.target[t] - self.margin[t]
        scaled = self.stiffness[t] * room / self.price[t]  # a logarithm, continued by a parabola: smooth everywhere
        shape = np.log1p(scaled) if scaled > 0 else scaled - scaled**2 / 2
        return self.weight[t] * mean + self.price[t] ** 2 / self.stiffness[t] * shape

    def room(self, sweep: Sweep) -> Array:
        """Return by how much each constraint holds: inf where there is none."""
        level = (sweep.mean - self.deviations * np.sqrt(sweep.variance)) * self.money
        return np.where(self.limited, level - self.target, np.inf)

    def update(self, sweep: Sweep, negligible: float) -> None:
        """Set each price to the charge's slope at the sweep."""
        on = self.limited
        scaled = self.stiffness[on] * (self.room(sweep) - self.margin)[on] / self.price[on]
        self.price[on] *= np.where(scaled > 0, 1 / (1 + np.abs(scaled)), 1 - scaled)
        self.price[on] = np.maximum(self.price[on], negligible / (on.sum() * (self.spread + np.abs(self.room(sweep)))[on]))


def solve_constraints(
    problem: Problem, goal: ChanceConstraints, tolerance: float, progress: Progress, workers: Workers
) -> tuple[Plan, Sweep]:
    """Return the plan with the greatest weighted mean that meets the constraints, and its sweep."""
    value = _Lagrangian(problem, goal, per_period("weights", goal.weights, problem.horizon))
    _check_feasible(problem, goal, progress, workers)
    search = start_search(problem, value, tolerance, progress, workers)
    model, on, plan, off, before = search.model, value.limited, None, np.inf, np.inf
    for _ in range(60):

        def allowance(height: float, off: float = off) -> float:
            return max(0.5 * search.allowed(height), min(0.03 * off, 1e-3 * abs(height)))

        top = climb(search, value, allowance)
        sweep, room = top.sweep, value.room(top.sweep)
        objective = float(value.weight @ sweep.mean / model.unit - model.cost @ sweep.borrowing)
        allowed = search.allowed(objective)
        miss = float(value.price[on] @ np.abs(room - value.margin)[on]) / model.worth
        value.update(sweep, 0.01 * allowed * model.worth)
        off = float(value.price[on] @ np.abs(room[on])) / model.worth
        if (room > 0).all():
            shortfall = np.maximum(sweep.mean * model.money - value.target, 0) ** 2
            variance = sweep.variance * model.money**2
            probability = np.divide(shortfall, shortfall + variance, out=np.zeros(len(room)), where=shortfall > 0)
            plan = make_plan(sweep, goal, objective, probability=probability, error=(off + top.error) * model.worth)
            if off + top.error <= allowed:
                return plan, sweep
        if miss > 0.2 * before and miss > 0.05 * allowed:
            value.stiffness *= 4
        before = miss
        if on.any():
            value.margin[on] = np.minimum(
                0.25 * allowed * model.worth / value.price.sum(), 10 * tolerance * value.spread[on]
            )
    reached = "no plan that meets the constraints was found" if plan is None else f"the error is about {plan.error:.1e}"
    raise ConvergenceError(f"the tolerance of {tolerance:g} was not met in {search.sweeps} passes: {reached}", plan)


def _check_feasible(problem: Problem, goal: ChanceConstraints, progress: Progress, workers: Workers) -> None:
    """Minimise the sum of the squared shortfalls from the constraints, and raise `InfeasibleError` if some remain."""
    limits = _Lagrangian(problem, goal, np.zeros(problem.horizon))
    model = Model(problem, Terms(1.0))
    certain = model.reference_path() * model.money > limits.target
    certain[model.riskless_periods() :] = False
    if (certain | ~limits.limited).all():
        return
    progress("checking that the constraints can be met")
    cost = None if problem.borrow_cost is None else 0.0
    free = Problem(
        problem.scenarios,
        problem.horizon,
        problem.wealth,
        long_only=problem.long_only,
        borrow_cost=cost,
        inflow=problem.inflow,
        max_weight=problem.max_weight,
    )
    aim = limits.target + 1e-2 * limits.spread

    def value(t: int, mean: float, variance: float) -> float:
        short = max(aim[t] - mean + limits.deviations[t] * variance**0.5, 0) / limits.spread[t]
        return -(short**2) if limits.limited[t] else 0.0

    search = start_search(free, value, 1e-3, progress, workers)
    for extra in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6):  # aiming above the targets gets past them, if there is that much room
        aim = limits.target + extra * limits.spread
        least = 0.1 * extra**2 / search.model.worth
        top = climb(search, value, lambda height, least=least: max(1e-3 * abs(height), least))  # type: ignore[misc]
        room = limits.room(top.sweep)
        if (room > 0).all():
            return
        if -(top.value + top.error) * search.model.worth > 1e3 * extra**2 * limits.limited.sum():
            break
    fault = np.flatnonzero(room <= 0)
    attainable = np.where(room <= 0, limits.target + room - 1e-4 * limits.spread, limits.target)
    falls = [f"period {t + 1} from {limits.target[t]:.6g} to {attainable[t]:.6g}" for t in fault]
    listed = "; ".join(falls[:8]) + (f"; and {len(falls) - 8} more" if len(falls) > 8 else "")
    raise InfeasibleError(
        f"no policy meets the chance constraints by Cantelli's bound. They can be met if the targets fall: {listed}",
        (fault + 1).tolist(),
        attainable.tolist(),
    )
