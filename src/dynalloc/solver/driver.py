"""Solve a concave objective: pick the loop, run it until the gap is met, and write the plan."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..errors import ConvergenceError
from ..inputs import Array, Mask
from ..objectives import Concave, mean_and_variance
from ..plan import Plan
from ..problem import Problem
from . import caps
from .arbitrage import refuse_riskless_profit
from .bound import moment_objective
from .concave import Candidate, penalised_candidates, priced_candidates
from .finish import make_plan
from .model import Model
from .search import FLOOR, Progress, Search
from .sweep import Sweep
from .threads import Workers


def solve_concave(
    problem: Problem, goal: Concave, tolerance: float, progress: Progress, workers: Workers, warm: Sweep | None
) -> tuple[Plan, Sweep]:
    """Return a plan whose gap is within `tolerance`, and its sweep."""
    model = Model(problem, goal.terms())
    if capped := np.isfinite(model.cap).any():
        model = caps.prepare(model, workers, progress)
    if model.centred:
        refuse_riskless_profit(model)
    if capped:
        search, candidates = caps.candidates(model, workers, tolerance, progress, warm)
    else:
        search, candidates = _start(model, goal, workers, tolerance, progress, warm)

    best, polish = None, 2
    for found in candidates:
        if found.feasible and found.gap < -search.allowed(found.objective):
            continue  # round-off has spoilt the pass: no policy can beat its own bound
        if found.feasible and (
            best is None or found.gap <= search.allowed(found.objective) or found.objective > best.objective
        ):
            best = found
        gap = max(found.gap, 0) / max(abs(found.objective), FLOOR)
        search.report(found.objective, f"gap {gap:.1e}" if found.feasible else "over a cap")
        if best is not None and best.gap <= search.allowed(best.objective):
            polish -= 1
            if polish < 0 or _tight(best.sweep, search):
                break
    if best is None:
        raise ConvergenceError(f"found no policy that meets the limits in {search.sweeps} passes")
    plan = _plan(best._replace(bound=max(best.bound, best.objective)), goal, search)
    if plan.gap is None or not plan.gap <= tolerance:
        raise ConvergenceError(
            f"the gap reached {plan.gap:.1e}, not the tolerance of {tolerance:g}, after {search.sweeps} passes. "
            "This error's `plan` is the best one found; a larger tolerance would accept it",
            plan,
        )
    return plan, best.sweep


def _start(
    model: Model, goal: Concave, workers: Workers, tolerance: float, progress: Progress, warm: Sweep | None
) -> tuple[Search, Iterator[Candidate]]:
    rewards, std = model.rewards, model.typical_std()
    path = model.reference_path() if warm is None else warm.mean
    if not rewards.penalty.any():
        search = Search(model, workers, tolerance, progress, rewards.but(centre=path * model.centred), std, warm)
        return search, priced_candidates(search)

    def value(t: int, wealth: Array, mass: Array) -> float:
        return goal.period_value(t + 1, wealth * model.money, mass) / model.worth

    if model.level_weight.any():
        rewards = rewards.but(level=model.reference_path() - 0.5 * std if warm is None else warm.rewards.level)
    search = Search(model, workers, tolerance, progress, rewards.but(smoothing=0.3 * std), std, warm)
    return search, penalised_candidates(search, value)


def _priced(sweep: Sweep, search: Search) -> Mask:
    """Return which caps have a price above the floor that stands for none."""
    cap = np.where(np.isfinite(sweep.model.cap), sweep.model.cap, 0)
    allowed = search.allowed(moment_objective(sweep, sweep.rewards.weight, np.zeros(len(cap))))
    return sweep.rewards.curvature * cap > 0.05 * allowed / max(int(np.count_nonzero(cap)), 1)


def _tight(sweep: Sweep, search: Search) -> bool:
    """Whether every cap that has a price is used up, so that the prices too are accurate."""
    priced = _priced(sweep, search)
    return bool((sweep.variance[priced] >= sweep.model.cap[priced] / (1 + 10 * search.tolerance)).all())


def _plan(best: Candidate, goal: Concave, search: Search) -> Plan:
    sweep, model, notes = best.sweep, best.sweep.model, []
    prices = None if not model.centred or model.rewards.penalty.any() else sweep.rewards.curvature
    if prices is not None and np.isfinite(model.given_cap).any():
        binds = sweep.variance >= model.cap / (1 + max(10 * search.tolerance, 0.01))
        prices = np.where(model.given_cap == 0, np.inf, np.where(_priced(sweep, search) & binds, prices, 0))
        if (over := sweep.variance > model.given_cap).any() and sweep.variance[over].max() > 1e-28:
            excess = (sweep.variance - model.given_cap)[over].max() * model.money**2
            notes.append(f"Some caps leave no room at all, so the variance exceeds them by up to {excess:.1e}.")
    if model.rewards.penalty.any():
        moments = [mean_and_variance(wealth, mass) for wealth, mass, _ in sweep.distributions(whole=True)]
        sweep.mean, sweep.variance = np.array(moments).T
    return make_plan(
        sweep,
        goal,
        best.objective,
        bound=best.bound * model.worth,
        gap=best.gap / max(abs(best.objective), FLOOR),
        multipliers=None if prices is None else prices * model.unit / model.money,
        notes=tuple(notes),
    )
