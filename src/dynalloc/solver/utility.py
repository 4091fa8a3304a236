"""Maximise a function of the means and variances.

Its optimum is that of problem (7) with the weights and prices set to the function's own partial derivatives there,
and so that of problem (8) too. The search climbs over the parameters of (8) by a damped Newton method, and every point
that it visits is a real policy.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError, UnboundedError
from ..inputs import per_period
from ..objectives import Terms, Utility
from ..plan import Plan
from ..problem import Problem
from .bound import dual_bound, grid_gap
from .concave import MOST_SWEEPS, reduction
from .derivatives import PeriodValue, blurred, differentiate, total
from .finish import make_plan
from .hessian import value_hessian
from .model import Model, Rewards
from .search import Progress, Search, residual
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
            f"the estimated error reached {plan.error:.1e} in an objective of {plan.objective:.6g}, not the tolerance "
            f"of {tolerance:g}, after {search.sweeps} passes. The function may not be smooth at its optimum. This "
            "error's `plan` is the best one found",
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
        _settle(search)
        if _height(search.sweep, value) > -np.inf:
            break
        search.run(search.sweep.rewards.but(curvature=10 * search.sweep.rewards.curvature + 1e-3))
    search.regrid()
    return search


def climb(search: Search, value: PeriodValue, allowance: Callable[[float], float]) -> Summit:
    """Climb until the estimated error is within the `allowance` for the value reached, or no further step helps."""
    limit, damping, idle, stalls = search.sweeps + MOST_SWEEPS, 0.0, 0, 0
    here = _Slope(search, value)
    while True:
        allowed, coarse = allowance(here.height), grid_gap(here.sweep, dual_bound(here.sweep))
        exact = _height(here.sweep, value)
        top = Summit(here.sweep, exact, coarse + here.remaining + max(exact - here.height, 0))
        search.report(exact)
        if (here.remaining <= 0.1 * allowed and coarse <= 0.7 * allowed) or search.sweeps > limit or stalls > 6:
            return top
        stalled = damping > 1e4 or idle > 30
        if stalled or (here.remaining <= 0.3 * coarse and coarse > 0.7 * allowed):
            if coarse > 0.1 * allowed:
                if (factor := reduction(search, coarse, 0.4 * allowed)) is None:
                    return top
                search.regrid(factor)
            if stalled:
                _recentre(search, value, allowed)
            here, damping, idle, stalls = _Slope(search, value), 0.0, 0, stalls + stalled
            continue

        rewards, promised = here.step(damping)
        try:
            search.run(rewards)
            gained = _height(search.sweep, value, search.tolerance) - here.height
        except UnboundedError:  # perhaps only for this step's parameters
            if damping > 100:
                raise
            gained = -np.inf
        noise = 0.1 * coarse + 1e-4 * allowed + 1e-14 * abs(here.height)
        idle = 0 if gained > max(noise, 1e-3 * here.remaining) else idle + 1
        if gained > -noise:
            search.follow()
            before, here = here, _Slope(search, value)
            good = gained > 0.3 * promised if promised > noise else here.remaining < 0.9 * before.remaining
        else:
            search.back_to(here.sweep)
            good = False
        damping = damping / 6 if good else max(6 * damping, here.least_damping)


class _Slope:
    """A quadratic model of the objective near a sweep, in the parameters of problem (8) about its mean."""

    def __init__(self, search: Search, value: PeriodValue) -> None:
        sweep = search.sweep
        model, rewards, T = sweep.model, sweep.rewards, sweep.model.horizon
        self.sweep, self.height = sweep, _height(sweep, value, search.tolerance)
        variance = blurred(sweep.mean, sweep.variance, search.tolerance)
        slopes = differentiate(value, model, sweep.mean, variance)
        weight = rewards.weight + 2 * rewards.curvature * (rewards.centre - sweep.mean)
        self._now, self._wanted = np.append(weight, rewards.curvature), slopes.gradient
        off, std = self._wanted - self._now, np.sqrt(variance)
        self._scale = np.append(std, std**2)  # makes the parameters comparable
        active = (np.abs(self._now) + self._wanted).reshape(2, T).sum(axis=0) > 0
        scales = np.outer(self._scale, self._scale)
        values, vectors = np.linalg.eigh(value_hessian(sweep, 2, active)[0] / scales)
        root = vectors * np.sqrt(np.maximum(values, 0))
        self._bend = (slopes.hessian + np.diag(np.append(2 * rewards.curvature, np.zeros(T)))) * scales
        curves, directions = np.linalg.eigh(-root.T @ self._bend @ root)
        # Where the function curves up by more than the frontier curves down, Newton's step would lead to a minimum.
        self._curves, self._axes = np.maximum(np.abs(1 + curves), 1e-13), root @ directions
        self._pull = self._axes.T @ (self._scale * off)
        gains = self._pull**2 / self._curves
        self.least_damping = min(float(self._curves[gains.argmax()]), 0.3)

        # The model is blind to a policy that is stuck at a bound, and to risk that too high a price holds back.
        held_back = (off[T:] < -0.05 * rewards.curvature) & (sweep.variance > 0.5 * variance)
        spread = np.where(held_back, np.maximum(std, 0.1 * model.typical_std()), np.sqrt(sweep.variance))
        mismatch = np.abs(off[:T]) @ (spread + 1e-3 * np.abs(sweep.mean)) + np.abs(off[T:]) @ (std * spread)
        self.remaining = float(mismatch + gains.sum() / 2)

    def step(self, damping: float) -> tuple[Rewards, float]:
        """Return rewards moved towards the function's slopes, and the gain that the model promises."""
        now, sweep, T = self._now, self.sweep, self.sweep.model.horizon
        size = 10 * (1 + np.abs(sweep.mean).max())
        while True:
            along = self._pull / (self._curves + damping)
            move = self._axes @ along
            if np.abs(move * self._scale)[:T].max() <= size:
                break
            damping = 4 * damping + 1e-13
        flat = (self._wanted - now + self._bend @ move / self._scale) / (1 + damping)
        low, high = now[T:] / 10, 10 * np.maximum(now, self._wanted)[T:]
        price = np.clip(now[T:] + flat[T:], low, high)
        rewards = sweep.rewards.but(weight=now[:T] + flat[:T], curvature=price, centre=sweep.mean.copy())
        return rewards, float(self._pull @ along - self._curves @ along**2 / 2)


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


