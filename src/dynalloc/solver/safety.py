"""Chance constraints, as E[x] − k sd(x) > target.

Squared, each is a cap on the variance that is convex in the mean: Var[x] < ((E[x] − target)/k)². Its tangent is a
tilted cap, which is safe and can be priced like any other. The tangents then move to the means found, until these rest.
"""

from __future__ import annotations

import numpy as np

from ..errors import ConvergenceError, InfeasibleError
from ..inputs import Array, per_period
from ..objectives import ChanceConstraints, Terms, cantelli_deviations
from ..plan import Plan
from ..problem import Problem
from .caps import first_prices
from .concave import MOST_SWEEPS, Candidate, capped_candidates, priced_candidates
from .finish import make_plan
from .model import Model
from .prices import Prices
from .search import Progress, Search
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
    model.cap = limits.caps(anchor)
    std, prices = np.minimum(np.sqrt(model.cap), 3 * model.typical_std()), limits.tangents(anchor)
    curvature = first_prices(model, std)
    rewards = model.rewards.but(weight=prices.weights(model, curvature), curvature=curvature, centre=anchor)
    search = Search(model, workers, tolerance, progress, rewards, std)

    best, error, gain = None, np.inf, 0.0

    def allowance(objective: float) -> float:
        return max(0.8 * search.allowed(objective), min(gain, 0.01 * abs(objective)))

    while search.sweeps < MOST_SWEEPS:
        for found in capped_candidates(search, prices, allowance) if prices.capped.any() else priced_candidates(search):
            sweep = found.sweep
            progress(f"pass {search.sweeps}, {search.mesh.size:,} nodes: objective {found.objective * model.worth:.7g}")
            gain = float(sweep.rewards.curvature @ ((sweep.mean - anchor) / limits.k) ** 2)
            if (limits.room(sweep.mean, sweep.variance) > 0).all():
                best, error = found, abs(found.gap) + _MOVES_LEFT * gain
                if error <= search.allowed(found.objective):
                    return _plan(found, error, goal, limits), sweep
                if found.gap <= max(3 * gain, min(0.8 * search.allowed(found.objective), 1e3 * gain)):
                    break
        else:
            break
        search.check_size(linear=True)
        anchor, curvature = sweep.mean, sweep.rewards.curvature
        prices = limits.tangents(anchor)
        search.run(search.local(prices=True).moved(prices.weights(model, curvature), curvature))
    plan = None if best is None else _plan(best, error, goal, limits)
    reached = "no plan that meets the constraints was found" if plan is None else f"the error is about {plan.error:.1e}"
    raise ConvergenceError(f"the tolerance of {tolerance:g} was not met in {search.sweeps} passes: {reached}", plan)


def _plan(found: Candidate, error: float, goal: ChanceConstraints, limits: _Constraints) -> Plan:
    sweep = found.sweep
    lead = np.maximum(sweep.mean - limits.target, 0) ** 2
    probability = np.divide(lead, lead + sweep.variance, out=np.zeros(len(lead)), where=lead > 0)
    return make_plan(sweep, goal, found.objective, probability=probability, error=error * sweep.model.worth)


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
