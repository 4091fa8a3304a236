"""Maximise a function of the means and variances.

Its optimum is that of problem (7) with the weights and prices set to the function's own partial derivatives there. The
search climbs over those parameters by a damped Newton method, and every point that it visits is a real policy.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError
from ..inputs import per_period
from ..objectives import Terms, Utility
from ..plan import Plan
from ..problem import Problem
from .bound import dual_bound, moment_objective
from .concave import MOST_SWEEPS, extend, reduction
from .derivatives import Derivatives, PeriodValue, differentiate, total
from .finish import make_plan
from .model import Model, Rewards
from .search import Local, Progress, Search
from .sweep import Sweep
from .threads import Workers


class Summit(NamedTuple):
    """The end of a climb: the value there and its estimated error, in the model's units."""

    sweep: Sweep
    value: float
    error: float


def solve_utility(
    problem: Problem, goal: Utility, tolerance: float, progress: Progress, workers: Workers, warm: Sweep | None
) -> tuple[Plan, Sweep]:
    """Return a plan at a maximum of `goal`, and its sweep."""

    def value(t: int, mean: float, variance: float) -> float:
        return goal.moment_value(t + 1, mean, variance)

    search = start_search(problem, value, tolerance, progress, workers, goal, warm)
    top = climb(search, value, search.allowed)
    top = without_risk(search, value, top)
    model = search.model
    prices = np.where(top.sweep.variance > 0, top.sweep.rewards.curvature, search.sweep.rewards.curvature)
    plan = make_plan(
        top.sweep, goal, top.value, multipliers=prices * model.unit / model.money, error=top.error * model.worth
    )
    if not top.error <= search.allowed(top.value):
        raise ConvergenceError(
            f"the estimated error reached {plan.error:.1e} in an objective of {plan.objective:.6g}, not the tolerance of "
            f"{tolerance:g}, after {search.sweeps} passes. The function may not be smooth at its optimum. This error's "
            "`plan` is the best one found",
            plan,
        )
    return plan, search.sweep


def start_search(
    problem: Problem,
    value: PeriodValue,
    tolerance: float,
    progress: Progress,
    workers: Workers,
    goal: Utility | None = None,
    warm: Sweep | None = None,
) -> Search:
    """Begin at the goal's own start, or at the slopes that `value` has at a plausible mean and variance."""
    probe, T = Model(problem, Terms(1.0)), problem.horizon
    mean, std = probe.reference_path(), probe.typical_std()
    if goal is not None and goal.start is not None:
        weight, price = per_period("weights", goal.start.weights, T), per_period("y", goal.start.risk_aversion, T)
    else:
        if warm is not None:
            mean, std = warm.mean, np.maximum(np.sqrt(warm.variance), 0.01 * std)
        tries = [(mean * growth, std * shrink) for growth in (1, 1.2, 2, 10) for shrink in (1, 1e-1, 1e-2, 1e-4, 1e-6)]
        mean, std = next((each for each in tries if total(value, probe, each[0], each[1] ** 2) > -np.inf), tries[0])
        slopes = differentiate(value, probe, mean, std**2).gradient
        weight, price = slopes[:T], slopes[T:] / probe.money
    model = Model(problem, Terms(weight, curvature=price))
    search = Search(model, workers, tolerance, progress, model.rewards.but(centre=mean), std, warm)
    for _ in range(12):  # less risk, until the function is defined
        _settle(search, search.allowed(1.0))
        if _height(search.sweep, value) > -np.inf:
            break
        search.run(search.sweep.rewards.but(curvature=10 * search.sweep.rewards.curvature + 1e-3))
    search.regrid()
    return search


def climb(search: Search, value: PeriodValue, allowance: Callable[[float], float]) -> Summit:
    """Climb until the estimated error is within the `allowance` for the value reached, or no further step helps."""
    model, damping, limit, stalls = search.model, 0.0, search.sweeps + MOST_SWEEPS, 0
    _settle(search, allowance(_height(search.sweep, value)))
    while True:
        sweep, rewards = search.sweep, search.sweep.rewards
        height, local = _height(sweep, value), search.local(prices=True)
        slopes, allowed = differentiate(value, model, sweep.mean, sweep.variance), allowance(height)
        bound = dual_bound(sweep)
        coarse = bound.value - bound.centring - moment_objective(sweep, rewards.weight, rewards.curvature)
        coarse = max(coarse - bound.beyond.sum(), 0.0) if coarse < np.inf else 0.0
        unsettled = _mismatch(local, slopes, allowed) + local.gain
        top = Summit(sweep, height, coarse + unsettled)
        search.progress(f"pass {search.sweeps}, {search.mesh.size:,} nodes: objective {height * model.worth:.7g}")
        if (unsettled <= 0.1 * allowed and coarse <= 0.7 * allowed) or search.sweeps > limit or stalls > 3:
            return top
        if (unsettled <= 0.1 * coarse and coarse > 0.7 * allowed) or damping > 1e3:
            if damping > 1e3 and coarse <= 0.01 * allowed:
                return top
            if (factor := reduction(search, coarse, 0.4 * allowed)) is None:
                return top
            stalls += damping > 1e3
            if damping > 1e3 or not extend(search, bound, allowed):
                search.regrid(factor)
            damping = 0.0
            _settle(search, allowed)
            continue

        search.run(_step(local, slopes, damping, allowed))
        _settle(search, allowed)
        if _height(search.sweep, value) >= height - 0.3 * coarse - 1e-3 * allowed - 1e-14 * abs(height):
            gained = _height(search.sweep, value) - height > 1e-3 * allowed
            closer = _mismatch(
                search.local(True), differentiate(value, model, search.sweep.mean, search.sweep.variance), allowed
            )
            damping = damping / 4 * (damping > 1e-3) if gained or closer < 0.9 * unsettled else 4 * damping + 0.25
        else:
            damping = 4 * damping + 0.25
            search.back_to(sweep)


