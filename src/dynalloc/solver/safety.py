"""Chance constraints, as E[x] − k sd(x) > target.

Squared, each is a cap on the variance that is convex in the mean: Var[x] < ((E[x] − target)/k)². Its tangent is a
tilted cap, which is safe and can be priced like any other. The tangents then move to the means found, until these rest.
"""

from __future__ import annotations

import numpy as np

from ..errors import ConvergenceError, InfeasibleError, UnboundedError
from ..inputs import Array, per_period
from ..objectives import ChanceConstraints, Terms, cantelli_deviations
from ..plan import Plan
from ..problem import Problem
from .arbitrage import refuse_riskless_profit
from .bound import moment_objective
from .concave import Candidate, capped_candidates, priced_candidates
from .finish import make_plan
from .guess import prices_and_means
from .model import Model
from .prices import Prices
from .search import FLOOR, Progress, Search
from .sweep import Sweep
from .threads import Workers
from .utility import climb, start_search

_MOVES_LEFT = 50  # what moving the tangents on could still gain is taken as this many times the next move's gain


class _Constraints:
    """The targets and the numbers of deviations k, in the model's units. k is 1 in periods that are not `limited`."""

    def __init__(self, model: Model, goal: ChanceConstraints) -> None:
        probability = per_period("probability", goal.probability, model.horizon)
        self.limited, self.target = probability > 0, per_period("target", goal.target, model.horizon) / model.money
        self.k = np.where(self.limited, cantelli_deviations(probability), 1)

    def room(self, mean: Array, variance: Array) -> Array:
        """Return by how much each constraint holds: inf where there is none."""
        return np.where(self.limited, mean - self.k * np.sqrt(variance) - self.target, np.inf)

    def caps(self, mean: Array) -> Array:
        return np.where(self.limited, ((mean - self.target) / self.k) ** 2, np.inf)

    def tangents(self, mean: Array) -> Prices:
        return Prices(self.caps(mean), tilt=2 * (mean - self.target) / self.k**2, anchor=mean)


def solve_constraints(
    problem: Problem, goal: ChanceConstraints, tolerance: float, progress: Progress, workers: Workers
) -> tuple[Plan, Sweep]:
    """Return the plan with the greatest weighted mean that meets the constraints, and its sweep."""
    model = Model(problem, Terms(goal.weights))
    limits = _Constraints(model, goal)
    anchor = _safe_means(model, limits, progress, workers)
    refuse_riskless_profit(model)
    try:
        found, error, passes = _by_tangents(model, limits, anchor, tolerance, progress, workers)
    except UnboundedError:
        if model.allowed_sharpe.max() < 10:
            raise
        found, error, passes = _by_barrier(model, limits, tolerance, progress, workers)
    if found is None:
        raise ConvergenceError(f"found no policy that meets the constraints in {passes} passes, although one exists")
    sweep = found.sweep
    lead = np.maximum(sweep.mean - limits.target, 0) ** 2
    probability = np.divide(lead, lead + sweep.variance, out=np.zeros(len(lead)), where=lead > 0)
    objective = found.objective * model.worth / sweep.model.worth
    plan = make_plan(sweep, goal, objective, probability=probability, error=error * model.worth)
    if not error <= tolerance * max(abs(found.objective), FLOOR):
        reached = f"the estimated error reached {plan.error:.1e} in an objective of {plan.objective:.6g}"
        raise ConvergenceError(f"{reached}, not the tolerance of {tolerance:g}, after {passes} passes", plan)
    return plan, sweep


def _by_tangents(
    model: Model, limits: _Constraints, anchor: Array, tolerance: float, progress: Progress, workers: Workers
) -> tuple[Candidate | None, float, int]:
    """Return the last policy that met the constraints, its estimated error, and the number of passes."""
    model.cap = limits.caps(anchor)
    std, prices = np.minimum(np.sqrt(model.cap), 3 * model.typical_std()), limits.tangents(anchor)
    curvature = prices_and_means(model, std)[0]
    rewards = model.rewards.but(weight=prices.weights(model, curvature), curvature=curvature, centre=anchor)
    search = Search(model, workers, tolerance, progress, rewards, std)
    best, error, gain = None, np.inf, 0.0

    def allowance(objective: float) -> float:
        return max(0.8 * search.allowed(objective), min(gain, 0.01 * abs(objective)))

    while True:
        for found in capped_candidates(search, prices, allowance) if prices.capped.any() else priced_candidates(search):
            sweep = found.sweep
            search.report(found.objective)
            gain = float(sweep.rewards.curvature @ ((sweep.mean - anchor) / limits.k) ** 2)
            if (limits.room(sweep.mean, sweep.variance) > 0).all():
                best, error = found, abs(found.gap) + _MOVES_LEFT * gain
                if error <= search.allowed(found.objective):
                    return best, error, search.sweeps
                if found.gap <= max(3 * gain, min(0.8 * search.allowed(found.objective), 1e3 * gain)):
                    break
        else:
            return best, error, search.sweeps
        search.check_size(linear=found.objective > 1e-3 * np.abs(sweep.mean).max())
        anchor, curvature, before = sweep.mean, sweep.rewards.curvature.copy(), prices
        prices = limits.tangents(anchor)
        curvature[prices.capped] *= before.tilt / prices.tilt  # which keeps the constraints' own prices
        search.run(search.local(prices=True).moved(prices.weights(model, curvature), curvature))


