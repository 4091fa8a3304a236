"""The loops that close the gap: settle the centres, levels and prices, or refine the grids, as each needs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..inputs import Array
from .bound import Bound, dual_bound, grid_gap, moment_objective
from .prices import Prices
from .search import Search
from .sweep import Sweep

MOST_SWEEPS = 1500


class Candidate(NamedTuple):
    """A sweep whose policy attains `objective`, where no policy can attain more than `bound`."""

    sweep: Sweep
    objective: float
    bound: float
    feasible: bool = True

    @property
    def gap(self) -> float:
        return self.bound - self.objective


def extend(search: Search, bound: Bound, allowed: float) -> bool:
    """Widen the grids if outcomes beyond them weaken the bound, and say whether they did."""
    if bound.beyond.sum() <= 0.1 * allowed:
        return False
    search.mesh.cover(bound.beyond > 0.1 * allowed / len(bound.beyond))
    search.regrid()
    return True


def reduction(search: Search, excess: float, wanted: float, most: float = 30) -> float | None:
    """Return by what factor the next grids should cut `excess`, or None if they can be no finer."""
    if search.mesh.size > 0.9 * search.mesh.most * search.model.horizon or search.mesh.budget >= search.mesh.most:
        return None
    factor = max(excess / wanted, 1.5)
    return factor ** (1 / np.ceil(np.log(factor) / np.log(most)))


def priced_candidates(search: Search) -> Iterator[Candidate]:
    """Yield ever better candidates for fixed weights and curvatures."""
    search.regrid()
    while search.sweeps < MOST_SWEEPS:
        if search.follow():
            continue
        sweep = search.sweep
        objective, bound = moment_objective(sweep, sweep.rewards.weight, sweep.rewards.curvature), dual_bound(sweep)
        yield Candidate(sweep, objective, bound.value)
        allowed, coarse = search.allowed(objective), grid_gap(sweep, bound)
        rewards = sweep.rewards
        if bound.centring > 0.2 * allowed:
            local = search.local()
            if local.gain > 0.1 * coarse or coarse <= 0.7 * allowed:
                search.recentre(local)
                continue
            rewards = rewards.but(centre=rewards.centre + local.direction(0.0))
        if not extend(search, bound, max(allowed, coarse)):
            if (factor := reduction(search, coarse, 0.5 * allowed)) is None:
                return
            search.regrid(factor, rewards)
        search.release()


def capped_candidates(search: Search, prices: Prices, allowance: Callable[[float], float]) -> Iterator[Candidate]:
    """Yield ever better candidates under variance caps. A finite ceiling on a price is the charge for an excess."""
    model, capped, elastic = search.model, prices.capped, bool(np.isfinite(prices.ceiling).any())
    last_gain, nearest, idle = np.inf, np.inf, 0
    while search.sweeps < MOST_SWEEPS:
        if search.follow():
            continue
        sweep = search.sweep
        rewards, bound = sweep.rewards, dual_bound(sweep, None if elastic or prices.tilt.any() else model.cap)
        price, slack = rewards.curvature[capped], prices.limits(sweep) - sweep.variance[capped]
        objective = moment_objective(sweep, model.rewards.weight, np.zeros(model.horizon))
        dual = bound.value + price @ (prices.caps - prices.tilt * prices.anchor)
        if elastic:
            objective += float(prices.ceiling @ np.minimum(slack, 0))
        yield Candidate(sweep, objective, dual, bool((slack >= 0).all()))

        allowed, local = allowance(objective), search.local(prices=True)
        risk = rewards.curvature @ sweep.variance
        excess = np.where(price < prices.ceiling, np.maximum(-slack, 0), 0)
        unsettled = float(price @ np.maximum(slack, excess))
        coarse = grid_gap(sweep, bound)
        stuck = local.gain > max(0.25 * last_gain, 0.5 * unsettled) and bound.centring > 0.1 * allowed
        last_gain = np.inf
        nearest, idle = (unsettled, 0) if unsettled < 0.5 * nearest else (nearest, idle + 1)
        if idle > 12:  # the steps go round in a circle: settle the centres alone, and start afresh
            if idle < 20 and bound.centring > 0.01 * allowed:
                stuck = True
            else:
                nearest = np.inf
                prices.release()
                search.release()
        if local.gain > 0.05 * risk + 1e-6 * allowed or stuck:
            search.recentre(local)
            continue
        last_gain = local.gain
        margin = min(0.15 * allowed / (price @ prices.caps), search.tolerance)
        near = unsettled + local.gain < max(coarse, allowed) and (excess < 0.1 * prices.caps).all()
        if near and extend(search, bound, max(allowed, coarse)):
            last_gain = np.inf
            continue
        following = prices.step(local, allowed, margin)
        if near and coarse > 0.75 * allowed and following.curvature @ sweep.variance > 0.4 * risk:
            if (factor := reduction(search, coarse, 0.6 * allowed)) is not None:
                search.regrid(factor, following)
                search.release()
                prices.release()
                last_gain = np.inf
                continue
            if (slack >= 0).all():
                return
        search.run(following)


def penalised_candidates(search: Search, value: Callable[[int, Array, Array], float]) -> Iterator[Candidate]:
    """Yield ever better candidates under a penalty. `value(t, wealth, mass)` is what period t contributes."""
    model, coarse, allowed = search.model, np.inf, np.inf
    search.regrid()
    steps = 0
    while search.sweeps < MOST_SWEEPS:
        if search.follow():
            continue
        sweep, bound = search.sweep, dual_bound(search.sweep)
        if bound.centring > 0.2 * allowed or (bound.centring and allowed == np.inf):
            local = search.local()
            final = coarse + bound.smoothing <= 0.8 * allowed < np.inf
            if (final or local.gain > 0.01 * bound.smoothing) and steps < 30:
                search.recentre(local)
                steps += 1
                continue
        atoms = sweep.distributions(whole=True)
        objective = sum(value(t, wealth, mass) - model.cost[t] * debt for t, (wealth, mass, debt) in enumerate(atoms))
        yield Candidate(sweep, objective, bound.value)

        allowed = search.allowed(objective)
        if extend(search, bound, allowed):
            continue
        coarse = max(bound.core - bound.smoothing - objective, 0.0)
        if coarse + bound.smoothing <= 0.8 * allowed and steps < 30:
            continue
        rewards, steps = sweep.rewards, 0
        if bound.smoothing > max(0.3 * allowed, 0.3 * coarse):
            rewards = rewards.but(smoothing=rewards.smoothing / min(max(bound.smoothing / (0.25 * allowed), 1.5), 4))
        factor = reduction(search, max(coarse, 0.4 * allowed), 0.4 * allowed, most=4 if rewards.order == 1 else 30)
        if factor is None:
            return
        search.regrid(factor if coarse > 0.3 * bound.smoothing else 1.0, rewards)
        search.release()
        coarse = np.inf