def without_risk(search: Search, value: PeriodValue, top: Summit) -> Summit:
    """Return the policy that holds only the reference while the summit has next to no risk, if that does as well."""
    model, sweep = search.model, top.sweep
    tiny = np.sqrt(sweep.variance) < 0.1 * model.typical_std()
    periods = min(int(np.append(tiny, False).argmin()), model.riskless_periods())
    if periods and sweep.variance[:periods].any():
        path = model.reference_path()
        shift = np.append(path[:periods] - sweep.mean[:periods], np.zeros(model.horizon - periods))
        rewards = sweep.rewards.but(centre=sweep.rewards.centre + shift)
        safe = Sweep(model.locked(periods), search.workers, rewards, sweep.grids)
        if (height := _height(safe, value)) >= top.value:
            return Summit(safe, height, top.error)
    return top


def _height(sweep: Sweep, value: PeriodValue) -> float:
    return total(value, sweep.model, sweep.mean, sweep.variance) - float(sweep.model.cost @ sweep.borrowing)


def _settle(search: Search, allowed: float) -> None:
    """Bring the grids to the wealth, and the centres near enough to the means for a linear model to hold."""
    for _ in range(60):
        if not search.follow():
            local, sweep = search.local(prices=True), search.sweep
            if local.gain <= 1e-3 * (sweep.rewards.curvature @ sweep.variance) + 1e-4 * allowed:
                break
            search.recentre(local)
    search.release()


def _mismatch(local: Local, slopes: Derivatives, allowed: float) -> float:
    """Estimate the gain that is left, from how far the weights and prices are from the function's own slopes."""
    sweep, T = local.sweep, len(local.residual)
    off = slopes.gradient - np.append(sweep.rewards.weight, sweep.rewards.curvature)
    std = np.sqrt(sweep.variance)
    # A price above the function's own holds back risk, of which there may be far more to take than there is now.
    held_back = (off[T:] < -0.05 * sweep.rewards.curvature) & (std > slopes.least_std)
    spread = np.where(held_back, np.maximum(std, 0.1 * sweep.model.typical_std()), std)
    return float(np.abs(off[:T]) @ spread + np.abs(off[T:]) @ (std * spread))


def _step(local: Local, slopes: Derivatives, damping: float, allowed: float) -> Rewards:
    """Return rewards moved towards the function's slopes, allowing for how those slopes will move in turn."""
    rewards, T = local.sweep.rewards, len(local.residual)
    now = np.append(rewards.weight, rewards.curvature)
    off = slopes.gradient - now
    std = np.maximum(np.sqrt(local.sweep.variance), slopes.least_std)
    scale = np.append(std, std**2)  # makes the parameters comparable
    values, vectors = np.linalg.eigh(local.response / np.outer(scale, scale))
    root = vectors * np.sqrt(np.maximum(values, 0))
    bend = slopes.hessian * np.outer(scale, scale)
    # Where the function curves up by more than the frontier curves down, Newton's step would lead to a minimum.
    curves, directions = np.linalg.eigh(-root.T @ bend @ root)
    curves = np.maximum(np.abs(1 + curves), 1e-3) + damping
    target = scale * (off + slopes.hessian @ local.drift)
    move = root @ (directions @ (directions.T @ (root.T @ target) / curves))
    signed = root @ (directions @ (directions.T @ (root.T @ target)))
    step = (target + bend @ move) / (1 + damping) / scale
    if step @ (scale * signed) < 0:
        step = off / (1 + damping)
    reach = np.maximum(now, slopes.gradient)
    low, high = now / 10, 10 * reach
    low[:T] = 0.1 * np.minimum(now, slopes.gradient)[:T]
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.where(step > 0, high - now, low - now) / step
    matters = (np.abs(step) * scale > 0.1 * np.abs(step * scale).max()) & (room > 0)
    new = np.clip(now + step * max(room[matters].min(initial=1.0), 0.05), low, high)
    return local.moved(new[:T], new[T:])