def _by_barrier(
    model: Model, limits: _Constraints, tolerance: float, progress: Progress, workers: Workers
) -> tuple[Candidate | None, float, int]:
    """The same by climbing under a barrier, which is slower but works where a profit is all but riskless.

    If only the cost of borrowing holds such a profit back, a price that is a little too high leaves no optimum.
    """
    weight, on, slope, width = model.rewards.weight, limits.limited, 1.0, 0.1

    def value(t: int, mean: float, variance: float) -> float:
        u = ((mean - limits.k[t] * variance**0.5) / model.money - limits.target[t]) / width
        barrier = -1 / u if u > 1 else u - 2 - (u - 1) ** 2  # continued by a parabola, so that it is defined everywhere
        return model.worth * (weight[t] * mean / model.money + on[t] * slope * width * barrier)

    search = start_search(model.problem, value, tolerance, progress, workers)
    best, error, units = None, np.inf, search.model.worth / model.worth
    for _ in range(25):
        top = climb(search, value, lambda height: 0.4 * search.allowed(height))
        room = limits.room(top.sweep.mean, top.sweep.variance)
        if (room < 0.5 * width).any():
            slope *= 4
            continue
        objective = moment_objective(top.sweep, weight / units, 0 * weight) * units
        charge = slope * width**2 * (1 / room).sum()  # what the barrier holds back is at most what it charges
        best, error = Candidate(top.sweep, objective, np.inf), charge + top.error * units
        if charge <= 0.5 * tolerance * max(abs(objective), FLOOR):
            break
        width /= 4
    return best, error, search.sweeps


def _safe_means(model: Model, limits: _Constraints, progress: Progress, workers: Workers) -> Array:
    """Return the means of a policy that meets the constraints, or raise `InfeasibleError`."""
    path, problem, money = model.reference_path(), model.problem, model.money
    certain = (path > limits.target + 1e-9) & (np.arange(model.horizon) < model.riskless_periods())
    if (certain | ~limits.limited).all():
        return path
    progress("checking that the constraints can be met")
    if problem.borrow_cost is not None:  # the cost has no bearing on what can be met
        rules = {"long_only": problem.long_only, "borrow_cost": 0.0, "inflow": problem.inflow}
        problem = Problem(problem.scenarios, problem.horizon, problem.wealth, **rules)  # type: ignore[arg-type]
    spread = model.typical_std() * (1 + limits.k)
    aim = limits.target + 1e-2 * spread

    def value(t: int, mean: float, variance: float) -> float:
        short = max(aim[t] - (mean - limits.k[t] * variance**0.5) / money, 0) / spread[t]
        return -(short**2) if limits.limited[t] else 0.0

    search = start_search(problem, value, 1e-5, progress, workers)
    for extra in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6):  # aiming above the targets gets past them, if there is that much room
        aim = limits.target + extra * spread
        least = 0.1 * extra**2 / search.model.worth
        top = climb(search, value, lambda height, least=least: max(1e-3 * abs(height), least))  # type: ignore[misc]
        room = limits.room(top.sweep.mean, top.sweep.variance)
        if (room > 0).all():
            return top.sweep.mean
        if -(top.value + top.error) * search.model.worth > 1e3 * extra**2 * limits.limited.sum():
            break
    fault, given = np.flatnonzero(room <= 0), limits.target * money
    attainable = np.where(room <= 0, given + (room - 1e-4 * spread) * money, given)
    falls = [f"period {t + 1} from {given[t]:.6g} to {attainable[t]:.6g}" for t in fault]
    listed = "; ".join(falls[:8]) + (f"; and {len(falls) - 8} more" if len(falls) > 8 else "")
    raise InfeasibleError(
        f"no policy meets the chance constraints by Cantelli's bound. They can be met if the targets fall: {listed}",
        (fault + 1).tolist(),
        attainable.tolist(),
    )
