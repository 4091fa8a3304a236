"""What a sweep's policy attains, and what its dual chain proves that no policy can exceed. See docs/method.md."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..inputs import Array
from .forward import BEYOND, BOUND, MAGNITUDE, SMOOTHING
from .model import Model
from .search import residual
from .sweep import Sweep

REACH = 100  # without a proved range, the bound covers means and levels up to this many times the plan's own size


class Bound(NamedTuple):
    """An upper bound on the optimum for a sweep's weights, curvatures and penalties, and some parts of its excess."""

    value: float
    centring: float  # the charge for centres or levels that are not quite optimal
    smoothing: float
    core: float  # the bound without that charge, and without what follows
    beyond: Array  # what outcomes beyond the next grid add, in each period


def dual_bound(sweep: Sweep, caps: Array | None = None) -> Bound:
    """Return the bound, which holds for every choice of centres or levels. `caps` narrow the range of the means."""
    model, totals, first = sweep.model, sweep.totals, sweep.stages[0]
    value = first.slopes[sweep.mass[0].argmax()] * model.start + totals[:, BOUND].sum()
    value += model.level_weight @ sweep.rewards.level + 1e-15 * totals[:, MAGNITUDE].sum()
    if not model.compact:  # a node short of its optimum leaves a trade with some profit; charge for a large one
        for stage, mass in zip(sweep.stages, sweep.mass, strict=True):
            if stage.defects.any():
                value += REACH * (mass * stage.defects) @ (1 + np.abs(stage.amounts).sum(axis=1))
    centring, slope = 0.0, residual(sweep)
    if slope.any():
        levels = model.level_weight.any()
        low, high = _level_range(sweep) if levels else _mean_range(sweep, caps)
        used = sweep.rewards.level if levels else sweep.rewards.centre
        centring = float(np.maximum(slope * (low - used), slope * (high - used)).clip(0).sum())
    beyond = totals[:, BEYOND]
    finite = np.isfinite(beyond)
    whole = float(value) + centring if finite.all() else np.inf
    return Bound(whole, centring, float(totals[:, SMOOTHING].sum()), float(value - beyond[finite].sum()), beyond)


def grid_gap(sweep: Sweep, bound: Bound) -> float:
    """Return the part of the gap that finer grids would remove, for rewards without a penalty."""
    rewards = sweep.rewards
    square = sweep.variance + (sweep.mean - rewards.centre) ** 2
    attained = rewards.weight @ sweep.mean - rewards.curvature @ square - sweep.model.cost @ sweep.borrowing
    return max(bound.core - float(attained), 0.0)


def moment_objective(sweep: Sweep, weight: Array, curvature: Array) -> float:
    """Return what the policy attains under an objective without a penalty."""
    square = sweep.variance if sweep.model.centred else sweep.variance + sweep.mean**2
    return float(weight @ sweep.mean - curvature @ square - sweep.model.cost @ sweep.borrowing)


def _box(sweep: Sweep) -> tuple[Array, Array]:
    size = REACH * (1 + np.abs(sweep.mean) + np.sqrt(sweep.variance))
    return -size, size


def _level_range(sweep: Sweep) -> tuple[Array, Array]:
    """Return limits on an optimal policy's quantiles. For wealth of zero or more, Markov's inequality gives them."""
    model = sweep.model
    if not model.compact:
        return _box(sweep)
    tail = model.level_weight / np.where(model.level_weight > 0, model.rewards.penalty, 1)
    return np.zeros(model.horizon), model.mean_limits[1] / (1 - tail)


def _mean_range(sweep: Sweep, caps: Array | None) -> tuple[Array, Array]:
    """Return limits on an optimal policy's means."""
    model = sweep.model
    if model.compact:
        low, high = model.mean_limits
        if caps is None:
            return low, high
        centre, radius = _reachable(model, np.sqrt(caps))
        return np.maximum(low, centre - radius), np.minimum(high, centre + radius)
    centre, radius = _reachable(model, _largest_std(sweep) if caps is None else np.sqrt(caps))
    low, high = _box(sweep)
    proved = radius < 1e4 * high
    return np.where(proved, centre - radius, low), np.where(proved, centre + radius, high)


def _reachable(model: Model, std: Array) -> tuple[Array, Array]:
    """Return the middle and the half-width of the means of all policies whose standard deviations are within `std`."""
    limit = std.tolist()
    for t in reversed(range(1, model.horizon)):  # a period can hedge away only so much of the spread that it inherits
        growth, sharpe = model.trade_offs[t]
        if growth and sharpe < np.inf:
            limit[t - 1] = min(limit[t - 1], limit[t] * (1 + sharpe**2) ** 0.5 / abs(growth))
    centre, radius = [model.start], [0.0]
    for (growth, sharpe), market, most in zip(model.trade_offs, model.markets, limit, strict=True):
        centre.append(growth * centre[-1] + market.inflow)
        finite = max(radius[-1], sharpe, most) < np.inf
        radius.append(abs(growth) * radius[-1] + sharpe * most if finite else np.inf)
    return np.array(centre[1:]), np.array(radius[1:])


def _largest_std(sweep: Sweep) -> Array:
    """Return standard deviations beyond which a policy does worse than this sweep's under mean and variance."""
    model, weight, curvature = sweep.model, sweep.rewards.weight, sweep.rewards.curvature
    unknown = np.full(model.horizon, np.inf)
    if any(sharpe == np.inf or not growth for growth, sharpe in model.trade_offs):
        return unknown
    worth, rate = 0.0, np.zeros(model.horizon)  # Σ w E[x] is at most its riskless value plus rate · std
    for t in reversed(range(model.horizon)):
        worth += weight[t]
        rate[t] = worth * model.trade_offs[t].sharpe
        worth *= abs(model.trade_offs[t].growth)
    for t, (growth, sharpe) in enumerate(model.trade_offs[1:]):
        if curvature[t] == 0:
            rate[t + 1], rate[t] = rate[t + 1] + rate[t] * (1 + sharpe**2) ** 0.5 / abs(growth), 0
    priced = curvature > 0
    if rate[~priced].any():
        return unknown
    best = rate[priced] / (2 * curvature[priced])
    if best.max(initial=0) > 1e50:
        return unknown
    riskless = weight @ _reachable(model, np.zeros(model.horizon))[0]
    room = max(float(riskless + curvature[priced] @ best**2) - moment_objective(sweep, weight, curvature), 0)
    unknown[priced] = best + np.sqrt(room / curvature[priced])
    return unknown