def _height(sweep: Sweep, value: PeriodValue, blur: float | None = None) -> float:
    variance = sweep.variance if blur is None else blurred(sweep.mean, sweep.variance, blur)
    return total(value, sweep.model, sweep.mean, variance) - float(sweep.model.cost @ sweep.borrowing)


def _recentre(search: Search, value: PeriodValue, allowed: float) -> None:
    """Solve (7) at the function's slopes, with line searches: slower than the climb, but not stopped by corners."""
    start, T = search.sweep, search.model.horizon
    slopes = differentiate(value, search.model, start.mean, blurred(start.mean, start.variance, search.tolerance))
    rewards = start.rewards
    shift = (rewards.weight - slopes.gradient[:T]) / np.where(rewards.curvature > 0, 2 * rewards.curvature, np.inf)
    centre = rewards.centre + np.clip(shift, -1 - np.abs(start.mean), 1 + np.abs(start.mean))
    search.release()
    try:
        search.run(rewards.but(weight=slopes.gradient[:T], centre=centre))
        for _ in range(30):
            if not search.follow():
                if np.abs(residual(search.sweep)) @ (np.abs(search.sweep.mean) + 1) < allowed:
                    break
                search.recentre(search.local())
    except UnboundedError:
        if _height(search.sweep, value) > _height(start, value) + abs(_height(start, value)):
            raise
        search.back_to(start)
    if _height(search.sweep, value) < _height(start, value) - allowed:
        search.back_to(start)


def _settle(search: Search) -> None:
    """Bring the grids to the wealth, and the centres near the means, but not so far that the wealth runs away."""
    for _ in range(5):
        if not search.follow():
            local, sweep = search.local(), search.sweep
            if local.gain <= 0.1 * (sweep.rewards.curvature @ sweep.variance) + search.allowed(1.0):
                break
            search.run(sweep.rewards.but(centre=sweep.rewards.centre + local.direction(0.03)))
